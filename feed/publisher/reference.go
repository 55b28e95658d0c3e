package publisher

import (
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// ReferenceConfig describes one day of issue basic information.
type ReferenceConfig struct {
	Test bool // flagged in control messages

	// Several publishers can share the group. Each is given all listings, so that the serial
	// numbers agree, and sends those that Own picks. All but one set NoSignals, and send no control messages.
	Own       func(*spec.Listing) bool // nil picks all
	NoSignals bool
}

// Reference is the state machine that makes the feed of issue basic information,
// in feed.ReferenceGroup. None of its messages has a sequence number.
type Reference struct {
	config ReferenceConfig
	sent   uint64
	batch  packets
}

// NewReference returns a feed with an empty batch.
func NewReference(config ReferenceConfig) *Reference {
	return &Reference{config: config}
}

// Send adds each subject to the batch in turn: its start, every listing's message, and its end.
func (r *Reference) Send(ref *spec.Reference, subjects standard.Subject, at spec.Time) {
	for _, part := range [...]struct {
		subject    standard.Subject
		start, end standard.Signal
	}{
		{standard.Issues, standard.IssuesStart, standard.IssuesEnd},
		{standard.BasePrices, standard.BasePricesStart, standard.BasePricesEnd},
		{standard.Groups, standard.GroupsStart, standard.GroupsEnd},
	} {
		if subjects&part.subject == 0 {
			continue
		}
		r.Signal(part.start, at)
		for i := range ref.Listings {
			r.write(standard.Entry{Subject: part.subject, Date: ref.Date, Serial: i + 1}, &ref.Listings[i])
		}
		r.Signal(part.end, at)
	}
}

// Special adds a change to one listing outside the schedule. No control message surrounds it.
func (r *Reference) Special(date spec.Date, l *spec.Listing, subjects standard.Subject) {
	r.write(standard.Entry{Subject: subjects, Date: date, Serial: 1, Special: true}, l)
}

func (r *Reference) write(entry standard.Entry, l *spec.Listing) {
	if r.config.Own != nil && !r.config.Own(l) {
		return
	}
	for all := entry.Append(r.batch.data, feed.ReferenceGroup, l); len(r.batch.data) < len(all); {
		length, _ := standard.Length(all[len(r.batch.data):]) // what Append writes can always be read
		r.batch.add(all[:len(r.batch.data)+length])
	}
}

// Signal adds a control message, such as a health check.
func (r *Reference) Signal(signal standard.Signal, at spec.Time) {
	if r.config.NoSignals {
		return
	}
	control := standard.Control{Signal: signal, Test: r.config.Test, Time: standard.ClockOf(at)}
	r.batch.add(control.Append(r.batch.data, feed.ReferenceGroup, 0))
}

// Flush ends the batch and appends it to runs. It is valid until the next call that adds to a batch.
// Runs count from 1, so after a restart set each one's First to the end of its stream in the archive.
func (r *Reference) Flush(runs []recovery.Run) []recovery.Run {
	if len(r.batch.sizes) == 0 {
		return runs
	}
	return append(runs, r.batch.unnumberedRun(feed.ReferenceGroup, &r.sent))
}
