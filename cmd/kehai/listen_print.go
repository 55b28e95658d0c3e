package main

import (
	"fmt"
	"io"
	"sync"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/packettext"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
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

func (p *eventPrinter) flushOutput() error {
	if p.text != nil {
		return p.text.Flush()
	}
	return p.rows.Flush()
}
