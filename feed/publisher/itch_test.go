package publisher

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
)

const itchDate spec.Date = 20032 // 2024-11-05

func itchListing(t testing.TB, code string, base spec.Price) spec.Listing {
	issue, err := spec.ParseIssueCode(code)
	require.NoError(t, err)
	return spec.Listing{Code: issue, Unit: 100, TickTable: 1, BasePrice: base * spec.Yen, LowerLimit: (base - 30) * spec.Yen, UpperLimit: (base + 30) * spec.Yen}
}

func itchConfig(t testing.TB, groups ...uint8) ITCHConfig {
	config := ITCHConfig{
		Date: itchDate, Groups: groups, Listings: []spec.Listing{itchListing(t, "25935", 100), itchListing(t, "7203", 200), itchListing(t, "130A", 300)},
		Ticks: map[int][]TickRow{1: {{UpTo: 3000 * spec.Yen, Tick: spec.Yen / 10}, {UpTo: rules.MaxPrice, Tick: spec.Yen}}},
	}
	config.Listings[1].ISIN, config.Listings[2].ShortRestricted = "JP3633400001", true
	return config
}

func newTestITCH(t testing.TB, config ITCHConfig) *ITCH {
	f, err := NewITCH(config)
	require.NoError(t, err)
	return f
}

func describeITCH(m *itch.Message) string {
	book := fmt.Sprintf("%v %q", m.Book.Issue(), m.Group[:])
	text := map[byte]string{
		'T': fmt.Sprint(m.Seconds),
		'S': fmt.Sprintf("%q %c", m.Group[:], m.State),
		'L': fmt.Sprintf("table %d tick %d from %d", m.Table, m.Tick, m.Price),
		'R': fmt.Sprintf("%s %q lot %d table %d decimals %d %d-%d", book, strings.TrimSpace(string(m.ISIN[:])), m.RoundLot, m.Table, m.PriceDecimals, m.LowerLimit, m.UpperLimit),
		'H': fmt.Sprintf("%s %c", book, m.State),
		'Y': fmt.Sprintf("%s %c", book, m.State),
		'A': fmt.Sprintf("%s #%d %c %d at %d", book, m.Order, m.Side, m.Quantity, m.Price),
		'E': fmt.Sprintf("#%d %d match %d", m.Order, m.Quantity, m.Match),
		'D': fmt.Sprintf("#%d", m.Order),
		'U': fmt.Sprintf("#%d to #%d %d at %d", m.Order, m.NewOrder, m.Quantity, m.Price),
	}[m.Type]
	if m.Nanos != 0 {
		text += fmt.Sprint(" +", m.Nanos)
	}
	return string(m.Type) + " " + text
}

// requireSends compares the whole batch, a line for each packet: its group, the end of its session's name and its number.
func requireSends(t *testing.T, f *ITCH, want string) {
	t.Helper()
	got := ""
	for _, run := range f.Flush(nil) {
		number := run.First
		for data := range run.Messages() {
			packet, err := mold.Parse(data)
			require.NoError(t, err)
			header := packet.Header()
			require.Equal(t, "20241105", string(header.Session[:8]))
			text := map[uint16]string{0: "heartbeat", mold.EndOfSession: "end of session"}[header.Count]
			require.Equal(t, text != "", run.Stream.Kind == recovery.Heartbeats)
			for sequence, message := range packet.Messages() {
				var m itch.Message
				require.NoError(t, m.Decode(message))
				require.Equal(t, [2]any{number, header.Session}, [2]any{sequence, mold.SessionOf(itchDate, uint8(run.Stream.Epoch))})
				text, number = text+describeITCH(&m), number+1
			}
			got += fmt.Sprintf("\n%d/%s %d %s", run.Stream.Index, header.Session[8:], header.Sequence, text)
		}
	}
	require.Equal(t, strings.ReplaceAll(want, "\t", ""), got)
}

func itchStatus(at time.Duration, status spec.Status, all ...book.Event) *book.Transaction {
	return &book.Transaction{Time: itchDate.At(at), HasStatus: true, Status: status, Events: all}
}

func itchOrder(kind book.EventKind, id uint32, side spec.Side, shares int64, yen spec.Price) book.Event {
	return book.Event{Kind: kind, OrderID: id, Side: side, Quantity: shares, Price: yen * spec.Yen, MatchID: 9}
}

func keepingPlace(e book.Event) book.Event {
	e.KeepsPriority = true
	return e
}

