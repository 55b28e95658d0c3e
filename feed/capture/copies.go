package capture

import (
	"crypto/sha256"
	"net/netip"

	"github.com/kehai/kehai/spec"
)

const maxUnpaired = 1 << 17 // in each generation

// copies pairs the two lines' copies of messages that have no number. The same
// bytes twice on one line are two messages, as when a backup is sent again.
type copies struct {
	recent, older map[[sha256.Size]byte]*unpaired
	began         spec.Time // recent
}

// unpaired says how many more times one line has had a message than the other.
type unpaired struct {
	line  netip.AddrPort
	times int
}

func (c *copies) isCopy(d *Datagram) bool {
	if age := d.Time.Sub(c.began); c.recent == nil || age > reorderWindow || len(c.recent) == maxUnpaired {
		c.recent, c.older, c.began = map[[sha256.Size]byte]*unpaired{}, c.recent, d.Time
		if age > 2*reorderWindow {
			c.older = nil
		}
	}
	sum := sha256.Sum256(d.Payload)
	seen := c.recent[sum]
	if seen == nil {
		if seen = c.older[sum]; seen == nil {
			seen = &unpaired{}
		}
		c.recent[sum] = seen
	}
	if seen.times > 0 && seen.line != d.Destination {
		seen.times--
		return true
	}
	seen.line, seen.times = d.Destination, seen.times+1
	return false
}
