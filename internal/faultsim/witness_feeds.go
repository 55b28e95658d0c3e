package faultsim

import (
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

// number is what a message is known by outside the exchange.
type number struct {
	recovery.Stream // with no epoch in Standard, which does not send it
	sequence        uint64
}

func numberIn(stream recovery.Stream, sequence uint64) number {
	if stream.Kind == recovery.Standard {
		stream.Epoch = 0
	}
	return number{stream, sequence}
}

func feedNumber(group uint8, reboots uint32, sequence uint64) number {
	return numberIn(recovery.Stream{Kind: exchange.KindOf(group), Index: uint16(group), Epoch: reboots}, sequence)
}

func (n number) String() string {
	switch n.Kind {
	case recovery.MBO, recovery.ITCH:
		return fmt.Sprintf("packet %d of group %d under reboot count %d", n.sequence, n.Index, n.Epoch)
	case recovery.Standard:
		return fmt.Sprintf("message %d of group %d", n.sequence, n.Index)
	default:
		return fmt.Sprintf("notice %d of account %d in session %d", n.sequence, n.Index, n.Epoch)
	}
}

// image is a digest of one group's books or boards. It is zero if there are none.
type image struct {
	orders  uint64
	trading uint64 // what ITCH tells of a status while a session is open
	rest    uint64
}

// feedWitness remembers every numbered message that could have left the exchange, and the books after it.
type feedWitness struct {
	*world
	hashSeed maphash.Seed
	messages map[number]message
	streams  map[recovery.Stream]*follower
	ordered  []*follower
	orderIDs map[feedOrder]bool
	itchWitness
}

type message struct {
	content string
	after   image
}

type feedOrder struct {
	issue spec.IssueCode
	id    uint32
}

// follower hears one stream without loss.
type follower struct {
	stream recovery.Stream
	next   uint64
	stored uint64 // the archive must reach this far
	books  *rebuild.MBO
	boards *rebuild.Standard
	itch   *rebuild.ITCH
}

func newFeedWitness(w *world) *feedWitness {
	return &feedWitness{
		world: w, hashSeed: maphash.MakeSeed(), messages: map[number]message{},
		streams: map[recovery.Stream]*follower{}, orderIDs: map[feedOrder]bool{},
		itchWitness: itchWitness{ends: map[recovery.Stream]uint64{}, executions: map[number]execution{}},
	}
}

// take is given a batch's output, which is stored unless the exchange has stopped.
func (f *feedWitness) take(runs []recovery.Run, stored bool) {
	for i := range runs {
		run := &runs[i]
		if run.Stream.Kind == recovery.Unnumbered || run.Stream.Kind == recovery.Trades {
			continue
		}
		if run.Stream.Kind == recovery.Heartbeats {
			f.seeHeartbeats(run)
			continue
		}
		sequence := run.First
		for content := range run.Messages() {
			f.see(run.Stream, sequence, content)
			sequence++
		}
		if s := f.streams[run.Stream]; stored && s != nil {
			s.stored = max(s.stored, sequence)
		}
	}
}

func (f *feedWitness) see(stream recovery.Stream, sequence uint64, content []byte) {
	at := numberIn(stream, sequence)
	if _, known := f.messages[at]; known {
		f.repeated(at, content)
		return
	}
	s := f.streams[stream]
	if s == nil {
		s = &follower{stream: stream, next: sequence, books: rebuild.NewMBO(), boards: rebuild.NewStandard(), itch: rebuild.NewITCH(date)}
		f.streams[stream], f.ordered = s, append(f.ordered, s)
	}
	if sequence != s.next {
		f.fail(Numbers, "%v comes where number %d is next", at, s.next)
	}
	s.next++
	m := message{content: string(content)}
	if group, isFeed := stream.Group(); isFeed {
		if onWire := f.numberOf(group, content); onWire != at {
			f.fail(Numbers, "%v calls itself %v", at, onWire)
		}
		if feed.IsITCHGroup(group) {
			f.applyITCH(s, at, content)
			m.after = f.imageOf(group, s.itch.Book, nil)
		} else if !feed.IsBoardlessGroup(group) {
			f.apply(s, at, content)
			m.after = f.imageOf(group, s.books.Book, s.boards.Board)
		}
	}
	f.messages[at] = m
}

func (f *feedWitness) apply(s *follower, at number, content []byte) {
	var tx *book.Transaction
	var err error
	if at.Kind == recovery.MBO {
		tx, _, err = s.books.Apply(content)
	} else {
		_, _, err = s.boards.Apply(content)
	}
	if err != nil {
		f.fail(Books, "%v does not follow from those before it: %v", at, err)
	}
	if tx == nil || s.books.Resetting() {
		return
	}
	for _, event := range tx.Events {
		if id := (feedOrder{tx.Issue, event.OrderID}); event.Kind == book.Added {
			if f.orderIDs[id] {
				f.fail(Numbers, "%v adds a second order %d to issue %v", at, id.id, id.issue)
			}
			f.orderIDs[id] = true
		}
	}
}

// numberOf reads the number that a packet bears.
func (f *feedWitness) numberOf(group uint8, content []byte) number {
	if feed.IsITCHGroup(group) {
		return f.moldNumber(group, content)
	}
	if feed.IsMBOGroup(group) {
		packet, err := mbo.Parse(content)
		f.must(Books, err)
		return feedNumber(packet.Group(), uint32(packet.Reboots()), uint64(packet.Sequence()))
	}
	m, err := standard.Parse(content)
	f.must(Books, err)
	return feedNumber(m.Group(), 0, uint64(m.Sequence()))
}

// resent is given a packet that goes out over TCP.
func (f *feedWitness) resent(group uint8, content []byte) {
	f.repeated(f.numberOf(group, content), content)
}

func (f *feedWitness) repeated(at number, content []byte) {
	if first := f.messages[at].content; first != string(content) {
		f.fail(Numbers, "%v was %q, and is now %q", at, first, content)
	}
}

// recovered holds a restart's archive and books to what was published. Only
// where the durability allows it may the end be lost.
func (f *feedWitness) recovered(engine *exchange.Engine, tailLost bool) {
	archive := engine.Archive()
	for _, s := range f.ordered {
		_, next := archive.Range(s.stream)
		if next < s.stored && !tailLost {
			f.fail(Kept, "the archive has lost %v", numberIn(s.stream, s.stored-1))
		}
		s.stored = next
	}
	f.reread(engine)
}

// reread holds all that an Engine has, however little, to what was published.
func (f *feedWitness) reread(engine *exchange.Engine) {
	archive := engine.Archive()
	readAll := func(kind recovery.Kind, index uint16) {
		latest, _ := archive.Latest(kind, index)
		for epoch := range latest.Epoch + 1 {
			stream := recovery.Stream{Kind: kind, Index: index, Epoch: epoch}
			sequence, next := archive.Range(stream)
			f.must(Kept, archive.Read(stream, sequence, int(next-sequence), func(content []byte) error {
				f.see(stream, sequence, content)
				sequence++
				return nil
			}))
		}
	}
	for _, group := range f.day.Feeds.NumberedGroups() {
		readAll(exchange.KindOf(group), uint16(group))
	}
	for account := range f.logins {
		readAll(recovery.Notices, uint16(account))
	}
	f.compare(engine)
}

// latest returns the number after a group's last in an archive.
func latest(archive *recovery.Archive, group uint8) number {
	stream, next := archive.Latest(exchange.KindOf(group), uint16(group))
	return numberIn(stream, max(next, 1))
}

// before returns a group's books as they were before a message. A run of numbers begins with none.
func (f *feedWitness) before(at number) image {
	previous, known := f.messages[number{at.Stream, at.sequence - 1}]
	if _, begins := f.messages[at]; !known && !begins && at.sequence != 1 {
		f.fail(Books, "the feed never came to %v", at)
	}
	return previous.after
}

// resting returns a digest of the orders in each group at the end of an archive.
func (f *feedWitness) resting(archive *recovery.Archive) (orders []uint64) {
	for _, group := range f.bookGroups {
		orders = append(orders, f.before(latest(archive, group)).orders)
	}
	return orders
}

// compare holds the matcher's own books, and the publisher's boards, to what the feeds have said.
func (f *feedWitness) compare(engine *exchange.Engine) {
	own, err := engine.Books()
	f.must(Books, err)
	if f.day.IsPTS() {
		f.compareOnITCH("the feed", own, f.endOfITCH(engine.Archive()))
		return
	}
	boards := map[spec.IssueCode]*standard.Board{}
	for _, b := range engine.Boards() {
		boards[b.Issue] = &b
	}
	for _, group := range f.groups() {
		held := f.imageOf(group, lookUp(own), func(code spec.IssueCode) *standard.Board { return boards[code] })
		if at := latest(engine.Archive(), group); held != f.before(at) {
			f.fail(Books, "the exchange's own books are not what its feed gives before %v", at)
		}
	}
}

func lookUp(books []*book.Book) func(spec.IssueCode) *book.Book {
	return func(code spec.IssueCode) *book.Book {
		if at := slices.IndexFunc(books, func(b *book.Book) bool { return b.Issue() == code }); at >= 0 {
			return books[at]
		}
		return nil
	}
}

func (f *feedWitness) imageOf(group uint8, bookOf func(spec.IssueCode) *book.Book, boardOf func(spec.IssueCode) *standard.Board) (sum image) {
	const fnvPrime = 1099511628211
	mix := func(into *uint64, value uint64) { *into = (*into ^ value) * fnvPrime }
	for i := range f.day.Issues {
		issue := &f.day.Issues[i]
		if !f.carries(group, issue) {
			continue
		}
		if exchange.KindOf(group) == recovery.Standard {
			if board := boardOf(issue.Code); board != nil {
				mix(&sum.rest, maphash.Comparable(f.hashSeed, *board))
			}
		} else if b := bookOf(issue.Code); b != nil {
			mix(&sum.rest, maphash.Comparable(f.hashSeed, b.Status())+uint64(i))
			if status := onITCH(b.Status()); status != (spec.Status{}) {
				mix(&sum.trading, maphash.Comparable(f.hashSeed, status)+uint64(i))
			}
			for _, side := range [...]spec.Side{spec.Buy, spec.Sell} {
				for o := range b.Orders(side) {
					mix(&sum.orders, uint64(o.ID)<<32|uint64(i)<<16|uint64(o.Side)<<8|uint64(o.Condition))
					mix(&sum.orders, uint64(o.Price))
					mix(&sum.orders, uint64(o.Quantity))
				}
			}
		}
	}
	return sum
}