func TestITCHSendsADayAndItsNight(t *testing.T) {
	config := itchConfig(t, feed.JDayGroup, feed.JNightGroup)
	f := newTestITCH(t, config)
	f.Publish(2, itchStatus(time.Hour, spec.Status{Flag: spec.Halted, ShortRestricted: true}))
	f.Start(itchDate.At(7 * time.Hour))
	f.Heartbeat(feed.JDayGroup)
	f.Heartbeat(feed.JNightGroup)
	requireSends(t, f, `
		101/00 1 T 25200
		101/00 2 S "    " O
		101/00 3 L table 1 tick 1 from 0
		101/00 4 L table 1 tick 10 from 30000
		101/00 5 R 7203 "DAY " "JP3633400001" lot 100 table 1 decimals 1 1700-2300
		101/00 6 R 130A "DAY " "" lot 100 table 1 decimals 1 2700-3300
		101/00 7 A 7203 "DAY " #0 B 0 at 2000
		101/00 8 A 130A "DAY " #0 B 0 at 3000
		101/00 9 H 7203 "DAY " T
		101/00 10 Y 130A "DAY " 1
		101/00 11 heartbeat
		102/00 1 heartbeat`)

	open := spec.Status{Phase: spec.MorningTrading, Method: spec.Zaraba}
	f.Publish(0, itchStatus(9*time.Hour, open, itchOrder(book.Added, 1, spec.Buy, 100, 100))) // it is left out
	f.Publish(2, itchStatus(9*time.Hour, open))
	f.Publish(1, &book.Transaction{Time: itchDate.At(9*time.Hour + 1500*time.Millisecond), Events: []book.Event{
		itchOrder(book.Added, 1, spec.Sell, 500, 201),
		itchOrder(book.Executed, 1, spec.Sell, 100, 201),
		keepingPlace(itchOrder(book.Deleted, 1, spec.Sell, 400, 201)), keepingPlace(itchOrder(book.Added, 2, spec.Sell, 300, 201)),
		itchOrder(book.Deleted, 2, spec.Sell, 300, 201), itchOrder(book.Added, 3, spec.Sell, 300, 202),
		itchOrder(book.Deleted, 3, spec.Sell, 300, 202), itchOrder(book.Added, 4, spec.Sell, 300, 202), // a U would keep the place
		itchOrder(book.Deleted, 4, spec.Sell, 300, 202), itchOrder(book.Added, 5, spec.Buy, 100, 203),
		itchOrder(book.Added, 6, spec.Sell, 100, 300_000_000),
	}})
	f.Publish(1, itchStatus(16*time.Hour, spec.Status{Phase: spec.MorningEnded}, itchOrder(book.Deleted, 5, spec.Buy, 100, 203)))
	night := itchListing(t, "7203", 210)
	f.Relist(1, &night, itchDate.At(16*time.Hour))
	f.EndSession(itchDate.At(16 * time.Hour))
	requireSends(t, f, `
		101/00 11 T 32400
		101/00 12 S "DAY " S
		101/00 13 S "DAY " Q
		101/00 14 H 130A "DAY " T
		101/00 15 Y 130A "DAY " 0
		101/00 16 T 32401
		101/00 17 A 7203 "DAY " #20000000001 S 500 at 2010 +500000000
		101/00 18 E #20000000001 100 match 20000000009 +500000000
		101/00 19 U #20000000001 to #20000000002 300 at 2010 +500000000
		101/00 20 U #20000000002 to #20000000003 300 at 2020 +500000000
		101/00 21 D #20000000003 +500000000
		101/00 22 A 7203 "DAY " #20000000004 S 300 at 2020 +500000000
		101/00 23 D #20000000004 +500000000
		101/00 24 A 7203 "DAY " #20000000005 B 100 at 2030 +500000000
		101/00 25 T 57600
		101/00 26 S "DAY " M
		101/00 27 S "DAY " E
		101/00 28 D #20000000005
		101/00 29 S "    " C
		101/00 30 end of session`)

	f.Start(itchDate.At(16 * time.Hour))
	f.Publish(1, itchStatus(17*time.Hour, spec.Status{Phase: spec.AfternoonTrading}))
	night.BasePrice += spec.Yen
	f.Relist(1, &night, itchDate.At(25*time.Hour))
	night.Unit = 10
	f.Relist(1, &night, itchDate.At(25*time.Hour))
	f.Relist(1, &night, itchDate.At(26*time.Hour))
	f.EndSession(itchDate.At(30 * time.Hour))
	f.Heartbeat(feed.JDayGroup)
	f.Reset(1, itchDate.At(30*time.Hour), nil)
	requireSends(t, f, `
		102/00 1 T 57600
		102/00 2 S "    " O
		102/00 3 L table 1 tick 1 from 0
		102/00 4 L table 1 tick 10 from 30000
		102/00 5 R 7203 "NGHT" "" lot 100 table 1 decimals 1 1800-2400
		102/00 6 R 130A "NGHT" "" lot 100 table 1 decimals 1 2700-3300
		102/00 7 A 7203 "NGHT" #0 B 0 at 2100
		102/00 8 A 130A "NGHT" #0 B 0 at 3000
		102/00 9 H 7203 "NGHT" T
		102/00 10 H 130A "NGHT" T
		102/00 11 T 61200
		102/00 12 S "NGHT" S
		102/00 13 S "NGHT" Q
		102/00 14 T 90000
		102/00 15 A 7203 "NGHT" #0 B 0 at 2110
		102/00 16 R 7203 "NGHT" "" lot 10 table 1 decimals 1 1800-2400
		102/00 17 T 108000
		102/00 18 S "NGHT" M
		102/00 19 S "NGHT" E
		102/00 20 S "    " C
		102/00 21 end of session
		101/00 30 end of session`)
}

