package resend

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

const patience = 10 * time.Second

// The groups of the test's source. Each has reboot count 2.
const (
	goodGroup     = 51
	closedGroup   = 52
	brokenGroup   = 53
	breakingGroup = 54 // fails after one packet
	hugeGroup     = 55 // has a snapshot that no socket buffer holds
	rolledGroup   = 56 // its archive was closed with the day
)

func appendPacket(dst []byte, group, reboots uint8, sequence uint32) []byte {
	header := mbo.Header{Group: group, Reboots: reboots, Sequence: sequence, Issue: spec.IssueCode([]byte("130A        "))}
	dst = mbo.Seconds(1_800_000_000).Append(header.Append(dst, 2))
	return mbo.Add{OrderID: 7, Side: spec.Buy, Quantity: 100, Price: 500 * spec.Yen}.Append(dst)
}

type source struct {
	last uint32
	huge *Snapshot
}

func failureOf(group uint8) error {
	switch group {
	case goodGroup, breakingGroup, hugeGroup:
		return nil
	case closedGroup:
		return fmt.Errorf("before 07:10: %w", ErrOutOfService)
	case rolledGroup:
		return fmt.Errorf("read archive: %w", fs.ErrClosed)
	case brokenGroup:
		return errors.New("disk on fire")
	default:
		return ErrUnknownGroup
	}
}

func (s source) Packets(group, reboots uint8, first uint32, count int, emit func([]byte) error) error {
	if err := failureOf(group); err != nil {
		return err
	}
	if reboots != 2 {
		return ErrBadSequence
	}
	packet := mbo.Packet(appendPacket(nil, group, reboots, 0))
	for n := int64(first); n < int64(first)+int64(count) && n <= int64(s.last); n++ {
		packet.SetSequence(uint32(n))
		if err := emit(packet); err != nil {
			return err
		}
		if group == breakingGroup {
			return errors.New("bad checksum")
		}
	}
	return nil
}

func snapshotOf(group uint8, packets int) *Snapshot {
	packet := appendPacket(nil, group, 0, 0)
	return &Snapshot{2, 106, bytes.Repeat(packet, packets), slices.Repeat([]uint16{uint16(len(packet))}, packets)}
}

func (s source) Snapshot(group uint8) (*Snapshot, error) {
	switch group {
	case hugeGroup:
		return s.huge, nil
	case breakingGroup:
		cut := snapshotOf(group, 2)
		cut.Data = cut.Data[:len(cut.Data)-1]
		return cut, nil
	default:
		return snapshotOf(group, 2), failureOf(group)
	}
}

// start runs a server until stop is called, which returns its final counters.
func start(tb testing.TB, from Source, config Config) (server *Server, client Client, stop func() Stats) {
	tb.Helper()
	server = NewServer(from, config)
	client, stop = run(tb, server)
	return server, client, stop
}

func run(tb testing.TB, server *Server) (client Client, stop func() Stats) {
	tb.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(tb, err)
	ctx, cancel := context.WithCancel(tb.Context())
	var serving errgroup.Group
	serving.Go(func() error { return server.Serve(ctx, listener) })
	stop = func() Stats {
		cancel()
		require.NoError(tb, serving.Wait())
		return server.Stats()
	}
	tb.Cleanup(func() { stop() })
	return Client{Address: listener.Addr().String(), SilenceTimeout: patience}, stop
}

func connect(t *testing.T, client Client, request []byte) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", client.Address)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(patience)))
	_, err = conn.Write(request)
	require.NoError(t, err)
	return conn
}

// readToFIN fails if the connection ends in any other way.
func readToFIN(t *testing.T, conn net.Conn) string {
	t.Helper()
	reply, err := io.ReadAll(conn)
	require.NoError(t, err)
	require.NoError(t, conn.Close())
	return string(reply)
}

func askPackets(group, reboots uint8, first, count uint32) []byte {
	return mbo.Request{User: [6]byte([]byte(mbo.UserID)), Group: group, Reboots: reboots, First: first, Count: count}.Append(nil)
}

func askSnapshot(group uint8) []byte {
	return mbo.Request{Snapshot: true, User: [6]byte([]byte(mbo.UserID)), Group: group}.Append(nil)
}

func accepted(group uint8) string { return string([]byte{0, 3, 'A', group, 'A'}) }

func rejected(group, code uint8) string { return string([]byte{0, 3, 'J', group, code}) }

func data(group, reboots uint8, sequence uint32) string {
	return "\x00\x3cS" + string(appendPacket(nil, group, reboots, sequence))
}

const (
	endOfPackets  = "\x00\x07G\x33\x00\x00\x00\x00\x00"
	endOfSnapshot = "\x00\x07G\x33\x02\x00\x00\x00\x6a"
)

