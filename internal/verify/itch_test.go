package verify

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/history"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/itchtest"
	"github.com/kehai/kehai/internal/packettext"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/simulate"
	"github.com/kehai/kehai/internal/tape"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/ouch"
)

// itchWire is a capture that is being made, of group 101.
type itchWire struct {
	wire
	session string
	next    uint64
}

// newITCHWire begins with a bid of 500, order 1.
func newITCHWire(tb testing.TB) *itchWire {
	w := &itchWire{wire: wire{TB: tb, now: opening.Time(0)}, session: "2025050200", next: 1}
	w.writer = capture.NewWriter(&w.file)
	w.send(append(itchtest.Opening(), itchtest.Add(1, 'B', 100, 5000))...)
	return w
}

func (w *itchWire) mold(messages ...itch.Message) []byte {
	packet := itchtest.Packet(w.session, w.next, messages...)
	w.next += uint64(len(messages))
	return packet
}

func (w *itchWire) send(messages ...itch.Message) { w.both(feed.JDayGroup, w.mold(messages...)) }

func (w *itchWire) sendRaw(message string) {
	w.both(feed.JDayGroup, mold.AppendMessage(mold.Header{Session: mold.Session([]byte(w.session)), Sequence: w.next, Count: 1}.Append(nil), []byte(message)))
	w.next++
}

func TestEachPlantedViolationOfITCHIsFoundAndNoOther(t *testing.T) {
	changed := func(change func(*itch.Message)) func(*itchWire) {
		m := itchtest.Add(2, 'B', 100, 4000)
		change(&m)
		return func(w *itchWire) { w.send(m) }
	}
	for name, c := range map[string]struct {
		plant func(w *itchWire)
		rules string
	}{
		"nothing": {func(w *itchWire) {
			w.send(itchtest.Execute(1, 60), itchtest.Replace(1, 2, 40, 5000))
			w.send()
			w.sendRaw("Z")
		}, ""},
		"lines that pack differently": {func(w *itchWire) {
			first, second := itchtest.Execute(1, 60), itchtest.Delete(1)
			w.on(feed.LineA, 101, itchtest.Packet(w.session, w.next, first, second))
			w.on(feed.LineB, 101, w.mold(first))
			w.on(feed.LineB, 101, w.mold(second))
		}, ""},
		"lost on one":     {func(w *itchWire) { w.on(feed.LineA, 101, w.mold(itchtest.Delete(1))) }, "line-loss"},
		"lost on both":    {func(w *itchWire) { w.next++; w.send(itchtest.Delete(2)) }, "line-loss lost"},
		"a lost tail":     {func(w *itchWire) { w.next++; w.send() }, "line-loss lost"},
		"a reset":         {func(w *itchWire) { w.session, w.next = "2025050201", 1; w.send(itchtest.Opening()...) }, "restarted"},
		"another's name":  {func(w *itchWire) { w.session, w.next = "1670788904", 1; w.send(itchtest.Opening()[:3]...) }, "restarted"},
		"no T":            {func(w *itchWire) { w.session, w.next = "2025050201", 1; w.send(itchtest.Opening()[1:]...) }, "restarted tag-order"},
		"a short packet":  {func(w *itchWire) { w.both(101, w.mold(itchtest.Delete(1))[:25]) }, "malformed"},
		"a short message": {func(w *itchWire) { w.sendRaw("D1") }, "malformed"},
		"a whole second":  {changed(func(m *itch.Message) { m.Nanos = 1e9 }), "malformed"},
		"another group":   {changed(func(m *itch.Message) { m.Group = feed.ITCHName(feed.XGroup) }), "wrong-group"},
		"no R":            {changed(func(m *itch.Message) { m.Book[0]++ }), "tag-order"},
		"no L":            {changed(func(m *itch.Message) { m.Type, m.Book[0] = itch.TypeDirectory, '9' }), "tag-order"},
		"crossed":         {changed(func(m *itch.Message) { m.Side = 'S' }), "crossed"},
		"unknown order":   {func(w *itchWire) { w.send(itchtest.Delete(2)) }, "misfit"},
		"earlier":         {func(w *itchWire) { w.send(itchtest.Seconds(9*3600 - 1)) }, "time-backwards"},
		"events":          {func(w *itchWire) { w.send(itchtest.State('S', itch.OrdersAccepted)) }, "tag-order"},
		"suspended":       {func(w *itchWire) { w.send(itchtest.State('H', itch.Suspended), itchtest.Execute(1, 1)) }, "not-trading"},
		"after the end": {func(w *itchWire) {
			w.both(101, mold.Header{Session: mold.Session([]byte(w.session)), Sequence: w.next, Count: mold.EndOfSession}.Append(nil))
			w.send(itchtest.Delete(1))
		}, "tag-order"},
		"lines differ": {func(w *itchWire) {
			w.on(feed.LineA, 101, itchtest.Packet(w.session, w.next, itchtest.Execute(1, 1)))
			w.on(feed.LineB, 101, w.mold(itchtest.Execute(1, 2)))
		}, "copies-differ"},
	} {
		w := newITCHWire(t)
		c.plant(w)
		report := w.verify()
		var found []string
		for _, finding := range report.Findings {
			found = append(found, finding.Rule)
		}
		slices.Sort(found)
		assert.Equal(t, c.rules, strings.Join(slices.Compact(found), " "), "%s: %v", name, report.Findings)
	}
}

