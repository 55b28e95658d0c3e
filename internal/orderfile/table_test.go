package orderfile_test

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/orderfile"
	"github.com/kehai/kehai/internal/timeofday"
	"github.com/kehai/kehai/spec"
)

const (
	date     spec.Date = 20032 // 2024-11-05
	headings           = "time,action,id,participant,issue,side,price,quantity,condition,short\n"
)

var motors = spec.MustIssueCode("7203")

func write(tb testing.TB, content string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "orders")
	require.NoError(tb, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func drain(tb testing.TB, path string) (commands []order.Command, closed *orderfile.Reader) {
	tb.Helper()
	r, err := orderfile.Limits{}.Open(path, date)
	require.NoError(tb, err)
	var c order.Command
	for err = r.Next(&c); err == nil; err = r.Next(&c) {
		commands = append(commands, c)
	}
	require.Equal(tb, io.EOF, err)
	require.NoError(tb, r.Close())
	return commands, r
}

func readAll(tb testing.TB, path string) []order.Command {
	tb.Helper()
	commands, _ := drain(tb, path)
	return commands
}

func TestTable(t *testing.T) {
	path := write(t, headings+`08:00:01,new,1,A,7203,buy,2500.5,300,,
08:00:02.25,NEW,1,B,7203,Sell,market,100,On Open,short
09:00:00,new,2,B,999z,s,0.01,0,ioc,exempt
09:10:00,amend,1,A,,,,100,,
09:10:00,amend,1,B,,,2499,,none,
09:20:00,cancel,1,A
10:00:00,halt,,,7203,,,,,
10:00:00,cancel-all,,,,,,,,
`)
	at := func(text string) spec.Time {
		sinceMidnight, err := timeofday.Parse(text)
		require.NoError(t, err)
		return date.At(sinceMidnight)
	}
	commands, r := drain(t, path)
	assert.Equal(t, []order.Command{
		{Time: at("08:00:01"), Action: order.New, ID: 1, Issue: motors, Side: spec.Buy, Price: 25_005_000, Quantity: 300},
		{
			Time: at("08:00:02.25"), Action: order.New, ID: 1, Account: 1, Participant: 1, Issue: motors,
			Side: spec.Sell, Price: spec.Market, Quantity: 100, Condition: spec.OnOpen, Short: order.ShortSale,
		},
		{
			Time: at("09:00"), Action: order.New, ID: 2, Account: 1, Participant: 1, Issue: spec.MustIssueCode("999Z"),
			Side: spec.Sell, Price: 100, Condition: spec.IOC, Short: order.ShortExempt,
		},
		{Time: at("09:10"), Action: order.Amend, ID: 1, Changes: order.ChangeQuantity, Quantity: 100},
		{Time: at("09:10"), Action: order.Amend, ID: 1, Account: 1, Participant: 1, Changes: order.ChangePrice | order.ChangeCondition, Price: 2499 * spec.Yen},
		{Time: at("09:20"), Action: order.Cancel, ID: 1},
		{Time: at("10:00"), Action: order.Halt, Issue: motors},
		{Time: at("10:00"), Action: order.CancelAll},
	}, commands)
	assert.Equal(t, []string{"A", "B", ""}, []string{r.Participant(0), r.Participant(1), r.Participant(2)})

	summary, err := orderfile.Limits{}.Check(path, date)
	require.NoError(t, err)
	assert.Equal(t, orderfile.Summary{Rows: 8, Participants: 2, First: at("08:00:01"), Last: at("10:00")}, summary)
	own, err := orderfile.CaptureDate(path)
	require.NoError(t, err)
	assert.Zero(t, own)
}

func TestColumnsThatAreNotNeededMayBeLeftOut(t *testing.T) {
	path := write(t, "issue,side,price,quantity,condtion\n7203,buy,1,1,ioc\n7203,buy,1,1,\n")
	commands, r := drain(t, path)
	require.Len(t, commands, 2)
	assert.NotEqual(t, commands[0].ID, commands[1].ID)
	assert.Empty(t, r.ID(commands[0].ID))
	summary, err := orderfile.Limits{}.Check(path, date)
	require.NoError(t, err)
	assert.Equal(t, []string{
		path + `: columns that are not used: "condtion"`,
		path + ": no column is headed time, so every row counts as 09:00:00.000000",
	}, summary.Warnings)
}

func TestIDsComeBackAsWritten(t *testing.T) {
	ids := []string{
		"7", "007", "0", "00", "9223372036854775807", "9223372036854775808", "123456789012345678901234567890",
		"ORD-9", "ORD-10", "ord-10", "ORD-010", "1a", "a1b22c", "first", "注文1", "1.5", "-1",
	}
	text := "action,id\n"
	for _, id := range append(ids, ids...) {
		text += "cancel," + id + "\n"
	}
	commands, r := drain(t, write(t, text))
	assert.EqualValues(t, 7, commands[0].ID)
	for i, id := range ids {
		assert.Equal(t, id, r.ID(commands[i].ID))
		assert.Equal(t, commands[i], commands[len(ids)+i])
	}
}

func TestRowsThatCannotBeRead(t *testing.T) {
	for row, want := range map[string]string{
		"08:59,new,2,A,7203,buy,1,1":              `column time: "08:59" is earlier than 09:00:00.000000 on line 2: sort the rows by time`,
		"2024-11-06 09:00,cancel,1,A":             `column time: "2024-11-06 09:00" is not on 2024-11-05 like the rows above: give each day a file of its own`,
		",new,2,A,7203,buy,1,1":                   `column time: the empty cell is not a time: write HH:MM:SS or HH:MM:SS.ffffff`,
		"09:00,tick":                              `column action: "tick" is not understood: write one of new, amend, cancel, halt,`,
		"09:00,new,2,A,,buy,1,1":                  `column issue: the empty cell is not an issue code`,
		"09:00,new,2,A,7203,long,1,1":             `column side: "long" is not understood: write buy or sell`,
		"09:00,new,2,A,7203,buy,,1":               `column price: the empty cell gives no price: write yen, or market`,
		"09:00,new,2,A,7203,buy,-0.0001,1":        `column price: "-0.0001" is not a possible price`,
		"09:00,new,2,A,7203,buy,1,1.5":            `column quantity: "1.5" is not a whole number`,
		"09:00,new,2,A,7203,buy,2,500,300,,":      `column condition: "300" is not understood`,
		"09:00,amend,,A,,,1":                      `column id: the empty cell names no order: write the id of the order to amend`,
		"09:00,cancel,1,a\x1b[2J":                 `column participant: "a\x1b[2J" cannot serve as a name`,
		"09:00,cancel," + strings.Repeat("x", 65): `xxx"... cannot serve as a name: write at most 64 bytes`,
	} {
		path := write(t, headings+"2024-11-05 09:00,new,1,A,7203,buy,1,1\n"+row+"\n")
		_, err := orderfile.Limits{}.Check(path, date)
		assert.ErrorContains(t, err, path+", line 3, column ")
		assert.ErrorContains(t, err, want)
	}
}

func TestParticipantsAreBounded(t *testing.T) {
	var text strings.Builder
	text.WriteString("action,id,participant\n")
	for i := range orderfile.MaxParticipants + 1 {
		fmt.Fprintf(&text, "cancel,1,P%d\n", i)
	}
	_, err := orderfile.Limits{}.Check(write(t, text.String()), date)
	assert.ErrorContains(t, err, `line 4098, column participant: "P4096" is one more than the limit of 4096 participants`)
}

func TestStreamsAndFoldersAreRefused(t *testing.T) {
	_, err := orderfile.Limits{}.Open(os.DevNull, date)
	assert.ErrorContains(t, err, "is a pipe or a device, and an order file is read twice")
	_, err = orderfile.Limits{}.Open(t.TempDir(), date)
	assert.ErrorContains(t, err, "is a folder")
}

func longTable(tb testing.TB, rows int, idPrefix string) string {
	text := []byte(headings)
	for i := range rows {
		at := date.At(9*time.Hour + time.Duration(i)*time.Microsecond)
		text = fmt.Appendf(text, "%s,new,%s%d,P%d,7203,buy,2500.5,300,,\n", at, idPrefix, i+1, i%7)
	}
	return write(tb, string(text))
}

func TestMemoryDoesNotGrowWithRows(t *testing.T) {
	r, err := orderfile.Limits{}.Open(longTable(t, 200_000, "ORD-"), date)
	require.NoError(t, err)
	held := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := held()
	var c order.Command
	for range 200_000 {
		require.NoError(t, r.Next(&c))
	}
	assert.Less(t, held()-before, int64(200_000))
	assert.NoError(t, r.Close())
}

func BenchmarkTable(b *testing.B) {
	const rows = 100_000
	path := longTable(b, rows, "")
	for b.Loop() {
		_, err := orderfile.Limits{}.Check(path, date)
		require.NoError(b, err)
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*rows), "ns/row")
}

func FuzzOpen(f *testing.F) {
	f.Add(issuefile.SampleOrders)
	f.Add("action;id\ncancel;A-001x\n")
	f.Add(everyShape(f).String())
	path := write(f, "")
	f.Fuzz(func(t *testing.T, content string) {
		require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
		r, err := orderfile.Limits{}.Open(path, date)
		if err != nil {
			return
		}
		var c order.Command
		for latest := date.At(0); r.Next(&c) == nil; latest = c.Time {
			require.GreaterOrEqual(t, c.Time, latest)
			require.Equal(t, date, c.Time.Date())
			require.LessOrEqual(t, len(r.ID(c.ID)), 64)
		}
		require.NoError(t, r.Close())
	})
}
