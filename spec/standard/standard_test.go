package standard_test

import (
	"bufio"
	"flag"
	"strings"
	"testing"
	"testing/iotest"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

const day = spec.Date(20_210) // 2025-05-02

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil { // the command line may choose another
		panic(err)
	}
	m.Run()
}

// wire reads a message as the tests write it: _ is a space, and <, >, | are DC1, DC2 and DC3.
var wire = strings.NewReplacer("_", " ", "<", "\x11", ">", "\x12", "|", "\x13").Replace

func clock(digits string) standard.Clock { return standard.Clock([]byte(digits)) }

func parse(t require.TestingT, data []byte) standard.Message {
	m, err := standard.Parse(data)
	require.NoError(t, err)
	return m
}

func split(t require.TestingT, data []byte) (messages []standard.Message) {
	for len(data) > 0 {
		length, err := standard.Length(data)
		require.NoError(t, err)
		messages, data = append(messages, parse(t, data[:length])), data[length:]
	}
	return messages
}

var everyTag = wire("<___519" + "007" + "00000042" + "100" + "1" + "02" + "0111" + "_______130A_>" +
	"NO______12|" +
	"ST__" + "1" + "35" + "A0" + "1" + "152500000001" + "____|" +
	"4P__" + "4_______5000000+" + "123001" + "_" + "1" + "3_______6005000+" + "130002" + "1" +
	"1" + "0_______4001234+" + "140003" + "_" + "4_______5100000+" + "152459999999" + "2" + "1" + "_" + "2|" +
	"Q1__" + "1" + "4_______5110000+" + "150000000004" + "3" + "0___________900+" + "_" + "4_______5090000+" + "150000000005" + "1" + "0_____123456789+|" +
	"QM__" + "1" + "____________" + "________________" + "_" + "150000000006" + "0___________100+|" +
	"QO__" + "_" + "150000000007" + "0________701200+" + "1" + "150000000008" + "0________823600+|" +
	"VL___" + "0________159700" + "152459" + "_|" +
	"VA___" + "212345678901234" + "152459" + "_|" +
	"VW___" + "0_______5000000+" + "152459" + "__" + "0______21829887+" + "152458" + "_<")

func TestBoardLayout(t *testing.T) {
	want := standard.Board{
		Issue: spec.MustIssueCode("130A"), Group: 7, Exchange: standard.Tokyo, Session: standard.Afternoon,
		Classification: standard.Classification([]byte("0111")), Update: 12,
		Status: standard.Status{State: standard.PreClosing, Flag: spec.Halted, ShortRestricted: true, Time: clock("152500000001")},
		Prices: standard.Prices{
			Open: standard.Stamped{Price: 5_000_000, Time: clock("123001000000")}, High: standard.Stamped{Price: 6_005_000, Time: clock("130002000000")},
			Low: standard.Stamped{Price: 4_001_234, Time: clock("140003000000")}, Current: standard.Stamped{Price: 5_100_000, Time: clock("152459999999")},
			LimitUp: true, LimitDown: true, Anchor: true, Closing: standard.ClosingTrade,
		},
		Volume:      standard.Total{Value: 159_700, Time: clock("152459000000")},
		Turnover:    standard.Total{Value: 1_234_567_890_123_400, Time: clock("152459000000")},
		VWAP:        standard.Stamped{Price: 5_000_000, Time: clock("152459000000")},
		SessionVWAP: standard.Stamped{Price: 21_829_887, Time: clock("152458000000")},
	}
	want.Asks.Levels[0] = standard.Level{Price: 5_110_000, Quantity: 900, Time: clock("150000000004"), Flag: standard.SpecialQuote}
	want.Bids.Levels[0] = standard.Level{Price: 5_090_000, Quantity: 123_456_789, Time: clock("150000000005"), Flag: standard.Ordinary}
	want.Bids.Market = standard.Total{Value: 100, Time: clock("150000000006")}
	want.Asks.Beyond = standard.Total{Value: 701_200, Time: clock("150000000007")}
	want.Bids.Beyond = standard.Total{Value: 823_600, Time: clock("150000000008")}
	changes := standard.Changes{
		Sent: standard.StatusPart | standard.TradeParts | standard.AskLevel | standard.BidLevel |
			standard.AskMarket | standard.BidMarket | standard.Over | standard.Under,
		Flagged: standard.StatusPart | standard.HighPart | standard.AskLevel | standard.AskMarket | standard.Under,
		Move:    standard.Down,
	}
	assert.Equal(t, everyTag, string(want.Append(nil, standard.Realtime, 42, changes)))

	var got standard.Board
	gotChanges, err := got.Apply(parse(t, []byte(everyTag)))
	require.NoError(t, err)
	assert.Equal(t, want, got)
	assert.Equal(t, changes, gotChanges)
}

