package publisher

import (
	"fmt"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// StandardConfig describes one day of a Standard feed.
type StandardConfig struct {
	Groups   []uint8        // all of them, those with no issue too
	Listings []spec.Listing // each in its StandardGroup
	Test     bool           // flagged in control messages
}

// Standard is the state machine that makes the ten-level feed, as
// docs/standard.md describes it. It has no sockets and reads no clock, and the
// same calls give the same bytes.
type Standard struct {
	test    bool
	epoch   uint8
	groups  []standardGroup
	issues  []standardIssue
	earlier []recovery.Run // of this batch, which nothing more can join

	at  spec.Time
	now standard.Clock // at, as it is sent
}

type standardGroup struct {
	number      uint8
	next        uint32 // sequence number
	unnumbered  uint64 // how many such messages have been sent
	batch       packets
	arrangement arrangement
}

// NewStandard returns a feed that has published nothing.
func NewStandard(config StandardConfig) (*Standard, error) {
	s := &Standard{
		test: config.Test, groups: make([]standardGroup, len(config.Groups)), issues: make([]standardIssue, len(config.Listings)),
		now: standard.ClockOf(0),
	}
	for i, number := range config.Groups {
		if slices.Index(config.Groups, number) != i {
			return nil, fmt.Errorf("the Standard group %d is named twice", number)
		}
		s.groups[i] = standardGroup{number: number, next: 1}
	}
	for i := range config.Listings {
		listing, is := &config.Listings[i], &s.issues[i]
		if err := standard.CheckCode(listing); err != nil {
			return nil, err
		}
		if is.group = s.group(listing.StandardGroup); is.group == nil {
			return nil, fmt.Errorf("issue %v is in group %d, which is not one of the feed's", listing.Code, listing.StandardGroup)
		}
		is.board.Issue, is.terms = listing.Code, termsOf(listing)
		*is = is.blank()
	}
	return s, nil
}

func (s *Standard) group(number uint8) *standardGroup {
	for i := range s.groups {
		if s.groups[i].number == number {
			return &s.groups[i]
		}
	}
	return nil
}

// change returns an issue that is about to be changed.
func (s *Standard) change(issue int) *standardIssue {
	is := &s.issues[issue]
	if is.checkpoint != nil {
		is.checkpoint.keep(issue)
		is.checkpoint = nil
	}
	return is
}

// Publish adds a transaction's messages to the batch: none if the board stays as
// it is, and one for each price of a sweep. The issue is an index into the
// Listings. Every event must have its order's side, price, condition and
// quantity, as book.Book.Apply fills them in.
func (s *Standard) Publish(issue int, tx *book.Transaction) {
	if tx.Time != s.at {
		s.at, s.now = tx.Time, standard.ClockOf(tx.Time)
	}
	s.change(issue).publish(tx, &s.now)
}

// Relist takes an issue's new limits, classification and short-selling
// restriction, which show from its next transaction on. Its code and group stay.
func (s *Standard) Relist(issue int, l spec.Listing) { s.change(issue).terms = termsOf(&l) }

// Board returns what a vendor holds of an issue once it has every message. Its Update is zero before the first.
func (s *Standard) Board(issue int) standard.Board { return s.issues[issue].board }

// Signal adds a control message to one group's batch, after all that it holds.
func (s *Standard) Signal(group uint8, signal standard.Signal, at spec.Time) {
	if g := s.group(group); g != nil {
		control := standard.Control{Signal: signal, Test: s.test, Time: standard.ClockOf(at)}
		g.batch.add(control.Append(g.batch.data, group, 0))
		g.arrangement.addAlone(&g.batch)
	}
}

func (s *Standard) signalAll(signal standard.Signal, at spec.Time) {
	for i := range s.groups {
		s.Signal(s.groups[i].number, signal, at)
	}
}

// Backup sends every issue's whole board, unnumbered, between two control messages.
func (s *Standard) Backup(at spec.Time) {
	s.sendUnnumbered(standard.BackupStart, standard.BackupEnd, at, func(is *standardIssue, dst []byte) []byte {
		return is.board.AppendWhole(dst, standard.Backup)
	})
}

// AllDay sends every issue's prices and totals for the whole day, unnumbered, between two control messages.
func (s *Standard) AllDay(at spec.Time) {
	s.sendUnnumbered(standard.AllDayStart, standard.AllDayEnd, at, (*standardIssue).appendAllDay)
}

func (s *Standard) sendUnnumbered(start, end standard.Signal, at spec.Time, message func(*standardIssue, []byte) []byte) {
	s.signalAll(start, at)
	s.cut()
	for i := range s.issues {
		if is := &s.issues[i]; is.board.Update > 0 {
			is.group.batch.add(message(is, is.group.batch.data))
		}
	}
	before := len(s.earlier)
	for i := range s.groups {
		if g := &s.groups[i]; len(g.batch.sizes) > 0 {
			s.earlier = append(s.earlier, g.batch.unnumberedRun(g.number, &g.unnumbered))
		}
	}
	detach(s.earlier[before:])
	s.signalAll(end, at)
}

// unnumberedRun ends the batch, and adds it to sent, which gives its place in the archive.
func (p *packets) unnumberedRun(group uint8, sent *uint64) recovery.Run {
	run := recovery.Run{Stream: recovery.Stream{Kind: recovery.Unnumbered, Index: uint16(group)}, First: *sent + 1, Sizes: p.sizes, Data: p.data}
	*sent += uint64(len(p.sizes))
	p.clear()
	return run
}

// cut ends the groups' runs within a batch.
func (s *Standard) cut() {
	before := len(s.earlier)
	s.earlier = s.number(s.earlier)
	detach(s.earlier[before:])
}

// Flush ends the batch: it numbers the messages and appends them to runs. They
// are valid until the next call that adds to a batch.
func (s *Standard) Flush(runs []recovery.Run) []recovery.Run {
	runs, s.earlier = append(runs, s.earlier...), nil
	return s.number(runs)
}

func (s *Standard) number(runs []recovery.Run) []recovery.Run {
	for i := range s.groups {
		group := &s.groups[i]
		if len(group.batch.sizes) == 0 {
			continue
		}
		batch, length := group.arrangement.sort(&group.batch), 0
		run := recovery.Run{
			Stream: s.stream(group.number), First: uint64(group.next), Sizes: batch.sizes[:min(len(batch.sizes), int(standard.MaxSequence+1-group.next))],
		}
		for _, size := range run.Sizes {
			standard.Message(batch.data[length:]).SetSequence(group.next)
			length += int(size)
			group.next++
		}
		if run.Data = batch.data[:length]; length > 0 {
			runs = append(runs, run)
		}
		group.batch.clear()
	}
	return runs
}

func (s *Standard) stream(group uint8) recovery.Stream {
	return recovery.Stream{Kind: recovery.Standard, Index: uint16(group), Epoch: uint32(s.epoch)}
}

// Next returns the number that the group's next message will take, after those
// in the batch. It is zero for a group that is not the feed's.
func (s *Standard) Next(group uint8) uint32 {
	if g := s.group(group); g != nil {
		return g.afterBatch()
	}
	return 0
}

func (g *standardGroup) afterBatch() uint32 {
	return uint32(min(int(g.next)+len(g.batch.sizes), standard.MaxSequence+1))
}

// NumbersLeft returns how many more messages the busiest group can send today.
// Numbers never wrap: a group that has none left sends no more numbered messages,
// so stop trading well before. Update numbers last longer, as each takes a message.
func (s *Standard) NumbersLeft() uint32 {
	highest := uint32(1)
	for i := range s.groups {
		highest = max(highest, s.groups[i].afterBatch())
	}
	return standard.MaxSequence + 1 - highest
}
