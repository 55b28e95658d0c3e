package config

import (
	"cmp"
	"slices"
	"strings"

	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/internal/timeofday"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/spec"
)

// ToSTNeTName is ToSTNeT among the feeds, and among the markets.
const ToSTNeTName = "tostnet"

// ToSTNeT is where the auction market is if it runs elsewhere, and ToSTNeT's own hours and limits.
type ToSTNeT struct {
	AuctionServer     string `toml:"auction_server"` // its hosts, with commas between
	AuctionPortOffset int    `toml:"auction_port_offset"`

	Hours              string `toml:"hours"` // such as 08:20-18:00
	PreviousCloseHours string `toml:"previous_close_hours"`
	MorningCloseHours  string `toml:"morning_close_hours"`
	CloseHours         string `toml:"close_hours"`

	BandPercent   int `toml:"band_percent"`
	BandYen       int `toml:"band_yen"`
	BasketIssues  int `toml:"basket_issues"`
	BasketYen     int `toml:"basket_yen"`
	BasketPercent int `toml:"basket_percent"`
	MaxTrades     int `toml:"max_trades"`
}

func defaultToSTNeT() ToSTNeT {
	r := tostnet.TSE()
	return ToSTNeT{
		AuctionServer: "127.0.0.1",
		Hours:         r.Hours.String(), PreviousCloseHours: r.PreviousClose.String(), MorningCloseHours: r.MorningClose.String(), CloseHours: r.Close.String(),
		BandPercent: int(r.BandPercent), BandYen: int(r.LeastBand / spec.Yen),
		BasketIssues: r.BasketIssues, BasketYen: int(r.BasketYen), BasketPercent: int(r.BasketPercent), MaxTrades: r.MaxTrades,
	}
}

// Rules returns the hours and limits, or a *SettingError.
func (t *ToSTNeT) Rules() (r tostnet.Rules, err error) {
	hours := func(key, text string) tostnet.Hours {
		from, to, _ := strings.Cut(text, "-")
		var h tostnet.Hours
		var errs [2]error
		h.From, errs[0] = timeofday.Parse(from)
		if h.To, errs[1] = timeofday.Parse(to); cmp.Or(errs[:]...) != nil || h.From > h.To {
			err = cmp.Or(err, bad("tostnet."+key, `%q is not a part of the day: write the likes of "08:20-18:00"`, text))
		}
		return h
	}
	r = tostnet.Rules{
		Hours: hours("hours", t.Hours), PreviousClose: hours("previous_close_hours", t.PreviousCloseHours),
		MorningClose: hours("morning_close_hours", t.MorningCloseHours), Close: hours("close_hours", t.CloseHours),
		BandPercent: int64(t.BandPercent), LeastBand: spec.Price(t.BandYen) * spec.Yen,
		BasketIssues: t.BasketIssues, BasketYen: int64(t.BasketYen), BasketPercent: int64(t.BasketPercent), MaxTrades: t.MaxTrades,
	}
	return r, err
}

func (t *ToSTNeT) validate() error {
	if err := parts.CheckHosts(splitHosts(t.AuctionServer)); err != nil {
		return bad("tostnet.auction_server", "%v", err)
	}
	_, err := t.Rules()
	return cmp.Or(err, inRange("tostnet.band_percent", t.BandPercent, 0, 100), inRange("tostnet.band_yen", t.BandYen, 0, 1_000_000),
		inRange("tostnet.basket_issues", t.BasketIssues, 1, tostnet.MaxBasketIssues), inRange("tostnet.basket_yen", t.BasketYen, 0, 2_000_000_000),
		inRange("tostnet.basket_percent", t.BasketPercent, 0, 100), inRange("tostnet.max_trades", t.MaxTrades, 1, 2_000_000))
}

// RunsToSTNeT reports whether this process does, by itself or beside the auction market.
func (c *Config) RunsToSTNeT() bool {
	return c.Market == ToSTNeTName || slices.Contains(c.Feeds, ToSTNeTName)
}

// CheckToSTNeT refuses the settings that do not go with it.
func (c *Config) CheckToSTNeT() error {
	auction := c.AuctionNetwork()
	switch {
	case !c.RunsToSTNeT():
		return nil
	case c.IsPTS():
		return bad("feeds", "tostnet goes with the market tse, not with %s", c.Market)
	case c.Groups != "" || len(c.Parts) > 0:
		return bad("groups", "ToSTNeT needs every issue, so no part of a split market can run it: run it by itself, with --market tostnet and no parts")
	case c.Market == TSE && !slices.Contains(c.Feeds, "mbo") && !slices.Contains(c.Feeds, "standard"):
		return bad("feeds", "tostnet needs mbo or standard beside it: to run ToSTNeT by itself, use --market tostnet")
	case c.Market == ToSTNeTName && auction.validate() != nil:
		return bad("auction-port-offset", "%d is out of range: give the auction market's own port offset", auction.PortOffset)
	default:
		return nil
	}
}

// AuctionNetwork returns the network as a vendor of the auction market sees it.
func (c *Config) AuctionNetwork() Network {
	n := c.Network
	n.Server, n.PortOffset = c.ToSTNeT.AuctionServer, c.ToSTNeT.AuctionPortOffset
	return n
}
