package publisher

import (
	"fmt"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// RollForward begins a higher epoch, in which each group goes on from its number
// in first. That must skip some, which is how vendors learn of the epoch. It
// clears every issue's quotes, and then sends every board whole.
// After an error nothing has changed.
func (s *Standard) RollForward(epoch uint8, first map[uint8]uint32, at spec.Time) error {
	if err := s.beginEpoch(epoch, first, at); err != nil {
		return err
	}
	for i := range s.issues {
		is := s.change(i)
		cleared := is.board
		cleared.Asks, cleared.Bids = standard.Side{}, standard.Side{}
		is.write(&cleared, standard.Changes{Sent: standard.QuoteParts | standard.StatusPart, Flagged: standard.QuoteParts})
	}
	for i := range s.groups {
		s.groups[i].arrangement.fence()
	}
	for i := range s.issues {
		is := &s.issues[i]
		is.write(&is.board, standard.Changes{Sent: standard.AllParts, Flagged: quotedParts(&is.board)})
	}
	return nil
}

// Adopt takes a board that was published before, for a RollForward to send again.
// The feed then lacks the issue's orders, so nothing more may be published for it.
func (s *Standard) Adopt(issue int, board *standard.Board) { s.change(issue).board = *board }

// Reboot is RollForward for an exchange that starts its day again: books are
// empty, and prices, totals and update numbers restart. Each issue gets one
// message, which clears its board or, if that is withheld, has only its status.
func (s *Standard) Reboot(epoch uint8, first map[uint8]uint32, at spec.Time, withholdClearing bool) error {
	if err := s.beginEpoch(epoch, first, at); err != nil {
		return err
	}
	changes := standard.Changes{Sent: standard.AllParts, Flagged: standard.AllParts}
	if withholdClearing {
		changes.Sent = standard.StatusPart
	}
	for i := range s.issues {
		is := s.change(i)
		*is = is.blank()
		is.board.Status = standard.Status{ShortRestricted: is.terms.shortRestricted, Time: standard.ClockOf(at)}
		is.write(&is.board, changes)
	}
	return nil
}

func (s *Standard) beginEpoch(epoch uint8, first map[uint8]uint32, at spec.Time) error {
	if epoch <= s.epoch {
		return fmt.Errorf("the Standard feed is in epoch %d, and cannot roll forward to epoch %d", s.epoch, epoch)
	}
	messages := make(map[*standardGroup]uint64, len(s.groups))
	for i := range s.issues {
		messages[s.issues[i].group] += 2
	}
	for i := range s.groups {
		g := &s.groups[i]
		if to := first[g.number]; to <= g.afterBatch() || uint64(to)+messages[g] > standard.MaxSequence {
			return fmt.Errorf("the Standard group %d is at number %d, and cannot roll forward to %d: it must skip a number, and they end at %d",
				g.number, g.afterBatch(), to, standard.MaxSequence)
		}
	}
	s.cut()
	s.epoch = epoch
	for i := range s.groups {
		s.groups[i].next = first[s.groups[i].number]
	}
	s.signalAll(standard.HealthCheck, at) // so that a group with no issue enters the epoch too
	return nil
}
