package recovery

import "time"

const (
	// An order leads to two to four messages, of all streams together.
	rushMessagesPerSecond = 20_000
	rushWindow            = 50 * time.Millisecond
)

// rushMeter compares the count of messages with what it was at an earlier look, so that commits read no clock.
type rushMeter struct {
	messages, seen uint64
	seenAt         time.Time
	on             bool
}

func (m *rushMeter) look(now time.Time) bool {
	if passed := now.Sub(m.seenAt); passed >= rushWindow {
		m.on = float64(m.messages-m.seen) >= rushMessagesPerSecond*passed.Seconds()
		m.seen, m.seenAt = m.messages, now
	}
	return m.on
}

// InRush reports whether messages have lately come so fast that work on the Archive should give way to them.
// It is advice: the rate that counts as a rush may differ between releases.
func (a *Archive) InRush() bool {
	now := time.Now()
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.rush.look(now)
}
