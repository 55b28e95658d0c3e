package packettext

import (
	"encoding/hex"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

var columns = []records.Column{
	{Name: "captured"}, {Name: "group"}, {Name: "reboots"}, {Name: "sequence"}, {Name: "issue"}, {Name: "update"}, {Name: "continues"},
	{Name: "tag"}, {Name: "time"},
	{Name: "order_id"}, {Name: "side"}, {Name: "quantity"}, {Name: "price"}, {Name: "match_id"},
	{Name: "condition"}, {Name: "keeps_priority"}, {Name: "under_quote"},
	{Name: "invalidated"}, {Name: "best_offer"}, {Name: "best_bid"}, {Name: "direction"}, {Name: "anchor"},
	{Name: "phase"}, {Name: "flag"}, {Name: "method"}, {Name: "centre_price"}, {Name: "short_restricted"},
	{Name: "date"}, {Name: "signal"}, {Name: "test_mode"}, {Name: "hex"},
	{Name: "feed"}, {Name: "type"}, {Name: "session"}, {Name: "classification"}, {Name: "item"}, {Name: "level"}, {Name: "changed"},
	{Name: "serial"}, {Name: "name"}, {Name: "unit"}, {Name: "security_type"}, {Name: "isin"}, {Name: "industry"}, {Name: "marks"},
	{Name: "base_price"}, {Name: "lower_limit"}, {Name: "upper_limit"}, {Name: "tick_table"}, {Name: "standard_group"}, {Name: "mbo_group"},
	{Name: "tick"}, {Name: "new_order_id"}, {Name: "book_group"}, {Name: "nanos"},
}

var columnIndex = func() map[string]int {
	index := map[string]int{}
	for i, column := range columns {
		index[column.Name] = i
	}
	return index
}()

// The columns at which a tag's run of cells may begin.
const (
	sideColumn          = 10
	matchColumn         = 13
	conditionColumn     = 14
	keepsPriorityColumn = 15
	underQuoteColumn    = 16
	invalidatedColumn   = 17
	phaseColumn         = 22
	dateColumn          = 27
	signalColumn        = 28
	hexColumn           = 30
	feedColumn          = 31
)

func (w *Writer) writeRecord(captured, at spec.Time, h *mbo.Header, tag mbo.Tag) error {
	row := w.rows
	row.Time(captured)
	row.Uint(uint64(h.Group))
	row.Uint(uint64(h.Reboots))
	row.Uint(uint64(h.Sequence))
	row.Issue(h.Issue)
	row.Uint(uint64(h.Update))
	row.Bool(h.Continues)
	row.Text(letterOf(tag))
	row.Time(at)
	switch tag.Type() {
	case mbo.TypeSeconds:
		row.SkipTo(dateColumn)
		row.Text(tag.Seconds().Time(0).Date().String())
	case mbo.TypeStatus:
		writeStatus(row, tag.Status().Status)
	case mbo.TypeSummary:
		writeSummary(row, tag.Summary().Summary)
	case mbo.TypeAdd:
		a := tag.Add()
		writeOrder(row, a.OrderID, a.Side)
		row.Int(a.Quantity)
		row.Price(a.Price)
		row.SkipTo(conditionColumn)
		row.Text(a.Condition.String())
		row.Bool(a.KeepsPriority)
	case mbo.TypeExecuted:
		e := tag.Executed()
		writeOrder(row, e.OrderID, e.Side)
		row.Int(e.Volume)
		row.SkipTo(matchColumn)
		row.Uint(uint64(e.MatchID))
	case mbo.TypeExecutedPrice:
		c := tag.ExecutedPrice()
		writeOrder(row, c.OrderID, c.Side)
		row.Int(c.Volume)
		row.Price(c.Price)
		row.Uint(uint64(c.MatchID))
		row.SkipTo(underQuoteColumn)
		row.Bool(c.UnderQuote)
	case mbo.TypeDelete:
		d := tag.Delete()
		writeOrder(row, d.OrderID, d.Side)
		row.SkipTo(keepsPriorityColumn)
		row.Bool(d.KeepsPriority)
	case mbo.TypeReset:
		row.SkipTo(signalColumn)
		row.Text(resetWord(tag.Reset()))
	case mbo.TypeControl:
		row.SkipTo(signalColumn)
		row.Text(signalWord(tag.Control().Signal))
		row.Bool(tag.Control().Test)
	default:
		row.SkipTo(hexColumn)
		row.Text(hex.EncodeToString(tag[1:]))
	}
	row.SkipTo(feedColumn)
	row.Text(FeedWords[capture.MBO])
	return row.EndRow()
}

func writeOrder(row *records.Writer, id uint32, side spec.Side) {
	row.Uint(uint64(id))
	row.Text(side.String())
}

func writeStatus(row *records.Writer, s spec.Status) {
	row.SkipTo(phaseColumn)
	row.Text(s.Phase.String())
	row.Text(s.Flag.String())
	row.Text(s.Method.String())
	row.Price(s.CentrePrice)
	row.Bool(s.ShortRestricted)
}

func writeSummary(row *records.Writer, k spec.Summary) {
	row.SkipTo(sideColumn)
	row.Text(k.Aggressor.String())
	row.Int(k.Volume)
	row.Price(k.LastPrice)
	row.Uint(uint64(k.MatchID))
	row.SkipTo(invalidatedColumn)
	row.Int(k.Invalidated)
	row.Price(k.BestOffer)
	row.Price(k.BestBid)
	row.Text(k.Direction.String())
	row.Price(k.Anchor)
}
