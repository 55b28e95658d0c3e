package capture_test

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/spec/mbo"
)

type arrival struct {
	after   time.Duration
	payload []byte
}

func control(group, reboots uint8, sequence uint32) []byte {
	header := mbo.Header{Group: group, Reboots: reboots, Sequence: sequence}
	return mbo.Control{}.Append(header.Append(nil, 1))
}

func mboReader(t *testing.T, arrivals []arrival) *capture.MBOReader {
	var file bytes.Buffer
	w := capture.NewWriter(&file)
	for _, a := range arrivals {
		require.NoError(t, w.Write(morning.Add(a.after), lineA, a.payload))
	}
	require.NoError(t, w.Flush())
	datagrams, err := capture.NewReader(&file)
	require.NoError(t, err)
	t.Cleanup(datagrams.Close)
	return capture.NewMBOReader(datagrams)
}

// A script has a word for each arrival, [group:][reboots/]sequence, or +duration for a pause.
func arrivalsOf(t *testing.T, script string) (arrivals []arrival) {
	var after time.Duration
	for word := range strings.FieldsSeq(script) {
		if pause, err := time.ParseDuration(word); err == nil {
			after += pause
			continue
		}
		group, reboots, sequence := uint8(51), uint8(0), uint32(0)
		var err error
		switch {
		case strings.Contains(word, ":"):
			_, err = fmt.Sscanf(word, "%d:%d", &group, &sequence)
		case strings.Contains(word, "/"):
			_, err = fmt.Sscanf(word, "%d/%d", &reboots, &sequence)
		default:
			_, err = fmt.Sscanf(word, "%d", &sequence)
		}
		require.NoError(t, err)
		arrivals = append(arrivals, arrival{after, control(group, reboots, sequence)})
	}
	return arrivals
}

func delivered(t *testing.T, packets *capture.MBOReader) string {
	var names []string
	for {
		p, err := packets.Next()
		if err != nil {
			require.Equal(t, io.EOF, err)
			return strings.Join(names, " ")
		}
		if p.NewDay {
			names = append(names, "new-day")
		}
		name := fmt.Sprintf("%d:%d/%d", p.Packet.Group(), p.Packet.Reboots(), p.Packet.Sequence())
		names = append(names, strings.Replace(strings.TrimPrefix(name, "51:"), "0/", "", 1))
	}
}

func TestPacketsComeOnceEachAndInSequence(t *testing.T) {
	gap := func(first, last uint32) []capture.Gap { return []capture.Gap{{Group: 51, First: first, Last: last}} }
	for name, c := range map[string]struct {
		arrive, want string
		counts       capture.PacketCounts
	}{
		"line B fills A's gap": {"1 2 5 1 2 4 3 5", "1 2 3 4 5", capture.PacketCounts{Packets: 5, Duplicates: 3}},
		"the first is second":  {"2 1", "1 2", capture.PacketCounts{Packets: 2}},
		"lost on both":         {"1 2 7 3 3", "1 2 3 7", capture.PacketCounts{Packets: 4, Duplicates: 1, Missing: 3, Gaps: gap(4, 6)}},
		"begun in mid-day":     {"8 9", "8 9", capture.PacketCounts{Packets: 2, Missing: 7, Gaps: gap(1, 7)}},
		"too late":             {"1 3 +6s 4 2", "1 3 4", capture.PacketCounts{Packets: 3, Late: 1, Missing: 1, Gaps: gap(2, 2)}},
		"a gap stops no other": {"1 3 52:1 2", "1 52:1 2 3", capture.PacketCounts{Packets: 4}},
		"a quiet group's gap":  {"1 3 +6s 52:1 52:2", "1 52:1 3 52:2", capture.PacketCounts{Packets: 4, Missing: 1, Gaps: gap(2, 2)}},
		"a reboot":             {"1 3 1/2 1/1 2", "1 3 1/1 1/2", capture.PacketCounts{Packets: 4, Late: 1, Reboots: 1, Missing: 1, Gaps: gap(2, 2)}},
		"a new day":            {"1/1 1/2 +13h 1 1 2", "1/1 1/2 new-day 1 2", capture.PacketCounts{Packets: 4, Duplicates: 1, NewDays: 1}},
		"a new day's 1 lost":   {"1 2 3 +13h 2", "1 2 3 new-day 2", capture.PacketCounts{Packets: 4, NewDays: 1, Missing: 1, Gaps: gap(1, 1)}},
		"the last number": {"4294967295 +6s 52:1 4294967295", "52:1 4294967295",
			capture.PacketCounts{Packets: 2, Duplicates: 1, Missing: math.MaxUint32 - 1, Gaps: gap(1, math.MaxUint32-1)}},
	} {
		t.Run(name, func(t *testing.T) {
			packets := mboReader(t, arrivalsOf(t, c.arrive))
			assert.Equal(t, c.want, delivered(t, packets))
			assert.Equal(t, c.counts, packets.Counts())
		})
	}
}

func TestOtherDatagramsAreCountedAndPassedOver(t *testing.T) {
	packets := mboReader(t, []arrival{
		{0, []byte(" ")}, {0, nil}, {0, []byte("\x11   42 00100000001 100 a Standard message\x11")},
		{0, control(51, 0, 1)[:28]}, {0, control(51, 0, 1)},
	})
	assert.Equal(t, "1", delivered(t, packets))
	assert.Equal(t, capture.PacketCounts{Packets: 1, Maintenance: 1, Other: 1, OtherFeeds: 1, Malformed: 1}, packets.Counts())
}

func TestTwoLossyLinesMakeOneWhole(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var arrivals []arrival
	var want []string
	for number := uint32(1); number <= 5000; number++ {
		for range 1 + random.IntN(2) {
			arrivals = append(arrivals, arrival{time.Duration(number+random.Uint32N(500)) * time.Millisecond, control(51, 0, number)})
		}
		want = append(want, fmt.Sprint(number))
	}
	slices.SortStableFunc(arrivals, func(a, b arrival) int { return int(a.after - b.after) })
	assert.Equal(t, strings.Join(want, " "), delivered(t, mboReader(t, arrivals)))
}

func TestWaitingIsBoundedWhenTheClockStandsStill(t *testing.T) {
	header := mbo.Header{Group: 51}
	large := mbo.Packet(append(header.Append(nil, 255), bytes.Repeat(append([]byte{250, '?'}, make([]byte, 249)...), 255)...))
	input, output := io.Pipe()
	go func() { // an endless capture that lacks packet 1
		w := capture.NewWriter(output)
		for large.SetSequence(2); w.Write(morning, lineA, large) == nil; {
			large.SetSequence(large.Sequence() + 1)
		}
	}()
	datagrams, err := capture.NewReader(input)
	require.NoError(t, err)
	defer datagrams.Close()
	first, err := capture.NewMBOReader(datagrams).Next()
	require.NoError(t, err)
	assert.EqualValues(t, 2, first.Packet.Sequence())
	assert.Less(t, datagrams.Counts().Frames, uint64(1100))
	require.NoError(t, input.Close())
}