// FuzzITCH takes two datagrams, at Kehai's address and at another, through all that reads a capture.
func FuzzITCH(f *testing.F) {
	w := newITCHWire(f)
	f.Add(w.mold(itchtest.Execute(1, 60), itchtest.Replace(1, 2, 40, 5000)), w.mold())
	f.Add(itchtest.Packet("2025050201", 1, itchtest.Opening()...), itchtest.Packet("1670788904", 7, itchtest.Opening()...))
	f.Fuzz(func(t *testing.T, own, other []byte) {
		w := newITCHWire(t)
		w.both(feed.JDayGroup, own[:min(len(own), 2000)])
		w.both(2, other[:min(len(other), 2000)])
		require.NoError(t, w.writer.Flush())
		datagrams, err := capture.NewReader(bytes.NewReader(w.file.Bytes()))
		require.NoError(t, err)
		var sessions history.Sessions
		books, trades := history.Books{At: new(time.Hour)}, tape.New(func(*tape.Trade) error { return nil })
		outputs := []*packettext.Writer{packettext.NewWriter(io.Discard, records.Text), packettext.NewWriter(io.Discard, records.CSV)}
		packets := capture.NewPacketReader(datagrams, capture.ITCH)
		for p, err := packets.Next(); err == nil; p, err = packets.Next() {
			books.ApplyITCH(p)
			require.NoError(t, trades.Apply(p))
			tx, _, _ := sessions.Apply(p.ITCH)
			for _, out := range outputs {
				require.NoError(t, out.WriteITCH(p, tx))
			}
		}
		books.Result()
		assert.GreaterOrEqual(t, w.verify().Packets, uint64(9))
	})
}

func TestFaultsInAFoldersITCHAreNamed(t *testing.T) {
	good, day := folder{t, t.TempDir()}, exchange.NewPTSDay(date, rules.PTSX(), issuefile.Builtin(3))
	_, err := simulate.Run(t.Context(), simulate.Options{
		Day: day, Script: exchange.ScriptConfig{FlowPerSecond: 0.02, Seed: 1}, Until: date.At(10 * time.Hour), Dir: good.dir, Capture: io.Discard, Notices: io.Discard,
	})
	require.NoError(t, err)
	require.Empty(t, good.findings())

	// alter changes a byte of the first packet whose message is of a type.
	alter := func(messageType byte, offset int) func(folder) {
		done := false
		return rewriteRuns(func(run *recovery.Run) {
			for packet := range run.Messages() {
				if run.Stream.Kind == recovery.ITCH && packet[mold.HeaderBytes+mold.LengthBytes] == messageType && !done {
					packet[offset], done = packet[offset]^1, true
				}
			}
		})
	}
	for want, spoil := range map[string]func(folder){
		`group 103 .*: packet \d+: deleted order \d+ is not on any book`: alter(itch.TypeDeleted, 27),
		`group 103 .*: packet 1: it calls itself session "2024110501"`:   alter(itch.TypeSeconds, 9),
		`image-\d+: .*group 103.*: it holds other books than the packets lead to`: func(f folder) {
			store, _, err := recovery.Open(recovery.Options{Dir: f.dir, Date: date}, keepsNothing{})
			require.NoError(f, err)
			stream, next := store.Archive().Latest(recovery.ITCH, feed.XGroup)
			place, err := store.BeginCheckpoint()
			require.NoError(f, err)
			require.NoError(f, place.SaveImage(0, []recovery.Run{{Stream: stream, First: next}}))
			require.NoError(f, store.Close())
		},
	} {
		f := good.copy(t)
		spoil(f)
		assert.Regexp(t, want, f.findings())
	}

	var audit exchange.Audit
	heard := vendor{date: date}
	require.NoError(t, recovery.ReadBatches(disk.OS(), good.dir, date, func(batch *recovery.Batch) error {
		return errors.Join(audit.Batch(batch), heard.hear(batch))
	}))
	require.NoError(t, heard.compare(audit.Core()))
	suspension := itchtest.State('H', itch.Suspended)
	suspension.Book, _ = ouch.TextBook(day.Issues[0].Code)
	_, _, err = heard.itch[feed.XGroup].Apply(suspension.Append(nil))
	require.NoError(t, err)
	assert.ErrorContains(t, heard.compare(audit.Core()), "the books of issue "+day.Issues[0].Code.String()+" differ")
}
