package replica

import (
	"fmt"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/replica/raftlog"
	"github.com/kehai/kehai/recovery"
)

// mostInFlight is how many batches a leader proposes before the first is applied.
// More would only make batches smaller, and each costs every replica a write.
const mostInFlight = 4

// Lead is one tenure of a leader: all that it knows beyond the applied state.
type Lead struct {
	*exchange.Proposer // nil until a day has begun
	Tenure             uint64

	books    *Books
	proposed position
	decisive bool // of the last batch proposed
	scratch  []byte
	sizes    [mostInFlight]int // by record, in a ring
}

// Lead returns the tenure that the view gives these books, or nil. The same one
// is returned for as long as it lasts. Call it before each Next, and multicast that
// entry's output only if it is not nil. A new tenure comes with the packets, by
// batch, that the last leader may not have sent: multicast them first.
func (b *Books) Lead(view *View) (lead *Lead, unsent [][]recovery.Run) {
	if b.lead != nil && b.lead.Tenure != view.Tenure {
		b.lead = nil
	}
	if b.lead == nil && view.Tenure != 0 && b.applied >= view.TenureFrom {
		b.lead = &Lead{Tenure: view.Tenure, books: b, proposed: b.at}
		if unsent, b.unsent = b.unsent, nil; b.engine != nil {
			b.lead.Proposer = b.engine.NewProposer()
		}
	}
	return b.lead, unsent
}

// Settled reports whether all that was proposed has been applied.
func (l *Lead) Settled() bool { return l.books.at.compare(l.proposed) >= 0 }

// InFlight returns how many batches have been proposed and not yet applied.
func (l *Lead) InFlight() int {
	if l.proposed.date != l.books.at.date {
		return 1
	}
	return int(l.proposed.record - l.books.at.record)
}

// HasRoom reports whether another batch may be worded now.
func (l *Lead) HasRoom(view *View) bool {
	if l.Settled() || !view.KeepingUp {
		return view.KeepingUp
	}
	bytes := 0
	for back := range uint64(l.InFlight()) {
		bytes += l.sizes[(l.proposed.record-back)%mostInFlight]
	}
	// One batch is always let follow another, so that agreeing and applying overlap.
	return !l.decisive && l.InFlight() < mostInFlight && (bytes < mostLagBytes || l.InFlight() == 1)
}

// Batch words the next batch, for Node.Propose. sending is how many applied batches have yet to be multicast.
func (l *Lead) Batch(in *exchange.Input, sending int) ([]byte, error) {
	return l.word(l.Proposer, position{l.proposed.date, l.proposed.record + 1}, in, sending)
}

// BeginDay words the first batch of a later day. declare adds its logins. The Lead must be Settled, with all multicast.
func (l *Lead) BeginDay(day *exchange.Day, declare func(*exchange.Proposer) error) ([]byte, error) {
	first := position{day.Date, 1}
	if first.compare(l.proposed) <= 0 {
		return nil, fmt.Errorf("cannot begin %v, as the replicas have got to %v", day.Date, l.proposed.date)
	}
	proposer, err := exchange.ProposeDay(day)
	if err == nil {
		err = declare(proposer)
	}
	if err != nil {
		return nil, err
	}
	return l.word(proposer, first, &exchange.Input{}, 0)
}

func (l *Lead) word(proposer *exchange.Proposer, at position, in *exchange.Input, sending int) (data []byte, err error) {
	if l.scratch, l.decisive, err = proposer.Encode(l.scratch[:0], in); err != nil {
		return nil, err
	}
	if entryHeaderBytes+len(l.scratch) > raftlog.MaxEntryBytes {
		return nil, fmt.Errorf("a batch of %d bytes is over the replicas' limit of %d", len(l.scratch), raftlog.MaxEntryBytes)
	}
	next := batch{at, uint8(l.InFlight() + sending), l.scratch}
	l.proposed, l.sizes[at.record%mostInFlight] = at, len(l.scratch)
	return next.encode(), nil
}
