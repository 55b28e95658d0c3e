package server

import (
	"slices"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/internal/console"
)

// consoleView is the Server as its console sees it.
type consoleView struct {
	*Server
	latest look
}

// Look implements console.Exchange.
func (v *consoleView) Look() console.Look {
	v.latest = *v.lookAgain(v.latest)
	return console.Look{
		Status: v.latest.status, Responsive: v.latest.answered, OrdersFrom: v.latest.ordersFrom, TradingFrom: v.latest.tradingFrom,
		Durability: string(v.options.Settings.Durability),
	}
}

// Day implements console.Exchange.
func (v *consoleView) Day() console.Day {
	d := v.day.Load()
	return console.Day{Day: d.listed.Load(), Reference: d.references.Load().Today, Archive: d.archive, Standard: d.standard, ITCH: d.itch}
}

// Counters implements console.Exchange.
func (v *consoleView) Counters() console.Counters {
	counters := console.Counters{
		Lines:   [2]publisher.LineStats{v.lines.Stats(feed.LineA), v.lines.Stats(feed.LineB)},
		Latency: v.outlet.latency.Counts(), Waiting: v.inbox.waiting.Load(), Resent: v.mbo.Stats().Packets + v.standard.Stats().Packets,
		ITCHClients: map[uint8]int{},
	}
	for _, services := range v.itch {
		counters.Resent += services.rerequests.Stats().Packets + services.glimpse.Stats().Packets
		counters.ITCHClients[services.group] = services.stream.Stats().Open
	}
	return counters
}

// Logins implements console.Exchange.
func (v *consoleView) Logins() []console.Login {
	session, connected := v.session.Load(), v.gateway.Connected()
	logins := make([]console.Login, len(session.logins))
	for i, l := range session.logins {
		account := &v.options.Settings.Accounts[i]
		logins[i] = console.Login{
			User: account.User, Participant: l.account.ParticipantName, DropCopy: account.DropCopy,
			Connected: slices.Contains(connected, account.User), Notices: l.next.Load() - session.first,
		}
	}
	return logins
}
