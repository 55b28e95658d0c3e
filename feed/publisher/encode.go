package publisher

import (
	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/spec/mbo"
)

// packets is datagrams laid back to back and, for MBO, the writing of the last of them.
type packets struct {
	data  []byte
	sizes []uint16

	header *mbo.Header
	start  int // of the packet being written
	tags   uint8
	split  bool // whether parts before the last say that more follow
}

// form is how a transaction is written.
type form uint8

const (
	live           form = iota
	resetSnapshot       // A tags carry no time
	recoveredImage      // the same, and no packet says that more follow
)

func (p *packets) clear() { p.data, p.sizes = p.data[:0], p.sizes[:0] }

// add takes data with one more whole datagram on it, and returns that one's size.
func (p *packets) add(longer []byte) int {
	size := len(longer) - len(p.data)
	p.data, p.sizes = longer, append(p.sizes, uint16(size))
	return size
}

func (p *packets) begin(header *mbo.Header) {
	p.header, p.start, p.tags = header, len(p.data), 0
	p.data = header.Append(p.data, 0)
}

func (p *packets) end(continues bool) {
	mbo.Packet(p.data[p.start:]).Seal(p.tags, continues)
	p.sizes, p.header = append(p.sizes, uint16(len(p.data)-p.start)), nil
}

// tag takes data with one more tag on it, and moves that tag to a new packet if it does not fit.
func (p *packets) tag(longer []byte) {
	if len(longer)-p.start > mbo.MaxPacketBytes {
		var held [256]byte
		tag, header := held[:copy(held[:], longer[len(p.data):])], p.header
		p.data = longer[:len(p.data)]
		p.end(p.split)
		p.begin(header)
		longer = append(p.data, tag...) //nolint:gocritic // stored in p.data below
	}
	p.data = longer
	p.tags++
}

// transaction writes tx in as many packets as it needs, all with the same header.
func (p *packets) transaction(header *mbo.Header, tx *book.Transaction, as form) {
	seconds, micros := mbo.SplitTime(tx.Time)
	p.split = as != recoveredImage
	p.begin(header)
	p.tag(seconds.Append(p.data))
	if tx.HasStatus {
		p.tag(mbo.Status{Micros: micros, Status: tx.Status}.Append(p.data))
	}
	if tx.HasSummary {
		p.tag(mbo.Summary{Micros: micros, Summary: tx.Summary}.Append(p.data))
	}
	if as != live {
		micros = 0
	}
	for i := range tx.Events {
		p.tag(appendEvent(p.data, &tx.Events[i], micros))
	}
	p.end(false)
}

func appendEvent(dst []byte, e *book.Event, micros uint32) []byte {
	switch e.Kind {
	case book.Added:
		return mbo.Add{
			Micros: micros, OrderID: e.OrderID, Side: e.Side, Quantity: e.Quantity, Price: e.Price,
			Condition: e.Condition, KeepsPriority: e.KeepsPriority,
		}.Append(dst)
	case book.Deleted:
		return mbo.Delete{Micros: micros, OrderID: e.OrderID, Side: e.Side, KeepsPriority: e.KeepsPriority}.Append(dst)
	default:
		fill := mbo.Executed{Micros: micros, OrderID: e.OrderID, Side: e.Side, Volume: e.Quantity, MatchID: e.MatchID}
		if e.Kind == book.Executed {
			return fill.Append(dst)
		}
		return mbo.ExecutedPrice{Executed: fill, Price: e.TradePrice, UnderQuote: e.Kind == book.ExecutedUnderQuote}.Append(dst)
	}
}
