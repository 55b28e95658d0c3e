package subscriber

import (
	"errors"
	"slices"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

const (
	maxListings = 999_999 // the highest serial number in the II tag
	noon        = 12 * time.Hour
)

// referenceDrafts gathers what the lines say of each day.
type referenceDrafts struct {
	byDate map[spec.Date]*referenceDraft
	latest *referenceDraft // control messages have no date
	copies copies
}

type referenceDraft struct {
	entries  map[spec.IssueCode]draftEntry
	heardAt  time.Duration
	listedAt time.Duration // when the latest regular II came
	fetched  bool          // it began as the server's data
	evening  bool          // its base prices ended after noon, when no groups follow them
	changed  bool
}

type draftEntry struct {
	listing spec.Listing
	heard   standard.Subject
	serial  int
}

// take reads a datagram, and reports whether it said anything new.
func (d *referenceDrafts) take(now time.Duration, line feed.Line, datagram []byte, stats *LineStats) (news bool, err error) {
	message, err := parseStandard(datagram, feed.ReferenceGroup)
	if err != nil {
		return false, err
	}
	if message.Type().IsControl() {
		return d.control(message)
	}
	var listing spec.Listing
	entry, err := message.Describe(&listing)
	if err != nil || !message.Type().IsReference() || entry.Date == 0 || listing.Code.IsZero() {
		return false, errors.Join(err, errors.New("the message is no reference data"))
	}
	isCopy := d.copies.isCopy(now, line, datagram, stats)
	draft, lists := d.byDate[entry.Date], !entry.Special && entry.Subject&standard.Issues != 0
	if draft == nil || lists && !isCopy && (draft.fetched || now-draft.listedAt > duplicateTime) {
		draft = d.begin(entry.Date) // a new list may lack issues of the last
	}
	held, known := draft.entries[listing.Code]
	// A late copy must not undo a special change, but may fill a hole in a draft that began after the first.
	if isCopy && entry.Subject != standard.Groups && held.heard&entry.Subject == entry.Subject || !known && len(draft.entries) == maxListings {
		return false, nil
	}
	name := held.listing.Name
	_, _ = message.Describe(&held.listing) // it has just been read
	if name != "" && standard.ShortName(name) == held.listing.Name {
		held.listing.Name = name
	}
	if held.heard |= entry.Subject; lists {
		held.serial, draft.listedAt = entry.Serial, now
	}
	draft.entries[listing.Code], draft.changed, draft.heardAt, d.latest = held, true, now, draft
	return true, nil
}

func (d *referenceDrafts) control(message standard.Message) (news bool, err error) {
	control, err := message.Control()
	switch {
	case err != nil || control.Signal.Type() == standard.HealthControl || control.Signal.Type() == standard.CommunicationControl:
		return false, err
	case d.latest != nil && control.Signal == standard.BasePricesEnd:
		d.latest.evening = control.Time.OfDay() >= noon
	}
	return true, nil
}

func (d *referenceDrafts) begin(date spec.Date) *referenceDraft {
	makeRoom(d.byDate, date)
	d.byDate[date] = &referenceDraft{entries: map[spec.IssueCode]draftEntry{}}
	return d.byDate[date]
}

// restart makes the server's data a day's draft, so that special changes can follow it without the server.
func (d *referenceDrafts) restart(reference *spec.Reference) {
	draft := d.begin(reference.Date)
	draft.fetched = true
	for i, listing := range reference.Listings {
		draft.entries[listing.Code] = draftEntry{listing, standard.AllSubjects, i + 1}
	}
}

// whole returns the day's reference data, or nil if any of it can be seen to be missing.
func (d *referenceDraft) whole(date spec.Date) *spec.Reference {
	const needed = standard.Issues | standard.BasePrices
	listings := make([]spec.Listing, len(d.entries))
	for _, entry := range d.entries {
		if entry.heard&needed != needed || entry.serial < 1 || entry.serial > len(listings) || !listings[entry.serial-1].Code.IsZero() {
			return nil
		}
		listings[entry.serial-1] = entry.listing
	}
	feeds := func(l spec.Listing) [2]bool { return [2]bool{l.StandardGroup != 0, l.MBOGroup != 0} }
	if len(listings) == 0 || feeds(listings[0]) == [2]bool{} && !d.evening && !d.fetched ||
		slices.ContainsFunc(listings, func(l spec.Listing) bool { return feeds(l) != feeds(listings[0]) }) {
		return nil
	}
	slices.SortFunc(listings, func(a, b spec.Listing) int { return a.Code.Compare(b.Code) })
	return &spec.Reference{Date: date, Listings: listings}
}

// sameAsSent reports whether what the lines brought says nothing that is not held.
func sameAsSent(held, heard *spec.Reference) bool {
	return slices.EqualFunc(held.Listings, heard.Listings, func(held, heard spec.Listing) bool {
		if heard.StandardGroup == 0 && heard.MBOGroup == 0 {
			held.StandardGroup, held.MBOGroup = 0, 0
		}
		return held == heard || standard.AsSent(held) == standard.AsSent(heard)
	})
}
