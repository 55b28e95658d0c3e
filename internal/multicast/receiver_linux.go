package multicast

import (
	"encoding/binary"
	"errors"
	"math"
	"net"
	"net/netip"
	"os"
	"runtime"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	receiveBatch = 64
	// A slot holds the longest datagram or merged run. The extra cache lines
	// keep the slots' first bytes out of each other's cache sets.
	slotBytes = 1<<16 + 192
	wakeEvent = -1
	// spinsPerYield is how often a busy-polling receiver lets other goroutines run, which wakes a thread.
	spinsPerYield = 16384
)

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	header unix.Msghdr
	bytes  uint32
}

// groControl is the control message that gives the size of a merged run's datagrams.
type groControl struct {
	header       unix.Cmsghdr
	segmentBytes int32
	_            int32
}

// epollSockets is the tuned path. The caller's own thread waits in epoll, and
// the sockets take turns with one set of buffers.
type epollSockets struct {
	epoll, wakeup int
	members       []int
	gro, busyPoll bool
	spins         uint
	woken         atomic.Bool // the wakeup has been written and not yet read
	flood         flood

	events   []unix.EpollEvent
	polls    []unix.PollFd // the wakeup, and then the members
	slots    []byte
	messages [receiveBatch]mmsghdr
	vectors  [receiveBatch]unix.Iovec
	controls [receiveBatch]groControl
	payloads [receiveBatch][]byte
}

func newTunedSockets(config ReceiverConfig) (sockets, error) {
	s := &epollSockets{gro: !config.NoGRO, busyPoll: config.BusyPoll, slots: make([]byte, receiveBatch*slotBytes)}
	for i := range s.messages {
		s.vectors[i].Base = &s.slots[i*slotBytes]
		s.vectors[i].SetLen(slotBytes)
		header := &s.messages[i].header
		header.Iov, header.Iovlen, header.Control = &s.vectors[i], 1, (*byte)(unsafe.Pointer(&s.controls[i]))
		header.SetControllen(int(unsafe.Sizeof(groControl{})))
	}
	var err error
	if s.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	if s.wakeup, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return nil, errors.Join(os.NewSyscallError("eventfd", err), unix.Close(s.epoll))
	}
	if err := s.watch(s.wakeup, wakeEvent); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *epollSockets) watch(fd, member int) error {
	s.events = append(s.events, unix.EpollEvent{})
	s.polls = append(s.polls, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN})
	return s.control(unix.EPOLL_CTL_ADD, fd, member)
}

func (s *epollSockets) control(operation, fd, member int) error {
	event := unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(member)}
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(s.epoll, operation, fd, &event))
}

func socketAddress(address netip.AddrPort) *unix.SockaddrInet4 {
	return &unix.SockaddrInet4{Addr: address.Addr().As4(), Port: int(address.Port())}
}

func (s *epollSockets) join(address netip.AddrPort, device *net.Interface, bufferBytes int) (int, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, os.NewSyscallError("socket", err)
	}
	s.members = append(s.members, fd)
	if s.gro {
		_ = unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 1) // before Linux 5.0 datagrams come one by one
	}
	granted, err := growReceiveBuffer(uintptr(fd), bufferBytes)
	// By default a socket also hears its group on interfaces where only others have joined.
	onlyOwn := unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0)
	if err := errors.Join(err, onlyOwn, sharePort(uintptr(fd))); err != nil {
		return 0, err
	}
	// Binding the group's address keeps out other groups, and unicast, on the same port.
	if err := unix.Bind(fd, socketAddress(address)); err != nil {
		return 0, os.NewSyscallError("bind", err)
	}
	membership := unix.IPMreqn{Multiaddr: address.Addr().As4(), Ifindex: int32(device.Index)}
	if err := unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &membership); err != nil {
		return 0, err
	}
	s.flood.smallBuffers = s.flood.smallBuffers || granted < floodBufferBytes
	return granted, s.watch(fd, len(s.members)-1)
}

