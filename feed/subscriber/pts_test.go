package subscriber_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/ouch"
)

var ptsBooks = []ouch.Book{ouch.Book([]byte("7203")), ouch.Book([]byte("130A"))}

// pts is one ITCH group of a venue, with the books that its messages make when taken in order.
type pts struct {
	group   uint8
	dice    *rand.Rand
	foreign bool // its names have no order, and it keeps only the current session
	date    spec.Date
	reboots uint8

	session  mold.Session
	sessions map[mold.Session][][]byte
	books    *rebuild.ITCH
	resting  []itch.Message
	numbers  uint64
	history  []string
	sent     int // of the session's messages
}

func newPTS(group uint8, seed uint64, foreign bool) *pts {
	p := &pts{group: group, dice: rand.New(rand.NewPCG(seed, 7)), foreign: foreign}
	p.beginDay(firstDay)
	return p
}

func (p *pts) beginDay(date spec.Date) {
	p.date, p.reboots, p.resting, p.sessions = date, 0, nil, map[mold.Session][][]byte{}
	p.openSession()
}

func (p *pts) openSession() {
	if p.session = mold.SessionOf(p.date, p.reboots); p.foreign {
		p.session = mold.Session(fmt.Appendf(nil, "16%08d", p.dice.IntN(1e8)))
		clear(p.sessions)
	}
	p.sessions[p.session], p.books, p.sent = nil, rebuild.NewITCH(p.date), 0
}

func (p *pts) messages() [][]byte { return p.sessions[p.session] }
func (p *pts) next() uint64       { return uint64(len(p.messages()) + 1) }

func (p *pts) write(m itch.Message) {
	m.Group, m.Nanos = feed.ITCHName(p.group), p.dice.Uint32N(1e9)
	data := m.Append(nil)
	p.sessions[p.session] = append(p.messages(), data)
	tx, _, err := p.books.Apply(data)
	if err != nil {
		panic(err)
	}
	for ; tx != nil; tx, _ = p.books.Next() {
		p.history = append(p.history, describe(tx))
	}
}

func (p *pts) event(state byte) { p.write(itch.Message{Type: itch.TypeSystemEvent, State: state}) }

func (p *pts) start() {
	p.write(itch.Message{Type: itch.TypeSeconds, Seconds: 30_000})
	p.event(itch.MessagesStart)
	for _, name := range ptsBooks {
		p.write(itch.Message{Type: itch.TypeDirectory, Book: name, RoundLot: 100})
		p.write(itch.Message{Type: itch.TypeTradingState, Book: name, State: itch.Trading})
	}
	p.event(itch.SessionStarts)
	for _, order := range p.resting {
		p.write(order)
	}
}

func (p *pts) reset() {
	p.reboots += 1 + uint8(p.dice.IntN(4)/3) // a count may be skipped
	p.openSession()
	p.start()
}

func (p *pts) trade(count int) {
	for range count {
		p.numbers++
		if len(p.resting) < 3 || p.dice.IntN(2) == 0 {
			p.resting = append(p.resting, itch.Message{
				Type: itch.TypeAdded, Order: p.numbers, Side: 'B', Quantity: 200, Book: ptsBooks[p.dice.IntN(2)], Price: 1000 + p.dice.Uint32N(5),
			})
			p.write(p.resting[len(p.resting)-1])
			continue
		}
		at := p.dice.IntN(len(p.resting))
		if order := &p.resting[at]; order.Quantity == 200 {
			order.Quantity = 100
			p.write(itch.Message{Type: itch.TypeExecuted, Order: order.Order, Quantity: 100, Match: p.numbers})
		} else {
			p.write(itch.Message{Type: itch.TypeDeleted, Order: order.Order})
			p.resting = slices.Delete(p.resting, at, at+1)
		}
	}
}

// pack cuts messages into packets of up to most, at random.
func (p *pts) pack(session mold.Session, first uint64, messages [][]byte, most int) (packets [][]byte) {
	for len(messages) > 0 {
		count := min(1+p.dice.IntN(most), len(messages))
		packet := mold.Header{Session: session, Sequence: first, Count: uint16(count)}.Append(nil)
		for _, message := range messages[:count] {
			packet = mold.AppendMessage(packet, message)
		}
		packets, messages, first = append(packets, packet), messages[count:], first+uint64(count)
	}
	return packets
}

// span is one packet of the messages from first to last.
func (p *pts) span(first, last int) []byte {
	packet := mold.Header{Session: p.session, Sequence: uint64(first), Count: uint16(last + 1 - first)}.Append(nil)
	for _, message := range p.messages()[first-1 : last] {
		packet = mold.AppendMessage(packet, message)
	}
	return packet
}

func (p *pts) flush() [][]byte {
	from := p.sent
	p.sent = len(p.messages())
	return p.pack(p.session, uint64(from+1), p.messages()[from:], 4)
}

func (p *pts) heartbeat(count uint16) []byte {
	return mold.Header{Session: p.session, Sequence: p.next(), Count: count}.Append(nil)
}

func (p *pts) image() (messages [][]byte) {
	for message := range p.books.Snapshot() {
		messages = append(messages, slices.Clone(message))
	}
	return messages
}

