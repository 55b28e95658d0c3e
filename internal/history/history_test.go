package history

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

// recording is one group's packets. Its times are seconds after 09:00.
type recording struct {
	header  mbo.Header
	skew    time.Duration // of the recorder's clock
	packets []capture.MBOPacket
}

func clock(second int) time.Duration { return 9*time.Hour + time.Duration(second)*time.Second }

func (r *recording) send(second int, issue string, update uint32, continues bool, tags ...interface{ Append([]byte) []byte }) {
	r.header.Sequence++
	r.header.Issue, r.header.Update, r.header.Continues = spec.IssueCode{}, update, continues
	if issue != "" {
		r.header.Issue = spec.MustIssueCode(issue)
	}
	packet := r.header.Append(nil, uint8(len(tags)))
	for _, tag := range tags {
		packet = tag.Append(packet)
	}
	r.packets = append(r.packets, capture.MBOPacket{Time: spec.Date(20_000).At(clock(second) + r.skew), Packet: packet})
}

func stamp(second int) mbo.Seconds {
	seconds, _ := mbo.SplitTime(spec.Date(20_000).At(clock(second)))
	return seconds
}

func buy(id uint32) mbo.Add {
	return mbo.Add{OrderID: id, Side: spec.Buy, Quantity: 100, Price: spec.Yen}
}

func (r *recording) ordersAt(t *testing.T, second int) (orders []string) {
	past := Books{At: new(clock(second))}
	for _, p := range r.packets {
		past.Apply(p)
	}
	books, report := past.Result()
	require.NoError(t, report.FirstMisfit)
	require.Empty(t, report.Resetting)
	for _, b := range books {
		for order := range b.Orders(spec.Buy) {
			orders = append(orders, fmt.Sprint(b.Issue(), order.ID))
		}
	}
	return orders
}

func TestTimesRunBackwardsBetweenIssues(t *testing.T) {
	var r recording
	r.send(3, "X", 1, true, stamp(3), buy(1))
	r.send(3, "Y", 1, true, stamp(2), buy(1))
	r.send(4, "X", 1, false, buy(2))
	r.send(4, "Y", 1, false, buy(2))
	assert.Empty(t, r.ordersAt(t, 1))
	assert.Equal(t, []string{"Y 1", "Y 2"}, r.ordersAt(t, 2))
	assert.Equal(t, []string{"X 1", "X 2", "Y 1", "Y 2"}, r.ordersAt(t, 3))
}

func TestResendCountsFromWhenItWasSentNotFromItsOldTimes(t *testing.T) {
	for _, skew := range []time.Duration{0, 500 * time.Hour, -5 * time.Hour} {
		r := recording{skew: skew}
		r.send(1, "X", 1, false, stamp(1), buy(1))
		r.header = mbo.Header{Reboots: 1}
		r.send(10, "", 0, false, mbo.ResetStart)
		r.send(10, "X", 2, false, stamp(0), buy(2))
		r.send(10, "", 0, false, mbo.ResetEnd)
		r.header = mbo.Header{Reboots: 2} // with no R
		r.send(20, "", 0, false, mbo.Control{})
		assert.Equal(t, []string{"X 1"}, r.ordersAt(t, 9))
		assert.Equal(t, []string{"X 2"}, r.ordersAt(t, 10))
		assert.Equal(t, []string{"X 2"}, r.ordersAt(t, 19))
		assert.Empty(t, r.ordersAt(t, 20))
	}
}

func TestUnfinishedResendIsReported(t *testing.T) {
	r := recording{header: mbo.Header{Group: 52}}
	r.send(1, "", 0, false, mbo.ResetStart)
	var past Books
	past.Apply(r.packets[0])
	_, report := past.Result()
	assert.Equal(t, Report{Resetting: []uint8{52}}, report)
}
