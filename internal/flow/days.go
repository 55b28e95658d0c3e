package flow

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// Day names a kind of market day. Zero is the plain flow.
type Day string

// The named days.
const (
	Calm        Day = "calm"
	OpeningRush Day = "opening-rush"
	NewsShock   Day = "news-shock"
	LimitUp     Day = "limit-up"
)

// DayNames lists them for a user.
const DayNames = "calm, opening-rush, news-shock or limit-up"

// DefaultPerSecond is the rate of a named day that is given none.
const DefaultPerSecond = 20

// ParseDay reads the name of a day.
func ParseDay(text string) (Day, error) {
	day := Day(strings.NewReplacer("_", "-", " ", "-").Replace(strings.ToLower(text)))
	if _, known := plots[day]; !known {
		return "", fmt.Errorf("write %s", DayNames)
	}
	return day, nil
}

// plot is what happens on a named day.
type plot struct {
	cast   int                      // how many issues it features
	write  func(s *scene, role int) // gives each its cues
	surges []surge
}

// surge multiplies the rate of the plain flow until so much of the trading has passed.
type surge struct {
	until time.Duration
	times uint64
}

var plots = map[Day]plot{
	Calm:        {cast: 3, write: func(*scene, int) {}},
	OpeningRush: {cast: 20, write: writeOpeningRush, surges: []surge{{time.Minute, 8}, {5 * time.Minute, 4}, {15 * time.Minute, 2}}},
	NewsShock:   {cast: 3, write: writeNewsShock},
	LimitUp:     {cast: 3, write: writeLimitUp},
}

func writeOpeningRush(s *scene, role int) {
	side, steps := [...]spec.Side{spec.Buy, spec.Sell}[role%2], 2+s.roll(3)
	s.beforeTrading(func() { s.press(side, s.away(s.centre, side, steps)) })
	if role%4 == 0 { // once it has opened
		s.after(time.Duration(steps+1)*s.market.QuoteRenewal+s.within(time.Minute), func() { s.sweep(side.Opposite()) })
	}
}

func writeNewsShock(s *scene, role int) {
	const rumour, halt, disclosure = 2 * time.Minute, 10 * time.Minute, 5 * time.Minute
	if role > 0 { // its peers fall when they hear
		s.after(halt+disclosure+time.Minute+s.within(time.Minute), func() { s.sweep(spec.Sell) })
		return
	}
	s.after(rumour+s.within(time.Minute), func() { s.sweep(spec.Sell) })
	haltAt := halt + s.within(time.Minute)
	if _, inTime := s.tradingTime(haltAt + disclosure); !inTime {
		return // it would never be lifted
	}
	s.after(haltAt, func() { s.operate(order.HaltNews) })
	s.after(haltAt+disclosure, func() {
		s.operate(order.Disclose)
		trigger := s.clamp(s.ticks.RoundDown(s.market.ShortTrigger(s.base)))
		s.press(spec.Sell, min(s.away(trigger, spec.Sell, 1), s.away(s.centre, spec.Sell, 3)))
	})
	s.after(haltAt+disclosure+s.market.NewsHalt+15*s.market.QuoteRenewal, func() { s.sweep(spec.Buy) })
}

func writeLimitUp(s *scene, role int) {
	if role == 0 {
		s.beforeTrading(s.lockUp)
		return
	}
	s.after(3*time.Minute+s.within(time.Minute), func() { s.sweep(spec.Buy) })
	if role == 1 {
		s.after(20*time.Minute+s.within(5*time.Minute), s.lockUp)
	}
}

// cue is something that a scene does at a set time.
type cue struct {
	at  spec.Time
	act func()
}

func (s *scene) cue(at spec.Time, act func()) {
	later := slices.IndexFunc(s.cues, func(c cue) bool { return c.at > at })
	if later < 0 {
		later = len(s.cues)
	}
	s.cues = slices.Insert(s.cues, later, cue{at, act})
}

// after acts once the flow has seen so much continuous trading, if it ever does.
func (s *scene) after(trading time.Duration, act func()) {
	if at, inTime := s.tradingTime(trading); inTime {
		s.cue(at, act)
	}
}

// beforeTrading acts shortly before the next open, or at once if the flow starts later.
func (s *scene) beforeTrading(act func()) {
	if open, inTime := s.tradingTime(0); inTime {
		s.cue(s.accepted(open.Add(-time.Minute-s.within(10*time.Minute))), act)
	}
}

// cueCloses gives each close that is still to come its funari and on-close orders.
func (s *scene) cueCloses() {
	for _, session := range s.sessions {
		if at := max(session.end.Add(-time.Minute-s.within(time.Minute)), session.open, s.start); at < session.end {
			s.cue(at, s.orderForTheClose)
		}
	}
}
