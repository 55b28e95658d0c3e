package rebuild_test

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/internal/realdata"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

type tag interface{ Append([]byte) []byte }

const seconds = mbo.Seconds(100)

var open = mbo.Status{Micros: 7, Status: spec.Status{Phase: spec.MorningTrading}}

func add(id uint32) mbo.Add {
	return mbo.Add{Micros: 9, OrderID: id, Side: spec.Buy, Quantity: 100, Price: spec.Yen}
}

func packet(issue string, update uint32, tags ...tag) mbo.Packet {
	header := mbo.Header{Group: 51, Sequence: 1, Update: update}
	if issue != "" {
		header.Issue = spec.MustIssueCode(issue)
	}
	data := header.Append(nil, uint8(len(tags)))
	for _, t := range tags {
		data = t.Append(data)
	}
	return data
}

func part(p mbo.Packet) mbo.Packet {
	p.Seal(p.TagCount(), true)
	return p
}

func overTCP(p mbo.Packet) mbo.Packet {
	p.SetSequence(0)
	return p
}

func rebooted(p mbo.Packet) mbo.Packet {
	p[1] = 1
	return p
}

func orderIDs(tx *book.Transaction) string {
	text := fmt.Sprintf("%s#%d", tx.Issue, tx.Update)
	for _, event := range tx.Events {
		text += fmt.Sprint(" ", event.OrderID)
	}
	return text
}

func TestPacketsInOrder(t *testing.T) {
	start, end := packet("", 0, mbo.ResetStart), packet("", 0, mbo.ResetEnd)
	for name, c := range map[string]struct {
		packets         []mbo.Packet
		outcomes, books []string
	}{
		"other packets fall between the parts": {
			[]mbo.Packet{
				part(packet("B", 1, seconds, add(1))), part(packet("A", 1, seconds, add(7))), packet("", 0, mbo.Control{}),
				part(packet("B", 1, add(2))), packet("A", 1, add(8)), packet("B", 1, add(3)),
			},
			[]string{"", "", "", "", "A#1 7 8", "B#1 1 2 3"}, []string{"A#1 7 8", "B#1 1 2 3"},
		},
		"a reset drops books and parts": {
			[]mbo.Packet{
				packet("A", 1, seconds, add(1)), part(packet("B", 1, seconds, add(1))), start,
				part(packet("B", 5, seconds, open, add(2))), packet("B", 5, add(3)), end, packet("B", 6, seconds, add(4)),
			},
			[]string{"A#1 1", "", "", "", "B#5 2 3", "", "B#6 4"}, []string{"B#6 2 3 4"},
		},
		"so does a reboot without R": {
			[]mbo.Packet{packet("A", 9, seconds, add(1)), rebooted(packet("B", 1, seconds, open))},
			[]string{"A#9 1", "B#1"}, []string{"B#1"},
		},
		"a TCP snapshot may repeat T and O or not": {
			[]mbo.Packet{
				overTCP(packet("A", 5, seconds, open, add(1))), overTCP(packet("A", 5, add(2))),
				overTCP(packet("A", 5, seconds, open, add(3))), rebooted(packet("A", 6, seconds, add(4))),
			},
			[]string{"A#5 1", "A#5 2", "A#5 3", "A#6 4"}, []string{"A#6 1 2 3 4"},
		},
		"a TCP snapshot is taken inside a transaction": {
			[]mbo.Packet{overTCP(part(packet("A", 5, seconds, open, add(1)))), part(packet("A", 5, add(2))), packet("A", 5, add(3))},
			[]string{"A#5 1", "", "A#5 2 3"}, []string{"A#5 1 2 3"},
		},
		"and so is one on multicast": {
			[]mbo.Packet{start, packet("A", 5, seconds, open, add(1)), part(packet("A", 5, add(2))), end, packet("A", 5, add(3))},
			[]string{"", "A#5 1", "", "", "A#5 3"}, []string{"A#5 1 2 3"},
		},
		"a missing transaction is reported once": {
			[]mbo.Packet{packet("A", 1, seconds, open), packet("A", 3, seconds, add(1)), packet("A", 4, seconds, add(2))},
			[]string{"A#1", "issue A: update 3 follows update 1", "A#4 2"}, []string{"A#4 1 2"},
		},
		"a missing part": {
			[]mbo.Packet{part(packet("A", 1, seconds, add(1))), packet("A", 2, seconds, add(2)), packet("A", 3, add(3))},
			[]string{"", "issue A: update 2 came before the end of update 1", "issue A: update 3 has no T tag, so its beginning is missing"},
			[]string{"A#3 2 3"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			group := rebuild.NewMBO()
			var outcomes, books []string
			for _, p := range c.packets {
				switch tx, b, err := group.Apply(p); {
				case err != nil:
					outcomes = append(outcomes, err.Error())
				case tx != nil:
					outcomes = append(outcomes, orderIDs(tx))
					assert.Same(t, group.Book(tx.Issue), b)
				default:
					outcomes = append(outcomes, "")
				}
			}
			for _, b := range group.Books() {
				var tx book.Transaction
				b.Snapshot(&tx)
				books = append(books, orderIDs(&tx))
			}
			assert.Equal(t, c.outcomes, outcomes)
			assert.Equal(t, c.books, books)
		})
	}
}

