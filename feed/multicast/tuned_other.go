//go:build !linux

package multicast

import (
	"golang.org/x/net/ipv4"
)

func (*Sender) tune(*ipv4.PacketConn, bool) error { return nil }

func newTunedSockets(ReceiverConfig) (sockets, error) { return newPortableSockets(), nil }
