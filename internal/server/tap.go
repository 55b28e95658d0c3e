package server

import (
	"context"
	"net"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/tcp/resend"
)

// Tap stands between the exchange and its vendors, to watch and to inject faults.
type Tap interface {
	// Publish gets each stored batch, on the goroutine that owns the books. It
	// multicasts in the exchange's place, and must copy what it keeps.
	Publish(out *exchange.Output)
	// Listener returns what a service is to accept its clients from.
	Listener(service config.Service, listener net.Listener) net.Listener
	// SoupListener is Listener for an ITCH group's feed over SoupBinTCP, or for its GLIMPSE.
	SoupListener(group uint8, isGlimpse bool, listener net.Listener) net.Listener
	// Rerequests returns what ITCH's re-requests are to be answered from.
	Rerequests(source resend.ITCHSource) resend.ITCHSource
}

// SetSpeed changes the speed of a clock that has stopped, for the next RunUntil.
func (s *Server) SetSpeed(ctx context.Context, speed float64) error {
	return s.Do(ctx, func(*exchange.Engine) {
		s.clock.start, s.clock.speed = max(s.clock.start, s.clock.until), speed
	})
}
