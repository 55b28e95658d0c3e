package order

import (
	"strconv"

	"github.com/kehai/kehai/spec"
)

// Notice tells an account what became of an order. Every New, Amend and Cancel
// is answered at once by exactly one of Accepted, Amended, Cancelled and
// Rejected, before any other notice that it causes. With EndIfInvalid, the answer may be Invalidated.
type Notice struct {
	Time       spec.Time
	ID         uint64     // the account's number for the order; in Rejected, the command's ID
	PreviousID uint64     // Amended: the number before
	Price      spec.Price // Executed: of the trade. Otherwise the order's
	// Quantity is the order's size in Accepted and Rejected, its new open quantity
	// in Amended, this fill in Executed, and otherwise the shares removed.
	Quantity int64
	Open     int64 // shares still open afterwards
	// Prevented is the shares that would have traded, with the reason OwnOrder. Price and Aggressor are then that trade's.
	Prevented int64

	OrderNumber uint64 // the exchange's number for the order, unique in the day and kept by amendments, except on the PTS
	MatchNumber uint64 // Executed: unique in the day, and the same for buyers and sellers
	MatchID     uint32 // Executed: the trade's number on the feed, per issue

	Issue       spec.IssueCode // zero if an amendment or cancel named no live order
	Account     Account
	Participant Participant

	Event     Event
	Side      spec.Side
	Condition spec.Condition
	Short     Short
	Reason    Reason // Rejected, Expired and Invalidated
	Aggressor bool   // Executed: this order arrived and took a resting one
	Large     bool   // Accepted: for so much of the listed shares that the operator should confirm it
	// Dead marks, on the PTS, an Accepted or Amended order that will neither trade nor rest, and the Expired notice that follows.
	// An order that meets its own participant's is not dead: it is Invalidated, with the reason OwnOrder.
	Dead bool
}

// Event is what a Notice reports.
type Event uint8

// The events.
const (
	Accepted    Event = 1
	Rejected    Event = 2
	Amended     Event = 3
	Cancelled   Event = 4 // at its owner's request
	Executed    Event = 5
	Expired     Event = 6 // its condition or the day ran out
	Invalidated Event = 7 // by the exchange
)

var eventNames = [...]string{
	Accepted: "accepted", Rejected: "rejected", Amended: "amended", Cancelled: "cancelled",
	Executed: "executed", Expired: "expired", Invalidated: "invalidated",
}

// String gives the word of notices.csv.
func (e Event) String() string {
	if int(e) < len(eventNames) {
		return eventNames[e]
	}
	return strconv.Itoa(int(e))
}
