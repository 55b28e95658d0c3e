package dayfiles

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
)

// column is one field of a Listing, both ways.
type column struct {
	records.Column
	write func(*records.Writer, *spec.Listing)
	read  func(*spec.Listing, string) error
}

var codeColumn = column{
	records.Column{Name: "code", Width: 5},
	func(w *records.Writer, l *spec.Listing) { w.Issue(l.Code) },
	func(l *spec.Listing, cell string) (err error) {
		l.Code, err = spec.ParseIssueCode(cell)
		return err
	},
}

var (
	nameColumn = textColumn("name", func(l *spec.Listing) *string { return &l.Name })
	unitColumn = numberColumn("unit", func(l *spec.Listing) *int64 { return &l.Unit })
)

var profileColumns = []column{
	textColumn("classification", func(l *spec.Listing) *string { return &l.Classification }),
	textColumn("security_type", func(l *spec.Listing) *string { return &l.SecurityType }),
	textColumn("isin", func(l *spec.Listing) *string { return &l.ISIN }),
	textColumn("industry", func(l *spec.Listing) *string { return &l.Industry }),
	numberColumn("size_code", func(l *spec.Listing) *uint8 { return &l.SizeCode }),
	flagColumn("growth_250", func(l *spec.Listing) *bool { return &l.Growth250 }),
	flagColumn("reit_index", func(l *spec.Listing) *bool { return &l.REITIndex }),
	flagColumn("new_listing", func(l *spec.Listing) *bool { return &l.NewListing }),
	flagColumn("when_issued", func(l *spec.Listing) *bool { return &l.WhenIssued }),
	numberColumn("loan_margin", func(l *spec.Listing) *uint8 { return &l.LoanMargin }),
	numberColumn("ex_rights", func(l *spec.Listing) *uint8 { return &l.ExRights }),
	numberColumn("supervision", func(l *spec.Listing) *uint8 { return &l.Supervision }),
	flagColumn("short_restricted", func(l *spec.Listing) *bool { return &l.ShortRestricted }),
}

var priceColumns = []column{
	priceColumn("base_price", func(l *spec.Listing) *spec.Price { return &l.BasePrice }),
	priceColumn("lower_limit", func(l *spec.Listing) *spec.Price { return &l.LowerLimit }),
	priceColumn("upper_limit", func(l *spec.Listing) *spec.Price { return &l.UpperLimit }),
	numberColumn("tick_table", func(l *spec.Listing) *int { return &l.TickTable }),
}

// groupColumns are named for their feed and "_group".
var groupColumns = []column{
	numberColumn("mbo_group", func(l *spec.Listing) *uint8 { return &l.MBOGroup }),
	numberColumn("standard_group", func(l *spec.Listing) *uint8 { return &l.StandardGroup }),
}

// numberColumn leaves zero, which means none, empty.
func numberColumn[N uint8 | int | int64](name string, field func(*spec.Listing) *N) column {
	return column{records.Column{Name: name}, func(w *records.Writer, l *spec.Listing) {
		if n := *field(l); n != 0 {
			w.Int(int64(n))
		} else {
			w.Empty()
		}
	}, func(l *spec.Listing, cell string) error {
		n, err := strconv.ParseInt(cell, 10, 64)
		if *field(l) = N(n); cell != "" && (err != nil || n < 0 || int64(N(n)) != n) {
			return fmt.Errorf("%q is not a whole number in range", cell)
		}
		return nil
	}}
}

func flagColumn(name string, field func(*spec.Listing) *bool) column {
	return column{records.Column{Name: name}, func(w *records.Writer, l *spec.Listing) {
		w.Bool(*field(l))
	}, func(l *spec.Listing, cell string) error {
		if *field(l) = cell == "true"; cell != "true" && cell != "false" {
			return fmt.Errorf("%q is neither true nor false", cell)
		}
		return nil
	}}
}

func priceColumn(name string, field func(*spec.Listing) *spec.Price) column {
	return column{records.Column{Name: name}, func(w *records.Writer, l *spec.Listing) {
		w.Price(*field(l))
	}, func(l *spec.Listing, cell string) (err error) {
		if cell == "" {
			return nil
		}
		if *field(l), err = spec.ParsePrice(cell); *field(l) == spec.Market {
			return fmt.Errorf("%q is not a price in yen", cell)
		}
		return err
	}}
}

// guarded matches text that begins as a formula does once records has put an apostrophe before it.
var guarded = regexp.MustCompile(`^'+\p{Zs}*[-=+@＝＋－＠]`)

// textColumn escapes text in CSV so that what records does to it can be undone.
func textColumn(name string, field func(*spec.Listing) *string) column {
	return column{records.Column{Name: name}, func(w *records.Writer, l *spec.Listing) {
		text := *field(l)
		if w.Format() == records.CSV {
			if text = strings.ReplaceAll(text, `\`, `\\`); guarded.MatchString(text) {
				text = "'" + text
			}
		}
		w.Text(text)
	}, func(l *spec.Listing, cell string) error {
		if guarded.MatchString(cell) {
			cell = cell[1:]
		}
		var text strings.Builder
		for rest := cell; rest != ""; {
			r, isRune, tail, err := strconv.UnquoteChar(rest, 0)
			switch {
			case err != nil:
				return fmt.Errorf("%q has a backslash that begins no escape", cell)
			case isRune:
				text.WriteRune(r)
			default:
				text.WriteByte(byte(r))
			}
			rest = tail
		}
		*field(l) = text.String()
		return nil
	}}
}