func everyTag() mbo.Packet {
	fill := mbo.Executed{OrderID: 1, Side: spec.Buy, Volume: 10, MatchID: 4}
	amended := add(2)
	amended.KeepsPriority, amended.Condition = true, spec.Funari
	return packet("A", 1, seconds, open, mbo.Summary{Summary: spec.Summary{Volume: 30}}, add(1), fill,
		mbo.ExecutedPrice{Executed: fill, Price: 5}, mbo.ExecutedPrice{Executed: fill, Price: 6, UnderQuote: true},
		mbo.Delete{OrderID: 1, Side: spec.Buy, KeepsPriority: true}, amended)
}

func TestEveryTagReachesTheTransaction(t *testing.T) {
	tx, _, err := rebuild.NewMBO().Apply(everyTag())
	require.NoError(t, err)
	assert.Equal(t, &book.Transaction{
		Issue: spec.MustIssueCode("A"), Time: seconds.Time(7), Update: 1,
		HasStatus: true, Status: open.Status, HasSummary: true, Summary: spec.Summary{Volume: 30},
		Events: []book.Event{
			{Kind: book.Added, Side: spec.Buy, OrderID: 1, Price: spec.Yen, Quantity: 100},
			{Kind: book.Executed, Side: spec.Buy, OrderID: 1, Price: spec.Yen, Quantity: 10, TradePrice: spec.Yen, MatchID: 4},
			{Kind: book.ExecutedInAuction, Side: spec.Buy, OrderID: 1, Price: spec.Yen, Quantity: 10, TradePrice: 5, MatchID: 4},
			{Kind: book.ExecutedUnderQuote, Side: spec.Buy, OrderID: 1, Price: spec.Yen, Quantity: 10, TradePrice: 6, MatchID: 4},
			{Kind: book.Deleted, Side: spec.Buy, OrderID: 1, Price: spec.Yen, Quantity: 70, KeepsPriority: true},
			{Kind: book.Added, Side: spec.Buy, OrderID: 2, Price: spec.Yen, Quantity: 100, KeepsPriority: true, Condition: spec.Funari},
		},
	}, tx)
}

func TestTransactionThatNeverEndsIsGivenUp(t *testing.T) {
	group := rebuild.NewMBO()
	group.HoldAtMost(1000)
	endless := part(packet("A", 1, append([]tag{seconds}, slices.Repeat([]tag{add(1)}, 128)...)...))
	var err error
	for i := 0; i < 8 && err == nil; i++ {
		_, _, err = group.Apply(endless)
	}
	require.EqualError(t, err, "issue A, update 1: unfinished transactions hold more than 1000 events")
}

func FuzzApply(f *testing.F) {
	f.Add([]byte(part(packet("A", 1, seconds, add(9)))), []byte(everyTag()), []byte(packet("", 0, mbo.ResetEnd)))
	f.Fuzz(func(t *testing.T, first, second, third []byte) {
		group := rebuild.NewMBO()
		for _, datagram := range [][]byte{first, second, third} {
			if p, err := mbo.Parse(datagram); err == nil {
				group.Prefetch([]mbo.Packet{p})
				_, _, _ = group.Apply(p)
				group.Prefetch([]mbo.Packet{p})
			}
		}
		for _, b := range group.Books() {
			var tx book.Transaction
			b.Snapshot(&tx)
			again := book.New(b.Issue())
			require.NoError(t, again.Apply(&tx))
			require.True(t, b.Equal(again))
		}
	})
}

func TestRealMorning(t *testing.T) {
	file, err := os.Open(realdata.Path(t, "tse-20241105/group51.pcap.gz"))
	require.NoError(t, err)
	defer func() { assert.NoError(t, file.Close()) }()
	reader, err := capture.NewReader(file)
	require.NoError(t, err)
	group, orders := rebuild.NewMBO(), 0
	for {
		datagram, err := reader.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		require.NoError(t, err)
		if p, err := mbo.Parse(datagram.Payload); err == nil {
			_, _, err = group.Apply(p)
			require.NoError(t, err)
		}
	}
	for _, b := range group.Books() {
		orders += b.Len()
	}
	assert.Len(t, group.Books(), 171)
	assert.Equal(t, 75_450, orders)
}