func TestClearedTenthLevelLayout(t *testing.T) {
	board := standard.NewBoard(&spec.Listing{Code: spec.MustIssueCode("25935"), StandardGroup: 18})
	const tenth = standard.BidLevel << 9
	assert.Equal(t, wire("<___149018________1011000111_______25935>NO_______0|QA__"+strings.Repeat("_", 46)+"1"+strings.Repeat("_", 45)+"<"),
		string(board.Append(nil, standard.Backup, 0, standard.Changes{Sent: tenth, Flagged: tenth})))
}

func TestControlLayout(t *testing.T) {
	for want, c := range map[string]struct {
		control  standard.Control
		sequence uint32
	}{
		"<____5409000000001900___________________>LC__11071000<": {standard.Control{Signal: standard.CommunicationStart, Time: clock("071000000000")}, 1},
		"<____5409099999999905___________________>LC__2_091501<": {standard.Control{Signal: standard.HealthCheck, Test: true, Time: clock("091501000000")}, standard.MaxSequence},
		"<____54090________906___________________>LC__120740__<": {standard.Control{Signal: standard.BasePricesEnd, Time: clock("074000000000")}, 0},
	} {
		assert.Equal(t, wire(want), string(c.control.Append(nil, 90, c.sequence)))
		got, err := parse(t, []byte(wire(want))).Control()
		require.NoError(t, err)
		assert.Equal(t, c.control, got)
	}
}

var listing = spec.Listing{
	Code: spec.MustIssueCode("25935"), Name: "㈱髙①A", Unit: 100, ShortRestricted: true,
	Profile: spec.Profile{
		Classification: "0117", SecurityType: "03", ISIN: "JP0000000017", Industry: "3050", SizeCode: 2,
		Growth250: true, REITIndex: true, NewListing: true, WhenIssued: true, LoanMargin: 2, ExRights: 10, Supervision: 7,
	},
	BasePrice: 18_005_000, LowerLimit: 14_000_000, UpperLimit: 22_010_000, TickTable: 3, MBOGroup: 52, StandardGroup: 2,
}

func describe(t require.TestingT, data []byte) (l spec.Listing, entries []standard.Entry) {
	for _, m := range split(t, data) {
		entry, err := m.Describe(&l)
		require.NoError(t, err)
		entries = append(entries, entry)
	}
	return l, entries
}

func TestReferenceLayout(t *testing.T) {
	const header = "090________4011__0117_______25935>"
	want := wire("<___167"+header+"II__"+"____12"+"20250502"+"_") + "\x87\x8a\xee\xe0\x87\x40A" + wire("_____________"+
		"03"+"1"+"JP0000000017"+"3050"+"111"+"2"+"10"+"7"+"_____"+"___________100"+"_11_1_1"+"___1____1"+strings.Repeat("_", 25)+"<"+
		"<___110"+header+"BP__20250502"+"3______18005000+"+"4______22010000+"+"4______14000000+"+"1"+"03"+"_____<"+
		"<____58"+header+"MG__20250502002_<"+
		"<____58"+header+"MG__20250502052_<")
	assert.Equal(t, want, string(standard.Entry{Subject: standard.AllSubjects, Date: day, Serial: 12, Special: true}.Append(nil, 90, &listing)))

	got, entries := describe(t, []byte(want))
	assert.Equal(t, listing, got)
	groups := standard.Entry{Subject: standard.Groups, Date: day, Special: true}
	assert.Equal(t, []standard.Entry{
		{Subject: standard.Issues, Date: day, Serial: 12, Special: true}, {Subject: standard.BasePrices, Date: day, Special: true}, groups, groups,
	}, entries)

	got, _ = describe(t, []byte(strings.NewReplacer("\xee\xe0", "\xfb\xfc", "+103", "+1 3").Replace(want)))
	assert.Equal(t, listing, got, "the other code of 髙, and a tick table padded with a space")
}

func TestIssueCodesInTheHeader(t *testing.T) {
	for code, field := range map[string]string{
		"130A": "_______130A_", "2593": "_______2593_", "25935": "_______25935", "12": "_________12_", "900017203": "___900017203", "ABCDEFGHIJKL": "ABCDEFGHIJKL",
	} {
		board := standard.Board{Issue: spec.MustIssueCode(code)}
		m := parse(t, board.Append(nil, standard.Realtime, 1, standard.Changes{}))
		assert.Equal(t, wire(field), string(m[28:40]))
		assert.Equal(t, board.Issue, m.Issue())
	}
	bond := spec.Listing{Code: spec.MustIssueCode("900017203")}
	require.EqualError(t, standard.CheckCode(&bond), `issue code "900017203" does not fit FLEX Standard and issue basic information: give it 1 to 5 characters`)
	bond.Classification = "0211"
	require.NoError(t, standard.CheckCode(&bond))
}

