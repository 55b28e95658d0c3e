package resend

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

const today, tomorrow = spec.Date(20_210), spec.Date(20_215) // 2025-05-02 and 2025-05-07

// standardSource has the groups of source, under the same numbers.
type standardSource struct {
	status   func() Status // nil for today's
	runs     [][2]uint32   // the first number of each, and the one after its last
	boards   []standard.Board
	listings []spec.Listing
}

func messageNumbered(group uint8, sequence uint32) []byte {
	return standard.Control{Signal: standard.HealthCheck}.Append(nil, group, sequence)
}

func (s standardSource) Status() (Status, error) {
	if s.status != nil {
		return s.status(), nil
	}
	return Status{today, 3, tomorrow}, nil
}

func (s standardSource) check(day spec.Date, group uint8) error {
	if status, _ := s.Status(); day != status.Day {
		return ErrWrongDay
	}
	return failureOf(group)
}

func (s standardSource) Messages(day spec.Date, group uint8, first uint32, count int, emit func([]byte) error, rolled func(uint32) error) error {
	err := s.check(day, group)
	next, end, message := first, first+uint32(count), standard.Message(messageNumbered(group, 1))
	for _, run := range s.runs {
		if err == nil && next < min(run[0], end) {
			next, err = run[0], rolled(run[0])
		}
		for ; err == nil && next < min(run[1], end); next++ {
			message.SetSequence(next)
			if err = emit(message); group == breakingGroup {
				err = errors.New("bad checksum")
			}
		}
	}
	return err
}

func (s standardSource) Refresh(day spec.Date, group uint8) (*Refresh, error) {
	return &Refresh{Next: 106, Boards: s.boards}, s.check(day, group)
}

func (s standardSource) Reference(day spec.Date) (*spec.Reference, uint32, error) {
	return &spec.Reference{Date: day, Listings: s.listings}, uint32(day - today + 3), nil
}

func startStandard(t *testing.T, from standardSource, config Config) (server *Server, client StandardClient, stop func() Stats) {
	server = NewStandardServer(from, config)
	plain, stop := run(t, server)
	return server, StandardClient(plain), stop
}

func ask(kind byte, group uint8, day spec.Date, first, count uint32) []byte {
	return standard.Request{Type: kind, User: [6]byte([]byte(standard.UserID)), Group: group, Day: day, First: first, Count: count}.Append(nil)
}

func text(f frame) string { return string(f.Append(nil)) }

func result(group uint8, code mbo.ResultCode, day spec.Date) string {
	return text(standard.Result{Group: group, Code: code, Day: day})
}

func framed(message []byte) string { return string(mbo.AppendDataFrame(nil, message)) }

func numbered(group uint8, sequence uint32) string { return framed(messageNumbered(group, sequence)) }

func roll(next uint32) string { return text(standard.Roll{Next: next}) }

func described(subject standard.Subject, day spec.Date, code string) string {
	return framed(standard.Entry{Subject: subject, Date: day, Serial: 1}.Append(nil, 90, &spec.Listing{Code: spec.MustIssueCode(code)}))
}

func listed(day spec.Date, code string) string {
	return described(standard.Issues, day, code) + described(standard.BasePrices, day, code) + "\x00\x02N\x03"
}

func ignoreMessage(standard.Message) error { return nil }

// walk tells what Messages hands over.
func walk(t *testing.T, client StandardClient, first uint32, count int) (string, error) {
	var got []string
	_, err := client.Messages(t.Context(), today, goodGroup, first, count,
		func(m standard.Message) error { got = append(got, fmt.Sprint(m.Sequence())); return nil },
		func(next uint32) error { got = append(got, fmt.Sprint("to-", next)); return nil })
	return strings.Join(got, " "), err
}

