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

// wait returns when it is the caller's turn to fill another buffer.
func (p *pacer) wait() {
	p.mu.Lock()
	now := time.Now()
	if p.replies <= fewReplies || p.next.Before(now) {
		p.next = now
	}
	turn := p.next
	p.next = turn.Add(coreTimePerBuffer / time.Duration(runtime.GOMAXPROCS(0)))
	p.mu.Unlock()
	time.Sleep(turn.Sub(now))
}
