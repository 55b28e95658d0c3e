package subscriber_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
	"github.com/kehai/kehai/tcp/resend"
)

const (
	boardGroup = 1
	firstDay   = spec.Date(20_000)
)

type datagram struct {
	group uint8
	bytes []byte
}

// venue makes a group of each feed and the reference data, day after day, and is
// a resend.StandardSource. Every day has the same events with other quantities,
// so that nothing but the day tells its packets from another's.
type venue struct {
	mu     sync.Mutex
	date   spec.Date
	runs   int
	orders *exchange

	dice     *rand.Rand
	messages map[uint32][]byte
	next     uint32
	boards   []standard.Board

	today, tomorrow *spec.Reference
	edition         uint32

	unsent   []datagram
	everHeld map[string]bool // every book and board that there has been
	history  []string        // a line for each numbered board
}

func newVenue() *venue {
	v := &venue{everHeld: map[string]bool{}}
	v.begin(firstDay, "130A", "2593", "25935")
	return v
}

func referenceOf(date spec.Date, codes ...string) *spec.Reference {
	reference := &spec.Reference{Date: date}
	for _, code := range codes {
		reference.Listings = append(reference.Listings, standard.AsSent(spec.Listing{
			Code: spec.MustIssueCode(code), Name: "銘柄" + code, Unit: 100, BasePrice: 500 * spec.Yen, MBOGroup: group, StandardGroup: boardGroup,
		}))
	}
	return reference
}

// begin starts a day, or the same one on a fresh data folder.
func (v *venue) begin(date spec.Date, codes ...string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.runs++
	v.date, v.dice, v.messages, v.next = date, rand.New(rand.NewPCG(1, 0)), map[uint32][]byte{}, 1
	v.today, v.tomorrow, v.edition = referenceOf(date, codes...), nil, 1
	v.orders = newExchange(1)
	v.orders.seconds, _ = mbo.SplitTime(date.At(9 * time.Hour))
	v.orders.codes, v.orders.shares = codes, int64(100*v.runs)
	v.orders.emptyBooks()
	v.emptyBoards()
}

func (v *venue) emptyBoards() {
	v.boards = nil
	for _, listing := range v.today.Listings {
		v.boards = append(v.boards, standard.NewBoard(&listing))
	}
}

func (v *venue) number(message []byte) {
	standard.Message(message).SetSequence(v.next)
	v.messages[v.next] = message
	v.next++
	v.unsent = append(v.unsent, datagram{boardGroup, message})
}

func (v *venue) sendOrders(since int) {
	for _, packet := range v.orders.packets()[since:] {
		v.unsent = append(v.unsent, datagram{group, packet})
	}
}

func (v *venue) signal(onBoards standard.Signal, onOrders mbo.Signal) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.number(standard.Control{Signal: onBoards}.Append(nil, boardGroup, 0))
	v.orders.signal(onOrders)
	v.sendOrders(len(v.orders.packets()) - 1)
}

func (v *venue) open()   { v.signal(standard.CommunicationStart, mbo.CommunicationStart) }
func (v *venue) close()  { v.signal(standard.CommunicationEnd, mbo.CommunicationEnd) }
func (v *venue) health() { v.signal(standard.HealthCheck, mbo.HealthCheck) }

func describeBoard(b *standard.Board) string { return fmt.Sprint(b.Issue, b.Update, quantities(b)) }

func quantities(b *standard.Board) (shares []int64) {
	for _, level := range b.Bids.Levels {
		shares = append(shares, level.Quantity)
	}
	return shares
}

// trade publishes so many packets on each feed.
func (v *venue) trade(count int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for range count {
		b, level := &v.boards[v.dice.IntN(len(v.boards))], v.dice.IntN(standard.Depth)
		b.Update++
		b.Bids.Levels[level] = standard.Level{Price: spec.Yen, Quantity: int64(v.runs)*1_000_000 + int64(v.next), Flag: standard.Ordinary}
		v.number(b.Append(nil, standard.Realtime, 0, standard.Changes{Sent: standard.BidLevel << level}))
		v.everHeld[describeBoard(b)], v.history = true, append(v.history, describeBoard(b))

		v.orders.seconds++
		v.orders.trade(1)
		v.sendOrders(len(v.orders.packets()) - 1)
		for _, image := range images(v.orders.liveBooks()) {
			v.everHeld[image] = true
		}
	}
}

