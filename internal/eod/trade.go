package eod

import "github.com/kehai/kehai/spec"

// Trade adds a trade that is later than all those in f.
func (f *Figures) Trade(price spec.Price, shares int64) {
	f.add(&Figures{price, price, price, price, shares, amountOf(price, shares), f.last + 1, f.last + 1})
}