func (s *epollSockets) receive(timeout time.Duration, each func(member int, payloads [][]byte)) (n int, err error) {
	ready, err := s.await(timeout)
	for _, event := range s.events[:ready] {
		if event.Fd == wakeEvent {
			var count [8]byte
			_, _ = unix.Read(s.wakeup, count[:]) // it is readable, and only this goroutine reads
			s.woken.Store(false)
			continue
		}
		got, err := s.read(int(event.Fd), each)
		if n += got; err != nil {
			return n, err
		}
	}
	return n, err
}

// wait fills events, and returns how many there are.
func (s *epollSockets) wait(timeout time.Duration) (int, error) {
	var start time.Time
	for spins, sleepMillis := 1, 0; ; spins++ {
		ready, err := unix.EpollWait(s.epoll, s.events, sleepMillis)
		if ready > 0 {
			return ready, nil
		}
		if err != nil && !errors.Is(err, unix.EINTR) {
			return 0, os.NewSyscallError("epoll_wait", err)
		}
		if spins == 1 {
			start = time.Now()
		}
		left := timeout - time.Since(start)
		if timeout <= 0 || left <= 0 {
			return 0, nil
		}
		if !s.busyPoll {
			sleepMillis = int(min((left-1)/time.Millisecond+1, math.MaxInt32))
		}
		// A goroutine that the callback made ready would wait behind a thread that sleeps or spins here.
		if s.spins++; !s.busyPoll && spins == 1 || s.spins%spinsPerYield == 0 {
			runtime.Gosched()
		} else if s.busyPoll {
			_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) // or a thread would wait until this one's time is up
		}
	}
}

// read takes one batch from a member's socket.
func (s *epollSockets) read(member int, each func(member int, payloads [][]byte)) (n int, err error) {
	got, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(s.members[member]),
		uintptr(unsafe.Pointer(&s.messages[0])), receiveBatch, 0, 0, 0)
	if errno == unix.EAGAIN || errno == unix.EINTR {
		return 0, nil
	}
	if errno != 0 {
		return 0, os.NewSyscallError("recvmmsg", errno)
	}
	for i := range int(got) {
		message := &s.messages[i]
		run := s.slots[i*slotBytes:][:message.bytes]
		size := len(run)
		if message.header.Controllen > 0 { // no other control message was asked for
			size = max(int(s.controls[i].segmentBytes), 1)
		}
		message.header.SetControllen(int(unsafe.Sizeof(groControl{})))
		for more := true; more; more = len(run) > 0 { // a datagram may be empty
			size = min(size, len(run))
			s.payloads[n%receiveBatch], run = run[:size:size], run[size:]
			if n++; n%receiveBatch == 0 {
				each(member, s.payloads[:])
			}
		}
	}
	if n%receiveBatch > 0 {
		each(member, s.payloads[:n%receiveBatch])
	}
	s.flood.datagrams += n
	s.flood.behind = s.flood.behind || got == receiveBatch
	return n, nil
}

func (s *epollSockets) wake() {
	if !s.woken.Swap(true) {
		var one [8]byte
		binary.NativeEndian.PutUint64(one[:], 1)
		_, _ = unix.Write(s.wakeup, one[:]) // fails only if the count would overflow
	}
}

func (s *epollSockets) drops(member int) uint64 {
	var memory [unix.SK_MEMINFO_VARS]uint32 // stays zero if the kernel cannot say
	size := uint32(unsafe.Sizeof(memory))
	_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(s.members[member]), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&memory)), uintptr(unsafe.Pointer(&size)), 0)
	return uint64(memory[unix.SK_MEMINFO_DROPS])
}

func (s *epollSockets) close() error {
	err := errors.Join(unix.Close(s.epoll), unix.Close(s.wakeup))
	for _, fd := range s.members {
		err = errors.Join(err, unix.Close(fd))
	}
	return err
}
