package exchange

import "github.com/kehai/kehai/feed"

// The versions of ITCH, which differ in how they carry an issue's code.
const (
	ITCHNumbers = "1.6"
	ITCHText    = "1.7"
)

// ITCHFeed says which ITCH a day has. The zero value is none.
type ITCHFeed struct {
	// Group is feed.JDayGroup, feed.XGroup or feed.UGroup.
	Group uint8 `json:"group"`
	// Night has the schedule's morning in Group and its afternoon in feed.JNightGroup.
	// Otherwise the one session is the afternoon.
	Night   bool   `json:"night,omitempty"`
	Version string `json:"version"` // ITCHText if empty
}

// ITCHGroups returns the groups of ITCH in the order of their sessions, or none if it is off.
func (f Feeds) ITCHGroups() []uint8 {
	switch {
	case f.ITCH.Group == 0:
		return nil
	case f.ITCH.Night:
		return []uint8{f.ITCH.Group, feed.JNightGroup}
	default:
		return []uint8{f.ITCH.Group}
	}
}
