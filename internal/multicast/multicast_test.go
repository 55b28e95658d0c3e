package multicast

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/netns"
)

func TestMain(m *testing.M) { netns.Main(m) }

const patience = 5 * time.Second

func group(n int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 255, 77, byte(n)}), 27700)
}

func bothPaths(t *testing.T, test func(t *testing.T, portable bool)) {
	t.Helper()
	t.Run("native", func(t *testing.T) { test(t, false) })
	t.Run("portable", func(t *testing.T) { test(t, true) })
}

func dial(tb testing.TB, config SenderConfig) *Sender {
	tb.Helper()
	s, err := Dial(config)
	require.NoError(tb, err)
	tb.Cleanup(func() { require.NoError(tb, s.Close()) })
	return s
}

func listen(tb testing.TB, config ReceiverConfig, groups ...int) *Receiver {
	tb.Helper()
	for _, n := range groups {
		config.Members = append(config.Members, Member{Address: group(n)})
	}
	r, err := Listen(config)
	require.NoError(tb, err)
	tb.Cleanup(func() { require.NoError(tb, r.Close()) })
	return r
}

func send(t *testing.T, s *Sender, payloads ...string) {
	t.Helper()
	require.NoError(t, s.Send(join(payloads)))
}

func join(payloads []string) (data []byte, sizes []uint16) {
	for _, payload := range payloads {
		data, sizes = append(data, payload...), append(sizes, uint16(len(payload)))
	}
	return data, sizes
}

// numbered makes distinct payloads of the given sizes, which are at least 2.
func numbered(sizes ...int) []string {
	payloads := make([]string, len(sizes))
	for i, size := range sizes {
		payload := bytes.Repeat([]byte{byte(i)}, size)
		binary.BigEndian.PutUint16(payload, uint16(i))
		payloads[i] = string(payload)
	}
	return payloads
}

func repeat(size, count int) []int { return slices.Repeat([]int{size}, count) }

// collect receives count datagrams, and any more that are waiting, by member.
func collect(t *testing.T, r *Receiver, count int) map[int][]string {
	t.Helper()
	got := map[int][]string{}
	keep := func(member int, payload []byte) { got[member] = append(got[member], string(payload)) }
	for count > 0 {
		n, err := r.Receive(patience, keep)
		require.NoError(t, err)
		require.Positive(t, n, "%d datagrams are missing", count)
		count -= n
	}
	_, err := r.Receive(0, keep)
	require.NoError(t, err)
	return got
}

func TestDatagramsArriveWholeAndInOrder(t *testing.T) {
	var mixed []int
	for i := range 150 {
		mixed = append(mixed, []int{59, 59, 44, 71, 59, 30, 30}[i*i%7])
	}
	batches := [][]int{{59}, {59, 59, 44, 44, 71}, repeat(59, 140), repeat(1448, 50), mixed, {8000, 2}}
	for mode := range 16 {
		sending := SenderConfig{Address: group(1), NoOffload: mode&1 != 0, portable: mode&2 != 0}
		receiving := ReceiverConfig{NoGRO: mode&4 != 0, BusyPoll: mode&3 == 3, portable: mode&8 != 0}
		t.Run(fmt.Sprintf("mode %04b", mode), func(t *testing.T) {
			r, s := listen(t, receiving, 1), dial(t, sending)
			total := 0
			for _, sizes := range batches {
				payloads := numbered(sizes...)
				send(t, s, payloads...)
				require.Equal(t, map[int][]string{0: payloads}, collect(t, r, len(sizes)))
				total += len(sizes)
			}
			require.EqualValues(t, total, s.Stats().Datagrams)
			if mode&3 != 0 {
				require.Equal(t, SenderStats{Datagrams: uint64(total), Sends: uint64(total)}, s.Stats())
			}
		})
	}
}

func TestGroupsThatShareAPortStayApart(t *testing.T) {
	bothPaths(t, func(t *testing.T, portable bool) {
		one, two := listen(t, ReceiverConfig{portable: portable}, 1), listen(t, ReceiverConfig{portable: portable}, 2)
		toOne, toTwo := dial(t, SenderConfig{Address: group(1)}), dial(t, SenderConfig{Address: group(2)})
		send(t, toOne, "one")
		send(t, toTwo, "two")
		send(t, toOne, "one again")
		require.Equal(t, map[int][]string{0: {"one", "one again"}}, collect(t, one, 2))
		require.Equal(t, map[int][]string{0: {"two"}}, collect(t, two, 1))
	})
}

