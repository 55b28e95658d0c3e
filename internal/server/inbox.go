package server

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/kehai/kehai/book/order"
)

// A larger batch would save few syncs and sends, and no longer fit the cache.
const (
	maxBatchCommands         = 16384
	maxStandardBatchCommands = 6144 // each leads to several times as many bytes
)

// inbox is the bounded queue of commands that wait for the matcher.
type inbox struct {
	mu              sync.Mutex
	first           []order.Command // what is left of older, and comes before commands
	older, commands []order.Command
	session         *session      // the one whose commands are taken
	waiting         atomic.Int64  // how many, for a look without the lock
	stalls          atomic.Uint64 // times that a sender found it full
	filled          chan struct{} // signalled when it stops being empty
	room            chan struct{} // signalled when a sender may try again
	turn            chan struct{} // held by the sender that puts; the others queue for it
	closed          <-chan struct{}
	capacity        int
	batchCommands   int // belongs to the goroutine that takes

	// Commands so far. Those that were dropped count as taken.
	entered, taken, answered atomic.Uint64
}

func newInbox(capacity int, closed <-chan struct{}) *inbox {
	return &inbox{
		filled: make(chan struct{}, 1), room: make(chan struct{}, 1), turn: make(chan struct{}, 1),
		closed: closed, capacity: capacity, batchCommands: maxStandardBatchCommands,
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// follow drops what waits from the session before.
func (b *inbox) follow(next *session) {
	b.mu.Lock()
	b.session, b.first, b.commands = next, nil, b.commands[:0]
	b.waiting.Store(0)
	b.taken.Store(b.entered.Load())
	b.mu.Unlock()
	signal(b.room)
}

// put queues a session's commands in order, and waits while there is no room. Senders
// take turns, so none is starved, and a batch has many logins' issues, which makes for long runs.
func (b *inbox) put(ctx context.Context, of *session, commands []order.Command) error {
	select {
	case b.turn <- struct{}{}: // the holder gives it up if the exchange stops
		defer func() { <-b.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	for {
		b.mu.Lock()
		if of != b.session {
			commands = nil
		}
		count := min(len(commands), max(b.capacity-int(b.waiting.Load()), 0))
		b.commands = append(b.commands, commands[:count]...)
		b.waiting.Add(int64(count))
		b.entered.Add(uint64(count))
		b.mu.Unlock()
		signal(b.filled)
		if commands = commands[count:]; len(commands) == 0 {
			return nil
		}
		b.stalls.Add(1)
		select {
		case <-b.room:
		case <-b.closed:
			return errStopped
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// putNow is put for the goroutine that takes, which cannot wait for room. It has few commands.
func (b *inbox) putNow(of *session, commands []order.Command) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if of != b.session {
		return
	}
	b.commands = append(b.commands, commands...)
	b.waiting.Add(int64(len(commands)))
	b.entered.Add(uint64(len(commands)))
}

// take appends what waits to batch, up to batchCommands.
func (b *inbox) take(batch []order.Command) []order.Command {
	if b.waiting.Load() == 0 {
		return batch
	}
	b.mu.Lock()
	if len(b.first) == 0 {
		b.first, b.older, b.commands = b.commands, b.commands, b.older[:0]
	}
	count := min(len(b.first), b.batchCommands)
	batch, b.first = append(batch, b.first[:count]...), b.first[count:]
	b.waiting.Add(int64(-count))
	b.taken.Add(uint64(count))
	b.mu.Unlock()
	signal(b.room)
	return batch
}

// done notes that all that was taken has been answered.
func (b *inbox) done() { b.answered.Store(b.taken.Load()) }
