package subscriber

import (
	"fmt"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/spec/standard"
)

type standardFormat struct {
	stats        *GroupStats
	handler      *Handler
	live, staged *rebuild.Standard
	over         bool
	copies       copies
	apart        standard.Board // the latest unnumbered message
}

func newStandardFormat(stats *GroupStats, handler *Handler, limits Limits) *standardFormat {
	return &standardFormat{stats: stats, handler: handler, live: rebuild.NewStandard(), copies: copies{longestLag: limits.StaleAfter}}
}

func parseStandard(datagram []byte, group uint8) (standard.Message, error) {
	message, err := standard.Parse(datagram)
	if err == nil && message.Group() != group {
		err = fmt.Errorf("message is of group %d, not %d", message.Group(), group)
	}
	return message, err
}

func (f *standardFormat) locate(datagram []byte) (position, error) {
	message, err := parseStandard(datagram, f.stats.Group)
	if err != nil {
		return position{}, err
	}
	return position{sequence: uint64(message.Sequence())}, nil
}

// unnumbered leaves the boards alone: nothing says where in the numbering, or in which day, such a message belongs.
func (f *standardFormat) unnumbered(now time.Duration, line feed.Line, packet []byte) error {
	message := standard.Message(packet)
	kind := message.Type()
	if kind != standard.Backup && kind != standard.AllDay || message.Issue().IsZero() {
		return errUnnumbered
	}
	f.apart = standard.Board{}
	if _, err := f.apart.Apply(message); err != nil {
		return err
	}
	if !f.copies.isCopy(now, line, packet, &f.stats.Lines[line]) && f.handler.Unnumbered != nil {
		f.handler.Unnumbered(f.stats.Group, kind, &f.apart)
	}
	return nil
}

func (f *standardFormat) inspect(packet []byte) clues {
	message := standard.Message(packet)
	code := message.Issue()
	board := f.live.Board(code)
	return clues{aboutIssue: !code.IsZero(), outOfStep: board != nil && updateOf(message) != board.Update+1}
}

// updateOf returns the number in the NO tag with which a board's message begins, or zero.
func updateOf(message standard.Message) (update uint32) {
	for tag := range message.Tags() {
		if tag.ID() == [2]byte{'N', 'O'} {
			for _, digit := range tag[2:min(len(tag), len("NO12345678"))] {
				update = update*10 + uint32(max(digit, '0')-'0')
			}
		}
		break
	}
	return update
}

func (f *standardFormat) apply(packet []byte, quiet bool) (replaced bool, err error) {
	message := standard.Message(packet)
	if f.over = false; message.Type() != standard.Realtime {
		control, err := message.Control()
		f.over = err == nil && control.Signal == standard.CommunicationEnd
		return false, nil
	}
	if old := f.live.Board(message.Issue()); old != nil && updateOf(message) < old.Update {
		return false, fmt.Errorf("issue %s: update %d follows update %d", old.Issue, updateOf(message), old.Update)
	}
	board, changes, err := f.live.Apply(message)
	if board != nil && !quiet {
		f.stats.Transactions++
		if f.handler.Board != nil {
			f.handler.Board(f.stats.Group, board, changes)
		}
	}
	return false, err
}

func (f *standardFormat) stage(datagram []byte) error {
	message, err := parseStandard(datagram, f.stats.Group)
	if err != nil {
		return err
	}
	if f.staged == nil {
		f.staged = rebuild.NewStandard()
	}
	_, _, err = f.staged.Apply(message)
	return err
}

func (f *standardFormat) adopt() {
	if f.staged == nil {
		f.staged = rebuild.NewStandard()
	}
	f.live, f.staged, f.over = f.staged, nil, false
}

func (f *standardFormat) announce() {
	if f.handler.BoardsReplaced != nil {
		f.handler.BoardsReplaced(f.stats.Group, f.live.Boards())
	}
}

func (f *standardFormat) discard()          { f.staged = nil }
func (f *standardFormat) resetting() bool   { return false }
func (f *standardFormat) ended() bool       { return f.over }
func (f *standardFormat) lastEpoch() uint32 { return 0 }
