package noticefile

import (
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/tostnet"
)

// ToSTNeT adds a row for each issue of a trade. Of the operator's actions it adds only those that were refused.
func (w *Writer) ToSTNeT(o *tostnet.Outcome) (err error) {
	event, reason, legs := "tostnet-traded", "", o.Legs
	switch {
	case o.Refusal != nil:
		event, reason = "tostnet-rejected", string(o.Refusal.Reason)
	case o.Repeat:
		event = "tostnet-repeated"
	case !o.Request.Kind.IsTrade():
		return nil
	}
	if len(legs) == 0 {
		legs = make([]tostnet.Leg, 1)
	}
	for _, leg := range legs {
		n := order.Notice{Time: o.Time, Issue: leg.Issue, Price: leg.Price, Quantity: leg.Shares}
		err = w.write(&n, o.Request.Participant, o.Request.Name(), event, reason)
	}
	return err // the first error comes back from every later write
}
