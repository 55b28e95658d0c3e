package publisher

import (
	"cmp"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// standardIssue turns one issue's transactions into messages.
type standardIssue struct {
	group      *standardGroup
	last       uint64              // see arrangement.add
	checkpoint *StandardCheckpoint // that has yet to be given the issue as it is
	terms      terms

	status      spec.Status
	haltedQuote spec.Method // the quote that was showing when the halt began
	centre      spec.Price  // the latest centre price or trade, or else the base price
	depths      [2]depth

	board        standard.Board // as vendors have it
	dayPrices    standard.Prices
	day, session tally
}

// terms is what the feed needs of a listing.
type terms struct {
	base, lower, upper spec.Price
	classification     standard.Classification
	shortRestricted    bool
}

func termsOf(l *spec.Listing) terms {
	return terms{l.BasePrice, l.LowerLimit, l.UpperLimit, standard.NewBoard(l).Classification, l.ShortRestricted}
}

// blank returns the issue as it is before its first message.
func (is *standardIssue) blank() standardIssue {
	b := standard.NewBoard(&spec.Listing{Code: is.board.Issue, StandardGroup: is.group.number})
	b.Classification = is.terms.classification
	return standardIssue{group: is.group, terms: is.terms, centre: is.terms.base, board: b}
}

func sessionOf(phase spec.Phase) standard.Session {
	switch {
	case phase == 0:
		return standard.OutsideService
	case phase < spec.AfternoonAcceptance:
		return standard.Morning
	default:
		return standard.Afternoon
	}
}

func stateOf(phase spec.Phase) standard.State {
	switch phase {
	case spec.MorningAcceptance, spec.AfternoonAcceptance:
		return standard.Accepting
	case spec.MorningTrading, spec.AfternoonTrading:
		return standard.Trading
	case spec.PreClosing:
		return standard.PreClosing
	case spec.MorningEnded, spec.AfternoonEnded:
		return standard.Closed
	default:
		return standard.OutsideSession
	}
}

// isClosing reports whether the closing auction's orders are on the board in a phase.
func isClosing(phase spec.Phase) bool {
	return phase == spec.PreClosing || phase == spec.MorningEnded || phase == spec.AfternoonEnded
}

// step is a transaction on its way into messages.
type step struct {
	*standardIssue
	now     *standard.Clock
	changes standard.Changes // for the next message
	stale   [2]bool          // the sides that may differ from the board
}

func (is *standardIssue) publish(tx *book.Transaction, now *standard.Clock) {
	s, phase := step{standardIssue: is, now: now}, is.status.Phase
	var entered standard.State
	if tx.HasStatus && tx.Status.Phase != phase {
		phase, entered = tx.Status.Phase, stateOf(tx.Status.Phase)
		s.enter(phase)
	}
	events, closing, traded := tx.Events, isClosing(phase), false
	for len(events) > 0 {
		if !events[0].Kind.IsExecution() {
			s.apply(&events[0], closing)
			events = events[1:]
			continue
		}
		swept := sideIndex(events[0].Side)
		events, traded = s.trade(events, closing, tx.Summary.Anchor), true
		if entered == standard.Closed {
			// What the auction left is shown before it expires.
			s.close(standard.ClosingTrade)
			s.showStatus(standard.NotAccepting, tx.Status)
			s.send(s.closingView())
		} else if len(events) > 0 && events[0].Kind.IsExecution() {
			v := evenView(0, standard.Ordinary)
			v.flags[swept] = standard.Sweeping
			s.send(v)
		}
	}
	if entered == standard.Closed && !traded && s.close(standard.ZarabaClose) {
		s.changes.Sent, s.changes.Move = s.changes.Sent|standard.CurrentPart, standard.NoDirection
	}
	if tx.HasStatus {
		s.setStatus(tx.Status)
	}
	s.showStatus(stateOf(phase), is.status)
	if tx.HasStatus || is.status.Method != spec.Zaraba {
		s.stale = [2]bool{true, true}
	}
	v := is.view()
	if entered == standard.PreClosing {
		v = evenView(v.price, standard.PreClosingQuote)
	}
	s.send(v)
}

// enter does what a new phase needs before the events that come with it.
func (s *step) enter(phase spec.Phase) {
	if session := sessionOf(phase); session != s.board.Session {
		s.changes = s.beginSession(session)
		s.changes.Sent |= standard.StatusPart
	}
	if closing := isClosing(phase); closing != isClosing(s.status.Phase) {
		sign := int64(-1)
		if closing {
			sign = 1
		}
		s.depths[asks].joinClose(sign)
		s.depths[bids].joinClose(sign)
	}
	s.stale = [2]bool{true, true}
}

func (s *step) apply(e *book.Event, closing bool) {
	side := sideIndex(e.Side)
	s.depths[side].apply(e, closing)
	s.stale[side] = true
}

// trade takes the executions at one price from the start of events, and returns the rest.
func (s *step) trade(events []book.Event, closing bool, anchor spec.Price) []book.Event {
	t := trade{price: tradePrice(&events[0])}
	for ; len(events) > 0 && events[0].Kind.IsExecution() && tradePrice(&events[0]) == t.price; events = events[1:] {
		s.apply(&events[0], closing)
		t.shares[sideIndex(events[0].Side)] += events[0].Quantity
	}
	changes := s.record(&t, anchor, s.now)
	s.changes = standard.Changes{Sent: s.changes.Sent | changes.Sent, Flagged: s.changes.Flagged | changes.Flagged, Move: changes.Move}
	return events
}

func (is *standardIssue) setStatus(status spec.Status) {
	halted := status.Flag == spec.Halted || status.Flag == spec.OrdersRefused || status.Flag == spec.Suspended
	if _, flag := quoteOf(is.status.Method, false); !halted || status.Phase != is.status.Phase {
		is.haltedQuote = 0
	} else if flag != 0 {
		is.haltedQuote = is.status.Method
	}
	is.status, is.centre = status, cmp.Or(status.CentrePrice, is.centre)
}

func (s *step) showStatus(state standard.State, status spec.Status) {
	shown, restricted := &s.board.Status, status.ShortRestricted || s.terms.shortRestricted
	if shown.State != state || shown.Flag != status.Flag || shown.ShortRestricted != restricted {
		*shown = standard.Status{State: state, Flag: status.Flag, ShortRestricted: restricted, Time: *s.now}
		s.changes.Flagged |= standard.StatusPart
	}
}

// send draws the quotes, and writes a message unless nothing has changed.
func (s *step) send(v view) {
	for side, stale := range s.stale {
		if stale {
			s.changes.Flagged |= s.draw(side, v, s.now)
		}
	}
	if s.changes.Sent |= s.changes.Flagged; s.changes.Sent != 0 {
		s.write(&s.board, s.changes)
	}
	s.changes = standard.Changes{}
}

// write adds a message with parts of b to the batch, under the issue's next update number.
func (is *standardIssue) write(b *standard.Board, changes standard.Changes) {
	is.board.Update++
	b.Update, b.Classification = is.board.Update, is.terms.classification
	group := is.group
	size := group.batch.add(b.Append(group.batch.data, standard.Realtime, 0, changes))
	is.last = group.arrangement.add(&group.batch, standardClass(size), is.last)
}
