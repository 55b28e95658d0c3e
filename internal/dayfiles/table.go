package dayfiles

import (
	"bytes"

	"github.com/kehai/kehai/internal/records"
)

// table is a CSV file in the making.
type table struct {
	name    string
	content bytes.Buffer
	out     *records.Writer
}

func newTable(name string, header ...string) *table {
	t := &table{name: name}
	columns := make([]records.Column, len(header))
	for i := range header {
		columns[i].Name = header[i]
	}
	t.out = records.NewWriter(&t.content, records.CSV, columns...)
	return t
}

func (t *table) row(cells ...string) {
	for _, cell := range cells {
		t.out.Text(cell)
	}
	_ = t.out.EndRow() // a bytes.Buffer never fails
}

func (t *table) file() File {
	_ = t.out.Flush()
	return File{t.name, t.content.Bytes()}
}