func TestStandardReplies(t *testing.T) {
	board := standard.Board{Issue: spec.MustIssueCode("130A"), Group: 51, Update: 4}
	_, client, stop := startStandard(t, standardSource{
		runs: [][2]uint32{{1, 3}, {200_001, 200_002}}, boards: []standard.Board{board}, listings: []spec.Listing{{Code: board.Issue}},
	}, Config{})
	ok, end := result(51, 'A', today), text(standard.End{Group: 51})
	var total uint64
	for _, test := range []struct {
		name    string
		request []byte
		want    string
	}{
		{"range", ask('R', 51, today, 1, 2), ok + numbered(51, 1) + numbered(51, 2) + end},
		{"over a roll-forward", ask('R', 51, 0, 2, 250_000), ok + numbered(51, 2) + roll(200_001) + numbered(51, 200_001) + end},
		{"past the end", ask('R', 51, 0, 200_002, 1), ok + end},
		{"refresh", ask('L', 51, 0, 0, 0), ok + framed(board.AppendWhole(nil, standard.Backup)) + text(standard.End{Group: 51, Next: 106})},
		{"reference", ask('I', 0, 0, 0, 0), result(0, 'A', today) + listed(today, "130A") + text(standard.End{Edition: 3})},
		{"next day's reference", ask('I', 0, tomorrow, 0, 0), result(0, 'A', tomorrow) + listed(tomorrow, "130A") + text(standard.End{Edition: 8})},
		{"status", ask('Q', 0, 0, 0, 0), result(0, 'A', today) + text(standard.End{Edition: 3, NextDay: tomorrow})},
		{"yesterday's messages", ask('R', 51, today-1, 1, 1), result(51, 'D', today)},
		{"next day's boards", ask('L', 51, tomorrow, 0, 0), result(51, 'D', today)},
		{"a holiday's reference", ask('I', 0, today+1, 0, 0), result(0, 'D', today)},
		{"number 0", ask('R', 51, 0, 0, 1), result(51, 'S', today)},
		{"nine digits", ask('R', 51, 0, standard.MaxSequence+1, 1), result(51, 'S', today)},
		{"count 0", ask('R', 51, 0, 1, 0), result(51, 'S', today)},
		{"count too large", ask('R', 51, 0, 1, 250_001), result(51, 'S', today)},
		{"group", ask('L', 99, 0, 0, 0), result(99, 'M', today)},
		{"out of service", ask('L', closedGroup, 0, 0, 0), result(closedGroup, 'O', today)},
		{"user", bytes.Replace(ask('Q', 0, 0, 0, 0), []byte("I1"), []byte("I2"), 1), result(0, 'U', today)},
		{"type", ask('G', 51, 0, 0, 0), result(51, 'T', today)},
		{"MBO's protocol", askSnapshot(51), result(0, 'Z', today)},
		{"failure at once", ask('R', brokenGroup, 0, 1, 1), result(brokenGroup, 'Z', today)},
		{"failure later", ask('R', breakingGroup, 0, 1, 2), result(breakingGroup, 'A', today) + numbered(breakingGroup, 1)},
	} {
		require.Equal(t, test.want, readToFIN(t, connect(t, Client(client), test.request)), test.name)
		total += uint64(len(test.want))
	}
	require.Equal(t, Stats{Accepted: 21, Retransmissions: 3, Snapshots: 1, References: 2, Statuses: 1, Packets: 9, Bytes: total, Rejected: 13, SourceErrors: 2}, stop())
}

func TestSkippedNumbersAreNoGap(t *testing.T) {
	_, client, _ := startStandard(t, standardSource{runs: [][2]uint32{{1, 3}, {300_001, 300_003}, {600_001, 600_001}, {900_001, 900_001}}}, Config{})
	for _, test := range []struct {
		first uint32
		count int
		want  string
	}{
		{1, math.MaxInt, "1 2 to-300001 300001 300002 to-600001 to-900001"},
		{1, 2, "1 2"}, {2, 2, "2 to-300001"}, {77, 1, "to-300001"}, {3, 299_999, "to-300001 300001"},
		{300_001, 1, "300001"}, {900_001, math.MaxInt, ""}, {standard.MaxSequence + 1, 1, ""},
	} {
		got, err := walk(t, client, test.first, test.count)
		require.NoError(t, err)
		require.Equal(t, test.want, got)
	}
}

func TestLongRangeNeverMixesTwoDays(t *testing.T) {
	var day atomic.Int32
	day.Store(int32(today))
	_, client, _ := startStandard(t, standardSource{status: func() Status { return Status{Day: spec.Date(day.Load())} }, runs: [][2]uint32{{1, 260_001}}}, Config{})
	got := 0
	fetch := func(then spec.Date) (spec.Date, error) {
		got = 0
		return client.Messages(t.Context(), 0, goodGroup, 1, math.MaxInt, func(standard.Message) error { got++; day.Store(int32(then)); return nil }, nil)
	}
	of, err := fetch(today)
	require.NoError(t, err)
	require.Equal(t, [2]int{int(today), 260_000}, [2]int{int(of), got})

	_, err = fetch(tomorrow)
	require.ErrorIs(t, err, ErrWrongDay)
	require.EqualError(t, err, "fetching messages 250001 to 500000 of group 51 from "+client.Address+
		": rejected with code 'D': the server does not have that business day: its day is 2025-05-07")
	require.Equal(t, standard.MaxRequestCount, got)
}

// anyGroup serves every group as standardSource does the good one.
type anyGroup struct{ standardSource }

