package eod

import (
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/spec"
)

var issue = spec.MustIssueCode("7203")

// logOf reads words: SHARES@PRICE for a trade, which are numbered from 1, -N to
// cancel one, and off, on, reboot and lunch. Each trade has two buyers and a seller.
func logOf(t *testing.T, words string) trades.Log {
	kinds := map[string]trades.Kind{"off": trades.MulticastOff, "on": trades.MulticastOn, "reboot": trades.Reboot}
	return func(v trades.Visitor) (err error) {
		fill := trades.Fill{Notice: order.Notice{Issue: issue}}
		for word := range strings.FieldsSeq(words) {
			count, price, isTrade := strings.Cut(word, "@")
			n, _ := strconv.ParseInt(count, 10, 64)
			switch {
			case isTrade:
				fill.MatchID++
				fill.Price, err = spec.ParsePrice(price)
				require.NoError(t, err)
				for i, shares := range []int64{n / 2, n, n - n/2} {
					if fill.Side, fill.Quantity = []spec.Side{spec.Buy, spec.Sell}[i%2], shares; shares > 0 && err == nil {
						err = v.Fill(&fill)
					}
				}
			case word == "lunch":
				fill.Afternoon = true
			case n < 0:
				err = v.Event(trades.Event{Kind: trades.Cancelled, Trade: trades.ID{Issue: issue, MatchID: uint32(-n)}})
			default:
				err = v.Event(trades.Event{Kind: kinds[word]})
			}
			if err != nil {
				return err
			}
		}
		return nil
	}
}

func joined(f Figures) string {
	cells := f.Cells()
	return strings.Join(cells[:], ",")
}

func TestDifferences(t *testing.T) {
	for _, c := range []struct{ log, whole, differences string }{
		{"", ",,,,0,0,", ""},
		{"1@0.5 2@0.1", "0.5,0.5,0.1,0.1,3,0.7,0.2333", ""},
		{"1@0.0001 1@0.0002", "0.0001,0.0002,0.0001,0.0002,2,0.0003,0.0002", ""},
		{"1@10 off 1@20 on", "10,20,10,20,2,30,15", ""},
		{"1@10 -1 reboot", ",,,,0,0,", ""},
		{"off 1@10 -1", ",,,,0,0,", ""},
		{"1@10.5 1@10.5 1@10.5 -2", "10.5,10.5,10.5,10.5,2,21,10.5", "volume 3 2 cancelled; value 31 21 cancelled"},
		{"1@10 -1", ",,,,0,0,", "open 10  cancelled; high 10  cancelled; low 10  cancelled; close 10  cancelled; " +
			"volume 1 0 cancelled; value 10 0 cancelled; vwap 10  cancelled"},
		{"1@10 1@40 1@10 -2", "10,10,10,10,2,20,10", "high 40 10 cancelled; volume 3 2 cancelled; value 60 20 cancelled; vwap 20 10 cancelled"},
		{"1@10 reboot 1@20", "10,20,10,20,2,30,15", "open 20 10 reboot; low 20 10 reboot; volume 1 2 reboot; value 20 30 reboot; vwap 20 15 reboot"},
		{"1@10 off 1@10", "10,10,10,10,2,20,10", "volume 1 2 unpublished; value 10 20 unpublished"},
		{"off 1@10 reboot 1@10 on", "10,10,10,10,2,20,10", "volume 1 2 unpublished; value 10 20 unpublished"},
		{"1@20 off 1@20 reboot on 1@10", "20,20,10,10,3,50,16.6667", "open 10 20 reboot+unpublished; high 10 20 reboot+unpublished; " +
			"volume 1 3 reboot+unpublished; value 10 50 reboot+unpublished; vwap 10 16.6667 reboot+unpublished"},
		{"2@10 reboot 1@20 1@50 off 2@30 -3", "10,30,10,30,5,100,20", "open 20 10 reboot; high 50 30 unpublished+cancelled; low 20 10 reboot; " +
			"close 50 30 unpublished; volume 2 5 reboot+unpublished+cancelled; value 70 100 reboot+unpublished+cancelled; " +
			"vwap 35 20 reboot+unpublished+cancelled"},
	} {
		day, err := Compute(logOf(t, c.log), []spec.IssueCode{issue})
		require.NoError(t, err)
		var found []string
		for _, d := range day.Issues[0].Differences {
			found = append(found, fmt.Sprintf("%s %s %s %s", d.Field, d.Feed, d.Corrected, d.Causes))
		}
		require.Equal(t, c.whole, joined(day.Issues[0].Whole), c.log)
		require.Equal(t, c.differences, strings.Join(found, "; "), c.log)
	}
}

