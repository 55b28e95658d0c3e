package drill

import (
	"encoding/binary"
	"errors"
	"hash/fnv"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/multicast"
	"github.com/kehai/kehai/recovery"
)

type faultKind uint8

// The kinds of fault. Of several that would befall a packet, the first counts.
const (
	lose faultKind = iota + 1
	loseData
	hold
	reorder
	duplicate
	faultKinds
)

// reorderDepth is the most packets of its group that overtake one that is reordered.
const reorderDepth = 4

var bothLines = [2]feed.Line{feed.LineA, feed.LineB}

// fault is what a step does to the lines.
type fault struct {
	kind  faultKind
	lines [2]bool
	share float64
	cause *step
}

// wire is the network between the exchange and the handler. It notes all that
// passes, and injects the faults. It implements server.Tap.
type wire struct {
	seed uint64

	mu sync.Mutex
	history
	senders  [256][2]*multicast.Sender
	faults   [2][faultKinds]fault
	waiting  [256][2][]delayed
	outage   bool
	requests []*request
}

// delayed is a packet that a line has yet to deliver.
type delayed struct {
	*packet
	behind int // packets that are still to overtake it
}

func (w *wire) dial(network *config.Network, plan feed.Plan, groups []uint8) (err error) {
	for _, group := range groups {
		for _, line := range bothLines {
			if w.senders[group][line], err = multicast.Dial(multicast.SenderConfig{
				Address: plan.Address(group, line), Interface: network.Interfaces()[line], TTL: network.MulticastTTL(),
			}); err != nil {
				return err
			}
		}
	}
	return nil
}

func (w *wire) close() (err error) {
	for _, senders := range w.senders {
		for _, sender := range senders {
			if sender != nil {
				err = errors.Join(err, sender.Close())
			}
		}
	}
	return err
}

// Publish implements server.Tap.
func (w *wire) Publish(out *exchange.Output) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for i := range out.Runs {
		run := &out.Runs[i]
		if _, isMulticast := run.Stream.Group(); !isMulticast {
			continue
		}
		sent := slices.ContainsFunc(out.Multicast, func(m recovery.Run) bool { return m.Stream == run.Stream && m.First == run.First })
		for message := range run.Messages() {
			if p := w.add(run.Stream, message); sent {
				p.muted = false
				w.carry(p, feed.LineA)
				w.carry(p, feed.LineB)
			}
		}
	}
}

func (w *wire) carry(p *packet, line feed.Line) {
	dice, fate := w.dice(p, line), &p.lines[line]
	for _, f := range w.faults[line] {
		if struck := dice.Float64() < f.share; struck && fate.kind == 0 && (f.kind != loseData || !p.isHealth) {
			fate.kind, fate.cause = f.kind, f.cause
		}
	}
	waiting := &w.waiting[p.Group][line]
	switch fate.kind {
	case lose, loseData:
		return
	case hold, reorder:
		*waiting = append(*waiting, delayed{p, 1 + dice.IntN(reorderDepth)})
		return
	case duplicate:
		w.deliver(p, line)
	}
	w.deliver(p, line)
	for i := range *waiting {
		(*waiting)[i].behind--
	}
	w.release(p.Group, line, func(d delayed) bool { return d.lines[line].kind == reorder && d.behind <= 0 })
}

// dice go by a packet's issue and update number. Its sequence number depends on
// how many health checks fell before it, and so differs from run to run. ITCH's does not.
func (w *wire) dice(p *packet, line feed.Line) *rand.Rand {
	number := p.update
	hash := fnv.New64a()
	if p.Sequence == 0 {
		hash.Write(p.data)
	} else if p.issue.IsZero() {
		number = p.Sequence
	}
	hash.Write(binary.BigEndian.AppendUint32(append([]byte(p.issue.String()), p.Group, p.Reboots, byte(line)), number))
	return rand.New(rand.NewPCG(w.seed, hash.Sum64()))
}

func (w *wire) deliver(p *packet, line feed.Line) {
	if err := w.senders[p.Group][line].Send(p.data, []uint16{uint16(len(p.data))}); err != nil {
		if w.err == nil {
			w.err = err
		}
		return
	}
	p.lines[line].copies++
	p.overtaken = p.overtaken || p.covered
}

func (w *wire) release(group uint8, line feed.Line, due func(delayed) bool) {
	w.waiting[group][line] = slices.DeleteFunc(w.waiting[group][line], func(d delayed) bool {
		if !due(d) {
			return false
		}
		w.deliver(d.packet, line)
		return true
	})
}

// flush delivers the packets that faults of those kinds keep back.
func (w *wire) flush(kinds ...faultKind) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for group := range w.waiting {
		for _, line := range bothLines {
			w.release(uint8(group), line, func(d delayed) bool { return slices.Contains(kinds, d.lines[line].kind) })
		}
	}
}

func (w *wire) inject(f fault, cause *step) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f.cause = cause
	for line, struck := range f.lines {
		if struck {
			w.faults[line][f.kind] = f
		}
	}
}

// mend ends every fault of the lines, and delivers what they have kept back.
func (w *wire) mend() {
	w.mu.Lock()
	w.faults = [2][faultKinds]fault{}
	w.mu.Unlock()
	w.flush(hold, reorder)
}
