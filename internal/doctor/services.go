package doctor

import (
	"context"
	"errors"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/digest"
	"github.com/kehai/kehai/tcp/resend"
)

const (
	serviceTimeout = 3 * time.Second
	serviceFix     = "check that the exchange runs, its --bind, --server, --port-offset and --tls or --ca here, and the firewall"
)

// checkServices reports whether the feed's own recovery service answers. A vendor can do without the others.
func (e *exam) checkServices(ctx context.Context) (answers bool) {
	group, own := e.Groups[0], config.Recovery
	if feed.IsITCHGroup(group) {
		return e.checkITCH(ctx)
	}
	if !feed.IsMBOGroup(group) {
		group, own = feed.FirstMBOGroup, config.StandardRecovery
	}
	for _, service := range []struct {
		config.Service
		name string
		ask  func(ctx context.Context, address string) error
	}{
		{config.Recovery, "mbo-recovery", func(ctx context.Context, address string) error {
			return resend.Client{Address: address}.Packets(ctx, group, 0, 1, 1, func(mbo.Packet) error { return nil })
		}},
		{config.StandardRecovery, "standard-recovery", func(ctx context.Context, address string) error {
			_, err := resend.StandardClient{Address: address}.Status(ctx)
			return err
		}},
		{config.HTTP, "http", func(ctx context.Context, address string) error {
			_, err := digest.Fetch(ctx, address, e.TLS, digest.Query{Group: group})
			return err
		}},
	} {
		address := e.Network.DialAddress(service.Service)
		asking, cancel := context.WithTimeout(ctx, serviceTimeout)
		err := service.ask(asking, address)
		cancel()
		if _, rejected := errors.AsType[*resend.RejectedError](err); err == nil || rejected || errors.Is(err, digest.ErrNotFound) {
			e.add(OK, "service", service.name, address+" answers", "")
			answers = answers || service.Service == own
			continue
		}
		level := Note
		if service.Service == own {
			level = Fault
		}
		e.add(level, "service", service.name, err.Error(), serviceFix)
	}
	return answers
}
