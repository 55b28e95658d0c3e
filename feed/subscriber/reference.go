package subscriber

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
)

const (
	// statusPause is how often the server is asked whether reference data has changed.
	statusPause = 2 * time.Second
	// absentPause is the longest wait for a server that does not answer, and may not exist.
	absentPause = 10 * time.Second
	// batchPause is the silence after which the lines are taken to have brought all that they will.
	batchPause = 100 * time.Millisecond
	// keptDays bounds the days whose reference data is held.
	keptDays = 4
)

// referenceWatch keeps the reference data. Its messages have no numbers, so only
// the server's edition proves that none was missed: the lines say when to ask,
// and stand in for a server that has not answered.
type referenceWatch struct {
	limits   Limits
	handler  *Handler
	calendar *calendar
	stats    GroupStats
	heardAt  [2]time.Duration

	delivered map[spec.Date]*spec.Reference
	drafts    referenceDrafts
	reviewAt  time.Duration // when to look at what the lines have brought
	holes     bool          // that was not whole, and the server has not answered since

	status   referenceStatus // the latest; zero if what is held may differ although it is the same
	day      spec.Date       // of the latest status
	restarts int             // the calendar's, at that time
	wanted   []spec.Date     // still to be fetched under it

	request       Request
	asking        bool
	sentAt, dueAt time.Duration
	failure       error
	failures      int
	catchingUp    bool
}

type referenceStatus struct {
	day, nextDay spec.Date
	edition      uint32
}

func newReferenceWatch(limits Limits, handler *Handler, today *calendar) *referenceWatch {
	r := &referenceWatch{limits: limits, handler: handler, calendar: today, delivered: map[spec.Date]*spec.Reference{}, reviewAt: never}
	r.stats.Group = feed.ReferenceGroup
	r.drafts = referenceDrafts{byDate: map[spec.Date]*referenceDraft{}, copies: copies{longestLag: limits.StaleAfter}}
	return r
}

func (r *referenceWatch) datagram(now time.Duration, line feed.Line, datagram []byte) {
	stats := &r.stats.Lines[line]
	stats.Datagrams++
	news, err := r.drafts.take(now, line, datagram, stats)
	if err != nil {
		stats.Malformed++
		return
	}
	if r.heardAt[line] = now; news {
		r.stats.Packets++
		r.reviewAt = now + batchPause
	}
}

// review looks at the drafts that the lines have changed.
func (r *referenceWatch) review(now time.Duration) {
	r.reviewAt, r.holes = never, false
	r.dueAt = min(r.dueAt, max(now, r.sentAt+lateCopy))
	for _, date := range slices.Sorted(maps.Keys(r.drafts.byDate)) {
		draft := r.drafts.byDate[date]
		if !draft.changed {
			continue
		}
		switch whole, held := draft.whole(date), r.delivered[date]; {
		case whole == nil:
			r.holes = true
		case held != nil && sameAsSent(held, whole):
			draft.changed = false
		case held == nil || r.failures > 0:
			draft.changed, r.status = false, referenceStatus{}
			r.deliver(whole)
		default:
			r.status = referenceStatus{} // the server is asked first: it has whole names
		}
	}
}

func (r *referenceWatch) deliver(reference *spec.Reference) {
	if held := r.delivered[reference.Date]; held != nil && slices.Equal(held.Listings, reference.Listings) {
		return
	}
	makeRoom(r.delivered, reference.Date)
	r.delivered[reference.Date] = reference
	r.stats.Transactions++
	if r.handler.Reference != nil {
		r.handler.Reference(reference)
	}
}

// makeRoom drops the earliest day if a new one would be too many.
func makeRoom[V any](days map[spec.Date]V, date spec.Date) {
	if _, held := days[date]; !held && len(days) >= keptDays {
		delete(days, slices.Min(slices.Collect(maps.Keys(days))))
	}
}

func (r *referenceWatch) beginCatchUp() {
	r.catchingUp, r.asking, r.wanted, r.failures, r.dueAt = true, false, nil, 0, 0
	if r.stats.State != InSync || r.request.Snapshot {
		r.status = referenceStatus{} // what was being fetched has just been given up
	}
}

