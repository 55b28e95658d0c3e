package main

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/packettext"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/resend"
)

var listenColumns = []records.Column{
	{Name: "time", Width: 15}, {Name: "group", Width: 5}, {Name: "issue", Width: 6}, {Name: "update", Width: 7},
	{Name: "event", Width: 19}, {Name: "side", Width: 4}, {Name: "price", Width: 8}, {Name: "quantity", Width: 8},
	{Name: "order_id", Width: 8}, {Name: "condition", Width: 9}, {Name: "keeps_priority", Width: 14},
	{Name: "trade_price", Width: 11}, {Name: "match_id", Width: 8},
	{Name: "phase", Width: 20}, {Name: "flag", Width: 4}, {Name: "method", Width: 8}, {Name: "short_restricted"},
}

const (
	listenEventColumn = 4
	listenPhaseColumn = 13
)

// eventPrinter prints rows from which a reader can keep the books.
type eventPrinter struct {
	mu    sync.Mutex // rows come from the subscriber, and flushes from a timer
	rows  *records.Writer
	text  *packettext.Writer // in place of rows, for a feed with no books
	abort func(error)
	image book.Transaction
	only  spec.IssueCode // zero for every issue
}

func newEventPrinter(out io.Writer, format records.Format, abort func(error), handler *subscriber.Handler) *eventPrinter {
	p := &eventPrinter{rows: records.NewWriter(out, format, listenColumns...), abort: abort}
	handler.Transaction, handler.Replaced = p.transaction, p.replaced
	return p
}

func (p *eventPrinter) transaction(group uint8, tx *book.Transaction, _ *book.Book) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.print(group, tx, false)
}

func (p *eventPrinter) replaced(group uint8, books []*book.Book) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rows.Empty()
	p.rows.Uint(uint64(group))
	p.rows.SkipTo(listenEventColumn)
	p.rows.Text("cleared")
	p.check(p.rows.EndRow())
	for _, b := range books {
		b.Snapshot(&p.image)
		p.print(group, &p.image, true)
	}
}

func (p *eventPrinter) print(group uint8, tx *book.Transaction, inSnapshot bool) {
	if p.skips(tx.Issue) {
		return
	}
	rows := p.rows
	begin := func(at spec.Time, event string) {
		rows.Time(at)
		rows.Uint(uint64(group))
		rows.Issue(tx.Issue)
		rows.Uint(uint64(tx.Update))
		rows.Text(event)
	}
	if tx.HasStatus {
		begin(tx.Time, "status")
		rows.Empty()
		rows.Price(tx.Status.CentrePrice)
		rows.SkipTo(listenPhaseColumn)
		rows.Text(tx.Status.Phase.String())
		rows.Text(tx.Status.Flag.String())
		rows.Text(tx.Status.Method.String())
		rows.Bool(tx.Status.ShortRestricted)
		p.check(rows.EndRow())
	}
	for _, event := range tx.Events {
		if inSnapshot {
			begin(0, "resting") // a snapshot does not say when an order came
		} else {
			begin(tx.Time, event.Kind.String())
		}
		rows.Text(event.Side.String())
		rows.Price(event.Price)
		rows.Int(event.Quantity)
		rows.Uint(uint64(event.OrderID))
		rows.Text(event.Condition.String())
		if event.Kind.IsExecution() {
			rows.Empty()
			rows.Price(event.TradePrice)
			rows.Uint(uint64(event.MatchID))
		} else if event.KeepsPriority {
			rows.Bool(true)
		}
		p.check(rows.EndRow())
	}
}

func (p *eventPrinter) skips(issue spec.IssueCode) bool { return !p.only.IsZero() && issue != p.only }

// flush does nothing on a nil printer.
func (p *eventPrinter) flush() {
	if p != nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.check(p.flushOutput())
	}
}

func (p *eventPrinter) check(err error) {
	if err != nil {
		p.abort(fmt.Errorf("cannot print events: %w", err))
	}
}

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
			advice = "check --groups and --feed, which is itch for a PTS"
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
