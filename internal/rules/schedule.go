package rules

import (
	"fmt"
	"time"

	"github.com/kehai/kehai/spec"
)

// Schedule holds the times of a trading day, since the midnight that begins it. On a continuous market they may pass 24h.
type Schedule struct {
	MorningAcceptance   time.Duration
	MorningOpen         time.Duration
	MorningClose        time.Duration
	AfternoonAcceptance time.Duration
	AfternoonOpen       time.Duration
	PreClosing          time.Duration // equal to AfternoonClose if there is none
	AfternoonClose      time.Duration
}

type step struct {
	start time.Duration
	phase spec.Phase
}

func (s Schedule) steps() [7]step {
	return [...]step{
		{s.MorningAcceptance, spec.MorningAcceptance},
		{s.MorningOpen, spec.MorningTrading},
		{s.MorningClose, spec.MorningEnded},
		{s.AfternoonAcceptance, spec.AfternoonAcceptance},
		{s.AfternoonOpen, spec.AfternoonTrading},
		{s.PreClosing, spec.PreClosing},
		{s.AfternoonClose, spec.AfternoonEnded},
	}
}

// PhaseAt returns the phase in force, or zero before the day begins. A phase includes its first moment.
func (s Schedule) PhaseAt(sinceMidnight time.Duration) spec.Phase {
	var phase spec.Phase
	for _, step := range s.steps() {
		if step.start <= sinceMidnight {
			phase = step.phase
		}
	}
	return phase
}

// Next returns the phase that follows current and when it starts, or zero after the last.
func (s Schedule) Next(current spec.Phase) (next spec.Phase, sinceMidnight time.Duration) {
	for _, step := range s.steps() {
		if step.phase > current {
			return step.phase, step.start
		}
	}
	return 0, 0
}

// Check says which time is out of order, if any.
func (s Schedule) Check() error { return s.check(2 * day) }

func (s Schedule) check(end time.Duration) error {
	var earliest time.Duration
	for _, step := range s.steps() {
		if step.start < earliest || step.start >= end {
			return fmt.Errorf("schedule: %s starts at %s: it must be from %s and before %dh", step.phase, step.start, earliest, end/time.Hour)
		}
		earliest = step.start
	}
	return nil
}
