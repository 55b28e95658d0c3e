package resend

import (
	"runtime"
	"sync"
	"time"
)

const (
	// Up to this many long replies go as fast as they can.
	fewReplies = 4
	// Filling and writing a buffer takes a small part of this, for one core.
	coreTimePerBuffer = time.Millisecond
	// In a rush they go this many times slower, unless that would keep a client waiting longer than this.
	rushSlowing     = 4
	longestRushWait = time.Second
)

// pace keeps a crowd of long replies from taking the cores from the live feed. They
// share the process's cores whichever server they come from, so there is one.
var pace pacer

type pacer struct {
	mu      sync.Mutex
	replies int
	next    time.Time
}

func (p *pacer) count(replies int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.replies += replies
}

// turn returns how long the caller must wait to fill another buffer.
func (p *pacer) turn(now time.Time, inRush bool) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.replies <= fewReplies || p.next.Before(now) {
		p.next = now
	}
	wait, step := p.next.Sub(now), coreTimePerBuffer/time.Duration(runtime.GOMAXPROCS(0))
	if inRush {
		step = min(max(longestRushWait/time.Duration(max(p.replies, 1)), step), rushSlowing*step)
	}
	p.next = p.next.Add(step)
	return wait
}
