package faultsim

import (
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/ouch"
)

// itchWitness is the feedWitness's part for ITCH.
type itchWitness struct {
	ends       map[recovery.Stream]uint64 // the number at which a session was said to be over
	executions map[number]execution
}

func (f *feedWitness) moldNumber(group uint8, content []byte) number {
	packet, err := mold.Parse(content)
	f.must(Books, err)
	header := packet.Header()
	day, reboots, _ := header.Session.Origin()
	if day != date {
		f.fail(Numbers, "group %d has a session %q", group, header.Session)
	}
	return feedNumber(group, uint32(reboots), header.Sequence)
}

// seeHeartbeats lets none name a number that its session has not reached, nor end it before its last message.
func (f *feedWitness) seeHeartbeats(run *recovery.Run) {
	for content := range run.Messages() {
		at, next := f.moldNumber(uint8(run.Stream.Index), content), uint64(1)
		if s := f.streams[at.Stream]; s != nil {
			next = s.next
		}
		over := mold.Packet(content).Header().Count == mold.EndOfSession
		if at.sequence > next || over && at.sequence != next {
			f.fail(Numbers, "a heartbeat names %v where %d is next, with the session's end %t", at, next, over)
		}
		if over {
			f.ends[at.Stream] = next
			f.result.Counts["end of session"]++
		}
	}
}

// applyITCH holds each order that a message adds to the notice under its number.
func (f *feedWitness) applyITCH(s *follower, at number, content []byte) {
	if _, over := f.ends[at.Stream]; over {
		f.fail(Numbers, "%v comes after the end of its session", at)
	}
	tx, _, err := s.itch.Apply(mold.Packet(content).First())
	if err != nil {
		f.fail(Books, "%v does not follow from those before it: %v", at, err)
	}
	if tx == nil || len(tx.Events) == 0 {
		return
	}
	base := uint64(slices.Index(f.day.Codes(), tx.Issue)+1) * ouch.NumbersPerIssue
	for _, e := range tx.Events {
		id := base + uint64(e.OrderID)
		if n := f.trades.orders[id]; e.Kind == book.Added && (n == nil || n.Side != e.Side || n.Price != e.Price || n.Open < e.Quantity) {
			f.fail(Numbers, "%v adds %+v, and the notice under that number is %+v", at, e, n)
		}
		if e.Kind.IsExecution() {
			f.executions[at] = execution{id, base + uint64(e.MatchID), e.Price, e.Quantity}
		}
	}
}

// checkExecutions finds the resting side of every trade in the stored sessions, once and in order.
func (f *feedWitness) checkExecutions(archive *recovery.Archive) {
	var stored []execution
	for _, group := range f.bookGroups {
		for epoch := range latest(archive, group).Epoch + 1 {
			at := feedNumber(group, epoch, 1)
			for _, next := archive.Range(at.Stream); at.sequence < next; at.sequence++ {
				if e, is := f.executions[at]; is {
					stored = append(stored, e)
				}
			}
		}
	}
	f.trades.compareExecutions("ITCH", stored, func(n *order.Notice) (uint64, bool) { return n.OrderNumber, !n.Aggressor && !f.leftOut[n.Issue] })
}

// endOfITCH returns the books of the one group, if any, that has orders or is open.
func (f *feedWitness) endOfITCH(archive *recovery.Archive) (live image) {
	for _, group := range f.bookGroups {
		at := latest(archive, group)
		if live.orders != 0 || live.trading != 0 {
			if at.sequence > 1 {
				f.fail(Books, "the night has come to %v, and the day's session has not closed", at)
			}
			break
		}
		live = f.before(at)
	}
	return live
}

// onITCH returns what the matcher and a vendor must agree on. Between sessions that is nothing.
func onITCH(status spec.Status) spec.Status {
	if status.Phase != spec.MorningTrading && status.Phase != spec.AfternoonTrading {
		return spec.Status{}
	}
	told := spec.Status{Phase: status.Phase, ShortRestricted: status.ShortRestricted}
	if status.Flag == spec.Halted || status.Flag == spec.OrdersRefused {
		told.Flag = spec.OrdersRefused
	}
	return told
}

func (f *feedWitness) compareOnITCH(who string, own []*book.Book, got image) {
	if want := f.imageOf(f.bookGroups[0], lookUp(own), nil); got.orders != want.orders || got.trading != want.trading {
		f.fail(Books, "%s has other books than the matcher: the orders agree %t, the states %t", who, got.orders == want.orders, got.trading == want.trading)
	}
}
