package subscriber

import "github.com/kehai/kehai/internal/multicast"

// Buffer is the size of a socket's receive buffer, as asked for and as granted.
type Buffer struct {
	RequestedBytes int
	GrantedBytes   int // the least that any socket got
}

// Warning tells an operator what to do if less was granted. Otherwise it is empty.
func (b Buffer) Warning() string { return multicast.Buffer(b).Warning() }

// Buffer returns the size of the multicast sockets' receive buffers. Show its Warning.
func (s *Subscriber) Buffer() Buffer { return Buffer(s.receiver.Buffer()) }
