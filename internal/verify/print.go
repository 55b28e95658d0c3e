package verify

import (
	"errors"
	"fmt"
	"io"

	"github.com/kehai/kehai/internal/records"
)

// CaptureReport is what was found in a capture.
type CaptureReport struct {
	Packets  uint64
	Faults   int
	Lines    []*Line
	Findings []Finding
}

var lineColumns = []records.Column{
	{Name: "group"}, {Name: "line"}, {Name: "address", Width: 21}, {Name: "packets", Width: 9}, {Name: "missing"}, {Name: "gaps"}, {Name: "reordered"},
	{Name: "duplicates"}, {Name: "first", Width: 9}, {Name: "mean_lag_us"}, {Name: "max_lag_us"}, {Name: "peak_per_ms"}, {Name: "peak_per_s"}, {Name: "peak_bytes_per_ms"},
}

var recordColumns = append([]records.Column{{Name: "record"}, {Name: "subject"}, {Name: "rule"}, {Name: "detail"}}, lineColumns...)

func (l *Line) write(rows *records.Writer) error {
	if l.Group == 0 {
		rows.Text("all")
		rows.Text(l.Name)
		rows.Empty()
	} else {
		rows.Digits(uint64(l.Group))
		rows.Text(l.Name)
		rows.Text(l.Address.String())
	}
	for _, count := range [...]uint64{
		l.Packets, l.Missing, l.Gaps, l.Reordered, l.Duplicates, l.First, uint64(l.MeanLag().Microseconds()), uint64(l.MaxLag.Microseconds()),
		l.PeakPerMillisecond.Packets, l.PeakPerSecond.Packets, l.PeakPerMillisecond.Bytes,
	} {
		rows.Uint(count)
	}
	return rows.EndRow()
}

// Printer writes reports as text, or as one table of records.
type Printer struct {
	out  io.Writer
	rows *records.Writer // nil for text
}

// NewPrinter begins the output.
func NewPrinter(out io.Writer, format records.Format) *Printer {
	if format == records.Text {
		return &Printer{out: out}
	}
	return &Printer{rows: records.NewWriter(out, format, recordColumns...)}
}

func (p *Printer) record(kind, subject, rule, detail string) {
	for _, cell := range [...]string{kind, subject, rule, detail} {
		p.rows.Text(cell)
	}
	_ = p.rows.EndRow() // Flush gives the error again
}

func verdictOf(faults int) string {
	if faults > 0 {
		return "failed"
	}
	return "ok"
}

// Print writes a report.
func (p *Printer) Print(r *Report) error {
	if p.rows == nil {
		return r.Print(p.out)
	}
	p.record(verdictOf(len(r.Faults)), r.Subject, "", r.Checked)
	for _, fault := range r.Faults {
		p.record("fault", r.Subject, "", fault.Error())
	}
	for _, note := range r.Notes {
		p.record("note", r.Subject, "", note)
	}
	return p.rows.Flush()
}

// PrintCapture writes a capture's lines, and then what was found.
func (p *Printer) PrintCapture(subject string, c *CaptureReport) (err error) {
	summary := Report{Subject: subject, Checked: fmt.Sprintf("%d packets, %d faults", c.Packets, c.Faults)}
	if p.rows == nil {
		if len(c.Lines) > 0 {
			table := records.NewWriter(p.out, records.Text, lineColumns...)
			for _, line := range c.Lines {
				_ = line.write(table) // Flush gives the error again
			}
			err = table.Flush()
		}
		for _, finding := range c.Findings {
			if text := finding.Rule + ": " + finding.Detail; finding.Note {
				summary.Notes = append(summary.Notes, text)
			} else {
				summary.fault(errors.New(text))
			}
		}
		return errors.Join(err, summary.Print(p.out))
	}
	for _, line := range c.Lines {
		p.rows.Text("line")
		p.rows.Text(subject)
		p.rows.SkipTo(len(recordColumns) - len(lineColumns))
		_ = line.write(p.rows)
	}
	p.record(verdictOf(c.Faults), subject, "", summary.Checked)
	for _, finding := range c.Findings {
		p.record(map[bool]string{false: "fault", true: "note"}[finding.Note], subject, finding.Rule, finding.Detail)
	}
	return p.rows.Flush()
}
