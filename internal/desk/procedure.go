package desk

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/audit"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/incident"
	"github.com/kehai/kehai/internal/resumption"
	"github.com/kehai/kehai/internal/web"
)

func (d *Desk) situation() resumption.Situation {
	day := d.Exchange.Listed().Day
	return resumption.Situation{Now: d.Exchange.Now(), Date: day.Date, Market: day.Market, Shares: d.roll.shares}
}

// step takes a step, with all that it does to the market and tells the public.
func (d *Desk) step(ctx context.Context, actor audit.Actor, request resumption.Request) error {
	var before, next resumption.Procedure
	var err error
	situation := d.situation() // before the wait for the disk, which must not make an answer late
	entry := d.begin(audit.Entry{Actor: actor, Action: "resumption " + string(request.Step), Detail: detailOf(fieldsOf(request, "step", "reason")), Reason: request.Reason})
	// A step that acts on the market counts only once that has worked. No poll is open meanwhile, so no answer is lost.
	acts := request.Step == resumption.Stop || request.Step == resumption.Reboot || request.Step == resumption.Resume
	d.procedure.Update(func(p resumption.Procedure) (resumption.Procedure, bool) {
		before = p
		next, err = p.Take(request, actor.Who, situation)
		if request.Step == resumption.Reply && err == nil && d.roll.byName[request.Participant] == nil {
			err = fmt.Errorf("%.40q is not a participant: name one of the participants file or the logins", request.Participant)
		}
		return next, err == nil && !acts
	})
	if err != nil && !errors.Is(err, resumption.ErrReasonNeeded) {
		err = refusef("%v", err)
	}
	if err == nil && acts {
		if err = d.carryOut(ctx, actor, request.Step, next.Times); err == nil {
			d.procedure.Update(func(resumption.Procedure) (resumption.Procedure, bool) { return next, true })
		}
	}
	if err == nil {
		entry.Message = d.tell(request.Step, before, next)
	}
	d.record(entry, err)
	return err
}

func (d *Desk) carryOut(ctx context.Context, actor audit.Actor, step resumption.Step, times *resumption.Times) error {
	var operations []exchange.Operation
	switch step {
	case resumption.Stop:
		operations = append(operations, exchange.Operation{Action: order.OutsideHours.String()})
	case resumption.Reboot:
		operations = append(operations, exchange.Operation{
			Action: order.Reboot.String(), OrdersFrom: incident.Clock(times.OrdersFrom), TradingFrom: incident.Clock(times.TradingFrom),
		})
	default:
		status := d.Exchange.Status(ctx)
		if !status.Multicast {
			operations = append(operations, exchange.Operation{Action: order.MulticastOn.String()})
		}
		if status.Disconnected {
			operations = append(operations, exchange.Operation{Action: exchange.Reconnect})
		}
	}
	for i := range operations {
		if _, err := d.Act(ctx, actor, &operations[i]); err != nil {
			return err
		}
	}
	return nil
}

// tell posts what the public should know of a step, and returns what the audit log should.
func (d *Desk) tell(step resumption.Step, before, after resumption.Procedure) string {
	switch step {
	case resumption.Poll:
		d.announce(incident.PollOpened(after.Deadline))
		return "answers are due by " + incident.Clock(after.Deadline)
	case resumption.Decide:
		if after.Ended == resumption.NotResumed {
			d.announce(incident.DayEnded(d.market.Load().NextDayOpens))
		}
		c := after.Criteria(d.roll.shares)
		return fmt.Sprintf("criteria met: %t, with %s%% of trading value, %s%% of retail value and %s retail brokers", c.Met, c.Value.Have, c.Retail.Have, c.Brokers.Have)
	case resumption.Schedule, resumption.Reboot:
		if step == resumption.Schedule {
			d.announce(incident.Scheduled(after.Times.OrdersFrom, after.Times.TradingFrom))
		}
		return fmt.Sprintf("orders from %.8s, trading from %.8s, breaches: %v", after.Times.OrdersFrom, after.Times.TradingFrom, after.Times.Breaches)
	case resumption.Abandon:
		if before.Next() == resumption.Reboot {
			d.announce(incident.ScheduleWithdrawn)
		}
	}
	return ""
}

func (d *Desk) postStep(w http.ResponseWriter, r *http.Request) {
	var request resumption.Request
	if !read(d, w, r, web.MaxBodyBytes, &request) {
		return
	}
	d.stepping.Lock()
	err := d.step(r.Context(), actorOf(r), request)
	d.stepping.Unlock()
	answer(w, d.viewProcedure(), err)
}

