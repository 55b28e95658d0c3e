package subscriber

import (
	"cmp"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
)

const (
	// earlyPackets is how many of an epoch's first packets a subscriber may lose
	// and still be taken to have been there from the start.
	earlyPackets = 64
	// lateCopy is how long after the books last moved an old number is no longer
	// taken for the other line's copy, but for a sign that numbering has begun again.
	lateCopy = 250 * time.Millisecond
	// snapshotPause keeps a feed that never fits from becoming a storm of snapshots.
	snapshotPause = 250 * time.Millisecond
)

// stream puts one group's packets in order, whatever their format. This file
// has what the lines bring; recovery.go has what is asked of the server, and
// days.go what keeps one day apart from another.
//
// A datagram is believed only if it is the next. What any other implies (a
// gap, a new epoch, numbering begun again) is put to the server first.
type stream struct {
	limits  Limits
	handler *Handler
	format  format
	itch    *itchFormat // the same, if the group is ITCH's
	stats   GroupStats

	synced    bool  // the books are those before packet next
	unsynced  State // if not, why
	mismatch  error // and what did not fit
	next      position
	movedAt   time.Duration // when the books were last known to be current
	held      heldPackets
	untouched bool // no packet has been applied since joining, or since the day began
	newEpoch  bool // the books were emptied for an epoch of which nothing is known yet
	// refilling is set while a new session of ITCH may still be resending orders. Nothing marks their
	// end, but they are stored at once, so a heartbeat or the server's last message comes after them.
	refilling bool
	skipped   Range // not yet reported
	// delivered is set while the books are brought forward from a snapshot that
	// is older than what was delivered: packets before it are not delivered twice.
	delivered uint64

	recovery
	days

	lines        [2]lineWatch
	beating      bool   // a heartbeat has confirmed the books since they were replaced
	oneLine      bool   // line B is not in use
	firstApplied uint64 // recent holds nothing before this
	recent       [recentPackets]arrival
}

func (s *stream) datagram(now time.Duration, line feed.Line, packet []byte) {
	s.stats.Lines[line].Datagrams++
	at, err := s.format.locate(packet)
	if err == nil && at.sequence == 0 {
		if err = s.format.unnumbered(now, line, packet); err == nil {
			return
		}
	}
	if err != nil {
		s.stats.Lines[line].Malformed++
		return
	}
	s.numbered(now, line, at, packet)
}

// numbered takes a packet that locate has passed.
func (s *stream) numbered(now time.Duration, line feed.Line, at position, packet []byte) {
	if watch := &s.lines[line]; *watch != (lineWatch{heardAt: now}) {
		s.watchPace(now, packet)
		*watch = lineWatch{heardAt: now}
	}
	if at.sequence <= earlyPackets {
		s.beginIfEarly(now, at)
	}
	order := at.compare(s.next)
	if s.synced && order < 0 {
		s.oldNumber(now, line, at, packet)
		return
	}
	if s.synced && s.format.ended() {
		s.doubtAt = min(s.doubtAt, now)
	}
	if s.synced && order == 0 && !s.holdsNext() {
		if c := s.format.inspect(packet); s.believes(now, at, c) {
			s.apply(now, s.firstCopy(now, line, at), packet, c)
			if s.held.len() > 0 {
				s.applyHeld(now)
			}
			return
		}
	}
	s.hold(now, line, at, packet)
}

func (s *stream) beginIfEarly(now time.Duration, at position) {
	if at.sequence <= earlyPackets && s.canBeginWith(at) {
		s.dayBegins = s.dayBegins || s.untouched && at.epoch == 0
		s.beginEpoch(now, at.epoch)
		s.verifyAt = now
	}
}

// canBeginWith reports whether an early packet lets the stream do without a
// snapshot, and so deliver every transaction of the epoch.
func (s *stream) canBeginWith(at position) bool {
	if !s.synced {
		return s.untouched || at.epoch > s.next.epoch
	}
	// Packets are stored before they are sent, so the first snapshot can overtake them.
	return s.untouched && s.firstApplied > 1 && at.epoch == s.next.epoch && at.sequence < s.next.sequence
}

