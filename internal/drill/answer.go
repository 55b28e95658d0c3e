package drill

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kehai/kehai/spec"
)

const (
	statusItem = "status"
	tradeItem  = "trade"
)

// row is a line of an answer, in the one spelling that is compared.
type row struct {
	issue spec.IssueCode
	item  string // its second cell
	place string // what it is about: a price's queue, the status, or a part of a board
	text  string // without the time
	time  string // of a part of a board; it may be left out
	order uint32
	blank bool // it says the same as no row at all
}

func (r row) String() string { return r.text + textIf(r.time != "", ","+r.time) }

func (r row) isOrder() bool { return r.item == "buy" || r.item == "sell" }

func (r row) matches(exchange row) bool {
	return r.text == exchange.text && (r.time == "" || r.time == exchange.time)
}

// cell is how one cell is read.
type cell struct {
	name string
	read func(string) (string, error)
}

// layout is the cells of a row after the issue and the item. The first few are needed.
type layout struct {
	needed int
	cells  []cell
}

var (
	priceCell    = cell{"price", readPrice}
	quantityCell = cell{"quantity", readNumber}
	orderCell    = cell{"order_id", readNumber}

	orderLayout = layout{3, []cell{priceCell, quantityCell, orderCell, {"condition", readChoice("", "on-open", "on-close", "funari")}}}
	boardLayout = layout{0, []cell{{"side", readChoice("", "buy", "sell")}, {"level", readNumber}, priceCell, quantityCell, {"flag", readWords}, {"time", readWords}}}

	bookLayouts = map[string]layout{
		"buy": orderLayout, "sell": orderLayout,
		statusItem: {1, []cell{{"phase", readNumber}, {"flag", readWords}, {"short", readNumber}, {"method", readNumber}, {"centre_price", readPrice}}},
		tradeItem:  {4, []cell{priceCell, quantityCell, orderCell, {"match_id", readNumber}}},
	}
	layouts = map[Feed]map[string]layout{
		MBO: bookLayouts, ITCH: bookLayouts,
		Standard: {
			statusItem: boardLayout, "market": boardLayout, "quote": boardLayout, "beyond": boardLayout, "open": boardLayout, "high": boardLayout,
			"low": boardLayout, "current": boardLayout, "volume": boardLayout, "turnover": boardLayout, "vwap": boardLayout, "session-vwap": boardLayout,
			tradeItem: {2, []cell{priceCell, {"volume", readNumber}}},
		},
	}
)

func readNumber(text string) (string, error) {
	if text == "" {
		return "", nil
	}
	n, err := strconv.ParseUint(text, 10, 63)
	if err != nil {
		return "", fmt.Errorf("%.40q is not a whole number", text)
	}
	return textIf(n != 0, strconv.FormatUint(n, 10)), nil
}

func readPrice(text string) (string, error) {
	if text == "" {
		return "", nil
	}
	price, err := spec.ParsePrice(text)
	return textIf(price != 0, price.String()), err
}

func readWords(text string) (string, error) { return strings.Join(strings.Fields(text), " "), nil }

func readChoice(choices ...string) func(string) (string, error) {
	return func(text string) (string, error) {
		if text = strings.ToLower(text); !slices.Contains(choices, text) {
			return "", fmt.Errorf("%.40q is none of %q", text, choices)
		}
		return text, nil
	}
}

// tidy returns a line without what is passed over: nothing at all for a comment or a header.
func tidy(line string) string {
	line = strings.TrimSpace(strings.TrimPrefix(line, "\uFEFF"))
	first, _, _ := strings.Cut(line, ",")
	return textIf(!strings.HasPrefix(line, "#") && !strings.EqualFold(strings.Trim(first, `" `), "issue"), line)
}

func parseRow(f Feed, line string) (r row, err error) {
	cells := strings.Split(line, ",")
	for i := range cells {
		cells[i] = strings.Trim(cells[i], "\" \t")
	}
	if len(cells) < 2 {
		return r, errors.New("it is no row: a row has cells with commas between them. Logs belong on standard error")
	}
	if r.issue, err = spec.ParseIssueCode(cells[0]); err != nil {
		return r, err
	}
	r.item = strings.ToLower(cells[1])
	form, known := layouts[f][r.item]
	if !known {
		return r, fmt.Errorf("its second cell, %.40q, names no kind of row of the feed %s", cells[1], f)
	}
	cells = cells[2:]
	if len(cells) < form.needed || len(cells) > len(form.cells) {
		names := "issue," + r.item
		for _, c := range form.cells {
			names += "," + c.name
		}
		return r, fmt.Errorf("it has %d cells, and should be %s", len(cells)+2, names)
	}
	cells = append(cells, make([]string, len(form.cells)-len(cells))...)
	for i, c := range form.cells {
		if cells[i], err = c.read(cells[i]); err != nil {
			return r, fmt.Errorf("%s: %w", c.name, err)
		}
	}
	r.place = r.item
	switch {
	case r.isOrder():
		r.place = fmt.Sprintf("%s orders at %s", r.item, cells[0])
	case f == Standard && r.item != tradeItem:
		r.place, r.time, cells = strings.Join(strings.Fields(r.item+" "+cells[0]+" "+cells[1]), " "), cells[5], cells[:5]
		r.blank = strings.Join(cells[2:], "") == ""
	case r.item == statusItem:
		r.blank = strings.Join(cells, "") == ""
	}
	if f != Standard && r.item != statusItem {
		id, _ := strconv.ParseUint(cells[2], 10, 32) // one that is too large matches no order
		r.order = uint32(id)
	}
	r.text = r.issue.String() + "," + r.item + "," + strings.Join(cells, ",")
	return r, nil
}

// answer is what a handler or the exchange holds.
type answer struct {
	places map[spec.IssueCode]map[string][]row
	trades []row
	rows   int
}

func (a *answer) add(r row) {
	a.rows++
	switch {
	case r.item == tradeItem:
		a.trades = append(a.trades, r)
	case !r.blank:
		if a.places == nil {
			a.places = map[spec.IssueCode]map[string][]row{}
		}
		if a.places[r.issue] == nil {
			a.places[r.issue] = map[string][]row{}
		}
		a.places[r.issue][r.place] = append(a.places[r.issue][r.place], r)
	}
}
