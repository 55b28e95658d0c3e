package config

import (
	"math"
	"slices"
	"strings"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/primary"
)

// The markets that one process can run.
const (
	TSE  = "tse"
	PTSJ = "pts-j"
	PTSX = "pts-x"
	PTSU = "pts-u"
)

// Markets lists the values of the setting market.
func Markets() []string { return []string{TSE, PTSJ, PTSX, PTSU, ToSTNeTName} }

// The editions of the PTS's hours and settlement.
const (
	Current = "current"
	Of2017  = "2017"
)

// IsPTS reports whether the market is one of the PTS's.
func (c *Config) IsPTS() bool { return c.Market == PTSJ || c.Market == PTSX || c.Market == PTSU }

func (c *Config) validateMarket() error {
	switch {
	case !slices.Contains(Markets(), c.Market):
		return bad("market", "%q is not known: write one of %s", c.Market, strings.Join(Markets(), ", "))
	case c.Edition != Current && c.Edition != Of2017:
		return bad("edition", "%q is not known: write %q or %q", c.Edition, Current, Of2017)
	case c.ITCHVersion != "1.6" && c.ITCHVersion != "1.7":
		return bad("itch_version", `%q is not known: write "1.7" for codes as text, or "1.6" for codes as numbers`, c.ITCHVersion)
	default:
		return nil
	}
}

// PrimarySource returns where a PTS finds the primary market's close.
func (c *Config) PrimarySource() primary.Source {
	return primary.Source{Path: c.Primary, Limits: c.Limits.Table()}
}

// CheckMarket refuses the settings that do not go with the market. It is apart from Validate, as a flag may yet change that.
func (c *Config) CheckMarket() error {
	mostPTSOffset := math.MaxUint16 - int(feed.GlimpsePort(feed.UGroup))
	switch {
	case c.IsPTS() && (c.Groups != "" || len(c.Parts) > 0):
		return bad("groups", "%s cannot be split, as all its issues share one group: leave out groups and parts", c.Market)
	case !c.IsPTS() && c.Primary != "":
		return bad("primary", "is for the PTS, and the market is %s: choose one with --market", c.Market)
	case c.IsPTS() && c.Network.PortOffset > mostPTSOffset:
		return bad("network.port_offset", "%d moves GLIMPSE's ports out of range: give at most %d", c.Network.PortOffset, mostPTSOffset)
	case !c.IsPTS() && c.Edition != Current:
		return bad("edition", "is for the PTS, and the market is %s: choose one with --market, or give other hours with --rules", c.Market)
	default:
		return nil
	}
}
