package route

import (
	"fmt"
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/netns"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/tcp/resend"
)

func TestMain(m *testing.M) { netns.Main(m) }

// emptySession has sent nothing. With an error it rejects every login, as a server that is busy does too.
type emptySession struct {
	resend.ITCHSource
	err error
}

func (s emptySession) Session(uint8, mold.Session) (resend.ITCHSession, error) {
	return resend.ITCHSession{Name: mold.SessionOf(today, 0), Next: 1, Ended: true}, s.err
}

func (emptySession) Messages(uint8, mold.Session, uint64, int, func([]byte) error) error { return nil }

func (s emptySession) Snapshot(uint8) (*resend.ITCHSnapshot, error) {
	return &resend.ITCHSnapshot{Session: mold.SessionOf(today, 0), Next: 1}, s.err
}

func (emptySession) Grown() <-chan struct{} { return nil }

func TestABusyNightIsNotTakenForNone(t *testing.T) {
	accepts, rejects := emptySession{}, emptySession{err: resend.ErrNoSession}
	plan := feed.Plan{PortOffset: -32_500} // below the ephemeral ports
	address := func(port uint16) string { return fmt.Sprint("127.0.0.1:", plan.Port(port)) }
	for name, c := range map[string]struct {
		stream, glimpse emptySession
		want            []uint8
	}{
		"open": {accepts, accepts, []uint8{101, 102}},
		"busy": {rejects, accepts, []uint8{101, 102}},
		"none": {rejects, rejects, []uint8{101}},
	} {
		t.Run(name, func(t *testing.T) {
			for port, server := range map[uint16]*resend.Server{
				feed.ITCHPort(101):    resend.NewITCHServer(accepts, 101, resend.Config{}),
				feed.ITCHPort(102):    resend.NewITCHServer(c.stream, 102, resend.Config{}),
				feed.GlimpsePort(102): resend.NewGlimpseServer(c.glimpse, 102, resend.Config{}),
			} {
				listener, err := net.Listen("tcp", address(port))
				require.NoError(t, err)
				ended := make(chan error)
				go func() { ended <- server.Serve(t.Context(), listener) }()
				t.Cleanup(func() { assert.NoError(t, <-ended) })
			}
			groups, err := NewMarket([]Server{{MBO: address(feed.MBORecoveryPort)}}, 0, nil).ITCHGroups(t.Context())
			require.NoError(t, err)
			assert.Equal(t, c.want, groups)
		})
	}
}
