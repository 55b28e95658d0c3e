package flow

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// Source gives the commands of one day, in order of time, and then io.EOF.
type Source interface {
	Next(*order.Command) error
}

// NewDay makes the flow of a named day, or the plain one.
func NewDay(day Day, config Config) (Source, error) {
	plain, err := New(config)
	if err != nil {
		return nil, err
	}
	if day == "" {
		return plain, nil
	}
	plot, known := plots[day]
	if !known {
		return nil, fmt.Errorf("there is no day %q: use %s", day, DayNames)
	}
	if err := day.CheckMarket(config.Market); err != nil {
		return nil, err
	}
	return newStage(plot, config)
}

// CheckMarket refuses a named day on a market that cannot play it.
func (d Day) CheckMarket(market *rules.Market) error {
	if d != "" && market.Continuous != nil {
		return fmt.Errorf("the day %s is made of TSE's auctions and quotes, which the PTS lacks: give the flow a rate alone", d)
	}
	return nil
}

// stage plays a plot in a few issues, beside the plain flow in the others. No sketch
// could follow quotes and halts, so those few have a matcher of their own, which
// tells what becomes of their orders.
type stage struct {
	market   *rules.Market
	date     spec.Date
	start    spec.Time
	sessions [2]session
	meanBeat time.Duration

	scenes  []*scene
	shadow  *match.Matcher
	pending []order.Command // that a scene has made, from given on
	given   int
	due     *scene // the next to act

	plain    *Generator    // it also holds the next ID
	head     order.Command // its next; the Time is spec.Never at the end
	usualGap uint64
	surges   []surge
}

// session is the times of acceptance, and of the start and end of continuous trading.
type session struct{ accept, open, end spec.Time }

func newStage(plot plot, config Config) (_ *stage, err error) {
	hours, at := config.Market.Schedule, config.Date.At
	st := &stage{
		market: config.Market, date: config.Date, start: config.Start.Add(time.Microsecond - 1), surges: plot.surges,
		sessions: [...]session{
			{at(hours.MorningAcceptance), at(hours.MorningOpen), at(hours.MorningClose)},
			{at(hours.AfternoonAcceptance), at(hours.AfternoonOpen), at(hours.PreClosing)},
		},
		// A featured issue is a few times as busy as the average, and never still for long.
		meanBeat: time.Duration(min(max(float64(len(config.Issues))/config.PerSecond/4, 0.01), 10) * float64(time.Second)),
	}
	st.start -= st.start % spec.Time(time.Microsecond)
	cast, others := chooseCast(config, plot.cast)
	if len(cast) == 0 {
		return nil, errors.New("a named day needs an issue that has daily limits and can take an order")
	}
	if st.shadow, err = match.New(match.Config{Market: config.Market, Date: config.Date, Issues: cast}, st); err != nil {
		return nil, err
	}
	config.Issues = others
	if st.plain, err = New(config); err != nil { // the cast is all that can trade, as the rest has been checked
		st.plain = &Generator{phase: spec.AfternoonEnded, nextID: max(config.FirstID, 1)}
	}
	st.usualGap = st.plain.maxGap
	st.readPlain()
	for role, issue := range cast {
		s := newScene(st, issue, config.Seed, role)
		plot.write(s, role)
		s.cueCloses()
		st.scenes = append(st.scenes, s)
	}
	st.findDue()
	return st, nil
}

// chooseCast takes the first issues of the list, but those with little room to move come last.
// It leaves at least half of a market to the plain flow.
func chooseCast(config Config, count int) (cast, others []rules.Issue) {
	var roomy, cramped []rules.Issue
	for _, issue := range config.Issues {
		_, upper := config.Market.Limits(issue)
		interval := config.Market.Interval(issue.BasePrice)
		switch {
		case upper == 0 || maxUnits(config.Market, issue) == 0:
		case interval <= issue.BasePrice/25 && config.Market.Ticks[issue.TickTable].Tick(upper) <= interval/4 && !issue.ShortRestricted:
			roomy = append(roomy, issue)
		default:
			cramped = append(cramped, issue)
		}
	}
	cast = slices.Concat(roomy, cramped)
	cast = cast[:min(count, (len(cast)+1)/2)]
	return cast, slices.DeleteFunc(slices.Clone(config.Issues), func(issue rules.Issue) bool {
		return slices.ContainsFunc(cast, func(featured rules.Issue) bool { return featured.Code == issue.Code })
	})
}

// Next implements Source.
func (st *stage) Next(c *order.Command) error {
	for st.given == len(st.pending) {
		at := st.due.nextTime()
		switch {
		case at == spec.Never && st.head.Time == spec.Never:
			return io.EOF
		case st.head.Time < at:
			*c = st.head
			st.readPlain()
			return nil
		}
		st.pending, st.given = st.pending[:0], 0
		st.shadow.Advance(at)
		st.due.act()
		st.findDue()
	}
	*c = st.pending[st.given]
	st.given++
	return nil
}

func (st *stage) findDue() {
	st.due = slices.MinFunc(st.scenes, func(a, b *scene) int { return cmp.Compare(a.nextTime(), b.nextTime()) })
}

func (st *stage) readPlain() {
	st.plain.maxGap = st.usualGap
	for ; len(st.surges) > 0; st.surges = st.surges[1:] {
		if end, inTime := st.tradingTime(st.surges[0].until); inTime && st.head.Time < end {
			if st.plain.trading {
				st.plain.maxGap /= st.surges[0].times
			}
			break
		}
	}
	if st.plain.Next(&st.head) != nil {
		st.head.Time = spec.Never
	}
}

// tradingTime returns when the flow will have seen so much continuous trading.
func (st *stage) tradingTime(trading time.Duration) (at spec.Time, inTime bool) {
	for _, session := range st.sessions {
		from := max(session.open, st.start)
		if at = from.Add(trading); at < session.end {
			return at, true
		}
		trading -= max(session.end.Sub(from), 0)
	}
	return spec.Never, false
}

// accepted returns the first time from t on at which the flow can order, or spec.Never.
func (st *stage) accepted(t spec.Time) spec.Time {
	morning, afternoon := st.sessions[0], st.sessions[1]
	if t = max(t, st.start, morning.accept); t >= morning.end {
		t = max(t, afternoon.accept)
	}
	if t >= st.date.At(st.market.Schedule.AfternoonClose) {
		return spec.Never
	}
	return t
}

func (st *stage) send(c order.Command) {
	c.Time = st.shadow.Now()
	st.pending = append(st.pending, c)
	st.shadow.Apply(&c)
}

// Notice implements match.Sink.
func (st *stage) Notice(n *order.Notice) {
	for _, s := range st.scenes {
		if s.code == n.Issue {
			s.follow(n)
		}
	}
}

// Transaction implements match.Sink.
func (*stage) Transaction(int, *book.Transaction) {}
