package subscriber

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/route"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/standard"
	"github.com/kehai/kehai/tcp/resend"
)

const (
	chunkBytes   = 64 << 10
	queuedChunks = 32 // beyond these, TCP's flow control holds the server back
	// chunkAge keeps a slow reply from looking like a silent one.
	chunkAge = 20 * time.Millisecond
)

// fetcher runs each request on a goroutine of its own, so that the lines are
// read meanwhile, and passes the replies back in chunks.
type fetcher struct {
	market  *route.Market
	wake    func()
	chunks  chan *chunk
	pool    sync.Pool
	cancels map[uint8]context.CancelFunc // of each group's latest request
	running sync.WaitGroup
	closed  bool
	noUDP   bool
}

type chunk struct {
	request Request
	data    []byte
	ends    []int // of each packet in data
	last    bool
	result  Result
}

func newFetcher(market *route.Market, wake func()) *fetcher {
	return &fetcher{
		market: market, wake: wake, chunks: make(chan *chunk, queuedChunks), cancels: map[uint8]context.CancelFunc{},
		pool: sync.Pool{New: func() any { return &chunk{} }},
	}
}

func (f *fetcher) send(request Request) {
	if f.closed {
		return
	}
	if cancel := f.cancels[request.Group]; cancel != nil {
		cancel()
	}
	ctx, cancel := context.WithCancel(context.Background())
	f.cancels[request.Group] = cancel
	f.running.Go(func() { f.fetch(ctx, request) })
}

func (f *fetcher) fetch(ctx context.Context, request Request) {
	c, passedAt := f.newChunk(request), time.Now()
	each := func(packet []byte) error {
		c.data = append(c.data, packet...)
		c.ends = append(c.ends, len(c.data))
		if len(c.data) < chunkBytes && time.Since(passedAt) < chunkAge {
			return nil
		}
		f.pass(ctx, c)
		c, passedAt = f.newChunk(request), time.Now()
		return ctx.Err()
	}
	var result Result
	switch {
	case request.Group == feed.ReferenceGroup:
		result = f.fetchReference(ctx, request)
	case feed.IsITCHGroup(request.Group):
		result = f.fetchITCH(ctx, request, func(packet mold.Packet) error { return each(packet) })
	case request.Snapshot:
		at, err := f.market.Image(ctx, request.Date, request.Group, each)
		result = Result{Err: err, Date: at.Day, Epoch: uint32(at.Reboots), Next: uint64(at.Next)}
	case hasStandardFraming(request.Group):
		result = f.fetchStandard(ctx, request, func(message standard.Message) error { return each(message) })
	default:
		result.Err = f.market.Packets(ctx, request.Date, request.Group, uint8(request.Epoch), uint32(request.First), int(request.Count),
			func(packet mbo.Packet) error { return each(packet) })
	}
	if rejected, ok := errors.AsType[*resend.RejectedError](result.Err); ok {
		result.Date = rejected.Day
	}
	result.Err, result.MayLag = classify(result.Err), f.market.Of(request.Group).Several()
	c.last, c.result = true, result
	f.pass(ctx, c)
}

func (f *fetcher) fetchITCH(ctx context.Context, request Request, each func(mold.Packet) error) Result {
	var head route.Head
	var err error
	switch asked := (route.ITCHRange{Group: request.Group, Session: request.Session, First: request.First, Count: int(request.Count)}); {
	case request.Snapshot:
		head, err = f.market.Glimpse(ctx, request.Group, each)
		return Result{Err: err, Session: head.Session, Next: head.Next}
	case request.Session == mold.Session{}:
		head, err = f.market.ITCHHead(ctx, request.Date, request.Group)
	case request.isGap && !f.noUDP:
		head.Session, err = f.market.ITCHGap(ctx, asked, each)
	default:
		head.Session, err = f.market.ITCHMessages(ctx, asked, each)
	}
	return Result{Err: err, Session: head.Session}
}

var errRolled = errors.New("the numbers roll forward")

func (f *fetcher) fetchStandard(ctx context.Context, request Request, each func(standard.Message) error) (result Result) {
	rolled := func(next uint32) error {
		result.Next = uint64(next)
		return errRolled
	}
	date, err := f.market.Messages(ctx, request.Date, request.Group, uint32(request.First), int(request.Count), each, rolled)
	if !errors.Is(err, errRolled) {
		result.Date, result.Err = date, err
	}
	return result
}

func (f *fetcher) fetchReference(ctx context.Context, request Request) Result {
	if request.Snapshot {
		reference, edition, err := f.market.Reference(ctx, request.Date)
		return Result{Err: err, Reference: reference, Edition: edition}
	}
	status, err := f.market.Status(ctx)
	return Result{Err: err, Date: status.Day, Edition: status.Edition, NextDate: status.NextDay}
}

// classify marks the failures that a Machine tells apart.
func classify(err error) error {
	switch {
	case errors.Is(err, resend.ErrBadSequence):
		return fmt.Errorf("%w: %w", ErrNoSuchPackets, err)
	case errors.Is(err, resend.ErrIncomplete):
		return fmt.Errorf("%w: %w", ErrCutShort, err)
	default:
		return err
	}
}

func (f *fetcher) newChunk(request Request) *chunk {
	c := f.pool.Get().(*chunk)
	*c = chunk{request: request, data: c.data[:0], ends: c.ends[:0]}
	return c
}

func (f *fetcher) pass(ctx context.Context, c *chunk) {
	select {
	case f.chunks <- c:
		f.wake()
	case <-ctx.Done():
	}
}

// deliver gives the machine the chunks that are waiting now, and reports whether more have come.
func (f *fetcher) deliver(machine *Machine, now time.Duration) (more bool) {
	for range len(f.chunks) {
		c := <-f.chunks
		start := 0
		for _, end := range c.ends {
			if !machine.Reply(now, c.request, c.data[start:end]) {
				break
			}
			start = end
		}
		if c.last {
			machine.Done(now, c.request, c.result)
		}
		f.pool.Put(c)
	}
	return len(f.chunks) > 0
}

func (f *fetcher) close() {
	f.closed = true
	for _, cancel := range f.cancels {
		cancel()
	}
	f.running.Wait()
}
