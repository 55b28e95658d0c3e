package capture

import (
	"encoding/binary"
	"net/netip"

	"github.com/gopacket/gopacket/layers"
)

const (
	ethernetHeaderBytes = 14
	vlanTagBytes        = 4
	ipHeaderBytes       = 20
	tcpHeaderBytes      = 20
	udpHeaderBytes      = 8

	etherTypeIPv4 = 0x0800
	protocolTCP   = 6
	protocolUDP   = 17
	fragmentBits  = 0x3fff // "more fragments" and the offset
)

var be = binary.BigEndian

// unwrap fills d from a frame, or returns the counter of the reason why it cannot.
func (c *Counts) unwrap(link layers.LinkType, frame []byte, d *Datagram) (skipped *uint64) {
	switch link {
	case layers.LinkTypeEthernet:
		return c.unwrapLink(frame, 12, ethernetHeaderBytes, d)
	case layers.LinkTypeLinuxSLL:
		return c.unwrapLink(frame, 14, 16, d)
	case layers.LinkTypeLinuxSLL2:
		return c.unwrapLink(frame, 0, 20, d)
	case layers.LinkTypeNull, layers.LinkTypeLoop: // four bytes of address family
		return c.unwrapIP(frame[min(4, len(frame)):], d)
	case layers.LinkTypeRaw, layers.LinkTypeIPv4:
		return c.unwrapIP(frame, d)
	default:
		return &c.UnknownLink
	}
}

func (c *Counts) unwrapLink(frame []byte, typeOffset, headerBytes int, d *Datagram) *uint64 {
	for len(frame) >= headerBytes {
		switch be.Uint16(frame[typeOffset:]) {
		case etherTypeIPv4:
			return c.unwrapIP(frame[headerBytes:], d)
		case 0x8100, 0x88a8, 0x9100: // a VLAN tag, which ends in the next type
			frame, typeOffset, headerBytes = frame[headerBytes:], 2, vlanTagBytes
		default:
			return &c.NotIPv4
		}
	}
	return &c.Truncated
}

// unwrapTCP fills d if ip is a whole TCP segment.
func unwrapTCP(ip []byte, d *Datagram) {
	headerBytes, allBytes := int(ip[0]&0x0f)*4, int(be.Uint16(ip[2:]))
	if ip[9] != protocolTCP || be.Uint16(ip[6:])&fragmentBits != 0 || headerBytes < ipHeaderBytes || allBytes > len(ip) || allBytes < headerBytes+tcpHeaderBytes {
		return
	}
	tcp := ip[headerBytes:allBytes]
	if offset := int(tcp[12]>>4) * 4; offset >= tcpHeaderBytes && offset <= len(tcp) {
		d.address(ip, tcp)
		d.Payload = tcp[offset:]
	}
}

// address reads the ports from a UDP or TCP header, which begin alike.
func (d *Datagram) address(ip, ports []byte) {
	d.Source = netip.AddrPortFrom(netip.AddrFrom4([4]byte(ip[12:])), be.Uint16(ports))
	d.Destination = netip.AddrPortFrom(netip.AddrFrom4([4]byte(ip[16:])), be.Uint16(ports[2:]))
}

func (c *Counts) unwrapIP(ip []byte, d *Datagram) *uint64 {
	switch {
	case len(ip) < ipHeaderBytes:
		return &c.Truncated
	case ip[0]>>4 != 4:
		return &c.NotIPv4
	case ip[9] != protocolUDP:
		unwrapTCP(ip, d)
		return &c.NotUDP
	case be.Uint16(ip[6:])&fragmentBits != 0:
		return &c.Fragments
	}
	headerBytes := int(ip[0]&0x0f) * 4
	if headerBytes < ipHeaderBytes {
		return &c.Malformed
	}
	if len(ip) < headerBytes+udpHeaderBytes {
		return &c.Truncated
	}
	udp := ip[headerBytes:]
	udpBytes := int(be.Uint16(udp[4:]))
	if udpBytes < udpHeaderBytes || headerBytes+udpBytes > int(be.Uint16(ip[2:])) {
		return &c.Malformed
	}
	if len(udp) < udpBytes {
		return &c.Truncated
	}
	d.address(ip, udp)
	d.Payload = udp[udpHeaderBytes:udpBytes] // taps add a trailer, and Ethernet pads
	return nil
}
