package tostnet

import (
	"fmt"
	"math/big"
	"slices"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// maxValue is the most shares, yen or ten-thousandths of a yen that TI carries exactly.
const maxValue = 99_999_999_999_999

func refuse(reason Reason, format string, values ...any) *Refusal {
	return &Refusal{reason, fmt.Sprintf(format, values...)}
}

// value is price times shares, exactly.
func (l Leg) value() *big.Int {
	return new(big.Int).Mul(big.NewInt(int64(l.Price)), big.NewInt(l.Shares))
}

func wholeYen(value *big.Int) *big.Int { return new(big.Int).Quo(value, big.NewInt(int64(spec.Yen))) }

// Check returns what Apply would, and changes nothing.
func (m *Market) Check(now spec.Time, r *Request) Outcome {
	o := Outcome{Request: r, Legs: r.Legs, Time: now}
	if o.Refusal = r.checkForm(); o.Refusal != nil {
		return o
	}
	switch earlier, used := m.receipts[owner{r.Participant, r.ID}]; {
	case !r.Kind.IsTrade():
		o.Refusal = m.checkAction(now, r)
	case !used:
		o.Refusal = m.checkTrade(&o)
	case m.state.Receipts[earlier].Terms == r.terms():
		o.Repeat, o.Made = true, m.state.Receipts[earlier].Made
	default:
		o.Refusal = refuse(duplicateID, "trade %d has this ID, on other terms: give a new one", m.state.Receipts[earlier].First)
	}
	return o
}

func (r *Request) checkForm() *Refusal {
	switch {
	case !isName(r.ID) || !isName(r.Participant):
		return refuse(badField, "for an ID or a participant, %s", nameAdvice)
	case r.Kind == Suspend || r.Kind == Reopen:
	case !r.Kind.IsTrade() && r.Kind != Halt && r.Kind != Resume:
		return refuse(badField, "%.40q is not a kind of trade: write %s", r.Kind, TradeKinds)
	case r.Kind == Basket && (len(r.Legs) == 0 || len(r.Legs) > MaxBasketIssues):
		return refuse(badField, "a basket needs its issues, and has at most %d", MaxBasketIssues)
	case r.Kind != Basket && len(r.Legs) != 1 || r.Legs[0].Issue.IsZero():
		return refuse(badField, "name one issue")
	}
	return nil
}

func (m *Market) checkAction(now spec.Time, r *Request) *Refusal {
	switch {
	case now.OfDay() >= m.rules.Hours.To:
		return refuse(marketClosed, "ToSTNeT's hours are %v", m.rules.Hours)
	case (r.Kind == Halt || r.Kind == Resume) && m.find(r.Legs[0].Issue) == nil:
		return refuse(unknownIssue, "%v is not listed", r.Legs[0].Issue)
	default:
		return nil
	}
}

func (m *Market) checkTerms(now spec.Time, r *Request) *Refusal {
	hours, market := m.rules.Hours, r.Kind.market()
	if own, has := map[Kind]Hours{PreviousClose: m.rules.PreviousClose, MorningClose: m.rules.MorningClose, Close: m.rules.Close}[r.Kind]; has {
		hours = Hours{max(hours.From, own.From), min(hours.To, own.To)}
	}
	switch {
	case !hours.Holds(now):
		return refuse(marketClosed, "the hours of such trades are %v", hours)
	case m.state.Suspended[slices.Index(markets[:], market)]:
		return refuse(suspended, "the operator has suspended the %v market", market)
	case r.SettlementDays < 0 || r.SettlementDays > standard.MaxSettlementDays:
		return refuse(badSettlement, settlementAdvice)
	case market == standard.ClosingPriceMarket && r.SettlementDays != usualSettlementDays:
		return refuse(badSettlement, "a closing-price trade is settled T+%d", usualSettlementDays)
	case m.state.Trades+len(r.Legs) > m.rules.MaxTrades:
		return refuse(dayFull, "a day has at most %d trades", m.rules.MaxTrades)
	default:
		return nil
	}
}

// checkTrade fills in the outcome of a trade that is possible.
func (m *Market) checkTrade(o *Outcome) *Refusal {
	if refusal := m.checkTerms(o.Time, o.Request); refusal != nil {
		return refusal
	}
	legs, value := slices.Clone(o.Legs), new(big.Int)
	for i := range legs {
		if refusal := m.checkLeg(o.Request.Kind, &legs[i]); refusal != nil {
			return refusal
		}
		value.Add(value, legs[i].value())
	}
	if wholeYen(value).Cmp(big.NewInt(maxValue)) > 0 {
		return refuse(valueTooLarge, "a trade is for at most %d yen", int64(maxValue))
	}
	if o.Request.Kind == Basket {
		if refusal := m.checkBasket(legs, value); refusal != nil {
			return refusal
		}
	}
	o.Legs, o.Made = legs, Made{o.Time, m.state.Trades + 1, legs[0].Price, wholeYen(value).Int64()}
	return nil
}

// checkLeg gives a closing-price trade its price.
func (m *Market) checkLeg(kind Kind, leg *Leg) *Refusal {
	is := m.find(leg.Issue)
	switch {
	case is == nil:
		return refuse(unknownIssue, "%v is not listed", leg.Issue)
	case is.halted():
		return refuse(halted, "%v is halted", leg.Issue)
	case leg.Shares <= 0 || leg.Shares%is.Unit != 0:
		return refuse(notWholeUnits, "%v trades in units of %d shares", leg.Issue, is.Unit)
	case leg.Shares > maxValue || leg.Price > maxValue:
		return refuse(valueTooLarge, "the price or the quantity of %v has more than 14 digits", leg.Issue)
	case priceCodes[kind] != 0:
		return takeClose(leg, kind, is.closing(kind))
	case leg.Price <= 0:
		return refuse(badField, "%v needs a price in yen", leg.Issue)
	case is.reference() == 0:
		return refuse(noPrice, "%v has no price on the auction market yet", leg.Issue)
	}
	if lower, upper := m.rules.band(is.reference()); kind == Single && (leg.Price < lower || leg.Price > upper) {
		return refuse(outsideBand, "%v may trade from %v to %v, around %v", leg.Issue, lower, upper, is.reference())
	}
	return nil
}

func takeClose(leg *Leg, kind Kind, price spec.Price) *Refusal {
	switch {
	case price == 0:
		return refuse(noPrice, "the %s of %v is not known", kind, leg.Issue)
	case leg.Price != 0 && leg.Price != price:
		return refuse(notTheClose, "the %s of %v is %v", kind, leg.Issue, price)
	}
	leg.Price = price
	return nil
}

// checkBasket holds the basket's whole value, not each price, to the band.
func (m *Market) checkBasket(legs []Leg, value *big.Int) *Refusal {
	seen, worth := make(map[spec.IssueCode]bool, len(legs)), new(big.Int)
	for _, leg := range legs {
		if seen[leg.Issue] {
			return refuse(repeatedIssue, "%v is in the basket twice", leg.Issue)
		}
		seen[leg.Issue], leg.Price = true, m.find(leg.Issue).reference()
		worth.Add(worth, leg.value())
	}
	gap := new(big.Int).Sub(value, worth)
	switch yen := wholeYen(value).Int64(); {
	case len(legs) < m.rules.BasketIssues:
		return refuse(tooFewIssues, "a basket has at least %d issues, and this has %d", m.rules.BasketIssues, len(legs))
	case yen < m.rules.BasketYen:
		return refuse(basketTooSmall, "a basket is for at least %d yen, and this is for %d", m.rules.BasketYen, yen)
	case gap.Mul(gap, big.NewInt(100)).CmpAbs(new(big.Int).Mul(worth, big.NewInt(m.rules.BasketPercent))) > 0:
		return refuse(outsideBand, "%d yen is more than %d%% from the %v yen that the basket is worth on the auction market", yen, m.rules.BasketPercent, wholeYen(worth))
	default:
		return nil
	}
}
