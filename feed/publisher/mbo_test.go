package publisher

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/resend"
)

const testDate spec.Date = 20032

var (
	testTime   = testDate.At(9*time.Hour + 5*time.Microsecond)
	testStatus = spec.Status{Phase: spec.MorningTrading, Method: spec.Zaraba}
)

func newTestMBO(t *testing.T, codes ...string) *MBO {
	config := MBOConfig{Groups: []uint8{51}, Test: true}
	for _, code := range codes {
		config.Listings = append(config.Listings, Listing{spec.MustIssueCode(code), 51})
	}
	m, err := NewMBO(config)
	require.NoError(t, err)
	return m
}

func add(id uint32) book.Event {
	return book.Event{Kind: book.Added, OrderID: id, Side: spec.Buy, Price: 500 * spec.Yen, Quantity: 100}
}

func remove(id uint32) book.Event { return book.Event{Kind: book.Deleted, OrderID: id, Side: spec.Buy} }

func events(all ...book.Event) *book.Transaction {
	return &book.Transaction{Time: testTime, Events: all}
}

func many(count int, event func(uint32) book.Event) *book.Transaction {
	tx := events()
	for id := range count {
		tx.Events = append(tx.Events, event(uint32(id+1)))
	}
	return tx
}

// outline gives each packet as "reboots/sequence issue#update tags", with + if it continues.
func outline(t *testing.T, runs ...recovery.Run) (lines []string) {
	for _, run := range runs {
		for message := range run.Messages() {
			p, err := mbo.Parse(message)
			require.NoError(t, err)
			var tags strings.Builder
			for tag := range p.Tags() {
				tags.WriteByte(tag.Type())
			}
			if p.Continues() {
				tags.WriteByte('+')
			}
			lines = append(lines, fmt.Sprintf("%d/%d %v#%d %s", p.Reboots(), p.Sequence(), p.Issue(), p.Update(), tags.String()))
		}
	}
	return lines
}

func TestBatchIsArrangedBySizeWithinEachIssuesOrder(t *testing.T) {
	m := newTestMBO(t, "1111", "2222", "3333")
	m.Publish(0, events(remove(1)))
	m.Publish(0, events(add(2)))
	m.Publish(1, events(add(1)))
	m.Publish(2, events(remove(1)))
	m.Publish(1, events(add(2)))
	m.Signal(51, mbo.HealthCheck)
	m.Publish(2, events(remove(2), add(3)))
	require.Equal(t, []string{
		"0/1 2222#1 TA", "0/2 2222#2 TA", "0/3 1111#1 TD", "0/4 1111#2 TA", "0/5 3333#1 TD", "0/6 #0 L", "0/7 3333#2 TDA",
	}, outline(t, m.Flush(nil)...))
	require.Empty(t, m.Flush(nil))
}

func TestLongTransactionIsSplit(t *testing.T) {
	m := newTestMBO(t, "1111", "2222")
	m.Publish(1, events(add(1)))
	m.Publish(0, many(118+118+1, remove))
	run := m.Flush(nil)[0]
	require.Equal(t, []uint16{1448, 1442, 38, 59}, run.Sizes)
	full := strings.Repeat("D", 118)
	require.Equal(t, []string{"0/1 1111#1 T" + full + "+", "0/2 1111#1 " + full + "+", "0/3 1111#1 D", "0/4 2222#1 TA"}, outline(t, run))
}

func TestResetResendsTheBooksUnderANewCount(t *testing.T) {
	m := newTestMBO(t, "1111", "2222")
	m.Publish(0, events(add(1)))
	m.Reset(2, func(issue int, tx *book.Transaction) {
		if *tx = (book.Transaction{}); issue == 0 {
			*tx = book.Transaction{Time: testTime, HasStatus: true, Status: testStatus, Events: []book.Event{add(1)}}
		}
	})
	m.Publish(0, events(remove(1)))
	require.Equal(t, []string{"0/1 1111#1 TA", "2/1 #0 R", "2/2 1111#1 TOA", "2/3 #0 R", "2/4 1111#2 TD"}, outline(t, m.Flush(nil)...))
}