func ignore(mbo.Packet) error { return nil }

func TestReplies(t *testing.T) {
	var log bytes.Buffer
	_, client, stop := start(t, source{last: 10}, Config{Log: zerolog.New(zerolog.SyncWriter(&log))})
	var total uint64
	for _, test := range []struct {
		name    string
		request []byte
		want    string
	}{
		{"range", askPackets(51, 2, 3, 2), accepted(51) + data(51, 2, 3) + data(51, 2, 4) + endOfPackets},
		{"over the end", askPackets(51, 2, 10, 50_000), accepted(51) + data(51, 2, 10) + endOfPackets},
		{"past the end", askPackets(51, 2, 11, 1), accepted(51) + endOfPackets},
		{"second request", append(askPackets(51, 2, 1, 1), askSnapshot(51)...), accepted(51) + data(51, 2, 1) + endOfPackets},
		{"snapshot", askSnapshot(51), accepted(51) + data(51, 0, 0) + data(51, 0, 0) + endOfSnapshot},
		{"number 0", askPackets(51, 2, 0, 1), rejected(51, 'S')},
		{"count 0", askPackets(51, 2, 1, 0), rejected(51, 'S')},
		{"count too large", askPackets(51, 2, 1, 50_001), rejected(51, 'S')},
		{"reboot count", askPackets(51, 3, 1, 1), rejected(51, 'S')},
		{"group", askSnapshot(99), rejected(99, 'M')},
		{"out of service", askPackets(closedGroup, 2, 1, 1), rejected(closedGroup, 'O')},
		{"user", bytes.Replace(askSnapshot(51), []byte("01"), []byte("02"), 1), rejected(51, 'U')},
		{"type", bytes.Replace(askSnapshot(51), []byte("LF"), []byte("GF"), 1), rejected(51, 'T')},
		{"another protocol", []byte("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"), rejected(0, 'Z')},
		{"failure at once", askPackets(brokenGroup, 2, 1, 1), rejected(brokenGroup, 'Z')},
		{"no failure, as the day rolled", askPackets(rolledGroup, 2, 1, 1), rejected(rolledGroup, 'Z')},
		{"failure later", askPackets(breakingGroup, 2, 1, 2), accepted(breakingGroup) + data(breakingGroup, 2, 1)},
		{"damaged snapshot", askSnapshot(breakingGroup), accepted(breakingGroup) + data(breakingGroup, 0, 0)},
	} {
		require.Equal(t, test.want, readToFIN(t, connect(t, client, test.request)), test.name)
		total += uint64(len(test.want))
	}
	require.Equal(t, Stats{Accepted: 18, Retransmissions: 4, Snapshots: 1, Packets: 6, Bytes: total, Rejected: 11, SourceErrors: 3}, stop())
	require.Contains(t, log.String(), "disk on fire")
	require.Contains(t, log.String(), "bad checksum")
	require.NotContains(t, log.String(), fs.ErrClosed.Error())
}

func TestRequestsAreReported(t *testing.T) {
	reports := make(chan Served, 1)
	_, client, _ := start(t, source{last: 10}, Config{OnServed: func(s Served) { reports <- s }})
	for _, test := range []struct {
		request []byte
		want    Served
	}{
		{askPackets(51, 2, 9, 5), Served{Group: 51, Reboots: 2, First: 9, Count: 5, Packets: 2, Complete: true}},
		{askSnapshot(51), Served{Group: 51, Snapshot: true, Packets: 2, Complete: true}},
		{askPackets(51, 3, 1, 1), Served{Group: 51, Reboots: 3, First: 1, Count: 1}},
		{askPackets(breakingGroup, 2, 1, 2), Served{Group: breakingGroup, Reboots: 2, First: 1, Count: 2, Packets: 1}},
	} {
		conn := connect(t, client, test.request)
		readToFIN(t, conn)
		got := <-reports
		require.Equal(t, conn.LocalAddr().String(), got.Client.String())
		got.Client = nil
		require.Equal(t, test.want, got)
	}
}

func TestExtraBytesCostNoneOfALongReply(t *testing.T) {
	_, client, _ := start(t, source{last: 50_000}, Config{})
	conn := connect(t, client, append(askPackets(51, 2, 1, 50_000), make([]byte, 1000)...))
	require.Len(t, readToFIN(t, conn), 5+50_000*62+9)
}

func TestClientThatStopsReadingIsDropped(t *testing.T) {
	server, client, _ := start(t, source{huge: snapshotOf(hugeGroup, 500_000)}, Config{WriteTimeout: 200 * time.Millisecond})
	stuck := connect(t, client, askSnapshot(hugeGroup))
	_, _, err := client.Snapshot(t.Context(), goodGroup, ignore)
	require.NoError(t, err)
	require.Eventually(t, func() bool { s := server.Stats(); return s.SlowClients == 1 && s.Open == 0 }, patience, time.Millisecond)
	_, err = io.Copy(io.Discard, stuck)
	require.Error(t, err, "a reset")
}

