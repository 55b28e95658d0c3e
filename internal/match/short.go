package match

import (
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// refusesShort reports whether the price restriction stops an order from being entered, or moved to t.
func (m *Matcher) refusesShort(is *issue, short order.Short, condition spec.Condition, t tick) bool {
	switch {
	case short != order.ShortSale:
		return false
	case t == is.grid.market(spec.Sell), condition == spec.Funari && m.phase == spec.PreClosing:
		return true
	case condition == spec.OnClose && m.phase != spec.PreClosing:
		return false // it is checked when it joins the close
	default:
		return !is.mayShortAt(t)
	}
}

// shortMissesClose reports whether the restriction keeps an on-close or funari order out of the close.
func (is *issue) shortMissesClose(o *entry) bool {
	return o.short == order.ShortSale && (o.condition == spec.Funari || !is.mayShortAt(o.tick))
}

func (is *issue) mayShortAt(t tick) bool {
	price := is.grid.price(t)
	if !is.restricted {
		return price > is.shortTrigger
	}
	return price > is.lastPrice || price == is.lastPrice && is.uptick
}

// setTriggered records whether a trade of today has started the restriction.
func (m *Matcher) setTriggered(is *issue, triggered bool) {
	is.triggered, is.restricted = triggered, triggered || m.listed[is.index].ShortRestricted
}
