package publisher_test

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/internal/flow"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/orderfile"
	"github.com/kehai/kehai/internal/realdata"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// judge checks the vendor's board after every transaction, and counts what it met.
type judge struct {
	*rig
	continuous, waiting int
	flags               map[standard.QuoteFlag]int
	lastAuctionPrice    map[int]spec.Price // that each issue's board promised
}

func newJudge(r *rig) *judge {
	j := &judge{rig: r, flags: map[standard.QuoteFlag]int{}, lastAuctionPrice: map[int]spec.Price{}}
	r.afterTransaction = j.check
	r.onMessage = func(_ standard.Message, b *standard.Board, _ standard.Changes) {
		j.flags[b.Asks.Levels[0].Flag]++
		j.flags[b.Bids.Levels[0].Flag]++
	}
	return j
}

func (j *judge) check(issue int, tx *book.Transaction) {
	j.deliver()
	mbo, board := j.books[issue], j.vendor.Board(tx.Issue)
	if own := j.feed.Board(issue); *board != own {
		require.Equal(j.t, own, *board)
	}
	sells, buys, status := shownLevels(mbo, spec.Sell), shownLevels(mbo, spec.Buy), mbo.Status()
	ask, bid := board.Asks.Levels[0], board.Bids.Levels[0]
	var gatherAt spec.Price
	switch {
	case status.Method == spec.Zaraba:
		j.continuous++
	case status.Method > spec.Zaraba, ask.Flag >= standard.HaltedSpecialQuote, bid.Flag >= standard.HaltedSpecialQuote:
		gatherAt = status.CentrePrice
	case status.Method == spec.Itayose:
		gatherAt = naiveCrossing(sells, buys, status.CentrePrice)
		j.waiting++
	case ask.Price == bid.Price: // between sessions, when MBO has no centre price
		gatherAt = ask.Price
	}
	want := [2]quotes{wantedQuotes(sells, spec.Sell, gatherAt), wantedQuotes(buys, spec.Buy, gatherAt)}
	if got := [2]quotes{quotesOf(&board.Asks), quotesOf(&board.Bids)}; got != want {
		require.Equal(j.t, want, got, "%v at %v in %v", tx.Issue, tx.Time, status)
	}
	if tx.HasSummary {
		j.requireTotals(board)
		require.Equal(j.t, tx.Summary.LastPrice, board.Prices.Current.Price)
		if promised := j.lastAuctionPrice[issue]; promised != 0 && status.Method == spec.Zaraba {
			require.Equal(j.t, promised, tx.Summary.LastPrice, "the board of %v foretells the auction at %v", tx.Issue, tx.Time)
		}
	}
	// Before the open, nothing but the clock lies between the board and the auction.
	if delete(j.lastAuctionPrice, issue); board.Status.State == standard.Accepting {
		j.lastAuctionPrice[issue] = gatherAt
	}
}

// naiveCrossing tries every price.
func naiveCrossing(sells, buys []book.Level, centre spec.Price) spec.Price {
	if len(sells) == 0 || len(buys) == 0 || sells[0].Price > buys[0].Price && buys[0].Price != spec.Market {
		return 0
	}
	shares := func(levels []book.Level, side spec.Side, at spec.Price) (sum int64) {
		for i := 0; i < len(levels) && trades(levels[i], side, at); i++ {
			sum += levels[i].Quantity
		}
		return sum
	}
	nearest, lowest, highest := spec.Price(0), centre, centre
	distance := func(price spec.Price) spec.Price { return max(price-centre, centre-price) }
	for _, levels := range [][]book.Level{{{Price: centre}}, sells, buys} {
		for _, level := range levels {
			at := level.Price
			if at == spec.Market {
				continue
			}
			lowest, highest = min(lowest, at), max(highest, at)
			if (nearest == 0 || distance(at) < distance(nearest)) &&
				shares(buys, spec.Buy, at+1) <= shares(sells, spec.Sell, at) && shares(sells, spec.Sell, at-1) <= shares(buys, spec.Buy, at) {
				nearest = at
			}
		}
	}
	switch {
	case nearest != 0:
		return nearest
	case shares(buys, spec.Buy, highest+1) > shares(sells, spec.Sell, highest):
		return highest
	default:
		return lowest
	}
}

type source interface{ Next(*order.Command) error }

func newFlow(t testing.TB, config flow.Config) source {
	config.Market, config.Date = rules.TSE(), date
	commands, err := flow.New(config)
	require.NoError(t, err)
	return commands
}

