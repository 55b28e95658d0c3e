package server

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync/atomic"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/orderentry"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/tcp/gateway"
)

const maxNoticesPerRead = 1024

// session is one gateway session's notices, as far as they have been released.
// A notice is released after the packets of its batch have been sent, so that
// no participant hears of a trade before the market does.
type session struct {
	name    string
	first   uint64
	archive *recovery.Archive
	// The gateway knows a login by its place in the settings, and each day numbers its accounts anew.
	logins   []*login
	byStream map[recovery.Stream]*login
	ended    chan struct{}

	day, dayBefore *tradingDay // the day before is nil unless this process ran it
}

type login struct {
	account exchange.Account
	stream  recovery.Stream
	next    atomic.Uint64
	more    chan struct{}
}

func newSession(d *tradingDay, of exchange.Session) *session {
	s := &session{
		name: of.Name(d.date), first: of.First, archive: d.archive, byStream: map[recovery.Stream]*login{}, ended: make(chan struct{}),
	}
	s.day = d
	for _, account := range d.logins {
		l := &login{account: account, stream: of.Stream(account.Number), more: make(chan struct{}, 1)}
		_, next := s.archive.Range(l.stream)
		l.next.Store(max(next, s.first))
		s.logins, s.byStream[l.stream] = append(s.logins, l), l
	}
	return s
}

func (s *session) release(runs []recovery.Run) {
	if s == nil {
		return // the first batch comes before the first session
	}
	for i := range runs {
		run := &runs[i]
		if run.Stream.Kind != recovery.Notices {
			continue
		}
		if l := s.byStream[run.Stream]; l != nil {
			l.next.Store(run.Next())
			signal(l.more)
		}
	}
}

func (s *session) readReleased(l *login, from uint64, emit func([]byte) error) (found bool, err error) {
	next := l.next.Load()
	if next <= from {
		return false, nil
	}
	return true, s.archive.Read(l.stream, from, int(min(next-from, maxNoticesPerRead)), emit)
}

func (s *session) read(ctx context.Context, l *login, from uint64, emit func([]byte) error) error {
	for ended := false; ; {
		if err := ctx.Err(); err != nil {
			signal(l.more) // in case it was meant for the connection that replaces this one
			return err
		}
		if found, err := s.readReleased(l, from, emit); found {
			return err
		}
		if ended {
			return gateway.ErrSessionEnded
		}
		select {
		case <-l.more:
		case <-ctx.Done():
		case <-s.ended:
			ended = true
		}
	}
}

// declareLogins returns the day's account of each login in the settings.
func (s *Server) declareLogins(declared []exchange.Account, declare exchange.Declarer) (accounts []exchange.Account, err error) {
	stored := map[string]exchange.Account{}
	for _, account := range declared {
		if account.Source == exchange.Login || account.Source == exchange.DropCopy {
			stored[strings.ToUpper(account.Name)] = account
		}
	}
	for _, login := range s.options.Settings.Accounts {
		source := exchange.Login
		if login.DropCopy {
			source = exchange.DropCopy
		}
		// A second account for a user would give its session's numbers to other messages.
		account, known := stored[strings.ToUpper(login.User)]
		if !known {
			if account, err = declare(source, login.User, login.Participant); err != nil {
				return nil, err
			}
		} else if account.Source != source || account.ParticipantName != login.Participant {
			s.log.Warn().Str("user", login.User).Msg("a changed participant or drop_copy takes effect on the next business day")
		}
		accounts = append(accounts, account)
	}
	return accounts, nil
}

func (s *Server) openGateway() (err error) {
	limits := s.options.Settings.Limits
	orders := orderentry.Config{MaxConnections: limits.Connections, MaxPerAddress: limits.ConnectionsPerAddress, Logger: s.log}
	orders.Polled, orders.PTS = s.polls(), s.options.Day.IsPTS()
	for i, login := range s.options.Settings.Accounts {
		orders.Accounts = append(orders.Accounts, orderentry.Account{
			User: login.User, Password: login.Password, Account: order.Account(i), OrdersPerSecond: limits.OrdersPerSecond,
			DropCopy: login.DropCopy, SelfTrade: login.Prevention(), LargeValue: login.LargeValue,
		})
	}
	s.gateway, err = orderentry.NewServer((*gatewayView)(s), orders)
	return err
}

// followSession has the gateway serve a session, and ends the one before.
func (s *Server) followSession(of exchange.Session) {
	d, old := s.day.Load(), s.session.Load()
	if old != nil && old.archive == d.archive && of == s.sessionOf {
		return
	}
	s.outlet.drain() // the new one begins with all that is stored, which must have been multicast
	next := newSession(d, of)
	if old != nil {
		if next.dayBefore = old.day; old.archive == d.archive {
			next.dayBefore = old.dayBefore
		}
	}
	s.sessionOf = of
	s.inbox.follow(next)
	s.session.Store(next)
	if old != nil {
		close(old.ended)
	}
}

// gatewayView is the Server as its gateway sees it.
type gatewayView Server

// Submit implements orderentry.Exchange.
func (g *gatewayView) Submit(ctx context.Context, name string, commands []order.Command) error {
	s := g.session.Load()
	if s.name != name {
		return nil
	}
	if g.cluster != nil && ctx.Err() != nil { // a connection of an earlier tenure must not reach this session
		return ctx.Err()
	}
	if err := s.assignAccounts(commands); err != nil {
		return err
	}
	return g.inbox.put(ctx, s, commands)
}

// Take implements orderentry.Poller.
func (g *gatewayView) Take(name string, commands []order.Command) error {
	s := g.session.Load()
	if s.name != name {
		return nil
	}
	err := s.assignAccounts(commands)
	if err == nil {
		g.inbox.putNow(s, commands)
	}
	return err
}

// Ready implements orderentry.Poller.
func (g *gatewayView) Ready(account order.Account, name string, from uint64, emit func([]byte) error) error {
	s := g.session.Load()
	if s.name != name {
		return gateway.ErrSessionEnded
	}
	_, err := s.readReleased(s.logins[account], from, emit)
	return err
}

// assignAccounts replaces the gateway's numbers for logins with the day's.
func (s *session) assignAccounts(commands []order.Command) error {
	for i := range commands {
		account := &s.logins[commands[i].Account].account
		if account.Source == exchange.DropCopy {
			return gateway.ErrCannotOrder
		}
		commands[i].Account, commands[i].Participant = account.Number, account.Participant
	}
	return nil
}

// Sessions implements orderentry.Exchange.
func (g *gatewayView) Sessions(account order.Account) (sessions []orderentry.Session) {
	if !(*Server)(g).TakesOrders() {
		return nil
	}
	s := g.session.Load()
	for _, ended := range s.endedSessions(account) {
		sessions = append(sessions, ended.Session)
	}
	return append(sessions, orderentry.Session{Name: s.name, Date: s.day.date, First: s.first, Next: s.logins[account].next.Load()})
}

// Notices implements orderentry.Exchange.
func (g *gatewayView) Notices(ctx context.Context, account order.Account, name string, from uint64, emit func([]byte) error) error {
	s := g.session.Load()
	if s.name == name {
		if err := s.read(ctx, s.logins[account], from, emit); !errors.Is(err, gateway.ErrSessionEnded) && !errors.Is(err, fs.ErrClosed) {
			return err
		}
		select {
		case <-s.ended: // the next call reads whatever is left
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	for _, ended := range s.endedSessions(account) {
		if ended.Name == name {
			return g.readEnded(ctx, &ended, from, emit)
		}
	}
	return fmt.Errorf("session %s is no longer served", name)
}
