package exchange

import (
	"math"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/recovery"
)

const (
	// Standard's numbers are reserved, and roll forward, in blocks of this many.
	standardBlock = 100_000

	// Orders are refused while enough numbers are left for every resting order to
	// be cancelled or filled, for a day of health checks and for some restarts.
	keptMBONumbers      = 200_000_000
	keptStandardNumbers = 3_000_000 // beyond one for each resting order

	// The operator is warned this many packets earlier.
	fewMBONumbers      = 500_000_000
	fewStandardNumbers = 20_000_000
)

// Numbers is where the feeds begin again after a reset.
type Numbers struct {
	Reboots   uint8                   `json:"reboots"`
	Standard  [feed.GroupCount]uint32 `json:"standard"`           // each group's first
	Boardless [2]uint32               `json:"boardless,omitzero"` // the same for groups 91 and 92
}

// reservedStandard covers the rest of the block that a group's last number lies in, and one spare block.
func reservedStandard(last uint32) uint32 { return (last/standardBlock+2)*standardBlock - 1 }

// blockOf returns the first number of the block that a reservation ends in.
func blockOf(highest uint32) uint32 { return highest/standardBlock*standardBlock + 1 }

// numbersAfter returns the first numbers beyond a reservation, under a reboot count.
func numbersAfter(reserved recovery.Reservation, reboots uint8) Numbers {
	n := Numbers{Reboots: reboots}
	for i, highest := range reserved.Standard {
		n.Standard[i] = blockOf(highest) + standardBlock
	}
	for i, highest := range reserved.Boardless {
		n.Boardless[i] = blockOf(highest) + standardBlock
	}
	return n
}

// spareOf returns the numbers that a reservation holds for when the journal fails.
func spareOf(reserved recovery.Reservation) Numbers {
	n := Numbers{Reboots: reserved.Reboots + 1}
	for i, highest := range reserved.Standard {
		n.Standard[i] = blockOf(highest)
	}
	for i, highest := range reserved.Boardless {
		n.Boardless[i] = blockOf(highest)
	}
	return n
}

// hasRoom reports whether a group's next number is still within the block that began at n.
func (n *Numbers) hasRoom(f *feeds, group uint8) bool {
	if feed.IsBoardlessGroup(group) {
		return f.boardless.next(group) < n.Boardless[group-feed.IndexGroup]+standardBlock-1
	}
	return feed.IsMBOGroup(group) || feed.IsITCHGroup(group) || f.standard.Next(group) < n.Standard[group-feed.FirstStandardGroup]+standardBlock-1
}

func (n *Numbers) byGroup(on Feeds) map[uint8]uint32 {
	first := map[uint8]uint32{}
	for i, group := range on.market().StandardGroups() {
		first[group] = n.Standard[i]
	}
	return first
}

// reservation covers every number that has been used.
func (f *feeds) reservation() recovery.Reservation {
	r := recovery.Reservation{Reboots: f.mbo.Reboots()}
	for i := range r.Standard {
		r.Standard[i] = reservedStandard(max(f.standard.Next(uint8(feed.FirstStandardGroup+i)), 1) - 1)
	}
	for i := range r.Boardless {
		r.Boardless[i] = reservedStandard(max(f.boardless.next(uint8(feed.IndexGroup+i)), 1) - 1)
	}
	return r
}

// numbersLeft returns how many more packets each feed's busiest group can send before orders are refused.
func (c *Core) numbersLeft() (mbo, standard int64) {
	mbo, standard = int64(c.feeds.mbo.NumbersLeft())-keptMBONumbers, math.MaxInt64
	if c.day.Feeds.Standard {
		standard = int64(c.feeds.standard.NumbersLeft()) - keptStandardNumbers - int64(c.matcher.Resting())
	}
	return mbo, standard
}

// NumbersLeft returns how many more packets the busiest group can send before orders are refused.
func (c *Core) NumbersLeft() int64 {
	mbo, standard := c.numbersLeft()
	return min(mbo, standard)
}

// NumbersRunningOut reports whether that is few enough for a warning.
func (c *Core) NumbersRunningOut() bool {
	mbo, standard := c.numbersLeft()
	return mbo < fewMBONumbers || standard < fewStandardNumbers
}
