package subscriber_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/resend"
)

const group = 51

// exchange makes one group's packets, and answers for them as a resend.Source.
type exchange struct {
	mu      sync.Mutex
	dice    *rand.Rand
	epochs  [][][]byte
	books   []*book.Book
	lastID  uint32
	seconds mbo.Seconds
	codes   []string
	shares  int64
	history []string // a line for each transaction
}

func newExchange(seed uint64) *exchange {
	x := &exchange{dice: rand.New(rand.NewPCG(seed, 0)), epochs: make([][][]byte, 1), seconds: 1, codes: []string{"130A", "2593", "25935"}, shares: 100}
	x.emptyBooks()
	return x
}

func (x *exchange) emptyBooks() {
	x.books = nil
	for _, code := range x.codes {
		x.books = append(x.books, book.New(spec.MustIssueCode(code)))
	}
}

func describe(tx *book.Transaction) string { return fmt.Sprint(tx.Issue, tx.Update, tx.Events) }

func (x *exchange) packets() [][]byte        { return x.epochs[len(x.epochs)-1] }
func (x *exchange) packet(number int) []byte { return x.packets()[number-1] }

func (x *exchange) number(packets ...[]byte) {
	for _, packet := range packets {
		packet[1] = byte(len(x.epochs) - 1)
		mbo.Packet(packet).SetSequence(uint32(len(x.packets()) + 1))
		x.epochs[len(x.epochs)-1] = append(x.packets(), packet)
	}
}

func (x *exchange) signal(signal mbo.Signal) {
	x.number(mbo.Control{Signal: signal}.Append((&mbo.Header{Group: group}).Append(nil, 1)))
}

// encode splits a transaction after every few events.
func (x *exchange) encode(tx *book.Transaction, flagParts bool) (packets [][]byte) {
	const eventsPerPacket = 4
	for start := 0; start == 0 || start < len(tx.Events); start += eventsPerPacket {
		packet, tags := (&mbo.Header{Group: group, Issue: tx.Issue, Update: tx.Update}).Append(nil, 0), uint8(0)
		if start == 0 {
			packet, tags = x.seconds.Append(packet), 1
		}
		if start == 0 && tx.HasStatus {
			packet, tags = mbo.Status{Status: tx.Status}.Append(packet), 2
		}
		for _, e := range tx.Events[start:min(start+eventsPerPacket, len(tx.Events))] {
			if tags++; e.Kind == book.Added {
				packet = mbo.Add{OrderID: e.OrderID, Side: e.Side, Quantity: e.Quantity, Price: e.Price}.Append(packet)
			} else {
				packet = mbo.Delete{OrderID: e.OrderID, Side: e.Side}.Append(packet)
			}
		}
		mbo.Packet(packet).Seal(tags, flagParts && start+eventsPerPacket < len(tx.Events))
		packets = append(packets, packet)
	}
	return packets
}

// transact publishes a transaction of so many events: up to four fit one packet.
func (x *exchange) transact(events int) {
	b := x.books[x.dice.IntN(len(x.books))]
	tx := book.Transaction{Issue: b.Issue(), Update: b.Update() + 1, HasStatus: b.Update() == 0}
	tx.Status.Phase = spec.MorningTrading
	if resting := slices.Collect(b.Orders(spec.Buy)); len(resting) > x.dice.IntN(20) {
		tx.Events = append(tx.Events, book.Event{Kind: book.Deleted, OrderID: resting[x.dice.IntN(len(resting))].ID})
	}
	for len(tx.Events) < events {
		x.lastID++
		price := spec.Price(1+x.dice.IntN(5)) * spec.Yen
		tx.Events = append(tx.Events, book.Event{Kind: book.Added, OrderID: x.lastID, Side: spec.Buy, Price: price, Quantity: x.shares})
	}
	if err := b.Apply(&tx); err != nil {
		panic(err)
	}
	x.history = append(x.history, describe(&tx))
	x.number(x.encode(&tx, true)...)
}

// trade publishes so many transactions of one packet, and returns the packets.
func (x *exchange) trade(count int) [][]byte {
	x.mu.Lock()
	defer x.mu.Unlock()
	for range count {
		x.transact(1)
	}
	return x.packets()[len(x.packets())-count:]
}

func (x *exchange) liveBooks() []*book.Book {
	return slices.DeleteFunc(slices.Clone(x.books), func(b *book.Book) bool { return b.Update() == 0 })
}

func (x *exchange) image(flagParts bool) (packets [][]byte) {
	for _, b := range x.liveBooks() {
		var tx book.Transaction
		b.Snapshot(&tx)
		packets = append(packets, x.encode(&tx, flagParts)...)
	}
	return packets
}

// reset raises the reboot count and resends the books.
func (x *exchange) reset() {
	x.epochs = append(x.epochs, nil)
	x.number(mbo.ResetStart.Append((&mbo.Header{Group: group}).Append(nil, 1)))
	x.number(x.image(true)...)
	x.number(mbo.ResetEnd.Append((&mbo.Header{Group: group}).Append(nil, 1)))
}

// reboot raises the reboot count and empties the books without a word.
func (x *exchange) reboot() {
	x.epochs = append(x.epochs, nil)
	x.emptyBooks()
}

func (x *exchange) Packets(_, reboots uint8, first uint32, count int, emit func([]byte) error) error {
	x.mu.Lock()
	epochs := slices.Clone(x.epochs)
	x.mu.Unlock()
	if int(reboots) >= len(epochs) {
		return resend.ErrBadSequence
	}
	all := epochs[reboots]
	for _, packet := range all[min(int(first)-1, len(all)):min(int(first)-1+count, len(all))] {
		if err := emit(packet); err != nil {
			return err
		}
	}
	return nil
}

func (x *exchange) Snapshot(uint8) (*resend.Snapshot, error) {
	x.mu.Lock()
	defer x.mu.Unlock()
	snapshot := &resend.Snapshot{Reboots: uint8(len(x.epochs) - 1), Next: uint32(len(x.packets()) + 1)}
	for _, packet := range x.image(false) {
		snapshot.Data, snapshot.Sizes = append(snapshot.Data, packet...), append(snapshot.Sizes, uint16(len(packet)))
	}
	return snapshot, nil
}

func images(books []*book.Book) []string {
	var lines []string
	for _, b := range books {
		var tx book.Transaction
		b.Snapshot(&tx)
		lines = append(lines, fmt.Sprint(tx.Status, describe(&tx)))
	}
	return lines
}
