package drill

import (
	"context"
	"time"

	"github.com/kehai/kehai/feed"
)

const (
	electionTime = 300 * time.Millisecond
	// resentPackets of each group stand for the last few batches, which a new leader multicasts again.
	resentPackets = 8
)

// failover does to the handler what a change of leader does. It runs no replicas:
// a handler is given one address for each service, and many hosts have only one to give.
func (r *run) failover(ctx context.Context) error {
	before := r.wire.setOutage(true)
	defer r.wire.setOutage(before)
	select {
	case <-time.After(electionTime):
	case <-ctx.Done():
		return ctx.Err()
	}
	w := r.wire
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := w.close(); err != nil {
		return err
	}
	if err := r.dial(); err != nil {
		return err
	}
	for _, packets := range w.groups {
		for _, p := range packets[max(len(packets)-resentPackets, 0):] {
			if !p.muted {
				w.deliver(p, feed.LineA)
				w.deliver(p, feed.LineB)
			}
		}
	}
	return nil
}
