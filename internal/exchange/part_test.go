package exchange

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

// playPart has a login order every issue, resets the feed and runs to the day's end.
func playPart(t *testing.T, part parts.Groups) (sent []string, answers map[spec.IssueCode]order.Notice) {
	day := NewDay(20032, issuefile.Builtin(20))
	day.Feeds.Part, answers = part, map[spec.IssueCode]order.Notice{}
	e, err := Open(Options{Store: recovery.Options{Dir: t.TempDir(), Durability: recovery.Write}, Day: day, OnNotice: func(n *order.Notice) {
		if n.Event == order.Accepted || n.Event == order.Rejected {
			answers[n.Issue] = *n
		}
	}})
	require.NoError(t, err)
	defer func() { require.NoError(t, e.Close()) }()
	login, err := e.Account(Login, "demo1", "A")
	require.NoError(t, err)
	var orders []order.Command
	for i, issue := range day.Issues {
		orders = append(orders, order.Command{
			Time: day.Date.At(10 * time.Hour), Action: order.New, Account: login.Number, ID: uint64(i + 1),
			Issue: issue.Code, Side: spec.Buy, Price: issue.BasePrice, Quantity: issue.Unit,
		})
	}
	orders = append(orders, order.Command{Time: day.Date.At(11 * time.Hour), Action: order.ResetFeed})
	for _, in := range []Input{{Commands: orders}, {Until: day.Date.At(16 * time.Hour)}, {Until: day.End()}} {
		out, err := e.Step(&in)
		require.NoError(t, err)
		for _, run := range out.Multicast {
			for message := range run.Messages() {
				sent = append(sent, fmt.Sprint(run.Stream, string(message)))
			}
		}
		require.NoError(t, e.File())
	}
	for _, group := range day.Feeds.Groups() {
		sent = append(sent, fmt.Sprint("maintains ", group))
	}
	return sent, answers
}

func TestPartsTogetherSendWhatOneProcessSends(t *testing.T) {
	const first parts.Groups = 0b1011
	whole, wanted := playPart(t, 0)
	east, eastAnswers := playPart(t, first)
	west, westAnswers := playPart(t, parts.All&^first)
	both := slices.Concat(east, west)
	slices.Sort(both)
	slices.Sort(whole)
	assert.True(t, slices.Equal(whole, both), "one process sends %d packets, and the parts %d", len(whole), len(both))

	for _, issue := range issuefile.Builtin(20) {
		own, other := eastAnswers[issue.Code], westAnswers[issue.Code]
		if !first.Has(issue.Group) {
			own, other = other, own
		}
		assert.NotZero(t, own.OrderNumber)
		assert.Equal(t, wanted[issue.Code], own)
		assert.Equal(t, order.OtherPart, other.Reason)
	}
}
