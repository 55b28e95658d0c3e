package capture_test

import (
	"bytes"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/itchtest"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
)

var (
	itchAddresses = map[string]netip.AddrPort{
		"A": feed.Plan{}.Address(101, feed.LineA), "B": feed.Plan{}.Address(101, feed.LineB), "N": feed.Plan{}.Address(102, feed.LineA),
		"P": netip.MustParseAddrPort("232.66.1.2:11002"), "Q": netip.MustParseAddrPort("232.66.2.2:11002"), "R": netip.MustParseAddrPort("10.0.0.1:40000"),
	}
	// The first three are Kehai's: a session, the next of its day, and the next day's.
	itchSessions = []string{"2025050200", "2025050201", "2025050700", "1670788904", "1670875304"}
)

// moldCapture reads a script with a word for each datagram, or a duration for a pause. A word has the
// address, the session's index, a slash, the sequence number and a letter for each message: d or t, or x for one that names X-Market.
func moldCapture(t *testing.T, script string) []byte {
	var file bytes.Buffer
	w, now := capture.NewWriter(&file), morning
	for word := range strings.FieldsSeq(script) {
		if pause, err := time.ParseDuration(word); err == nil {
			now = now.Add(pause)
			continue
		}
		var datagram []byte
		for packet := range strings.SplitSeq(word[1:], "+") { // offload has left these as one
			var session, sequence int
			_, err := fmt.Sscanf(packet, "%d/%d", &session, &sequence)
			require.NoError(t, err)
			var messages []itch.Message
			for _, letter := range strings.TrimLeft(packet, "0123456789/") {
				messages = append(messages, map[rune]itch.Message{
					'd': itchtest.Delete(1), 't': itchtest.Seconds(90_000), 'x': {Type: itch.TypeSystemEvent, Group: feed.ITCHName(feed.XGroup)},
				}[letter])
			}
			datagram = append(datagram, itchtest.Packet(itchSessions[session], uint64(sequence), messages...)...)
		}
		require.NoError(t, w.Write(now, itchAddresses[word[:1]], datagram))
	}
	require.NoError(t, w.Flush())
	return file.Bytes()
}

func readITCH(t *testing.T, script string, each func(capture.Packet)) capture.PacketCounts {
	datagrams, err := capture.NewReader(bytes.NewReader(moldCapture(t, script)))
	require.NoError(t, err)
	defer datagrams.Close()
	packets := capture.NewPacketReader(datagrams, capture.AllFeeds)
	p, err := packets.Next()
	for ; err == nil; p, err = packets.Next() {
		each(p)
	}
	require.Equal(t, io.EOF, err)
	return packets.Counts()
}

