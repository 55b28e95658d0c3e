package boardfile

import (
	"bufio"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// WriteLadders shows each board as brokers do: prices down the middle from the
// highest, under the market orders, with sells on the left and buys on the right.
func WriteLadders(output io.Writer, boards []standard.Board) error {
	out := bufio.NewWriter(output)
	for i, b := range byCode(boards) {
		if i > 0 {
			fmt.Fprintln(out)
		}
		writeLadder(out, &b)
	}
	return out.Flush()
}

func writeLadder(out io.Writer, b *standard.Board) {
	line := func(format string, cells ...any) {
		fmt.Fprintln(out, records.Printable(strings.TrimRight(fmt.Sprintf(format, cells...), " ")))
	}
	line("%s  %s  update %d", b.Issue, statusWords(b.Status), b.Update)
	var figures []string
	for row := range Rows(b, standard.TradeParts) {
		if row.Price != 0 {
			figures = append(figures, strings.TrimSpace(fmt.Sprint(row.Item, " ", row.Price, " ", row.Flag)))
		} else if row.Quantity != 0 {
			figures = append(figures, fmt.Sprint(row.Item, " ", row.Quantity))
		}
	}
	if figures != nil {
		line("%s", strings.Join(figures, "  "))
	}

	const layout = "%11s %11s %11s  %s"
	headed := false
	rung := func(sell int64, price string, buy int64, flag standard.QuoteFlag) {
		if sell == 0 && buy == 0 && flag == 0 {
			return
		}
		if !headed {
			line(layout, "sell", "price", "buy", "")
			headed = true
		}
		line(layout, shares(sell), price, shares(buy), quoteWord(flag))
	}
	rung(b.Asks.Market.Value, spec.Market.String(), b.Bids.Market.Value, 0)
	rung(b.Asks.Beyond.Value, "over", 0, 0)
	for _, level := range slices.Backward(b.Asks.Levels[:]) {
		rung(level.Quantity, level.Price.String(), 0, level.Flag)
	}
	for _, level := range b.Bids.Levels {
		rung(0, level.Price.String(), level.Quantity, level.Flag)
	}
	rung(0, "under", b.Bids.Beyond.Value, 0)
}

func shares(n int64) string { return wordIf(n != 0, strconv.FormatInt(n, 10)) }
