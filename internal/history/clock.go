package history

import (
	"time"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/boardfile"
	"github.com/kehai/kehai/internal/packettext"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

// Clock gives each packet of a recording its time of day in the market. The zero Clock is ready.
type Clock struct {
	latest time.Duration // in any packet; zero until one has had a time
	skew   time.Duration // the market's clock less the recorder's, at latest
	split  map[spec.IssueCode]time.Duration

	firstOfJ time.Duration // in the first of J-Market's messages
}

// TimeOf takes the next packet. It returns the time of an MBO packet's transaction, or
// of what a message changed. For a packet that carries neither it gives an estimate.
// The times of a session that runs past midnight go on above 24 hours.
func (c *Clock) TimeOf(p capture.Packet) (at time.Duration) {
	switch {
	case p.ITCH != nil:
		return c.timeOfITCH(p)
	case p.MBO != nil:
		at = c.timeOfTransaction(p.MBO)
	case p.Message.Type().IsBoard():
		at = timeOfChanges(p.Message)
	}
	if at == 0 {
		return c.estimate(p.Time)
	}
	if at > c.latest {
		c.latest, c.skew = at, at-p.Time.OfDay()
	}
	return at
}

func (c *Clock) timeOfTransaction(packet mbo.Packet) time.Duration {
	at := c.split[packet.Issue()]
	if own := packettext.TimeOf(packet); own != 0 {
		at = own.OfDay()
	}
	switch {
	case !packet.Continues():
		delete(c.split, packet.Issue())
	case c.split == nil:
		c.split = map[spec.IssueCode]time.Duration{packet.Issue(): at}
	case len(c.split) < maxEndedIssues:
		c.split[packet.Issue()] = at
	}
	return at
}

func timeOfChanges(message standard.Message) (at time.Duration) {
	var board standard.Board
	changes, _ := board.Apply(message) // if it is unreadable, nothing changed
	if changes.Move != 0 {
		changes.Flagged |= standard.CurrentPart
	}
	for row := range boardfile.Rows(&board, changes.Flagged) {
		if !row.Time.IsZero() {
			at = max(at, row.Time.OfDay())
		}
	}
	return at
}

// estimate gives the market's time of day at a time of the recorder's.
func (c *Clock) estimate(recorded spec.Time) time.Duration {
	switch {
	case recorded == 0:
		return c.latest
	case c.skew.Abs() < sameClockWithin:
		return recorded.OfDay()
	default:
		return recorded.Add(c.skew).OfDay()
	}
}
