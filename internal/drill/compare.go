package drill

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/kehai/kehai/spec"
)

// difference is the first thing that is wrong in one issue.
type difference struct {
	issue    spec.IssueCode
	what     string
	exchange []row
	handler  []row
	orders   []uint32 // those at fault
	packet   *packet  // that had a trade at fault
	isQueue  bool     // the orders are right, and their order is not
}

// compareBooks returns the differences of the books or boards, by code.
func compareBooks(exchange, handler *answer, withStatus bool) (found []difference) {
	for _, issue := range sortedKeys(exchange.places, handler.places, spec.IssueCode.Compare) {
		want, got := exchange.places[issue], handler.places[issue]
		for _, place := range sortedKeys(want, got, strings.Compare) {
			if slices.EqualFunc(got[place], want[place], row.matches) || place == statusItem && !withStatus {
				continue
			}
			d := difference{issue: issue, what: "wrong " + place, exchange: want[place], handler: got[place]}
			if len(got) == 0 {
				d.what = "the answer has nothing of it"
			}
			d.findOrders()
			found = append(found, d)
			break
		}
	}
	return found
}

func sortedKeys[K comparable, V any](a, b map[K]V, compare func(K, K) int) []K {
	return slices.Compact(slices.SortedFunc(slices.Values(slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))), compare))
}

// findOrders narrows a difference in a queue to the orders that only one side has, or else to those out of place.
func (d *difference) findOrders() {
	if !slices.ContainsFunc(slices.Concat(d.exchange, d.handler), row.isOrder) {
		return
	}
	if missing, extra := without(d.exchange, d.handler), without(d.handler, d.exchange); len(missing)+len(extra) > 0 {
		d.exchange, d.handler = missing, extra
	} else {
		d.isQueue, d.what = true, strings.Replace(d.what, "wrong", "wrong queue order of the", 1)
		for d.exchange[0] == d.handler[0] {
			d.exchange, d.handler = d.exchange[1:], d.handler[1:]
		}
		d.orders = []uint32{d.exchange[0].order, d.handler[0].order}
		return
	}
	for _, r := range slices.Concat(d.exchange, d.handler) {
		d.orders = append(d.orders, r.order)
	}
}

// without returns rows, less one for each of others.
func without(rows, others []row) (rest []row) {
	counts := map[row]int{}
	for _, r := range others {
		counts[r]++
	}
	for _, r := range rows {
		if counts[r]--; counts[r] < 0 {
			rest = append(rest, r)
		}
	}
	return rest
}

// compareTrades returns the first fault in each issue's trades. The handler owes those
// from the index owed on, unless it has told them before. It adds to told.
func compareTrades(f Feed, published []trade, owed int, reported []row, told map[row]bool) (found []difference) {
	note := func(what string, r row, p *packet, exchange, handler []row) {
		if !slices.ContainsFunc(found, func(d difference) bool { return d.issue == r.issue }) {
			found = append(found, difference{issue: r.issue, what: what, exchange: exchange, handler: handler, orders: []uint32{r.order}, packet: p})
		}
	}
	packets, left := map[row]*packet{}, map[row]int{}
	for _, t := range published {
		packets[t.row] = t.packet
		left[t.row]++
	}
	for _, r := range reported {
		told[r] = true
	}
	for _, t := range published[owed:] {
		if t.isNew && f.has(t.packet.Group) && !told[t.row] {
			note("a trade is missing", t.row, t.packet, []row{t.row}, nil)
		}
	}
	for _, r := range reported {
		if left[r]--; packets[r] == nil {
			note("a trade that never happened", r, nil, nil, []row{r})
		} else if left[r] < 0 && f != Standard {
			note("a trade is there twice", r, packets[r], []row{r}, []row{r, r})
		}
	}
	return found
}

func (d *difference) String() string { return fmt.Sprintf("issue %v: %s", d.issue, d.what) }
