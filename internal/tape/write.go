package tape

import (
	"io"
	"maps"
	"slices"
	"time"

	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
)

// Writer writes trades, or bars of them. Call Close at the end.
type Writer struct {
	*records.Writer
	length time.Duration
	bars   map[spec.IssueCode]*bar // each issue's latest
}

type bar struct {
	eod.Figures
	start  time.Duration
	trades uint64
}

// NewWriter writes a row for each bar of the given length, or for each trade if that is zero.
func NewWriter(out io.Writer, format records.Format, length time.Duration) *Writer {
	columns := []records.Column{{Name: "time", Width: 15}, {Name: "issue", Width: 6}}
	names := []string{"price", "quantity", "aggressor", "match_id"}
	if length > 0 {
		names = append(eod.Fields[:], "trades")
	}
	for _, name := range names {
		columns = append(columns, records.Column{Name: name, Width: 10})
	}
	return &Writer{records.NewWriter(out, format, columns...), length, map[spec.IssueCode]*bar{}}
}

func (w *Writer) begin(at time.Duration, issue spec.IssueCode) {
	w.Time(spec.Date(1).At(at))
	w.Issue(issue)
}

// Write takes a trade. A bar is written when its issue trades in a later one, or by Close.
func (w *Writer) Write(t *Trade) error {
	if w.length > 0 {
		return w.addToBar(t)
	}
	w.begin(t.Time, t.Issue)
	w.Price(t.Price)
	w.Int(t.Quantity)
	if t.MatchID != 0 {
		w.Text(t.Aggressor.String())
		w.Uint(uint64(t.MatchID))
	}
	return w.EndRow()
}

func (w *Writer) addToBar(t *Trade) (err error) {
	b, start := w.bars[t.Issue], t.Time.Truncate(w.length)
	if b == nil {
		if len(w.bars) == maxIssues {
			err = w.Close()
		}
		b = &bar{start: start}
		w.bars[t.Issue] = b
	} else if b.start != start || b.Volume+t.Quantity < 0 { // or the volume would overflow
		err = w.writeBar(t.Issue, b)
		*b = bar{start: start}
	}
	b.Trade(t.Price, t.Quantity)
	b.trades++
	return err
}

func (w *Writer) writeBar(issue spec.IssueCode, b *bar) error {
	w.begin(b.start, issue)
	for _, price := range [...]spec.Price{b.Open, b.High, b.Low, b.Close} {
		w.Price(price)
	}
	w.Int(b.Volume)
	w.Text(b.Value.String())
	w.Price(b.VWAP())
	w.Uint(b.trades)
	return w.EndRow()
}

// Close writes the bars that are still open, and flushes.
func (w *Writer) Close() error {
	for _, issue := range slices.SortedFunc(maps.Keys(w.bars), spec.IssueCode.Compare) {
		if err := w.writeBar(issue, w.bars[issue]); err != nil {
			return err
		}
	}
	clear(w.bars)
	return w.Flush()
}
