// Package gatewaytest puts the real matcher behind a gateway, in memory, for tests.
package gatewaytest

import (
	"context"
	"maps"
	"net"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/orderentry"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/gateway"
)

// Date is the trading day: 2024-11-05.
const Date spec.Date = 20032

// Now is when the exchange's clock stands at first.
var Now = Date.At(10 * time.Hour)

// Exchange is a orderentry.Exchange with accounts 1 and 2, and the issues 7203,
// 130A and 25935 in continuous trading at 1,000 yen.
type Exchange struct {
	mu      sync.Mutex
	changed chan struct{}
	matcher *match.Matcher
	ledger  *orderentry.Ledger
	cause   *order.Command
	session *session
	byName  map[string]*session
}

type session struct {
	name    string
	first   uint64
	streams [3][][]byte
}

type sink struct{ *Exchange }

func (sink) Transaction(int, *book.Transaction) {}

func (s sink) Notice(n *order.Notice) {
	if message := s.ledger.AppendNotice(nil, n, s.cause); len(message) > 0 {
		s.session.streams[n.Account] = append(s.session.streams[n.Account], message)
	}
}

// New returns an exchange in session "day1".
func New(tb testing.TB) *Exchange {
	e := &Exchange{changed: make(chan struct{}), byName: map[string]*session{}}
	config := match.Config{Market: rules.TSE(), Date: Date}
	for _, code := range []string{"7203", "130A", "25935"} {
		config.Issues = append(config.Issues, rules.Issue{Code: spec.MustIssueCode(code), BasePrice: 1000 * spec.Yen, TickTable: 1, Unit: 100, Group: 51})
	}
	var err error
	e.matcher, err = match.New(config, sink{e})
	require.NoError(tb, err)
	e.StartSession(1)
	e.matcher.Advance(Now)
	for _, issue := range config.Issues { // the first trade opens an issue
		for i, side := range []spec.Side{spec.Buy, spec.Sell} {
			e.matcher.Apply(&order.Command{Action: order.New, ID: uint64(i + 1), Issue: issue.Code, Side: side, Price: issue.BasePrice, Quantity: 100})
		}
	}
	return e
}

// Serve runs a gateway until the test ends. Unless the configuration has accounts, they
// are demo1 and demo2, with the passwords kehai1 and kehai2.
func Serve(tb testing.TB, exchange orderentry.Exchange, config orderentry.Config) (server *orderentry.Server, address string) {
	return ServeAt(tb, exchange, config, 0)
}

// ServeAt is Serve on a given port of loopback.
func ServeAt(tb testing.TB, exchange orderentry.Exchange, config orderentry.Config, port int) (server *orderentry.Server, address string) {
	if config.Accounts == nil {
		config.Accounts = []orderentry.Account{
			{User: "demo1", Password: "kehai1", Account: 1, Participant: 1},
			{User: "demo2", Password: "kehai2", Account: 2, Participant: 2},
		}
	}
	server, err := orderentry.NewServer(exchange, config)
	require.NoError(tb, err)
	listener, err := (&net.ListenConfig{}).Listen(tb.Context(), "tcp", "127.0.0.1:"+strconv.Itoa(port))
	require.NoError(tb, err)
	done := make(chan error)
	go func() { done <- server.Serve(tb.Context(), listener) }()
	tb.Cleanup(func() { assert.NoError(tb, <-done) })
	return server, listener.Addr().String()
}

func (e *Exchange) update(change func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	change()
	close(e.changed)
	e.changed = make(chan struct{})
}

// StartSession ends the current session and starts the next, from this number.
func (e *Exchange) StartSession(first uint64) {
	e.update(func() {
		e.ledger = orderentry.NewLedger()
		e.session = &session{name: "day" + strconv.Itoa(len(e.byName)+1), first: first}
		e.byName[e.session.name] = e.session
		for account := range e.session.streams {
			e.session.streams[account] = [][]byte{e.ledger.AppendStartOfDay(nil, Now)}
		}
	})
}

// Advance lets time pass.
func (e *Exchange) Advance(to spec.Time) { e.update(func() { e.matcher.Advance(to) }) }

// Resting returns the number of orders on the books.
func (e *Exchange) Resting() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.matcher.Resting()
}

// Submit applies the commands at once, unless they name a session that has ended.
func (e *Exchange) Submit(_ context.Context, session string, commands []order.Command) error {
	e.update(func() {
		if session != "" && session != e.session.name {
			return
		}
		for _, command := range commands {
			command.Time, e.cause = e.matcher.Now(), &command
			if e.ledger.Admit(&command) {
				e.matcher.Apply(&command)
			}
		}
		e.cause = nil
	})
	return nil
}

// Sessions is orderentry.Exchange's.
func (e *Exchange) Sessions(account order.Account) (sessions []orderentry.Session) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(e.byName)) {
		s := e.byName[name]
		sessions = append(sessions, orderentry.Session{Name: name, Date: Date, First: s.first, Next: s.first + uint64(len(s.streams[account]))})
	}
	return sessions
}

// Notices is orderentry.Exchange's.
func (e *Exchange) Notices(ctx context.Context, account order.Account, name string, from uint64, emit func([]byte) error) error {
	for {
		e.mu.Lock()
		s, changed := e.byName[name], e.changed
		waiting, ended := slices.Clip(s.streams[account][from-s.first:]), s != e.session
		e.mu.Unlock()
		for _, message := range waiting[:min(len(waiting), 500)] {
			if err := emit(message); err != nil {
				return err
			}
		}
		switch {
		case len(waiting) > 0:
			return nil
		case ended:
			return gateway.ErrSessionEnded
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
