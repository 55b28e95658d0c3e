package server

import "runtime"

const (
	// A busy-polling loop looks at the clock after this many polls.
	pollsPerRound = 4
	// Letting other goroutines run wakes a thread, so it does that seldom.
	roundsPerYield = 4096
)

// polls reports whether the loop serves the gateway's quiet connections itself. A replica's does not.
func (s *Server) polls() bool { return s.options.Settings.BusyPoll && s.cluster == nil }

// poll serves those connections, and returns as soon as an order waits.
func (s *Server) poll(worked bool) {
	if worked && !s.noticesPutOff.Load() {
		// Orders that wait go before the notices, but not twice running.
		if s.gateway.PollOrders((*gatewayView)(s)); s.inbox.waiting.Load() > 0 {
			s.noticesPutOff.Store(true)
			return
		}
	}
	for range pollsPerRound {
		if s.pollAll(); worked || s.inbox.waiting.Load() > 0 {
			return
		}
		yieldCore()
	}
	if s.idleRounds++; s.idleRounds%roundsPerYield == 0 {
		runtime.Gosched()
	}
}

func (s *Server) pollAll() {
	s.noticesPutOff.Store(false)
	s.gateway.Poll((*gatewayView)(s))
}

// whileSyncing uses the wait for the disk. It touches nothing of the loop's own, as a hung disk outlives the loop.
func (s *Server) whileSyncing() {
	s.pollAll()
	yieldCore() // the kernel's thread that ends the write may need this core
}