func TestITCHComesOnceEachAndInSequence(t *testing.T) {
	type counts = capture.PacketCounts
	for _, c := range []struct {
		name, script, want string // in want, * opens a session, ! is a new day and h a heartbeat
		counts             counts
	}{
		{"lines that pack differently", "A0/1dd B0/1d A0/4d B0/2ddd", "*1 2 3 4", counts{Duplicates: 3}},
		{"runs left by offload", "A0/1d+0/2d+0/3t", "*1 2 3", counts{}},
		{"heartbeats are paired", "A0/1d B0/1d A0/2 B0/2 1s A0/2 B0/2", "*1 h2 h2", counts{Duplicates: 3}},
		{"a heartbeat waits for the other line", "A0/1d A0/3 B0/2d B0/3", "*1 2 h3", counts{Duplicates: 1}},
		{"a lost tail", "A0/1d A0/4", "*1 h4", counts{Missing: 2, Gaps: []capture.Gap{{Group: 101, First: 2, Last: 3}}}},
		{"a start after hours of heartbeats", "A0/1 8h A0/1d B0/1d", "h1 *1", counts{Duplicates: 1}},
		{"a reset, with one line behind", "A0/1d A1/1d B0/1d B1/1d", "*1 *1", counts{Reboots: 1, Late: 1, Duplicates: 1}},
		{"the next day, out of order", "A1/1d 24h A2/2d B2/1d", "*1 !*1 2", counts{NewDays: 1}},
		{"the same day run again", "A0/1d A1/1d 1h A0/1d", "*1 *1 !*1", counts{Reboots: 1, NewDays: 1}},
		{"day and night have one name", "A0/1d N0/1 A0/2d N0/1d", "*1 102:h1 2 102:*1", counts{}},
		{"answers to re-requests", "A0/1d A0/4d R0/2dd 1h R0/1d", "*1 2 3 4", counts{Duplicates: 1}},
		{"an answer for the day, while the night waits", "A0/1d N0/1 A0/3d R0/2d R0/4d", "*1 102:h1 2 3 4", counts{}},
		{"for the day's tail, once the night has begun", "A0/1dd A0/4 N0/1d R0/3d R0/3d", "*1 2 102:*1 3 h4", counts{Duplicates: 1}},
		{"for the night", "A0/1ddd N0/1d N0/3d R0/2d", "*1 2 3 102:*1 102:2 102:3", counts{}},
		{"for a session that has been left", "A0/1d A1/1d R0/2d", "*1 *1", counts{Reboots: 1, Late: 1}},
		{"another venue names its group late", "P3/1d Q3/1dd 1m P3/3x Q3/3x", "103:*1 103:2 103:3", counts{Duplicates: 2}},
		{"or never", "P3/1d Q3/1dd", "*1 2", counts{Duplicates: 1}},
		{"its next session", "P3/1x P4/1x Q3/1x", "103:*1 103:!*1", counts{NewDays: 1, Late: 1}},
	} {
		var got []string
		counted := readITCH(t, c.script, func(p capture.Packet) {
			_, sequence := p.Number()
			marks := map[bool]string{true: "!"}[p.NewDay] + map[bool]string{true: "*"}[p.ITCH.Opens] + map[bool]string{true: "h"}[p.IsHeartbeat()]
			got = append(got, strings.TrimPrefix(fmt.Sprintf("%d:%s%d", p.Group(), marks, sequence), "101:"))
		})
		c.counts.Packets = uint64(len(got))
		assert.Equal(t, c.want, strings.Join(got, " "), c.name)
		assert.Equal(t, c.counts, counted, c.name)
	}
}

func TestITCHHasATimeOnlyWhileItsSecondIsKnown(t *testing.T) {
	for script, want := range map[string][]string{
		"A0/1dtd A0/5dt": {"", "2025-05-03 01:00", "2025-05-03 01:00", "", "2025-05-03 01:00"},
		"P3/9t":          {"2022-12-13 01:00"},
	} {
		var got []string
		readITCH(t, script, func(p capture.Packet) {
			got = append(got, map[bool]string{true: p.ITCH.Time.Std().Format("2006-01-02 15:04")}[p.ITCH.Time != 0])
		})
		assert.Equal(t, want, got)
	}
}

// Each four bytes are a datagram of moldCapture's, and the pause before it.
func FuzzMoldOrder(f *testing.F) {
	f.Add([]byte{0, 0, 1, 1, 2, 0, 1, 0, 0, 0, 4, 2, 5, 0, 2, 2, 3, 3, 1, 3, 1, 11, 1, 1})
	f.Fuzz(func(t *testing.T, choices []byte) {
		var script strings.Builder
		for ; len(choices) >= 4; choices = choices[4:] {
			fmt.Fprintf(&script, "%s %c%d/%d%s ", [...]string{"0s", "6s", "1h"}[choices[1]/5%3], "ABNPQR"[choices[0]%6], choices[1]%5,
				max(choices[2]%16, 1), [...]string{"", "d", "dtd", "x"}[choices[3]%4])
		}
		last := map[uint8]mold.Header{}
		readITCH(t, script.String(), func(p capture.Packet) {
			if header := p.ITCH.Mold.Header(); !p.IsHeartbeat() {
				before := last[p.Group()]
				require.True(t, p.ITCH.Opens || header.Session == before.Session && header.Sequence > before.Sequence, script.String())
				last[p.Group()] = header
			}
		})
	})
}

func TestWaitingForAGroupsNameIsBounded(t *testing.T) {
	var script strings.Builder
	for sequence := 1; sequence < 10_000; sequence++ {
		fmt.Fprintf(&script, "P3/%dd ", sequence)
	}
	var groups []uint8
	readITCH(t, script.String()+"P3/10000x", func(p capture.Packet) { groups = append(groups, p.Group()) })
	assert.Equal(t, slices.Repeat([]uint8{101}, 10_000), groups)
}
