package resumption

import (
	"strconv"
	"time"

	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// TSE's standards of 2021.
const (
	valueOver    = 50 * onePercent
	retailOver   = 30 * onePercent
	leastBrokers = 5

	timeToReconnect  = 15 * time.Minute
	timeOfAcceptance = 15 * time.Minute
	latestAcceptance = 14*time.Hour + 30*time.Minute
	timeToAnswer     = 30 * time.Minute
)

// A proposal leaves the operator this long to reboot, and falls on a round time.
const timeToAct, roundTime = 2 * time.Minute, 5 * time.Minute

// Answer is what a participant expects to be able to do today.
type Answer string

// The answers.
const (
	Full          Answer = "full"
	WholesaleOnly Answer = "wholesale"
	RetailOnly    Answer = "retail"
	NoProspect    Answer = "none"
)

// Criterion is one of the standards.
type Criterion struct {
	Have string `json:"have"`
	Need string `json:"need"`
	Met  bool   `json:"met"`
}

// Criteria says whether enough of the market can take part.
type Criteria struct {
	Met     bool      `json:"met"`
	Value   Criterion `json:"value"`
	Retail  Criterion `json:"retail"`
	Brokers Criterion `json:"brokers"`
}

// Criteria counts a firm that is wholesale only towards trading value alone, and one that is retail only towards the other two.
func (p Procedure) Criteria(shares []Share) Criteria {
	var value, retail Percent
	var brokers int
	for _, share := range shares {
		answer := p.Replies[share.Participant].Answer
		if answer == Full || answer == WholesaleOnly {
			value += share.Value
		}
		if (answer == Full || answer == RetailOnly) && share.Retail > 0 {
			retail += share.Retail
			brokers++
		}
	}
	c := Criteria{
		Value:   Criterion{value.String(), valueOver.String(), value > valueOver},
		Retail:  Criterion{retail.String(), retailOver.String(), retail > retailOver},
		Brokers: Criterion{strconv.Itoa(brokers), strconv.Itoa(leastBrokers), brokers >= leastBrokers},
	}
	c.Met = c.Value.Met && c.Retail.Met && c.Brokers.Met
	return c
}

// Breach is a standard that some times do not keep.
type Breach string

// The breaches.
const (
	ShortReconnection Breach = "reconnect"
	ShortAcceptance   Breach = "acceptance"
	LateAcceptance    Breach = "latest"
	NoTimeToTrade     Breach = "close" // on a PTS, in the place of LateAcceptance
)

var breachWords = map[Breach]string{
	ShortReconnection: "participants would have under 15 minutes to reconnect",
	ShortAcceptance:   "orders would be accepted for under 15 minutes",
	LateAcceptance:    "order acceptance would begin after 14:30",
	NoTimeToTrade:     "too little trading would be left before the close",
}

// Times is a schedule for resuming.
type Times struct {
	OrdersFrom  spec.Time `json:"orders_from"`
	TradingFrom spec.Time `json:"trading_from"`
	Breaches    []Breach  `json:"breaches"`
}

// Situation is what a step depends on besides the procedure.
type Situation struct {
	Now    spec.Time
	Date   spec.Date
	Market *rules.Market
	Shares []Share
}

// Propose returns early round times that keep the standards, if any do.
func (s Situation) Propose() Times {
	earliest, latest := s.Now.Add(timeToReconnect), s.Date.At(latestAcceptance)
	from := spec.TimeOf(earliest.Std().Add(timeToAct + roundTime - time.Microsecond).Truncate(roundTime))
	if s.continuous() {
		latest = s.lastRestart()
	}
	if earliest <= latest {
		from = min(from, latest)
	}
	return s.times(from, from.Add(s.acceptance()))
}

// continuous reports whether the market is a PTS, which takes orders exactly while it trades.
func (s Situation) continuous() bool { return s.Market.Continuous != nil }

// acceptance returns how long orders should be collected before trading.
func (s Situation) acceptance() time.Duration {
	if s.continuous() {
		return 0
	}
	return timeOfAcceptance
}

// lastRestart returns the latest time at which a reboot lets trading restart.
func (s Situation) lastRestart() spec.Time {
	hours := s.Market.Schedule
	return s.Date.At(min(hours.AfternoonClose-s.Market.ResumeDelay, hours.PreClosing))
}

// times moves an opening into the first session that it can open, as a reboot does.
func (s Situation) times(ordersFrom, tradingFrom spec.Time) Times {
	hours, at := s.Market.Schedule, s.Date.At
	if s.continuous() {
		ordersFrom, tradingFrom = max(ordersFrom, tradingFrom), max(ordersFrom, tradingFrom)
	}
	accept, open := hours.MorningAcceptance, hours.MorningOpen
	if max(tradingFrom, at(open)) >= at(hours.MorningClose) {
		accept, open = hours.AfternoonAcceptance, hours.AfternoonOpen
	}
	t := Times{OrdersFrom: max(ordersFrom, at(accept)), TradingFrom: max(tradingFrom, at(open)), Breaches: []Breach{}}
	if t.OrdersFrom.Sub(s.Now) < timeToReconnect {
		t.Breaches = append(t.Breaches, ShortReconnection)
	}
	if t.TradingFrom.Sub(t.OrdersFrom) < s.acceptance() {
		t.Breaches = append(t.Breaches, ShortAcceptance)
	}
	if s.continuous() && t.TradingFrom > s.lastRestart() {
		t.Breaches = append(t.Breaches, NoTimeToTrade)
	} else if !s.continuous() && t.OrdersFrom > at(latestAcceptance) {
		t.Breaches = append(t.Breaches, LateAcceptance)
	}
	return t
}
