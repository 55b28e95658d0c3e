package match_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

func TestRelistRefuses(t *testing.T) {
	m, send := trader(t)
	send(order.Command{Side: spec.Buy, Quantity: 5})
	for _, c := range []struct {
		change func(*rules.Issue)
		want   string
	}{
		{func(i *rules.Issue) { i.Code = spec.MustIssueCode("1") }, "code and group cannot change"},
		{func(i *rules.Issue) { i.Group++ }, "code and group cannot change"},
		{func(i *rules.Issue) { i.TickTable = 2 }, "there is no tick table 2"},
		{func(i *rules.Issue) { i.TickTable = 3 }, "use cancel-all first"},
		{func(i *rules.Issue) { i.BasePrice += yen }, "use cancel-all first"},
		{func(i *rules.Issue) { i.Unit++ }, "use cancel-all first"},
	} {
		listed := oneIssue().Issues[0]
		c.change(&listed)
		assert.ErrorContains(t, m.CheckRelist(0, listed), c.want)
		assert.ErrorContains(t, m.Relist(0, listed), c.want)
	}
	assert.ErrorContains(t, m.Relist(1, oneIssue().Issues[0]), "no issue at index 1")
}

func TestRelistChangesWhatOrdersAreCheckedAgainst(t *testing.T) {
	m, send := trader(t)
	send(order.Command{Side: spec.Buy, Quantity: 5})
	listed := oneIssue().Issues[0]
	listed.Name, listed.ListedShares = "New", 100
	require.NoError(t, m.Relist(0, listed))
	assert.Equal(t, order.QuantityTooLarge, send(order.Command{Side: spec.Buy, Quantity: 31}).Reason)

	send(order.Command{Action: order.CancelAll})
	listed.BasePrice = 900 * yen
	require.NoError(t, m.CheckRelist(0, listed))
	var tx book.Transaction
	m.Snapshot(0, &tx)
	assert.Equal(t, 500*yen, tx.Status.CentrePrice)
	require.NoError(t, m.Relist(0, listed))
	m.Snapshot(0, &tx)
	assert.Equal(t, 900*yen, tx.Status.CentrePrice)
	assert.Equal(t, order.OutsideLimits, send(order.Command{Side: spec.Buy, Quantity: 5}).Reason)
}

func TestCheckpointsOnEitherSideOfRelist(t *testing.T) {
	for seed := uint64(1); seed <= 40; seed++ {
		day, m, want := dayUntil(t, seed, 8*time.Hour+time.Duration(seed)*10*time.Minute)
		changed := day.cfg
		changed.Issues = slices.Clone(changed.Issues)
		listed := &changed.Issues[0]
		listed.TickTable = 3
		listed.BasePrice += spec.Price(seed%3) * 20 * yen
		relist := func(m *match.Matcher) {
			m.Apply(&order.Command{Action: order.CancelAll, Issue: listed.Code})
			require.NoError(t, m.Relist(0, *listed))
		}
		m.BeginCheckpoint()
		relist(m)
		before, _ := m.ContinueCheckpoint(math.MaxInt)

		early, late := &recorder{}, &recorder{}
		replayed, err := match.Restore(day.cfg, early, before)
		require.NoError(t, err, "seed %d", seed)
		relist(replayed)
		day.hear(requireSame(t, want, early, seed, &order.Command{}))
		restored, err := match.Restore(changed, late, checkpointOf(m))
		require.NoError(t, err, "seed %d", seed)
		for !day.over() {
			cmd := day.next()
			m.Apply(cmd)
			restored.Apply(cmd)
			day.hear(requireSame(t, want, late, seed, cmd))
		}
	}
}
