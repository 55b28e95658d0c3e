package exchange

import (
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/orderentry"
)

// OUCHGroups returns what OUCH calls the books of a market's sessions. Each is zero if the market has no such session of the PTS.
func OUCHGroups(market string) (day, night [4]byte) {
	if dayGroups[market] == feed.JDayGroup {
		night = feed.ITCHName(feed.JNightGroup)
	}
	return feed.ITCHName(dayGroups[market]), night
}

func (d *Day) newLedger() *orderentry.Ledger {
	if !d.IsPTS() {
		return orderentry.NewLedger()
	}
	day, night := OUCHGroups(d.Market.Continuous.Name)
	if !d.hasNight() {
		night = [4]byte{}
	}
	return orderentry.NewPTSLedger(d.Date, day, night)
}

// LogOffAll has the next batch begin with the loss of every login's connection,
// which a new process must assume. It does nothing on TSE.
func (e *Engine) LogOffAll() { e.pending.LogOff = e.day.IsPTS() }

// LogOffAll is Engine.LogOffAll for a new leader.
func (p *Proposer) LogOffAll() { p.notes.LogOff = p.engine.day.IsPTS() }

func (c *Core) logOffAll() {
	for _, account := range c.roster.accounts[:len(c.outboxes)] {
		if account.Source == Login {
			c.matcher.Apply(&order.Command{Time: c.now, Action: order.LogOff, Account: account.Number, Participant: account.Participant})
		}
	}
}
