package tostnet

import (
	"cmp"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// Prices is what ToSTNeT knows of an issue on the auction market. A price is zero
// until it is known, and from then on is only replaced: so a reboot there erases nothing.
type Prices struct {
	Code           spec.IssueCode `json:"code"`
	Classification string         `json:"classification,omitempty"`
	Unit           int64          `json:"unit,omitempty"` // zero if the issue is not listed
	Base           spec.Price     `json:"base,omitempty"` // a new listing has none
	// Last is the latest trade, special quote or sequential trade quote.
	Last         spec.Price `json:"last,omitempty"`
	MorningClose spec.Price `json:"morning_close,omitempty"`
	Close        spec.Price `json:"close,omitempty"`
	Halted       bool       `json:"halted,omitempty"`
}

// PricesOf returns what is known of an issue before the day begins.
func PricesOf(l *spec.Listing) (p Prices) {
	p.list(l)
	return p
}

func (p *Prices) list(l *spec.Listing) {
	p.Code, p.Classification, p.Unit, p.Base = l.Code, standard.NewBoard(l).Classification.String(), l.Unit, l.BasePrice
	if l.NewListing {
		p.Base = 0
	}
}

// reference returns the price that trades are checked against, or zero.
func (p *Prices) reference() spec.Price { return cmp.Or(p.Last, p.Base) }

func (p *Prices) closing(kind Kind) spec.Price {
	return map[Kind]spec.Price{PreviousClose: p.Base, MorningClose: p.MorningClose, Close: p.Close}[kind]
}

// closeMorning counts only the first time, as a reboot in the afternoon passes through an empty morning.
func (p *Prices) closeMorning() { p.MorningClose = cmp.Or(p.MorningClose, p.reference()) }

// seeFlag follows a halt. Refusing orders and clearing boards say nothing of one.
func (p *Prices) seeFlag(flag spec.Flag, dayHasBegun bool) {
	if flag != spec.OrdersRefused && (flag != 0 || dayHasBegun) {
		p.Halted = flag == spec.Halted
	}
}

func (p *Prices) seeTransaction(tx *book.Transaction) {
	if tx.HasSummary {
		p.Last = cmp.Or(tx.Summary.LastPrice, p.Last)
	}
	if !tx.HasStatus {
		return
	}
	if tx.Status.Method >= spec.SellSpecialQuote {
		p.Last = cmp.Or(tx.Status.CentrePrice, p.Last)
	}
	if p.seeFlag(tx.Status.Flag, tx.Status.Phase != 0); tx.Status.Phase == spec.MorningEnded {
		p.closeMorning()
	} else if tx.Status.Phase == spec.AfternoonEnded {
		p.Close = p.reference()
	}
}

// Follower works out Prices from the Standard feed, as a Market in the auction
// market's own process does from its transactions.
type Follower struct {
	issues []followed
	places map[spec.IssueCode]int
	limit  int
}

type followed struct {
	Prices
	current standard.Stamped // the trade that the board last showed
}

// NewFollower goes on from what is known. It passes over issues beyond the limit.
func NewFollower(known []Prices, maxIssues int) *Follower {
	f := &Follower{places: make(map[spec.IssueCode]int, len(known)), limit: maxIssues}
	for i, p := range known {
		f.issues, f.places[p.Code] = append(f.issues, followed{Prices: p}), i
	}
	return f
}

func (f *Follower) find(code spec.IssueCode) *followed {
	place, known := f.places[code]
	if !known {
		// The journal could not read back a code that is not well formed.
		if parsed, err := spec.ParseIssueCode(code.String()); err != nil || parsed != code || len(f.issues) >= f.limit {
			return nil
		}
		place = len(f.issues)
		f.issues, f.places[code] = append(f.issues, followed{Prices: Prices{Code: code}}), place
	}
	return &f.issues[place]
}

// List takes the day's reference data, in place of any other list of issues.
func (f *Follower) List(reference *spec.Reference) {
	for i := range f.issues {
		f.issues[i].Unit = 0
	}
	for i := range reference.Listings {
		if is := f.find(reference.Listings[i].Code); is != nil {
			is.list(&reference.Listings[i])
		}
	}
}

// See takes an issue's board as it now is.
func (f *Follower) See(b *standard.Board) {
	is := f.find(b.Issue)
	if is == nil {
		return
	}
	if current := b.Prices.Current; current.Price != 0 && current != is.current {
		is.Last, is.current = current.Price, current
	}
	for _, best := range [...]*standard.Level{&b.Asks.Levels[0], &b.Bids.Levels[0]} {
		switch best.Flag {
		case standard.SpecialQuote, standard.SequentialQuote, standard.HaltedSpecialQuote, standard.HaltedSequentialQuote:
			is.Last = cmp.Or(best.Price, is.Last)
		default:
		}
	}
	is.seeFlag(b.Status.Flag, b.Status.State != standard.OutsideSession)
	switch missedTrades := is.Last == 0 && b.Volume.Value > 0; {
	case b.Status.State != standard.Closed || missedTrades:
	case b.Session == standard.Morning:
		is.closeMorning()
	default:
		is.Close = is.reference()
	}
}

// Prices returns a copy of all that is known.
func (f *Follower) Prices() []Prices {
	all := make([]Prices, len(f.issues))
	for i := range f.issues {
		all[i] = f.issues[i].Prices
	}
	return all
}
