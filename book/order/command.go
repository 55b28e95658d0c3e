// Package order holds what goes into the matcher and what comes back to
// participants: commands and notices. Their numeric values are stored in
// journals, so they never change.
package order

import (
	"strconv"

	"github.com/kehai/kehai/spec"
)

// Command is one input to the exchange: an order, an operator's action or the
// passing of time. It holds no pointers, so queues of them cost the garbage
// collector nothing.
type Command struct {
	Time     spec.Time
	ID       uint64     // the account's own number for the order
	NewID    uint64     // Amend: the number that the order goes by afterwards; zero keeps ID
	Price    spec.Price // or spec.Market
	Quantity int64      // shares; in an amendment, the new open quantity

	// Issue is needed in New. An action with no issue applies to all.
	Issue spec.IssueCode
	// FeedID asks for this order ID on the feed, so that a replayed capture keeps
	// its own. It is granted if it is above every ID that the issue has used.
	FeedID uint32
	// MinQuantity has an IOC order on the PTS trade at least this many shares, or none.
	MinQuantity uint32

	Account     Account
	Participant Participant

	Action    Action
	Side      spec.Side
	Condition spec.Condition
	Short     Short
	Changes   Changes // Amend only
	// SelfTrade and LargeValue count on the PTS, for this command alone.
	SelfTrade  SelfTrade
	LargeValue bool // the higher cap on an order's value applies
	// Refusal, if set, has the order rejected for a fault found before it reached
	// the matcher, so that the rejection takes its turn among the notices.
	Refusal Reason

	// Memo belongs to whoever made the command. The matcher ignores it.
	Memo [20]byte
}

// Account is a source of orders, with order numbers and notices of its own: a
// gateway login, or a participant in an order file or in the generated flow.
type Account uint16

// Participant is a trading firm, among which simultaneous orders are allocated.
type Participant uint16

// Action is what a Command asks for.
type Action uint8

// Participants' actions.
const (
	New    Action = 1
	Amend  Action = 2
	Cancel Action = 3
)

// Tick only lets time pass.
const Tick Action = 8

// LogOff says that Account has lost its connection. On the PTS its orders are invalidated.
const LogOff Action = 9

// The operator's actions.
const (
	Halt         Action = 16 // matching stops; orders are still accepted
	HaltNews     Action = 17 // the same, for corporate news
	RefuseOrders Action = 18 // matching stops and orders are refused
	Resume       Action = 19 // orders are accepted, and trading restarts by auction
	CancelAll    Action = 20 // resting orders are invalidated
	Disclose     Action = 21 // the news is out, so its halt ends 15 minutes later
)

// The operator's steps after an erroneous order, on one issue. In HaltError and
// ApplyToCancel, Quantity is the shares that the order has traded.
const (
	Hold          Action = 22 // matching is suspended until Resume or HaltError
	HaltError     Action = 23 // over 10% of the listed shares have traded
	ApplyToCancel Action = 24 // over 20% have, and the participant applies within 60 minutes
	NoApplication Action = 25 // trading restarts 30 minutes later
	DecideCancel  Action = 26 // the issue is halted for the rest of the day
	DecideStand   Action = 27 // the trades stand, and trading restarts 30 minutes later
)

// The operator's actions on the exchange, which the matcher does not take.
const (
	SendBackup    Action = 32 // Standard's backup messages
	SendAllDay    Action = 33 // Standard's all-day messages
	SendReference Action = 34 // issue basic information
	ResetFeed     Action = 35 // both feeds begin again from new numbers, with the same books
	MulticastOff  Action = 36 // packets are stored but not multicast
	MulticastOn   Action = 37
	Reboot        Action = 38 // resting orders are invalidated, and the day's schedule begins again
	CancelTrade   Action = 39 // the trade whose match ID or number is the command's ID was never made
	OutsideHours  Action = 40 // as RefuseOrders, but the reason given is that the market is closed
	DelayOpen     Action = 41 // a session accepts orders and opens later than scheduled
)

var actionNames = map[Action]string{
	New: "new", Amend: "amend", Cancel: "cancel", Tick: "tick", LogOff: "log-off",
	Halt: "halt", HaltNews: "halt-news", RefuseOrders: "refuse-orders", Resume: "resume", CancelAll: "cancel-all",
	Disclose: "disclose", Hold: "hold", HaltError: "halt-error", ApplyToCancel: "apply-to-cancel",
	NoApplication: "no-application", DecideCancel: "decide-cancel", DecideStand: "decide-stand",
	SendBackup: "backup", SendAllDay: "all-day", SendReference: "send-reference",
	ResetFeed: "reset-feed", MulticastOff: "multicast-off", MulticastOn: "multicast-on", Reboot: "reboot",
	CancelTrade: "cancel-trade", OutsideHours: "outside-hours", DelayOpen: "delay-open",
}

// IsOrder reports whether a is a participant's action.
func (a Action) IsOrder() bool { return New <= a && a <= Cancel }

// String gives the word of an order file.
func (a Action) String() string {
	if name, known := actionNames[a]; known {
		return name
	}
	return strconv.Itoa(int(a))
}

// Short marks a sell order as a short sale. Zero is an ordinary order.
type Short uint8

// The kinds of short sale.
const (
	ShortSale   Short = 1
	ShortExempt Short = 2 // exempt from the price restriction
)

// SelfTrade says what happens when an order meets one of its own participant. Zero lets them trade.
type SelfTrade uint8

// The ways to prevent such a trade.
const (
	CancelResting  SelfTrade = 1
	CancelIncoming SelfTrade = 2
	CancelBoth     SelfTrade = 3
)

// Changes says which fields of an amendment count. The rest stay as they are.
type Changes uint8

// The parts of an amendment.
const (
	ChangePrice Changes = 1 << iota
	ChangeQuantity
	ChangeCondition
	// QuantityIncludesFills has Quantity count what the order has already
	// executed, as OUCH does, so that a fill in flight cannot enlarge the order.
	QuantityIncludesFills
	// EndIfInvalid has an amendment that would be rejected invalidate its order instead, as the PTS's OUCH does.
	EndIfInvalid
)
