package send

import (
	"math"
	"time"
)

// maxCatchUp is how late a paced run may be and still make up for it.
const maxCatchUp = 20 * time.Millisecond

// pace says when each request of one connection is due.
type pace struct {
	timed      *Script // nil unless its times count
	from       int
	gap        time.Duration
	start, due time.Time
}

func (r *run) newPace(from int) *pace {
	p := &pace{from: from, start: time.Now()}
	if r.Rate > 0 {
		p.gap = time.Duration(min(math.Ceil(float64(time.Second)/r.Rate), math.MaxInt64/2))
	}
	if r.Timed {
		if p.timed = r.script; r.Sent == 0 {
			p.start = p.start.Add(r.script.lead())
		}
	}
	p.due = p.start
	return p
}

// wait returns how long to wait before the next request, which has this index.
func (p *pace) wait(index int) time.Duration {
	if p.timed != nil {
		if at := p.start.Add(p.timed.sinceFirst(index) - p.timed.sinceFirst(p.from)); at.After(p.due) {
			p.due = at
		}
	}
	wait := time.Until(p.due)
	if wait < -maxCatchUp {
		p.due = time.Now() // a stall is not made up for in a burst
	}
	p.due = p.due.Add(p.gap)
	return wait
}
