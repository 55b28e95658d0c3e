package orderentry

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec/soup"
)

// Waking a goroutine takes longer than matching an order. So with Config.Polled, a
// connection that has little to do lends its reading and its writing to whoever calls
// Poll. It takes them back for anything that is large or rare, or might have to wait.
const (
	maxPolledBytes = 4 << 10
	// maxLoan is also how long a connection goes unserved if Poll is not called.
	maxLoan = 200 * time.Millisecond
)

// Poller is an Exchange as Poll needs it. Neither method may wait.
type Poller interface {
	// Take is Submit, for a few commands.
	Take(session string, commands []order.Command) error
	// Ready is Notices, and emits nothing if there is no notice yet.
	Ready(account order.Account, session string, from uint64, emit func(message []byte) error) error
}

type loan struct {
	poll func(Poller) (keep bool)
	back chan struct{}
}

type loans struct {
	mu  sync.Mutex
	out []*loan
}

// Poll reads the orders that have arrived and writes the notices that are ready, on
// the caller's goroutine and without waiting. Call it all the time, if Config.Polled is set.
func (s *Server) Poll(p Poller) {
	s.PollOrders(p)
	s.writing.poll(p)
}

// PollOrders is Poll without the notices, for a caller that will write them soon.
func (s *Server) PollOrders(p Poller) { s.reading.poll(p) }

func (ls *loans) poll(p Poller) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	ls.out = slices.DeleteFunc(ls.out, func(l *loan) bool {
		keep := l.poll(p)
		if !keep {
			close(l.back)
		}
		return !keep
	})
}

// lend has Poll call poll for a while. No call is under way when it returns.
func (ls *loans) lend(ctx context.Context, poll func(Poller) (keep bool)) {
	l := &loan{poll, make(chan struct{})}
	ls.mu.Lock()
	ls.out = append(ls.out, l)
	ls.mu.Unlock()
	select {
	case <-l.back:
		return
	case <-ctx.Done():
	case <-time.After(maxLoan):
	}
	ls.mu.Lock()
	defer ls.mu.Unlock()
	ls.out = slices.DeleteFunc(ls.out, func(other *loan) bool { return other == l })
}

// lendReading leaves in the reader whatever Poll did not take.
func (c *connection) lendReading(ctx context.Context, session string) (err error) {
	defer c.socket.MuteArrivals(maxPolledBytes)()
	var batch []order.Command
	c.server.reading.lend(ctx, func(p Poller) (keep bool) {
		r := &c.reader
		kept := copy(r.Buffer, r.Unread)
		n, open := c.socket.Read(r.Buffer[kept:min(kept+maxPolledBytes, len(r.Buffer))])
		if r.Unread = r.Buffer[:kept+n]; n == 0 || n == maxPolledBytes || ctx.Err() != nil {
			return open && n == 0
		}
		if batch, keep = c.appendOrders(ctx, batch[:0]); len(batch) > 0 {
			err = c.submit(batch, func() error { return p.Take(session, batch) })
		}
		return keep && err == nil
	})
	return err
}

// appendOrders is appendRequests up to the first packet that is neither a sound order nor a heartbeat.
func (c *connection) appendOrders(ctx context.Context, batch []order.Command) (_ []order.Command, tookAll bool) {
	for {
		unread := c.reader.Unread
		packet, err := c.nextPacket()
		switch {
		case packet == nil && err == nil:
			return batch, true
		case err != nil:
		case packet.Type() == soup.TypeClientHeartbeat:
			continue
		case packet.Type() == soup.TypeUnsequenced && !isInquiry(packet.Payload()):
			if batch, err = c.appendRequest(ctx, batch, packet.Payload()); err == nil {
				continue
			}
		}
		c.reader.Unread = unread
		return batch, false
	}
}

// lendWriting leaves in out whatever Poll did not write.
func (c *connection) lendWriting(ctx context.Context, session string, out *outgoing) {
	emit := out.add
	c.server.writing.lend(ctx, func(p Poller) (keep bool) {
		if p.Ready(c.account.Account.Account, session, out.next, emit) != nil || len(out.packets) > maxPolledBytes {
			return false
		}
		if len(out.packets) == 0 {
			return true
		}
		taken, whole := c.writer.WriteNow(c.socket, out.packets)
		if taken {
			c.server.messages.Add(out.clear())
		}
		return whole
	})
}
