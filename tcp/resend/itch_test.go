package resend

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
)

const itchGroup = 101

var (
	earlierSession = mold.Session([]byte("2024110500"))
	liveSession    = mold.Session([]byte("2024110501"))
	brokenSession  = mold.Session([]byte("BROKEN0000"))
	rolledSession  = mold.Session([]byte("ROLLED0000"))
	wrongSession   = mold.Session([]byte("2024110502"))
)

// itchSource has two messages in an earlier session, and a live one that the test adds to.
type itchSource struct {
	mu    sync.Mutex
	live  ITCHSession
	grown chan struct{}
}

func newITCHSource(messages uint64) *itchSource {
	return &itchSource{live: ITCHSession{Name: liveSession, Next: messages + 1}, grown: make(chan struct{})}
}

func (s *itchSource) add(messages uint64, ended bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.grown)
	s.live.Next, s.live.Ended, s.grown = s.live.Next+messages, ended, make(chan struct{})
}

func (s *itchSource) Grown() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.grown
}

func (s *itchSource) Session(_ uint8, name mold.Session) (ITCHSession, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch name {
	case mold.Session{}, liveSession:
		return s.live, nil
	case earlierSession:
		return ITCHSession{name, 3, true}, nil
	case rolledSession:
		return ITCHSession{}, fs.ErrClosed
	case brokenSession:
		return ITCHSession{}, errors.New("the disk is on fire")
	default:
		return ITCHSession{}, ErrNoSession
	}
}

func deletion(number uint64) []byte {
	return (&itch.Message{Type: itch.TypeDeleted, Order: number}).Append(nil)
}

func (s *itchSource) Messages(group uint8, name mold.Session, first uint64, count int, emit func([]byte) error) error {
	session, err := s.Session(group, name)
	for ; err == nil && first > 0 && first < session.Next && count > 0; first, count = first+1, count-1 {
		err = emit(deletion(first))
	}
	return err
}

func (s *itchSource) Snapshot(uint8) (*ITCHSnapshot, error) {
	return &ITCHSnapshot{Session: liveSession, Next: 77, Data: append(deletion(1), deletion(2)...), Sizes: []uint16{13, 13}}, nil
}

func login(user, session string, sequence any) string {
	return fmt.Sprintf("\x00\x2fL%-6s%-10s%10s%20v", user, "", session, sequence)
}

func welcome(session mold.Session, sequence int) string {
	return fmt.Sprintf("\x00\x1fA%s%20d", session[:], sequence)
}

func sequenced(numbers ...uint64) (text string) {
	for _, number := range numbers {
		text += "\x00\x0eS" + string(deletion(number))
	}
	return text
}

const beat, goodbye, logout, notAuthorized, noSession = "\x00\x01H", "\x00\x01Z", "\x00\x01O", "\x00\x02JA", "\x00\x02JS"

func TestITCHLogins(t *testing.T) {
	source := newITCHSource(3)
	source.add(0, true)
	client, stop := run(t, NewITCHServer(source, itchGroup, Config{}))
	for request, want := range map[string]string{
		login("v", "", 2):                      welcome(liveSession, 2) + sequenced(2, 3) + goodbye,
		login("v", "", 0):                      welcome(liveSession, 4) + goodbye,
		login("v", "", "18446744073709551615"): welcome(liveSession, 4) + goodbye,
		"\x00\x03+hi" + login("v", "", 3):      welcome(liveSession, 3) + sequenced(3) + goodbye,
		login("v", "2024110500", 1):            welcome(earlierSession, 1) + sequenced(1, 2) + goodbye,
		login("v", "2024110502", 1):            noSession,
		login("v", "BROKEN0000", 1):            noSession,
		login("v", "ROLLED0000", 1):            noSession,
		login("", "", 1):                       notAuthorized,
		login("v", "", "-1"):                   notAuthorized,
		"GET / HTTP/1.1\r\n\r\n":               notAuthorized,
		"\x00\x00+":                            notAuthorized,
		"\x00\x01R":                            notAuthorized,
	} {
		assert.Equal(t, want, readToFIN(t, connect(t, client, []byte(request))), "%q", request)
	}
	assert.Equal(t, Stats{Accepted: 13, Retransmissions: 5, Packets: 5, Bytes: 5*36 + 5*16 + 8*4, Rejected: 8, SourceErrors: 1}, stop())
}

func requireReads(t *testing.T, conn net.Conn, want string) {
	t.Helper()
	got := make([]byte, len(want))
	_, err := io.ReadFull(conn, got)
	require.NoError(t, err)
	require.Equal(t, want, string(got))
}

