package server

import (
	"context"
	"fmt"
	"net"
	"strconv"

	"golang.org/x/sync/errgroup"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/metrics"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/tcp/resend"
)

// itchServices is what one ITCH group offers beside its multicast.
type itchServices struct {
	group           uint8
	stream, glimpse *resend.Server
	rerequests      *resend.RerequestServer
	listeners       [2]net.Listener // of stream and glimpse
	socket          *net.UDPConn
}

// listenForITCH opens the ports of the market's groups. A stored day may have a night that the rules have since lost.
func (s *Server) listenForITCH() error {
	feeds := s.options.Day.Feeds
	feeds.ITCH.Night = feeds.ITCH.Group == feed.JDayGroup
	for _, group := range feeds.ITCHGroups() {
		services := &itchServices{group: group}
		s.itch = append(s.itch, services)
		if err := services.listen(&s.options.Settings.Network, s.options.Tap); err != nil {
			return fmt.Errorf("%w: if another exchange runs on this host, give this one a --port-offset", err)
		}
	}
	return nil
}

func (v *itchServices) listen(network *config.Network, tap Tap) (err error) {
	for i, port := range [...]uint16{feed.ITCHPort(v.group), feed.GlimpsePort(v.group)} {
		if v.listeners[i], err = net.Listen("tcp", network.RecoveryAddress(port)); err != nil {
			return err
		}
		if tap != nil {
			v.listeners[i] = tap.SoupListener(v.group, port == feed.GlimpsePort(v.group), v.listeners[i])
		}
	}
	address, err := net.ResolveUDPAddr("udp", network.RecoveryAddress(feed.ITCHPort(v.group)))
	if err == nil {
		v.socket, err = net.ListenUDP("udp", address)
	}
	return err
}

func (v *itchServices) open(source resend.ITCHSource, limits resend.Config, tap Tap) {
	v.stream, v.glimpse = resend.NewITCHServer(source, v.group, limits), resend.NewGlimpseServer(source, v.group, limits)
	if tap != nil {
		source = tap.Rerequests(source)
	}
	v.rerequests = resend.NewRerequestServer(source, v.group, limits)
}

func (v *itchServices) serve(ctx context.Context, services *errgroup.Group) {
	services.Go(func() error { return v.stream.Serve(ctx, v.listeners[0]) })
	services.Go(func() error { return v.glimpse.Serve(ctx, v.listeners[1]) })
	services.Go(func() error { return v.rerequests.Serve(ctx, v.socket) })
}

// close is for a start that has failed: otherwise serve has closed everything.
func (v *itchServices) close() {
	for _, listener := range v.listeners {
		if listener != nil {
			_ = listener.Close()
		}
	}
	if v.socket != nil {
		_ = v.socket.Close()
	}
}

func (v *itchServices) report(m metrics.Scrape) {
	group := strconv.Itoa(int(v.group))
	reportRecovery(m.With("service", "itch_"+group), v.stream.Stats())
	reportRecovery(m.With("service", "glimpse_"+group), v.glimpse.Stats())
	reportRecovery(m.With("service", "rerequest_"+group), v.rerequests.Stats())
}

// announceITCH logs where each group is.
func (s *Server) announceITCH() {
	plan := s.options.Settings.Network.Plan()
	for _, v := range s.itch {
		s.log.Info().Uint8("group", v.group).Stringer("line_a", plan.Address(v.group, feed.LineA)).Stringer("line_b", plan.Address(v.group, feed.LineB)).
			Stringer("itch", v.listeners[0].Addr()).Stringer("glimpse", v.listeners[1].Addr()).Msg("serving ITCH")
	}
}

// itchView is the Server as ITCH's services see it: whichever day is current.
type itchView Server

// Session implements resend.ITCHSource.
func (v *itchView) Session(group uint8, name mold.Session) (resend.ITCHSession, error) {
	return v.day.Load().itch.Session(group, name)
}

// Messages implements resend.ITCHSource.
func (v *itchView) Messages(group uint8, session mold.Session, first uint64, count int, emit func([]byte) error) error {
	return v.day.Load().itch.Messages(group, session, first, count, emit)
}

// Snapshot implements resend.ITCHSource.
func (v *itchView) Snapshot(group uint8) (*resend.ITCHSnapshot, error) {
	return v.day.Load().itch.Snapshot(group)
}

// Grown implements resend.ITCHSource.
func (v *itchView) Grown() <-chan struct{} { return v.day.Load().itch.Grown() }