func (anyGroup) Messages(_ spec.Date, group uint8, first uint32, count int, emit func([]byte) error, _ func(uint32) error) (err error) {
	for next := first; err == nil && next < first+uint32(count); next++ {
		err = emit(messageNumbered(group, next))
	}
	return err
}

func TestToSTNeTHasALowerLimit(t *testing.T) {
	for group, want := range map[uint8]mbo.ResultCode{91: mbo.ResultAccepted, 92: mbo.ResultBadSequence} {
		_, code, err := readStandardRequest(strings.NewReader(string(ask(standard.FrameRetransmit, group, 0, 1, 35_001))))
		require.NoError(t, err)
		require.Equal(t, want, code)
	}
	client, _ := run(t, NewStandardServer(anyGroup{}, Config{}))
	got := 0
	_, err := StandardClient(client).Messages(t.Context(), 0, 92, 1, 35_001, func(standard.Message) error { got++; return nil }, nil)
	require.NoError(t, err)
	require.Equal(t, 35_001, got)
}

func TestDayChangesDuringARequest(t *testing.T) {
	var calls atomic.Int32
	_, client, _ := startStandard(t, standardSource{status: func() Status {
		if calls.Add(1) == 1 {
			return Status{Day: today}
		}
		return Status{Day: tomorrow}
	}}, Config{})
	require.Equal(t, result(51, 'D', tomorrow), readToFIN(t, connect(t, Client(client), ask('L', 51, 0, 0, 0))))
}

func TestServerWithNoDayIsOutOfService(t *testing.T) {
	_, client, _ := startStandard(t, standardSource{status: func() Status { return Status{} }}, Config{})
	_, err := client.Status(t.Context())
	require.ErrorIs(t, err, ErrOutOfService)
}

func TestReferenceDataComesWhole(t *testing.T) {
	var listings []spec.Listing
	for i := range 4400 {
		listings = append(listings, spec.Listing{Code: spec.MustIssueCode(fmt.Sprint(1000 + i)), Unit: 100, BasePrice: spec.Price(i+1) * spec.Yen, TickTable: 1, StandardGroup: uint8(i % 19)})
	}
	listings[1].Name, listings[2].Name = "㈱𠮷野家ホールディングス①髙 ", strings.Repeat("x", standard.MaxNameBytes)
	listings[3].Profile = spec.Profile{Classification: "0111", SecurityType: "01", ISIN: "JP0000000017", Industry: "3050", SizeCode: 6}
	listings[1593].MBOGroup, listings[1594].Code = 52, spec.MustIssueCode("25935")
	_, client, _ := startStandard(t, standardSource{listings: listings}, Config{})
	status, err := client.Status(t.Context())
	require.NoError(t, err)
	require.Equal(t, Status{today, 3, tomorrow}, status)
	got, edition, err := client.Reference(t.Context(), 0)
	require.NoError(t, err)
	require.Equal(t, spec.Reference{Date: today, Listings: listings}, got)
	require.Equal(t, status.Edition, edition)
}

func TestRefreshGivesTheBoards(t *testing.T) {
	want := make([]standard.Board, 300)
	for i := range want {
		want[i] = standard.Board{Issue: spec.MustIssueCode(fmt.Sprint(1000 + i)), Group: goodGroup, Update: uint32(i), Volume: standard.Total{Value: 100}}
	}
	_, client, _ := startStandard(t, standardSource{boards: want}, Config{})
	var got []standard.Board
	day, next, err := client.Refresh(t.Context(), 0, goodGroup, func(m standard.Message) error {
		got = append(got, standard.Board{})
		_, err := got[len(got)-1].Apply(m)
		return err
	})
	require.NoError(t, err)
	require.Equal(t, want, got)
	require.Equal(t, [2]int{int(today), 106}, [2]int{int(day), int(next)})
}

func TestStandardClientsThatStall(t *testing.T) {
	server, client, _ := startStandard(t, standardSource{boards: make([]standard.Board, 20_000)}, Config{WriteTimeout: 200 * time.Millisecond, RequestTimeout: time.Second})
	connect(t, Client(client), ask('L', 51, 0, 0, 0))
	half := connect(t, Client(client), ask('L', 51, 0, 0, 0)[:9])
	_, err := client.Status(t.Context())
	require.NoError(t, err)
	require.Empty(t, readToFIN(t, half))
	require.Eventually(t, func() bool { s := server.Stats(); return s.SlowClients == 1 && s.RequestTimeouts == 1 && s.Open == 0 }, patience, time.Millisecond)
}

