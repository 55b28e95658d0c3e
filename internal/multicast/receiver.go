package multicast

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	defaultBufferBytes = 4 << 20
	maxBufferBytes     = 1 << 30
)

// Member is a group as heard on one interface.
type Member struct {
	Address   netip.AddrPort
	Interface string // a name or an IPv4 address; empty for loopback
}

// ReceiverConfig says what a Receiver listens to.
type ReceiverConfig struct {
	Members     []Member
	BufferBytes int  // the kernel's buffer for each member; 0 for 4 MiB
	NoGRO       bool // have the kernel cut merged runs into datagrams, as it does for most programs
	BusyPoll    bool // on Linux, spin instead of sleeping: less latency, for a whole core

	portable bool // take the portable path on Linux too
}

// sockets is what differs between the tuned and the portable path. Members are numbered as they join.
type sockets interface {
	join(address netip.AddrPort, device *net.Interface, bufferBytes int) (grantedBytes int, err error)
	receive(timeout time.Duration, each func(member int, payloads [][]byte)) (int, error)
	wake()
	drops(member int) uint64
	close() error
}

// Receiver receives from many groups, with a socket for each member. One
// goroutine at a time may call Receive; any may call the other methods.
type Receiver struct {
	sockets sockets
	buffer  Buffer
	each    func(member int, payload []byte)    // of the call of Receive
	unbatch func(member int, payloads [][]byte) // calls each; made once, so that Receive allocates nothing

	closed    atomic.Bool
	receiving sync.Mutex   // held by Receive, and by Close
	open      sync.RWMutex // keeps Close from releasing sockets that Wake or Drops is using
}

// Listen joins every member, or none. Other receivers on the host may join the same groups.
func Listen(config ReceiverConfig) (*Receiver, error) {
	if len(config.Members) == 0 {
		return nil, errors.New("no multicast group to listen to")
	}
	if config.BufferBytes < 0 || config.BufferBytes > maxBufferBytes {
		return nil, fmt.Errorf("receive buffer of %d bytes must be from 0 to %d", config.BufferBytes, maxBufferBytes)
	}
	asked := cmp.Or(config.BufferBytes, defaultBufferBytes)
	r := &Receiver{buffer: Buffer{RequestedBytes: asked, GrantedBytes: asked}}
	r.unbatch = func(member int, payloads [][]byte) {
		for _, payload := range payloads {
			r.each(member, payload)
		}
	}
	var err error
	if config.portable {
		r.sockets = newPortableSockets()
	} else if r.sockets, err = newTunedSockets(config); err != nil {
		return nil, err
	}
	for _, member := range config.Members {
		if err := r.join(member); err != nil {
			return nil, errors.Join(err, r.Close())
		}
	}
	return r, nil
}

func (r *Receiver) join(member Member) error {
	if err := checkGroup(member.Address); err != nil {
		return err
	}
	device, err := findInterface(member.Interface)
	if err != nil {
		return err
	}
	granted, err := r.sockets.join(member.Address, device, r.buffer.RequestedBytes)
	if err != nil {
		return fmt.Errorf("joining %v on %s: %w%s", member.Address, device.Name, err, joinRemedy(err))
	}
	r.buffer.GrantedBytes = min(r.buffer.GrantedBytes, granted)
	return nil
}

func joinRemedy(err error) string {
	switch {
	case errors.Is(err, syscall.ENOBUFS), errors.Is(err, syscall.ENOMEM):
		return ": the limit of memberships is reached; on Linux raise net.ipv4.igmp_max_memberships or net.core.optmem_max"
	case errors.Is(err, syscall.EMFILE):
		return ": each group on each line takes a socket; raise the limit of open files (ulimit -n)"
	case errors.Is(err, syscall.EADDRINUSE):
		return ": another program holds the port and does not share it; stop it or use other ports"
	default:
		return ""
	}
}

// Receive waits until datagrams arrive, Wake is called or the timeout passes,
// and returns how many it handed to each. With a timeout of zero or less it
// does not wait. A call takes a bounded number, and starves no member.
// On Linux without BusyPoll, a flood is read in rounds half a millisecond apart.
//
// The member is an index into ReceiverConfig.Members. The payload is valid
// only until each returns. After Close, the error is net.ErrClosed.
func (r *Receiver) Receive(timeout time.Duration, each func(member int, payload []byte)) (n int, err error) {
	r.receiving.Lock()
	defer r.receiving.Unlock()
	r.each = each
	return r.receive(timeout, r.unbatch)
}

// ReceiveBatches is Receive for a caller that gains by looking ahead: each gets
// from 1 to 64 of a member's datagrams at a time, in order.
func (r *Receiver) ReceiveBatches(timeout time.Duration, each func(member int, payloads [][]byte)) (n int, err error) {
	r.receiving.Lock()
	defer r.receiving.Unlock()
	return r.receive(timeout, each)
}

func (r *Receiver) receive(timeout time.Duration, each func(member int, payloads [][]byte)) (n int, err error) {
	if r.closed.Load() {
		return 0, net.ErrClosed
	}
	n, err = r.sockets.receive(timeout, each)
	if n == 0 && r.closed.Load() {
		return 0, net.ErrClosed
	}
	return n, err
}

// Wake makes the current call of Receive, or else the next, return without waiting.
func (r *Receiver) Wake() {
	r.open.RLock()
	defer r.open.RUnlock()
	if !r.closed.Load() {
		r.sockets.wake()
	}
}

// Drops returns how often the kernel found a member's buffer full. A merged
// run counts once. It is zero on systems other than Linux, and after Close.
func (r *Receiver) Drops(member int) uint64 {
	r.open.RLock()
	defer r.open.RUnlock()
	if r.closed.Load() {
		return 0
	}
	return r.sockets.drops(member)
}

// Buffer returns the size of the members' buffers.
func (r *Receiver) Buffer() Buffer { return r.buffer }

// Close leaves the groups. It interrupts Receive and waits for it to return,
// so it must not be called from Receive's callback.
func (r *Receiver) Close() error {
	r.open.Lock()
	again := r.closed.Swap(true)
	r.open.Unlock()
	if again {
		return nil
	}
	r.sockets.wake()
	r.receiving.Lock()
	defer r.receiving.Unlock()
	return r.sockets.close()
}

// Buffer is the size of a receive buffer, as asked for and as granted.
type Buffer struct {
	RequestedBytes int
	GrantedBytes   int // the least that any member got
}

// Warning tells an operator what to do if less was granted. Otherwise it is empty.
func (b Buffer) Warning() string {
	if b.GrantedBytes >= b.RequestedBytes {
		return ""
	}
	warning := fmt.Sprintf("asked for a receive buffer of %d bytes and got %d, so bursts may be lost", b.RequestedBytes, b.GrantedBytes)
	switch runtime.GOOS {
	case "linux":
		return fmt.Sprintf("%s: run sysctl -w net.core.rmem_max=%d", warning, b.RequestedBytes)
	case "windows":
		return warning
	default:
		return warning + ": raise kern.ipc.maxsockbuf with sysctl"
	}
}
