package multicast

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/net/ipv4"
)

const (
	sendBufferBytes = 4 << 20
	// A send waits this long for room in the socket's buffer. If it waits in
	// vain the line is stalled, and no send waits again until stallRest is over.
	sendPatience = 20 * time.Millisecond
	stallRest    = time.Second
)

// SenderConfig says where a Sender sends.
type SenderConfig struct {
	Address   netip.AddrPort
	Interface string // a name or an IPv4 address; empty for loopback
	TTL       int    // 0 to 255
	NoOffload bool   // never merge datagrams with UDP segmentation offload

	portable bool // take the portable path on Linux too
}

// SenderStats counts what a Sender has done.
type SenderStats struct {
	Datagrams uint64 // taken by the kernel
	Sends     uint64 // messages that carried them: fewer, where offload merges
	Errors    uint64 // calls of Send that failed
	Dropped   uint64 // datagrams that those calls did not send
	Stalls    uint64 // times that the socket's buffer was full
	Fallbacks uint64 // merged runs that the kernel refused, and that were sent again
	Offload   bool   // segmentation offload is in use
}

// Sender sends to one group on one interface. One goroutine at a time may
// call Send; any may call Stats.
type Sender struct {
	conn   *net.UDPConn // of the portable path
	socket interface {
		io.Closer
		syscall.Conn
	}
	address   netip.AddrPort
	device    string
	write     func(data []byte, sizes []uint16) (sent int, err error)
	restUntil time.Time

	datagrams, sends, errors, dropped, stalls, fallbacks atomic.Uint64
	offload                                              atomic.Bool
}

// Dial opens a Sender. The interface must exist, but it may be down.
func Dial(config SenderConfig) (*Sender, error) {
	if err := checkGroup(config.Address); err != nil {
		return nil, err
	}
	if config.TTL < 0 || config.TTL > 255 {
		return nil, fmt.Errorf("multicast TTL %d must be from 0 to 255", config.TTL)
	}
	device, err := findInterface(config.Interface)
	if err != nil {
		return nil, err
	}
	sources := addressesOf(device)
	if len(sources) == 0 {
		return nil, fmt.Errorf("interface %s has no IPv4 address to send from: bring it up and give it one", device.Name)
	}
	source := sources[0]
	if named := net.ParseIP(config.Interface); named != nil {
		source = named
	}
	// The port that the kernel picks may be that of a group. Bound to the
	// wildcard address, it would keep the group's receivers on this host out.
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: source})
	if err != nil {
		return nil, fmt.Errorf("opening a socket on %s: %w", device.Name, err)
	}
	s := &Sender{conn: conn, socket: conn, address: config.Address, device: device.Name}
	s.write = s.writeEach
	_ = conn.SetWriteBuffer(sendBufferBytes) // a smaller one only stalls sooner, which is counted
	options := ipv4.NewPacketConn(conn)
	err = errors.Join(options.SetMulticastInterface(device), options.SetMulticastTTL(config.TTL),
		options.SetMulticastLoopback(true), control(conn, sharePort))
	if err == nil && !config.portable {
		err = s.tune(!config.NoOffload)
	}
	if err != nil {
		return nil, errors.Join(s.describe(err), s.Close())
	}
	return s, nil
}

// Send sends datagrams that lie back to back in data, in order. After an
// error the rest of them are dropped and counted, and the Sender can still be
// used: a line that comes up again carries the next call's datagrams.
func (s *Sender) Send(data []byte, sizes []uint16) error {
	sent, err := 0, checkSizes(data, sizes)
	if err == nil {
		sent, err = s.write(data, sizes)
		s.datagrams.Add(uint64(sent))
	}
	if err != nil {
		s.errors.Add(1)
		s.dropped.Add(uint64(len(sizes) - sent))
		return s.describe(err)
	}
	return nil
}

func checkSizes(data []byte, sizes []uint16) error {
	total := 0
	for _, size := range sizes {
		if size == 0 || size > maxPayloadBytes {
			return fmt.Errorf("a datagram must have 1 to %d bytes, not %d", maxPayloadBytes, size)
		}
		total += int(size)
	}
	if total != len(data) {
		return fmt.Errorf("the sizes add up to %d bytes, but the data has %d", total, len(data))
	}
	return nil
}

func (s *Sender) describe(err error) error {
	return fmt.Errorf("sending to %v on %s: %w", s.address, s.device, err)
}

var errStalled = errors.New("the line takes no more: it is dead or too slow")

// writeEach is the portable path. It cannot try without waiting, so it leaves a stalled line alone.
func (s *Sender) writeEach(data []byte, sizes []uint16) (sent int, err error) {
	for _, size := range sizes {
		err := s.patiently(func() error {
			_, err := s.conn.WriteToUDPAddrPort(data[:size], s.address)
			return err
		})
		if err != nil {
			if errors.Is(err, errStalled) {
				s.stalls.Add(1)
			}
			return sent, err
		}
		s.sends.Add(1)
		data, sent = data[size:], sent+1
	}
	return sent, nil
}

// patiently runs a write that may block, for a short time at most.
func (s *Sender) patiently(write func() error) error {
	now := time.Now()
	if now.Before(s.restUntil) {
		return errStalled
	}
	if err := s.conn.SetWriteDeadline(now.Add(sendPatience)); err != nil {
		return err
	}
	err := write()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		s.restUntil, err = time.Now().Add(stallRest), errStalled
	}
	_ = s.conn.SetWriteDeadline(time.Time{}) // fails only on a closed socket
	return err
}

// Stats returns the counters.
func (s *Sender) Stats() SenderStats {
	return SenderStats{
		Datagrams: s.datagrams.Load(), Sends: s.sends.Load(), Errors: s.errors.Load(), Dropped: s.dropped.Load(),
		Stalls: s.stalls.Load(), Fallbacks: s.fallbacks.Load(), Offload: s.offload.Load(),
	}
}

// Close closes the socket.
func (s *Sender) Close() error { return s.socket.Close() }
