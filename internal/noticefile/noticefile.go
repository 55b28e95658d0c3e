// Package noticefile writes notices.csv: what became of each order.
package noticefile

import (
	"io"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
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
	return w.write(n, participant, id, n.Event.String(), n.Reason.String())
}

// InDoubt adds a request that got no answer. It has no time, and its action stands as the reason.
func (w *Writer) InDoubt(request *order.Command, participant, id string) error {
	n := order.Notice{ID: request.ID, Issue: request.Issue, Price: request.Price, Quantity: request.Quantity}
	return w.write(&n, participant, id, "in-doubt", request.Action.String())
}

// Market adds a market message, with its words as the reason.
func (w *Writer) Market(at spec.Time, issue spec.IssueCode, words string) error {
	w.rows.Time(at)
	w.rows.Empty()
	w.rows.Empty()
	w.rows.Issue(issue)
	w.rows.Text("market")
	w.rows.Empty()
	w.rows.Empty()
	w.rows.Text(words)
	return w.rows.EndRow()
}

func (w *Writer) write(n *order.Notice, participant, id, event, reason string) error {
	w.rows.Time(n.Time)
	w.rows.Text(participant)
	if id == "" {
		w.rows.Digits(n.ID)
	} else {
		w.rows.Text(id)
	}
	w.rows.Issue(n.Issue)
	w.rows.Text(event)
	w.rows.Price(n.Price)
	if n.Quantity == 0 && (n.Event == order.Rejected || n.Event == 0) { // a cancel has none
		w.rows.Empty()
	} else {
		w.rows.Int(n.Quantity)
	}
	w.rows.Text(reason)
	return w.rows.EndRow()
}

// Flush writes out what is buffered.
func (w *Writer) Flush() error { return w.rows.Flush() }
