package subscriber

import (
	"bytes"
	"context"
	"net"
	"sync"
	"time"

	"github.com/kehai/kehai/internal/multicast"
	"github.com/kehai/kehai/internal/route"
	"github.com/kehai/kehai/spec/mold"
)

const (
	queuedSoupPackets = 1024 // beyond these, TCP's flow control holds the server back
	soupPulse         = time.Second
)

// soupLine stands in for the multicast sockets. It follows each group over SoupBinTCP, and hands on
// what comes as MoldUDP64 on line A. What a broken connection missed is a gap like any other.
type soupLine struct {
	market  *route.Market
	packets chan soupPacket
	woken   chan struct{}
	closed  <-chan struct{}
	stop    context.CancelFunc
	running sync.WaitGroup
}

type soupPacket struct {
	member int
	bytes  []byte
}

func newSoupLine(market *route.Market, members []member) *soupLine {
	ctx, stop := context.WithCancel(context.Background())
	l := &soupLine{market: market, packets: make(chan soupPacket, queuedSoupPackets), woken: make(chan struct{}, 1), closed: ctx.Done(), stop: stop}
	for index, m := range members {
		f := &soupFollower{line: l, member: index, group: m.group}
		l.running.Go(func() { f.run(ctx) })
	}
	return l
}

func (l *soupLine) ReceiveBatches(timeout time.Duration, each func(member int, payloads [][]byte)) (n int, err error) {
	take := func(p soupPacket) { n++; each(p.member, [][]byte{p.bytes}) }
	if len(l.packets) == 0 && timeout > 0 {
		timer := time.NewTimer(timeout)
		defer timer.Stop()
		select {
		case p := <-l.packets:
			take(p)
		case <-l.woken:
		case <-timer.C:
		case <-l.closed:
		}
	}
	select {
	case <-l.closed:
		return n, net.ErrClosed
	default:
	}
	for range len(l.packets) {
		take(<-l.packets)
	}
	return n, nil
}

func (l *soupLine) Wake() {
	select {
	case l.woken <- struct{}{}:
	default:
	}
}

func (l *soupLine) Close() error {
	l.stop()
	l.running.Wait()
	return nil
}

func (*soupLine) Drops(int) uint64         { return 0 }
func (*soupLine) Buffer() multicast.Buffer { return multicast.Buffer{} }

// soupFollower keeps one group's connection.
type soupFollower struct {
	line   *soupLine
	member int
	group  uint8

	mu   sync.Mutex // between the connection and its pulse
	head route.Head
	live bool // it has logged in
}

func (f *soupFollower) run(ctx context.Context) {
	for failures, first := 0, true; ; first = false {
		before := f.head
		if f.follow(ctx, first); f.head != before {
			failures = 0
		}
		failures++
		select {
		case <-time.After(backoff(failures)):
		case <-ctx.Done():
			return
		}
	}
}

// follow reads one connection to its end. Why that came does not matter: the Machine's own requests tell of an outage.
func (f *soupFollower) follow(ctx context.Context, first bool) {
	var pulsing sync.WaitGroup
	defer pulsing.Wait()
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	f.live = false
	pulsing.Go(func() { f.pulse(ctx); hangUp() })
	_ = f.line.market.FollowITCH(ctx, f.group, func(head route.Head) {
		f.mu.Lock()
		defer f.mu.Unlock()
		if !first && head.Session != f.head.Session { // it began while we waited, so all of it is wanted
			f.mark(ctx, route.Head{Session: head.Session, Next: 1})
		}
		f.head, f.live = head, true
		f.mark(ctx, head)
	}, func(packet mold.Packet) error {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.head.Next++
		f.pass(ctx, bytes.Clone(packet))
		return ctx.Err()
	})
}

// pulse makes the heartbeats of a connection that is idle. It returns if the replica has been left behind by another.
func (f *soupFollower) pulse(ctx context.Context) {
	ticker := time.NewTicker(soupPulse)
	defer ticker.Stop()
	var last, newest route.Head
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		f.mu.Lock()
		idle := f.live && f.head == last
		if last = f.head; idle {
			f.mark(ctx, last)
		}
		f.mu.Unlock()
		if idle && newest.Next != 0 && newest != last {
			return
		}
		if newest = (route.Head{}); idle && f.line.market.Of(f.group).Several() {
			newest, _ = f.line.market.ITCHHead(ctx, 0, f.group) // with no answer there is no better replica
		}
	}
}

func (f *soupFollower) mark(ctx context.Context, head route.Head) {
	f.pass(ctx, mold.Header{Session: head.Session, Sequence: head.Next}.Append(nil))
}

func (f *soupFollower) pass(ctx context.Context, packet []byte) {
	select {
	case f.line.packets <- soupPacket{f.member, packet}:
	case <-ctx.Done():
	}
}
