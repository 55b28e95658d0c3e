package order

import "strconv"

// Reason says why an order was rejected, or ended without its owner asking. Zero is none.
type Reason uint8

// Reasons for a rejection. New reasons take new numbers.
const (
	UnknownIssue     Reason = 1
	UnknownOrder     Reason = 2 // an amendment or cancel names no live order
	DuplicateID      Reason = 3
	MarketClosed     Reason = 4
	OrdersRefused    Reason = 5 // by the operator
	OffTick          Reason = 6
	OutsideLimits    Reason = 7
	BadQuantity      Reason = 8 // not a positive whole number of units
	QuantityTooLarge Reason = 9
	QuantityRaised   Reason = 10 // an amendment may only lower it
	BadCondition     Reason = 11 // unknown, or not allowed now or at this price
	BadField         Reason = 12 // any other field that makes no sense
	BookFull         Reason = 13 // the limit on resting orders
	Throttled        Reason = 14 // the account's limit on orders per second
	NumbersUsedUp    Reason = 15 // sequence or order numbers are running out
	ShortSalePrice   Reason = 16
	StorageFailed    Reason = 17 // the journal cannot be written
	Banned           Reason = 18 // the participant or the login, by the operator
	OtherPart        Reason = 19 // another part of a split market serves the issue
	ValueTooLarge    Reason = 20 // price times quantity
	BadMinQuantity   Reason = 21
)

// What a client of plain OUCH learns of a rejection, where its letter is not one of the above. The matcher gives none of them.
const (
	PriceRefused    Reason = 48
	QuantityRefused Reason = 49
	NotNow          Reason = 50
	OtherMarket     Reason = 51
)

// Reasons for an expiry or an invalidation.
const (
	NotImmediate Reason = 64 // the rest of an IOC order
	AuctionOver  Reason = 65 // the auction that the order was for has been held
	DayOver      Reason = 66
	ByOperator   Reason = 67
	Rebooted     Reason = 68
	LoggedOff    Reason = 69
	OwnOrder     Reason = 70 // a trade with oneself was prevented
	WouldTrade   Reason = 71 // a post-only order
	IssueHalted  Reason = 72 // on the PTS, where it is also a reason for a rejection
	NothingLeft  Reason = 73 // an amendment asked for just the shares that had been filled
)

var reasonNames = map[Reason]string{
	0:                "",
	UnknownIssue:     "unknown-issue",
	UnknownOrder:     "unknown-order",
	DuplicateID:      "duplicate-id",
	MarketClosed:     "market-closed",
	OrdersRefused:    "orders-refused",
	OffTick:          "off-tick",
	OutsideLimits:    "outside-daily-limits",
	BadQuantity:      "not-whole-units",
	QuantityTooLarge: "quantity-too-large",
	QuantityRaised:   "quantity-raised",
	BadCondition:     "condition-not-allowed",
	BadField:         "bad-field",
	BookFull:         "book-full",
	Throttled:        "throttled",
	NumbersUsedUp:    "numbers-used-up",
	ShortSalePrice:   "short-sale-price",
	StorageFailed:    "storage-failed",
	Banned:           "banned",
	OtherPart:        "other-part",
	ValueTooLarge:    "value-too-large",
	BadMinQuantity:   "bad-minimum-quantity",
	PriceRefused:     "bad-price",
	QuantityRefused:  "bad-quantity",
	NotNow:           "not-allowed-now",
	OtherMarket:      "other-market",
	NotImmediate:     "not-immediate",
	AuctionOver:      "auction-over",
	DayOver:          "day-over",
	ByOperator:       "by-operator",
	Rebooted:         "reboot",
	LoggedOff:        "logged-off",
	OwnOrder:         "self-trade",
	WouldTrade:       "would-trade",
	IssueHalted:      "halted",
	NothingLeft:      "nothing-left",
}

// Rejects reports whether r is a reason for a rejection.
func (r Reason) Rejects() bool { return r != 0 && r < NotImmediate }

// String gives the word of notices.csv.
func (r Reason) String() string {
	if name, known := reasonNames[r]; known {
		return name
	}
	return strconv.Itoa(int(r))
}
