package server

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/kehai/kehai/book/order"
)

// inbox is the bounded queue of commands that wait for the matcher.
type inbox struct {
	mu       sync.Mutex
	commands []order.Command
	session  *session      // the one whose commands are taken
	waiting  atomic.Int64  // len(commands), for a look without the lock
	stalls   atomic.Uint64 // times that a sender found it full
	filled   chan struct{} // signalled when it stops being empty
	room     chan struct{} // signalled when a sender may try again
	closed   <-chan struct{}
	capacity int

	// Commands so far. Those that were dropped count as taken.
	entered, taken, answered atomic.Uint64
}

func newInbox(capacity int, closed <-chan struct{}) *inbox {
	return &inbox{filled: make(chan struct{}, 1), room: make(chan struct{}, 1), closed: closed, capacity: capacity}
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
	b.session, b.commands = next, b.commands[:0]
	b.waiting.Store(0)
	b.taken.Store(b.entered.Load())
	b.mu.Unlock()
	signal(b.room)
}

// put queues a session's commands in order, and waits while there is no room.
func (b *inbox) put(ctx context.Context, of *session, commands []order.Command) error {
	for waited := false; ; waited = true {
		b.mu.Lock()
		if of != b.session {
			commands = nil
		}
		count := min(len(commands), b.capacity-len(b.commands))
		b.commands = append(b.commands, commands[:count]...)
		b.waiting.Store(int64(len(b.commands)))
		b.entered.Add(uint64(count))
		b.mu.Unlock()
		signal(b.filled)
		if commands = commands[count:]; len(commands) == 0 {
			if waited {
				signal(b.room) // the next sender's turn
			}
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

// take appends all that waits to batch.
func (b *inbox) take(batch []order.Command) []order.Command {
	if b.waiting.Load() == 0 {
		return batch
	}
	b.mu.Lock()
	if len(batch) == 0 {
		batch, b.commands = b.commands, batch
	} else {
		batch, b.commands = append(batch, b.commands...), b.commands[:0]
	}
	b.waiting.Store(0)
	b.taken.Store(b.entered.Load())
	b.mu.Unlock()
	signal(b.room)
	return batch
}

// done notes that all that was taken has been answered.
func (b *inbox) done() { b.answered.Store(b.taken.Load()) }
