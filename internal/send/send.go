package send

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/route"
	"github.com/kehai/kehai/tcp/gateway"
)

const (
	retryPause = 50 * time.Millisecond
	// steadyAfter is how long a connection with nothing to carry must last to count as progress.
	steadyAfter = time.Second
)

// Options says where and how fast to send.
type Options struct {
	Address        string // host:port, or those of replicas with commas between
	User, Password string
	TLS            *tls.Config   // nil for a gateway in the clear
	Rate           float64       // requests a second; zero is no limit
	Timed          bool          // keep the gaps between the requests' times
	Retry          time.Duration // how long to keep reconnecting without progress
	// Group is zero for TSE. On the PTS it is the day session's, and NightGroup is the night's if there is one.
	Group, NightGroup [4]byte
	Stay              bool // on the PTS, keep the connection while orders rest
	Log               zerolog.Logger
}

// Printer takes the notices of the script's orders, the market messages and, at the end, the requests in doubt.
type Printer interface {
	Print(n *order.Notice, name Name) error
	Market(m gateway.MarketMessage) error
	InDoubt(request *order.Command, name Name) error
	Flush() error
}

// Summary counts what a run did.
type Summary struct {
	Sent       int // requests, however often each was sent
	Answered   int // the rest of those sent are in doubt
	Rejected   int
	Foreign    int // notices of orders from outside this run, which are not printed
	Reconnects int
}

// ErrInDoubt ends a run that sent everything, but cannot tell what became of some of it.
var ErrInDoubt = errors.New("the outcome is in doubt")

// fatalError is a failure that reconnecting cannot mend.
type fatalError struct{ error }

func (e fatalError) Unwrap() error { return e.error }

var errFinished = errors.New("finished")

// A run's tokens and order numbers go on rising from one session to the next, as
// a new session may or may not remember the old one's.
type run struct {
	Options
	Summary
	script   *Script
	printer  Printer
	gateways *route.Replicas[string]

	pts *pts // nil on TSE

	streams  streams
	received int    // messages, as a measure of progress
	started  bool   // base is known
	base     uint64 // the account's last token before this run
	// The nonces of the syncs before the first request and after the last.
	hello, goodbye uint64

	sendingIn string       // a session
	awaited   int          // the index of the request whose answer comes next
	abandoned map[int]bool // requests that an earlier session left unanswered

	// A new session repeats what a reboot said in the old.
	invalidated map[invalidation]bool
	market      gateway.MarketMessage
	marketIn    string
}

type invalidation struct{ id, orderNumber uint64 }

// Run sends the script and prints its notices, until every request has been
// answered and what it caused at once has been printed. The caller flushes last.
func Run(ctx context.Context, script *Script, printer Printer, options Options) (Summary, error) {
	r := &run{
		Options: options, script: script, printer: printer, hello: rand.Uint64(), goodbye: rand.Uint64(),
		abandoned: map[int]bool{}, invalidated: map[invalidation]bool{}, gateways: route.NewReplicas(strings.Split(options.Address, ",")...),
	}
	play := r.persist
	if r.Group != [4]byte{} {
		r.pts = &pts{run: r, groups: [2][4]byte{r.Group, r.NightGroup}}
		play = r.pts.play
	}
	err := play(ctx)
	r.abandon()
	for _, index := range slices.Sorted(maps.Keys(r.abandoned)) {
		request, _ := script.command(index, 0)
		name, _ := script.name(request.ID, 0)
		if failure := printer.InDoubt(&request, name); failure != nil {
			return r.Summary, cmp.Or(err, failure)
		}
	}
	doubts := r.streams.doubts
	if len(r.abandoned) > 0 {
		doubts = append(doubts, fmt.Sprintf("%d of the requests got no answer: they may have traded, so they were not sent again", len(r.abandoned)))
	}
	if err == nil && len(doubts) > 0 {
		err = fmt.Errorf("%w: %s", ErrInDoubt, strings.Join(doubts, "; "))
	}
	return r.Summary, err
}

