package match

import (
	"errors"
	"fmt"

	"github.com/kehai/kehai/spec"
)

// The first byte after the header says how far the day has got.
const (
	beforeNight = iota
	atNight
	nightRebooted // the phase is of before the night's opening, which has been
)

// appendNight adds what follows the header on a continuous market.
func (m *Matcher) appendNight(out []byte) []byte {
	if m.continuous == nil {
		return out
	}
	var night byte = beforeNight
	if m.nightBegun && m.phase < spec.AfternoonAcceptance {
		night = nightRebooted
	} else if m.night {
		night = atNight
	}
	out = append(out, night)
	for _, base := range m.nightBases {
		out = le.AppendUint64(out, uint64(base))
	}
	return out
}

func (r *restorer) readNight() error {
	m := r.m
	if m.continuous == nil {
		return nil
	}
	if len(r.rest) < 1+8*len(m.issues) {
		return errCutShort
	}
	m.night = r.rest[0] != beforeNight
	m.nightBegun, r.rest = r.rest[0] == nightRebooted || m.night && m.phase >= spec.AfternoonAcceptance, r.rest[1:]
	if due := m.continuous.Night && m.phase >= spec.MorningEnded; m.night != due && (m.phase != 0 || !m.continuous.Night) {
		return errors.New("its session does not fit its phase")
	}
	for i := range m.issues {
		if base := spec.Price(le.Uint64(r.rest)); base != 0 {
			if err := m.checkBase(m.listed[i], base); err != nil {
				return fmt.Errorf("night prices: %w", err)
			}
			m.nightBases[i] = base
		}
		if r.rest = r.rest[8:]; m.night {
			m.setTerms(&m.issues[i], true)
		}
	}
	return nil
}

// continuousStateFits reports whether a restored issue, whose timer is due then, has only what a continuous market gives it.
func (m *Matcher) continuousStateFits(is *issue, due spec.Time) bool {
	return !is.gathering && !is.refused && is.quote == 0 && is.simultaneous == 0 && is.causes.Step == noError &&
		(is.halt == running || is.halt == lifted || is.halt == halted || is.halt == refusing) &&
		is.causesFit(due) && (due == spec.Never || due > m.now && is.halt.inForce())
}

func (m *Matcher) couldRestContinuous(is *issue, o *entry) bool {
	return m.acceptsOrders() && o.condition == spec.Day && !o.closing && o.rank == 0 &&
		1 <= o.tick && o.tick <= is.grid.top && 0 < o.place && o.place <= o.feedID && o.firstID == o.feedID
}
