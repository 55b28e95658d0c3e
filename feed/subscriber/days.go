package subscriber

import (
	"bytes"
	"cmp"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
)

// Every day's numbers begin at 1, so a number alone does not say that a packet
// follows from the books. Requests begin with packets that were applied already,
// which the server must repeat. A datagram is in doubt if anything hints at
// another day, and then only the server's copy of it is applied.

const (
	// maxOverlap bounds the packets that a request repeats.
	maxOverlap = 1000
	// oddSilence is how many times the longest pause so far a silence must last to
	// be taken for a night. Health checks come every minute of the exchange's clock,
	// so a night is hundreds of pauses long however fast that runs.
	oddSilence = 16
	// waryTime is how long after a change of day packets of the old one are expected.
	waryTime = time.Second
	// manyOldNumbers are more than a network's late duplicates.
	manyOldNumbers = 3
)

// calendar is the business day, which the groups learn from each other.
type calendar struct {
	handler  *Handler
	today    spec.Date
	restarts int // times that a group found the exchange to have begun again
}

// learn takes a date from one who was in another before. Only one who has known
// today can go back from it: any other is merely late.
func (c *calendar) learn(date, before spec.Date) {
	if date > c.today || date < c.today && before == c.today {
		if c.today = date; c.handler.Day != nil {
			c.handler.Day(date)
		}
	}
}

// anchor is the latest packet by which the server's history can be told from another.
type anchor struct {
	sequence   uint64 // zero if there is none
	packet     []byte
	aboutIssue bool
}

func (a *anchor) follow(sequence uint64, packet []byte, c clues) {
	if c.aboutIssue || a.sequence == 0 || sequence-a.sequence >= maxOverlap {
		a.sequence, a.packet, a.aboutIssue = sequence, append(a.packet[:0], packet...), c.aboutIssue
	}
}

// proves reports whether a server that repeats the anchor has the same history.
func (a *anchor) proves() bool { return a.sequence != 0 && a.aboutIssue }

type days struct {
	calendar   *calendar
	day        spec.Date // that the books are of; zero if unknown
	formerDay  spec.Date // the last that was known
	checkedFor spec.Date // the server has confirmed the books although the calendar had this day
	anchor     anchor
	dayBegins  bool // and the group has not been in sync since

	doubtAt      time.Duration // since when no datagram is believed; never if they are
	longestPause time.Duration
	unexplained  heldPackets // old numbers that are no line's late copies

	waryUntil time.Duration // packets that came before this may be the old day's
	waryFrom  uint64        // if they have at least this number
}

func (s *stream) learnDay(date spec.Date) {
	if s.day == 0 && date != 0 {
		s.day = date
		s.calendar.learn(date, s.formerDay)
	}
}

func (s *stream) forgetDay() { s.day, s.formerDay = 0, cmp.Or(s.day, s.formerDay) }

// outdated reports whether another group has found the exchange in another day.
func (s *stream) outdated() bool {
	return s.day != 0 && s.day != s.calendar.today && s.checkedFor != s.calendar.today
}

// seemsOver reports whether the books are probably those of a day that has passed.
func (s *stream) seemsOver() bool {
	return s.outdated() || s.failures > 0 && s.unexplained.len() >= manyOldNumbers
}

// believes reports whether a datagram that bears the next number may be applied.
func (s *stream) believes(came time.Duration, at position, c clues) bool {
	if c.timed && (s.day != 0 && c.date != s.day || s.day == 0 && c.date < s.formerDay) {
		return false
	}
	return s.doubtAt == never && !c.outOfStep && !s.waryOf(came, at) && !s.outdated()
}

func (s *stream) waryOf(came time.Duration, at position) bool {
	return came < s.waryUntil && at.sequence >= s.waryFrom
}

// watchPace raises a doubt if a packet ends a silence that may have been a night.
func (s *stream) watchPace(now time.Duration, packet []byte) {
	pause := now - max(s.lines[feed.LineA].heardAt, s.lines[feed.LineB].heardAt)
	if pause > lateCopy {
		if s.format.ended() {
			s.excuseLines()
		}
		odd := pause > min(oddSilence*s.longestPause, s.limits.StaleAfter)
		if c := s.format.inspect(packet); c.timed && c.date == s.day {
			odd = c.backwards
		}
		if odd && s.anchor.sequence == 0 {
			s.held.clear() // nothing can vouch for them
		}
		if odd && (!s.synced || s.next.sequence > 1) {
			s.doubtAt = now
		}
	}
	if s.anchor.sequence != 0 { // the wait for a first packet says nothing of the pace
		s.longestPause = max(s.longestPause, pause)
	}
}

