package exchange

import (
	"cmp"
	"slices"
	"time"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

// duty is something that the feed does at a fixed time. Those at one time run in this order.
type duty uint8

const (
	maintainRoutes duty = iota
	startCommunication
	startNight
	endITCH
	checkHealth
	sendIssues
	sendBasePrices
	sendAllDay
	sendBackup
	sendNextIssues
	sendNextBasePrices
	endCommunication
	awaitPrimary // only ends a batch
)

type appointment struct {
	at   spec.Time
	duty duty
}

// timetable is the duties that are still to come, soonest first.
type timetable []appointment

// newTimetable lists the day's duties that fall after a time.
func newTimetable(day *Day, after spec.Time) timetable {
	var t timetable
	add := func(sinceMidnight time.Duration, d duty) {
		if at := day.Date.At(sinceMidnight); at > after {
			t = append(t, appointment{at, d})
		}
	}
	hours := day.Hours
	for at := hours.Maintenance; at < hours.End; at += time.Minute {
		add(at, maintainRoutes)
	}
	add(hours.Start, startCommunication)
	for at := hours.Start + time.Minute; at < hours.End; at += time.Minute {
		add(at, checkHealth)
	}
	if day.Feeds.ITCH.Night {
		add(day.Market.Schedule.MorningClose, startNight)
	}
	if day.Feeds.ITCH.Group != 0 {
		add(day.Market.Schedule.AfternoonClose, endITCH)
	}
	add(hours.Issues, sendIssues)
	add(hours.BasePrices, sendBasePrices)
	add(hours.AllDay, sendAllDay)
	add(hours.Backup, sendBackup)
	add(hours.NextIssues, sendNextIssues)
	add(hours.NextBasePrices, sendNextBasePrices)
	add(hours.End, endCommunication)
	for _, at := range day.primaryReadings() {
		add(at, awaitPrimary)
	}
	slices.SortFunc(t, func(a, b appointment) int { return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.duty, b.duty)) })
	return t
}

func (t timetable) next() spec.Time {
	if len(t) == 0 {
		return spec.Never
	}
	return t[0].at
}

func (c *Core) perform(d duty) {
	switch d {
	case awaitPrimary:
	case maintainRoutes:
		c.out.Maintain = !c.muted
	case startCommunication:
		c.feeds.signalAll(mbo.CommunicationStart, standard.CommunicationStart, c.now)
		c.startITCH()
		c.startToSTNeT()
	case startNight:
		c.startNight()
	case endITCH:
		c.feeds.itch.EndSession(c.now)
	case checkHealth:
		c.feeds.signalAll(mbo.HealthCheck, standard.HealthCheck, c.now)
		for _, group := range c.day.Feeds.ITCHGroups() {
			c.feeds.itch.Heartbeat(group)
		}
	case sendIssues:
		c.feeds.sendReference(c.references.marketToday, standard.Issues, c.now)
	case sendBasePrices:
		c.feeds.sendReference(c.references.marketToday, standard.BasePrices|standard.Groups, c.now)
	case sendAllDay:
		c.feeds.standard.AllDay(c.now)
	case sendBackup:
		c.feeds.standard.Backup(c.now)
	case sendNextIssues:
		c.feeds.sendReference(c.references.marketNext, standard.Issues, c.now)
	case sendNextBasePrices:
		c.feeds.sendReference(c.references.marketNext, standard.BasePrices, c.now)
	case endCommunication:
		c.feeds.signalAll(mbo.CommunicationEnd, standard.CommunicationEnd, c.now)
		for _, login := range c.logins {
			login.put(c.ledger.AppendEndOfDay(login.run.Data, c.now))
		}
	}
}
