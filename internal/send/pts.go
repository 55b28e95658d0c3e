package send

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/route"
	"github.com/kehai/kehai/tcp/gateway"
)

const (
	// maxInFlight bounds the requests that wait for an answer from the PTS.
	maxInFlight = 4096
	// answerPatience bounds a wait for something that is owed, as OUCH drops what it dislikes in silence.
	answerPatience = 30 * time.Second
	// After a pause this long, the other session may have opened.
	sessionGap = time.Second
	// leavePatience is how long an interrupted run goes on reading the end of its orders.
	leavePatience = 5 * time.Second
)

// errLeaving ends a connection in order to have the resting orders cancelled, and to read of it in the next.
var errLeaving = errors.New("leaving")

// pts is a run in plain OUCH. That has no Sync, and no answer to a request for an order that has
// ended. So the run follows its own orders, and is over when none is left and none is asked for.
type pts struct {
	*run
	ledger
	groups   [2][4]byte // the one in use, and the other session's if there is one
	accepted bool       // an order has lately been accepted in groups[0]
	listed   uint64     // the current session's next message, as of the latest login
	leaving  bool
	staying  bool

	client   *gateway.Client
	arrivals chan arrival
}

type arrival struct {
	gateway.Message
	more bool // another has arrived behind it
	err  error
}

func (p *pts) play(ctx context.Context) error {
	err := p.persist(ctx)
	if ctx.Err() != nil && p.staying {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leavePatience)
		defer cancel()
		p.leaving = true
		p.Reconnects--
		if err = p.persist(ctx); ctx.Err() != nil {
			return errors.New("the gateway did not confirm that the resting orders have ended")
		}
	}
	return err
}

// meet comes before each login. At first it reads the day's streams, as plain OUCH has no other way to learn the last token.
func (p *pts) meet(ctx context.Context, leader route.Leader) error {
	if len(leader.Sessions) == 0 {
		return errors.New("the gateway lists no session")
	}
	dayOf := func(s gateway.Session) string { return s.Name[:max(len(s.Name)-2, 0)] }
	current := leader.Sessions[len(leader.Sessions)-1]
	if p.listed = current.Next; p.streams.first != "" {
		return nil
	}
	for _, session := range leader.Sessions {
		if dayOf(session) == dayOf(current) {
			if err := p.readTokens(ctx, leader, session); err != nil {
				return err
			}
		}
	}
	if p.token > math.MaxUint32-2*uint64(p.script.Len()) {
		return fatalError{fmt.Errorf("%s has used up its tokens for today: choose another user", p.User)}
	}
	p.base = p.token
	p.streams.begin(current.Name, current.Next)
	p.Reconnects-- // the next login is the run's first
	return nil
}

func (p *pts) readTokens(ctx context.Context, leader route.Leader, session gateway.Session) error {
	leader.Login.Session, leader.Login.Sequence = session.Name, session.First
	client, err := gateway.Dial(ctx, leader.Address, leader.Login)
	if err != nil {
		return err
	}
	defer func() { _ = client.Close() }()
	defer context.AfterFunc(ctx, func() { _ = client.Close() })()
	var m gateway.Message
	for err == nil && client.Sequence() < session.Next {
		err = client.Receive(&m)
		p.token = max(p.token, m.Token)
	}
	return err
}

// converse goes as far as one connection lasts.
func (p *pts) converse(ctx context.Context, client *gateway.Client, current bool) error {
	ctx, cancel := context.WithCancel(ctx)
	var receiver sync.WaitGroup
	defer func() { cancel(); _ = client.Close(); receiver.Wait() }()
	defer context.AfterFunc(ctx, func() { _ = client.Close() })()
	p.client, p.arrivals, p.accepted = client, make(chan arrival, 256), false
	receiver.Go(func() {
		for a := (arrival{}); a.err == nil; {
			a.err = client.Receive(&a.Message)
			a.more = client.Buffered()
			select {
			case p.arrivals <- a:
			case <-ctx.Done():
				return
			}
		}
	})
	if err := p.await(ctx, func() bool { return current && p.streams.reading.next >= p.listed }); err != nil {
		return err
	}
	if p.sendingIn != client.Session() {
		p.sendingIn = client.Session()
		p.forgetSession()
	}
	if err := p.sendRest(ctx); err != nil {
		return err
	}
	switch ended := func() bool { return len(p.live) == 0 }; {
	case ended() || p.leaving:
		return cmp.Or(p.await(ctx, ended), errFinished)
	case p.Stay:
		p.Log.Info().Int("resting", len(p.live)).Msg("staying connected until the resting orders have ended: an interrupt cancels them")
		p.staying = true
		return cmp.Or(p.listen(ctx, ended, nil), errFinished)
	default:
		p.Log.Warn().Int("resting", len(p.live)).Msg("on the PTS resting orders end with the connection, which closes now: add --stay to keep them")
		p.leaving = true
		p.Reconnects--
		return errLeaving
	}
}

// forgetSession gives up what an earlier session left open, once all that is known of it has been read.
func (p *pts) forgetSession() {
	p.abandon()
	if len(p.live) > 0 {
		p.streams.doubts = append(p.streams.doubts, fmt.Sprintf("a session ended with %d of the orders not known to have ended", len(p.live)))
	}
	p.base, p.ledger = p.token, newLedger(p.token)
}