func TestEveryReceiverGetsEverything(t *testing.T) {
	var receivers []*Receiver
	for _, config := range []ReceiverConfig{{}, {}, {NoGRO: true}, {portable: true}} {
		receivers = append(receivers, listen(t, config, 1))
	}
	payloads := numbered(repeat(59, 20)...)
	send(t, dial(t, SenderConfig{Address: group(1)}), payloads...)
	for _, r := range receivers {
		require.Equal(t, map[int][]string{0: payloads}, collect(t, r, len(payloads)))
	}
}

func TestThirtySixMembersAllDeliver(t *testing.T) {
	bothPaths(t, func(t *testing.T, portable bool) {
		want := map[int][]string{}
		var groups []int
		for n := range 36 {
			groups, want[n] = append(groups, n), []string{fmt.Sprint("group ", n)}
		}
		r := listen(t, ReceiverConfig{portable: portable}, groups...)
		for n := range 36 {
			send(t, dial(t, SenderConfig{Address: group(n)}), want[n]...)
		}
		require.Equal(t, want, collect(t, r, 36))
	})
}

func TestSendersPortDoesNotKeepReceiversOut(t *testing.T) {
	bothPaths(t, func(t *testing.T, portable bool) {
		taken := dial(t, SenderConfig{Address: group(1)}).conn.LocalAddr().(*net.UDPAddr).AddrPort().Port()
		address := netip.AddrPortFrom(group(2).Addr(), taken)
		r := listen(t, ReceiverConfig{Members: []Member{{Address: address}}, portable: portable})
		send(t, dial(t, SenderConfig{Address: address}), "heard")
		require.Equal(t, map[int][]string{0: {"heard"}}, collect(t, r, 1))
	})
}

func TestWaitEnds(t *testing.T) {
	for name, config := range map[string]ReceiverConfig{"asleep": {}, "busy": {BusyPoll: true}, "portable": {portable: true}} {
		t.Run(name, func(t *testing.T) {
			r := listen(t, config, 1)
			wait := func(timeout time.Duration) error {
				_, err := r.Receive(timeout, func(int, []byte) { t.Error("nothing was sent") })
				return err
			}
			r.Wake()
			r.Wake()
			require.NoError(t, wait(time.Hour), "woken beforehand")
			start := time.Now()
			require.NoError(t, wait(3*time.Millisecond))
			require.GreaterOrEqual(t, time.Since(start), 3*time.Millisecond, "the wakes were used up")
			require.NoError(t, wait(-time.Second))
			time.AfterFunc(time.Millisecond, r.Wake)
			require.NoError(t, wait(time.Hour), "woken meanwhile")
			time.AfterFunc(time.Millisecond, func() { _ = r.Close() })
			require.ErrorIs(t, wait(time.Hour), net.ErrClosed)
			require.ErrorIs(t, wait(time.Hour), net.ErrClosed)
			r.Wake()
			require.Zero(t, r.Drops(0))
		})
	}
}

func TestBadSettings(t *testing.T) {
	for want, config := range map[string]SenderConfig{
		"127.0.0.1:27700 is not a multicast group":     {Address: netip.MustParseAddrPort("127.0.0.1:27700")},
		"239.255.77.1:0 is not a multicast group":      {Address: netip.AddrPortFrom(group(1).Addr(), 0)},
		`no network interface "feed9": this host has `: {Address: group(1), Interface: "feed9"},
	} {
		_, err := Dial(config)
		require.ErrorContains(t, err, want)
		_, err = Listen(ReceiverConfig{Members: []Member{{Address: group(2)}, {config.Address, config.Interface}}})
		require.ErrorContains(t, err, want)
	}
	_, err := Dial(SenderConfig{Address: group(1), TTL: 256})
	require.EqualError(t, err, "multicast TTL 256 must be from 0 to 255")
	_, err = Listen(ReceiverConfig{})
	require.EqualError(t, err, "no multicast group to listen to")
	_, err = Listen(ReceiverConfig{Members: []Member{{Address: group(1)}}, BufferBytes: -1})
	require.ErrorContains(t, err, "receive buffer of -1 bytes")
}