func TestITCHFollowsTheLiveSession(t *testing.T) {
	source := newITCHSource(1)
	client, stop := run(t, NewITCHServer(source, itchGroup, Config{MaxPerAddress: 3}))
	var conns [3]net.Conn
	for i := range conns {
		conns[i] = connect(t, client, []byte(login("v", "", 1)+"\x00\x01R"))
		requireReads(t, conns[i], welcome(liveSession, 1)+sequenced(1)+beat)
	}
	require.Equal(t, noSession, readToFIN(t, connect(t, client, []byte(login("v", "", 1)))), "beyond the limit")
	requireReads(t, conns[0], beat)
	rest := func(conn net.Conn) string { return strings.ReplaceAll(readToFIN(t, conn), beat, "") }
	for i, last := range []string{logout, "\x00\x02Ux"} {
		_, err := io.WriteString(conns[i+1], last)
		require.NoError(t, err)
		require.Empty(t, rest(conns[i+1]))
	}
	source.add(2, true)
	require.Equal(t, sequenced(2, 3)+goodbye, rest(conns[0]))
	stats := stop()
	stats.Bytes = 0 // heartbeats vary
	require.Equal(t, Stats{Accepted: 3, Refused: 1, Retransmissions: 2, Packets: 5, Disconnects: 1}, stats)
}

func TestITCHDropsClientsThatStall(t *testing.T) {
	server := NewITCHServer(newITCHSource(1<<40), itchGroup, Config{RequestTimeout: 50 * time.Millisecond, WriteTimeout: 50 * time.Millisecond})
	client, _ := run(t, server)
	connect(t, client, []byte(login("v", "", 1)))
	connect(t, client, []byte(login("v", "", 1)[:20]))
	require.Eventually(t, func() bool { s := server.Stats(); return s.SlowClients == 1 && s.RequestTimeouts == 1 }, patience, time.Millisecond)
}

func TestITCHClientCountsMessages(t *testing.T) {
	source := newITCHSource(20_000)
	plain, _ := run(t, NewITCHServer(source, itchGroup, Config{}))
	client := ITCHClient{Address: plain.Address}
	var next uint64
	each := func(sequence uint64, message []byte) error {
		if next++; sequence != next-1 || !bytes.Equal(message, deletion(sequence)) {
			return fmt.Errorf("message %d is %x", sequence, message)
		}
		return nil
	}
	for _, c := range []struct{ first, count, want uint64 }{{1, 15_000, 15_000}, {19_999, 5, 2}, {30_000, 5, 0}, {1, 0, 0}} {
		next = c.first
		session, err := client.Messages(t.Context(), mold.Session{}, c.first, int(c.count), each)
		require.NoError(t, err)
		require.Equal(t, [2]any{liveSession, c.want}, [2]any{session, next - c.first})
	}
	_, err := client.Messages(t.Context(), wrongSession, 1, 1, each)
	require.ErrorIs(t, err, ErrNoSession)

	ctx, cancel := context.WithCancel(t.Context())
	require.ErrorIs(t, client.Stream(ctx, liveSession, 0, func(mold.Session, uint64) error { cancel(); return nil }, each), context.Canceled)
	require.NoError(t, client.Stream(t.Context(), liveSession, 0, func(_ mold.Session, first uint64) error {
		next = first
		source.add(3, true)
		return nil
	}, each))
	require.EqualValues(t, 20_004, next)
}

func TestGlimpseEndsInTheNextNumber(t *testing.T) {
	client, stop := run(t, NewGlimpseServer(newITCHSource(0), itchGroup, Config{}))
	want := welcome(liveSession, 1) + sequenced(1, 2) + "\x00\x0aSG\x00\x00\x00\x00\x00\x00\x00\x4d" + goodbye
	assert.Equal(t, want, readToFIN(t, connect(t, client, []byte(login("v", "2024110501", 1)))))
	assert.Equal(t, noSession, readToFIN(t, connect(t, client, []byte(login("v", "2024110500", 1)))))
	var got [][]byte
	session, next, err := ITCHClient{Address: client.Address}.Snapshot(t.Context(), func(message []byte) error {
		got = append(got, bytes.Clone(message))
		return nil
	})
	require.NoError(t, err)
	assert.Equal(t, []any{liveSession, uint64(77), [][]byte{deletion(1), deletion(2)}}, []any{session, next, got})
	assert.Equal(t, Stats{Accepted: 3, Snapshots: 2, Packets: 6, Bytes: uint64(2*len(want) + 4), Rejected: 1}, stop())
}

var badSoupReplies = map[string]string{
	notAuthorized:                          "the server did not accept the login",
	sequenced(1):                           "expected SoupBinTCP packet 'A' of 33 bytes, got 'S' of 16: is this a port of ITCH or GLIMPSE?",
	welcome(liveSession, 0):                "the server accepted the login at number 0",
	welcome(liveSession, 1) + goodbye:      ErrIncomplete.Error(),
	welcome(liveSession, 1) + noSession:    "the server sent a SoupBinTCP packet of type 'J' in the middle of its session",
	welcome(liveSession, 1) + "\x00\x00":   "a SoupBinTCP packet has length 0: the length must count its type",
	welcome(liveSession, 1) + "\x00\x02SG": "an ITCH message of type 'G' has 1 bytes, not 9",
	welcome(liveSession, 1) + "\x00\x0aSG\x00\x00\x00\x00\x00\x00\x00\x00": "the server gave no next number",
}