// sendRest sends again what has no answer, then the rest of the script, and waits for the answers.
func (p *pts) sendRest(ctx context.Context) error {
	for i := range p.flight {
		p.transmit(&p.flight[i])
	}
	settled := func() bool { return len(p.flight) == 0 && len(p.arrivals) == 0 }
	for pace := p.newPace(p.Sent); p.Sent < p.script.Len(); p.Sent++ {
		if wait := pace.wait(p.Sent); wait > 0 {
			if err := p.listen(ctx, func() bool { return false }, time.After(wait)); err != nil {
				return err
			}
			p.accepted = p.accepted && wait < sessionGap
		}
		row, _ := p.script.command(p.Sent, 0)
		// An order in the wrong group can be sent again in the other only while nothing has followed it.
		if len(p.flight) >= maxInFlight || p.groups[1] != [4]byte{} && !p.accepted || p.dependsOnAnswers(&row) {
			if err := p.await(ctx, settled); err != nil {
				return err
			}
		}
		p.transmit(p.add(row, p.groups[0]))
	}
	return p.await(ctx, settled)
}

func (p *pts) transmit(r *flying) {
	if r.refusal == 0 {
		p.client.SetGroup(r.group)
		_ = p.client.Send(&r.wire) // the receiver reports a break, with the gateway's reason
	}
}

// await is listen for something that the gateway owes.
func (p *pts) await(ctx context.Context, done func() bool) error {
	for {
		received := p.received
		if err := p.listen(ctx, done, time.After(answerPatience)); err != nil || done() {
			return err
		}
		if p.received == received {
			return fatalError{fmt.Errorf("the gateway has not answered for %v: check that --market is the exchange's", answerPatience)}
		}
	}
}

// listen handles messages until a condition holds or the time is up.
func (p *pts) listen(ctx context.Context, done func() bool, timeUp <-chan time.Time) error {
	for more := false; ; {
		if !more {
			if err := p.passUnanswered(); err != nil || done() {
				return err
			}
			if err := p.printer.Flush(); err != nil {
				return fatalError{err}
			}
			_ = p.client.Flush() // as in transmit
		}
		select {
		case a := <-p.arrivals:
			if errors.Is(a.err, gateway.ErrSessionEnded) {
				p.streams.reading.ended = true
			}
			if a.err != nil {
				return a.err
			}
			if err := p.handle(&a.Message); err != nil {
				return err
			}
			more = a.more
		case <-timeUp:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// passUnanswered rejects the oldest requests, as long as they are those on which OUCH is silent.
func (p *pts) passUnanswered() error {
	for len(p.flight) > 0 && p.flight[0].unanswerable() {
		r := &p.flight[0]
		n := order.Notice{Event: order.Rejected, Reason: cmp.Or(r.refusal, order.UnknownOrder)}
		if r.row.Action == order.New {
			n.Issue, n.Price, n.Quantity = r.row.Issue, r.row.Price, r.row.Quantity
		}
		if err := p.show(&n, p.land().row.ID); err != nil {
			return err
		}
	}
	return nil
}

// land takes the oldest request as answered.
func (p *pts) land() *flying {
	r := &p.flight[0]
	p.flight = p.flight[1:]
	p.awaited++
	p.Answered++
	return r
}

func (p *pts) handle(m *gateway.Message) error {
	if m.Sequence != 0 {
		p.streams.reading.next = m.Sequence + 1
	}
	p.received++
	n := &m.Notice
	o := p.live[cmp.Or(n.PreviousID, n.ID)]
	switch {
	case m.Kind != gateway.KindNotice:
		return nil
	case n.ID <= p.base:
		p.Foreign++
		return nil
	case o == nil && m.Token == 0: // a new session repeats what a reboot said in the old
		return nil
	case m.Answer:
		if err := p.passUnanswered(); err != nil {
			return err
		}
		if len(p.flight) == 0 || !p.flight[0].answeredBy(n, o) {
			return p.errShared()
		}
		if r := &p.flight[0]; n.Reason == order.NotNow && len(p.flight) == 1 && p.groups[1] != [4]byte{} && !r.retried {
			p.groups[0], p.groups[1], p.accepted = p.groups[1], p.groups[0], false
			p.renumber(r, p.groups[0])
			p.transmit(r)
			return nil
		}
		r := p.land()
		if o = r.order; n.Event == order.Amended {
			o.number = cmp.Or(r.row.NewID, r.row.ID)
		}
		p.accepted = n.Event == order.Accepted || p.accepted && n.Reason != order.NotNow
	}
	p.follow(o, n)
	if err := p.show(n, o.number); err != nil || !n.Dead {
		return err
	}
	expire(n)
	return p.show(n, o.number)
}

func (p *pts) show(n *order.Notice, number uint64) error {
	if n.Event == order.Rejected {
		p.Rejected++
	}
	name, _ := p.script.name(number, 0)
	if err := p.printer.Print(n, name); err != nil {
		return fatalError{err}
	}
	return nil
}
