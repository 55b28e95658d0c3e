package tostnet

import (
	"fmt"

	"github.com/kehai/kehai/spec"
)

// Reason is the word for a refusal.
type Reason string

// The reasons.
const (
	badField       Reason = "bad-field"
	duplicateID    Reason = "duplicate-id"
	marketClosed   Reason = "market-closed"
	suspended      Reason = "market-suspended"
	badSettlement  Reason = "settlement-not-allowed"
	dayFull        Reason = "day-full"
	unknownIssue   Reason = "unknown-issue"
	halted         Reason = "halted"
	notWholeUnits  Reason = "not-whole-units"
	valueTooLarge  Reason = "value-too-large"
	noPrice        Reason = "no-price"
	outsideBand    Reason = "outside-band"
	notTheClose    Reason = "not-the-close"
	repeatedIssue  Reason = "repeated-issue"
	tooFewIssues   Reason = "too-few-issues"
	basketTooSmall Reason = "basket-too-small"
)

// Refusal says why a request is not possible.
type Refusal struct {
	Reason Reason
	Detail string
}

func (r *Refusal) Error() string { return string(r.Reason) + ": " + r.Detail }

// Made says when a trade was made, and under which numbers of the day's.
type Made struct {
	At    spec.Time  `json:"at"`
	First int        `json:"first"`
	Price spec.Price `json:"price"` // of the first leg
	Yen   int64      `json:"yen"`
}

// Outcome is what became of a request.
type Outcome struct {
	Time    spec.Time
	Request *Request
	Refusal *Refusal // nil if it was carried out
	Repeat  bool     // the trade had been made already, and Made is of that time
	Legs    []Leg    // with the prices that they traded at
	Made
}

// String says it in words.
func (o *Outcome) String() string {
	r := o.Request
	switch {
	case o.Refusal != nil:
		return fmt.Sprintf("ToSTNeT refuses %s (%s) at %v: %v", r.Name(), r.Kind, o.Time, o.Refusal)
	case !r.Kind.IsTrade():
		return fmt.Sprintf("ToSTNeT: %s done at %v", r.Kind, o.Time)
	}
	what := fmt.Sprintf("trade %d, %d shares of %v at %v", o.First, r.Legs[0].Shares, r.Legs[0].Issue, o.Price)
	if r.Kind == Basket {
		what = fmt.Sprintf("trades %d to %d, a basket of %d issues", o.First, o.First+len(r.Legs)-1, len(r.Legs))
	}
	verb := "traded"
	if o.Repeat {
		verb = "is a repeat, and was traded once"
	}
	return fmt.Sprintf("%s %s at %v: %s, %d yen, settled T+%d", r.Name(), verb, o.At, what, o.Yen, r.SettlementDays)
}
