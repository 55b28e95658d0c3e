package server

import (
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

const (
	// Checks fall on a grid of this step, so that groups share their syncs.
	firstCheckAfter = 100 * time.Millisecond
	slowestCheck    = time.Minute
	// With the step to the grid, MoldUDP64 gets its heartbeat every second.
	slowestHeartbeat = time.Second - firstCheckAfter
)

// pulse times the health checks that follow soon after a group falls silent, so
// that a vendor notices a lost last packet. It goes by real time since the start.
type pulse struct {
	groups []uint8
	due    [256]time.Duration
	gap    [256]time.Duration
}

func newPulse(groups []uint8) *pulse {
	p := &pulse{groups: groups}
	for _, group := range groups {
		p.schedule(group, 0, firstCheckAfter)
	}
	return p
}

func (p *pulse) schedule(group uint8, now, gap time.Duration) {
	if feed.IsITCHGroup(group) {
		gap = min(gap, slowestHeartbeat)
	}
	p.gap[group], p.due[group] = gap, (now + gap + firstCheckAfter - 1).Truncate(firstCheckAfter)
}

// take appends the groups that are due, and has each wait twice as long for its next.
func (p *pulse) take(groups []uint8, now time.Duration) []uint8 {
	for _, group := range p.groups {
		if p.due[group] <= now {
			groups = append(groups, group)
			p.schedule(group, now, min(2*p.gap[group], slowestCheck))
		}
	}
	return groups
}

// sent starts the backing off afresh for each group that sent more than health checks.
func (p *pulse) sent(runs []recovery.Run, now time.Duration) {
	for i := range runs {
		if group, isMulticast := runs[i].Stream.Group(); isMulticast && !onlyHealthChecks(&runs[i]) {
			p.schedule(group, now, firstCheckAfter)
		}
	}
}

func onlyHealthChecks(run *recovery.Run) bool {
	for message := range run.Messages() {
		if !isHealthCheck(run.Stream.Kind, message) {
			return false
		}
	}
	return true
}

func isHealthCheck(kind recovery.Kind, message []byte) bool {
	if kind == recovery.ITCH || kind == recovery.Heartbeats {
		return kind == recovery.Heartbeats
	}
	if kind != recovery.MBO {
		return standard.Message(message).Type() == standard.HealthControl
	}
	for tag := range mbo.Packet(message).Tags() {
		return tag.Type() == mbo.TypeControl && tag.Control().Signal == mbo.HealthCheck
	}
	return false
}

func (p *pulse) wait(now time.Duration) time.Duration {
	soonest := slowestCheck
	for _, group := range p.groups {
		soonest = min(soonest, p.due[group]-now)
	}
	return soonest
}
