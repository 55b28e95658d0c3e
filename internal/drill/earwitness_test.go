package drill

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/multicast"
	"github.com/kehai/kehai/internal/packettext"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/standard"
)

// earwitness notes what really comes on the lines from the join on, whatever the wire says that it did.
type earwitness struct {
	copies    map[Position][2]int // of MBO's packets, or ITCH's
	backwards [2]int              // packets that came after a later one
	types     map[standard.Type]int
	phase     spec.Phase
	ends      []Position // of ITCH's sessions

	from    int // the wire's first packet after the join
	packets []*packet
	stop    func()
}

func (r *run) insertStep(at int, do func(context.Context) error) {
	r.drill.steps = slices.Insert(r.drill.steps, at, step{text: "a test's", do: func(_ *run, ctx context.Context) error { return do(ctx) }})
}

func (r *run) afterJoin(do func()) {
	r.insertStep(1+slices.IndexFunc(r.drill.steps, func(s step) bool { return s.text == "join" }), func(context.Context) error { do(); return nil })
}

func (e *earwitness) attach(t *testing.T, r *run) {
	e.copies, e.types = map[Position][2]int{}, map[standard.Type]int{}
	r.afterJoin(func() { e.listen(t, r) })
	r.awaitRefusal(t)
	r.insertStep(len(r.drill.steps), func(ctx context.Context) error {
		return r.market.Do(ctx, func(engine *exchange.Engine) { e.phase = engine.Phase() })
	})
}

// awaitRefusal has an outage last until the handler has met it, however fast the clock.
func (r *run) awaitRefusal(t *testing.T) {
	if at := slices.IndexFunc(r.drill.steps, func(s step) bool { return s.text == "tcp on" }); at >= 0 {
		r.insertStep(at, func(context.Context) error {
			require.Eventually(t, func() bool {
				r.wire.mu.Lock()
				defer r.wire.mu.Unlock()
				return trafficOf(r.wire.requests).Refused > 0
			}, time.Minute, time.Millisecond)
			return nil
		})
	}
}

func (e *earwitness) listen(t *testing.T, r *run) {
	var sockets multicast.ReceiverConfig
	groups := exchange.Feeds{MBO: true, Standard: true}.Groups()
	if r.drill.onPTS {
		groups = ITCH.groups()
	}
	for _, group := range groups {
		for _, line := range bothLines {
			sockets.Members = append(sockets.Members, multicast.Member{Address: r.market.Plan.Address(group, line)})
		}
	}
	lines, err := multicast.Listen(sockets)
	require.NoError(t, err)
	r.wire.mu.Lock()
	e.from = len(r.wire.packets)
	r.wire.mu.Unlock()

	latest := make([]Position, len(sockets.Members))
	hear := func(member int, datagram []byte) {
		var position Position
		group, line := groups[member/2], member%2
		switch {
		case feed.IsITCHGroup(group):
			header := mold.Packet(datagram).Header()
			if position = itchPosition(group, header.Session, header.Sequence); header.Count == mold.EndOfSession {
				e.ends = append(e.ends, position)
			}
			if header.Count != 1 {
				return
			}
		case feed.IsMBOGroup(group):
			packet := mbo.Packet(datagram)
			position = Position{packet.Group(), packet.Reboots(), packet.Sequence()}
		default:
			e.types[standard.Message(datagram).Type()]++
			return
		}
		copies := e.copies[position]
		copies[line]++
		if e.copies[position] = copies; position.Compare(latest[member]) < 0 {
			e.backwards[line]++
		}
		latest[member] = position
	}
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		for heard, isLast := 1, false; heard > 0 || !isLast; {
			isLast = ctx.Err() != nil
			heard, _ = lines.Receive(10*time.Millisecond, hear)
		}
		_ = lines.Close()
	}()
	e.stop = func() { cancel(); <-done }
}

func (e *earwitness) finish(r *run) {
	e.stop()
	e.packets = r.wire.packets[e.from:]
}

// count returns how many packets of MBO or ITCH about an issue came so many times on each line.
func (e *earwitness) count(onA, onB int) (n int) {
	for _, p := range e.packets {
		if (MBO.has(p.Group) || ITCH.has(p.Group)) && !p.issue.IsZero() && e.copies[p.Position] == [2]int{onA, onB} {
			n++
		}
	}
	return n
}

func packetClock(p *packet) string { return packettext.TimeOf(p.data).String()[:len("09:00")] }
