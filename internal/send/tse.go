package send

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/tcp/gateway"
)

// converseOnTSE sends and receives side by side, between two syncs.
func (r *run) converseOnTSE(ctx context.Context, client *gateway.Client, current bool) error {
	defer func() { _ = client.Close() }()
	group, ctx := errgroup.WithContext(ctx)
	defer context.AfterFunc(ctx, func() { _ = client.Close() })()
	if current && !r.started {
		if err := errors.Join(client.Sync(r.hello), client.Flush()); err != nil {
			return err
		}
		for !r.started {
			if err := r.receive(client); err != nil {
				return err
			}
		}
	}
	if current {
		if r.sendingIn != client.Session() { // tokens guard against doubles only within a session
			r.abandon()
		}
		r.sendingIn = client.Session()
		from := r.awaited
		group.Go(func() error {
			// The receiver reports a break, and gets a moment to hear the gateway's reason.
			if r.sendFrom(ctx, client, from) != nil && sleep(ctx, time.Second) == nil {
				_ = client.Close()
			}
			return nil
		})
	}
	group.Go(func() (err error) {
		for err == nil {
			err = r.receive(client)
		}
		return err
	})
	return group.Wait()
}

// sendFrom sends the requests from an index on. The gateway drops those that it already has.
func (r *run) sendFrom(ctx context.Context, client *gateway.Client, from int) error {
	pace := r.newPace(from)
	for i := from; i < r.script.Len(); i++ {
		if wait := pace.wait(i); wait > 0 {
			if err := errors.Join(client.Flush(), sleep(ctx, wait)); err != nil {
				return err
			}
		}
		command, token := r.script.command(i, r.base)
		r.Sent = max(r.Sent, i+1)
		if err := client.SendWithToken(&command, token); err != nil {
			return err
		}
	}
	return errors.Join(client.Sync(r.goodbye), client.Flush())
}

// receive handles one message.
func (r *run) receive(client *gateway.Client) error {
	if r.started && !client.Buffered() {
		if err := r.printer.Flush(); err != nil {
			return fatalError{err}
		}
	}
	var m gateway.Message
	if err := client.Receive(&m); err != nil {
		if errors.Is(err, gateway.ErrSessionEnded) {
			r.streams.reading.ended = true
		}
		return err
	}
	r.streams.reading.next = client.Sequence()
	r.received++
	switch {
	case m.Kind == gateway.KindNotice:
		return r.print(&m)
	case m.Kind == gateway.KindMarket:
		repeated := m.Market == r.market && client.Session() != r.marketIn
		r.market, r.marketIn = m.Market, client.Session()
		if repeated {
			return nil
		}
		if err := r.printer.Market(m.Market); err != nil {
			return fatalError{err}
		}
	case m.Kind != gateway.KindSynced:
		return nil
	case m.Nonce == r.hello && !r.started:
		if m.Token > math.MaxUint64-uint64(r.script.Len()) {
			return fatalError{fmt.Errorf("%s has used up its tokens for this session: choose another user", r.User)}
		}
		r.started, r.base = true, m.Token
	case m.Nonce == r.goodbye && r.awaited < r.script.Len():
		return r.errShared()
	case m.Nonce == r.goodbye:
		return errFinished
	}
	return nil
}

func (r *run) print(m *gateway.Message) error {
	name, ours := r.script.name(m.Notice.ID, r.base)
	if !r.started || !ours {
		r.Foreign++
		return nil
	}
	if m.Answer {
		switch index := int(m.Token - r.base - 1); {
		case r.abandoned[index]: // a restart has found it in the journal
			delete(r.abandoned, index)
		case index == r.awaited:
			r.awaited++
		default:
			return r.errShared()
		}
		r.Answered++
	}
	if m.Notice.Event == order.Invalidated {
		key := invalidation{m.Notice.ID, m.Notice.OrderNumber}
		if r.invalidated[key] {
			return nil
		}
		r.invalidated[key] = true
	}
	if m.Notice.Event == order.Rejected {
		r.Rejected++
	}
	if err := r.printer.Print(&m.Notice, name); err != nil {
		return fatalError{err}
	}
	return nil
}
