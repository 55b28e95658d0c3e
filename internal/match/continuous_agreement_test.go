package match_test

import (
	"math"
	"math/rand/v2"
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

// ptsDay plays random commands to a matcher and to the naive model, and keeps a vendor's books from the feed.
type ptsDay struct {
	*randomDay
	tb      testing.TB
	seed    uint64
	m       *match.Matcher
	model   *naivePTS
	notices []order.Notice
	books   []*book.Book
}

func newPTSDay(tb testing.TB, seed uint64) *ptsDay {
	d := &ptsDay{randomDay: &randomDay{Rand: rand.New(rand.NewPCG(seed, 2)), now: date.At(8 * time.Hour)}, tb: tb, seed: seed}
	market := []*rules.Market{rules.PTSJ(), rules.PTSX(), rules.PTSJ().In2017(), rules.PTSU()}[seed%4]
	d.cfg = match.Config{Market: market, Date: date, MaxRestingOrders: oneOf(d.randomDay, 15, 60, 60)}
	night := map[spec.IssueCode]spec.Price{}
	for _, code := range []string{"130A", "25935"} {
		issue := oneOf(d.randomDay,
			rules.Issue{BasePrice: 3 * yen, TickTable: 1, Unit: 100},
			rules.Issue{BasePrice: 401 * yen, TickTable: 3, Unit: 100, ListedShares: 16_000},
			rules.Issue{BasePrice: 3_001 * yen, TickTable: 1, Unit: 100},
			rules.Issue{BasePrice: 5_990 * yen, TickTable: 4, Unit: 1},
			rules.Issue{BasePrice: 200_000 * yen, TickTable: 1, Unit: 100})
		issue.Code, issue.ShortRestricted, issue.NewListing = spec.MustIssueCode(code), d.IntN(3) == 0, d.IntN(6) == 0
		d.cfg.Issues, d.books = append(d.cfg.Issues, issue), append(d.books, book.New(issue.Code))
		night[issue.Code] = oneOf(d.randomDay, 0, issue.BasePrice+20*yen, 2*issue.BasePrice)
	}
	d.m, d.model = newMatcher(tb, d.cfg, d), newNaivePTS(d.cfg)
	if market.Continuous.Night {
		require.NoError(tb, d.m.SetNightPrices(night))
		for _, is := range d.model.issues {
			is.nightBase = night[is.Code]
		}
	}
	return d
}

func (d *ptsDay) Notice(n *order.Notice) { d.notices = append(d.notices, *n) }

// Transaction also holds the feed to what ITCH's replacement can say.
func (d *ptsDay) Transaction(issue int, tx *book.Transaction) {
	for i := 1; i < len(tx.Events); i++ {
		if gone, added := tx.Events[i-1], tx.Events[i]; gone.Kind == book.Deleted && added.Kind == book.Added {
			require.Equal(d.tb, gone.Side, added.Side, "seed %d", d.seed)
			require.Equal(d.tb, gone.Price == added.Price && added.Quantity <= gone.Quantity, added.KeepsPriority, "seed %d", d.seed)
		}
	}
	require.NoError(d.tb, d.books[issue].Apply(tx), "seed %d", d.seed)
}

func (d *ptsDay) command() order.Command {
	r := d.randomDay
	d.now = d.now.Add(oneOf(r, 0, time.Second, time.Minute, 4*time.Minute))
	is := oneOf(r, d.model.issues...)
	d.entered++
	ticks, centre := d.cfg.Market.Ticks[is.TickTable], is.prices[len(is.prices)-1]
	if lower, upper := d.cfg.Market.Limits(is.Issue); d.IntN(25) == 0 {
		centre = oneOf(r, lower, upper, is.BasePrice*9/10, is.BasePrice)
	}
	cmd := order.Command{
		Time: d.now, Action: order.New, Issue: is.Code, ID: d.entered, Account: order.Account(d.IntN(3)), Participant: order.Participant(d.IntN(3)),
		Side: oneOf(r, spec.Buy, spec.Sell), Price: ticks.RoundUp(centre + spec.Price(d.IntN(7)-3)*ticks.Tick(centre)),
		Quantity: is.Unit * oneOf[int64](r, 1, 1, 2, 3, 5, 8, 9), Condition: oneOf(r, 0, 0, 0, 0, spec.IOC, spec.FOK, spec.PostOnly),
		SelfTrade: oneOf[order.SelfTrade](r, 0, 0, 0, 1, 2, 3), LargeValue: d.IntN(2) == 0,
	}
	if cmd.Side == spec.Sell {
		cmd.Short = oneOf(r, 0, 0, order.ShortSale, order.ShortExempt)
	}
	if cmd.Condition == spec.IOC || d.IntN(50) == 0 {
		cmd.MinQuantity = uint32(is.Unit) * uint32(d.IntN(4))
	}
	switch kind := d.IntN(200); {
	case kind < 2, is.stopped != 0 && kind < 50:
		cmd.Action = oneOf(r, order.Halt, order.RefuseOrders, order.CancelAll, order.LogOff, order.LogOff, order.Resume, order.Resume, order.Resume)
		return cmd
	case kind < 70 && len(is.orders) > 0:
		old := oneOf(r, is.orders...)
		cmd.Action, cmd.Account, cmd.ID = oneOf(r, order.Amend, order.Amend, order.Amend, order.Cancel), old.Account, old.ID
		cmd.Changes, cmd.NewID = order.Changes(d.IntN(32)), oneOf(r, 0, d.entered, d.entered, is.orders[0].ID)
	}
	d.spoilTerms(&cmd)
	return cmd
}

func (d *ptsDay) spoilTerms(cmd *order.Command) {
	switch r := d.randomDay; d.IntN(100) {
	case 0:
		cmd.Price = oneOf(r, spec.Market, 0, -yen, cmd.Price+1, math.MaxInt64)
	case 1:
		cmd.Quantity = oneOf[int64](r, 0, -100, 7, 100<<24, 100<<32, math.MaxInt64/100*100)
	case 2:
		cmd.Condition = oneOf(r, spec.OnOpen, spec.OnClose, spec.Funari, 99)
	case 3:
		cmd.Refusal = oneOf(r, order.Throttled, order.StorageFailed)
	case 4:
		cmd.SelfTrade = 4
	case 5:
		cmd.ID--
	}
}

func (d *ptsDay) step() order.Command {
	cmd := d.command()
	d.m.Prefetch([]order.Command{cmd, cmd, cmd, cmd})
	d.m.Apply(&cmd)
	d.model.apply(cmd)
	return cmd
}

// compare returns the notices since the last call.
func (d *ptsDay) compare() []order.Notice {
	notices := d.notices
	if !slices.Equal(d.model.notices, notices) {
		require.Equal(d.tb, d.model.notices, notices, "seed %d", d.seed)
	}
	d.notices, d.model.notices = nil, nil
	for i, is := range d.model.issues {
		b := d.books[i]
		if got := slices.AppendSeq(slices.Collect(b.Orders(spec.Sell)), b.Orders(spec.Buy)); !slices.Equal(is.book(), got) {
			require.Equal(d.tb, is.book(), got, "seed %d", d.seed)
		}
		if s := b.Status(); (s.Method == spec.Zaraba) != d.model.open() || s.Phase != 0 &&
			(s.ShortRestricted != (is.triggered || is.ShortRestricted) || (s.Flag == spec.Halted || s.Flag == spec.OrdersRefused) != (is.stopped != 0)) {
			d.tb.Fatalf("seed %d: at %v the status is %+v, of %+v", d.seed, d.now, s, is)
		}
	}
	return notices
}

// restart replaces the matcher by one from a checkpoint that was made while it went on.
func (d *ptsDay) restart() {
	var state []byte
	var missed []order.Command
	d.m.BeginCheckpoint()
	for done := false; !done; state, done = d.m.AppendCheckpoint(state, d.IntN(8)) {
		missed = append(missed, d.step())
		d.compare()
	}
	sink := &struct{ match.Sink }{&recorder{}}
	var err error
	d.m, err = match.Restore(d.cfg, sink, state)
	require.NoError(d.tb, err, "seed %d", d.seed)
	for i := range missed {
		d.m.Apply(&missed[i])
	}
	sink.Sink = d
}

func (d *ptsDay) reboot() {
	plan, err := d.m.PlanReboot(0, 0)
	if err != nil {
		return
	}
	d.m.Reboot(plan, func() {
		for i, issue := range d.cfg.Issues {
			d.books[i] = book.New(issue.Code)
		}
		_, err := match.Restore(d.cfg, &recorder{}, checkpointOf(d.m))
		require.NoError(d.tb, err, "seed %d", d.seed)
	})
	d.model.reboot(plan)
}

func TestPTSAgreesWithNaiveModel(t *testing.T) {
	t.Parallel()
	type outcome struct {
		event  order.Event
		reason order.Reason
		dead   bool
	}
	seen := map[outcome]int{}
	for seed := range uint64(*naiveCommands / 1500) {
		d := newPTSDay(t, seed)
		for d.now < date.At(d.cfg.Market.Schedule.AfternoonClose+10*time.Minute) {
			switch roll := d.IntN(600); {
			case roll == 0:
				d.reboot()
			case roll < 4:
				d.restart()
			default:
				d.step()
			}
			for _, n := range d.compare() {
				seen[outcome{n.Event, n.Reason, n.Dead}]++
			}
		}
	}
	for _, corner := range []outcome{
		{order.Amended, 0, true}, {order.Expired, order.NothingLeft, true}, {order.Expired, order.WouldTrade, true},
		{order.Expired, order.NotImmediate, true}, {order.Expired, order.NotImmediate, false}, {order.Expired, order.IssueHalted, false},
		{order.Expired, order.DayOver, false}, {order.Invalidated, order.OwnOrder, false}, {order.Invalidated, order.LoggedOff, false},
		{order.Invalidated, order.Rebooted, false}, {order.Invalidated, order.ShortSalePrice, false}, {order.Rejected, order.ValueTooLarge, false},
		{order.Rejected, order.QuantityTooLarge, false}, {order.Rejected, order.BookFull, false}, {order.Rejected, order.OutsideLimits, false},
	} {
		assert.Greater(t, seen[corner], 5, "%v", corner)
	}
}

func ptsCheckpoint(tb testing.TB, seed uint64) (*ptsDay, []byte) {
	d := newPTSDay(tb, seed)
	for until := [...]time.Duration{18 * time.Hour, 9 * time.Hour}[seed]; d.now < date.At(until); {
		d.step()
	}
	return d, checkpointOf(d.m)
}

// runPTSFrom has a state that Restore accepts trade on, be saved again and close.
func runPTSFrom(t *testing.T, d *ptsDay, state []byte) {
	m, err := match.Restore(d.cfg, &recorder{}, state)
	if err != nil {
		return
	}
	for range 20 {
		cmd := d.command()
		m.Apply(&cmd)
	}
	_, err = match.Restore(d.cfg, &recorder{}, checkpointOf(m))
	require.NoError(t, err)
	m.Advance(spec.Never)
	require.Zero(t, m.Resting())
}

func TestDamagedPTSCheckpointIsRefusedOrRuns(t *testing.T) {
	t.Parallel()
	for seed := range uint64(2) {
		d, state := ptsCheckpoint(t, seed)
		now := d.now
		for offset := range min(len(state), 500) {
			_, err := match.Restore(d.cfg, &recorder{}, state[:offset])
			require.Error(t, err)
			state[offset] ^= 1
			d.now = now
			runPTSFrom(t, d, state)
			state[offset] ^= 1
		}
	}
}

func FuzzRestorePTS(f *testing.F) {
	for seed := range uint64(2) {
		_, state := ptsCheckpoint(f, seed)
		f.Add(seed, state)
	}
	f.Fuzz(func(t *testing.T, seed uint64, state []byte) {
		d, _ := ptsCheckpoint(t, seed%2)
		runPTSFrom(t, d, state)
	})
}
