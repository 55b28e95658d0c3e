package drill

import (
	"fmt"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/ouch"
)

// itchPosition names a message of one of the exchange's own sessions.
func itchPosition(group uint8, session mold.Session, sequence uint64) Position {
	_, reboots, _ := session.Origin()
	return Position{group, reboots, uint32(sequence)}
}

// itchMessage returns the one message that the exchange puts in a packet.
func (p *packet) itchMessage() (m itch.Message, data []byte) {
	data = mold.Packet(p.data).First()
	_ = m.Decode(data) // readITCH fails the run if it is unsound
	return m, data
}

func (h *history) readITCH(p *packet) error {
	header := mold.Packet(p.data).Header()
	p.Position = itchPosition(p.Group, header.Session, header.Sequence)
	if p.update = p.Sequence; p.Sequence == 1 {
		date, _, _ := header.Session.Origin()
		h.itch[p.Group], p.isReset = rebuild.NewITCH(date), p.Group == feed.JNightGroup
	}
	m, data := p.itchMessage()
	tx, _, err := h.itch[p.Group].Apply(data)
	if m.Book != (ouch.Book{}) {
		p.issue = m.Book.Issue()
	}
	if tx == nil || m.Type == itch.TypeSystemEvent {
		return err
	}
	p.issue = tx.Issue
	for i, event := range tx.Events {
		if p.orders[i], p.keepsPlace = event.OrderID, event.KeepsPriority; event.Kind.IsExecution() {
			h.addTrade(ITCH, p, fillLine(tx.Issue, &event), true)
		}
	}
	return err
}

func (p *packet) itchSummary() string {
	m, _ := p.itchMessage()
	switch price := ouch.Price(m.Price).Spec(); m.Type {
	case itch.TypeAdded:
		return fmt.Sprintf("A #%d %c %d at %v", p.orders[0], m.Side, m.Quantity, price)
	case itch.TypeExecuted:
		return fmt.Sprintf("E #%d %d", p.orders[0], m.Quantity)
	case itch.TypeDeleted:
		return fmt.Sprintf("D #%d", p.orders[0])
	case itch.TypeReplaced:
		return fmt.Sprintf("U #%d to #%d %d at %v%s", p.orders[0], p.orders[1], m.Quantity, price, textIf(p.keepsPlace, " keeping priority"))
	default:
		return string(m.Type) + textIf(m.State != 0, " "+string(m.State))
	}
}

// withITCHStatus gives the matcher's books the status that ITCH has published: the night's, once that has begun.
func (w *wire) withITCHStatus(books []*book.Book) ([]*book.Book, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	session := w.itch[feed.JNightGroup]
	if session == nil {
		session = w.itch[feed.JDayGroup]
	}
	if session == nil {
		return books, nil
	}
	for _, published := range session.Books() {
		at, found := slices.BinarySearchFunc(books, published, func(a, b *book.Book) int { return a.Issue().Compare(b.Issue()) })
		if !found { // the matcher has none before its first phase
			books = slices.Insert(books, at, book.New(published.Issue()))
		}
		if err := books[at].Apply(&book.Transaction{Issue: published.Issue(), HasStatus: true, Status: published.Status()}); err != nil {
			return nil, err
		}
	}
	return books, nil
}
