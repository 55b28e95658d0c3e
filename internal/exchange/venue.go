package exchange

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

// What the markets differ in, as their operators see it.

// ToSTNeTOpen reports whether a moment lies within the day's hours of ToSTNeT.
func (d *Day) ToSTNeTOpen(now spec.Time) bool {
	return now.Date() == d.Date && d.ToSTNeTRules().Hours.Holds(now)
}

// Stage returns the part of the day in the market's own words, as the phases are TSE's. docs/api.md lists them.
func (d *Day) Stage(phase spec.Phase, now spec.Time) string {
	switch {
	case d.Feeds.OnlyToSTNeT() && d.ToSTNeTOpen(now):
		return "trading"
	case d.Feeds.OnlyToSTNeT():
		return "closed"
	case !d.IsPTS():
		return phase.String()
	case phase == spec.AfternoonEnded:
		return "closed"
	}
	session := "day"
	if d.hasNight() && phase >= spec.MorningEnded {
		session = "night"
	}
	if phase == spec.MorningTrading || phase >= spec.AfternoonTrading {
		return session + "-trading"
	}
	return "before-" + session
}

// Listing returns an issue with the terms on which it trades now, which at night are not the day's.
func (c *Core) Listing(issue int) spec.Listing {
	listed := c.matcher.Listed(issue)
	listing := c.day.listing(&listed)
	listing.BasePrice, listing.LowerLimit, listing.UpperLimit = c.matcher.Limits(issue)
	return listing
}

var effectsOnPTS = map[order.Action]string{
	order.Halt:         "Expire resting orders, and refuse new ones",
	order.HaltNews:     "Halt for corporate news: resting orders expire, and new ones are refused",
	order.RefuseOrders: "Expire resting orders, and refuse new ones, as halt does",
	order.Resume:       "Accept orders and trade again at once",
	order.DelayOpen:    "Open the next session later than scheduled",
	order.OutsideHours: "Expire resting orders, and refuse new ones as outside hours",
	order.ResetFeed:    "Send the issues and books again, in a new ITCH session",
	order.Reboot:       "Invalidate all orders, and open again later in a new ITCH session; trades stand",
}

// EffectOnPTS returns what the action does on a PTS, or nothing if that is its Effect.
func (a *Action) EffectOnPTS() string {
	for action, effect := range effectsOnPTS {
		if action.String() == a.Word {
			return effect
		}
	}
	return ""
}

var (
	errorSteps = []order.Action{order.Hold, order.HaltError, order.ApplyToCancel, order.NoApplication, order.DecideCancel, order.DecideStand}
	onStandard = []order.Action{order.SendBackup, order.SendAllDay}
)

// Offered lists the actions that the day's market takes, with their effects there.
func (d *Day) Offered() (offered []Action) {
	for _, action := range Actions() {
		is := func(other order.Action) bool { return other.String() == action.Word }
		switch {
		case d.Feeds.OnlyToSTNeT() && !slices.Contains(onFeed, action.Word):
		case !d.Feeds.Standard && slices.ContainsFunc(onStandard, is):
		case !d.IsPTS():
			offered = append(offered, action)
		case !slices.ContainsFunc(errorSteps, is) && checkOnPTS(&Operation{Action: action.Word}) == nil:
			action.Effect = cmp.Or(action.EffectOnPTS(), action.Effect)
			offered = append(offered, action)
		}
	}
	if d.IsPTS() {
		offered = append(offered, PTSActions()...)
	}
	if d.Feeds.ToSTNeT {
		offered = append(offered, ToSTNeTActions()...)
	}
	return offered
}

// MarketName returns the day's market as the setting has it.
func (d *Day) MarketName() string {
	if d.IsPTS() {
		return d.Market.Continuous.Name
	}
	if d.Feeds.OnlyToSTNeT() {
		return "tostnet"
	}
	return "tse"
}

// checkMarket keeps the days of two markets out of one data folder. asked may have no rules, as a replica's has none.
func checkMarket(stored, asked *Day) error {
	if asked.Market == nil || stored.MarketName() == asked.MarketName() {
		return nil
	}
	return &RefusedError{Cause: fmt.Sprintf("the data folder holds %v of the market %s, not %s: give each market a folder of its own, or add --market %[2]s",
		stored.Date, stored.MarketName(), asked.MarketName())}
}

var errFirstBatchRead = errors.New("the first batch has been read")

// checkLaterMarket is checkMarket for a day that is stored, and is not to be opened.
func checkLaterMarket(options *Options, date spec.Date) error {
	var stored Outline
	_ = recovery.ReadBatches(options.fs(), options.Store.Dir, date, func(batch *recovery.Batch) error { // its damage is not this day's
		return cmp.Or(stored.Add(batch), errFirstBatchRead)
	})
	if stored.Day == nil || stored.Day.Market == nil {
		return nil
	}
	return checkMarket(stored.Day, &options.Day)
}
