package incident

import (
	"cmp"

	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/spec"
)

// State is how a market stands, for the public.
type State string

// The states. docs/api.md describes them.
const (
	Closed    State = "closed"
	Accepting State = "accepting"
	Trading   State = "trading"
	Halted    State = "halted"
	Suspended State = "suspended"
	Resuming  State = "resuming"
	Failed    State = "failed"

	restarted State = "restarted" // only ever told, and only for a moment
)

// Market is what notices are made from.
type Market struct {
	Date  spec.Date
	Phase spec.Phase
	Stop  State // Halted, Suspended, Resuming or Failed if no issue can trade; otherwise empty
	// OrdersFrom and TradingFrom are of the day's next opening, or spec.Never.
	OrdersFrom, TradingFrom spec.Time
	NextDayOpens            spec.Time

	Suspensions tostnet.Suspensions // of ToSTNeT, where that runs
	kind        marketKind
}

// marketKind chooses the wording of notices.
type marketKind uint8

const (
	auctionMarket marketKind = iota
	pts
	tostnetAlone
)

// OnPTS returns the market as a PTS, which accepts no order while it is halted.
func (m Market) OnPTS() Market {
	if m.kind = pts; m.Stop == Halted {
		m.Stop = Suspended
	}
	return m
}

// OnToSTNeT returns the market as a ToSTNeT that runs by itself, to which the matcher's phases mean nothing.
func (m Market) OnToSTNeT(open bool) Market {
	alone := Market{Date: m.Date, OrdersFrom: spec.Never, TradingFrom: spec.Never, Suspensions: m.Suspensions, kind: tostnetAlone}
	if open {
		alone.Phase = spec.AfternoonTrading
	}
	if m.Suspensions.All() {
		alone.Stop = Suspended
	}
	return alone
}

// Events is what has just happened to a market.
type Events struct{ Crashed, Rebooted bool }

func (m Market) scheduled() State {
	switch m.Phase {
	case spec.MorningTrading, spec.AfternoonTrading, spec.PreClosing:
		return Trading
	case spec.MorningAcceptance, spec.AfternoonAcceptance:
		return Accepting
	default:
		return Closed
	}
}

// State says how a market that has been observed stands.
func (h History) State(m Market) State {
	if m.Stop == "" && h.Rebooted && m.TradingFrom != spec.Never {
		return Resuming
	}
	return cmp.Or(m.Stop, m.scheduled())
}

// Observe posts whatever the public has not been told of a market.
func (h History) Observe(m Market, events Events, now Moment) History {
	if events.Crashed {
		h = h.Announce(crashNotices[m.kind], now)
		h.Told = restarted
	}
	if events.Rebooted {
		h = h.Announce(rebootNotice(m), now)
		h.Told, h.Rebooted = Resuming, true
	}
	h.Rebooted = h.Rebooted && m.scheduled() != Trading
	stop := m.Stop
	if stop == "" && h.Rebooted {
		stop = Resuming
	}
	if stop != h.Told {
		h = h.Announce(stopNotice(stop, m), now)
		h.Told = stop
	}
	return h
}
