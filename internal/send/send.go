package send

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/gateway"
)

const (
	retryPause = 50 * time.Millisecond
	// steadyAfter is how long a connection with nothing to carry must last to count as progress.
	steadyAfter = time.Second
	// maxCatchUp is how late a paced run may be and still make up for it.
	maxCatchUp = 20 * time.Millisecond
)

// Options says where and how fast to send.
type Options struct {
	Address        string
	User, Password string
	Rate           float64       // requests a second; zero is no limit
	Timed          bool          // keep the gaps between the requests' times
	Retry          time.Duration // how long to keep reconnecting without progress
	Log            zerolog.Logger
}

// Printer takes the notices of the script's orders.
type Printer interface {
	Print(n *order.Notice, name Name) error
	Flush() error
}

// Summary counts what a run did.
type Summary struct {
	Sent       int // requests, however often each was sent
	Answered   int
	Rejected   int
	Foreign    int // notices of orders from outside this run, which are not printed
	Reconnects int
}

// fatalError is a failure that reconnecting cannot mend.
type fatalError struct{ error }

func (e fatalError) Unwrap() error { return e.error }

var errFinished = errors.New("finished")

type run struct {
	Options
	Summary
	script  *Script
	printer Printer

	login   gateway.Login // where the stream resumes
	started bool          // base is known
	base    uint64        // the account's last token before this run
	// The nonces of the syncs before the first request and after the last.
	hello, goodbye uint64
}

// Run sends the script and prints its notices, until every request has been
// answered and what it caused at once has been printed. The caller flushes last.
func Run(ctx context.Context, script *Script, printer Printer, options Options) (Summary, error) {
	r := &run{
		Options: options, script: script, printer: printer,
		login: gateway.Login{User: options.User, Password: options.Password},
		hello: rand.Uint64(), goodbye: rand.Uint64(),
	}
	err := r.persist(ctx)
	return r.Summary, err
}

func (r *run) persist(ctx context.Context) error {
	var giveUp time.Time
	for {
		before, reconnects, began := r.login, r.Reconnects, time.Now()
		err := r.connect(ctx)
		switch {
		case errors.Is(err, errFinished):
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case r.login.Session == "", errors.As(err, new(fatalError)),
			errors.Is(err, gateway.ErrNotAuthorized), errors.Is(err, gateway.ErrReplaced):
			return err
		case errors.Is(err, gateway.ErrSessionEnded), errors.Is(err, gateway.ErrSessionUnavailable):
			return fmt.Errorf("the exchange has ended session %s: check the book before sending again", r.login.Session)
		case r.login != before, r.Reconnects > reconnects && time.Since(began) > steadyAfter:
			r.Log.Warn().Err(err).Msg("the connection to the gateway broke: reconnecting")
			giveUp = time.Now().Add(r.Retry)
		}
		if !time.Now().Before(giveUp) {
			return fmt.Errorf("gave up reconnecting after %s: %w", r.Retry, err)
		}
		if err := sleep(ctx, retryPause); err != nil {
			return err
		}
	}
}

// connect goes as far as one connection lasts.
func (r *run) connect(ctx context.Context) error {
	client, err := gateway.Dial(ctx, r.Address, r.login)
	if err != nil {
		return err
	}
	defer func() { _ = client.Close() }()
	if r.login.Session != "" {
		if client.Sequence() != r.login.Sequence {
			return fatalError{fmt.Errorf("the gateway resumed at message %d, not %d: check the book before sending again", client.Sequence(), r.login.Sequence)}
		}
		r.Reconnects++
	}
	r.login.Session, r.login.Sequence = client.Session(), client.Sequence()

	group, ctx := errgroup.WithContext(ctx)
	defer context.AfterFunc(ctx, func() { _ = client.Close() })()
	if !r.started {
		if err := errors.Join(client.Sync(r.hello), client.Flush()); err != nil {
			return err
		}
		for !r.started {
			if err := r.receive(client); err != nil {
				return err
			}
		}
	}
	from := r.Answered
	group.Go(func() error {
		// The receiver reports a break, and gets a moment to hear the gateway's reason.
		if r.sendFrom(ctx, client, from) != nil && sleep(ctx, time.Second) == nil {
			_ = client.Close()
		}
		return nil
	})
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
	var gap time.Duration
	if r.Rate > 0 {
		gap = time.Duration(min(math.Ceil(float64(time.Second)/r.Rate), math.MaxInt64/2))
	}
	start := time.Now()
	due := start
	for i := from; i < r.script.Len(); i++ {
		if r.Timed {
			due = latest(due, start.Add(r.script.sinceFirst(i)-r.script.sinceFirst(from)))
		}
		if wait := time.Until(due); wait > 0 {
			if err := errors.Join(client.Flush(), sleep(ctx, wait)); err != nil {
				return err
			}
		} else if wait < -maxCatchUp {
			due = time.Now() // a stall is not made up for in a burst
		}
		due = due.Add(gap)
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
		return err
	}
	r.login.Sequence = m.Sequence + 1
	switch {
	case m.Kind == gateway.KindNotice:
		return r.print(&m)
	case m.Kind == gateway.KindMarket:
		r.Log.Info().Stringer("at", m.Market.Time).Stringer("action", m.Market.Action).
			Str("issue", issueOrAll(m.Market.Issue)).Msg("market message")
	case m.Kind != gateway.KindSynced:
		return nil
	case m.Nonce == r.hello && !r.started:
		if m.Token > math.MaxUint64-uint64(r.script.Len()) {
			return fatalError{fmt.Errorf("%s has used up its tokens for this session: choose another user", r.User)}
		}
		r.started, r.base = true, m.Token
	case m.Nonce == r.goodbye && r.Answered < r.script.Len():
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
		if m.Token != r.base+uint64(r.Answered)+1 {
			return r.errShared()
		}
		r.Answered++
	}
	if m.Notice.Event == order.Rejected {
		r.Rejected++
	}
	if err := r.printer.Print(&m.Notice, name); err != nil {
		return fatalError{err}
	}
	return nil
}

func (r *run) errShared() error {
	return fatalError{fmt.Errorf("another client has been sending as %s: give each its own user", r.User)}
}

func issueOrAll(issue spec.IssueCode) string {
	if issue.IsZero() {
		return "all"
	}
	return issue.String()
}

func latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
