package rebuild

import (
	"fmt"
	"maps"
	"slices"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// Standard holds the boards of one Standard group. It belongs to one goroutine.
type Standard struct {
	live, allDay boards
}

type boards map[spec.IssueCode]*standard.Board

// NewStandard returns a group with no boards.
func NewStandard() *Standard { return &Standard{live: boards{}, allDay: boards{}} }

// Apply takes the group's next message, or the next of a TCP refresh, and
// returns the board that it changed. That is nil for a message that is about no
// board, and for a backup that is older than the board. An all-day message
// changes, and returns, a board that is kept apart from the live one.
//
// An error means that the issue's board is not the exchange's. The others are unharmed.
func (s *Standard) Apply(m standard.Message) (*standard.Board, standard.Changes, error) {
	kind, code, among := m.Type(), m.Issue(), s.live
	if !kind.IsBoard() || code.IsZero() {
		return nil, standard.Changes{}, nil
	}
	if kind == standard.AllDay {
		among = s.allDay
	}
	board := among[code]
	if board == nil {
		if feed.IsBoardlessGroup(m.Group()) { // ToSTNeT's messages name an issue too
			return nil, standard.Changes{}, nil
		}
		if len(among) == maxIssues {
			return nil, standard.Changes{}, fmt.Errorf("issue %s is one more than the %d that a group may hold", code, maxIssues)
		}
		board = &standard.Board{}
		among[code] = board
	}
	if kind == standard.Backup && isOlder(m, board) {
		return nil, standard.Changes{}, nil
	}
	changes, err := board.Apply(m)
	if err != nil {
		return nil, standard.Changes{}, fmt.Errorf("issue %s: %w", code, err)
	}
	return board, changes, nil
}

func isOlder(m standard.Message, than *standard.Board) bool {
	if than.Update == 0 {
		return false
	}
	var sent standard.Board
	_, err := sent.Apply(m)
	return err == nil && sent.Update < than.Update
}

// Clear drops every live board. Call it before a refresh, and before the first
// message after a roll-forward, which nothing in a message announces.
func (s *Standard) Clear() { clear(s.live) }

// Board returns an issue's board, or nil if the group has said nothing of it.
func (s *Standard) Board(code spec.IssueCode) *standard.Board { return s.live[code] }

// Boards returns the group's boards, sorted by code.
func (s *Standard) Boards() []*standard.Board { return s.live.sorted() }

// AllDay returns what each issue's latest all-day message said, sorted by code.
func (s *Standard) AllDay() []*standard.Board { return s.allDay.sorted() }

func (b boards) sorted() []*standard.Board {
	return slices.SortedFunc(maps.Values(b), func(a, b *standard.Board) int { return a.Issue.Compare(b.Issue) })
}
