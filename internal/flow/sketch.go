package flow

import (
	"cmp"
	"errors"
	"hash/crc32"
	"slices"

	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// sketch is what the flow knows of one issue's book: the units resting at each
// tick round the price at its start. Buys rest below split and sells from it up.
type sketch struct {
	levels   []level
	code     spec.IssueCode
	maxUnits uint32 // in one order
	unit     int64
	split    int
	spread   int // how many levels from the split orders reach

	// Trades stay within reach levels of centre, which drifts slowly. That keeps
	// them clear of special and sequential trade quotes, whatever the rate.
	centre, reach int
	nextDrift     clock
	last          int  // the level of the last trade
	opened        bool // the session has had a trade

	ticks        rules.TickTable
	lower, upper spec.Price
}

// level counts the units that have come and gone at one price. The counts may wrap.
type level struct {
	price          spec.Price
	added, removed uint32
	// reached is what removed was after the last fill. An order that joined the
	// queue when added was this or more has surely not been filled.
	reached uint32
	// simultaneous is set while orders from before the session's first trade may
	// rest here. They are not filled in queue order, so they are taken all at once.
	simultaneous bool
}

func (l *level) open() uint32 { return l.added - l.removed }

func (l *level) fill(units uint32) {
	l.removed += units
	l.reached = l.removed
}

// restingOrder is a day order on a book.
type restingOrder struct {
	id          uint64
	issue       uint32
	joined      uint32 // its level's added before it came
	level       int16  // or farOff
	units       uint16
	side        spec.Side
	participant uint8
}

// farOff is the level of an order beyond its sketch, where nothing trades.
const farOff = -1

// weight is the share of the flow of the issue with this rank, from 0. It fits
// a real group of 171 issues, whose busiest has 10%, and gives 2% to the busiest of 4,400.
func weight(rank, issues int) uint64 { return 1 << 32 / uint64(rank+2+issues/800) }

func checkIssues(config Config) error {
	for _, issue := range config.Issues {
		if err := config.Market.CheckIssue(issue); err != nil {
			return err
		}
	}
	return nil
}

func newSketches(config Config) ([]sketch, picker, error) {
	if err := checkIssues(config); err != nil {
		return nil, nil, err
	}
	var issues []rules.Issue
	for _, issue := range config.Issues {
		if maxUnits(config.Market, issue) > 0 {
			issues = append(issues, issue)
		}
	}
	// The same issues are busy whatever the seed and the order of the list.
	slices.SortFunc(issues, func(a, b rules.Issue) int {
		return cmp.Or(cmp.Compare(crc32.ChecksumIEEE(a.Code[:]), crc32.ChecksumIEEE(b.Code[:])), a.Code.Compare(b.Code))
	})
	var sketches []sketch
	var weights []uint64
	for _, issue := range issues {
		rank := len(sketches)
		if s := newSketch(config.Market, issue, cmp.Or(config.References[issue.Code], issue.BasePrice), rank); len(s.levels) > 1 {
			sketches, weights = append(sketches, s), append(weights, weight(rank, len(issues)))
		}
	}
	if len(sketches) == 0 {
		return nil, nil, errors.New("the generated flow has no issue that can take an order: check their units, listed shares and base prices")
	}
	return sketches, newPicker(weights), nil
}

func maxUnits(market *rules.Market, issue rules.Issue) uint32 {
	shares := int64(rules.MaxQuantity)
	if issue.ListedShares > 0 {
		shares = min(shares, issue.ListedShares/100*market.MaxOrderPercent)
	}
	if market.Continuous != nil {
		_, upper := market.Limits(issue)
		shares = min(shares, int64(market.Continuous.MaxValue/upper))
	}
	return uint32(shares / issue.Unit)
}

func newSketch(market *rules.Market, issue rules.Issue, reference spec.Price, rank int) sketch {
	s := sketch{code: issue.Code, unit: issue.Unit, maxUnits: maxUnits(market, issue), ticks: market.Ticks[issue.TickTable]}
	if issue.NewListing { // its first price may have been far from its base price
		issue.BasePrice = reference
	}
	s.lower, s.upper = market.LimitsAround(issue, issue.BasePrice)
	s.lower, s.upper = s.ticks.RoundUp(s.lower), s.ticks.RoundDown(s.upper)

	// Busy issues get more levels, but none spans more than a third of the way to its limits.
	each, room := 20+4000/(rank+20), (s.upper-issue.BasePrice)/3
	price := max(s.ticks.RoundDown(min(reference, s.upper)), s.lower)
	for s.last < each && price > max(s.lower, reference-room) {
		price, s.last = s.ticks.RoundDown(price-1), s.last+1
	}
	s.levels = make([]level, 0, s.last+1+each)
	for ; len(s.levels) < cap(s.levels) && price <= s.upper; price = s.ticks.RoundUp(price + 1) {
		if s.levels = append(s.levels, level{price: price}); price > reference+room {
			break
		}
	}
	if len(s.levels) > 1 {
		if issue.NewListing { // its limits will lie round its first price, so nothing is sent beyond the sketch
			s.lower, s.upper = s.levels[0].price, s.levels[len(s.levels)-1].price
		}
		s.centre, s.split, s.spread = s.last, min(max(s.last, 1), len(s.levels)-1), max(len(s.levels)/4, 1)
		interval, tick := market.Interval(s.levels[0].price), s.ticks.Tick(s.levels[len(s.levels)-1].price)
		s.reach = min(max(int(interval/tick/2), 1), 2+len(s.levels)/32)
	}
	return s
}

// drift lets the centre wander, once in so much market time.
func (s *sketch) drift(now clock, d *dice) {
	const every = 30_000_000 << clockBits
	if now < s.nextDrift {
		return
	}
	s.nextDrift = now + every
	step := (d.roll(3) - 1) * (1 + d.roll((s.reach+1)/2))
	margin := len(s.levels) / 8
	// It waits for the price to follow, so that the next trade is never far from the last.
	s.centre = min(max(s.centre+step, s.last-s.reach, margin), s.last+s.reach, len(s.levels)-1-margin)
}

// isBuy is 1 or 0, for sums in place of branches that could not be predicted.
func isBuy(side spec.Side) (one int) {
	if side == spec.Buy {
		one = 1
	}
	return one
}

// direction is the way in which a side's prices get keener, in levels.
func direction(side spec.Side) int {
	return 2*isBuy(side) - 1
}

// touch returns the keenest level at which an order of the side rests without trading.
func (s *sketch) touch(side spec.Side) int { return s.split - isBuy(side) }

// passive picks a level for an order that rests, most often near the touch.
func (s *sketch) passive(side spec.Side, d *dice) int {
	return min(max(s.touch(side)-direction(side)*d.nearZero(s.spread), 0), len(s.levels)-1)
}

// farPrice picks a price between the sketch and the side's daily limit, if there is one.
func (s *sketch) farPrice(side spec.Side, d *dice) (price spec.Price, ok bool) {
	const steps = 1024
	share := spec.Price(d.nearZero(steps))
	if side == spec.Buy {
		edge := s.levels[0].price - 1
		return s.ticks.RoundDown(edge - (edge-s.lower)*share/steps), edge >= s.lower
	}
	edge := s.levels[len(s.levels)-1].price + 1
	return s.ticks.RoundUp(edge + (s.upper-edge)*share/steps), edge <= s.upper
}

func (s *sketch) units(d *dice) uint32 { return min(orderUnits[d.roll(len(orderUnits))], s.maxUnits) }

// join puts o at the back of a level's queue, and returns the level's price.
func (s *sketch) join(o *restingOrder, at int) spec.Price {
	l := &s.levels[at]
	o.level, o.joined = int16(at), l.added
	l.added += uint32(o.units)
	return l.price
}

// leave takes some of o's units off the book.
func (s *sketch) leave(o *restingOrder, units uint16) {
	if o.level != farOff {
		s.levels[o.level].removed += uint32(units)
	}
}

// untouched reports whether o surely rests as it was sent.
func (s *sketch) untouched(o *restingOrder) bool {
	return o.level == farOff || int32(o.joined-s.levels[o.level].reached) >= 0
}
