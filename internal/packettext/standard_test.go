package packettext

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

func everyMessage() []standard.Message {
	listing := spec.Listing{
		Code: spec.MustIssueCode("25935"), Name: "=髙", Unit: 100, Profile: spec.Profile{Industry: "3050", ISIN: "JP0000000017", SizeCode: 6, NewListing: true},
		BasePrice: 5_005_000, LowerLimit: 4_000_000, UpperLimit: 6_010_000, TickTable: 3, StandardGroup: 2,
	}
	at, board := standard.ClockOf(nine), standard.NewBoard(&listing)
	board.Update, board.Session, board.Status = 7, standard.Morning, standard.Status{State: standard.Trading, Time: at}
	board.Bids.Levels[9] = standard.Level{Price: 4_900_000, Quantity: 200, Time: at, Flag: standard.Ordinary}
	board.Prices.Current = standard.Stamped{Price: 5_000_000, Time: at}
	entry := func(subject standard.Subject) []byte {
		return standard.Entry{Subject: subject, Date: nine.Date(), Serial: 4}.Append(nil, 90, &listing)
	}
	health := standard.Control{Signal: standard.HealthCheck, Test: true, Time: at}.Append(nil, 2, 6)
	return []standard.Message{
		board.Append(nil, standard.Realtime, 5, standard.Changes{
			Sent: standard.StatusPart | standard.CurrentPart | standard.AskLevel<<9, Flagged: standard.AskLevel << 9, Move: standard.Down,
		}),
		board.Append(nil, standard.Backup, 0, standard.Changes{}),
		health, entry(standard.Issues), entry(standard.BasePrices), entry(standard.Groups),
		bytes.Replace(health, []byte("905"), []byte("399"), 1), bytes.Replace(health, []byte("090000"), []byte("09:00\x1b"), 1),
	}
}

func showMessages(t *testing.T, format records.Format, messages ...standard.Message) (string, *Writer) {
	var out strings.Builder
	w := NewWriter(&out, format)
	for _, m := range messages {
		require.NoError(t, w.WriteMessage(0, m))
	}
	require.NoError(t, w.Flush())
	return out.String(), w
}

func TestMessagesAsText(t *testing.T) {
	got, w := showMessages(t, records.Text, everyMessage()...)
	assert.Equal(t, `group 2 standard realtime sequence 5 issue 25935 update 7 session 01
  ST 09:00:00.000000 status trading
  4P open empty
  4P high empty
  4P low empty
  4P 09:00:00.000000 current 500 down changed
  QA quote sell empty changed
  QA 09:00:00.000000 quote buy 200 at 490
group 2 standard backup issue 25935 update 7 session 01
group 2 standard control sequence 6
  LC 09:00:00.000000 health-check test-mode
group 90 reference regular issue 25935
  II 2024-10-04 serial 4 unit 100 classification 0111 security-type 01 isin JP0000000017 industry 3050 size 6 new-listing name =髙
group 90 reference regular issue 25935
  BP 2024-10-04 base 500.5 lower 400 upper 601 tick-table 3
group 90 reference regular issue 25935
  MG 2024-10-04 standard group 2
group 2 standard type-399 sequence 6
  LC unknown 20203220303930303030
group 2 standard control sequence 6
  LC unreadable 2020322030393a30301b
`, got)
	assert.Equal(t, 1, w.Unreadable)
	assert.EqualError(t, w.FirstUnreadable, `group 2, message 6: tag "LC" has the bad field "09:00\x1b"`)
}

func TestMessagesAsRecords(t *testing.T) {
	got, _ := showMessages(t, records.CSV, everyMessage()...)
	rows, err := csv.NewReader(strings.NewReader(got)).ReadAll()
	require.NoError(t, err)
	var filled strings.Builder
	for _, row := range rows[1:] {
		for i, cell := range row {
			filled.WriteString(when(cell != "", " "+rows[0][i]+"="+cell))
		}
		filled.WriteString("\n")
	}
	short := strings.NewReplacer(" group=2 sequence=5 issue=25935 update=7", "5", "feed=standard type=realtime session=01 classification=0111", "realtime",
		" group=90 issue=25935", "90", "date=2024-10-04 feed=reference type=regular classification=0111", "regular", "time=09:00:00.000000", "nine")
	assert.Equal(t, `5 tag=ST nine flag=trading realtime item=status changed=false
5 tag=4P realtime item=open changed=false
5 tag=4P realtime item=high changed=false
5 tag=4P realtime item=low changed=false
5 tag=4P nine price=500 direction=down realtime item=current changed=true
5 tag=QA side=sell realtime item=quote level=10 changed=true
5 tag=QA nine side=buy quantity=200 price=490 realtime item=quote level=10 changed=false
 group=2 issue=25935 update=7 tag=NO feed=standard type=backup session=01 classification=0111
 group=2 sequence=6 tag=LC nine signal=health-check test_mode=true feed=standard type=control
90 tag=II short_restricted=false regular serial=4 name='=髙 unit=100 security_type=01 isin=JP0000000017 industry=3050 marks=size 6 new-listing
90 tag=BP regular base_price=500.5 lower_limit=400 upper_limit=601 tick_table=3
90 tag=MG regular standard_group=2
 group=2 sequence=6 tag=LC hex=20203220303930303030 feed=standard type=type-399
 group=2 sequence=6 tag=LC hex=2020322030393a30301b feed=standard type=control
`, short.Replace(filled.String()))
}

func FuzzWriteMessage(f *testing.F) {
	for _, m := range everyMessage() {
		f.Add([]byte(m))
	}
	f.Add(new(standard.Board).AppendWhole(nil, standard.AllDay))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		m, err := standard.Parse(datagram)
		if err != nil {
			return
		}
		for _, format := range []records.Format{records.Text, records.CSV, records.JSONL} {
			got, _ := showMessages(t, format, m)
			for line := range strings.SplitSeq(strings.TrimSuffix(got, "\n"), "\n") {
				require.Equal(t, records.Printable(line), line)
				require.True(t, format != records.JSONL || line == "" || json.Valid([]byte(line)), line)
			}
		}
	})
}
