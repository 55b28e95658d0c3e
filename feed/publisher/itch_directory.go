package publisher

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/ouch"
)

// itchIssue is saved as it is.
type itchIssue struct {
	Terms                 itchTerms
	Shown                 bool // it is in the live session's directory
	Suspended, Restricted bool
}

// itchTerms is what the directory says of an issue.
type itchTerms struct {
	Fits               bool // ITCH can carry it
	Book               ouch.Book
	ISIN               [12]byte
	RoundLot, Table    uint32
	Base, Lower, Upper uint32
}

func fitsITCH(price spec.Price) bool { return ouch.PriceOf(price).Spec() == price }

func ticksFitITCH(table []TickRow) bool {
	return !slices.ContainsFunc(table, func(row TickRow) bool { return !fitsITCH(row.Tick) })
}

func (c *ITCHConfig) bookOf(code spec.IssueCode) (name ouch.Book, fits bool) {
	if !c.NumberCodes {
		return ouch.TextBook(code)
	}
	name, fits = ouch.NumberBook(code)
	return name, fits && name.Issue() == code // a leading zero would be lost
}

// Check says why the feed leaves out a listing, if it does.
func (c *ITCHConfig) Check(l *spec.Listing) error {
	switch _, fits := c.bookOf(l.Code); {
	case !fits && c.NumberCodes:
		return errors.New("ITCH 1.6 carries only codes that are numbers")
	case !fits:
		return errors.New("ITCH 1.7 carries only codes of up to four characters")
	case max(l.BasePrice, l.UpperLimit) > ouch.MaxPrice.Spec():
		return fmt.Errorf("ITCH carries no price above %v", ouch.MaxPrice.Spec())
	case !ticksFitITCH(c.Ticks[l.TickTable]):
		return errors.New("ITCH carries only ticks in tenths of a yen")
	default:
		return nil
	}
}

func (c *ITCHConfig) termsOf(l *spec.Listing) itchTerms {
	t := itchTerms{
		Fits: c.Check(l) == nil, ISIN: [12]byte([]byte("            ")), RoundLot: uint32(min(l.Unit, math.MaxInt32)), Table: uint32(l.TickTable),
		Base: uint32(ouch.PriceOf(l.BasePrice)), Lower: uint32(ouch.PriceOf(l.LowerLimit)), Upper: uint32(ouch.PriceOf(l.UpperLimit)),
	}
	t.Book, _ = c.bookOf(l.Code)
	if copy(t.ISIN[:], l.ISIN); l.UpperLimit == 0 {
		t.Upper = uint32(ouch.MaxPrice)
	}
	if t.Base == 0 {
		t.Base = itch.NoPrice
	}
	return t
}

// writeDirectory sends all of a start of day that follows its first system event.
func (f *ITCH) writeDirectory() {
	for _, number := range slices.Sorted(maps.Keys(f.config.Ticks)) {
		f.writeTicks(number, f.config.Ticks[number])
	}
	for i := range f.issues {
		f.issues[i].Shown = f.issues[i].Terms.Fits
	}
	for _, part := range [...]func(*itchIssue){
		f.writeListing,
		f.writeReferencePrice,
		func(is *itchIssue) {
			if !is.Suspended {
				f.writeTradingState(is)
			}
		},
		func(is *itchIssue) {
			if is.Restricted {
				f.writeShortState(is)
			}
		},
	} {
		for i := range f.issues {
			if f.issues[i].Shown {
				part(&f.issues[i])
			}
		}
	}
}

// writeTicks begins each band where the one before ends, as that price lies on both grids.
func (f *ITCH) writeTicks(number int, table []TickRow) {
	if !ticksFitITCH(table) {
		return
	}
	var from spec.Price
	for _, row := range table {
		if fitsITCH(from) {
			f.write(&itch.Message{Type: itch.TypeTickSize, Table: uint32(number), Tick: uint32(ouch.PriceOf(row.Tick)), Price: uint32(ouch.PriceOf(from))})
		}
		from = row.UpTo
	}
}

func (f *ITCH) writeListing(is *itchIssue) {
	t := &is.Terms
	f.write(&itch.Message{
		Type: itch.TypeDirectory, Book: t.Book, ISIN: t.ISIN, Group: f.name, RoundLot: t.RoundLot, Table: t.Table,
		PriceDecimals: 1, UpperLimit: t.Upper, LowerLimit: t.Lower,
	})
}

func (f *ITCH) writeReferencePrice(is *itchIssue) {
	f.write(&itch.Message{Type: itch.TypeAdded, Side: byte(spec.Buy), Book: is.Terms.Book, Group: f.name, Price: is.Terms.Base})
}

func (f *ITCH) writeTradingState(is *itchIssue) {
	m := itch.Message{Type: itch.TypeTradingState, Book: is.Terms.Book, Group: f.name, State: itch.Trading}
	if is.Suspended {
		m.State = itch.Suspended
	}
	f.write(&m)
}

func (f *ITCH) writeShortState(is *itchIssue) {
	m := itch.Message{Type: itch.TypeShortState, Book: is.Terms.Book, Group: f.name, State: itch.ShortFree}
	if is.Restricted {
		m.State = itch.ShortRestricted
	}
	f.write(&m)
}

func (f *ITCH) restate(is *itchIssue, status spec.Status) {
	tell := is.Shown && f.isOpen()
	if suspended := status.Flag == spec.Halted || status.Flag == spec.OrdersRefused || status.Flag == spec.Suspended; suspended != is.Suspended {
		if is.Suspended = suspended; tell {
			f.writeTradingState(is)
		}
	}
	if status.ShortRestricted != is.Restricted {
		if is.Restricted = status.ShortRestricted; tell {
			f.writeShortState(is)
		}
	}
}

// Relist takes an issue's new terms, and until the session's close sends those that have
// changed. An issue that was left out stays so until the next start of day.
func (f *ITCH) Relist(issue int, l *spec.Listing, at spec.Time) {
	is := &f.issues[issue]
	before := is.Terms
	if is.Terms = f.config.termsOf(l); !is.Shown || f.live().Stage == silent || f.live().Stage >= closed {
		return
	}
	f.Now = max(f.Now, at)
	repriced := before.Base != is.Terms.Base
	if before.Base = is.Terms.Base; before != is.Terms {
		f.writeListing(is)
	}
	if repriced {
		f.writeReferencePrice(is)
	}
}
