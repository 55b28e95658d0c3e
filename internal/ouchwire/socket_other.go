//go:build !linux

package ouchwire

import "net"

// Socket stands for Linux's. Elsewhere no connection is polled.
type Socket struct{}

// SocketOf returns nil.
func SocketOf(net.Conn) *Socket { return nil }

// Read takes what has arrived.
func (*Socket) Read([]byte) (n int, open bool) { return 0, false }

// Write returns how much the kernel took.
func (*Socket) Write([]byte) int { return 0 }

// MuteArrivals does nothing.
func (*Socket) MuteArrivals(int) (undo func()) { return func() {} }