// holdsNext reports whether the next packet has come, but waits for the server's word.
func (s *stream) holdsNext() bool { return s.held.len() > 0 && s.held.first().position == s.next }

func (s *stream) hold(now time.Duration, line feed.Line, at position, packet []byte) {
	index, found := s.held.find(at)
	switch {
	case !found:
		s.held.insert(index, at, s.firstCopy(now, line, at), packet)
	case s.held.all()[index].isMark():
		s.held.replace(index, s.firstCopy(now, line, at), packet)
	default:
		s.laterCopy(now, line, &s.held.all()[index].arrival)
	}
	s.boundHeld()
}

// boundHeld lets the oldest go first. One always stays: it shows how far the feed has come.
func (s *stream) boundHeld() {
	for s.held.bytes > s.limits.MaxHeldBytes && s.held.len() > 1 {
		s.held.pop()
		s.stats.Overflows++
	}
}

// apply takes packet next.
func (s *stream) apply(now time.Duration, came arrival, packet []byte, c clues) {
	s.countApplied(came)
	s.learnDay(c.date)
	replaced, err := s.format.apply(packet, s.delivered != 0)
	if err != nil {
		s.stats.Mismatches++
		s.loseSync(now, Inconsistent, err)
		return
	}
	s.anchor.follow(s.next.sequence, packet, c)
	s.next.sequence++
	s.movedAt, s.newEpoch, s.untouched = now, false, false
	if s.delivered != 0 {
		if s.next.sequence == s.delivered {
			s.resumeDelivery()
		}
	} else if replaced {
		if s.format.resetting() {
			s.report(now)
		}
		s.format.announce()
	}
}

func (s *stream) resumeDelivery() {
	s.delivered = 0
	s.format.announce()
}

// applyHeld applies the held packets whose turn has come, and drops those whose turn has passed.
func (s *stream) applyHeld(now time.Duration) {
	for s.synced && s.held.len() > 0 && s.held.first().compare(s.next) <= 0 {
		if first := s.held.first(); !s.holdsNext() || first.isMark() {
			if first.isMark() {
				s.passMark(first.position)
			}
			s.held.pop()
			continue
		}
		c := s.format.inspect(s.held.first().bytes)
		if !s.believes(s.held.first().time(), s.next, c) {
			return
		}
		packet := s.held.pop()
		s.apply(now, packet.arrival, packet.bytes, c)
	}
}

// beginEpoch empties the books and awaits the epoch's first packet.
func (s *stream) beginEpoch(now time.Duration, epoch uint32) {
	if s.itch == nil { // nothing in FLEX says which day an epoch is of
		s.forgetDay()
	}
	s.beginRun(now, position{epoch, 1})
}

// beginRun empties the books and awaits a packet.
func (s *stream) beginRun(now time.Duration, first position) {
	hadBooks := s.synced || s.unsynced != Joining
	s.abandon()
	s.newEpoch, s.delivered, s.doubtAt = true, 0, never
	s.format.adopt()
	s.moveTo(now, first)
	s.refilling = s.itch != nil && first.epoch > 0
	if hadBooks {
		s.stats.Resets++
		s.report(now)
		s.format.announce()
	}
	s.applyHeld(now)
}

func (s *stream) adoptSnapshot(now time.Duration, next position, date spec.Date) {
	if s.day != 0 && date != s.day {
		s.leaveDay(now)
		s.unsynced = Reset
	}
	s.learnDay(date)
	from := uint64(1)
	if next.epoch == s.next.epoch && s.unsynced != Reset {
		from = max(from, s.next.sequence, s.delivered)
	}
	// No snapshot stands in for ToSTNeT's trades, so a day's first is only a reason to fetch them all.
	fetchAll := s.stats.Group == feed.ToSTNeTGroup && from == 1 && next.sequence > 1 && s.unsynced != TooFarBehind
	if fetchAll {
		next.sequence = 1
	}
	if next.sequence > from {
		s.skipped = Range{next.epoch, from, next.sequence - from}
	}
	if s.unsynced != Joining {
		s.stats.Missed += s.skipped.Count
	}
	s.stats.Snapshots++
	s.snapshotAt, s.newEpoch, s.refilling = now+snapshotPause, fetchAll, false
	s.format.adopt()
	s.moveTo(now, next)
	if s.delivered = from; next.sequence >= from {
		s.resumeDelivery()
	}
	s.applyHeld(now)
}

