package feed

// The groups that have Standard's framing and numbers, but no boards.
const (
	IndexGroup   = 91
	ToSTNeTGroup = 92
)

// IsBoardlessGroup reports whether a group is one of those two.
func IsBoardlessGroup(group uint8) bool { return group == IndexGroup || group == ToSTNeTGroup }

// The groups of the PTS, which carry ITCH: one for each market and session.
const (
	JDayGroup   = 101
	JNightGroup = 102
	XGroup      = 103
	UGroup      = 104
)

// IsITCHGroup reports whether a group carries ITCH over MoldUDP64.
func IsITCHGroup(group uint8) bool { return JDayGroup <= group && group <= UGroup }

// ITCHGroups returns the numbers of all the PTS's groups, of which one exchange serves one or two.
func ITCHGroups() []uint8 { return []uint8{JDayGroup, JNightGroup, XGroup, UGroup} }

// ITCHName returns what ITCH and OUCH call the books of an ITCH group.
func ITCHName(group uint8) [4]byte {
	const names = "DAY NGHTDAYXDAYU"
	if !IsITCHGroup(group) {
		return [4]byte{}
	}
	return [4]byte([]byte(names[4*(group-JDayGroup):]))
}

// ITCHPort returns where an ITCH group is served, before a Plan's PortOffset:
// over SoupBinTCP, and to re-requests over UDP.
func ITCHPort(group uint8) uint16 { return 57600 + uint16(group) }

// GlimpsePort is the same for its snapshots.
func GlimpsePort(group uint8) uint16 { return 57700 + uint16(group) }
