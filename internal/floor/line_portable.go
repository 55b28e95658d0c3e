package floor

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/kehai/kehai/internal/multicast"
)

// portableCapacity fits the default receive buffer of any system.
const portableCapacity = 2 * batchSize

// portableLine moves one datagram a call, and its receiver sleeps in Go's poller.
type portableLine struct {
	out            *multicast.Sender
	in             *net.UDPConn
	sent, received datagram
}

func openPortableLine() (line, error) {
	devices, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	loopback := slices.IndexFunc(devices, func(device net.Interface) bool { return device.Flags&net.FlagLoopback != 0 })
	if loopback < 0 {
		return nil, errors.New("this host has no loopback interface")
	}
	address := &net.UDPAddr{IP: group[:]}
	l := new(portableLine)
	if l.in, err = net.ListenUDP("udp4", address); err != nil {
		return nil, err
	}
	if err = errors.Join(ipv4.NewPacketConn(l.in).JoinGroup(&devices[loopback], address), l.renewDeadline()); err == nil {
		port := uint16(l.in.LocalAddr().(*net.UDPAddr).Port)
		l.out, err = multicast.Dial(multicast.SenderConfig{Address: netip.AddrPortFrom(netip.AddrFrom4(group), port)})
	}
	if err != nil {
		return nil, errors.Join(err, l.in.Close())
	}
	return l, nil
}

var oneDatagram = []uint16{datagramBytes}

func (l *portableLine) send(_ int, stamp time.Duration) (int, error) {
	l.sent.setStamp(stamp)
	return 1, l.out.Send(l.sent[:], oneDatagram)
}

func (l *portableLine) receive(int) (int, time.Duration, error) {
	_, err := l.in.Read(l.received[:])
	if errors.Is(err, os.ErrDeadlineExceeded) { // renewing it only now keeps timers out of the measurement
		return 0, 0, l.renewDeadline()
	}
	return 1, l.received.stamp(), err
}

func (l *portableLine) renewDeadline() error {
	return l.in.SetReadDeadline(time.Now().Add(10 * time.Millisecond))
}

func (*portableLine) capacity() int64 { return portableCapacity }

func (l *portableLine) close() { _, _ = l.out.Close(), l.in.Close() }
