package server

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/recovery"
)

// A day's reference data is tens of thousands of messages in one group, and a
// receiver's default buffer holds a few hundred. At this pace it takes about a second.
const (
	pacedMessages = 20
	pacedEvery    = time.Millisecond
	maxPacedRuns  = 64
)

// pacer multicasts reference data slowly, on lines of its own, so that it never holds up quotes.
type pacer struct {
	lines   *publisher.Lines
	queue   chan recovery.Run
	dropped atomic.Uint64 // messages for which the queue had no room; TCP and the files have them
	closing atomic.Bool
	sender  sync.WaitGroup
}

func newPacer(lines *publisher.Lines) *pacer {
	p := &pacer{lines: lines, queue: make(chan recovery.Run, maxPacedRuns)}
	p.sender.Go(func() {
		for run := range p.queue {
			p.deliver(run)
		}
	})
	return p
}

func (p *pacer) deliver(rest recovery.Run) {
	for len(rest.Sizes) > 0 {
		part, size := rest, 0
		part.Sizes = rest.Sizes[:min(pacedMessages, len(rest.Sizes))]
		for _, messageBytes := range part.Sizes {
			size += int(messageBytes)
		}
		part.Data = rest.Data[:size]
		p.lines.Send([]recovery.Run{part})
		rest.First, rest.Sizes, rest.Data = part.Next(), rest.Sizes[len(part.Sizes):], rest.Data[size:]
		if len(part.Sizes) == pacedMessages && !p.closing.Load() {
			time.Sleep(pacedEvery)
		}
	}
}

// send queues those of the runs that are reference data.
func (p *pacer) send(runs []recovery.Run) {
	for _, run := range runs {
		if group, _ := run.Stream.Group(); group != feed.ReferenceGroup {
			continue
		}
		select {
		case p.queue <- exchange.CloneRun(run):
		default:
			p.dropped.Add(uint64(len(run.Sizes)))
		}
	}
}

// close sends what is left at once.
func (p *pacer) close() error {
	p.closing.Store(true)
	close(p.queue)
	p.sender.Wait()
	return p.lines.Close()
}
