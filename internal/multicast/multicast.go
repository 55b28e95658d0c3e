// Package multicast sends and receives UDP multicast over IPv4, in batches.
// It knows nothing of what the datagrams hold. Linux has a tuned path, and
// other systems a portable one. docs/network.md describes the host's settings.
package multicast

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
)

// maxPayloadBytes is the most that UDP over IPv4 carries, in one datagram or one merged run.
const maxPayloadBytes = 65507

func checkGroup(address netip.AddrPort) error {
	if !address.Addr().Is4() || !address.Addr().IsMulticast() || address.Port() == 0 {
		return fmt.Errorf("%v is not a multicast group: give an address from 224.0.0.0 to 239.255.255.255 and a port", address)
	}
	return nil
}

// findInterface finds an interface by its name or by one of its addresses. No name means loopback.
func findInterface(name string) (*net.Interface, error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("listing network interfaces: %w", err)
	}
	names := make([]string, len(all))
	for i := range all {
		found := &all[i]
		if name == found.Name || name == "" && found.Flags&net.FlagLoopback != 0 || hasAddress(found, name) {
			return found, nil
		}
		names[i] = found.Name
	}
	if name == "" {
		return nil, errors.New("this host has no loopback interface: name another")
	}
	return nil, fmt.Errorf("no network interface %q: this host has %s", name, strings.Join(names, ", "))
}

func hasAddress(device *net.Interface, text string) bool {
	wanted := net.ParseIP(text)
	if wanted == nil {
		return false
	}
	for _, address := range addressesOf(device) {
		if address.Equal(wanted) {
			return true
		}
	}
	return false
}

// addressesOf returns the interface's IPv4 addresses.
func addressesOf(device *net.Interface) []net.IP {
	all, _ := device.Addrs() // an interface that has vanished has none
	var addresses []net.IP
	for _, address := range all {
		if network, ok := address.(*net.IPNet); ok && network.IP.To4() != nil {
			addresses = append(addresses, network.IP)
		}
	}
	return addresses
}

// control runs job on the connection's socket.
func control(conn syscall.Conn, job func(fd uintptr) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var jobErr error
	err = raw.Control(func(fd uintptr) { jobErr = job(fd) })
	return errors.Join(err, jobErr)
}