func TestStopDoesNotWaitForClients(t *testing.T) {
	server, client, stop := start(t, source{huge: snapshotOf(hugeGroup, 500_000)}, Config{WriteTimeout: time.Hour, RequestTimeout: time.Hour})
	connect(t, client, askSnapshot(hugeGroup))
	connect(t, client, nil)
	require.Eventually(t, func() bool { return server.Stats().Open == 2 }, patience, time.Millisecond)
	require.Zero(t, stop().Open)
}

func TestHalfARequestTimesOutAndFreesItsSlot(t *testing.T) {
	server, client, _ := start(t, source{}, Config{MaxConnections: 1, RequestTimeout: 200 * time.Millisecond})
	require.Empty(t, readToFIN(t, connect(t, client, askSnapshot(51)[:9])))
	require.Eventually(t, func() bool { return server.Stats() == Stats{Accepted: 1, RequestTimeouts: 1} }, patience, time.Millisecond)
	_, _, err := client.Snapshot(t.Context(), goodGroup, ignore)
	require.NoError(t, err)
}

func TestRequestArrivesAByteAtATime(t *testing.T) {
	near, far := net.Pipe() // unlike TCP, it never joins two writes
	go func() {
		for _, b := range askPackets(51, 2, 1, 1) {
			_, _ = near.Write([]byte{b})
		}
	}()
	go func() { NewServer(source{last: 1}, Config{}).handle(t.Context(), far); _ = far.Close() }()
	require.Equal(t, accepted(51)+data(51, 2, 1)+endOfPackets, readToFIN(t, near))
}

// gated holds every request for packets until the gate is closed.
type gated struct {
	source
	gate chan struct{}
}

func (g gated) Packets(group, reboots uint8, first uint32, count int, emit func([]byte) error) error {
	select {
	case <-g.gate:
	case <-time.After(patience):
	}
	return g.source.Packets(group, reboots, first, count, emit)
}

// storm has clients ask for count packets all at once, and counts the outcomes.
func storm(t *testing.T, config Config, clients, count int) map[string]int {
	t.Helper()
	gate := make(chan struct{})
	server, client, _ := start(t, gated{source{last: uint32(count)}, gate}, config)
	outcomes := make(chan string, clients)
	for range clients {
		go func() {
			got := 0
			err := client.Packets(t.Context(), goodGroup, 2, 1, count, func(mbo.Packet) error { got++; return nil })
			if rejection, ok := errors.AsType[*RejectedError](err); ok {
				outcomes <- fmt.Sprintf("code %c", rejection.Code)
			} else {
				outcomes <- fmt.Sprint(got, err)
			}
		}()
	}
	require.Eventually(t, func() bool { s := server.Stats(); return s.Open+int(s.Refused) == clients }, patience, time.Millisecond)
	close(gate)
	tally := map[string]int{}
	for range clients {
		tally[<-outcomes]++
	}
	return tally
}

func TestFiftyMaximumRangesAreStreamedOrRefused(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	require.Equal(t, map[string]int{"50000 <nil>": 30, "code Z": 20}, storm(t, Config{MaxConnections: 30}, 50, mbo.MaxRequestCount))
	runtime.ReadMemStats(&after)
	require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(16<<20), "the replies come to 93 MB")
}

func TestDefaultsServeTwoHundredFromOneAddress(t *testing.T) {
	require.Equal(t, map[string]int{"100 <nil>": 200}, storm(t, Config{}, 200, 100))
}

func TestLimitPerAddress(t *testing.T) {
	require.Equal(t, map[string]int{"1 <nil>": 2, "code Z": 1}, storm(t, Config{MaxPerAddress: 2}, 3, 1))
}

func FuzzRequest(f *testing.F) {
	f.Add(askSnapshot(51))
	f.Add(askPackets(51, 2, 1, 50_000))
	f.Fuzz(func(t *testing.T, sent []byte) {
		request, code, err := readRequest(bytes.NewReader(sent))
		if err == nil && code == mbo.ResultAccepted {
			require.Equal(t, sent[:mbo.RequestBytes], request.Append(nil))
		}
	})
}

func BenchmarkRetransmit(b *testing.B) {
	_, client, _ := start(b, source{last: mbo.MaxRequestCount}, Config{})
	b.ReportAllocs()
	for b.Loop() {
		require.NoError(b, client.Packets(b.Context(), goodGroup, 2, 1, mbo.MaxRequestCount, ignore))
	}
	b.ReportMetric(float64(b.N*mbo.MaxRequestCount)/b.Elapsed().Seconds(), "packets/s")
}
