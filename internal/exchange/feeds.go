package exchange

import (
	"errors"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

// feeds is the day's publishers. One that is turned off has no groups and no issues.
type feeds struct {
	on        Feeds
	mbo       *publisher.MBO
	standard  *publisher.Standard
	reference *publisher.Reference
	boardless boardless
	itch      *publisher.ITCH // nil if it is off
}

func newFeeds(day *Day) (f *feeds, err error) {
	part := day.Feeds.Part
	reference := publisher.ReferenceConfig{Test: day.Test, Own: part.Lists, NoSignals: !part.Leads()}
	f = &feeds{on: day.Feeds}
	if f.itch, err = newITCH(day); err != nil {
		return nil, err
	}
	if f.itch != nil || day.Feeds.OnlyToSTNeT() { // ITCH has a directory of its own, and ToSTNeT has the auction market's
		reference.Own, reference.NoSignals = func(*spec.Listing) bool { return false }, true
	}
	f.reference = publisher.NewReference(reference)
	if f.mbo, err = publisher.NewMBO(day.mboConfig()); err != nil {
		return nil, err
	}
	if f.boardless, err = newBoardless(day); err != nil {
		return nil, err
	}
	f.standard, err = publisher.NewStandard(day.standardConfig())
	return f, err
}

func (d *Day) mboConfig() publisher.MBOConfig {
	config := publisher.MBOConfig{Groups: d.Feeds.market().MBOGroups(), Test: d.Test}
	if d.Feeds.MBO {
		for _, issue := range d.Issues {
			config.Listings = append(config.Listings, publisher.Listing{Issue: issue.Code, Group: issue.Group})
		}
	}
	return config
}

func (d *Day) standardConfig() publisher.StandardConfig {
	config := publisher.StandardConfig{Groups: d.Feeds.market().StandardGroups(), Test: d.Test}
	if d.Feeds.Standard {
		config.Listings = d.listings(d.Issues)
	}
	return config
}

func (f *feeds) publish(issue int, tx *book.Transaction) {
	if f.on.MBO {
		f.mbo.Publish(issue, tx)
	}
	if f.on.Standard {
		f.standard.Publish(issue, tx)
	}
	if f.itch != nil {
		f.itch.Publish(issue, tx)
	}
}

func (f *feeds) relist(issue int, listing *spec.Listing) {
	if f.on.Standard {
		f.standard.Relist(issue, *listing)
	}
}

func (f *feeds) checkHealth(group uint8, at spec.Time) {
	switch {
	case f.itch != nil:
		f.itch.Heartbeat(group)
	case feed.IsMBOGroup(group):
		f.mbo.Signal(group, mbo.HealthCheck)
	default:
		f.standard.Signal(group, standard.HealthCheck, at)
		f.boardless.checkHealth(group, at)
	}
}

// signalAll sends every group the same signal, in its own format.
func (f *feeds) signalAll(asMBO mbo.Signal, asStandard standard.Signal, at spec.Time) {
	for _, group := range f.on.MBOGroups() {
		f.mbo.Signal(group, asMBO)
	}
	for _, group := range f.on.StandardGroups() {
		f.standard.Signal(group, asStandard, at)
	}
	f.boardless.signal(asStandard, at)
	f.reference.Signal(asStandard, at)
}

// sendReference does nothing if the data is not known yet.
func (f *feeds) sendReference(reference *spec.Reference, subjects standard.Subject, at spec.Time) {
	if reference != nil {
		f.reference.Send(reference, subjects, at)
	}
}

// reset begins the feeds again from new numbers, with the books that snapshot gives.
func (f *feeds) reset(from Numbers, at spec.Time, snapshot func(issue int, tx *book.Transaction)) error {
	if f.mbo.Reset(from.Reboots, snapshot); f.itch != nil { // MBO keeps the reboot count even if it is off
		f.itch.Reset(from.Reboots, at, snapshot)
	}
	return errors.Join(f.standard.RollForward(from.Reboots, from.byGroup(f.on), at), f.boardless.rollForward(from, at))
}

// reboot begins the feeds again from new numbers, with empty books.
func (f *feeds) reboot(from Numbers, at spec.Time, withholdClearing bool) error {
	if f.mbo.Reboot(from.Reboots, withholdClearing); f.itch != nil {
		f.itch.Reboot(from.Reboots)
	}
	return errors.Join(f.standard.Reboot(from.Reboots, from.byGroup(f.on), at, withholdClearing), f.boardless.rollForward(from, at))
}

func (f *feeds) flush(runs []recovery.Run) []recovery.Run {
	if f.itch != nil {
		runs = f.itch.Flush(runs)
	}
	return f.dropElsewhere(f.reference.Flush(f.boardless.flush(f.standard.Flush(f.mbo.Flush(runs)))), len(runs))
}
