package rules

import (
	"fmt"

	"github.com/kehai/kehai/spec"
)

// TickTable gives the price grid, in rising order. Its last row goes up to MaxPrice.
type TickTable []TickRow

// TickRow holds the tick for prices above the row before and up to UpTo.
type TickRow struct {
	UpTo spec.Price // inclusive
	Tick spec.Price
}

// Tick returns the tick size for an order at price.
func (t TickTable) Tick(price spec.Price) spec.Price {
	for i, row := range t {
		if price <= row.UpTo || i == len(t)-1 {
			return row.Tick
		}
	}
	return 1 // an empty table has no grid
}

// OnGrid reports whether an order may have this limit price.
func (t TickTable) OnGrid(price spec.Price) bool { return price > 0 && price%t.Tick(price) == 0 }

// RoundDown returns the highest price on the grid that is not above price, or zero if there is none.
func (t TickTable) RoundDown(price spec.Price) spec.Price {
	return max(0, price-price%t.Tick(price))
}

// RoundUp returns the lowest price on the grid that is not below price.
func (t TickTable) RoundUp(price spec.Price) spec.Price {
	price = max(price, 1)
	return price - 1 - (price-1)%t.Tick(price) + t.Tick(price)
}

// Round returns the price on the grid that is nearest to price, and of two the higher.
func (t TickTable) Round(price spec.Price) spec.Price {
	down, up := t.RoundDown(price), t.RoundUp(price)
	if down > 0 && price-down < up-price {
		return down
	}
	return up
}

func (t TickTable) check() error {
	var from spec.Price
	for i, row := range t {
		switch {
		case row.UpTo <= from:
			return fmt.Errorf("row %d must end above %s", i+1, from)
		case row.Tick <= 0 || row.Tick > MaxPrice:
			return fmt.Errorf("row %d needs a tick above 0 and up to %s", i+1, MaxPrice)
		case from%row.Tick != 0, i < len(t)-1 && row.UpTo%row.Tick != 0:
			return fmt.Errorf("row %d must start and end on a multiple of its tick, %s", i+1, row.Tick)
		}
		from = row.UpTo
	}
	if from != MaxPrice {
		return fmt.Errorf("the last row must go up to %s", MaxPrice)
	}
	return nil
}
