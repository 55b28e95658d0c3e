// Package feed says where each multicast group and service is found. The
// publisher, the subscriber, sockets and captures are in packages below it.
package feed

import "net/netip"

// Line is one of the two networks that carry the same packets.
type Line uint8

// The lines. They index arrays of two.
const (
	LineA Line = 0
	LineB Line = 1
)

// String gives "A" or "B".
func (l Line) String() string { return string(rune('A' + l)) }

// Each of Tokyo's feeds has GroupCount groups, and an issue has the same place in both.
const (
	FirstStandardGroup = 1
	FirstMBOGroup      = 51
	GroupCount         = 18
	// ReferenceGroup carries issue basic information, in Standard's framing.
	ReferenceGroup = 90
)

// MBOGroups returns the numbers of Tokyo's MBO groups, 51 to 68.
func MBOGroups() []uint8 { return groupsFrom(FirstMBOGroup) }

// StandardGroups returns the numbers of Tokyo's Standard groups, 1 to 18.
func StandardGroups() []uint8 { return groupsFrom(FirstStandardGroup) }

// IsMBOGroup reports whether a group carries MBO. Those of the regional exchanges,
// up to 76, and TSE's dummy symbols, 111, do too.
func IsMBOGroup(group uint8) bool {
	return FirstMBOGroup <= group && group < ReferenceGroup || group == 111
}

func groupsFrom(first uint8) []uint8 {
	groups := make([]uint8, GroupCount)
	for i := range groups {
		groups[i] = first + uint8(i)
	}
	return groups
}

// The ports of the services, before a Plan's PortOffset.
const (
	MBORecoveryPort      = 57500
	StandardRecoveryPort = 57501 // reference data too
	OrderPort            = 57600
	HTTPPort             = 8051
)

// MaintenancePayload is the whole of a routing-maintenance datagram.
const MaintenancePayload = " "

const maintenancePortGap = 2000

// Plan maps groups to addresses. The zero Plan is Kehai's own, whose addresses
// are in the range that routers keep within an organisation.
type Plan struct {
	// MBO is the address of group 0 on each line: group g has g as the last byte
	// of the address, and g more as the port. A zero value takes Kehai's own.
	MBO [2]netip.AddrPort
	// Standard is the same for every group that is not MBO's.
	Standard [2]netip.AddrPort
	// PortOffset shifts every port, so that several exchanges can share a host.
	PortOffset int
}

var ownMBO = [2]netip.AddrPort{
	netip.MustParseAddrPort("239.255.220.0:51500"), netip.MustParseAddrPort("239.255.221.0:52500"),
}

var ownStandard = [2]netip.AddrPort{
	netip.MustParseAddrPort("239.255.210.0:50000"), netip.MustParseAddrPort("239.255.211.0:50500"),
}

// TSEPlan returns the addresses of TSE's own MBO feed, for a handler that cannot be
// reconfigured. Those of its Standard feed are not public, and stay Kehai's.
func TSEPlan() Plan {
	return Plan{MBO: [2]netip.AddrPort{
		netip.MustParseAddrPort("224.0.220.0:51500"), netip.MustParseAddrPort("224.0.221.0:52500"),
	}}
}

// Address returns where the group's packets go on a line.
func (p Plan) Address(group uint8, line Line) netip.AddrPort {
	base, own := p.Standard[line], ownStandard[line]
	if IsMBOGroup(group) {
		base, own = p.MBO[line], ownMBO[line]
	}
	if !base.Addr().Is4() {
		base = own
	}
	ip := base.Addr().As4()
	ip[3] = group
	return netip.AddrPortFrom(netip.AddrFrom4(ip), p.Port(base.Port()+uint16(group)))
}

// MaintenanceAddress returns where the group's routing-maintenance datagrams go on a line.
func (p Plan) MaintenanceAddress(group uint8, line Line) netip.AddrPort {
	data := p.Address(group, line)
	return netip.AddrPortFrom(data.Addr(), data.Port()+maintenancePortGap)
}

// Port shifts a service's port by PortOffset.
func (p Plan) Port(port uint16) uint16 { return uint16(int(port) + p.PortOffset) }
