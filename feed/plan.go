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

// Tokyo's MBO groups are numbered from FirstMBOGroup, GroupCount of them.
const (
	FirstMBOGroup = 51
	GroupCount    = 18
)

// MBOGroups returns the numbers of Tokyo's MBO groups, 51 to 68.
func MBOGroups() []uint8 {
	groups := make([]uint8, GroupCount)
	for i := range groups {
		groups[i] = FirstMBOGroup + uint8(i)
	}
	return groups
}

// The ports of the services, before a Plan's PortOffset.
const (
	MBORecoveryPort = 57500
	OrderPort       = 57600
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
	// PortOffset shifts every port, so that several exchanges can share a host.
	PortOffset int
}

var ownMBO = [2]netip.AddrPort{
	netip.MustParseAddrPort("239.255.220.0:51500"), netip.MustParseAddrPort("239.255.221.0:52500"),
}

// TSEPlan returns the addresses of TSE's own MBO feed, for a handler that cannot be reconfigured.
func TSEPlan() Plan {
	return Plan{MBO: [2]netip.AddrPort{
		netip.MustParseAddrPort("224.0.220.0:51500"), netip.MustParseAddrPort("224.0.221.0:52500"),
	}}
}

// Address returns where the group's packets go on a line.
func (p Plan) Address(group uint8, line Line) netip.AddrPort {
	base := p.MBO[line]
	if !base.Addr().Is4() {
		base = ownMBO[line]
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