func (p *pts) answer(request subscriber.Request) answer {
	a := answer{request: request, result: subscriber.Result{Session: p.session}}
	switch messages, kept := p.sessions[request.Session]; {
	case request.Snapshot:
		a.packets, a.result.Next = p.pack(p.session, 1, p.image(), 30), p.next()
	case request.Session == mold.Session{}:
	case !kept:
		a.result.Err = subscriber.ErrNoSuchPackets
	default:
		rest := messages[min(int(request.First-1), len(messages)):]
		a.packets = p.pack(request.Session, request.First, rest[:min(int(request.Count), len(rest))], 30)
		if uint64(len(rest)) >= request.Count && p.dice.IntN(2) == 0 {
			a.result.Session = mold.Session{} // as by UDP
		}
	}
	return a
}

// ptsRig is a rig whose exchange is one or two ITCH groups.
type ptsRig struct {
	*pts
	driver
	night *pts // nil unless it is taken
	down  bool

	news, delivered []string
	days            []spec.Date
	mirror          map[spec.IssueCode]*book.Book // of the first group, kept from the callbacks alone
}

func newPTSRig(t testing.TB, limits subscriber.Limits, day, night *pts) *ptsRig {
	r := &ptsRig{pts: day, night: night, driver: driver{t: t, label: labelITCHRequest}, mirror: map[spec.IssueCode]*book.Book{}}
	groups := []uint8{day.group}
	if night != nil {
		groups = append(groups, night.group)
	}
	var err error
	r.machine, err = subscriber.NewMachine(groups, limits, subscriber.Handler{
		Transaction: func(group uint8, tx *book.Transaction, _ *book.Book) {
			if group != day.group {
				return
			}
			if r.delivered = append(r.delivered, describe(tx)); r.mirror[tx.Issue] == nil {
				r.mirror[tx.Issue] = book.New(tx.Issue)
			}
			require.NoError(t, r.mirror[tx.Issue].Apply(tx))
		},
		Replaced: func(group uint8, books []*book.Book) {
			if group == day.group {
				clear(r.mirror)
				for _, b := range books {
					r.mirror[b.Issue()] = b.Clone()
				}
			}
		},
		Trust: func(trust subscriber.Trust) { r.news = append(r.news, trust.String()[len("group "):]) },
		Day:   func(date spec.Date) { r.days = append(r.days, date-firstDay) },
	})
	require.NoError(t, err)
	return r
}

// openPTSRig has heard the start of the day and three orders, which end at message 10.
func openPTSRig(t testing.TB, day, night *pts) *ptsRig {
	r := newPTSRig(t, defaults, day, night)
	r.run(time.Second)
	r.start()
	r.trade(3)
	r.both(r.group, r.flush()...)
	r.run(gapWait)
	r.asked, r.news = nil, nil
	return r
}

func labelITCHRequest(request subscriber.Request) string {
	if !request.Snapshot && request.Session == (mold.Session{}) {
		return "name"
	}
	return labelRequest(request)
}

func (r *ptsRig) hear(group uint8, line feed.Line, packet []byte) {
	r.machine.Datagram(r.now, group, line, packet)
	r.tick()
}

func (r *ptsRig) both(group uint8, packets ...[]byte) {
	for _, packet := range packets {
		r.hear(group, lineA, packet)
		r.hear(group, lineB, packet)
	}
}

func (r *ptsRig) take() answer {
	request := r.pending[0]
	switch r.pending = r.pending[1:]; {
	case r.down:
		return answer{request: request, result: subscriber.Result{Err: errOutage}}
	case request.Group == r.group:
		return r.answer(request)
	default:
		return r.night.answer(request)
	}
}

// run lets time pass, ticks only when the Machine asked for it, and answers at once.
func (r *ptsRig) run(d time.Duration) {
	until := r.now + d
	for r.tick(); len(r.pending) > 0 || r.again <= until; r.tick() {
		require.Less(r.t, len(r.asked), 10_000, "requests do not stop")
		if len(r.pending) == 0 {
			r.now = r.again
		} else {
			r.give(r.take())
		}
	}
	r.now = until
}

func (r *ptsRig) stats() subscriber.GroupStats { return r.machine.AppendStats(nil, r.now)[0] }

func (r *ptsRig) requireSameBooks() {
	r.t.Helper()
	require.Equal(r.t, subscriber.Trust{Group: r.group, State: subscriber.InSync}, r.stats().Trust)
	require.Equal(r.t, images(r.books.Books()), images(r.machine.Books()))
	for _, b := range r.books.Books() {
		require.Equal(r.t, images([]*book.Book{b}), images([]*book.Book{r.mirror[b.Issue()]}), "the books that the callbacks give")
	}
}

func (r *ptsRig) requireEverything() {
	r.t.Helper()
	r.requireSameBooks()
	require.Equal(r.t, r.history, r.delivered)
}

func (r *ptsRig) catchUp() {
	r.t.Helper()
	r.machine.CatchUp()
	r.run(3 * time.Second)
	over, err := r.machine.CaughtUp()
	require.NoError(r.t, err)
	require.True(r.t, over)
}