// play runs the commands and then the rest of the day.
func (r *rig) play(commands source, afterEach func()) {
	var cmd order.Command
	for err := commands.Next(&cmd); !errors.Is(err, io.EOF); err = commands.Next(&cmd) {
		must(r.t, err)
		r.matcher.Apply(&cmd)
		afterEach()
	}
	r.matcher.Advance(date.At(16 * time.Hour))
}

// disturb now and then does what the flow does not: an operator's action, or an order that moves the price far.
func (r *rig) disturb(random *rand.Rand) {
	if random.IntN(40) > 0 {
		return
	}
	i := random.IntN(len(r.issues))
	cmd := order.Command{Time: r.matcher.Now(), Issue: r.issues[i].Code, Account: flow.Participants, ID: random.Uint64()}
	switch n := random.IntN(20); {
	case n < 3:
		cmd.Action = []order.Action{order.Halt, order.RefuseOrders, order.CancelAll}[n]
	case n < 10:
		cmd.Action = order.Resume
	default:
		cmd.Action, cmd.Side, cmd.Price = order.New, []spec.Side{spec.Buy, spec.Sell}[n%2], spec.Market
		cmd.Quantity = r.issues[i].Unit << random.IntN(10)
		if cmd.Condition = []spec.Condition{spec.Day, spec.Day, spec.OnClose, spec.Funari}[random.IntN(4)]; cmd.Condition == spec.Funari {
			cmd.Price = r.issues[i].BasePrice
		}
	}
	r.matcher.Apply(&cmd)
}

func TestBoardsFollowTheMBOBookOnGeneratedDays(t *testing.T) {
	met := map[standard.QuoteFlag]int{}
	for seed := range uint64(6) {
		r, random := newRig(t, issuefile.Builtin(12), 1, 2), rand.New(rand.NewPCG(seed, 1))
		j := newJudge(r)
		r.play(newFlow(t, flow.Config{Issues: r.issues, Seed: seed, PerSecond: 1}), func() {
			if seed%2 == 1 {
				r.disturb(random)
			}
		})
		require.Greater(t, j.continuous, 1000, "seed %d", seed)
		require.Greater(t, j.waiting, 1000, "seed %d", seed)
		for flag, count := range j.flags {
			met[flag] += count
		}
	}
	for flag := standard.BeforeOpening; flag <= standard.HaltedSpecialQuote; flag++ {
		require.Positive(t, met[flag], "no day had quote flag %c", flag)
	}
}

// The capture ends before the open, so generated orders trade against its books.
func TestBoardsFollowTheMBOBookOnTheRealMorning(t *testing.T) {
	issues, _, err := issuefile.Load([]string{realdata.Path(t, "tse-20241105/issues.csv")}, issuefile.Options{})
	require.NoError(t, err)
	orders, err := orderfile.Limits{}.Open(realdata.Path(t, "tse-20241105/group51.pcap.gz"), date)
	require.NoError(t, err)
	defer orders.Close()
	r := newRig(t, issues, 1)
	j := newJudge(r)
	var cmd order.Command
	for err = orders.Next(&cmd); err == nil; err = orders.Next(&cmd) {
		r.matcher.Apply(&cmd)
	}
	require.ErrorIs(t, err, io.EOF)
	r.play(newFlow(t, flow.Config{Issues: issues, PerSecond: 1, Start: date.At(9 * time.Hour), FirstID: 1 << 60}), func() {})
	require.Greater(t, j.waiting, 90_000)
	require.Greater(t, j.continuous, 5_000)
}

// A twin that is restored again and again must send the very bytes of a feed that never stops.
func TestRestoredFeedGoesOnAsIfItHadNotStopped(t *testing.T) {
	r, random := newRig(t, issuefile.Builtin(12), 1, 2), rand.New(rand.NewPCG(3, 1))
	twin, err := publisher.NewStandard(r.config)
	require.NoError(t, err)
	r.afterTransaction = func(issue int, tx *book.Transaction) { twin.Publish(issue, tx) }
	compare := func() {
		require.Equal(t, r.deliver(), twin.Flush(nil), "at %v", r.matcher.Now())
		r.requireBoards(r.vendor)
	}
	r.play(newFlow(t, flow.Config{Issues: r.issues, Seed: 3, PerSecond: 1}), func() {
		if r.disturb(random); random.IntN(100) > 0 {
			return
		}
		r.feed.AllDay(r.matcher.Now())
		twin.AllDay(r.matcher.Now())
		compare()
		twin, err = publisher.RestoreStandard(r.config, stateOf(t, twin.Checkpoint()), r.matcher.Snapshot)
		require.NoError(t, err)
	})
	compare()
}

