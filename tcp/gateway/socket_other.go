//go:build !linux

package gateway

import "net"

// socket stands for Linux's. Elsewhere no connection is polled.
type socket struct{}

func socketOf(net.Conn) *socket { return nil }

func (*socket) read([]byte) (n int, open bool) { return 0, false }
func (*socket) write([]byte) int               { return 0 }
func (*socket) muteArrivals() (undo func())    { return func() {} }
