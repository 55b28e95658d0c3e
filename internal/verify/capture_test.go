package verify

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

// wire is a capture that is being made, of MBO's group 51 and Standard's group 1.
type wire struct {
	testing.TB
	file    bytes.Buffer
	writer  *capture.Writer
	now     spec.Time
	header  mbo.Header
	board   standard.Board
	message uint32
}

type anyTag interface{ Append([]byte) []byte }

const opening = mbo.Seconds(1_746_144_000)

// newWire begins with a bid of 500, order 1, on both feeds.
func newWire(tb testing.TB) *wire {
	w := &wire{TB: tb, now: opening.Time(0), header: mbo.Header{Group: 51, Issue: spec.MustIssueCode("130A")}}
	w.writer = capture.NewWriter(&w.file)
	w.both(51, w.packet(opening, mbo.Status{Status: spec.Status{Phase: spec.MorningTrading, Method: spec.Zaraba}}, order(1, spec.Buy, 500)))
	w.board = standard.NewBoard(&spec.Listing{Code: w.header.Issue, StandardGroup: 1})
	w.board.Volume = standard.Total{Value: 100, Time: standard.ClockOf(w.now)}
	w.board.Bids.Levels[0] = level(500)
	w.both(1, w.realtime())
	return w
}

func order(id uint32, side spec.Side, yen spec.Price) mbo.Add {
	return mbo.Add{OrderID: id, Side: side, Quantity: 100, Price: yen * spec.Yen}
}

func level(yen spec.Price) standard.Level {
	return standard.Level{Price: yen * spec.Yen, Quantity: 100, Time: standard.ClockOf(opening.Time(0)), Flag: standard.Ordinary}
}

func (w *wire) packet(tags ...anyTag) []byte {
	w.header.Sequence++
	w.header.Update++
	packet := w.header.Append(nil, uint8(len(tags)))
	for _, tag := range tags {
		packet = tag.Append(packet)
	}
	return packet
}

func (w *wire) realtime() []byte {
	w.message++
	w.board.Update++
	return w.board.Append(nil, standard.Realtime, w.message, standard.Changes{Sent: standard.AllParts})
}

func (w *wire) on(line feed.Line, group uint8, datagram []byte) {
	w.now = w.now.Add(100 * time.Microsecond)
	require.NoError(w, w.writer.Write(w.now, feed.Plan{}.Address(group, line), datagram))
}

func (w *wire) both(group uint8, datagram []byte) {
	w.on(feed.LineA, group, datagram)
	w.on(feed.LineB, group, datagram)
}

func (w *wire) verify() *CaptureReport {
	require.NoError(w, w.writer.Flush())
	datagrams, err := capture.NewReader(&w.file)
	require.NoError(w, err)
	check, packets := NewCapture(), capture.NewPacketReader(datagrams, capture.AllFeeds)
	packets.Watch = check.Watch
	p, err := packets.Next()
	for ; err == nil; p, err = packets.Next() {
		check.Apply(p)
	}
	require.Equal(w, io.EOF, err)
	return check.Result(datagrams.Counts())
}