func TestNamesAreCutBetweenCharacters(t *testing.T) {
	for name, want := range map[string]string{
		"㈱髙島屋①": "㈱髙島屋①", "あいうえおかきくけこさ": "あいうえおかきくけこ", "Aあいうえおかきくけ髙": "Aあいうえおかきくけ", "ABあいうえおかきくけ①": "ABあいうえおかきくけ",
		"ｱｲｳｴｵｶｷｸｹｺｻｼｽｾｿﾀﾁﾂﾃ㈱": "ｱｲｳｴｵｶｷｸｹｺｻｼｽｾｿﾀﾁﾂﾃ", "表ソ能": "表ソ能",
		"𠮷野家": "?野家", "a\x11\x13b\xff": "a??b?", "A〜B−C": "A～B－C", "末尾 　": "末尾",
	} {
		assert.Equal(t, want, standard.ShortName(name))
		assert.Equal(t, want, standard.AsSent(spec.Listing{Code: listing.Code, Name: name}).Name)
	}
	rapid.Check(t, func(t *rapid.T) {
		name := rapid.StringOf(rapid.SampledFrom([]rune("Aｱ㈱①髙表ソ"))).Draw(t, "name")
		want, room := "", 20
		for _, r := range name {
			if room--; r != 'A' && r != 'ｱ' {
				room--
			}
			if room >= 0 {
				want += string(r)
			}
		}
		require.Equal(t, want, standard.ShortName(name))
	})
}

func drawBoard(t *rapid.T) (b standard.Board) {
	// Every length of number is as likely as any other.
	number := func(highest int64) int64 {
		return rapid.Int64Range(0, highest).Draw(t, "number") >> rapid.IntRange(0, 62).Draw(t, "shift")
	}
	at := func() standard.Clock {
		if rapid.Bool().Draw(t, "no time") {
			return standard.Clock{}
		}
		since := time.Duration(rapid.Int64Range(0, 86_399_999_999).Draw(t, "micros")) * time.Microsecond
		c := standard.ClockOf(day.At(since))
		require.Equal(t, since, c.OfDay())
		require.Equal(t, day.At(since).String(), c.String())
		return c
	}
	coin := func() bool { return rapid.Bool().Draw(t, "flag") }
	price := func() spec.Price { return spec.Price(number(99_999_999_999_999)) }
	total := func() standard.Total { return standard.Total{Value: standard.Fit(number(1<<63 - 1)), Time: at()} }
	stamped := func() standard.Stamped { return standard.Stamped{Price: price(), Time: at().WholeSeconds()} }

	b = standard.NewBoard(&spec.Listing{Code: spec.MustIssueCode(rapid.StringMatching(`[0-9A-Z]{1,12}`).Draw(t, "code")), StandardGroup: rapid.Uint8().Draw(t, "group")})
	b.Update = uint32(number(standard.MaxSequence))
	b.Status = standard.Status{State: standard.State(number(40)), Flag: rapid.SampledFrom([]spec.Flag{0, spec.OrdersRefused}).Draw(t, "status"), ShortRestricted: coin(), Time: at()}
	for _, side := range []*standard.Side{&b.Asks, &b.Bids} {
		side.Market, side.Beyond = total(), total()
		for i := range side.Levels {
			side.Levels[i] = standard.Level{Price: price(), Quantity: total().Value, Time: at(), Flag: rapid.SampledFrom([]standard.QuoteFlag("\x00018")).Draw(t, "quote")}
		}
	}
	b.Prices = standard.Prices{Open: stamped(), High: stamped(), Low: stamped(), Current: standard.Stamped{Price: price(), Time: at()}, LimitUp: coin(), LimitDown: coin(), Anchor: coin()}
	b.Volume, b.Turnover, b.VWAP, b.SessionVWAP = total(), total(), stamped(), stamped()
	b.Volume.Time, b.Turnover.Time = b.Volume.Time.WholeSeconds(), b.Turnover.Time.WholeSeconds()
	return b
}

func TestWholeBoardReplacesAnyOther(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sent, got := drawBoard(t), drawBoard(t)
		m := parse(t, sent.AppendWhole(nil, standard.Backup))
		require.Len(t, m, standard.BoardBytes)
		changes, err := got.Apply(m)
		require.NoError(t, err)
		require.Equal(t, sent, got)
		require.Equal(t, standard.Changes{Sent: standard.AllParts}, changes)
	})
}

