package server

import (
	"runtime"

	"github.com/kehai/kehai/internal/console"
	"github.com/kehai/kehai/internal/exchange"
)

const (
	// A busy-polling loop looks at the clock after this many polls.
	pollsPerRound = 4
	// Letting other goroutines run wakes a thread, so it does that seldom.
	roundsPerYield = 4096
	// Line B and the notices wait while this many orders are matched, and no more.
	mostOvertakingOrders = 32
)

// polls reports whether the loop serves the gateway's quiet connections itself. A replica's does not.
func (s *Server) polls() bool { return s.options.Settings.BusyPoll && s.cluster == nil }

// poll serves those connections, and returns as soon as an order waits.
func (s *Server) poll(worked bool) {
	if worked && s.outlet.lag.owed.Load() {
		return
	}
	s.outlet.finish()
	for range pollsPerRound {
		if s.gateway.Poll((*gatewayView)(s)); worked || s.inbox.waiting.Load() > 0 {
			return
		}
		yieldCore()
	}
	if s.idleRounds++; s.idleRounds%roundsPerYield == 0 {
		runtime.Gosched()
	}
}

// send sends a stored batch. If the next sync will leave time for it, only line A goes before the orders that wait.
func (s *Server) send(out *exchange.Output, taken console.Taken) {
	if to := s.session.Load(); !s.spun.Swap(false) || !s.outlet.lead(out, to, taken) {
		s.outlet.send(out, to, taken)
		return
	}
	s.gateway.PollOrders((*gatewayView)(s))
	if waiting := s.inbox.waiting.Load(); waiting == 0 || waiting > mostOvertakingOrders || s.tidying {
		s.outlet.finish()
	}
}

// whileSyncing uses the wait for the disk. It touches nothing of the loop's own, as a hung disk outlives the loop.
func (s *Server) whileSyncing() {
	s.spun.Store(true)
	s.outlet.finish()
	s.gateway.Poll((*gatewayView)(s))
	yieldCore() // the kernel's thread that ends the write may need this core
}
