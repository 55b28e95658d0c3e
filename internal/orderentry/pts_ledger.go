package orderentry

import (
	"cmp"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/ouchwire"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
)

// ptsDay is what a Ledger of the PTS is made with. It is no part of the stored state.
type ptsDay struct {
	date       spec.Date
	day, night [4]byte
}

// NewPTSLedger returns a ledger that speaks Japannext's OUCH alone, for a market with
// these groups. night is zero if it has no such session. Timestamps count from the
// date's first midnight, and tokens hold through all its SoupBinTCP sessions.
func NewPTSLedger(date spec.Date, day, night [4]byte) *Ledger {
	return &Ledger{pts: &ptsDay{date, day, night}}
}

// CheckGroup has a new order refused unless it names the group that trades now, or did last.
// On the PTS, call it for each command that is admitted, before that is applied.
func (l *Ledger) CheckGroup(c *order.Command, afterDaySession bool) {
	note, open := memoOf(c), l.pts.day
	if afterDaySession {
		open = cmp.Or(l.pts.night, open)
	}
	switch named := note.group(); {
	case c.Action != order.New || !note.form().isPlain():
		note[memoGroup] = placeOfGroup(open)
	case named == [4]byte{} || named != l.pts.day && named != l.pts.night:
		c.Refusal, note[memoLetter] = order.BadField, ouch.ReasonBoard
	case named != open:
		refusePlain(c, order.MarketClosed, ouch.ReasonNotNow)
	}
}

func (l *Ledger) timestamp(t spec.Time) uint64 {
	if l.pts == nil {
		return uint64(t.OfDay())
	}
	return uint64(t.Sub(l.pts.date.At(0)))
}

func (l *Ledger) appendPTSNotice(dst []byte, n *order.Notice, cause *order.Command) []byte {
	timestamp := l.timestamp(n.Time)
	switch {
	case answers(n, cause):
		return l.appendPTSAnswer(dst, n, cause)
	case n.Dead || n.Event < order.Cancelled: // State has said that it is dead
		return dst
	case n.Event == order.Executed:
		return appendExecuted(dst, n, timestamp)
	case n.Reason == order.OwnOrder:
		m := ouch.SelfTrade{
			Timestamp: timestamp, Token: uint32(n.ID), Quantity: uint32(n.Quantity), Reason: ouch.ReasonMatching,
			Prevented: uint32(n.Prevented), Price: ouch.PriceOf(n.Price), Liquidity: liquidity(n),
		}
		return m.Append(dst)
	default:
		return (&ouch.Canceled{Timestamp: timestamp, Token: uint32(n.ID), Quantity: uint32(n.Quantity), Reason: removalLetter(n)}).Append(dst)
	}
}

func (l *Ledger) appendPTSAnswer(dst []byte, n *order.Notice, cause *order.Command) []byte {
	timestamp, account, note := l.timestamp(n.Time), l.account(n.Account), memoOf(cause)
	timeInForce, minQuantity, display := ouchwire.PlainTerms(cause)
	state := byte(ouch.Live)
	if n.Dead || n.Event == order.Amended && n.Open == 0 {
		state = ouch.Dead
	}
	switch {
	case n.Event == order.Accepted:
		m := accepted(n, note, timestamp)
		m.Book, m.Group, m.State = account.fittingBook(n.Issue), note.group(), state
		m.TimeInForce, m.MinQuantity, m.Display = timeInForce, minQuantity, display
		return m.Append(dst)
	case n.Event == order.Amended:
		m := replaced(n, cause, timestamp)
		m.Book, m.Group, m.State = account.fittingBook(n.Issue), note.group(), state
		m.TimeInForce, m.MinQuantity, m.Display = timeInForce, minQuantity, display
		return m.Append(dst)
	case cause.Action == order.New:
		return (&ouch.Rejected{Timestamp: timestamp, Token: uint32(n.ID), Reason: faultLetter(n, cause)}).Append(dst)
	case cause.Action == order.Amend:
		account.release(cause.NewID)
	}
	m := ouch.Canceled{Timestamp: timestamp, Token: uint32(n.ID), Quantity: uint32(n.Quantity), Reason: ouch.ReasonUser}
	switch n.Event {
	case order.Rejected: // only an Enter has a message for that
		return dst
	case order.Invalidated:
		if m.Reason = faultLetter(n, cause); m.Reason == ouch.ReasonHalted { // which Canceled lacks
			m.Reason = ouch.ReasonNotNow
		}
	default:
	}
	return m.Append(dst)
}

// fittingBook is book for an account that mixes the two forms.
func (t *tokens) fittingBook(issue spec.IssueCode) ouch.Book {
	if t.numbered {
		return t.book(issue)
	}
	return ouchwire.BookOf(issue)
}

// removalLetter says why an order ended without a request of its owner's.
func removalLetter(n *order.Notice) byte {
	switch {
	case n.Reason == order.LoggedOff:
		return ouch.ReasonLoggedOff
	case n.Reason == order.NotImmediate:
		return ouch.ReasonImmediate
	case n.Reason == order.DayOver:
		return ouch.ReasonNotNow
	case n.Reason == order.IssueHalted, n.Event == order.Invalidated:
		return ouch.ReasonSupervisor
	default:
		return ouch.ReasonMatching
	}
}
