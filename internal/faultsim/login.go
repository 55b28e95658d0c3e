package faultsim

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
)

// login is a participant at the gateway. It reads its notices at its own pace,
// and after a break sends again whatever has not been answered.
type login struct {
	*world
	user    string
	account exchange.Account

	server   *process         // that it is connected to, if any
	session  exchange.Session // likewise
	tokensOf exchange.Session
	next     map[uint8]uint64 // by the session's epoch

	lastToken  uint64
	unanswered []request
	open       []ouch.ExtNotice // the latest notice of each order that may rest
	rejected   map[uint64]bool  // the tokens whose rejection it has read

	connections int
	sentOn      map[uint64][2]int // the first and the last connection that carried each token
}

type request struct {
	token   uint64
	command order.Command
}

func newLogin(w *world, user string) *login {
	l := &login{world: w, user: user, next: map[uint8]uint64{}, rejected: map[uint64]bool{}, sentOn: map[uint64][2]int{}}
	w.repeat(time.Second, func() {
		if !l.connect() {
			return
		}
		if w.chance(0.6) {
			l.read()
		}
		for range w.IntN(3) {
			l.send()
		}
		if w.chance(0.03) {
			l.hangUp()
		}
	})
	return l
}

func (w *world) declareLogins(declare exchange.Declarer) (err error) {
	for _, l := range w.logins {
		if l.account, err = declare(exchange.Login, l.user, l.user); err != nil {
			return err
		}
	}
	return nil
}

// connect reports whether the login has a connection, after making one if need be.
func (l *login) connect() bool {
	h := l.venue.gateway(l.server)
	if h == nil || h.engine.Access().Disconnected {
		l.hangUp()
		return false
	}
	p := h.process
	switch {
	case p == l.server && p.session == l.session:
		return true
	case p.tokensOf != l.tokensOf && !l.day.IsPTS(): // whose tokens hold all day
		l.unanswered = nil // they stay in doubt
	}
	l.hangUp()
	l.connections++
	l.server, l.session, l.tokensOf = p, p.session, p.tokensOf
	for _, r := range l.unanswered {
		l.result.Counts["resent request"]++
		p.inbox = append(p.inbox, r.command)
		l.sentOn[r.token] = [2]int{l.sentOn[r.token][0], l.connections}
	}
	return true
}

// hangUp ends the connection. The PTS's gateway says so after its last request, unless its session is over.
func (l *login) hangUp() {
	if p := l.server; p != nil && p.session == l.session && l.day.IsPTS() {
		p.inbox = append(p.inbox, order.Command{Action: order.LogOff, Account: l.account.Number, Participant: l.account.Participant})
	}
	l.server = nil
}

// read takes what is new. On the PTS a request that is sent again gets no second answer, so earlier sessions are read first.
func (l *login) read() {
	for epoch := range l.session.Epoch {
		if l.day.IsPTS() {
			l.readSession(epoch)
		}
	}
	l.readSession(l.session.Epoch)
}

func (l *login) readSession(epoch uint8) {
	stream := exchange.Session{Epoch: epoch}.Stream(l.account.Number)
	first, end := l.server.engine.Archive().Range(stream)
	next := max(l.next[epoch], first)
	if next >= end {
		return
	}
	l.must(Kept, l.server.engine.Archive().Read(stream, next, 1<<20, func(message []byte) error {
		l.digest(message)
		l.feeds.repeated(numberIn(stream, next), message)
		next++
		if n, isNotice := l.decode(message); isNotice {
			l.take(&n)
		}
		return nil
	}))
	l.next[epoch] = next
}

func (l *login) decode(message []byte) (n ouch.ExtNotice, isNotice bool) {
	if l.day.IsPTS() {
		return l.decodePlain(message)
	}
	if isNotice = message[0] == ouch.TypeExtNotice; isNotice {
		l.must(Runs, n.Decode(message))
	}
	return n, isNotice
}

func (l *login) take(n *ouch.ExtNotice) {
	if l.day.IsPTS() {
		l.takePlain(n)
		return
	}
	l.unanswered = slices.DeleteFunc(l.unanswered, func(r request) bool { return r.token == n.Request })
	if order.Event(n.Event) == order.Rejected {
		l.rejected[n.Request] = true
		l.result.Counts["rejected as "+order.Reason(n.Reason).String()]++
		return
	}
	l.open = slices.DeleteFunc(l.open, func(o ouch.ExtNotice) bool { return o.OrderNumber == n.OrderNumber })
	if n.Open > 0 {
		l.open = append(l.open, *n)
	}
}