func (d *Desk) getProcedure(w http.ResponseWriter, _ *http.Request) { web.JSON(w, d.viewProcedure()) }

type (
	procedureView struct {
		Next         resumption.Step     `json:"next"`
		Ended        string              `json:"ended"`
		Clock        string              `json:"clock"`
		Deadline     string              `json:"deadline"`
		PollOpen     bool                `json:"poll_open"`
		SharesFrom   string              `json:"shares_from"`
		Participants []replyView         `json:"participants"`
		Criteria     resumption.Criteria `json:"criteria"`
		Proposal     *timesView          `json:"proposal"`
		Schedule     *timesView          `json:"schedule"`
		History      []takenView         `json:"history"`
		Unsaved      string              `json:"unsaved"`
	}
	replyView struct {
		Participant string            `json:"participant"`
		ValueShare  string            `json:"value_share"`
		RetailShare string            `json:"retail_share"`
		CanLogIn    bool              `json:"can_log_in"`
		Answer      resumption.Answer `json:"answer"`
		By          string            `json:"by"`
		Clock       string            `json:"clock"`
	}
	timesView struct {
		OrdersFrom  string              `json:"orders_from"`
		TradingFrom string              `json:"trading_from"`
		Breaches    []resumption.Breach `json:"breaches"`
	}
	takenView struct {
		Step   resumption.Step `json:"step"`
		Who    string          `json:"who"`
		Clock  string          `json:"clock"`
		Reason string          `json:"reason"`
	}
	pollView struct {
		User        string            `json:"user"`
		Participant string            `json:"participant"`
		Clock       string            `json:"clock"`
		PollOpen    bool              `json:"poll_open"`
		Deadline    string            `json:"deadline"`
		Answer      resumption.Answer `json:"answer"`
	}
)

func viewTimes(t *resumption.Times) *timesView {
	if t == nil {
		return nil
	}
	return &timesView{incident.Clock(t.OrdersFrom), incident.Clock(t.TradingFrom), orEmpty(t.Breaches)}
}

func (d *Desk) viewProcedure() procedureView {
	p, s := d.procedure.Get(), d.situation()
	view := procedureView{
		Next: p.Next(), Ended: p.Ended, Clock: incident.Clock(s.Now), Deadline: incident.Clock(p.Deadline), PollOpen: p.PollOpen(s.Now),
		SharesFrom: d.roll.source, Participants: []replyView{}, Criteria: p.Criteria(s.Shares),
		Proposal: viewTimes(new(s.Propose())), Schedule: viewTimes(p.Times), History: []takenView{}, Unsaved: d.procedure.Unsaved(),
	}
	for _, f := range d.roll.firms {
		reply := p.Replies[f.Participant]
		view.Participants = append(view.Participants,
			replyView{f.Participant, f.Value.String(), f.Retail.String(), len(f.logins) > 0, reply.Answer, reply.By, incident.Clock(reply.Time)})
	}
	for _, taken := range p.History {
		view.History = append(view.History, takenView{taken.Step, taken.Who, incident.Clock(taken.Time), taken.Reason})
	}
	return view
}

func (d *Desk) viewPoll(caller web.Caller) pollView {
	p, now := d.procedure.Get(), d.Exchange.Now()
	return pollView{caller.Name, caller.Participant, incident.Clock(now), p.PollOpen(now), incident.Clock(p.Deadline), p.Replies[caller.Participant].Answer}
}

func (d *Desk) getPoll(w http.ResponseWriter, r *http.Request) { web.JSON(w, d.viewPoll(web.Who(r))) }

func (d *Desk) postAnswer(w http.ResponseWriter, r *http.Request) {
	caller := web.Who(r)
	if !d.roll.byName[caller.Participant].answers.Allow() {
		w.Header().Set("Retry-After", strconv.Itoa(int(answerEvery.Seconds())))
		web.Error(w, http.StatusTooManyRequests, "too_many", "there have been too many answers: wait, and try again")
		return
	}
	var body struct {
		Answer resumption.Answer `json:"answer"`
	}
	if read(d, w, r, web.MaxBodyBytes, &body) {
		err := d.step(r.Context(), actorOf(r), resumption.Request{Step: resumption.Reply, Participant: caller.Participant, Answer: body.Answer})
		answer(w, d.viewPoll(caller), err)
	}
}
