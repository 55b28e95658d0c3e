// Package boardfile writes Standard boards: as the board file, which has a row
// for each thing that a board says, and as ladders for people to read. It also checks such a file.
package boardfile

import (
	"fmt"
	"io"
	"iter"
	"slices"

	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// Columns are those of the board file. A Row fills all but the first.
var Columns = []records.Column{
	{Name: "issue", Width: 6}, {Name: "item", Width: 12}, {Name: "side"}, {Name: "level"},
	{Name: "price", Width: 10}, {Name: "quantity", Width: 12}, {Name: "flag", Width: 17}, {Name: "time", Width: 15},
}

// Write writes the board file: issues by code, and of each the parts that it has.
func Write(out io.Writer, format records.Format, boards []standard.Board) error {
	rows := records.NewWriter(out, format, Columns...)
	for _, b := range byCode(boards) {
		for row := range Rows(&b, standard.AllParts) {
			if row.IsEmpty() {
				continue
			}
			rows.Issue(b.Issue)
			row.Write(rows)
			if err := rows.EndRow(); err != nil {
				return err
			}
		}
	}
	return rows.Flush()
}

func byCode(boards []standard.Board) []standard.Board {
	return slices.SortedStableFunc(slices.Values(boards), func(a, b standard.Board) int { return a.Issue.Compare(b.Issue) })
}

// Row is one thing that a board says.
type Row struct {
	Item     string
	Side     spec.Side // of quotes
	Level    int       // of quotes, from 1
	Price    spec.Price
	Quantity int64 // shares, or yen for the turnover
	Flag     string
	Time     standard.Clock
}

// IsEmpty reports whether the board has nothing in the row's place.
func (r Row) IsEmpty() bool { return r.Price == 0 && r.Quantity == 0 && r.Flag == "" }

// Write writes the cells of Columns after the issue.
func (r Row) Write(rows *records.Writer) {
	text := func(text string) {
		if text == "" {
			rows.Empty()
		} else {
			rows.Text(text)
		}
	}
	number := func(n int64) {
		if n == 0 {
			rows.Empty()
		} else {
			rows.Int(n)
		}
	}
	rows.Text(r.Item)
	if r.Side == 0 {
		rows.Empty()
	} else {
		rows.Text(r.Side.String())
	}
	number(int64(r.Level))
	rows.Price(r.Price)
	number(r.Quantity)
	text(r.Flag)
	text(r.Time.String())
}

// Rows steps through some parts of a board, the empty ones too.
func Rows(b *standard.Board, parts standard.Parts) iter.Seq[Row] {
	return func(yield func(Row) bool) {
		more := true
		put := func(part standard.Parts, row Row) { more = more && (parts&part == 0 || yield(row)) }
		total := func(part standard.Parts, item string, side spec.Side, t standard.Total) {
			put(part, Row{Item: item, Side: side, Quantity: t.Value, Time: t.Time})
		}
		price := func(part standard.Parts, item string, p standard.Stamped, flag string) {
			put(part, Row{Item: item, Price: p.Price, Flag: flag, Time: p.Time})
		}
		quotes := func(side spec.Side, half *standard.Side, market, first, beyond standard.Parts) {
			total(market, "market", side, half.Market)
			for i, level := range half.Levels {
				put(first<<i, Row{"quote", side, i + 1, level.Price, level.Quantity, quoteWord(level.Flag), level.Time})
			}
			total(beyond, "beyond", side, half.Beyond)
		}
		if parts&standard.StatusPart != 0 {
			put(standard.StatusPart, Row{Item: "status", Flag: statusWords(b.Status), Time: b.Status.Time})
		}
		quotes(spec.Sell, &b.Asks, standard.AskMarket, standard.AskLevel, standard.Over)
		quotes(spec.Buy, &b.Bids, standard.BidMarket, standard.BidLevel, standard.Under)
		price(standard.OpenPart, "open", b.Prices.Open, "")
		price(standard.HighPart, "high", b.Prices.High, wordIf(b.Prices.LimitUp, "limit-up"))
		price(standard.LowPart, "low", b.Prices.Low, wordIf(b.Prices.LimitDown, "limit-down"))
		price(standard.CurrentPart, "current", b.Prices.Current, currentWord(&b.Prices))
		total(standard.VolumePart, "volume", 0, b.Volume)
		total(standard.TurnoverPart, "turnover", 0, b.Turnover)
		price(standard.VWAPPart, "vwap", b.VWAP, "")
		price(standard.VWAPPart, "session-vwap", b.SessionVWAP, "")
	}
}

func wordIf(condition bool, word string) string {
	if condition {
		return word
	}
	return ""
}

var quoteWords = map[standard.QuoteFlag]string{
	0: "", standard.Ordinary: "", standard.BeforeOpening: "before-opening", standard.Sweeping: "sweeping",
	standard.SpecialQuote: "special", standard.SequentialQuote: "sequential", standard.PreClosingQuote: "pre-closing",
	standard.AfterSpecialExecution: "after-special-execution",
	standard.HaltedSpecialQuote:    "halted-special", standard.HaltedSequentialQuote: "halted-sequential",
}

func quoteWord(flag standard.QuoteFlag) string {
	if word, known := quoteWords[flag]; known {
		return word
	}
	return fmt.Sprintf("flag-%c", flag)
}

func currentWord(prices *standard.Prices) string {
	switch prices.Closing {
	case standard.ZarabaClose:
		return "zaraba-close"
	case standard.ClosingTrade:
		return "closing-trade"
	default:
		return wordIf(prices.Anchor, "anchor")
	}
}

var stateWords = map[standard.State]string{
	standard.OutsideSession: "outside-session", standard.Accepting: "accepting", standard.Trading: "trading",
	standard.NotAccepting: "not-accepting", standard.PreClosing: "pre-closing", standard.Closed: "closed",
}

func statusWords(status standard.Status) string {
	words, known := stateWords[status.State]
	if !known {
		words = fmt.Sprint("state-", uint8(status.State))
	}
	if flag := status.Flag.String(); flag != "" {
		words += " " + flag
	}
	return words + wordIf(status.ShortRestricted, " short-restricted")
}