// oldNumber takes a packet whose turn has passed: a copy, or a sign that numbering has begun again.
func (s *stream) oldNumber(now time.Duration, line feed.Line, at position, packet []byte) {
	owed := s.passed(now, line, at)
	if at.sequence <= earlyPackets && s.format.ended() && s.stats.Lines[line].Lag > lateCopy {
		owed = false // more likely tomorrow's than one that the line lost this morning
	}
	if now-s.movedAt <= lateCopy && (owed || !s.format.ended()) {
		return
	}
	if s.suspectNumber(at); owed {
		s.verifySoon(now)
	} else {
		s.cannotExplain(now, line, at, packet)
	}
}

func (s *stream) suspectNumber(at position) {
	if s.suspect.sequence == 0 || at.sequence < s.suspect.sequence {
		s.suspect = at
	}
}

func (s *stream) verifySoon(now time.Duration) {
	s.verifyAt = min(s.verifyAt, max(now, s.verifiedAt+verifyPause))
}

func (s *stream) cannotExplain(now time.Duration, line feed.Line, at position, packet []byte) {
	s.doubtAt = min(s.doubtAt, now)
	if index, found := s.unexplained.find(at); !found && s.unexplained.bytes < s.limits.MaxHeldBytes {
		s.unexplained.insert(index, at, arrivalAt(now).with(line), packet)
	}
}

func (s *stream) verifyDue() time.Duration {
	switch {
	case s.outdated():
		return 0
	case s.unexplained.len() > 0:
		return min(s.verifyAt, s.verifiedAt+lateCopy)
	default:
		return s.verifyAt
	}
}

// contradicts reports whether the latest packet of a reply is not of the books' history.
func (s *stream) contradicts(c *call, packet []byte, found clues) bool {
	switch {
	case found.timed && s.day != 0 && found.date != s.day:
		return true
	case c.received > c.overlap || c.expected == nil:
		return false
	case c.received == 1:
		return !bytes.Equal(packet, c.expected)
	default:
		return found.aboutIssue // it would have been the anchor
	}
}

// settleDoubt takes the server's word that the books were its own when the call was sent.
func (s *stream) settleDoubt(c *call) {
	s.checkedFor = c.today
	s.unexplained.remove(func(p heldPacket) bool { return p.time() <= c.sentAt })
	if s.unexplained.len() == 0 && c.sentAt >= s.doubtAt {
		s.doubtAt = never
	}
	if s.unexplained.len() == 0 && c.purpose == verify {
		s.suspect = position{}
	}
}

// leaveDay forgets all that belongs to the numbering so far, except the books.
func (s *stream) leaveDay(now time.Duration) {
	s.forgetDay()
	s.dayBegins = true
	s.held.clear()
	s.unexplained.clear()
	s.waryUntil, s.waryFrom = now+waryTime, s.next.sequence-min(s.next.sequence, earlyPackets)
	s.newestEpoch, s.longestPause, s.checkedFor, s.delivered, s.untouched = 0, 0, 0, 0, true
	s.calendar.restarts++
	for line := range s.stats.Lines {
		s.stats.Lines[line].Lag, s.stats.Lines[line].MaxLag = 0, 0 // the new day's packets were taken for late copies
	}
}

// beginAgain follows an exchange that is in another day, or has started afresh. Its date may be unknown.
func (s *stream) beginAgain(now time.Duration, date spec.Date) {
	s.leaveDay(now)
	s.learnDay(date)
	if s.suspect.sequence > 0 && s.suspect.sequence <= earlyPackets {
		s.beginRun(now, position{s.suspect.epoch, 1})
		return
	}
	s.stats.Resets++
	s.anchor.sequence, s.next = 0, position{}
	s.loseSync(now, Reset, nil)
	s.format.adopt()
	s.format.announce()
}

// followLines decides a doubt that the server cannot be asked about, where the lines leave little.
func (s *stream) followLines(now time.Duration) {
	if s.unexplained.len() > 1 && s.unexplained.first().sequence <= earlyPackets {
		dated := func(p heldPacket) bool { return s.day != 0 && s.format.inspect(p.bytes).date > s.day }
		if s.format.ended() || dated(s.unexplained.all()[s.unexplained.len()-1]) {
			early := s.unexplained
			s.unexplained = heldPackets{}
			s.leaveDay(now)
			early.usualBytes, early.spare = s.held.usualBytes, nil
			s.held, s.waryUntil, s.followAt = early, 0, 0
			s.beginEpoch(now, early.first().epoch)
			return
		}
	}
	if s.holdsNext() && s.unexplained.len() < manyOldNumbers {
		s.unexplained.clear()
		s.doubtAt, s.waryUntil, s.followAt = never, 0, 0
		s.applyHeld(now)
	}
}
