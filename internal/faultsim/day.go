package faultsim

import (
	"path/filepath"
	"slices"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/index"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

const (
	date         spec.Date = 20032 // 2024-11-05
	dayLength              = 200 * time.Second
	dataDir                = "data"
	listedShares           = 100_000_000
)

// market is a seed's day, and the groups that vendors may take of it.
type market struct {
	day                                      exchange.Day
	bookGroups, boardGroups, boardlessGroups []uint8
	leftOut                                  map[spec.IssueCode]bool // by ITCH
}

func (m *market) groups() []uint8 {
	return slices.Concat(m.boardGroups, m.bookGroups, m.boardlessGroups)
}

// shorten gives a day's feed a few minutes from a time on, and returns what tells the time of each second of them.
func shorten(day *exchange.Day, from time.Duration) (at func(seconds time.Duration) time.Duration) {
	at = func(seconds time.Duration) time.Duration { return from + seconds*time.Second }
	day.Hours = exchange.FeedHours{
		Maintenance: at(0), Start: at(2), Issues: at(4), BasePrices: at(5),
		AllDay: at(175), Backup: at(178), NextIssues: at(182), NextBasePrices: at(184), End: at(0) + dayLength,
	}
	market := day.Market
	market.QuoteRenewal, market.SequentialQuote = 3*time.Second, time.Second
	market.ResumeDelay, market.NewsHalt = 4*time.Second, 4*time.Second
	market.ErrorApplication, market.ErrorRestart = 15*time.Second, 4*time.Second
	return at
}

// fiveIssues share the first two groups of each of TSE's feeds.
func fiveIssues() []rules.Issue {
	issues := issuefile.Builtin(5)
	for i := range issues {
		issues[i].Group, issues[i].ListedShares = feed.MBOGroups()[i%2], listedShares
	}
	issues[1].NewListing = true // its first trade changes the reference data
	return issues
}

// newTSE has every part of TSE's day, and in every fourth seed an index and ToSTNeT. Vendors take an empty group of each feed too.
func newTSE(seed uint64) market {
	day := exchange.NewDay(date, fiveIssues())
	at := shorten(&day, 9*time.Hour)
	day.Market.Schedule = rules.Schedule{
		MorningAcceptance: at(10), MorningOpen: at(20), MorningClose: at(80),
		AfternoonAcceptance: at(85), AfternoonOpen: at(95), PreClosing: at(160), AfternoonClose: at(170),
	}
	if day.Feeds.ToSTNeT = seed%4 == 0; day.Feeds.ToSTNeT {
		all := index.Definition{Code: "0001", Name: "All"}
		for _, code := range day.Codes() {
			all.Rows = append(all.Rows, index.Row{Issue: code, Weight: index.FullWeight})
		}
		if err := day.SetConstituents(&index.Table{Definitions: []index.Definition{all}}); err != nil {
			panic(err)
		}
	}
	return market{day: day, bookGroups: feed.MBOGroups()[:3], boardGroups: feed.StandardGroups()[:3], boardlessGroups: day.Feeds.BoardlessGroups()}
}

// newPTS is J in every other seed, with midnight in its night, and otherwise X or U. Every third has ITCH 1.6.
func newPTS(seed uint64) market {
	day := exchange.NewPTSDay(date, [...]func() *rules.Market{rules.PTSU, rules.PTSJ, rules.PTSX, rules.PTSJ}[seed%4](), fiveIssues())
	if day.Feeds.ITCH.Night {
		at := shorten(&day, 24*time.Hour-130*time.Second)
		day.Market.Schedule = rules.TwoSessions(rules.Session{Open: at(10), Close: at(80)}, rules.Session{Open: at(95), Close: at(170)})
	} else {
		at := shorten(&day, 9*time.Hour)
		day.Market.Schedule = rules.OneSession(rules.Session{Open: at(10), Close: at(170)})
	}
	if seed%3 == 0 {
		day.Feeds.ITCH.Version = exchange.ITCHNumbers
	}
	m := market{day: day, bookGroups: day.Feeds.ITCHGroups(), leftOut: map[spec.IssueCode]bool{}}
	for i, issue := range m.day.Issues {
		day.Issues = m.day.Issues[i : i+1]
		m.leftOut[issue.Code] = day.ITCHLeavesOut()
	}
	return m
}

// carries reports whether a group has an issue's book or board.
func (m *market) carries(group uint8, issue *rules.Issue) bool {
	if feed.IsITCHGroup(group) {
		return !m.leftOut[issue.Code]
	}
	return group == issue.Group || group == issue.Group-feed.FirstMBOGroup+feed.FirstStandardGroup
}

func dayFile(of spec.Date, name string) string {
	return filepath.Join(dataDir, "files", of.String(), name)
}