func TestITCHBeginsAgainInANewSession(t *testing.T) {
	config := itchConfig(t, feed.XGroup)
	config.NumberCodes, config.Listings, config.Ticks = true, config.Listings[:1], nil
	saved := newTestITCH(t, config)
	saved.Publish(0, itchStatus(8*time.Hour, spec.Status{Phase: spec.MorningEnded}))
	saved.Publish(0, itchStatus(9*time.Hour, spec.Status{Phase: spec.AfternoonTrading, ShortRestricted: true}))
	saved.Flush(nil)
	state, err := saved.MarshalBinary()
	require.NoError(t, err)
	f := newTestITCH(t, config)
	require.NoError(t, f.UnmarshalBinary(state))

	resting := itchOrder(book.Added, 7, spec.Buy, 100, 99)
	f.Publish(0, &book.Transaction{Time: itchDate.At(9 * time.Hour), Events: []book.Event{resting}})
	f.Abandon()
	f.Reset(2, itchDate.At(9*time.Hour), func(_ int, tx *book.Transaction) { tx.Events = []book.Event{resting} })
	f.Reboot(10)
	f.Heartbeat(feed.XGroup)
	requireSends(t, f, `
		103/00 9 A 25935 "DAYX" #10000000007 B 100 at 990
		103/00 10 end of session
		103/02 1 T 32400
		103/02 2 S "    " O
		103/02 3 R 25935 "DAYX" "" lot 100 table 1 decimals 1 700-1300
		103/02 4 A 25935 "DAYX" #0 B 0 at 1000
		103/02 5 H 25935 "DAYX" T
		103/02 6 Y 25935 "DAYX" 1
		103/02 7 S "DAYX" S
		103/02 8 S "DAYX" Q
		103/02 9 A 25935 "DAYX" #10000000007 B 100 at 990
		103/0A 1 heartbeat`)

	const other = "the saved ITCH feed is of another version, or for other groups and issues"
	require.EqualError(t, newTestITCH(t, itchConfig(t, feed.XGroup)).UnmarshalBinary(state), other)
	config.Groups = []uint8{feed.UGroup}
	require.EqualError(t, newTestITCH(t, config).UnmarshalBinary(state), other)
}

func TestITCHSaysWhatItCannotCarry(t *testing.T) {
	config := itchConfig(t, feed.UGroup)
	config.Ticks[2] = []TickRow{{UpTo: rules.MaxPrice, Tick: spec.Yen / 100}}
	fine := itchListing(t, "1301", 100)
	fine.TickTable = 2
	check := func(l spec.Listing) error { return config.Check(&l) }
	assert.EqualError(t, check(config.Listings[0]), "ITCH 1.7 carries only codes of up to four characters")
	assert.EqualError(t, check(itchListing(t, "1301", 214_748_360)), "ITCH carries no price above 214748364.6")
	assert.EqualError(t, check(fine), "ITCH carries only ticks in tenths of a yen")
	config.NumberCodes = true
	assert.EqualError(t, check(config.Listings[2]), "ITCH 1.6 carries only codes that are numbers")
	assert.EqualError(t, check(itchListing(t, "0123", 100)), "ITCH 1.6 carries only codes that are numbers")
	for _, groups := range [][]uint8{nil, {51}, {101, 101}, {101, 102, 103}} {
		_, err := NewITCH(ITCHConfig{Groups: groups})
		assert.Error(t, err, groups)
	}
}

func FuzzRestoreITCH(f *testing.F) {
	config := itchConfig(f, feed.JDayGroup, feed.JNightGroup)
	state, err := newTestITCH(f, config).MarshalBinary()
	require.NoError(f, err)
	f.Add(state)
	f.Fuzz(func(t *testing.T, state []byte) {
		if restored := newTestITCH(t, config); restored.UnmarshalBinary(state) == nil {
			restored.Reset(1, itchDate.At(time.Hour), func(int, *book.Transaction) {})
			restored.EndSession(itchDate.At(time.Hour))
			for _, run := range restored.Flush(nil) {
				for packet := range run.Messages() {
					_, err := mold.Parse(packet)
					require.NoError(t, err)
				}
			}
		}
	})
}

func BenchmarkITCH(b *testing.B) {
	f := newTestITCH(b, itchConfig(b, feed.XGroup))
	f.Publish(1, itchStatus(9*time.Hour, spec.Status{Phase: spec.AfternoonTrading}))
	tx := &book.Transaction{Time: itchDate.At(9 * time.Hour), Events: []book.Event{itchOrder(book.Added, 1, spec.Buy, 100, 200)}}
	var runs []recovery.Run
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		if f.Publish(1, tx); i%1024 == 0 {
			runs = f.Flush(runs[:0])
		}
	}
}