// plan makes the next request if one is due, and reports whether it did.
func (r *referenceWatch) plan(now time.Duration) bool {
	defer r.report()
	if r.asking && now >= r.timeoutAt() {
		r.finish(now, Result{Err: fmt.Errorf("the recovery server did not answer within %v", now-r.sentAt)})
	}
	if now >= r.reviewAt {
		r.review(now)
	}
	if r.restarts != r.calendar.restarts {
		// A fresh data folder may have other issues under the same day and edition.
		r.restarts, r.status, r.dueAt = r.calendar.restarts, referenceStatus{}, min(r.dueAt, r.sentAt+lateCopy)
	}
	if r.asking || now < r.dueAt {
		return false
	}
	r.stats.Requests++
	r.request, r.asking, r.sentAt, r.dueAt = Request{ID: r.stats.Requests, Group: feed.ReferenceGroup}, true, now, never
	if len(r.wanted) > 0 {
		r.request.Snapshot, r.request.Date = true, r.wanted[0]
	}
	return true
}

// timeoutAt allows reference data longer, as nothing is seen of it until it is whole.
func (r *referenceWatch) timeoutAt() time.Duration {
	if r.request.Snapshot {
		return r.sentAt + 12*r.limits.ReplyTimeout
	}
	return r.sentAt + r.limits.ReplyTimeout
}

func (r *referenceWatch) finish(now time.Duration, result Result) {
	r.asking = false
	if result.Err == nil && (r.request.Snapshot && result.Reference == nil || !r.request.Snapshot && result.Date == 0) {
		result.Err = errors.New("the reply is empty")
	}
	if result.Err == nil && r.request.Snapshot && result.Edition != 0 && result.Edition < r.status.edition {
		result.Err = fmt.Errorf("the reply is edition %d, from a replica that lacks edition %d", result.Edition, r.status.edition)
	}
	if result.Err != nil {
		r.stats.Failures++
		r.failures++
		r.failure, r.status, r.wanted = result.Err, referenceStatus{}, nil
		r.review(now)
		r.dueAt = now + min(firstBackoff<<min(r.failures-1, 8), absentPause)
		return
	}
	if r.request.Snapshot {
		r.wanted = r.wanted[1:]
		r.stats.Snapshots++
		r.deliver(result.Reference)
		r.drafts.restart(result.Reference)
	} else {
		r.takeStatus(referenceStatus{result.Date, result.NextDate, result.Edition})
	}
	if len(r.wanted) > 0 {
		r.dueAt = now
		return
	}
	r.failure, r.failures, r.holes, r.catchingUp, r.dueAt = nil, 0, false, false, min(r.dueAt, now+statusPause)
	for _, draft := range r.drafts.byDate {
		draft.changed = draft.changed && draft.heardAt >= r.sentAt
	}
}

func (r *referenceWatch) takeStatus(status referenceStatus) {
	r.calendar.learn(status.day, r.day)
	if r.day = status.day; status == r.status {
		return
	}
	if r.status, r.wanted = status, []spec.Date{status.day}; status.nextDay != 0 {
		r.wanted = append(r.wanted, status.nextDay)
	}
}

func (r *referenceWatch) report() {
	trust := Trust{Group: feed.ReferenceGroup, State: Gap, Err: r.failure}
	switch today := r.calendar.today; {
	case len(r.delivered) == 0:
		trust.State = Joining
	case !r.holes && len(r.wanted) == 0 && (today == 0 || r.delivered[today] != nil):
		trust.State, trust.Err = InSync, nil
	}
	news := trust.State != r.stats.State || trust.Err != nil && r.stats.Err == nil
	if r.stats.Trust = trust; news && r.handler.Trust != nil {
		r.handler.Trust(trust)
	}
}

func (r *referenceWatch) nextTimer() time.Duration {
	if r.asking {
		return min(r.reviewAt, r.timeoutAt())
	}
	return min(r.reviewAt, r.dueAt)
}

func (r *referenceWatch) statsAt(now time.Duration) GroupStats {
	stats := r.stats
	stats.Date = r.day
	for line, heardAt := range r.heardAt {
		stats.Lines[line].Silence = now - heardAt
	}
	return stats
}
