package orderfile_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/orderfile"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

const tapeDate = date - 3

// tape is a capture of one group, made packet by packet.
type tape struct {
	bytes.Buffer
	tb      testing.TB
	writer  *capture.Writer
	header  mbo.Header
	updates map[string]uint32
}

type tag interface{ Append([]byte) []byte }

func newTape(tb testing.TB) *tape {
	p := &tape{tb: tb, header: mbo.Header{Group: 51}, updates: map[string]uint32{}}
	p.writer = capture.NewWriter(&p.Buffer)
	return p
}

// put adds a transaction that many seconds after 10:00, or a control packet if there is no code.
func (p *tape) put(code string, second int, tags ...tag) {
	p.header.Sequence++
	p.header.Issue, p.header.Update = spec.IssueCode{}, 0
	if code != "" {
		p.updates[code]++
		seconds, _ := mbo.SplitTime(tapeDate.At(10*time.Hour + time.Duration(second)*time.Second))
		p.header.Issue, p.header.Update, tags = spec.MustIssueCode(code), p.updates[code], append([]tag{seconds}, tags...)
	}
	packet := p.header.Append(nil, uint8(len(tags)))
	for _, tag := range tags {
		packet = tag.Append(packet)
	}
	require.NoError(p.tb, p.writer.Write(tapeDate.At(10*time.Hour), feed.Plan{}.Address(51, feed.LineA), packet))
	require.NoError(p.tb, p.writer.Flush())
}

func add(id uint32, side spec.Side, yen spec.Price, shares int64) mbo.Add {
	return mbo.Add{OrderID: id, Side: side, Price: yen * spec.Yen, Quantity: shares}
}

func (p *tape) commands() string {
	commands, r := drain(p.tb, write(p.tb, p.String()))
	var text strings.Builder
	for _, c := range commands {
		require.Equal(p.tb, date, c.Time.Date())
		line := fmt.Sprintf("%.8s %s %s %s", c.Time, c.Issue, c.Action, r.ID(c.ID))
		switch c.Action {
		case order.New:
			line += fmt.Sprintf(" %s %d at %s feed=%d %s", c.Side, c.Quantity, c.Price, c.FeedID, c.Condition)
		case order.Amend:
			line += fmt.Sprintf(" to %s changes=%03b %d at %s feed=%d", r.ID(c.NewID), c.Changes, c.Quantity, c.Price, c.FeedID)
		}
		text.WriteString("\n" + strings.TrimSpace(line))
	}
	return text.String()
}

func everyShape(tb testing.TB) *tape {
	const buy, sell = spec.Buy, spec.Sell
	p := newTape(tb)
	p.put("7203", 0, mbo.Status{Status: spec.Status{Phase: spec.MorningTrading, Method: spec.Zaraba}})
	p.put("7203", 2, add(2, sell, 501, 300))
	p.put("130A", 1, add(2, buy, 90, 100))
	p.put("7203", 2, add(5, sell, 502, 900))
	cut := add(6, sell, 501, 200)
	cut.KeepsPriority = true
	p.put("7203", 3, mbo.Delete{OrderID: 2, Side: sell, KeepsPriority: true}, cut)
	p.put("7203", 4, mbo.Delete{OrderID: 5, Side: sell}, add(7, sell, 503, 900))
	p.put("7203", 5, mbo.Delete{OrderID: 7, Side: sell}, add(8, sell, 503, 800))
	p.put("7203", 6, mbo.Executed{OrderID: 6, Side: sell, Volume: 200, MatchID: 1}, mbo.Executed{OrderID: 8, Side: sell, Volume: 100, MatchID: 2})
	p.put("7203", 7, add(10, buy, 490, 100))
	p.put("7203", 8, mbo.Delete{OrderID: 10, Side: buy}, mbo.Executed{OrderID: 8, Side: sell, Volume: 100, MatchID: 3})
	p.put("7203", 9, mbo.Executed{OrderID: 8, Side: sell, Volume: 600, MatchID: 4}, add(12, buy, 504, 400))
	p.put("130A", 10, mbo.Delete{OrderID: 2, Side: buy})
	p.put("7203", 11, mbo.Status{Status: spec.Status{Phase: spec.AfternoonEnded}},
		mbo.ExecutedPrice{Executed: mbo.Executed{OrderID: 12, Side: buy, Volume: 100, MatchID: 5}}, mbo.Delete{OrderID: 12, Side: buy})
	return p
}