func TestITCHClientNamesABadReply(t *testing.T) {
	for reply, want := range badSoupReplies {
		address := scripted(t, reply).Address
		_, _, err := ITCHClient{Address: address}.Snapshot(t.Context(), func([]byte) error { return nil })
		assert.EqualError(t, err, "fetching a GLIMPSE snapshot from "+address+": "+want)
	}
}

func TestRerequestsGetOnePacketOrNone(t *testing.T) {
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	server := NewRerequestServer(newITCHSource(200), itchGroup, Config{})
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var serving errgroup.Group
	serving.Go(func() error { return server.Serve(ctx, socket) })

	conn, err := net.Dial("udp", socket.LocalAddr().String())
	require.NoError(t, err)
	defer func() { _ = conn.Close() }()
	ask := func(session mold.Session, first uint64, count uint16) []byte {
		return mold.Header{Session: session, Sequence: first, Count: count}.Append(nil)
	}
	for _, request := range [][]byte{
		nil, append(ask(liveSession, 1, 1), 0), ask(wrongSession, 1, 1), ask(brokenSession, 1, 1), ask(rolledSession, 1, 1), ask(mold.Session{}, 1, 1),
		ask(liveSession, 0, 1), ask(liveSession, 201, 1), ask(liveSession, 1, 0), ask(earlierSession, 2, 0xFFFF),
	} {
		_, err = conn.Write(request)
		require.NoError(t, err)
	}
	require.NoError(t, conn.SetReadDeadline(time.Now().Add(patience)))
	requireReads(t, conn, string(mold.AppendMessage(ask(earlierSession, 2, 1), deletion(2))))
	require.Eventually(t, func() bool { return server.Stats().Retransmissions == 1 }, patience, time.Millisecond)
	assert.Equal(t, Stats{Retransmissions: 1, Packets: 1, Bytes: 35, Rejected: 9, SourceErrors: 1}, server.Stats())

	var answers []string
	client := ITCHClient{Address: socket.LocalAddr().String(), SilenceTimeout: 500 * time.Millisecond}
	err = client.Rerequest(ctx, liveSession, 2, 250, func(packet mold.Packet) error {
		answers = append(answers, fmt.Sprintf("%d from %d in %d bytes", packet.Len(), packet.Header().Sequence, len(packet)))
		return nil
	})
	require.ErrorIs(t, err, ErrNoAnswer)
	assert.Equal(t, []string{"96 from 2 in 1460 bytes", "96 from 98 in 1460 bytes", "7 from 194 in 125 bytes"}, answers)
	cancel()
	require.NoError(t, serving.Wait())
}

func TestRerequestsHaveARate(t *testing.T) {
	var q quota
	now := time.Unix(1, 0)
	allowed := func(host byte) (count int) {
		for range 600 {
			if q.allows(netip.AddrFrom4([4]byte{127, 0, 0, host}), now) {
				count++
			}
		}
		return count
	}
	assert.Equal(t, []int{500, 0, 500, 500, 500, 0}, []int{allowed(1), allowed(1), allowed(2), allowed(3), allowed(4), allowed(5)})
	assert.Len(t, q.byAddress, 4)
	now = now.Add(rerequestWindow)
	assert.Equal(t, 500, allowed(1))
}

func FuzzITCHRequest(f *testing.F) {
	f.Add([]byte("\x00\x03+hi" + login("v", "2024110500", 1)))
	f.Add(mold.Header{Session: liveSession, Sequence: 1, Count: 500}.Append(nil))
	server := NewRerequestServer(newITCHSource(200), itchGroup, Config{})
	f.Fuzz(func(t *testing.T, data []byte) {
		if client := (soupClient{in: bufio.NewReader(bytes.NewReader(data))}); client.readLogin() == nil {
			require.Contains(t, string(data), "\x00\x2fL")
		}
		if answer := server.answer(make([]byte, 0, mold.MaxPacketBytes), data); answer != nil {
			_, err := mold.Parse(answer)
			require.NoError(t, err)
			require.Equal(t, data[:18], []byte(answer[:18]))
		}
	})
}

func FuzzSoupReply(f *testing.F) {
	for reply := range badSoupReplies {
		f.Add([]byte(reply))
	}
	f.Fuzz(func(t *testing.T, reply []byte) {
		reader := soupReader{each: func(uint64, []byte) error { return nil }}
		if reader.read(&frameReader{from: bytes.NewReader(reply), buffer: make([]byte, 256)}, currentSession) == nil {
			require.Contains(t, string(reply), "Z")
		}
	})
}
