package server

import (
	"context"
	"sync/atomic"

	"github.com/kehai/kehai/book/order"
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
	logins  map[order.Account]*login // fixed once the session is in use
	ended   chan struct{}
}

type login struct {
	stream recovery.Stream
	next   atomic.Uint64
	more   chan struct{}
}

func (s *session) add(account order.Account, stream recovery.Stream) {
	l := &login{stream: stream, more: make(chan struct{}, 1)}
	_, next := s.archive.Range(stream)
	l.next.Store(max(next, s.first))
	s.logins[account] = l
}

func (s *session) release(runs []recovery.Run) {
	for i := range runs {
		run := &runs[i]
		if run.Stream.Kind != recovery.Notices {
			continue
		}
		if l := s.logins[order.Account(run.Stream.Index)]; l != nil && l.stream == run.Stream {
			l.next.Store(run.Next())
			signal(l.more)
		}
	}
}

func (s *session) read(ctx context.Context, account order.Account, from uint64, emit func([]byte) error) error {
	l := s.logins[account]
	for ended := false; ; {
		if err := ctx.Err(); err != nil {
			signal(l.more) // in case it was meant for the connection that replaces this one
			return err
		}
		if next := l.next.Load(); next > from {
			return s.archive.Read(l.stream, from, int(min(next-from, maxNoticesPerRead)), emit)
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

// gatewayView is the Server as its gateway sees it.
type gatewayView Server

// Submit implements gateway.Exchange.
func (g *gatewayView) Submit(ctx context.Context, commands []order.Command) error {
	return g.inbox.put(ctx, commands)
}

// Session implements gateway.Exchange.
func (g *gatewayView) Session(account order.Account) (name string, first, next uint64) {
	s := g.session.Load()
	return s.name, s.first, s.logins[account].next.Load()
}

// Notices implements gateway.Exchange.
func (g *gatewayView) Notices(ctx context.Context, account order.Account, name string, from uint64, emit func([]byte) error) error {
	s := g.session.Load()
	if s.name != name {
		return gateway.ErrSessionEnded
	}
	return s.read(ctx, account, from, emit)
}
