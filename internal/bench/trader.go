package bench

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/gateway"
)

const (
	// A rejection is cheap, so a flow with many would flatter.
	mostRejectedShare = 0.05
	// While latency is measured a reader lets this much gather, so that waking
	// it for each notice does not take a core from the path that is timed.
	gatheredNoticeBytes = 16 << 10
)

// Trader sends a tape through the gateway, and reads every notice. An issue's orders
// all take one login, as the flow counts on their order.
type Trader struct {
	tape    *Tape
	clients []*gateway.Client
	sockets []syscall.RawConn
	next    int // on the tape

	readers            sync.WaitGroup
	alive              context.Context // ends with a reader's error
	fail               context.CancelCauseFunc
	answered, rejected atomic.Int64 // answered counts from the start of the tape
	answers            atomic.Pointer[answers]
}

// answers holds the time of the batch that took each command of a stretch of the tape.
type answers struct {
	first int
	times []spec.Time
}

// DialTrader logs in to each account, to go on with the tape from a place.
func DialTrader(ctx context.Context, address string, accounts []config.Account, tape *Tape, from int) (*Trader, error) {
	t := &Trader{tape: tape, next: from}
	t.answered.Store(int64(from))
	t.alive, t.fail = context.WithCancelCause(ctx)
	dialer := &net.Dialer{Control: func(_, _ string, socket syscall.RawConn) error { t.sockets = append(t.sockets, socket); return nil }}
	for _, account := range accounts {
		client, err := gateway.Dial(ctx, address, gateway.Login{User: account.User, Password: account.Password, Dialer: dialer})
		if err != nil {
			t.Close()
			return nil, err
		}
		t.clients = append(t.clients, client)
		t.readers.Go(func() { t.fail(t.read(client)) })
	}
	return t, nil
}

func (t *Trader) read(client *gateway.Client) error {
	var m gateway.Message
	for answered := int64(0); ; {
		if err := client.Receive(&m); err != nil {
			return fmt.Errorf("reading notices: %w", err)
		}
		if m.Kind == gateway.KindNotice && m.Answer {
			answered++
			if err := t.note(&m); err != nil {
				return err
			}
		}
		if !client.Buffered() {
			t.answered.Add(answered)
			answered = 0
		}
	}
}

func (t *Trader) wakeReadersAt(bytes int) {
	for _, socket := range t.sockets {
		wakeAt(socket, bytes)
	}
}

func (t *Trader) note(m *gateway.Message) error {
	if m.Notice.Reason == order.Throttled {
		return errors.New("the gateway held a login to its rate, so that limit would be measured: leave the host idle")
	}
	if m.Notice.Event == order.Rejected {
		t.rejected.Add(1)
	} else if a := t.answers.Load(); a != nil {
		if at := int(m.Token) - 1 - a.first; at >= 0 && at < len(a.times) {
			a.times[at] = m.Notice.Time
		}
	}
	return nil
}

// Send writes the tape's next commands.
func (t *Trader) Send(count int) error {
	var used uint64 // a bit for each login
	for end := t.next + count; t.next < end; t.next++ {
		command, login := t.tape.command(t.next), int(t.tape.commands[t.next].issue)%len(t.clients)
		if err := t.clients[login].SendWithToken(&command, uint64(t.next+1)); err != nil {
			return err
		}
		used |= 1 << login
	}
	for login, client := range t.clients {
		if used&(1<<login) != 0 {
			if err := client.Flush(); err != nil {
				return err
			}
		}
	}
	return context.Cause(t.alive)
}

// Drain returns once every command that was sent has been answered, and so published.
func (t *Trader) Drain() error {
	if err := await(t.alive, nil, func() bool { return t.answered.Load() >= int64(t.next) }); err != nil {
		return err
	}
	if answered := t.answered.Load(); answered != int64(t.next) {
		return fmt.Errorf("%d orders got %d answers", t.next, answered)
	}
	return checkRejections(int(t.rejected.Load()), t.next)
}

func checkRejections(rejected, commands int) error {
	if float64(rejected) > mostRejectedShare*float64(commands) {
		return fmt.Errorf("%d of %d orders were rejected, so the flow was not realistic", rejected, commands)
	}
	return nil
}

// Close logs out.
func (t *Trader) Close() {
	for _, client := range t.clients {
		_ = client.Close() // whatever mattered has been answered
	}
	t.readers.Wait()
	t.fail(nil)
}

// await returns once done says so. It asks whenever progress is signalled, and every millisecond.
func await(ctx context.Context, progress <-chan struct{}, done func() bool) error {
	for !done() {
		select {
		case <-progress:
		case <-time.After(time.Millisecond):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}
