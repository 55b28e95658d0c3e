package server

import (
	"sync"
	"sync/atomic"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/console"
	"github.com/kehai/kehai/internal/exchange"
)

// lag is a batch that has gone out on line A alone. Line B and the notices
// follow while the disk syncs the next, and always before anything else is sent.
type lag struct {
	mu   sync.Mutex
	owed atomic.Bool
	parcel
}

// lead begins to send a batch that would go out at once, and leaves the rest to finish. It takes no other.
func (o *outlet) lead(out *exchange.Output, to *session, taken console.Taken) (took bool) {
	if o.finish(); o.tap != nil || !o.sendsAtOnce(out) {
		return false
	}
	o.lines.SendOn(feed.LineA, out.Multicast)
	o.pacer.send(out.Multicast)
	o.lag.fill(out)
	o.lag.session, o.lag.taken = to, taken
	o.lag.owed.Store(true)
	return true
}

// finish ends what lead began, if anything. Any goroutine may call it.
func (o *outlet) finish() {
	if !o.lag.owed.Load() {
		return
	}
	o.lag.mu.Lock()
	defer o.lag.mu.Unlock()
	if o.lag.owed.Load() {
		o.lines.SendOn(feed.LineB, o.lag.multicast)
		o.latency.Sent(o.lag.taken)
		o.lag.session.release(o.lag.notices)
		o.lag.owed.Store(false)
	}
}
