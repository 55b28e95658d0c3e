//go:build !linux

package multicast

func (*Sender) tune(bool) error { return nil }

func newTunedSockets(ReceiverConfig) (sockets, error) { return newPortableSockets(), nil }
