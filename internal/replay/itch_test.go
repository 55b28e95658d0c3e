package replay

import (
	"bytes"
	"io"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/itchtest"
	"github.com/kehai/kehai/internal/netns"
	"github.com/kehai/kehai/internal/route"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/tcp/resend"
)

func TestMain(m *testing.M) { netns.Main(m) }

const session = "2025050200"

// playITCH replays the messages of these numbers, and returns a client of its services.
func playITCH(t *testing.T, numbers ...uint64) *route.Market {
	var file bytes.Buffer
	writer := capture.NewWriter(&file)
	for _, number := range numbers {
		packet := itchtest.Packet(session, number, itchtest.Delete(number))
		require.NoError(t, writer.Write(spec.Date(20210).At(9*time.Hour), feed.Plan{}.Address(feed.JDayGroup, feed.LineA), packet))
	}
	require.NoError(t, writer.Flush())
	datagrams, err := capture.NewReader(&file)
	require.NoError(t, err)

	settings := config.Default()
	settings.Network.PortOffset = -31_500 // below the ephemeral ports
	player, err := Open(t.Context(), Options{Settings: settings, Speed: math.Inf(1)})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, player.Close()) })
	for packets := capture.NewPacketReader(datagrams, capture.ITCH); ; {
		packet, err := packets.Next()
		if err != nil {
			require.ErrorIs(t, err, io.EOF)
			break
		}
		require.NoError(t, player.Play(t.Context(), packet))
	}
	require.NoError(t, player.Flush())
	return route.NewMarket([]route.Server{{MBO: settings.Network.DialAddress(config.Recovery)}}, 0, nil)
}

func TestITCHIsServedUpToAGapAndRefusedWithinIt(t *testing.T) {
	market := playITCH(t, 3, 4, 5, 8, 9)
	for _, c := range []struct {
		first uint64
		count int
		want  []uint64
		err   error
	}{
		{1, 4, nil, resend.ErrBadSequence},
		{3, 2, []uint64{3, 4}, nil},
		{4, 6, []uint64{4, 5}, resend.ErrBadSequence},
		{7, 2, nil, resend.ErrBadSequence},
		{8, 5, []uint64{8, 9}, nil},
		{10, 5, nil, nil},
	} {
		asked := route.ITCHRange{Group: feed.JDayGroup, Session: mold.Session([]byte(session)), First: c.first, Count: c.count}
		var got []uint64
		_, err := market.ITCHMessages(t.Context(), asked, func(packet mold.Packet) error {
			number := packet.Header().Sequence
			assert.Equal(t, itchtest.Packet(session, number, itchtest.Delete(number)), []byte(packet))
			got = append(got, number)
			return nil
		})
		assert.ErrorIs(t, err, c.err, "from %d", c.first)
		assert.Equal(t, c.want, got, "from %d", c.first)
	}
}
