// Package resumption is TSE's procedure for deciding whether and when trading
// resumes after a reboot. The procedure is a state machine with no I/O or clock.
package resumption

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/kehai/kehai/internal/timeofday"
	"github.com/kehai/kehai/spec"
)

// Step is something that is done in the procedure.
type Step string

// The steps in their order, and two that stand outside it.
const (
	Stop     Step = "stop"
	Check    Step = "check"
	Poll     Step = "poll"
	Decide   Step = "decide"
	Schedule Step = "schedule"
	Reboot   Step = "reboot"
	Resume   Step = "resume"

	Reply   Step = "answer"
	Abandon Step = "abandon"
)

// How a procedure ends.
const (
	Resumed    = "resumed"
	NotResumed = "not_resumed"
	Abandoned  = "abandoned"
)

// allowedAt gives, for each step, the next steps at which it may be taken.
var allowedAt = map[Step][]Step{
	Stop: {Stop}, Check: {Check}, Poll: {Poll, Decide}, Reply: {Decide}, Decide: {Decide}, Schedule: {Schedule, Reboot},
	Reboot: {Reboot}, Resume: {Resume}, Abandon: {Check, Poll, Decide, Schedule, Reboot, Resume},
}

const mostHistory, mostReasonBytes = 200, 2000

// ErrReasonNeeded marks an override that would be allowed with a reason.
var ErrReasonNeeded = errors.New("to go ahead all the same, give a reason, which is logged")

// Request asks for a step. docs/api.md says which fields each takes.
type Request struct {
	Step        Step   `json:"step"`
	Deadline    string `json:"deadline,omitempty"`
	Participant string `json:"participant,omitempty"`
	Answer      Answer `json:"answer,omitempty"`
	Resume      *bool  `json:"resume,omitempty"`
	OrdersFrom  string `json:"orders_from,omitempty"`
	TradingFrom string `json:"trading_from,omitempty"`
	Reason      string `json:"reason,omitempty"`
}

// Answered is a participant's latest answer.
type Answered struct {
	Answer Answer    `json:"answer"`
	By     string    `json:"by"`
	Time   spec.Time `json:"time"`
}

// Taken is a step that has been taken.
type Taken struct {
	Step   Step      `json:"step"`
	Who    string    `json:"who"`
	Time   spec.Time `json:"time"`
	Reason string    `json:"reason"`
}

// Procedure is the latest run of the procedure. The zero value is before the first. Its methods leave the old one as it was.
type Procedure struct {
	Date     spec.Date           `json:"date,omitzero"`
	Due      Step                `json:"due"` // empty unless it is under way
	Ended    string              `json:"ended"`
	Deadline spec.Time           `json:"deadline"`
	Replies  map[string]Answered `json:"replies"`
	Times    *Times              `json:"times"`
	History  []Taken             `json:"history"`
}

// Next returns the step that is due.
func (p Procedure) Next() Step { return cmp.Or(p.Due, Stop) }

// HoldsOrders reports whether orders have been stopped for a reboot that is still to come.
func (p Procedure) HoldsOrders() bool { return p.Due != "" && p.Due != Resume }

// PollOpen reports whether participants can answer.
func (p Procedure) PollOpen(now spec.Time) bool { return p.Due == Decide && now <= p.Deadline }

// Take returns the procedure after a step, or why the step is not possible. Acting on the market is the caller's part.
func (p Procedure) Take(r Request, who string, s Situation) (Procedure, error) {
	r.Reason = strings.TrimSpace(r.Reason)
	switch at, known := allowedAt[r.Step]; {
	case !known:
		return p, fmt.Errorf("%.40q is not a step: the next is %s", r.Step, p.Next())
	case r.Step == Reply && !p.PollOpen(s.Now):
		return p, errors.New("no poll is open: it has not begun, or its deadline has passed, or the decision is made")
	case !slices.Contains(at, p.Next()):
		return p, fmt.Errorf("%s is not possible now: the next step is %s", r.Step, p.Next())
	case len(r.Reason) > mostReasonBytes:
		return p, fmt.Errorf("the reason is too long: keep it within %d bytes", mostReasonBytes)
	}
	next, err := p, error(nil)
	switch r.Step {
	case Stop:
		next = Procedure{Date: s.Date, Due: Check}
	case Check:
		next.Due = Poll
	case Poll:
		next.Due = Decide
		next.Deadline, err = s.readTime("the deadline", r.Deadline, s.Now.Add(timeToAnswer))
	case Reply:
		return p.reply(r, who, s.Now)
	case Decide:
		err = next.decide(r, s)
	case Schedule:
		err = next.schedule(r, s)
	case Reboot:
		err = next.reboot(r, s)
	case Resume:
		next.end(Resumed)
	case Abandon:
		if next.end(Abandoned); r.Reason == "" {
			err = fmt.Errorf("the procedure is not finished: %w", ErrReasonNeeded)
		}
	}
	if err != nil {
		return p, err
	}
	return next.noting(Taken{r.Step, who, s.Now, r.Reason}), nil
}

