package main

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/tcp/resend"
)

// feedLog logs what an operator should know. Gaps that are being filled are everyday work, and only for debugging.
type feedLog struct {
	log      *zerolog.Logger
	mu       sync.Mutex // the groups may be narrowed while the subscriber runs
	groups   int
	trusted  map[uint8]bool
	hadBooks [256]bool
	settled  bool // it has said that every group is in sync, and of no trouble since
	waiting  bool // it has said that the exchange does not answer
	reset    bool // it has told of one group's reset, which stands for all
	packets  uint64
}

func newFeedLog(log *zerolog.Logger, groups int) *feedLog {
	return &feedLog{log: log, groups: groups, trusted: map[uint8]bool{}}
}

func (l *feedLog) joined(sub *subscriber.Subscriber, server string) {
	l.log.Info().Int("groups", l.groups).Str("server", server).Msg("joined both lines")
	if warning := sub.Buffer().Warning(); warning != "" {
		l.log.Warn().Msg(warning)
	}
}

// adviceOnUnknown says why an exchange may not have a group.
func adviceOnUnknown(group uint8) string {
	switch group {
	case feed.IndexGroup:
		return "the exchange publishes indices only with --constituents"
	case feed.ToSTNeTGroup:
		return "the exchange has ToSTNeT only with tostnet among its --feeds, or with --market tostnet"
	default:
		return "check --groups and --feed, which is itch for a PTS"
	}
}

func (l *feedLog) trust(trust subscriber.Trust) {
	l.mu.Lock()
	defer l.mu.Unlock()
	hadBooks := l.hadBooks[trust.Group]
	l.hadBooks[trust.Group] = trust.State != subscriber.Joining
	if l.trusted[trust.Group] = true; !trust.Trusted() {
		delete(l.trusted, trust.Group)
	}
	switch {
	case trust.State == subscriber.Joining && trust.Err != nil && !l.waiting:
		l.waiting = true
		advice := "waiting for the exchange"
		if errors.Is(trust.Err, resend.ErrUnknownGroup) {
			advice = adviceOnUnknown(trust.Group)
		}
		l.log.Warn().Err(trust.Err).Msg("no snapshot yet: " + advice)
	case trust.Skipped.Count > 0 && hadBooks:
		l.log.Warn().Msg(trust.String())
	case trust.Trusted(), trust.State == subscriber.Joining, trust.State == subscriber.Gap && trust.Err == nil,
		trust.State == subscriber.Reset && trust.Err == nil && l.reset:
		l.log.Debug().Msg(trust.String())
	case trust.NewDay && trust.Err == nil:
		l.settled, l.reset = false, true
		l.log.Info().Msg("the exchange has begun a day: starting again")
	case trust.State == subscriber.Reset && trust.Err == nil:
		l.settled, l.reset = false, true
		l.log.Warn().Msg(trust.String())
	default:
		l.settled = false
		l.log.Warn().Msg(trust.String())
	}
	l.tellIfSettled()
}

func (l *feedLog) tellIfSettled() {
	if !l.settled && len(l.trusted) == l.groups {
		l.settled, l.reset = true, false
		l.log.Info().Msg("every group is in sync")
	}
}

func (l *feedLog) digestsOff(cause error) {
	l.log.Info().AnErr("cause", cause).Msg("the books are not checked while the exchange gives no digests: if it speaks TLS, add --tls or --ca")
}

func (l *feedLog) line(group uint8, line feed.Line, silent bool) {
	if silent {
		l.log.Warn().Uint8("group", group).Msgf("line %s is silent while the other delivers: check its interface and route", line)
	} else {
		l.log.Info().Uint8("group", group).Msgf("line %s is back", line)
	}
}

func sumGroups(groups []subscriber.GroupStats) (sum subscriber.GroupStats, inSync int) {
	for _, g := range groups {
		if g.Trusted() {
			inSync++
		}
		sum.Packets += g.Packets
		sum.Transactions += g.Transactions
		sum.Recovered += g.Recovered
		sum.Missed += g.Missed
		sum.Requests += g.Requests
		sum.Snapshots += g.Snapshots
		sum.Digests.Matched += g.Digests.Matched
		sum.Digests.Wrong += g.Digests.Wrong
		for i, line := range g.Lines {
			sum.Lines[i].Lost += line.Lost
			sum.Lines[i].Malformed += line.Malformed
			sum.Lines[i].BufferDrops += line.BufferDrops
			sum.Lines[i].MaxLag = max(sum.Lines[i].MaxLag, line.MaxLag)
		}
	}
	return sum, inSync
}

// progress logs the totals if they have moved.
func (l *feedLog) progress(groups []subscriber.GroupStats) {
	if sum, _ := sumGroups(groups); sum.Packets != l.packets {
		l.packets = sum.Packets
		l.totals(groups, "listening")
	}
}

func (l *feedLog) totals(groups []subscriber.GroupStats, message string) {
	sum, inSync := sumGroups(groups)
	a, b := sum.Lines[feed.LineA], sum.Lines[feed.LineB]
	l.log.Info().Int("groups_in_sync", inSync).Uint64("transactions", sum.Transactions).
		Uint64("lost_a", a.Lost).Uint64("lost_b", b.Lost).Uint64("recovered", sum.Recovered).
		Uint64("buffer_drops", a.BufferDrops+b.BufferDrops).
		Uint64("digests_matched", sum.Digests.Matched).Uint64("digests_wrong", sum.Digests.Wrong).Msg(message)
}

func printSummary(out io.Writer, groups []subscriber.GroupStats) error {
	var columns []records.Column
	for name := range strings.FieldsSeq("group state packets transactions lost_a lost_b recovered missed requests snapshots malformed max_lag_a max_lag_b") {
		columns = append(columns, records.Column{Name: name, Width: max(len(name), len("in-sync"))})
	}
	rows := records.NewWriter(out, records.Text, columns...)
	row := func(name, state string, g *subscriber.GroupStats) {
		a, b := g.Lines[feed.LineA], g.Lines[feed.LineB]
		rows.Text(name)
		rows.Text(state)
		for _, count := range [...]uint64{
			g.Packets, g.Transactions, a.Lost, b.Lost, g.Recovered, g.Missed, g.Requests, g.Snapshots, a.Malformed + b.Malformed,
		} {
			rows.Uint(count)
		}
		rows.Text(a.MaxLag.Round(time.Microsecond).String())
		rows.Text(b.MaxLag.Round(time.Microsecond).String())
		_ = rows.EndRow() // Flush returns the error
	}
	for _, g := range groups {
		row(fmt.Sprint(g.Group), g.State.String(), &g)
	}
	sum, inSync := sumGroups(groups)
	row("all", fmt.Sprintf("%d/%d", inSync, len(groups)), &sum)
	return rows.Flush()
}

// narrowed takes the groups that remain.
func (l *feedLog) narrowed(groups []uint8) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.groups = len(groups)
	l.log.Info().Str("groups", fmt.Sprintf("%d", groups)).Msg("found the exchange's groups")
	l.tellIfSettled()
}
