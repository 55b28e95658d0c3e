package match

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// startContinuousPhase follows a change of phase. One that takes no time is not published.
func (m *Matcher) startContinuousPhase() {
	closing := m.phase == spec.MorningEnded || m.phase == spec.AfternoonEnded
	nightfall := m.phase == spec.MorningEnded && m.continuous.Night && !m.night
	m.night = m.night || nightfall
	m.nightBegun = m.nightBegun || m.night && m.phase >= spec.AfternoonAcceptance
	for i := range m.issues {
		is := &m.issues[i]
		m.preserveIssue(is)
		if closing {
			m.expireAll(is, order.DayOver)
			if !is.halt.stopsMatching() {
				is.halt = running
			}
			m.reviewHalt(is)
		}
		if nightfall {
			m.setTerms(is, true)
		}
		if m.nextPhase != m.now || len(m.tx.Events) > 0 {
			m.publish(is)
		}
	}
}

func (m *Matcher) expireAll(is *issue, reason order.Reason) {
	for _, p := range m.inBookOrder(is, anyOrder) {
		m.end(is, p.slot, order.Expired, reason)
	}
}

// Night reports whether the day session of a market with a night session is over. From
// then on, a reboot notwithstanding, Listed and Limits give the night's terms.
func (m *Matcher) Night() bool { return m.night }

// AwaitsNight reports whether a night session is yet to open for the first time, and so takes SetNightPrices.
func (m *Matcher) AwaitsNight() bool {
	return m.continuous != nil && m.continuous.Night && !m.nightBegun
}

// Listed returns the issue at this index of Config.Issues as it trades now: as
// Relist and rules.Market.Adopt have left it, and at night with the night's base price.
func (m *Matcher) Listed(issue int) rules.Issue {
	if !m.night {
		return m.listed[issue]
	}
	return m.atBase(m.listed[issue], m.nightBases[issue])
}

// atBase returns listed with another base price, unless that is zero.
func (m *Matcher) atBase(listed rules.Issue, base spec.Price) rules.Issue {
	listed.BasePrice = cmp.Or(base, listed.BasePrice)
	return m.market.Adopt(listed)
}

func (m *Matcher) checkBase(listed rules.Issue, base spec.Price) error {
	listed = m.atBase(listed, base)
	if err := m.market.CheckIssue(listed); err != nil {
		return err
	}
	_, err := newGrid(m.market, listed)
	return err
}

// setTerms has an issue with no orders trade as Listed says. afresh puts the base price in the place of its last prices.
func (m *Matcher) setTerms(is *issue, afresh bool) {
	listed := m.Listed(int(is.index))
	g, _ := newGrid(m.market, listed) // it has been checked
	if afresh {
		is.lastPrice, is.uptick = listed.BasePrice, false
	}
	is.unit, is.shortTrigger = uint32(listed.Unit), m.market.ShortTrigger(listed.BasePrice)
	is.lastPrice = min(max(is.lastPrice, g.lower), g.upper)
	m.setGrid(is, g, is.lastPrice)
}

// Triggers reports whether a trade at this price starts the short-selling restriction of the issue at this index of Config.Issues.
func (m *Matcher) Triggers(issue int, price spec.Price) bool {
	return price <= m.issues[issue].shortTrigger
}

// ForgetTrigger ends the restriction that the issue's trades of today have started, as they have all been
// cancelled. One that it began the day with stays. It does nothing once the day is over.
func (m *Matcher) ForgetTrigger(issue int) {
	if is := &m.issues[issue]; m.phase != spec.AfternoonEnded {
		m.preserveIssue(is)
		m.setTriggered(is, false)
		m.publish(is)
	}
}

// CheckNightPrices returns the error that SetNightPrices would, and changes nothing.
func (m *Matcher) CheckNightPrices(prices map[spec.IssueCode]spec.Price) error {
	switch {
	case m.continuous == nil || !m.continuous.Night:
		return errors.New("this market has no night session, so it takes no night prices")
	case m.nightBegun:
		return errors.New("the night session has opened, so it is too late for its base prices: change an issue's base price instead")
	}
	for _, listed := range m.listed {
		if base := prices[listed.Code]; base != 0 {
			if err := m.checkBase(listed, base); err != nil {
				return fmt.Errorf("night prices: %w", err)
			}
		}
	}
	return nil
}

// SetNightPrices gives base prices for the night session, at any time before it opens: see
// rules.Market.NightBase. Codes that are not listed are ignored. An issue with no price, or zero, keeps
// the one from an earlier call, or else the day's. Checkpoints hold the prices. The sink is not called.
func (m *Matcher) SetNightPrices(prices map[spec.IssueCode]spec.Price) error {
	if err := m.CheckNightPrices(prices); err != nil {
		return err
	}
	for i := range m.issues {
		is := &m.issues[i]
		if base := prices[is.code]; base != 0 && base != m.nightBases[i] {
			if m.nightBases[i] = base; m.night {
				m.preserveIssue(is)
				m.setTerms(is, true)
			}
		}
	}
	return nil
}

// nightBaseAfter returns the night price that an issue has once it is relisted: a new base price at night replaces it.
func (m *Matcher) nightBaseAfter(issue int, listed rules.Issue) spec.Price {
	if m.night && listed.BasePrice != m.listed[issue].BasePrice {
		return 0
	}
	return m.nightBases[issue]
}

func (m *Matcher) relistContinuous(is *issue, listed rules.Issue) {
	i := int(is.index)
	before := m.Listed(i)
	m.nightBases[i] = m.nightBaseAfter(i, listed)
	m.listed[i] = listed
	m.setQuantities(is, listed)
	m.setTriggered(is, is.triggered)
	if after := m.Listed(i); !sameTerms(before, after) {
		m.setTerms(is, before.BasePrice != after.BasePrice)
	}
	m.checkpoint.fingerprint = m.fingerprint()
	m.publish(is)
}

// reopening returns the one time at which a continuous market both accepts orders and trades, twice.
func (m *Matcher) reopening(acceptAt, openAt spec.Time) (_, _ spec.Time) {
	if m.continuous == nil {
		return acceptAt, openAt
	}
	return max(acceptAt, openAt), max(acceptAt, openAt)
}

// withoutMorning keeps the morning of a market with one session empty, right up to its opening.
func (m *Matcher) withoutMorning(s rules.Schedule) rules.Schedule {
	if m.continuous == nil || m.continuous.Night {
		return s
	}
	return rules.OneSession(rules.Session{Open: s.AfternoonOpen, Close: s.AfternoonClose})
}
