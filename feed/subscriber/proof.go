package subscriber

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/internal/route"
	"github.com/kehai/kehai/tcp/digest"
)

const (
	digestTimeout     = 10 * time.Second
	longestDigestWait = time.Minute
)

// ErrWrongDigest is in Trust.Err when the books were found not to be the exchange's.
var ErrWrongDigest = errors.New("the books do not have the exchange's digest")

// Digests says where to check the books against the exchange's. The zero value checks nothing.
type Digests struct {
	Server string // the host:port of the exchange's HTTP service, or those of its replicas with commas between
	// Every is the pause between two checks. Each is of one group, in turn, whose books have changed.
	// It grows to a minute while the server gives no digests. Default 1 s.
	Every time.Duration
	// Off is told why the server gives no digests, and not again until it has given one.
	// It runs as the Handler's callbacks do.
	Off func(cause error)
}

// DigestStats counts a group's checks.
type DigestStats struct {
	Matched    uint64
	Wrong      uint64 // each was followed by a snapshot
	Unanswered uint64
}

// sample is a copy of a group's books, with what tells whether they have been replaced since.
type sample struct {
	stream   *stream
	query    digest.Query
	replaced uint64
	books    []*book.Book
}

func (s *stream) timesReplaced() uint64 { return s.stats.Snapshots + s.stats.Resets }

// prover does the checks on a goroutine of its own. Receiving pauses only while one group's books are copied.
type prover struct {
	jobs    chan func() // for whoever drives the machine
	wake    func()
	stop    context.CancelFunc
	running sync.WaitGroup

	turn   int
	off    bool
	proven map[*stream]sample // without their books
}

func startProver(config Digests, market *route.Market, machine *Machine, wake func(), now func() time.Duration) *prover {
	ctx, stop := context.WithCancel(context.Background())
	p := &prover{jobs: make(chan func(), 1), wake: wake, stop: stop, proven: map[*stream]sample{}}
	if config.Server != "" {
		p.running.Go(func() { p.run(ctx, config, market, machine, now) })
	}
	return p
}

func (p *prover) run(ctx context.Context, config Digests, market *route.Market, machine *Machine, now func() time.Duration) {
	every := cmp.Or(max(config.Every, 0), time.Second)
	given := route.NewReplicas(splitList(config.Server)...)
	for wait := every; ; {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return
		}
		var taken sample
		if !p.do(ctx, func() { taken = p.take(machine) }) || taken.stream == nil {
			continue
		}
		own := book.Digest(taken.books)
		asking, cancel := context.WithTimeout(ctx, digestTimeout)
		answer, err := fetchDigest(asking, given, market, taken.query)
		cancel()
		if wait = max(every, min(2*wait, longestDigestWait)); err == nil {
			wait = every
		}
		p.do(ctx, func() { p.judge(now(), taken, own, answer.Digest); p.tellIfOff(config.Off, err) })
	}
}

func (p *prover) tellIfOff(tell func(error), err error) {
	if errors.Is(err, digest.ErrNotFound) || errors.Is(err, digest.ErrBusy) || errors.Is(err, context.Canceled) {
		return // these pass
	}
	if err != nil && !p.off && tell != nil {
		tell(err)
	}
	p.off = err != nil
}

// fetchDigest takes any replica's answer: a query names one packet, which one that is behind does not have.
func fetchDigest(ctx context.Context, given *route.Replicas[string], market *route.Market, query digest.Query) (digest.Answer, error) {
	if len(market.Parts()) == 1 {
		return route.First(ctx, given, func(ctx context.Context, address string) (digest.Answer, error) {
			return digest.Fetch(ctx, address, market.TLS(), query)
		})
	}
	return route.First(ctx, route.NewReplicas(market.Of(query.Group).Servers()...), func(ctx context.Context, server route.Server) (digest.Answer, error) {
		return digest.Fetch(ctx, server.HTTP, market.TLS(), query)
	})
}

// do has the machine's goroutine run a job, and reports whether it did.
func (p *prover) do(ctx context.Context, job func()) bool {
	done := make(chan struct{})
	select {
	case p.jobs <- func() { job(); close(done) }:
		p.wake()
	case <-ctx.Done():
	}
	select {
	case <-done:
		return true
	case <-ctx.Done():
		return false
	}
}

// deliver runs the job that waits, if one does.
func (p *prover) deliver() {
	select {
	case job := <-p.jobs:
		job()
	default:
	}
}

func (p *prover) take(machine *Machine) sample {
	for range machine.streams {
		p.turn = (p.turn + 1) % len(machine.streams)
		s := machine.streams[p.turn]
		f, hasBooks := s.format.(bookFormat)
		// With no date there has been no transaction, and nothing would keep two days apart.
		if !hasBooks || !s.whole() || !s.stats.Trusted() || s.day == 0 || s.next.sequence == 1 {
			continue
		}
		taken := sample{stream: s, replaced: s.timesReplaced(), query: digest.Query{
			Date: s.day, Group: s.stats.Group, Reboots: uint8(s.next.epoch), Sequence: uint32(s.next.sequence - 1),
		}}
		if last := p.proven[s]; last.query == taken.query && last.replaced == taken.replaced {
			continue
		}
		taken.books = f.books()
		for i, b := range taken.books {
			taken.books[i] = b.Clone()
		}
		return taken
	}
	return sample{}
}

// judge takes the exchange's digest, which is empty if it gave none.
func (p *prover) judge(now time.Duration, taken sample, own, exchange string) {
	switch s := taken.stream; {
	case exchange == "":
		s.stats.Digests.Unanswered++
	case exchange == own:
		s.stats.Digests.Matched++
		taken.books = nil
		p.proven[s] = taken
	case s.synced && s.timesReplaced() == taken.replaced:
		s.stats.Digests.Wrong++
		s.loseSync(now, Inconsistent, fmt.Errorf("%w after packet %d", ErrWrongDigest, taken.query.Sequence))
	}
}

func (p *prover) close() {
	p.stop()
	p.running.Wait()
}
