package rulefile

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

const (
	maxTickTable = 99  // FLEX has two digits for it
	maxRows      = 200 // a table is searched row by row
)

// priceTable is the layout of a list of rows that together cover every price once.
type priceTable struct {
	name      string
	low, high string   // the keys of a row's bounds
	amounts   []string // its other keys
}

type row struct {
	*node
	place     string
	low, high spec.Price // the last row's high is rules.MaxPrice
	amounts   []spec.Price
}

func (t priceTable) read(n *node) (rows []row, err error) {
	if n.shape != list || len(n.children) == 0 || len(n.children) > maxRows {
		return nil, n.errorf("%s: write a list of 1 to %d rows, such as [{ %s = 0, %s = 1 }]", t.name, maxRows, t.low, strings.Join(t.amounts, " = 1, "))
	}
	var covered spec.Price
	for i, child := range n.children {
		r, err := t.readRow(child, fmt.Sprintf("%s, row %d", t.name, i+1))
		if err != nil {
			return nil, err
		}
		switch last, open := i == len(n.children)-1, r.get(t.high) == nil; {
		case r.low > covered:
			return nil, r.errorf("%s: there is a hole from %v to %v: write %s = %v, or add a row before it", r.place, covered, r.low, t.low, covered)
		case r.low < covered:
			return nil, r.errorf("%s: it starts at %v and overlaps row %d, which ends at %v: make the two meet", r.place, r.low, i, covered)
		case r.high <= r.low:
			return nil, r.errorf("%s: it ends at %v, which must be more than its start, %v", r.place, r.high, r.low)
		case open && !last:
			return nil, r.errorf("%s: it has no end, and so overlaps row %d: give it %s", r.place, i+2, t.high)
		case last && !open:
			return nil, r.errorf("%s: there is a hole from %v up: leave %s out of the last row", r.place, r.high, t.high)
		}
		rows, covered = append(rows, r), r.high
	}
	return rows, nil
}

func (t priceTable) readRow(n *node, place string) (row, error) {
	r := row{node: n, place: place, high: rules.MaxPrice, amounts: make([]spec.Price, len(t.amounts))}
	fields := []field{into(t.low, &r.low, parseYen), into(t.high, &r.high, parseYen)}
	for i, key := range t.amounts {
		fields = append(fields, into(key, &r.amounts[i], parseYen))
	}
	if err := readFields(n, place, fields...); err != nil {
		return r, err
	}
	if n.get(t.low) == nil {
		return r, n.errorf("%s: say where it starts, with %s", place, t.low)
	}
	for i, key := range t.amounts {
		if r.amounts[i] == 0 {
			return r, n.errorf("%s: give it a %s of more than 0 yen", place, key)
		}
	}
	return r, nil
}

func parseYen(text string) (spec.Price, error) {
	price, err := spec.ParsePrice(strings.ReplaceAll(text, "_", ""))
	if price == spec.Market {
		return 0, fmt.Errorf("%q is not a price: write yen, such as 2500.5", text)
	}
	return price, err
}

func readBands(section *node, market *rules.Market) error {
	if err := section.only("prices", "bands"); err != nil || section.get("bands") == nil {
		return err
	}
	rows, err := priceTable{"price bands", "from", "below", []string{"limit", "interval"}}.read(section.get("bands"))
	market.Bands = nil
	for _, r := range rows {
		market.Bands = append(market.Bands, rules.Band{From: r.low, Limit: r.amounts[0], Interval: r.amounts[1]})
	}
	return err
}

func readTicks(section *node, tables map[int]rules.TickTable) error {
	if section.shape != table {
		return section.errorf("ticks: write [ticks] on a line of its own, and below it each table's number = [its rows]")
	}
	given := map[int]bool{}
	for _, n := range section.children {
		number, err := strconv.Atoi(n.key)
		switch removed := n.shape == list && len(n.children) == 0; {
		case err != nil || number < 1 || number > maxTickTable:
			return n.errorf("ticks: %q is not the number of a tick table: use 1 to %d", n.key, maxTickTable)
		case given[number]:
			return n.errorf("tick table %d is there twice: take one out", number)
		case removed && number == issuefile.OrdinaryTicks:
			return n.errorf("tick table %d is that of issues that name none, and cannot be removed: give it rows", number)
		case removed:
			delete(tables, number)
		default:
			if tables[number], err = readTickTable(n, number); err != nil {
				return err
			}
		}
		given[number] = true
	}
	return nil
}

func readTickTable(n *node, number int) (ticks rules.TickTable, err error) {
	rows, err := priceTable{fmt.Sprintf("tick table %d", number), "above", "up_to", []string{"tick"}}.read(n)
	for i, r := range rows {
		tick, bounds := r.amounts[0], []spec.Price{r.low, r.high}
		if i == len(rows)-1 {
			bounds = bounds[:1]
		}
		for _, bound := range bounds {
			if bound%tick != 0 {
				return nil, r.errorf("%s: the tick, %v, does not divide the bound %v: change one of them", r.place, tick, bound)
			}
		}
		ticks = append(ticks, rules.TickRow{UpTo: r.high, Tick: tick})
	}
	return ticks, err
}
