// Package noticefile writes notices.csv: what became of each order.
package noticefile

import (
	"io"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/records"
)

var columns = []records.Column{
	{Name: "time", Width: 15}, {Name: "participant"}, {Name: "id", Width: 8}, {Name: "issue"},
	{Name: "event", Width: 11}, {Name: "price", Width: 9}, {Name: "quantity"}, {Name: "reason"},
}

// Writer writes a row for each notice. Call Flush at the end.
type Writer struct {
	rows *records.Writer
}

// NewWriter begins the table. The file itself is in records.CSV.
func NewWriter(out io.Writer, format records.Format) *Writer {
	return &Writer{rows: records.NewWriter(out, format, columns...)}
}

// Write adds a notice, under the names that the order file gave its participant
// and order. With an empty id it writes the notice's own ID. It allocates nothing.
func (w *Writer) Write(n *order.Notice, participant, id string) error {
	w.rows.Time(n.Time)
	w.rows.Text(participant)
	if id == "" {
		w.rows.Digits(n.ID)
	} else {
		w.rows.Text(id)
	}
	w.rows.Issue(n.Issue)
	w.rows.Text(n.Event.String())
	w.rows.Price(n.Price)
	if n.Quantity == 0 && n.Event == order.Rejected { // a cancel has none
		w.rows.Empty()
	} else {
		w.rows.Int(n.Quantity)
	}
	w.rows.Text(n.Reason.String())
	return w.rows.EndRow()
}

// Flush writes out what is buffered.
func (w *Writer) Flush() error { return w.rows.Flush() }