func (l *login) send() {
	l.lastToken++
	word := l.extendedRequest
	if l.day.IsPTS() {
		word = l.plainRequest
	}
	c := word()
	c.Account, c.Participant = l.account.Number, l.account.Participant
	l.unanswered, l.server.inbox = append(l.unanswered, request{l.lastToken, c}), append(l.server.inbox, c)
	l.sentOn[l.lastToken] = [2]int{l.connections, l.connections}
}

func (l *login) extendedRequest() order.Command {
	c := l.newOrder()
	if len(l.open) > 0 && l.chance(0.4) {
		target := oneOf(l.dice, l.open...)
		c = order.Command{Action: order.Cancel, ID: target.Order}
		if l.chance(0.6) {
			c.Action, c.NewID, c.Changes = order.Amend, oneOf(l.dice, 0, l.lastToken), order.Changes(1+l.IntN(7))
			c.Price, c.Quantity, c.Condition = l.priceFor(target.Issue), target.Open/oneOf[int64](l.dice, 1, 2), l.condition()
		}
	}
	// The memo of a request in the gateway's extension, as journals store it.
	c.Memo[0] = 1
	binary.BigEndian.PutUint64(c.Memo[1:], l.lastToken)
	return c
}

func (l *login) newOrder() order.Command {
	issue := oneOf(l.dice, l.day.Issues...)
	c := order.Command{
		Action: order.New, ID: l.lastToken, Issue: issue.Code, Side: oneOf(l.dice, spec.Buy, spec.Sell),
		Price: l.priceFor(issue.Code), Quantity: issue.Unit * (1 + l.Int64N(10)), Condition: l.condition(),
	}
	if c.Side == spec.Sell {
		c.Short = oneOf(l.dice, 0, 0, order.ShortSale, order.ShortExempt)
	}
	return c
}

func (l *login) condition() spec.Condition {
	if l.chance(0.6) {
		return spec.Day
	}
	if l.day.IsPTS() {
		return oneOf(l.dice, spec.IOC, spec.PostOnly)
	}
	return oneOf(l.dice, spec.OnOpen, spec.OnClose, spec.Funari, spec.IOC)
}

// priceFor is mostly near the base price, and now and then far enough for a special quote.
func (l *login) priceFor(code spec.IssueCode) spec.Price {
	if l.chance(0.1) && !l.day.IsPTS() {
		return spec.Market
	}
	issue := l.day.Issues[slices.Index(l.day.Codes(), code)]
	perMille := oneOf(l.dice, 3, 3, 10, 120)
	return l.day.Market.Ticks[issue.TickTable].RoundUp(issue.BasePrice / 1000 * spec.Price(1000-perMille+l.IntN(2*perMille+1)))
}

// checkAnswers goes through every stored session: no request has been carried
// out twice, nor after the login was told that it had been rejected. Its executions are the matcher's.
func (l *login) checkAnswers(engine *exchange.Engine) {
	answered := map[uint64]bool{}
	var executions []execution
	for epoch := range engine.Session().Epoch + 1 {
		stream := exchange.Session{Epoch: epoch}.Stream(l.account.Number)
		first, next := engine.Archive().Range(stream)
		l.must(Kept, engine.Archive().Read(stream, first, int(next-first), func(message []byte) error {
			switch n, _ := l.decode(message); {
			case order.Event(n.Event) == order.Executed:
				executions = append(executions, execution{n.Order, n.MatchNumber, n.Price, n.Quantity})
			case n.Flags&ouch.NoticeAnswer == 0:
			case answered[n.Request]:
				l.fail(Kept, "request %d of %s is answered twice", n.Request, l.user)
			case l.rejected[n.Request] && order.Event(n.Event) != order.Rejected:
				l.fail(Kept, "request %d of %s was reported as rejected, and is %v", n.Request, l.user, order.Event(n.Event))
			default:
				answered[n.Request] = true
			}
			return nil
		}))
	}
	l.trades.compareExecutions(l.user, executions, func(n *order.Notice) (uint64, bool) { return n.ID, n.Account == l.account.Number })
}
