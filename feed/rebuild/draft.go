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

func (d *draft) begin(code spec.IssueCode, update uint32) {
	d.Transaction = book.Transaction{Issue: code, Update: update, Events: d.Events[:0]}
	d.timed = false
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
			add := tag.Add()
			micros = add.Micros
			d.Events = append(d.Events, book.Event{
				Kind: book.Added, Side: add.Side, Condition: add.Condition, KeepsPriority: add.KeepsPriority,
				OrderID: add.OrderID, Price: add.Price, Quantity: add.Quantity,
			})
		case mbo.TypeDelete:
			del := tag.Delete()
			micros = del.Micros
			d.Events = append(d.Events, book.Event{
				Kind: book.Deleted, Side: del.Side, KeepsPriority: del.KeepsPriority, OrderID: del.OrderID,
			})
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
	d.Events = append(d.Events, book.Event{
		Kind: kind, Side: fill.Side, OrderID: fill.OrderID, Quantity: fill.Volume, TradePrice: price, MatchID: fill.MatchID,
	})
	return fill.Micros
}
