package subscriber

import (
	"hash/crc64"
	"time"

	"github.com/kehai/kehai/feed"
)

const (
	// duplicateTime is how long a line that repeats a message is taken to have duplicated it.
	duplicateTime = time.Second
	// copyGeneration is how many messages are remembered at least.
	copyGeneration = 1 << 15
)

var copyTable = crc64.MakeTable(crc64.ECMA)

// copies tells a message that has no number from the other line's copy of it, by its bytes.
type copies struct {
	longestLag   time.Duration
	young, older map[uint64]arrival
}

// isCopy notes a message, and reports whether it has come before. If so, it counts a line's duplicates.
func (c *copies) isCopy(now time.Duration, line feed.Line, message []byte, stats *LineStats) bool {
	if c.young == nil || len(c.young) >= copyGeneration {
		c.young, c.older = map[uint64]arrival{}, c.young
	}
	sum := crc64.Checksum(message, copyTable)
	came, known := c.young[sum]
	if !known {
		came, known = c.older[sum]
	}
	switch age := now - came.time(); {
	case known && came.on(line) && age < duplicateTime:
		stats.Duplicates++
	case known && !came.on(line) && age < c.longestLag:
	default:
		came, known = arrivalAt(now), false
	}
	c.young[sum] = came.with(line)
	return known
}