func TestBadSizesSendNothing(t *testing.T) {
	s := dial(t, SenderConfig{Address: group(1), Interface: "127.0.0.1", NoOffload: true})
	require.ErrorContains(t, s.Send([]byte("abc"), []uint16{2, 2}), "the sizes add up to 4 bytes, but the data has 3")
	require.ErrorContains(t, s.Send([]byte("abc"), []uint16{3, 0}), "1 to 65507 bytes, not 0")
	require.NoError(t, s.Send(nil, nil))
	require.Equal(t, SenderStats{Errors: 2, Dropped: 4}, s.Stats())
}

func TestEachLineUsesItsOwnInterface(t *testing.T) {
	bothPaths(t, func(t *testing.T, portable bool) {
		peer := netns.NewPeer(t, 2)
		config := ReceiverConfig{portable: portable}
		var lines []*Sender
		for _, link := range peer.Links { // one group on both, so that only the interface tells them apart
			config.Members = append(config.Members, Member{group(1), link.Remote.Interface})
			lines = append(lines, dial(t, SenderConfig{Address: group(1), Interface: link.Local.Interface, TTL: 1, portable: portable}))
		}
		r := listenAt(t, peer, config)
		send(t, lines[0], "a1", "a2")
		send(t, lines[1], "b1", "b2")
		require.Equal(t, map[int][]string{0: {"a1", "a2"}, 1: {"b1", "b2"}}, collect(t, r, 4))

		peer.Cut(0)
		require.ErrorContains(t, lines[0].Send(join([]string{"a3"})), peer.Links[0].Local.Interface)
		require.Error(t, lines[0].Send(join([]string{"a4", "a5"})))
		late := dial(t, SenderConfig{Address: group(1), Interface: peer.Links[0].Local.Interface, TTL: 1, portable: portable})
		send(t, lines[1], "b3")
		require.Equal(t, map[int][]string{1: {"b3"}}, collect(t, r, 1))

		peer.Mend(0)
		send(t, lines[0], "a6", "a7")
		require.Equal(t, map[int][]string{0: {"a6", "a7"}}, collect(t, r, 2))
		send(t, late, "opened while down")
		require.Equal(t, map[int][]string{0: {"opened while down"}}, collect(t, r, 1))
		stats := lines[0].Stats()
		stats.Sends = 0
		require.Equal(t, SenderStats{Datagrams: 4, Errors: 2, Dropped: 3, Offload: !portable}, stats)
	})
}

func listenAt(t *testing.T, peer *netns.Peer, config ReceiverConfig) (r *Receiver) {
	t.Helper()
	var err error
	peer.Do(func() { r, err = Listen(config) })
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, r.Close()) })
	return r
}

func BenchmarkSendAndReceive(b *testing.B) {
	for _, count := range []int{1, 64} {
		for _, noGRO := range []bool{false, true} {
			b.Run(fmt.Sprintf("datagrams=%d/noGRO=%t", count, noGRO), func(b *testing.B) {
				r, s := listen(b, ReceiverConfig{NoGRO: noGRO}, 1), dial(b, SenderConfig{Address: group(1)})
				data, sizes := join(numbered(repeat(59, count)...))
				b.ReportAllocs()
				for b.Loop() {
					roundTrip(b, s, r, data, sizes)
				}
				b.ReportMetric(float64(b.N*count)/b.Elapsed().Seconds(), "datagrams/s")
			})
		}
	}
}

func roundTrip(tb testing.TB, s *Sender, r *Receiver, data []byte, sizes []uint16) {
	err := s.Send(data, sizes)
	for left, n := len(sizes), 0; err == nil && left > 0; left -= n {
		if n, err = r.Receive(patience, func(int, []byte) {}); n == 0 {
			tb.Fatal("datagrams are missing", err)
		}
	}
	if err != nil {
		tb.Fatal(err)
	}
}