func stateOf(t testing.TB, c *publisher.StandardCheckpoint) []byte {
	state, err := c.MarshalBinary()
	require.NoError(t, err)
	return state
}

func TestCheckpointIsOfItsMomentWhileTheFeedGoesOn(t *testing.T) {
	r := newRig(t, issuefile.Builtin(40), 1, 2)
	var want []byte
	var got chan []byte
	count := 0
	r.play(newFlow(t, flow.Config{Issues: r.issues, PerSecond: 0.2}), func() {
		if count++; count%200 != 0 {
			return
		}
		if r.deliver(); got != nil {
			require.Equal(t, want, <-got)
		}
		unread := r.feed.Checkpoint()
		checkpoint := r.feed.Checkpoint()
		want, got = stateOf(t, unread), make(chan []byte, 1)
		go func() {
			state, _ := checkpoint.MarshalBinary() // it would show in the comparison
			got <- state
		}()
	})
	require.Equal(t, want, <-got)
}

type recorded struct {
	issue int
	tx    book.Transaction
}

// recordDay returns transactions of 4,400 issues that have built their books and then trade,
// and where continuous trading begins.
func recordDay(b *testing.B) (config publisher.StandardConfig, all []recorded, open int) {
	r := newRig(b, issuefile.Builtin(4400), 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18)
	r.afterTransaction = func(issue int, tx *book.Transaction) {
		all = append(all, recorded{issue, *tx})
		all[len(all)-1].tx.Events = append([]book.Event(nil), tx.Events...)
		if r.feed.Flush(nil); tx.Time <= date.At(9*time.Hour) {
			open = len(all)
		}
	}
	commands := newFlow(b, flow.Config{Issues: r.issues, PerSecond: 10_000, Start: date.At(9*time.Hour - 50*time.Second)})
	for cmd := (order.Command{}); open == 0 || len(all) < open+500_000; r.matcher.Apply(&cmd) {
		must(b, commands.Next(&cmd))
	}
	return r.config, all, open
}

// sendsOf counts the sends that segmentation offload needs: equal sizes, and then one that is shorter.
func sendsOf(runs []recovery.Run) (sends int) {
	for _, run := range runs {
		for sizes := run.Sizes; len(sizes) > 0; sends++ {
			n := 1
			for n < min(len(sizes), 64) && sizes[n-1] == sizes[0] && sizes[n] <= sizes[0] {
				n++
			}
			sizes = sizes[n:]
		}
	}
	return sends
}

func BenchmarkStandard(b *testing.B) {
	config, all, open := recordDay(b)
	var feed *publisher.Standard
	var runs []recovery.Run
	publish := func(batch []recorded) {
		for i := range batch {
			feed.Publish(batch[i].issue, &batch[i].tx)
		}
		runs = feed.Flush(runs[:0])
	}
	measure := func(from, to, batch int) func(b *testing.B) {
		return func(b *testing.B) {
			var sends, bytes, done int
			for at := to; done < b.N; at, done = at+batch, done+batch {
				if at+batch > to {
					b.StopTimer()
					feed, _ = publisher.NewStandard(config)
					for at = 0; at < from; at = min(at+batch, from) {
						publish(all[at:min(at+batch, from)])
					}
					b.StartTimer()
				}
				publish(all[at : at+batch])
				for _, run := range runs {
					bytes += len(run.Data)
				}
				sends += sendsOf(runs)
			}
			b.ReportMetric(float64(done)/float64(sends), "tx/send")
			b.ReportMetric(float64(bytes)/float64(done), "bytes/tx")
		}
	}
	b.Run("before the open", measure(0, open, 4096))
	for _, batch := range []int{1024, 16_384} {
		b.Run(fmt.Sprintf("trading in batches of %d", batch), measure(open, len(all), batch))
	}
	b.Run("checkpoint pause", func(b *testing.B) {
		feed, _ = publisher.NewStandard(config)
		publish(all[:open])
		var paused time.Duration
		for b.Loop() {
			start := time.Now()
			checkpoint := feed.Checkpoint()
			paused += time.Since(start)
			stateOf(b, checkpoint)
		}
		b.ReportMetric(float64(paused.Microseconds())/float64(b.N), "µs/pause")
	})
}
