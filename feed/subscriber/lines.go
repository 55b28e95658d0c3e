package subscriber

import (
	"time"

	"github.com/kehai/kehai/feed"
)

const (
	// recentPackets is how far one line may run behind and still have its copies told from losses.
	recentPackets = 1 << 14
	// silentPackets is how many packets in a row a line must miss to be silent, so that plain loss is not.
	silentPackets = 3
)

// arrival is when a packet first came, above a bit for each line that has brought it.
type arrival int64

func arrivalAt(now time.Duration) arrival     { return arrival(now) << 2 }
func (a arrival) time() time.Duration         { return time.Duration(a >> 2) }
func (a arrival) on(line feed.Line) bool      { return a&(1<<line) != 0 }
func (a arrival) with(line feed.Line) arrival { return a | 1<<line }
func (a arrival) onBothLines() bool           { return a&3 == 3 }

type lineWatch struct {
	heardAt     time.Duration
	missed      int // new packets on the other line since then
	missedSince time.Duration
}

func (w *lineWatch) miss(now time.Duration) {
	if w.missed++; w.missed == 1 {
		w.missedSince = now
	}
}

// firstCopy notes a packet that neither line had brought.
func (s *stream) firstCopy(now time.Duration, line feed.Line, at position) arrival {
	s.stats.Lines[line].Lag = 0
	if n := s.held.len(); n > 0 {
		if last := &s.held.all()[n-1]; last.on(1-line) && last.compare(at) > 0 {
			return arrivalAt(now).with(line) // the other line has gone past it, and so is not silent
		}
	}
	s.lines[1-line].miss(now)
	return arrivalAt(now).with(line)
}

// laterCopy notes a packet that had come before, and reports whether it is new to this line.
func (s *stream) laterCopy(now time.Duration, line feed.Line, came *arrival) bool {
	stats := &s.stats.Lines[line]
	if came.on(line) {
		stats.Duplicates++
		return false
	}
	*came = came.with(line)
	stats.Lag = now - came.time()
	stats.MaxLag = max(stats.MaxLag, stats.Lag)
	return true
}

// passed notes a packet that is behind the next one awaited, and reports whether the line still owed it.
func (s *stream) passed(now time.Duration, line feed.Line, at position) (owed bool) {
	if at.epoch != s.next.epoch || at.sequence < s.firstApplied || s.next.sequence-at.sequence > recentPackets {
		s.stats.Lines[line].Old++
	} else if owed = s.laterCopy(now, line, &s.recent[at.sequence%recentPackets]); owed {
		s.stats.Lines[line].Lost--
	}
	return owed
}

// countApplied notes which lines have brought the packet that is being applied.
func (s *stream) countApplied(came arrival) {
	s.stats.Packets++
	s.recent[s.next.sequence%recentPackets] = came
	for line := range feed.Line(len(s.lines)) {
		if !came.on(line) {
			s.stats.Lines[line].Lost++
		}
	}
}

// excuseLines forgets the few packets that a line missed last evening, so that the night is not taken for its silence.
func (s *stream) excuseLines() {
	for line := range s.lines {
		if !s.stats.Lines[line].Silent {
			s.lines[line].missed = 0
		}
	}
}

// watchLines reports lines that fell silent or came back, and returns when to look again.
func (s *stream) watchLines(now time.Duration) (again time.Duration) {
	again = never
	for line := range feed.Line(len(s.lines)) {
		watch, stats := &s.lines[line], &s.stats.Lines[line]
		silent := watch.missed >= silentPackets && !s.oneLine
		if due := watch.missedSince + s.limits.SilentAfter; silent && now < due {
			silent, again = false, min(again, due)
		}
		if silent != stats.Silent {
			stats.Silent = silent
			if s.handler.Line != nil {
				s.handler.Line(s.stats.Group, line, silent)
			}
		}
	}
	return again
}