// Follow keeps the procedure true to a market that was rebooted or let trade by other means, or has begun another day.
func (p Procedure) Follow(s Situation, stopped, rebooted bool) (next Procedure, changed bool) {
	switch {
	case p.Due != "" && s.Date != p.Date:
		p.end(Abandoned)
		return p.noting(Taken{Step: Abandon, Time: s.Now, Reason: "another business day has begun"}), true
	case p.HoldsOrders() && rebooted:
		p.Due = Resume
		return p.noting(Taken{Step: Reboot, Time: s.Now, Reason: "done outside the procedure"}), true
	case p.HoldsOrders() && !stopped:
		p.end(Abandoned)
		return p.noting(Taken{Step: Abandon, Time: s.Now, Reason: "the stop was lifted outside the procedure"}), true
	}
	return p, false
}

func (p Procedure) noting(taken Taken) Procedure {
	p.History = append(slices.Clone(p.History[max(0, len(p.History)-mostHistory+1):]), taken)
	return p
}

func (p *Procedure) end(how string) { p.Due, p.Ended = "", how }

func (p Procedure) reply(r Request, who string, now spec.Time) (Procedure, error) {
	if !slices.Contains([]Answer{Full, WholesaleOnly, RetailOnly, NoProspect}, r.Answer) {
		return p, fmt.Errorf("%.40q is not an answer: give full, wholesale, retail or none", r.Answer)
	}
	replies := map[string]Answered{}
	maps.Copy(replies, p.Replies)
	replies[r.Participant] = Answered{r.Answer, who, now}
	p.Replies = replies
	return p, nil
}

func (p *Procedure) decide(r Request, s Situation) error {
	switch c := p.Criteria(s.Shares); {
	case r.Resume == nil:
		return errors.New("the decision is missing: give resume as true or false")
	case r.Reason == "" && *r.Resume && !c.Met:
		return fmt.Errorf("the criteria are not met, with %s%% of trading value, %s%% of retail value and %s retail brokers: %w",
			c.Value.Have, c.Retail.Have, c.Brokers.Have, ErrReasonNeeded)
	case r.Reason == "" && !*r.Resume && c.Met && len(s.Propose().Breaches) == 0:
		return fmt.Errorf("the criteria are met, and there is time to resume: %w", ErrReasonNeeded)
	case r.Reason == "" && !*r.Resume && p.PollOpen(s.Now) && len(p.Replies) < len(s.Shares) && len(s.Propose().Breaches) == 0:
		return fmt.Errorf("participants can still answer: %w", ErrReasonNeeded)
	case *r.Resume:
		p.Due = Schedule
	default:
		p.end(NotResumed)
	}
	return nil
}

func (p *Procedure) schedule(r Request, s Situation) error {
	if s.continuous() {
		r.OrdersFrom = cmp.Or(r.OrdersFrom, r.TradingFrom)
	}
	ordersFrom, err := s.readTime("order acceptance", r.OrdersFrom, s.Propose().OrdersFrom)
	if err != nil {
		return err
	}
	tradingFrom, err := s.readTime("trading", r.TradingFrom, ordersFrom.Add(s.acceptance()))
	if err != nil {
		return err
	}
	times := s.times(ordersFrom, tradingFrom)
	if tradingFrom < ordersFrom {
		return fmt.Errorf("trading at %.8s would start before orders are accepted, at %.8s: give a later time for trading", tradingFrom, ordersFrom)
	}
	if last := s.lastRestart(); times.TradingFrom > last {
		return fmt.Errorf("trading cannot restart after %.8s: give earlier times, or abandon the procedure", last)
	}
	p.Due, p.Times = Reboot, &times
	return needReason(times.Breaches, nil, r.Reason)
}

func (p *Procedure) reboot(r Request, s Situation) error {
	if p.Times.OrdersFrom < s.Now {
		return fmt.Errorf("orders were to be accepted from %.8s, which has passed: schedule again", p.Times.OrdersFrom)
	}
	excused, times := p.Times.Breaches, s.times(p.Times.OrdersFrom, p.Times.TradingFrom)
	p.Due, p.Times = Resume, &times
	return needReason(times.Breaches, excused, r.Reason)
}

func needReason(breaches, excused []Breach, reason string) error {
	var words []string
	for _, breach := range breaches {
		if !slices.Contains(excused, breach) {
			words = append(words, breachWords[breach])
		}
	}
	if len(words) > 0 && reason == "" {
		return fmt.Errorf("%s: %w", strings.Join(words, ", and "), ErrReasonNeeded)
	}
	return nil
}

// readTime reads a time that is still to come, to the second.
func (s Situation) readTime(what, text string, otherwise spec.Time) (spec.Time, error) {
	if text == "" {
		return wholeSecond(otherwise), nil
	}
	sinceMidnight, err := timeofday.Parse(text)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", what, err)
	}
	const day = 24 * time.Hour
	lastClose := s.Market.Schedule.AfternoonClose
	if sinceMidnight+day <= lastClose || lastClose > day && sinceMidnight < day && s.Now.Date() > s.Date { // the day runs past midnight
		sinceMidnight += day
	}
	t := wholeSecond(s.Date.At(sinceMidnight))
	if t < s.Now {
		return 0, fmt.Errorf("%s at %.8s is past, as it is now %.8s: give a later time", what, t, s.Now)
	}
	return t, nil
}

func wholeSecond(t spec.Time) spec.Time { return t - t%spec.Time(time.Second) }
