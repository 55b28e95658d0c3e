package verify

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

// vendor hears every stored packet, and knows nothing of the matcher.
type vendor struct {
	books   [feed.GroupCount]*rebuild.MBO
	boards  [feed.GroupCount]*rebuild.Standard
	itch    [256]*rebuild.ITCH
	date    spec.Date
	epochs  map[recovery.Stream]uint32 // by kind and index
	packets uint64

	batches int
	highest numbers
	history [recovery.MostUnsentBatches + 1]numbers // highest, after each of the last batches
}

// numbers are the highest that have been used.
type numbers recovery.Reservation

func (n numbers) coveredBy(reserved recovery.Reservation) error {
	if n.Reboots > reserved.Reboots {
		return fmt.Errorf("it has reboot count %d, and the journal uses %d", reserved.Reboots, n.Reboots)
	}
	for i, used := range n.Standard {
		if used > reserved.Standard[i] {
			return fmt.Errorf("it covers group %d up to number %d, and the journal uses %d", feed.FirstStandardGroup+i, reserved.Standard[i], used)
		}
	}
	for i, used := range n.Boardless {
		if used > reserved.Boardless[i] {
			return fmt.Errorf("it covers group %d up to number %d, and the journal uses %d", feed.IndexGroup+i, reserved.Boardless[i], used)
		}
	}
	return nil
}

// used returns the highest numbers without the last few batches.
func (v *vendor) used(without int) numbers {
	return v.history[(v.batches+len(v.history)-without)%len(v.history)]
}

// hear returns the batch's first fault.
func (v *vendor) hear(batch *recovery.Batch) (first error) {
	for i := range batch.Runs {
		if err := v.hearRun(&batch.Runs[i]); err != nil && first == nil {
			first = fmt.Errorf("%v: %w", batch.Runs[i].Stream, err)
		}
	}
	v.batches++
	v.history[v.batches%len(v.history)] = v.highest
	return first
}

func (v *vendor) hearRun(run *recovery.Run) error {
	if v.epochs == nil {
		v.epochs = map[recovery.Stream]uint32{}
	}
	key := recovery.Stream{Kind: run.Stream.Kind, Index: run.Stream.Index}
	epoch, begun := v.epochs[key]
	if run.Stream.Epoch < epoch {
		return fmt.Errorf("it goes on after epoch %d has begun", epoch)
	}
	v.epochs[key] = run.Stream.Epoch
	fresh := !begun || run.Stream.Epoch > epoch
	group, isMulticast := run.Stream.Group()
	if isMulticast {
		v.packets += uint64(len(run.Sizes))
	}
	switch kind := run.Stream.Kind; {
	case kind == recovery.MBO && feed.IsMBOGroup(group):
		return v.hearMBO(run, group, fresh)
	case kind == recovery.Standard && slices.Contains(feed.StandardGroups(), group):
		return v.hearStandard(run, &v.boards[group-feed.FirstStandardGroup], &v.highest.Standard[group-feed.FirstStandardGroup], fresh)
	case kind == recovery.Standard && feed.IsBoardlessGroup(group):
		none := rebuild.NewStandard()
		return v.hearStandard(run, &none, &v.highest.Boardless[group-feed.IndexGroup], fresh)
	case kind == recovery.ITCH && feed.IsITCHGroup(group):
		return v.hearITCH(run, group, fresh)
	case kind == recovery.MBO, kind == recovery.Standard, kind == recovery.ITCH:
		return errors.New("the feed has no such group")
	default:
		return nil
	}
}

func (v *vendor) hearMBO(run *recovery.Run, group uint8, fresh bool) (first error) {
	books := &v.books[group-feed.FirstMBOGroup]
	if fresh {
		if *books = rebuild.NewMBO(); run.First != 1 {
			first = fmt.Errorf("it begins at number %d, not 1", run.First)
		}
	}
	v.highest.Reboots = max(v.highest.Reboots, uint8(run.Stream.Epoch))
	number := run.First
	for data := range run.Messages() {
		packet, err := mbo.Parse(data)
		if err == nil && (packet.Group() != group || uint32(packet.Reboots()) != run.Stream.Epoch || uint64(packet.Sequence()) != number) {
			err = fmt.Errorf("it calls itself group %d, reboot count %d, number %d", packet.Group(), packet.Reboots(), packet.Sequence())
		}
		if err == nil {
			_, _, err = (*books).Apply(packet)
		}
		if err != nil && first == nil {
			first = fmt.Errorf("packet %d: %w", number, err)
		}
		number++
	}
	return first
}

func (v *vendor) hearStandard(run *recovery.Run, boards **rebuild.Standard, highest *uint32, fresh bool) (first error) {
	group, _ := run.Stream.Group()
	if fresh {
		if *boards = rebuild.NewStandard(); run.First <= uint64(*highest) {
			first = fmt.Errorf("it begins at number %d, and those up to %d have been used", run.First, *highest)
		}
	}
	*highest = max(*highest, uint32(run.Next()-1))
	v.highest.Reboots = max(v.highest.Reboots, uint8(run.Stream.Epoch))
	number := run.First
	for data := range run.Messages() {
		message, err := standard.Parse(data)
		if err == nil && (message.Group() != group || uint64(message.Sequence()) != number) {
			err = fmt.Errorf("it calls itself group %d, number %d", message.Group(), message.Sequence())
		}
		if err == nil {
			_, _, err = (*boards).Apply(message)
		}
		if err != nil && first == nil {
			first = fmt.Errorf("message %d: %w", number, err)
		}
		number++
	}
	return first
}

// compare checks the books and boards against the exchange's own, if replay has given those.
func (v *vendor) compare(core *exchange.Core) error {
	if core == nil {
		return nil
	}
	return cmp.Or(v.compareBooks(core), v.compareBoards(core), v.compareITCH(core))
}

func (v *vendor) compareBooks(core *exchange.Core) error {
	if !core.Day().Feeds.MBO {
		return nil
	}
	want, err := core.Books()
	if err != nil {
		return err
	}
	var heard []*book.Book
	for _, group := range v.books {
		if group != nil {
			heard = append(heard, group.Books()...)
		}
	}
	slices.SortFunc(heard, func(a, b *book.Book) int { return a.Issue().Compare(b.Issue()) })
	return exchange.CompareBooks(want, heard)
}

func (v *vendor) compareBoards(core *exchange.Core) error {
	for _, want := range core.Boards() {
		if !slices.ContainsFunc(v.boards[:], func(group *rebuild.Standard) bool {
			return group != nil && group.Board(want.Issue) != nil && *group.Board(want.Issue) == want
		}) {
			return fmt.Errorf("the Standard messages do not lead to the exchange's board of issue %v", want.Issue)
		}
	}
	return nil
}
