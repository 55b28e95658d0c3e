package verify

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mold"
)

// applyStored applies a packet that should hold the one message of a number.
func applyStored(books *rebuild.ITCH, data []byte, want mold.Header) error {
	packet, err := mold.Parse(data)
	if err != nil {
		return err
	}
	if h := packet.Header(); h != want {
		return fmt.Errorf("it calls itself session %q, number %d, with %d messages", h.Session[:], h.Sequence, h.Count)
	}
	_, _, err = books.Apply(packet.First())
	return err
}

// applyRun returns the first fault of a run whose packets are numbered from first.
func (v *vendor) applyRun(books *rebuild.ITCH, run *recovery.Run, first uint64) (fault error) {
	want := mold.Header{Session: mold.SessionOf(v.date, uint8(run.Stream.Epoch)), Sequence: first, Count: 1}
	for data := range run.Messages() {
		if err := applyStored(books, data, want); err != nil && fault == nil {
			fault = fmt.Errorf("packet %d: %w", want.Sequence, err)
		}
		want.Sequence++
	}
	return fault
}

func (v *vendor) hearITCH(run *recovery.Run, group uint8, fresh bool) error {
	if fresh {
		v.itch[group] = rebuild.NewITCH(v.date)
	}
	v.highest.Reboots = max(v.highest.Reboots, uint8(run.Stream.Epoch))
	err := v.applyRun(v.itch[group], run, run.First)
	if fresh && run.First != 1 {
		return fmt.Errorf("it begins at number %d, not 1", run.First)
	}
	return err
}

func (v *vendor) compareITCHImage(run *recovery.Run, heard *rebuild.ITCH) error {
	image := rebuild.NewITCH(v.date)
	if err := v.applyRun(image, run, 1); err != nil {
		return err
	}
	state := func(books *rebuild.ITCH) (all []byte) {
		for message := range books.Snapshot() {
			all = append(all, message...)
		}
		return all
	}
	if !slices.Equal(state(image), state(heard)) {
		return errors.New("it holds other books than the packets lead to")
	}
	return nil
}

// compareITCH checks the latest group to have begun.
func (v *vendor) compareITCH(core *exchange.Core) error {
	groups := core.Day().Feeds.ITCHGroups()
	if groups == nil {
		return nil
	}
	books, err := core.Books()
	if err != nil {
		return err
	}
	latest := rebuild.NewITCH(v.date)
	for _, group := range groups {
		if v.itch[group] != nil {
			latest = v.itch[group]
		}
	}
	if core.Day().ITCHLeavesOut() {
		books = slices.DeleteFunc(books, func(b *book.Book) bool { return latest.Book(b.Issue()) == nil })
	}
	var want, heard []*book.Book
	for _, b := range books {
		// Until its session opens a group has no phase, where the matcher has an earlier session's or an empty morning's.
		said := latest.Book(b.Issue())
		if waits := said != nil && said.Status().Phase == 0 && said.Len()+b.Len() == 0; !waits || b.Status().Phase != spec.MorningEnded {
			want = append(want, asITCHShows(b))
		}
	}
	for _, b := range latest.Books() {
		if b.Status().Phase != 0 || b.Len() > 0 {
			heard = append(heard, b)
		}
	}
	return exchange.CompareBooks(want, heard)
}

// asITCHShows returns a book with only as much of its status as ITCH carries.
func asITCHShows(b *book.Book) *book.Book {
	was := b.Status()
	status := spec.Status{Phase: was.Phase, ShortRestricted: was.ShortRestricted, Method: was.Method}
	if was.Flag == spec.Halted || was.Flag == spec.Suspended || was.Flag == spec.OrdersRefused {
		status.Flag, status.Method = spec.OrdersRefused, 0
	}
	_ = b.Apply(&book.Transaction{HasStatus: true, Status: status}) // only events can fail
	return b
}
