package server

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/internal/console"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/recovery"
)

const (
	// Below this, waking another goroutine would take longer than sending.
	leastHandedOverBytes = 16 << 10
	// One is stored and one is sent, and two more even out their paces.
	parcels = 4
)

// outlet multicasts stored batches and then releases their notices, in order. A
// small batch goes out at once. A large one is copied and sent by another
// goroutine, while the next is matched.
type outlet struct {
	lines   *publisher.Lines
	pacer   *pacer
	tap     Tap // if set, it multicasts instead
	latency console.Latency
	spare   chan *parcel
	queue   chan *parcel
	pending atomic.Int32
	sender  sync.WaitGroup
	lag     lag
}

type parcel struct {
	multicast, notices []recovery.Run
	session            *session
	taken              console.Taken
	storing            exchange.Storing
	ahead              bool // the runs are those of storing
}

func newOutlet(lines *publisher.Lines, pacer *pacer) *outlet {
	o := &outlet{lines: lines, pacer: pacer, spare: make(chan *parcel, parcels), queue: make(chan *parcel, parcels)}
	for range parcels {
		o.spare <- &parcel{}
	}
	o.sender.Go(func() {
		for p := range o.queue {
			if !o.deliver(p) {
				p = &parcel{} // a write that hangs may still read the old one
			}
			o.pending.Add(-1)
			o.spare <- p
		}
	})
	return o
}

// deliver sends a parcel, unless it could not be stored.
func (o *outlet) deliver(p *parcel) (stored bool) {
	notices, multicast := p.notices, p.multicast
	if p.ahead {
		if !p.storing.Stored() {
			return false
		}
		notices, multicast = p.storing.Runs()
	}
	o.multicast(multicast)
	o.latency.Sent(p.taken)
	p.session.release(notices)
	return true
}

func (o *outlet) multicast(runs []recovery.Run) {
	o.lines.Send(runs)
	o.pacer.send(runs)
}

// maintain sends the groups' routing-maintenance datagrams.
func (o *outlet) maintain(groups []uint8) {
	o.finish()
	o.lines.Maintain(groups)
	o.pacer.lines.Maintain(groups)
}

func (o *outlet) send(out *exchange.Output, to *session, taken console.Taken) {
	if o.finish(); o.tap != nil {
		o.tap.Publish(out)
		o.latency.Sent(taken)
		to.release(out.Runs)
		return
	}
	if o.sendsAtOnce(out) {
		o.multicast(out.Multicast)
		o.latency.Sent(taken)
		to.release(out.Runs)
		return
	}
	p := <-o.spare
	p.fill(out)
	o.post(p, false, to, taken)
}

func (o *outlet) sendsAtOnce(out *exchange.Output) bool {
	size := 0
	for i := range out.Multicast {
		size += len(out.Multicast[i].Data)
	}
	return size < leastHandedOverBytes && o.pending.Load() == 0
}

// fill copies what a batch has for the lines and the logins.
func (p *parcel) fill(out *exchange.Output) {
	p.multicast = exchange.CopyRuns(p.multicast, out.Multicast, nil)
	p.notices = exchange.CopyRuns(p.notices, out.Runs, func(run *recovery.Run) bool { return run.Stream.Kind == recovery.Notices })
}

// post hands over a parcel that was spare.
func (o *outlet) post(p *parcel, ahead bool, to *session, taken console.Taken) {
	o.finish()
	p.ahead, p.session, p.taken = ahead, to, taken
	o.pending.Add(1)
	o.queue <- p
}

// drain returns once everything but reference data has been sent.
func (o *outlet) drain() {
	o.finish()
	var held [parcels]*parcel
	for i := range held {
		held[i] = <-o.spare
	}
	for _, p := range held {
		o.spare <- p
	}
}

func (o *outlet) close() error {
	o.finish()
	close(o.queue)
	o.sender.Wait()
	return errors.Join(o.lines.Close(), o.pacer.close())
}