// reboot empties the books and boards without a word, and goes on under other numbers.
func (v *venue) reboot() {
	v.mu.Lock()
	v.next = (v.next/100_000+3)*100_000 + 1
	v.emptyBoards()
	v.orders.reboot()
	v.mu.Unlock()
	v.health()
}

func (v *venue) liveBoards() []standard.Board {
	return slices.DeleteFunc(slices.Clone(v.boards), func(b standard.Board) bool { return b.Update == 0 })
}

func (v *venue) announce(message []byte) {
	v.unsent = append(v.unsent, datagram{feed.ReferenceGroup, message})
}

func (v *venue) describe(entry standard.Entry, listing *spec.Listing) {
	for rest := entry.Append(nil, feed.ReferenceGroup, listing); len(rest) > 0; {
		length, _ := standard.Length(rest)
		v.announce(rest[:length])
		rest = rest[length:]
	}
}

func (v *venue) sendReference(reference *spec.Reference, subjects standard.Subject, at time.Duration) {
	for i, start := range []standard.Signal{standard.IssuesStart, standard.BasePricesStart, standard.GroupsStart} {
		if subject := standard.Issues << i; subjects&subject != 0 {
			control := standard.Control{Signal: start, Time: standard.ClockOf(v.date.At(at))}
			v.announce(control.Append(nil, feed.ReferenceGroup, 0))
			for i, listing := range reference.Listings {
				v.describe(standard.Entry{Subject: subject, Date: reference.Date, Serial: i + 1}, &listing)
			}
			control.Signal++
			v.announce(control.Append(nil, feed.ReferenceGroup, 0))
		}
	}
}

func (v *venue) morning() { v.sendReference(v.today, standard.AllSubjects, 7*time.Hour) }

func (v *venue) evening(codes ...string) {
	v.tomorrow = referenceOf(v.date+1, codes...)
	v.sendReference(v.tomorrow, standard.Issues|standard.BasePrices, 17*time.Hour)
}

func (v *venue) changeBasePrice() {
	v.today = &spec.Reference{Date: v.date, Listings: slices.Clone(v.today.Listings)}
	v.today.Listings[0].BasePrice += spec.Yen
	v.edition++
	v.describe(standard.Entry{Subject: standard.Issues | standard.BasePrices, Date: v.date, Serial: 1, Special: true}, &v.today.Listings[0])
}

// flush returns what has been published since the last call.
func (v *venue) flush() (sent []datagram) {
	sent, v.unsent = v.unsent, nil
	return sent
}

func (v *venue) Status() (resend.Status, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	status := resend.Status{Day: v.date, Edition: v.edition}
	if v.tomorrow != nil {
		status.NextDay = v.tomorrow.Date
	}
	return status, nil
}

func (v *venue) Messages(day spec.Date, _ uint8, first uint32, count int, emit func([]byte) error, rolled func(uint32) error) (err error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if day != v.date {
		return resend.ErrWrongDay
	}
	for number := first; number < min(first+uint32(count), v.next) && err == nil; {
		if message := v.messages[number]; message != nil {
			err = emit(message)
			number++
			continue
		}
		for v.messages[number] == nil {
			number = (number-1)/100_000*100_000 + 100_001
		}
		err = rolled(number)
	}
	return err
}

func (v *venue) Refresh(day spec.Date, _ uint8) (*resend.Refresh, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if day != v.date {
		return nil, resend.ErrWrongDay
	}
	return &resend.Refresh{Next: v.next, Boards: v.liveBoards()}, nil
}

func (v *venue) Reference(day spec.Date) (*spec.Reference, uint32, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, reference := range []*spec.Reference{v.today, v.tomorrow} {
		if reference != nil && reference.Date == day {
			return reference, v.edition, nil
		}
	}
	return nil, 0, resend.ErrWrongDay
}

// ordersOf is the venue's MBO feed as a resend.Source, whatever the day.
type ordersOf struct{ *venue }

func (o ordersOf) current() *exchange {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.orders
}

func (o ordersOf) Snapshot(group uint8) (*resend.Snapshot, error) { return o.current().Snapshot(group) }

func (o ordersOf) Packets(group, reboots uint8, first uint32, count int, emit func([]byte) error) error {
	return o.current().Packets(group, reboots, first, count, emit)
}
