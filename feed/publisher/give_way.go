package publisher

import (
	"runtime"
	"time"
)

const (
	packetsPerLook = 128
	// The live feed waits no longer than this for a core that a snapshot has.
	workSpell = 200 * time.Microsecond
	restSpell = 2 * time.Millisecond
	// A client hears nothing until its snapshot is made, and by default gives up after 5 s.
	longestGivingWay = 2 * time.Second
	// With this many, the half that snapshots may take leaves enough.
	ampleCores = 8
)

// giveWay cuts one request's work into short spells while the live feed is in a rush. A thread
// of low priority would not do: while it waits for a core, it keeps one of Go's processors.
type giveWay struct {
	inRush       func() bool
	until        time.Time
	workingSince time.Time
}

// rest returns how long to sleep before going on.
func (g *giveWay) rest(now time.Time) time.Duration {
	if now.Sub(g.workingSince) < workSpell || now.After(g.until) {
		return 0
	}
	if g.workingSince = now; runtime.GOMAXPROCS(0) >= ampleCores || !g.inRush() {
		return 0
	}
	g.workingSince = now.Add(restSpell)
	return restSpell
}