// abandon gives up the requests that have been sent and not answered.
func (r *run) abandon() {
	for ; r.awaited < r.Sent; r.awaited++ {
		r.abandoned[r.awaited] = true
	}
}

func (r *run) persist(ctx context.Context) error {
	giveUp := time.Now().Add(r.Retry)
	for {
		first, received, reconnects, began := r.streams.first == "", r.received, r.Reconnects, time.Now()
		err := r.connect(ctx)
		electing := r.gateways.Several() && errors.Is(err, gateway.ErrSessionUnavailable)
		switch {
		case errors.Is(err, errFinished):
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.Is(err, errLeaving):
			giveUp = time.Now().Add(r.Retry)
			continue
		case r.streams.first == "" && !electing, errors.As(err, new(fatalError)), errors.Is(err, gateway.ErrPlainOnly),
			errors.Is(err, gateway.ErrNotAuthorized), errors.Is(err, gateway.ErrReplaced), errors.Is(err, gateway.ErrCannotOrder):
			return err
		case errors.Is(err, gateway.ErrSessionEnded):
			r.Log.Warn().Msg("the session has ended: going on in the next")
			giveUp = time.Now().Add(r.Retry)
		case first && r.streams.first != "", r.received > received, r.Reconnects > reconnects && time.Since(began) > steadyAfter:
			r.Log.Warn().Err(err).Msg("the connection to the gateway broke: reconnecting")
			giveUp = time.Now().Add(r.Retry)
		}
		r.gateways.MoveOn()
		if !time.Now().Before(giveUp) {
			return fmt.Errorf("gave up reconnecting after %s: %w", r.Retry, err)
		}
		if err := sleep(ctx, retryPause); err != nil {
			return err
		}
	}
}

// logIn resumes at the oldest message that has not been read. current says whether that session takes orders.
func (r *run) logIn(ctx context.Context) (client *gateway.Client, current bool, err error) {
	leader := route.Leader{Address: r.Address, Login: gateway.Login{User: r.User, Password: r.Password, TLS: r.TLS, Group: r.Group}}
	if r.gateways.Several() || r.streams.first != "" || r.pts != nil {
		if leader, err = route.FindLeader(ctx, r.gateways, leader.Login); err != nil {
			return nil, false, err
		}
	}
	if r.pts != nil {
		if err := r.pts.meet(ctx, leader); err != nil {
			return nil, false, err
		}
	}
	login := leader.Login
	if r.streams.first == "" {
		if client, err = gateway.Dial(ctx, leader.Address, login); err == nil {
			r.streams.begin(client.Session(), client.Sequence())
		}
		return client, true, err
	}
	if r.gateways.Several() && r.streams.aheadOf(leader.Sessions) {
		return nil, false, fmt.Errorf("%s has fewer messages than have been read, as a leader has that was replaced", leader.Address)
	}
	if login.Session, login.Sequence, current, err = r.streams.resume(leader.Sessions); err != nil {
		return nil, false, fatalError{err}
	}
	if client, err = gateway.Dial(ctx, leader.Address, login); err != nil {
		return nil, false, err
	}
	if client.Sequence() != login.Sequence {
		_ = client.Close()
		return nil, false, fmt.Errorf("the gateway resumed at message %d, not %d", client.Sequence(), login.Sequence)
	}
	r.Reconnects++
	return client, current, nil
}

// connect goes as far as one connection lasts.
func (r *run) connect(ctx context.Context) error {
	client, current, err := r.logIn(ctx)
	if err != nil {
		return err
	}
	if r.pts != nil {
		return r.pts.converse(ctx, client, current)
	}
	return r.converseOnTSE(ctx, client, current)
}

func (r *run) errShared() error {
	return fatalError{fmt.Errorf("another client has been sending as %s: give each its own user", r.User)}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