func TestLaterCancellations(t *testing.T) {
	quiet, id := spec.MustIssueCode("130A"), func(n uint32) trades.ID { return trades.ID{Issue: issue, MatchID: n} }
	day, err := Compute(logOf(t, "1@10 1@20 1@30 -1"), []spec.IssueCode{quiet}, id(9), id(3))
	require.NoError(t, err)
	require.Equal(t, []trades.ID{id(1), id(3)}, day.Cancelled)
	require.Equal(t, []trades.ID{id(9)}, day.Unknown)
	require.Equal(t, Issue{Code: quiet}, day.Issues[0])
	require.Equal(t, []spec.Price{20 * spec.Yen, 0, 0}, []spec.Price{day.Whole(issue).Close, day.Whole(quiet).Close, day.Whole(spec.MustIssueCode("9")).Close})
}

func TestImpossibleTrades(t *testing.T) {
	for _, log := range []string{"1@0", "1@market", fmt.Sprint(int64(math.MaxInt64), "@1 1@1")} {
		_, err := Compute(logOf(t, log), nil)
		require.ErrorContains(t, err, "is impossible", log)
	}
}

type naiveTrade struct {
	price                                     *big.Rat
	shares                                    int64
	afternoon, cancelled, rebooted, published bool
}

// naive sums up the chosen trades in fractions of any size.
func naive(all []*naiveTrade, chosen func(*naiveTrade) bool) string {
	var prices []*big.Rat
	volume, value := new(big.Rat), new(big.Rat)
	for _, trade := range all {
		if shares := big.NewRat(trade.shares, 1); chosen(trade) {
			prices = append(prices, trade.price)
			volume.Add(volume, shares)
			value.Add(value, shares.Mul(shares, trade.price))
		}
	}
	if prices == nil {
		return ",,,,0,0,"
	}
	var cells []string
	high, low := slices.MaxFunc(prices, (*big.Rat).Cmp), slices.MinFunc(prices, (*big.Rat).Cmp)
	for _, n := range []*big.Rat{prices[0], high, low, prices[len(prices)-1], volume, value, new(big.Rat).Quo(value, volume)} {
		cells = append(cells, strings.TrimSuffix(strings.TrimRight(n.FloatString(4), "0"), "."))
	}
	return strings.Join(cells, ",")
}

func randomDay(random *rand.Rand, maxPrice, maxShares int64) (log string, all []*naiveTrade) {
	off, afternoon := false, false
	for range random.IntN(30) {
		word := []string{"off", "on", "reboot", "lunch", "cancel", "", "", "", "", "", "", ""}[random.IntN(12)]
		off, afternoon = word == "off" || off && word != "on", afternoon || word == "lunch"
		for _, trade := range all {
			trade.published = trade.published || word == "on" && !trade.rebooted
			trade.rebooted = trade.rebooted || word == "reboot"
		}
		if word == "cancel" && all != nil {
			i := random.IntN(len(all))
			all[i].cancelled, word = true, strconv.Itoa(-i-1)
		} else if word == "" || word == "cancel" {
			trade := &naiveTrade{price: big.NewRat(1+random.Int64N(maxPrice), 10_000), shares: 1 + random.Int64N(maxShares), afternoon: afternoon, published: !off}
			all, word = append(all, trade), fmt.Sprintf("%d@%s", trade.shares, trade.price.FloatString(4))
		}
		log += " " + word
	}
	return log, all
}

func TestAgainstBigNumbers(t *testing.T) {
	for seed := range uint64(2000) {
		huge, maxPrice, maxShares := seed%2 == 0, int64(5), int64(3) // small numbers make ties
		if huge {
			maxPrice, maxShares = 99_999_999_999_999, 1<<57
		}
		log, all := randomDay(rand.New(rand.NewPCG(seed, 0)), maxPrice, maxShares)
		day, err := Compute(logOf(t, log), []spec.IssueCode{issue})
		require.NoError(t, err)
		got, whole := day.Issues[0], naive(all, func(n *naiveTrade) bool { return !n.cancelled })
		require.Equal(t, whole, joined(got.Whole), log)
		require.Equal(t, naive(all, func(n *naiveTrade) bool { return !n.cancelled && !n.afternoon }), joined(got.Morning), log)
		require.Equal(t, naive(all, func(n *naiveTrade) bool { return !n.cancelled && n.afternoon }), joined(got.Afternoon), log)

		// The corrected figures with the differences laid over them are the feed's.
		want, feed := strings.Split(naive(all, func(n *naiveTrade) bool { return n.published && !n.rebooted }), ","), got.Whole.Cells()
		for _, d := range got.Differences {
			require.NotZero(t, d.Causes, log)
			require.NotEqual(t, d.Feed, d.Corrected, log)
			feed[slices.Index(Fields[:], d.Field)] = d.Feed
		}
		for i := range want {
			if i != valueField && (i != volumeField || !huge) { // the feed cuts those short
				require.Equal(t, want[i], feed[i], log)
			}
		}
	}
}