func (s *stream) moveTo(now time.Duration, next position) {
	s.synced, s.mismatch, s.next, s.firstApplied = true, nil, next, next.sequence
	s.anchor.sequence, s.movedAt, s.verifyAt, s.suspect = 0, now, never, position{}
	s.unexplained.clear()
	s.newestEpoch, s.farBehind, s.beating = max(s.newestEpoch, next.epoch), false, false
}

// loseSync gives up the books, so that a snapshot is asked for.
func (s *stream) loseSync(now time.Duration, why State, mismatch error) {
	s.abandon()
	s.synced, s.unsynced, s.mismatch, s.newestEpoch = false, why, mismatch, 0
	s.retryAt = max(s.retryAt, s.snapshotAt)
	s.report(now)
}

// whole reports whether the books are ones that the exchange has had.
func (s *stream) whole() bool {
	return s.synced && !s.newEpoch && !s.refilling && s.delivered == 0 && !s.format.resetting()
}

// gapDue returns when the first gap will have waited long enough for the other line.
func (s *stream) gapDue() time.Duration {
	if s.held.len() == 0 {
		return never
	}
	return s.held.first().time() + s.limits.GapWait
}

// fillDue is gapDue, except that a packet which waits for the server's word does not wait for the other line.
func (s *stream) fillDue() time.Duration {
	if s.holdsNext() {
		return min(s.gapDue(), s.call.sentAt+s.limits.GapWait)
	}
	return s.gapDue()
}

func (s *stream) staleDue() time.Duration {
	if s.format.ended() || s.itch != nil && s.next.sequence == 1 && !s.beating { // a night group may be silent all day
		return never
	}
	return s.movedAt + s.limits.StaleAfter
}

func (s *stream) state(now time.Duration) State {
	switch {
	case !s.synced || s.delivered != 0:
		return s.unsynced
	case (s.newEpoch || s.refilling) && s.stats.State == Joining:
		return Joining
	case !s.whole() || s.next.epoch < s.newestEpoch || s.seemsOver():
		return Reset
	case now >= s.gapDue() && s.held.first().epoch > s.next.epoch:
		return Reset
	case now >= s.gapDue():
		return Gap
	case now >= s.staleDue():
		return Stale
	default:
		return InSync
	}
}

// report tells the application if there is news about trust.
func (s *stream) report(now time.Duration) {
	trust := Trust{Group: s.stats.Group, State: s.state(now)}
	s.dayBegins = s.dayBegins && !trust.Trusted()
	trust.NewDay = trust.State == Reset && (s.dayBegins || s.outdated())
	if !trust.Trusted() {
		trust.Err = cmp.Or(s.failure, s.mismatch)
	} else if s.catchUp == caughtUp {
		s.failure, s.failures = nil, 0
	}
	news := trust.State != s.stats.State || trust.Err != nil && s.stats.Err == nil || s.skipped.Count > 0
	s.stats.Trust = trust
	trust.Skipped, s.skipped = s.skipped, Range{}
	if news && s.handler.Trust != nil {
		s.handler.Trust(trust)
	}
}

func (s *stream) nextTimer(now time.Duration) time.Duration {
	timeout := never
	if s.call.purpose != none {
		timeout = s.call.heardAt + s.limits.ReplyTimeout
	}
	next := never
	for _, due := range [...]time.Duration{timeout, s.retryAt, s.verifyDue(), s.fillDue(), s.gapDue(), s.staleDue()} {
		if due > now {
			next = min(next, due)
		}
	}
	return next
}