func TestStandardClientBeyondTheLimitIsRefused(t *testing.T) {
	server, client, _ := startStandard(t, standardSource{}, Config{MaxConnections: 1})
	connect(t, Client(client), nil)
	require.Eventually(t, func() bool { return server.Stats().Open == 1 }, patience, time.Millisecond)
	_, err := client.Status(t.Context())
	rejection, _ := errors.AsType[*RejectedError](err)
	require.Equal(t, &RejectedError{'Z', today}, rejection)
}

func TestStandardServerGoesSilentHalfway(t *testing.T) {
	client := StandardClient(scripted(t, result(0, 'A', today)+listed(today, "130A")))
	client.SilenceTimeout = 200 * time.Millisecond
	got, _, err := client.Reference(t.Context(), 0)
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)
	require.Zero(t, got)
}

func TestWrongStandardRepliesAreErrors(t *testing.T) {
	ok := result(51, 'A', today)
	for want, reply := range map[string]string{
		"is this the Standard recovery port?":            rejected(0, 'Z'),
		"does not begin with a result for the request":   result(52, 'A', today),
		"answered for 2025-05-07 in place of 2025-05-02": result(51, 'A', tomorrow),
		"frame of type N in the middle":                  ok + "\x00\x02N\x00",
		"message is cut short":                           ok + "\x00\x01S",
		"a message of group 52":                          ok + numbered(52, 1),
		"message 3 in place of message 2":                ok + numbered(51, 1) + numbered(51, 3),
		"more than was asked for":                        ok + roll(3) + numbered(51, 3),
		"roll forward from 2 to 2":                       ok + numbered(51, 1) + roll(2),
		"roll forward from 1 to 4294967295":              ok + roll(math.MaxUint32),
		"ended a reply for group 52":                     ok + text(standard.End{Group: 52}),
	} {
		_, err := walk(t, StandardClient(scripted(t, reply)), 1, 2)
		require.ErrorContains(t, err, want)
	}
	for want, body := range map[string]string{
		"issue 130A of 2025-05-07 among those of 2025-05-02": listed(tomorrow, "130A"),
		"issue 130A after issue 130A":                        listed(today, "130A") + listed(today, "130A"),
		"issue 7203 in the middle of issue 130A":             described(standard.Issues, today, "130A") + listed(today, "7203"),
		`the name "x" without the issue's II and BP`:         described(standard.Issues, today, "130A") + "\x00\x03N\x00x",
		"ended its reply in the middle of issue 130A":        described(standard.Issues, today, "130A"),
		"frame of type F in the middle":                      roll(5),
	} {
		_, _, err := StandardClient(scripted(t, result(0, 'A', today)+body+text(standard.End{}))).Reference(t.Context(), 0)
		require.ErrorContains(t, err, want)
	}
	_, _, err := StandardClient(scripted(t, ok+text(standard.End{Group: 51}))).Refresh(t.Context(), 0, goodGroup, ignoreMessage)
	require.ErrorContains(t, err, "gave no next number")
}

func FuzzStandardRequest(f *testing.F) {
	f.Add(ask('R', 1, today, 1, 250_000))
	f.Add(ask('Q', 0, 0, 0, 0))
	f.Fuzz(func(t *testing.T, sent []byte) {
		request, code, err := readStandardRequest(iotest.OneByteReader(bytes.NewReader(sent)))
		if err == nil && code == mbo.ResultAccepted {
			require.Equal(t, sent[:standard.RequestBytes], request.Append(nil))
		}
	})
}

// FuzzStandardReply checks that a reply means the same however TCP cuts it.
func FuzzStandardReply(f *testing.F) {
	f.Add([]byte(result(0, 'A', today)+numbered(0, 1)+roll(100_001)+text(standard.End{})), false)
	f.Add([]byte(result(0, 'A', today)+listed(today, "130A")+text(standard.End{Edition: 1})), true)
	buffer := make([]byte, bufferBytes)
	f.Fuzz(func(t *testing.T, reply []byte, isReference bool) {
		type outcome struct {
			list listingReader
			next int64
			end  standard.End
			err  error
		}
		read := func(from io.Reader) (o outcome) {
			frames := &frameReader{from: from, buffer: buffer}
			numbers := numberWalk{next: 1, stop: 200_000, each: ignoreMessage, rolled: func(uint32) error { return nil }}
			take := numbers.take
			if isReference {
				take = o.list.take
			}
			var day spec.Date
			if day, o.err = readStandardResult(frames, standard.Request{}); o.err == nil {
				o.end, o.err = readStandardBody(frames, 0, day, take)
			}
			o.next = numbers.next
			return o
		}
		require.Equal(t, read(bytes.NewReader(reply)), read(iotest.OneByteReader(bytes.NewReader(reply))))
	})
}
