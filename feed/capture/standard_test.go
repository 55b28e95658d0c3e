package capture_test

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/spec/standard"
)

func message(group uint8, sequence uint32) []byte {
	return standard.Control{Signal: standard.HealthCheck}.Append(nil, group, sequence)
}

// readPackets names each packet by its number, and returns the error that ended them.
func readPackets(t *testing.T, file []byte, feeds capture.Feeds) (string, capture.PacketCounts, error) {
	datagrams, err := capture.NewReader(bytes.NewReader(file))
	require.NoError(t, err)
	defer datagrams.Close()
	packets := capture.NewPacketReader(datagrams, feeds)
	var names []string
	for {
		p, err := packets.Next()
		if err != nil {
			return strings.Join(names, " "), packets.Counts(), err
		}
		if p.NewDay {
			names = append(names, "new-day")
		}
		if p.Rolled {
			names = append(names, "rolled")
		}
		if p.MBO != nil {
			names = append(names, "mbo")
		} else {
			names = append(names, strings.TrimPrefix(fmt.Sprint(p.Message.Group(), ":", p.Message.Sequence()), "1:"))
		}
	}
}

func TestStandardComesOnceEachAndInSequence(t *testing.T) {
	// A script's word is a pause, or a line and a number of group 1. Number 0 is a message that has none.
	for name, c := range map[string]struct {
		arrive, want string
		counts       capture.PacketCounts
	}{
		"line B fills A's gap":    {"A1 A3 B1 B2 B3", "1 2 3", capture.PacketCounts{Packets: 3, Duplicates: 2}},
		"no number, sent twice":   {"A0 A0 B0 B0", "0 0", capture.PacketCounts{Packets: 2, Duplicates: 2}},
		"no number, lost on A":    {"A0 B0 B0", "0 0", capture.PacketCounts{Packets: 2, Duplicates: 1}},
		"no number, a slow line":  {"A1 +4s A0 +4s B0", "1 0", capture.PacketCounts{Packets: 2, Duplicates: 1}},
		"no number, much later":   {"A0 +1m B0", "0 0", capture.PacketCounts{Packets: 2}},
		"no number, behind a gap": {"A1 A3 A0 A4 B2 B3 B0", "1 2 3 0 4", capture.PacketCounts{Packets: 5, Duplicates: 2}},
		"a roll-forward":          {"A1 A300002 B2 B300001", "1 2 rolled 300001 300002", capture.PacketCounts{Packets: 4, Rolls: 1}},
		"a roll-forward's first lost": {"A1 A300002", "1 300002",
			capture.PacketCounts{Packets: 2, Missing: 300_000, Gaps: []capture.Gap{{Group: 1, First: 2, Last: 300_001}}}},
		"a new day": {"A1 A2 +13h A1 B1", "1 2 new-day 1", capture.PacketCounts{Packets: 3, Duplicates: 1, NewDays: 1}},
	} {
		var file bytes.Buffer
		w, at := capture.NewWriter(&file), morning
		for word := range strings.FieldsSeq(c.arrive) {
			if pause, err := time.ParseDuration(word); err == nil {
				at = at.Add(pause)
				continue
			}
			number, err := strconv.Atoi(word[1:])
			require.NoError(t, err)
			require.NoError(t, w.Write(at, feed.Plan{}.Address(1, feed.Line(word[0]-'A')), message(1, uint32(number))))
		}
		require.NoError(t, w.Flush())
		got, counts, err := readPackets(t, file.Bytes(), capture.AllFeeds)
		require.Equal(t, io.EOF, err)
		assert.Equal(t, c.want, got, name)
		assert.Equal(t, c.counts, counts, name)
	}
}

func TestFeedsAreChosen(t *testing.T) {
	var file bytes.Buffer
	w := capture.NewWriter(&file)
	for _, payload := range [][]byte{control(51, 0, 1), message(1, 1), message(90, 0), message(1, 2)[:50]} {
		require.NoError(t, w.Write(morning, lineA, payload))
	}
	require.NoError(t, w.Flush())
	for feeds, want := range map[capture.Feeds]struct {
		packets string
		counts  capture.PacketCounts
	}{
		capture.AllFeeds:  {"mbo 1 90:0", capture.PacketCounts{Packets: 3, Malformed: 1}},
		capture.MBO:       {"mbo", capture.PacketCounts{Packets: 1, OtherFeeds: 3}},
		capture.Standard:  {"1", capture.PacketCounts{Packets: 1, OtherFeeds: 2, Malformed: 1}},
		capture.Reference: {"90:0", capture.PacketCounts{Packets: 1, OtherFeeds: 2, Malformed: 1}},
	} {
		got, counts, _ := readPackets(t, file.Bytes(), feeds)
		assert.Equal(t, want.packets, got)
		assert.Equal(t, want.counts, counts)
	}
}

func TestFileOfMessages(t *testing.T) {
	whole := slices.Concat(message(1, 1), message(1, 0), []byte("\r\n"), message(1, 0), message(1, 4), message(1, 3), message(1, 100_001), message(1, 1))
	files := [][]byte{whole}
	for _, file := range compressions(t, whole) {
		files = append(files, file)
	}
	for _, file := range files {
		got, counts, err := readPackets(t, file, capture.AllFeeds)
		require.Equal(t, io.EOF, err)
		assert.Equal(t, "1 0 0 4 3 rolled 100001 new-day 1", got)
		assert.Equal(t, capture.PacketCounts{Packets: 7, Rolls: 1, NewDays: 1, Missing: 2, Gaps: []capture.Gap{{Group: 1, First: 2, Last: 3}}}, counts)
	}

	got, _, err := readPackets(t, whole[:100], capture.AllFeeds)
	assert.Equal(t, "1", got)
	assert.Equal(t, &capture.CutOffError{Offset: 54}, err)

	got, _, err = readPackets(t, slices.Delete(whole, 100, 101), capture.AllFeeds)
	assert.Equal(t, "1", got)
	assert.EqualError(t, err, "the messages cannot be read past byte 54: a Standard message needs byte 0x12 after its header and 0x11 at its end; get a fresh copy, in binary mode")
}