func TestNumbersSurviveARestartAndNeverWrap(t *testing.T) {
	m := newTestMBO(t, "1111")
	m.groups[0].next, m.issues[0].update = math.MaxUint32-1, 7
	state, err := m.MarshalBinary()
	require.NoError(t, err)
	m = newTestMBO(t, "1111")
	require.Error(t, m.UnmarshalBinary(state[1:]))
	require.NoError(t, m.UnmarshalBinary(state))
	m.Publish(0, events(add(1)))
	require.Equal(t, []string{"0/4294967294 1111#8 TA"}, outline(t, m.Flush(nil)...))
	require.Zero(t, m.NumbersLeft())
	m.Signal(51, mbo.HealthCheck)
	require.Panics(t, func() { m.Flush(nil) })
}

func TestPublishingDoesNotAllocate(t *testing.T) {
	m := newTestMBO(t, "1111", "2222")
	added, removed, long := events(add(1)), events(remove(1)), many(200, add)
	var runs []recovery.Run
	require.Zero(t, testing.AllocsPerRun(100, func() {
		m.Publish(0, removed)
		m.Publish(1, added)
		m.Publish(1, long)
		m.Signal(51, mbo.HealthCheck)
		runs = m.Flush(runs[:0])
	}))
}

type noState struct{}

func (noState) Restore([][]byte) error       { return nil }
func (noState) Replay(*recovery.Batch) error { return nil }

func TestSnapshotAndRetransmissionFollowTheFeed(t *testing.T) {
	store, _, err := recovery.Open(recovery.Options{Dir: t.TempDir(), Date: testDate, Durability: recovery.Write}, noState{})
	require.NoError(t, err)
	defer func() { require.NoError(t, store.Close()) }()
	codes := []string{"1111", "130A", "25935"}
	m, source := newTestMBO(t, codes...), NewMBORecovery(store.Archive(), []uint8{51})
	empty, err := source.Snapshot(51)
	require.NoError(t, err)
	require.Equal(t, &resend.Snapshot{Next: 1}, empty)

	var books []*book.Book
	publish := func(issue int, tx *book.Transaction) {
		tx.Issue = books[issue].Issue()
		require.NoError(t, books[issue].Apply(tx))
		m.Publish(issue, tx)
	}
	for i, code := range codes {
		books = append(books, book.New(spec.MustIssueCode(code)))
		publish(i, &book.Transaction{Time: testTime, HasStatus: true, Status: testStatus})
	}
	random, sent := rand.New(rand.NewPCG(1, 2)), map[uint8][]byte{}
	for batch := range uint32(40) {
		for i := range uint32(50) {
			issue := random.IntN(len(books))
			if resting := slices.Collect(books[issue].Orders(spec.Buy)); len(resting) > 0 && random.IntN(3) == 0 {
				publish(issue, events(remove(resting[random.IntN(len(resting))].ID)))
			} else {
				publish(issue, events(add(batch*50+i+1)))
			}
		}
		if batch == 25 {
			m.Reset(2, func(issue int, tx *book.Transaction) { books[issue].Snapshot(tx) })
		}
		runs := m.Flush(nil)
		require.NoError(t, store.Commit(&recovery.Batch{Runs: runs}, recovery.Reservation{Reboots: m.Reboots()}))
		for _, run := range runs {
			sent[uint8(run.Stream.Epoch)] = append(sent[uint8(run.Stream.Epoch)], run.Data...)
		}

		image, err := source.Snapshot(51)
		require.NoError(t, err)
		require.Equal(t, [2]uint64{uint64(m.Reboots()), runs[len(runs)-1].Next()}, [2]uint64{uint64(image.Reboots), uint64(image.Next)})
		rebuilt := rebuild.NewMBO()
		for packet := range (&recovery.Run{Data: image.Data, Sizes: image.Sizes}).Messages() {
			require.False(t, mbo.Packet(packet).Continues())
			_, _, err := rebuilt.Apply(packet)
			require.NoError(t, err)
		}
		require.True(t, slices.EqualFunc(books, rebuilt.Books(), (*book.Book).Equal), "batch %d", batch)
	}

	for reboots := range uint8(3) {
		var got []byte
		require.NoError(t, source.Packets(51, reboots, 1, 50_000, func(p []byte) error { got = append(got, p...); return nil }))
		require.Equal(t, sent[reboots], got)
	}
	require.ErrorIs(t, source.Packets(51, 3, 1, 1, nil), resend.ErrBadSequence)
	require.ErrorIs(t, source.Packets(52, 0, 1, 1, nil), resend.ErrUnknownGroup)
}
