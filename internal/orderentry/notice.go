package orderentry

import (
	"cmp"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/ouchwire"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/tcp/gateway"
)

// AppendStartOfDay appends the message that opens every account's stream.
func (l *Ledger) AppendStartOfDay(dst []byte, now spec.Time) []byte {
	return (&ouch.SystemEvent{Timestamp: l.timestamp(now), Event: ouch.StartOfDay}).Append(dst)
}

// AppendEndOfDay appends the message that says that the day's trading is over.
func (l *Ledger) AppendEndOfDay(dst []byte, now spec.Time) []byte {
	return (&ouch.SystemEvent{Timestamp: l.timestamp(now), Event: ouch.EndOfDay}).Append(dst)
}

// AppendMarket appends the market message for an operator's action, which is the
// same for every account. On the PTS it is for drop copies alone.
func (l *Ledger) AppendMarket(dst []byte, m gateway.MarketMessage) []byte {
	return (&ouch.ExtMarket{
		Time: m.Time, Action: uint8(m.Action), Issue: m.Issue, OrdersFrom: m.OrdersFrom, TradingFrom: m.TradingFrom, MatchNumber: m.MatchNumber,
	}).Append(dst)
}

// AppendNotice appends the one message that tells n's account of n, or nothing
// where plain OUCH is silent. cause is the command being applied, which may be
// another account's, or nil for a timer. An answer has the form of its request,
// and any other notice the form of its order.
func (l *Ledger) AppendNotice(dst []byte, n *order.Notice, cause *order.Command) []byte {
	if l.pts != nil {
		return l.appendPTSNotice(dst, n, cause)
	}
	account := l.account(n.Account)
	if !answers(n, cause) {
		if account.isPlain(n.ID) {
			return appendPlainEvent(dst, n)
		}
		return appendExtended(dst, n, 0, 0)
	}
	note := memoOf(cause)
	switch f := note.form(); {
	case f.isPlain():
		return appendPlainAnswer(dst, n, cause, account)
	case f == formSync:
		return (&ouch.ExtSynced{Nonce: note.number(), LastToken: account.last}).Append(dst)
	case f == formExtended:
		return appendExtended(dst, n, ouch.NoticeAnswer, note.number())
	default:
		return appendExtended(dst, n, ouch.NoticeAnswer, 0)
	}
}

// AppendCopy appends a drop-copy login's message for a notice of this user's, in
// the extension's form whatever the order's. The answer to a sync has none.
func (l *Ledger) AppendCopy(dst []byte, user string, n *order.Notice, cause *order.Command) []byte {
	var flags uint8
	var request uint64
	if answers(n, cause) {
		switch flags = ouch.NoticeAnswer; memoOf(cause).form() {
		case formSync:
			return dst
		case formExtended:
			request = memoOf(cause).number()
		case formNone, formPlain, formPlainNumber:
		}
	}
	return (&ouch.ExtCopy{User: padUser(user), Notice: extended(n, flags, request)}).Append(dst)
}

func answers(n *order.Notice, cause *order.Command) bool {
	if cause == nil || cause.Account != n.Account || !cause.Action.IsOrder() {
		return false
	}
	if n.Event == order.Invalidated {
		return cause.Changes&order.EndIfInvalid != 0 && n.Reason.Rejects()
	}
	return n.Event == order.Accepted || n.Event == order.Rejected || n.Event == order.Amended || n.Event == order.Cancelled
}

func appendExtended(dst []byte, n *order.Notice, flags uint8, request uint64) []byte {
	m := extended(n, flags, request)
	return m.Append(dst)
}

func extended(n *order.Notice, flags uint8, request uint64) ouch.ExtNotice {
	return ouch.ExtNotice{
		Time: n.Time, Event: uint8(n.Event), Reason: uint8(n.Reason), Flags: flags | flagIf(n.Aggressor, ouch.NoticeAggressor),
		Request: request, Order: n.ID, PreviousOrder: n.PreviousID,
		Issue: n.Issue, Side: ouchwire.SideLetter(n.Side, n.Short), Condition: n.Condition,
		Price: n.Price, Quantity: n.Quantity, Open: n.Open,
		OrderNumber: n.OrderNumber, MatchNumber: n.MatchNumber, MatchID: n.MatchID,
	}
}

