// Package incident is what the public is told when trading stops: the timeline of
// notices, which is a state machine with no I/O, and its delivery to webhooks.
package incident

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/kehai/kehai/internal/timeofday"
	"github.com/kehai/kehai/spec"
)

const (
	// UpdateEvery is how often TSE's policy has an update posted, even if there is no news.
	UpdateEvery = 30 * time.Minute

	mostIncidents  = 20
	mostNotices    = 200 // of one incident
	mostCharacters = 2000
)

// Text is the same words in both languages.
type Text struct {
	JA string `json:"ja"`
	EN string `json:"en"`
}

// Kind is what a notice is about.
type Kind string

// The kinds of notice. The last two close an incident.
const (
	Detected           Kind = "detected"
	Impact             Kind = "impact"
	Suspension         Kind = "suspension"
	ExpectedResumption Kind = "expected_resumption"
	Procedure          Kind = "procedure"
	NextDay            Kind = "next_day"
	Update             Kind = "update"
	Resumed            Kind = "resumed"
	Resolved           Kind = "resolved"
)

// Kinds lists them.
var Kinds = []Kind{Detected, Impact, Suspension, ExpectedResumption, Procedure, NextDay, Update, Resumed, Resolved}

func (k Kind) closes() bool { return k == Resumed || k == Resolved }

// Draft is a notice that is yet to be posted.
type Draft struct {
	Kind Kind `json:"kind"`
	Text Text `json:"text"`
}

// Notice is one item of a timeline.
type Notice struct {
	Number    uint64    `json:"number"` // rises across incidents
	At        time.Time `json:"at"`
	Date      spec.Date `json:"date"`
	Clock     string    `json:"clock"`
	Automatic bool      `json:"automatic"`
	Draft
}

// Incident is a timeline, oldest first. It is never empty.
type Incident struct {
	Number  uint64   `json:"number"`
	Open    bool     `json:"open"`
	Notices []Notice `json:"notices"`
}

// Moment is a time by both clocks.
type Moment struct {
	Real   time.Time
	Market spec.Time
}

// History is all that has been told. Its methods leave the old one as it was.
type History struct {
	Incidents []Incident `json:"incidents"` // newest first
	Told      State      `json:"told"`      // the stop that the public last heard of, if it lasts
	Rebooted  bool       `json:"rebooted"`  // and trading is yet to restart
}

// Latest returns the latest notice, or one numbered zero.
func (h History) Latest() Notice {
	if len(h.Incidents) == 0 || len(h.Incidents[0].Notices) == 0 {
		return Notice{}
	}
	return h.Incidents[0].Notices[len(h.Incidents[0].Notices)-1]
}

func (h History) isOpen() bool { return len(h.Incidents) > 0 && h.Incidents[0].Open }

// Post adds the operator's notice.
func (h History) Post(draft Draft, now Moment) (History, error) {
	draft.Text = Text{strings.TrimSpace(draft.Text.JA), strings.TrimSpace(draft.Text.EN)}
	switch {
	case !slices.Contains(Kinds, draft.Kind):
		return h, fmt.Errorf("%.40q is not a kind of notice: give one of %v", draft.Kind, Kinds)
	case draft.Text == Text{}:
		return h, errors.New("the notice is empty: give its text in Japanese, English or both")
	case max(utf8.RuneCountInString(draft.Text.JA), utf8.RuneCountInString(draft.Text.EN)) > mostCharacters:
		return h, fmt.Errorf("the notice is too long: keep each language within %d characters", mostCharacters)
	case draft.Kind.closes() && !h.isOpen():
		return h, errors.New("no incident is open, so there is none to close")
	}
	return h.add(draft, now, false), nil
}

// Announce adds a notice in the exchange's own words.
func (h History) Announce(draft Draft, now Moment) History { return h.add(draft, now, true) }

func (h History) add(draft Draft, now Moment, automatic bool) History {
	notice := Notice{
		Number: h.Latest().Number + 1, At: now.Real.UTC().Truncate(time.Second), Date: now.Market.Date(), Clock: Clock(now.Market),
		Automatic: automatic, Draft: draft,
	}
	switch {
	case len(h.Incidents) == 0:
		h.Incidents = []Incident{{Number: 1}}
	case h.isOpen() || draft.Kind.closes():
		h.Incidents = slices.Clone(h.Incidents)
	default:
		h.Incidents = append([]Incident{{Number: h.Incidents[0].Number + 1}}, h.Incidents[:min(len(h.Incidents), mostIncidents-1)]...)
	}
	latest := &h.Incidents[0]
	if latest.Open, latest.Notices = !draft.Kind.closes(), append(slices.Clone(latest.Notices), notice); len(latest.Notices) > mostNotices {
		latest.Notices = slices.Delete(latest.Notices, 1, 2) // the first says how it began
	}
	return h
}

// UpdateDue reports whether an open incident has gone too long without a notice, by either clock.
// Once the next day's schedule is out, none is due.
func (h History) UpdateDue(now Moment) bool {
	latest := h.Latest()
	if !h.isOpen() || latest.Kind == NextDay {
		return false
	}
	sinceMidnight, _ := timeofday.Parse(latest.Clock) // add wrote it
	return now.Real.Sub(latest.At) >= UpdateEvery || now.Market.Sub(latest.Date.At(sinceMidnight)) >= UpdateEvery
}

// Clock gives a time to the second, or nothing if there is none.
func Clock(t spec.Time) string {
	if t == 0 || t == spec.Never {
		return ""
	}
	return t.Std().Format(time.TimeOnly)
}
