package history

import (
	"cmp"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// Boards builds boards from the Standard messages of every group. Set its fields before the first Apply.
type Boards struct {
	At    *time.Duration // as in Books
	Issue spec.IssueCode

	clock  Clock
	groups [256]*boardGroup
	report BoardsReport
}

// BoardsReport says how far the boards can be trusted.
type BoardsReport struct {
	Seen            bool // some message was about a board that is wanted, At or no At
	Unreadable      int  // messages
	FirstUnreadable error
}

type boardGroup struct {
	boards *rebuild.Standard
	ended  map[spec.IssueCode]bool
	closed bool // by a new day, or a roll-forward after the end
}

// Apply takes the next Standard message of its group.
func (b *Boards) Apply(p capture.Packet) {
	if feed.IsBoardlessGroup(p.Group()) {
		return
	}
	g := b.groups[p.Message.Group()]
	if g == nil {
		g = &boardGroup{boards: rebuild.NewStandard(), ended: map[spec.IssueCode]bool{}}
		b.groups[p.Message.Group()] = g
	}
	if p.NewDay || p.Rolled {
		if g.closed = g.closed || b.At != nil && (p.NewDay || len(g.ended) > 0 || b.clock.estimate(p.Time) > *b.At); !g.closed {
			g.boards.Clear()
		}
	}
	if !p.Message.Type().IsBoard() {
		return
	}
	issue := p.Message.Issue()
	if b.At != nil && b.clock.TimeOf(p) > *b.At && len(g.ended) < maxEndedIssues {
		g.ended[issue] = true
	}
	if !b.Issue.IsZero() && issue != b.Issue {
		return
	}
	if b.report.Seen = true; g.closed || g.ended[issue] {
		return
	}
	if _, _, err := g.boards.Apply(p.Message); err != nil {
		b.report.Unreadable++
		b.report.FirstUnreadable = cmp.Or(b.report.FirstUnreadable, err)
	}
}

// Result returns the boards so far, group by group.
func (b *Boards) Result() (boards []standard.Board, report BoardsReport) {
	for _, g := range b.groups {
		if g != nil {
			for _, board := range g.boards.Boards() {
				boards = append(boards, *board)
			}
		}
	}
	return boards, b.report
}
