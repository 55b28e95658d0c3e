package server

import (
	"net"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/tcp/resend"
)

func onJMarket(o *Options) {
	carried := slices.DeleteFunc(issuefile.BuiltinOn(rules.PTSJ(), 5), func(issue rules.Issue) bool { return len(issue.Code.String()) > 4 })
	o.Settings.Market, o.Day = config.PTSJ, exchange.NewPTSDay(friday, rules.PTSJ(), carried)
}

func (r *rig) itchClient(port uint16) resend.ITCHClient {
	return resend.ITCHClient{Address: r.options.Settings.Network.RecoveryAddress(port), SilenceTimeout: 20 * time.Second}
}

func applyTo(books *rebuild.ITCH) func(uint64, []byte) error {
	return func(_ uint64, message []byte) error {
		_, _, err := books.Apply(message)
		return err
	}
}

func (r *rig) glimpse(group uint8) (books *rebuild.ITCH, session mold.Session, next uint64) {
	r.t.Helper()
	books = rebuild.NewITCH(friday)
	session, next, err := r.itchClient(feed.GlimpsePort(group)).Snapshot(r.ctx, func(message []byte) error { return applyTo(books)(0, message) })
	require.NoError(r.t, err)
	return books, session, next
}

// hearLineA returns a function that waits for the group's next packet.
func (r *rig) hearLineA(group uint8) func() mold.Packet {
	loopback, err := net.InterfaceByIndex(1)
	require.NoError(r.t, err)
	socket, err := net.ListenMulticastUDP("udp4", loopback, net.UDPAddrFromAddrPort(r.Plan.Address(group, feed.LineA)))
	require.NoError(r.t, err)
	r.t.Cleanup(func() { _ = socket.Close() })
	require.NoError(r.t, socket.SetReadDeadline(time.Now().Add(30*time.Second)))
	return func() mold.Packet {
		data := make([]byte, mold.MaxPacketBytes)
		size, err := socket.Read(data)
		require.NoError(r.t, err)
		packet, err := mold.Parse(data[:size])
		require.NoError(r.t, err)
		return packet
	}
}

// awaitPacket passes over others. hear fails the test if it takes too long.
func awaitPacket(hear func() mold.Packet, wanted func(mold.Header) bool) {
	for found := false; !found; {
		found = wanted(hear().Header())
	}
}

func TestEveryWayToITCHGivesTheSameBooks(t *testing.T) {
	r := newRig(t, 9*time.Hour, 2, onJMarket)
	client, first := r.itchClient(feed.ITCHPort(feed.JDayGroup)), mold.SessionOf(friday, 0)
	late, session, next := r.glimpse(feed.JDayGroup)
	require.Equal(t, first, session)
	ended := make(chan error, 1)
	go func() { ended <- client.Stream(r.ctx, session, next, nil, applyTo(late)) }()
	r.playUntil(friday.At(9*time.Hour + 10*time.Minute))
	want, err := r.Books(r.ctx)
	require.NoError(t, err)
	count := int(r.LastNumber(feed.JDayGroup))
	require.Greater(t, count, 1000)

	r.do(exchange.Operation{Action: "reset-feed"})
	require.NoError(t, <-ended)
	earlier, rerequested := rebuild.NewITCH(friday), rebuild.NewITCH(friday)
	require.NoError(t, client.Stream(r.ctx, first, 1, nil, applyTo(earlier)))
	require.NoError(t, client.Rerequest(r.ctx, first, 1, count, func(packet mold.Packet) error {
		for sequence, message := range packet.Messages() {
			require.NoError(t, applyTo(rerequested)(sequence, message))
		}
		return nil
	}))
	afresh, session, _ := r.glimpse(feed.JDayGroup)
	require.Equal(t, mold.SessionOf(friday, 1), session)
	for name, got := range map[string]*rebuild.ITCH{"late": late, "earlier": earlier, "re-requested": rerequested, "afresh": afresh} {
		assert.NoError(t, exchange.CompareBooks(want, got.Books()), name)
	}
	for _, unknown := range []mold.Session{mold.SessionOf(friday, 2), mold.SessionOf(friday-1, 0)} {
		require.ErrorIs(t, client.Stream(r.ctx, unknown, 1, nil, nil), resend.ErrNoSession)
	}

	night, nightSession, next := r.glimpse(feed.JNightGroup)
	require.Equal(t, [3]any{0, session, uint64(1)}, [3]any{len(night.Books()), nightSession, next}, "it has yet to start")
}