func TestEachPlantedViolationIsFoundAndNoOther(t *testing.T) {
	fill := mbo.Executed{OrderID: 1, Side: spec.Buy, Volume: 60}
	for name, c := range map[string]struct {
		plant func(w *wire)
		rules string
	}{
		"nothing": {func(w *wire) {
			w.both(51, w.packet(opening, mbo.Summary{Summary: spec.Summary{Volume: 60}}, fill))
			w.both(1, w.board.AppendWhole(nil, standard.Backup))
		}, ""},
		"MBO lost on both": {func(w *wire) {
			w.packet(opening, order(2, spec.Buy, 1))
			w.both(51, w.packet(opening, mbo.Delete{OrderID: 2, Side: spec.Buy}))
		}, "line-loss lost"},
		"Standard lost on both": {func(w *wire) { w.realtime(); w.both(1, w.realtime()) }, "line-loss lost"},
		"a roll-forward":        {func(w *wire) { w.message = 200_000; w.both(1, w.realtime()) }, "restarted"},
		"a reboot": {func(w *wire) {
			w.header.Reboots, w.header.Sequence = 1, 0
			w.both(51, w.packet(opening, order(1, spec.Sell, 1)))
		}, "restarted"},
		"a short packet":  {func(w *wire) { w.both(51, w.packet(opening)[:28]) }, "malformed"},
		"a short message": {func(w *wire) { w.both(1, w.realtime()[:60]) }, "malformed"},
		"a bad tag":       {func(w *wire) { w.both(1, bytes.Replace(w.realtime(), []byte("5000000"), []byte("50x0000"), 1)) }, "malformed"},
		"a bad index": {func(w *wire) {
			header := standard.Header{Group: feed.IndexGroup, Sequence: 1, Type: standard.IndexValues}
			w.both(feed.IndexGroup, header.AppendMessage(nil, standard.Tag("4I  too short")))
		}, "malformed"},
		"MBO number 0":      {func(w *wire) { w.header.Sequence -= 2; w.both(51, w.packet(opening)) }, "unnumbered"},
		"Standard number 0": {func(w *wire) { w.message -= 2; w.both(1, w.realtime()) }, "unnumbered"},
		"another's address": {func(w *wire) { w.both(52, w.packet(opening)) }, "line-loss wrong-group"},
		"an issue in two":   {func(w *wire) { w.header.Group, w.header.Sequence = 52, 0; w.both(52, w.packet(opening)) }, "wrong-group"},
		"lines differ": {func(w *wire) {
			packet := w.packet(opening, order(2, spec.Buy, 1))
			w.on(feed.LineA, 51, packet)
			packet[len(packet)-3]++
			w.on(feed.LineB, 51, packet)
		}, "copies-differ"},
		"T last":           {func(w *wire) { w.both(51, w.packet(order(2, spec.Buy, 1), opening)) }, "tag-order"},
		"no issue":         {func(w *wire) { w.header.Issue = spec.IssueCode{}; w.both(51, w.packet(order(2, spec.Buy, 1))) }, "tag-order"},
		"R(2) alone":       {func(w *wire) { w.header.Issue = spec.IssueCode{}; w.both(51, w.packet(mbo.ResetEnd)) }, "unpaired-reset"},
		"no T":             {func(w *wire) { w.both(51, w.packet(order(2, spec.Buy, 1))) }, "misfit"},
		"an unknown order": {func(w *wire) { w.both(51, w.packet(opening, mbo.Delete{OrderID: 7, Side: spec.Buy})) }, "misfit"},
		"an ID twice":      {func(w *wire) { w.both(51, w.packet(opening, order(1, spec.Buy, 1))) }, "misfit"},
		"an overfill":      {func(w *wire) { w.both(51, w.packet(opening, fill, fill)) }, "misfit"},
		"MBO update":       {func(w *wire) { w.header.Update++; w.both(51, w.packet(opening)) }, "misfit"},
		"Standard update":  {func(w *wire) { w.board.Update++; w.both(1, w.realtime()) }, "misfit"},
		"no K":             {func(w *wire) { w.both(51, w.packet(opening, fill)) }, "wrong-summary"},
		"earlier":          {func(w *wire) { w.both(51, w.packet(opening-1)) }, "time-backwards"},
		"crossed":          {func(w *wire) { w.both(51, w.packet(opening, order(2, spec.Sell, 500))) }, "crossed"},
		"levels":           {func(w *wire) { w.board.Bids.Levels[1] = level(501); w.both(1, w.realtime()) }, "level-order"},
		"volume":           {func(w *wire) { w.board.Volume.Value--; w.both(1, w.realtime()) }, "volume-fell"},
		"backup":           {func(w *wire) { w.board.Volume.Value++; w.both(1, w.board.AppendWhole(nil, standard.Backup)) }, "wrong-backup"},
	} {
		w := newWire(t)
		c.plant(w)
		report := w.verify()
		var rules []string
		for _, finding := range report.Findings {
			rules = append(rules, finding.Rule)
		}
		slices.Sort(rules)
		assert.Equal(t, c.rules, strings.Join(slices.Compact(rules), " "), "%s: %v", name, report.Findings)
		assert.Equal(t, c.rules == "" || c.rules == "restarted", report.Faults == 0, name)
	}
}

func TestEachLineIsCounted(t *testing.T) {
	w := newWire(t)
	two, three, four, five := w.packet(opening), w.packet(opening), w.packet(opening), w.packet(opening)
	for _, packet := range [][]byte{two, two, five} {
		w.on(feed.LineA, 51, packet)
	}
	for _, packet := range [][]byte{two, four, three, five} {
		w.on(feed.LineB, 51, packet)
	}
	var out strings.Builder
	require.NoError(t, NewPrinter(&out, records.CSV).PrintCapture("f", w.verify()))
	assert.Equal(t, `record,subject,rule,detail,group,line,address,packets,missing,gaps,reordered,duplicates,first,mean_lag_us,max_lag_us,peak_per_ms,peak_per_s,peak_bytes_per_ms
line,f,,,1,A,239.255.210.1:50001,1,0,0,0,0,1,0,0,1,1,1392
line,f,,,1,B,239.255.211.1:50501,1,0,0,0,0,0,100,100,1,1,1392
line,f,,,51,A,239.255.220.51:51551,4,2,1,0,1,3,0,0,4,4,174
line,f,,,51,B,239.255.221.51:52551,5,0,1,1,0,2,160,400,3,5,142
line,f,,,all,A,,5,2,1,0,1,4,0,0,5,5,1566
line,f,,,all,B,,6,0,1,1,0,2,150,400,4,6,1534
ok,f,,"6 packets, 0 faults",,,,,,,,,,,,,,
note,f,line-loss,line A lacks 2 packets,,,,,,,,,,,,,,
`, out.String())
}

func FuzzCapture(f *testing.F) {
	w := newWire(f)
	f.Add(w.packet(opening, order(2, spec.Sell, 500)), w.realtime())
	f.Fuzz(func(t *testing.T, packet, message []byte) {
		w := newWire(t)
		w.both(51, packet[:min(len(packet), 2000)])
		w.both(1, message[:min(len(message), 2000)])
		assert.GreaterOrEqual(t, w.verify().Packets, uint64(2))
	})
}