func TestCaptureBecomesTheCommandsThatCausedIt(t *testing.T) {
	p := everyShape(t)
	assert.Equal(t, `
10:00:01 130A new 2 buy 100 at 90 feed=2
10:00:02 7203 new 2 sell 300 at 501 feed=2
10:00:02 7203 new 5 sell 900 at 502 feed=5
10:00:03 7203 amend 2 to 6 changes=010 200 at 0 feed=6
10:00:04 7203 amend 5 to 7 changes=001 0 at 503 feed=7
10:00:05 7203 cancel 7
10:00:05 7203 new 8 sell 800 at 503 feed=8
10:00:06 7203 new match-1 buy 300 at 503 feed=0 ioc
10:00:07 7203 new 10 buy 100 at 490 feed=10
10:00:08 7203 amend 10 to 0 changes=001 0 at 503 feed=0
10:00:09 7203 new 12 buy 1000 at 504 feed=12
10:00:10 130A cancel 2`, p.commands())
	own, err := orderfile.CaptureDate(write(t, p.String()))
	require.NoError(t, err)
	assert.Equal(t, tapeDate, own)
}

func TestSnapshotGivesOnlyWhatChanged(t *testing.T) {
	p := newTape(t)
	for id := range uint32(3) {
		p.put("7203", 5, add(id+1, spec.Buy, 500, 300))
	}
	p.header.Reboots, p.header.Sequence = 1, 0
	p.put("", 0, mbo.ResetStart)
	p.put("7203", 0, add(1, spec.Buy, 500, 300), add(3, spec.Buy, 500, 100), add(4, spec.Buy, 499, 100))
	p.put("", 0, mbo.ResetEnd)
	p.header.Reboots, p.header.Sequence, p.updates["7203"] = 2, 0, 0
	p.put("7203", 9, add(1000, spec.Buy, 500, 100))
	assert.Equal(t, `
10:00:05 7203 new 1 buy 300 at 500 feed=1
10:00:05 7203 new 2 buy 300 at 500 feed=2
10:00:05 7203 new 3 buy 300 at 500 feed=3
10:00:05 7203 amend 3 to 0 changes=010 100 at 0 feed=0
10:00:05 7203 new 4 buy 100 at 499 feed=4
10:00:05 7203 cancel 2
10:00:05 7203 cancel-all 0
10:00:09 7203 new 1000 buy 100 at 500 feed=1000`, p.commands())
}

func TestFlawsOfACaptureAreWarnings(t *testing.T) {
	p := newTape(t)
	p.header.Sequence = 10
	p.put("7203", 1, mbo.Delete{OrderID: 1, Side: spec.Buy})
	for id := range uint32(70_000) {
		p.put("7203", 2, add(id+2, spec.Buy, 500, 100))
	}
	p.put("130A", 1, add(1, spec.Buy, 500, 100))
	path := write(t, p.String()+"cut off")
	summary, err := orderfile.Limits{}.Check(path, date)
	require.NoError(t, err)
	assert.Equal(t, orderfile.Summary{
		Rows: 70_001, Participants: 1, First: date.At(10*time.Hour + 2*time.Second), Last: date.At(10*time.Hour + 2*time.Second),
		Warnings: []string{
			path + ": " + (&capture.CutOffError{Offset: int64(p.Len())}).Error(),
			path + ": packets that the capture lacks: 10 (first: group 51, 1 to 10)",
			path + ": cancels and fills left out, as the capture lacks their orders: 1 (first: 7203 at 10:00:01.000000)",
			path + ": orders too far out of time order, played late: 1 (first: 130A at 10:00:01.000000)",
		},
	}, summary)
}

func TestCaptureOfSomethingElse(t *testing.T) {
	p := newTape(t)
	require.NoError(t, p.writer.Write(date.At(0), feed.Plan{}.Address(1, feed.LineA), []byte("hello")))
	require.NoError(t, p.writer.Flush())
	_, err := orderfile.Limits{}.Check(write(t, p.String()), date)
	assert.ErrorContains(t, err, "none of its 1 frames holds an MBO packet")
}
