package match_test

import (
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/orderfile"
	"github.com/kehai/kehai/internal/realdata"
	"github.com/kehai/kehai/internal/rules"
)

func TestRealMorningRunsToTheClose(t *testing.T) {
	issues, _, err := issuefile.Load([]string{realdata.Path(t, "tse-20241105/issues.csv")}, issuefile.Options{})
	require.NoError(t, err)
	orders, err := orderfile.Limits{}.Open(realdata.Path(t, "tse-20241105/group51.pcap.gz"), date)
	require.NoError(t, err)
	defer func() { assert.NoError(t, orders.Close()) }()

	out, seen := &recorder{}, corners{}
	m := newMatcher(t, match.Config{Market: rules.TSE(), Date: date, Issues: issues}, out)
	var cmd order.Command
	for err = orders.Next(&cmd); err == nil; err = orders.Next(&cmd) {
		m.Apply(&cmd)
		seen.count(out.take())
	}
	require.ErrorIs(t, err, io.EOF)
	assert.Equal(t, []int{83_071, 3_927, 7_621, 0, 75_450},
		[]int{seen[order.Accepted], seen[order.Amended], seen[order.Cancelled], seen[order.Rejected], m.Resting()})

	m.Advance(date.At(16 * time.Hour))
	seen.count(out.take())
	t.Log(seen)
	assert.Positive(t, seen[order.Executed])
	assert.Zero(t, m.Resting())
}
