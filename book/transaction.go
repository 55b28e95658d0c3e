// Package book holds an issue's order book as a vendor sees it, and the events
// that change it. The market's rules and the matcher are in packages below it.
package book

import "github.com/kehai/kehai/spec"

// Transaction is everything that one step of the matcher did to one issue. A
// book is consistent between transactions, not within one.
//
// Whoever hands out a Transaction uses it again: copy what you keep.
type Transaction struct {
	Issue spec.IssueCode
	Time  spec.Time
	// Update is the feed's count of the issue's transactions. The publisher
	// numbers them itself, so a matcher leaves it zero.
	Update uint32

	HasStatus bool // Status changed
	Status    spec.Status

	HasSummary bool // something executed
	Summary    spec.Summary

	Events []Event // in the order in which they apply
}

// Event is a change to one order.
//
// In every kind of event, Side, Price and Condition are the order's own. MBO
// leaves some of them out; Book.Apply fills them in.
type Event struct {
	Kind      EventKind
	Side      spec.Side
	Condition spec.Condition
	// KeepsPriority marks an amendment in which the Added order takes the queue
	// place of the one Deleted just before it. Both events carry it.
	KeepsPriority bool
	OrderID       uint32     // per issue; every amendment gives a new one
	Price         spec.Price // the limit, or spec.Market
	Quantity      int64      // shares added, executed or deleted
	TradePrice    spec.Price // executions only
	MatchID       uint32     // executions only
}

// EventKind says what happened to the order.
type EventKind uint8

// The kinds of event. An order that is filled gets no Deleted event.
const (
	Added              EventKind = iota + 1
	Deleted                      // the whole remainder: a cancel, an expiry or an amendment
	Executed                     // in continuous trading, at the order's own price
	ExecutedInAuction            // by itayose
	ExecutedUnderQuote           // by itayose, while a special or sequential trade quote was shown
)

// IsExecution reports whether shares traded. An auction has events for both
// sides of each trade; continuous trading has them only for the resting side.
func (k EventKind) IsExecution() bool { return k >= Executed }

func (k EventKind) String() string {
	switch k {
	case Added:
		return "added"
	case Deleted:
		return "deleted"
	case Executed:
		return "executed"
	case ExecutedInAuction:
		return "executed-in-auction"
	case ExecutedUnderQuote:
		return "executed-under-quote"
	default:
		return "unknown"
	}
}
