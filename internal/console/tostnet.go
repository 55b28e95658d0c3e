package console

import (
	"context"
	"fmt"
	"net/http"
	"slices"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

// tostnetSummary is how ToSTNeT stands.
type tostnetSummary struct {
	*tostnet.Status
	Hours string `json:"hours"`
	Open  bool   `json:"open"` // within them
	// ClosingOpen says that it is also within the hours of one of the closing prices.
	ClosingOpen bool `json:"closing_open"`
}

func tostnetSummaryOf(day Day, look Look) *tostnetSummary {
	if look.ToSTNeT == nil {
		return nil
	}
	rules, now := day.ToSTNeTRules(), look.Now
	open, closing := day.ToSTNeTOpen(now), rules.PreviousClose.Holds(now) || rules.MorningClose.Holds(now) || rules.Close.Holds(now)
	return &tostnetSummary{look.ToSTNeT, rules.Hours.String(), open, open && closing}
}

type tostnetPage struct {
	Value  float64        `json:"value"` // whole yen
	Behind bool           `json:"behind"`
	Trades []tostnetTrade `json:"trades"` // the latest first
}

// tostnetTrade has the columns of tostnet.csv.
type tostnetTrade struct {
	Trade      int            `json:"trade"`
	Time       string         `json:"time"`
	Code       spec.IssueCode `json:"code"`
	Market     string         `json:"market"`
	PriceCode  string         `json:"price_code"`
	Settlement string         `json:"settlement"`
	Price      yen            `json:"price"`
	Volume     int64          `json:"volume"`
	Turnover   int64          `json:"turnover"`
}

// tostnetTape follows the day's trades through every roll-forward of their group.
type tostnetTape struct {
	epoch  uint32
	next   uint64
	count  int
	value  float64
	latest []tostnetTrade // oldest first; up to twice mostTrades
	behind bool
}

func (t *tostnetTape) catchUp(ctx context.Context, archive *recovery.Archive) error {
	latest, _ := archive.Latest(recovery.Standard, feed.ToSTNeTGroup)
	for ; ; t.epoch, t.next = t.epoch+1, 0 {
		stream := recovery.Stream{Kind: recovery.Standard, Index: feed.ToSTNeTGroup, Epoch: t.epoch}
		first, _ := archive.Range(stream)
		t.next = max(t.next, first)
		if err := follow(ctx, archive, stream, &t.next, t.add); err != nil || t.epoch >= latest.Epoch {
			return err
		}
	}
}

func (t *tostnetTape) add(message []byte) error {
	var trades tostnet.Trades
	if err := trades.Add(message); err != nil {
		return err
	}
	for _, done := range trades {
		if len(t.latest) == 2*mostTrades {
			t.latest = slices.Delete(t.latest, 0, mostTrades)
		}
		t.count, t.value = t.count+1, t.value+float64(done.Turnover)
		t.latest = append(t.latest, tostnetTrade{
			t.count, fmt.Sprintf("%.11s", done.Time), done.Issue, done.Market.String(), done.PriceCode.String(),
			fmt.Sprintf("T+%d", done.SettlementDays), yen(done.Price), done.Volume, done.Turnover,
		})
	}
	return nil
}

func (c *Console) showToSTNeT(ctx context.Context) (*tostnetPage, error) {
	day := c.exchange.Day()
	if !day.Feeds.ToSTNeT {
		return nil, &requestError{http.StatusNotFound, "not_found", "ToSTNeT does not run here"}
	}
	page := &tostnetPage{Trades: []tostnetTrade{}}
	return page, c.copies.use(ctx, day, func(d *dayCopy) (err error) {
		t := &d.tostnet
		if d.boardlessPace.rested() {
			t.behind, err = d.boardlessPace.workAWhile(ctx, func(ctx context.Context) error { return t.catchUp(ctx, day.Archive) })
		}
		page.Value, page.Behind = t.value, t.behind
		page.Trades = append(page.Trades, t.latest[max(len(t.latest)-mostTrades, 0):]...)
		slices.Reverse(page.Trades)
		return err
	})
}