func TestITCHBeatsEverySecondEvenIfStrict(t *testing.T) {
	r := newRig(t, 17*time.Hour, 0, onJMarket, func(o *Options) { o.Settings.Strict = true })
	for group, count := range map[uint8]uint16{feed.JDayGroup: mold.EndOfSession, feed.JNightGroup: 0} {
		want := mold.Header{Session: mold.SessionOf(friday, 0), Sequence: r.LastNumber(group) + 1, Count: count}
		awaitPacket(r.hearLineA(group), func(h mold.Header) bool { return h == want })
	}
	p, now := newPulse([]uint8{feed.XGroup}), time.Duration(0)
	for range 20 {
		require.LessOrEqual(t, p.wait(now), time.Second)
		now += p.wait(now) + time.Millisecond
		require.Equal(t, []uint8{feed.XGroup}, p.take(nil, now))
	}
}

func TestITCHShowsStoredBooksSuspendedAfterTheJournalFails(t *testing.T) {
	both := []uint8{feed.JDayGroup, feed.JNightGroup}
	for group, start := range map[uint8]time.Duration{feed.JDayGroup: 9 * time.Hour, feed.JNightGroup: 18 * time.Hour} {
		files := &faultyDisk{FS: disk.OS()}
		r := newRig(t, start, 2, onJMarket, func(o *Options) { o.FS = files })
		r.endsWith = exchange.ErrJournal
		vendors := map[string]*subscriber.Subscriber{
			"both lines": r.subscribe(subscriber.Config{Groups: both}, subscriber.Handler{}),
			"no line":    r.subscribe(subscriber.Config{Groups: both, Drop: func(uint8, feed.Line, []byte) bool { return true }}, subscriber.Handler{}),
			"SoupBinTCP": r.subscribe(subscriber.Config{Groups: both, SoupBinTCP: true}, subscriber.Handler{}),
		}
		r.playUntil(friday.At(start + time.Minute))
		want, err := r.Books(r.ctx)
		require.NoError(t, err)
		requireAgree := func() {
			for name, vendor := range vendors {
				require.NoError(t, vendor.CatchUp(r.ctx), name)
				require.NoError(t, exchange.CompareBooks(want, vendor.Books()), name)
			}
		}
		requireAgree()
		for _, b := range want {
			tx := book.Transaction{Issue: b.Issue(), HasStatus: true, Status: b.Status()}
			tx.Status.Flag, tx.Status.Method = spec.OrdersRefused, 0
			require.NoError(t, b.Apply(&tx))
		}
		hear := r.hearLineA(group)
		files.fault.Store(new(func() error { return syscall.ENOSPC })) // the next heartbeat meets it

		spare := mold.SessionOf(friday, 1)
		awaitPacket(hear, func(h mold.Header) bool { return h.Session == spare })
		got, session, _ := r.glimpse(group)
		require.Equal(t, spare, session)
		require.NoError(t, exchange.CompareBooks(want, got.Books()))
		vendors["late"] = r.subscribe(subscriber.Config{Groups: both}, subscriber.Handler{})
		requireAgree()
		if _, session, _ = r.glimpse(feed.JDayGroup); group == feed.JNightGroup {
			require.Equal(t, mold.SessionOf(friday, 0), session, "the day's has ended, and stays so")
		}
	}
}

func TestEveryReplicaServesITCH(t *testing.T) {
	c := startCluster(t, 2, func(_ int, o *Options) { onJMarket(o) })
	leader := c.leader()
	leader.playUntil(friday.At(9*time.Hour + time.Minute))
	want, err := leader.Books(c.ctx)
	require.NoError(t, err)
	c.requireSameBooks(leader, c.Replicas...)
	for _, replica := range c.Replicas {
		got, _, _ := c.at(replica).glimpse(feed.JDayGroup)
		require.NoError(t, exchange.CompareBooks(want, got.Books()))
	}
}