func TestSomePartsEncodeBackToTheSameBytes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sent, got := drawBoard(t), drawBoard(t)
		parts := standard.Parts(rapid.Uint64().Draw(t, "parts")) & standard.AllParts
		m := parse(t, sent.Append(nil, standard.Realtime, 7, standard.Changes{Sent: parts, Flagged: parts}))
		changes, err := got.Apply(m)
		require.NoError(t, err)
		require.Equal(t, parts, changes.Sent&parts)
		require.Equal(t, string(m), string(got.Append(nil, standard.Realtime, 7, changes)))
	})
}

func TestBadMessagesAreExplained(t *testing.T) {
	for want, edit := range map[string][2]string{
		"a Standard message begins with byte 0x11, not 0x58":                      {"<___519", "X___519"},
		`"   5x2" is not the length of a Standard message`:                        {"519", "5x2"},
		"the Standard message is cut short":                                       {"519", "520"},
		"a Standard message of 519 bytes says that it has 518":                    {"519", "518"},
		"a Standard message needs byte 0x12 after its header and 0x11 at its end": {">", "_"},
		`the header of a Standard message has "256" where a number belongs`:       {"519007", "519256"},
		`the header of a Standard message has "0000 042" where a number belongs`:  {"00000042", "0000_042"},
		`tag "Q1" has the bad field "0           900-"`:                           {"900+", "900-"},
		`tag "VA" has the bad field "912345678901234"`:                            {"VA___2", "VA___9"},
		`tag "ST" has the bad field "1525 0000001"`:                               {"152500000001", "1525_0000001"},
		`tag "ST" has 24 bytes and needs 26`:                                      {"____|4P", "__|_|4P"},
		`tag "NO" has the bad field "     -12"`:                                   {"_12|", "-12|"},
	} {
		m, err := standard.Parse([]byte(strings.Replace(everyTag, wire(edit[0]), wire(edit[1]), 1)))
		if err == nil {
			_, err = new(standard.Board).Apply(m)
		}
		assert.EqualError(t, err, want)
	}
}

func TestUnknownTagsAndLongerTagsArePassedOver(t *testing.T) {
	var board standard.Board
	changes, err := board.Apply(parse(t, []byte(wire("<____6000100000001100101_0111______7203_>ZZ1|NO_______5more<"))))
	require.NoError(t, err)
	assert.Zero(t, changes)
	assert.EqualValues(t, 5, board.Update)
}

func TestSplit(t *testing.T) {
	scanner := bufio.NewScanner(iotest.OneByteReader(strings.NewReader(everyTag + " \t\r\n" + everyTag + everyTag[:100])))
	scanner.Split(standard.Split)
	var got []string
	for scanner.Scan() {
		got = append(got, scanner.Text())
	}
	assert.Equal(t, []string{everyTag, everyTag}, got)
	assert.Equal(t, standard.ErrCutShort, scanner.Err())
}

// FuzzMessage checks that whatever is read can be written, and reads the same again.
func FuzzMessage(f *testing.F) {
	f.Add([]byte(everyTag))
	f.Add(standard.Control{Signal: standard.IssuesStart, Time: clock("073800000000")}.Append(nil, 90, 0))
	for _, m := range split(f, standard.Entry{Subject: standard.AllSubjects, Date: day}.Append(nil, 90, &listing)) {
		f.Add([]byte(m))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		advance, token, _ := standard.Split(data, true)
		require.LessOrEqual(t, len(token), advance)
		m, err := standard.Parse(data)
		if err != nil {
			return
		}
		require.Equal(t, data, token)
		var board, again standard.Board
		if _, err := board.Apply(m); err == nil {
			_, err = again.Apply(parse(t, board.AppendWhole(nil, standard.Backup)))
			require.NoError(t, err)
			require.Equal(t, [2]standard.Total{board.Volume, board.Bids.Beyond}, [2]standard.Total{again.Volume, again.Bids.Beyond})
			require.Equal(t, board.Asks, again.Asks)
		}
		if control, err := m.Control(); err == nil && m.Type().IsControl() {
			second, err := parse(t, control.Append(nil, 1, 1)).Control()
			require.NoError(t, err)
			require.Equal(t, control.Signal, second.Signal)
		}
		var l spec.Listing
		if _, err := m.Describe(&l); err == nil {
			require.True(t, utf8.ValidString(l.Name))
			sent := standard.AsSent(l)
			require.Equal(t, sent, standard.AsSent(sent))
		}
	})
}
