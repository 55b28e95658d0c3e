package rebuild

import (
	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

// draft is a transaction that is being read from its packets.
type draft struct {
	book.Transaction
	timed bool // Time has the microseconds of the first tag that carries any
}

func (d *draft) begin(code *spec.IssueCode, update uint32) {
	events := d.Events[:0]
	*d = draft{}
	d.Issue = *code
	d.Update, d.Events = update, events
}

// event adds one for the caller to fill in place, because copying fresh fields stalls the processor.
func (d *draft) event(kind book.EventKind, side spec.Side, orderID uint32) *book.Event {
	d.Events = append(d.Events, book.Event{})
	e := &d.Events[len(d.Events)-1]
	e.Kind, e.Side, e.OrderID = kind, side, orderID
	return e
}

// read adds a packet's tags. seconds is the issue's latest T tag.
func (d *draft) read(packet mbo.Packet, seconds *mbo.Seconds) (hasSeconds bool) {
	for tag := range packet.Tags() {
		var micros uint32
		switch tag.Type() {
		case mbo.TypeSeconds:
			*seconds, hasSeconds = tag.Seconds(), true
			continue
		case mbo.TypeStatus:
			status := tag.Status()
			micros, d.HasStatus, d.Status = status.Micros, true, status.Status
		case mbo.TypeSummary:
			summary := tag.Summary()
			micros, d.HasSummary, d.Summary = summary.Micros, true, summary.Summary
		case mbo.TypeAdd:
			var add mbo.Add
			add.Decode(tag)
			micros = add.Micros
			e := d.event(book.Added, add.Side, add.OrderID)
			e.Condition, e.KeepsPriority, e.Price, e.Quantity = add.Condition, add.KeepsPriority, add.Price, add.Quantity
		case mbo.TypeDelete:
			del := tag.Delete()
			micros = del.Micros
			d.event(book.Deleted, del.Side, del.OrderID).KeepsPriority = del.KeepsPriority
		case mbo.TypeExecuted:
			micros = d.execute(book.Executed, tag.Executed(), 0)
		case mbo.TypeExecutedPrice:
			fill, kind := tag.ExecutedPrice(), book.ExecutedInAuction
			if fill.UnderQuote {
				kind = book.ExecutedUnderQuote
			}
			micros = d.execute(kind, fill.Executed, fill.Price)
		default:
			continue
		}
		if !d.timed {
			d.Time, d.timed = seconds.Time(micros), true
		}
	}
	if !d.timed {
		d.Time = seconds.Time(0)
	}
	return hasSeconds
}

func (d *draft) execute(kind book.EventKind, fill mbo.Executed, price spec.Price) (micros uint32) {
	e := d.event(kind, fill.Side, fill.OrderID)
	e.Quantity, e.TradePrice, e.MatchID = fill.Volume, price, fill.MatchID
	return fill.Micros
}
