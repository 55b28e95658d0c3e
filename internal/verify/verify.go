// Package verify checks stored market data from end to end, and changes nothing.
package verify

import (
	"fmt"
	"io"

	"github.com/kehai/kehai/internal/records"
)

// Report is what was found in one thing, such as a day of a data folder.
type Report struct {
	Subject string
	Checked string   // how much, in words
	Faults  []error  // each names its place
	Notes   []string // worth knowing, but not wrong
}

func (r *Report) fault(err error) {
	if err != nil {
		r.Faults = append(r.Faults, err)
	}
}

func (r *Report) note(format string, values ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, values...))
}

// Print writes a line for the whole, and one for each finding.
func (r *Report) Print(w io.Writer) error {
	verdict := "ok"
	if len(r.Faults) > 0 {
		verdict = "FAILED"
	}
	text := fmt.Sprintf("%s: %s: %s\n", r.Subject, verdict, r.Checked)
	for _, fault := range r.Faults {
		text += "  fault: " + records.Printable(fault.Error()) + "\n"
	}
	for _, note := range r.Notes {
		text += "  note: " + records.Printable(note) + "\n"
	}
	_, err := io.WriteString(w, text)
	return err
}
