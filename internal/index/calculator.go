package index

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/kehai/kehai/spec"
)

// Prices are those of an issue that an index chooses from. Zero is none.
type Prices struct {
	Quote spec.Price `json:"quote,omitempty"` // special, or sequential trade
	Last  spec.Price `json:"last,omitempty"`
	Base  spec.Price `json:"base"`
}

// Used returns the price that counts.
func (p Prices) Used() spec.Price { return cmp.Or(p.Quote, p.Last, p.Base) }

// Point is a value, and when the index had it: for a high or a low, when it first did.
type Point struct {
	Value spec.Price `json:"value"`
	At    spec.Time  `json:"at"`
}

// Figures are an index's day so far. They are zero until it has been computed.
type Figures struct {
	Open    Point `json:"open"`
	High    Point `json:"high"`
	Low     Point `json:"low"`
	Current Point `json:"current"`
}

// IsZero reports whether there is no value yet.
func (f *Figures) IsZero() bool { return f.Current.At == 0 }

func (f *Figures) add(p Point) {
	if f.IsZero() {
		f.Open, f.High, f.Low = p, p, p
	}
	if f.Current = p; p.Value > f.High.Value {
		f.High = p
	} else if p.Value < f.Low.Value {
		f.Low = p
	}
}

// State is all that a Calculator has been told.
type State struct {
	Prices  []Prices  `json:"prices"`  // by slot
	Figures []Figures `json:"figures"` // by index
}

// Calculator is the state machine of a day's indices. A new price costs a store,
// and Compute does work only for the issues that have had one.
type Calculator struct {
	indices []Index
	state   State
	slots   map[spec.IssueCode]int
	issues  []constituent // by slot
	moved   []int         // slots
	sums    []sum         // by index
	valued  []sum         // what each Current was computed from
}

type constituent struct {
	counted spec.Price // in the sums
	moved   bool
	stakes  []stake
}

type stake struct {
	index    int
	weighted uint64
}

// New returns a Calculator in which every issue is at its base price.
func New(indices []Index) (*Calculator, error) {
	c := &Calculator{indices: indices, slots: map[spec.IssueCode]int{}, sums: make([]sum, len(indices)), valued: make([]sum, len(indices))}
	c.state.Figures = make([]Figures, len(indices))
	for i := range indices {
		x := &indices[i]
		if len(x.Code) != codeLength || x.Base == nil || x.Base.Sign() <= 0 {
			return nil, fmt.Errorf("index %q needs a code of four characters and a base market value above zero", x.Code)
		}
		for _, m := range x.Members {
			slot, known := c.slots[m.Issue]
			if !known {
				slot, c.slots[m.Issue] = len(c.issues), len(c.issues)
				c.issues, c.state.Prices = append(c.issues, constituent{}), append(c.state.Prices, Prices{Base: m.BasePrice})
			}
			c.issues[slot].stakes = append(c.issues[slot].stakes, stake{i, uint64(m.weighted())})
		}
	}
	c.touchAll()
	return c, nil
}

// Slot returns the number by which an issue's prices are given, if it is in any index.
func (c *Calculator) Slot(issue spec.IssueCode) (slot int, isConstituent bool) {
	slot, isConstituent = c.slots[issue]
	return slot, isConstituent
}

// Prices returns an issue's.
func (c *Calculator) Prices(slot int) Prices { return c.state.Prices[slot] }

// Change returns an issue's prices for changing, which counts from the next Compute.
func (c *Calculator) Change(slot int) *Prices {
	if is := &c.issues[slot]; !is.moved {
		is.moved, c.moved = true, append(c.moved, slot)
	}
	return &c.state.Prices[slot]
}

func (c *Calculator) touchAll() {
	for slot := range c.issues {
		c.Change(slot)
	}
}

// DropQuotes takes down every quote.
func (c *Calculator) DropQuotes() {
	for slot := range c.issues {
		c.Change(slot).Quote = 0
	}
}

// Reboot starts the day again, from base prices and with no open, high or low.
func (c *Calculator) Reboot() {
	for slot := range c.issues {
		prices := c.Change(slot)
		prices.Quote, prices.Last = 0, 0
	}
	clear(c.state.Figures)
}

func (c *Calculator) addUp() {
	for _, slot := range c.moved {
		is, price := &c.issues[slot], c.state.Prices[slot].Used()
		for _, s := range is.stakes {
			c.sums[s.index].move(s.weighted, is.counted, price)
		}
		is.counted, is.moved = price, false
	}
	c.moved = c.moved[:0]
}

// Compute gives every index its value at a time.
func (c *Calculator) Compute(at spec.Time) {
	c.addUp()
	for i := range c.indices {
		figures := &c.state.Figures[i]
		value := figures.Current.Value
		if figures.IsZero() || c.sums[i] != c.valued[i] {
			value, c.valued[i] = valueOf(&c.sums[i].amount().Int, c.indices[i].Base), c.sums[i]
		}
		figures.add(Point{value, at})
	}
}

// Figures returns those of each index, which are valid until the next change.
func (c *Calculator) Figures() []Figures { return c.state.Figures }

// MarketValue returns what an index's latest value was computed from.
func (c *Calculator) MarketValue(index int) *Amount { return c.valued[index].amount() }

// State returns a copy, for a checkpoint.
func (c *Calculator) State() State {
	return State{slices.Clone(c.state.Prices), slices.Clone(c.state.Figures)}
}

// Restore has a new Calculator carry on from the State of one with the same indices.
func (c *Calculator) Restore(state State) error {
	if len(state.Prices) != len(c.issues) || len(state.Figures) != len(c.indices) {
		return errors.New("its prices and values are of other indices")
	}
	c.state = state
	return nil
}