func appendPlainAnswer(dst []byte, n *order.Notice, cause *order.Command, account *tokens) []byte {
	timestamp, note := uint64(n.Time.OfDay()), memoOf(cause)
	switch n.Event {
	case order.Accepted:
		m := accepted(n, note, timestamp)
		m.Book = account.book(n.Issue)
		if n.Condition == spec.IOC {
			m.TimeInForce = ouch.Immediate
		}
		return m.Append(dst)
	case order.Amended:
		m := replaced(n, cause, timestamp)
		m.Book = account.book(n.Issue)
		if n.Open == 0 {
			m.State = ouch.Dead
		}
		return m.Append(dst)
	case order.Rejected:
		// Rejected names a new token, so it cannot answer a cancel.
		if cause.Action == order.Cancel {
			return dst
		}
		if cause.Action == order.Amend && n.Reason == order.UnknownOrder {
			account.release(cause.NewID)
			return dst
		}
		return (&ouch.Rejected{Timestamp: timestamp, Token: uint32(cmp.Or(cause.NewID, cause.ID)), Reason: faultLetter(n, cause)}).Append(dst)
	default:
		return appendPlainEvent(dst, n)
	}
}

// accepted is the message for a day order on TSE, without its book.
func accepted(n *order.Notice, note *memo, timestamp uint64) ouch.Accepted {
	return ouch.Accepted{
		Timestamp: timestamp, Token: uint32(n.ID), ClientRef: [10]byte(note[memoClientRef:]),
		Side: ouchwire.SideLetter(n.Side, n.Short), Quantity: uint32(n.Quantity), Group: dayGroup,
		Price: ouch.PriceOf(n.Price), TimeInForce: ouch.Day, Firm: be.Uint32(note[memoFirm:]), Display: ' ',
		Capacity: note[memoCapacity], OrderNumber: n.OrderNumber, State: ouch.Live,
		Class: note[memoClass], Margin: note[memoMargin],
	}
}

// replaced is the same for an amendment.
func replaced(n *order.Notice, cause *order.Command, timestamp uint64) ouch.Replaced {
	return ouch.Replaced{
		Timestamp: timestamp, Token: uint32(n.ID), PreviousToken: uint32(cause.ID),
		Side: ouchwire.SideLetter(n.Side, n.Short), Quantity: uint32(n.Open), Group: dayGroup,
		Price: ouch.PriceOf(n.Price), TimeInForce: ouch.Day, Display: ' ', OrderNumber: n.OrderNumber, State: ouch.Live,
	}
}

func appendExecuted(dst []byte, n *order.Notice, timestamp uint64) []byte {
	m := ouch.Executed{
		Timestamp: timestamp, Token: uint32(n.ID), Quantity: uint32(n.Quantity),
		Price: ouch.PriceOf(n.Price), Liquidity: liquidity(n), MatchNumber: n.MatchNumber,
	}
	return m.Append(dst)
}

func liquidity(n *order.Notice) byte {
	if n.Aggressor {
		return ouch.Removed
	}
	return ouch.Added
}

func appendPlainEvent(dst []byte, n *order.Notice) []byte {
	timestamp := uint64(n.Time.OfDay())
	removed := ouch.Canceled{Timestamp: timestamp, Token: uint32(n.ID), Quantity: uint32(n.Quantity)}
	switch {
	case n.Event == order.Executed:
		return appendExecuted(dst, n, timestamp)
	case n.Event == order.Cancelled:
		removed.Reason = ouch.ReasonUser
	case n.Event == order.Invalidated:
		removed.Reason = ouch.ReasonSupervisor
	case n.Event == order.Expired && n.Reason == order.NotImmediate:
		removed.Reason = ouch.ReasonImmediate
	case n.Event == order.Expired:
		removed.Reason = ouch.ReasonNotNow
	default:
		return dst
	}
	return removed.Append(dst)
}

func (t *tokens) book(issue spec.IssueCode) ouch.Book {
	if t.numbered {
		if book, ok := ouch.NumberBook(issue); ok {
			return book
		}
	}
	book, _ := ouch.TextBook(issue) // a plain order's code fits
	return book
}

// faultLetter prefers the letter of a fault that was found in the message itself.
func faultLetter(n *order.Notice, cause *order.Command) byte {
	if note := memoOf(cause); n.Reason == cause.Refusal && note[memoLetter] != 0 {
		return note[memoLetter]
	}
	return rejectionLetter(n.Reason)
}

func rejectionLetter(reason order.Reason) byte {
	switch reason {
	case order.UnknownIssue, order.OtherPart:
		return ouch.ReasonUnknownBook
	case order.MarketClosed, order.BookFull, order.NumbersUsedUp, order.StorageFailed:
		return ouch.ReasonNotNow
	case order.OrdersRefused, order.IssueHalted:
		return ouch.ReasonHalted
	case order.OffTick, order.OutsideLimits:
		return ouch.ReasonPrice
	case order.BadQuantity, order.QuantityTooLarge, order.QuantityRaised:
		return ouch.ReasonQuantity
	case order.BadCondition:
		return ouch.ReasonOrderType
	case order.BadMinQuantity:
		return ouch.ReasonMinQuantity
	case order.ValueTooLarge:
		return ouch.ReasonValueCap
	case order.Throttled:
		return ouch.ReasonThrottled
	case order.ShortSalePrice:
		return ouch.ReasonShortSale
	default:
		return ouch.ReasonOther
	}
}
