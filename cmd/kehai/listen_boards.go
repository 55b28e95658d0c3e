package main

import (
	"io"
	"slices"

	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/boardfile"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec/standard"
)

var listenBoardColumns = slices.Concat(
	[]records.Column{{Name: "group", Width: 5}, {Name: "event", Width: 8}, {Name: "update", Width: 7}}, boardfile.Columns)

// newBoardPrinter has the handler print rows from which a reader can keep the boards.
func newBoardPrinter(out io.Writer, format records.Format, abort func(error), handler *subscriber.Handler) *eventPrinter {
	p := &eventPrinter{rows: records.NewWriter(out, format, listenBoardColumns...), abort: abort}
	handler.Board, handler.BoardsReplaced, handler.Unnumbered = p.board, p.boardsReplaced, p.unnumbered
	return p
}

func (p *eventPrinter) board(group uint8, b *standard.Board, changes standard.Changes) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for row := range boardfile.Rows(b, changes.Sent) {
		p.printRow(group, "realtime", b, row)
	}
}

func (p *eventPrinter) boardsReplaced(group uint8, boards []*standard.Board) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rows.Uint(uint64(group))
	p.rows.Text("cleared")
	p.check(p.rows.EndRow())
	for _, b := range boards {
		p.printWhole(group, "refresh", b)
	}
}

func (p *eventPrinter) unnumbered(group uint8, kind standard.Type, b *standard.Board) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if kind == standard.AllDay {
		p.printWhole(group, "all-day", b)
	} else {
		p.printWhole(group, "backup", b)
	}
}

func (p *eventPrinter) printWhole(group uint8, event string, b *standard.Board) {
	for row := range boardfile.Rows(b, standard.AllParts) {
		if !row.IsEmpty() {
			p.printRow(group, event, b, row)
		}
	}
}

func (p *eventPrinter) printRow(group uint8, event string, b *standard.Board, row boardfile.Row) {
	if p.skips(b.Issue) {
		return
	}
	p.rows.Uint(uint64(group))
	p.rows.Text(event)
	p.rows.Uint(uint64(b.Update))
	p.rows.Issue(b.Issue)
	row.Write(p.rows)
	p.check(p.rows.EndRow())
}
