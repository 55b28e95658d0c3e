package multicast

import (
	"errors"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"time"

	"golang.org/x/net/ipv4"
)

// portableQueue bounds the datagrams between the readers and Receive. While it
// is full the readers wait in turn, and the kernel's buffers fill.
const portableQueue = 256

// portableSockets is the portable path: a goroutine reads each socket.
type portableSockets struct {
	conns    []*net.UDPConn
	readers  sync.WaitGroup
	arrivals chan arrival
	spare    chan []byte
	wakeup   chan struct{}
	done     chan struct{}
	timer    *time.Timer
	batch    [1][]byte
}

type arrival struct {
	member  int
	payload []byte
	err     error
}

func newPortableSockets() *portableSockets {
	s := &portableSockets{
		arrivals: make(chan arrival, portableQueue), spare: make(chan []byte, portableQueue),
		wakeup: make(chan struct{}, 1), done: make(chan struct{}), timer: time.NewTimer(0),
	}
	for range portableQueue {
		s.spare <- nil
	}
	return s
}

func (s *portableSockets) join(address netip.AddrPort, device *net.Interface, bufferBytes int) (granted int, err error) {
	group := net.UDPAddrFromAddrPort(address)
	conn, err := net.ListenUDP("udp4", group) // given a group, it binds the wildcard address and shares the port
	if err != nil {
		return 0, err
	}
	member := len(s.conns)
	s.conns = append(s.conns, conn)
	err = control(conn, func(fd uintptr) (err error) {
		granted, err = growReceiveBuffer(fd, bufferBytes)
		return err
	})
	packets := ipv4.NewPacketConn(conn)
	read := func(buffer []byte) (int, bool, error) {
		size, err := conn.Read(buffer)
		return size, true, err
	}
	// Windows delivers only the groups that the socket joined. Others may deliver all on its port.
	if runtime.GOOS != "windows" {
		err = errors.Join(err, packets.SetControlMessage(ipv4.FlagDst|ipv4.FlagInterface, true))
		read = func(buffer []byte) (int, bool, error) {
			size, to, _, err := packets.ReadFrom(buffer)
			return size, to != nil && to.Dst.Equal(group.IP) && to.IfIndex == device.Index, err
		}
	}
	if err := errors.Join(err, packets.JoinGroup(device, group)); err != nil {
		return 0, err
	}
	s.readers.Go(func() { s.forward(member, read) })
	return granted, nil
}

func (s *portableSockets) forward(member int, read func(buffer []byte) (size int, wanted bool, err error)) {
	buffer := make([]byte, maxPayloadBytes)
	for {
		size, wanted, err := read(buffer)
		if err == nil && !wanted {
			continue
		}
		select {
		case <-s.done:
			return
		case spare := <-s.spare: // holding one is the right to a place in the queue
			s.arrivals <- arrival{member, append(spare[:0], buffer[:max(size, 0)]...), err}
		}
	}
}

func (s *portableSockets) receive(timeout time.Duration, each func(member int, payloads [][]byte)) (n int, err error) {
	var next arrival
	select {
	case next = <-s.arrivals:
	default:
		s.timer.Reset(timeout)
		defer s.timer.Stop()
		select {
		case next = <-s.arrivals:
		case <-s.wakeup:
			return 0, nil
		case <-s.timer.C:
			return 0, nil
		}
	}
	for {
		if next.err == nil {
			s.batch[0] = next.payload
			each(next.member, s.batch[:])
			n++
		}
		s.spare <- next.payload
		if next.err != nil || n == portableQueue || len(s.arrivals) == 0 {
			return n, next.err
		}
		next = <-s.arrivals
	}
}

func (s *portableSockets) wake() {
	select {
	case s.wakeup <- struct{}{}:
	default:
	}
}

func (*portableSockets) drops(int) uint64 { return 0 }

func (s *portableSockets) close() (err error) {
	close(s.done)
	for _, conn := range s.conns {
		err = errors.Join(err, conn.Close())
	}
	s.readers.Wait()
	return err
}
