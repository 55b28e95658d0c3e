package trades

import (
	"encoding/hex"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

var (
	issue      = spec.MustIssueCode("130A")
	storedFill = Fill{Afternoon: true, Notice: order.Notice{
		Event: order.Executed, Side: spec.Buy, Aggressor: true, Account: 2, Participant: 3, Issue: issue, MatchID: 7,
		Time: 1000, ID: 11, Price: 25_005_000, Quantity: 300, Open: 100, OrderNumber: 12, MatchNumber: 13,
	}}
	storedEvents = []Event{
		{Kind: MulticastOff, Time: 2000}, {Kind: MulticastOn, Time: 3000}, {Kind: Reboot, Time: 4000},
		{Kind: Cancelled, Time: 5000, Trade: ID{issue, 7}},
	}
)

func fixture(tb testing.TB) (records [][]byte) {
	text, err := os.ReadFile("testdata/records-v1.hex")
	require.NoError(tb, err)
	for line := range strings.FieldsSeq(string(text)) {
		record, err := hex.DecodeString(line)
		require.NoError(tb, err)
		records = append(records, record)
	}
	return records
}

func TestStoredFormat(t *testing.T) {
	records := [][]byte{storedFill.Append(nil)}
	for _, event := range storedEvents {
		records = append(records, event.Append(nil))
	}
	require.Equal(t, fixture(t), records)
}

type noState struct{}

func (noState) Restore([][]byte) error       { return nil }
func (noState) Replay(*recovery.Batch) error { return nil }

func TestArchiveAndJournalAgree(t *testing.T) {
	const date spec.Date = 20032
	dir := t.TempDir()
	store, _, err := recovery.Open(recovery.Options{Dir: dir, Date: date, Durability: recovery.Write}, noState{})
	require.NoError(t, err)
	for i, record := range fixture(t) {
		run := recovery.Run{Stream: Stream, First: uint64(i + 1), Sizes: []uint16{uint16(len(record))}, Data: record}
		other := run
		other.Stream.Kind = recovery.Notices
		require.NoError(t, store.Commit(&recovery.Batch{Time: date.At(0), Runs: []recovery.Run{other, run}}, recovery.Reservation{}))
	}
	check := func(log Log) {
		var fills []Fill
		var events []Event
		require.NoError(t, log(Visitor{Fill: func(f *Fill) error { fills = append(fills, *f); return nil }}))
		require.NoError(t, log(Visitor{Event: func(e Event) error { events = append(events, e); return nil }}))
		require.Equal(t, []Fill{storedFill}, fills)
		require.Equal(t, storedEvents, events)
		enough := errors.New("enough")
		require.ErrorIs(t, log(Visitor{Event: func(Event) error { return enough }}), enough)
	}
	check(FromArchive(store.Archive()))
	require.NoError(t, store.Close())
	check(FromJournal(disk.OS(), dir, date))
	require.ErrorIs(t, FromJournal(disk.OS(), dir, date+1)(Visitor{}), os.ErrNotExist)
}

func FuzzRecord(f *testing.F) {
	for _, record := range fixture(f) {
		f.Add(record)
		f.Add(record[1:])
	}
	f.Fuzz(func(t *testing.T, record []byte) {
		var again []byte
		err := Visitor{
			Fill: func(f *Fill) error {
				again = f.Append(nil)
				again[3] |= record[3] &^ 3 // flags that have no meaning yet
				return nil
			},
			Mark:  func(m Mark) error { again = m.Append(nil); return nil },
			Event: func(e Event) error { again = e.Append(nil); return nil },
		}.Reader()(record)
		if err == nil {
			require.Equal(t, record, again)
		}
	})
}

func TestStoredMark(t *testing.T) {
	mark := Mark{Kind: Quote, Time: 1000, Issue: issue, Price: 25_005_000}
	const stored = "4951" + "e803000000000000" + "313330412020202020202020" + "c88b7d0100000000"
	require.Equal(t, stored, hex.EncodeToString(mark.Append(nil)))
	var read []Mark
	require.NoError(t, Visitor{Mark: func(m Mark) error { read = append(read, m); return nil }}.Reader()(mark.Append(nil)))
	require.Equal(t, []Mark{mark}, read)
}
