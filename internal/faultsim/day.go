package faultsim

import (
	"path/filepath"
	"time"

	"github.com/kehai/kehai/book/rules"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/spec"
)

const (
	date         spec.Date = 20032 // 2024-11-05
	dayLength              = 200 * time.Second
	dataDir                = "data"
	listedShares           = 100_000_000
)

// The issues share the first two groups of each feed. Vendors take an empty third one too.
var (
	mboGroups      = feed.MBOGroups()[:3]
	standardGroups = feed.StandardGroups()[:3]
)

// shortDay has every part of TSE's day, in a few minutes.
func shortDay() exchange.Day {
	issues := issuefile.Builtin(5)
	for i := range issues {
		issues[i].Group, issues[i].ListedShares = mboGroups[i%2], listedShares
	}
	issues[1].NewListing = true // its first trade changes the reference data
	day := exchange.NewDay(date, issues)
	at := func(seconds time.Duration) time.Duration { return 9*time.Hour + seconds*time.Second }
	day.Hours = exchange.FeedHours{
		Maintenance: at(0), Start: at(2), Issues: at(4), BasePrices: at(5),
		AllDay: at(175), Backup: at(178), NextIssues: at(182), NextBasePrices: at(184), End: at(0) + dayLength,
	}
	market := day.Market
	market.Schedule = rules.Schedule{
		MorningAcceptance: at(10), MorningOpen: at(20), MorningClose: at(80),
		AfternoonAcceptance: at(85), AfternoonOpen: at(95), PreClosing: at(160), AfternoonClose: at(170),
	}
	market.QuoteRenewal, market.SequentialQuote = 3*time.Second, time.Second
	market.ResumeDelay, market.NewsHalt = 4*time.Second, 4*time.Second
	market.ErrorApplication, market.ErrorRestart = 15*time.Second, 4*time.Second
	return day
}

// groupOf returns the group that carries an issue in the feed of another group.
func groupOf(issue *rules.Issue, sibling uint8) uint8 {
	if feed.IsMBOGroup(sibling) {
		return issue.Group
	}
	return issue.Group - feed.FirstMBOGroup + feed.FirstStandardGroup
}

func dayFile(of spec.Date, name string) string {
	return filepath.Join(dataDir, "files", of.String(), name)
}
