package dayfiles

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

var (
	issuesColumns     = slices.Concat([]column{codeColumn, nameColumn, unitColumn}, profileColumns)
	basePricesColumns = slices.Concat([]column{codeColumn}, priceColumns)
)

// ReferenceFiles returns issues.csv, base_prices.csv and groups.csv.
func ReferenceFiles(reference *spec.Reference, plan feed.Plan) []File {
	var issues, basePrices bytes.Buffer
	_ = writeListings(&issues, records.CSV, issuesColumns, reference) // a bytes.Buffer never fails
	_ = writeListings(&basePrices, records.CSV, basePricesColumns, reference)
	return []File{{IssuesName, issues.Bytes()}, {BasePricesName, basePrices.Bytes()}, groupsFile(reference, plan, nil)}
}

// WriteReference puts the three reference files in any folder, in place of those that are there.
func WriteReference(dir string, reference *spec.Reference, plan feed.Plan, layout parts.Layout) error {
	return In(disk.OS(), dir).write(dir, PartFiles(reference, plan, 0, layout))
}

// PrintReference writes one record for each issue, with all that the three files say of it but addresses.
func PrintReference(out io.Writer, format records.Format, reference *spec.Reference) error {
	// The name is last, as its width on a terminal is anyone's guess.
	columns := slices.Concat([]column{codeColumn, unitColumn}, priceColumns, groupColumns)
	if format != records.Text {
		columns = slices.Concat([]column{codeColumn, nameColumn}, columns[1:], profileColumns)
	} else {
		columns = append(columns, nameColumn)
	}
	return writeListings(out, format, columns, reference)
}

func writeListings(out io.Writer, format records.Format, columns []column, reference *spec.Reference) error {
	header := make([]records.Column, len(columns))
	for i := range columns {
		header[i] = columns[i].Column
	}
	w := records.NewWriter(out, format, header...)
	for i := range reference.Listings {
		for _, c := range columns {
			c.write(w, &reference.Listings[i])
		}
		if err := w.EndRow(); err != nil {
			return err
		}
	}
	return w.Flush()
}

// ParseReference is the inverse of ReferenceFiles. Columns that a later release adds are passed over.
func ParseReference(date spec.Date, files []File) (*spec.Reference, error) {
	reference := &spec.Reference{Date: date}
	err := readRows(files, IssuesName, namesOf(issuesColumns), func(cells []string) error {
		var l spec.Listing
		if err := readCells(&l, issuesColumns, cells); err != nil {
			return err
		}
		if n := len(reference.Listings); n > 0 && reference.Listings[n-1].Code.Compare(l.Code) >= 0 {
			return fmt.Errorf("code %s is repeated or out of order", l.Code)
		}
		reference.Listings = append(reference.Listings, l)
		return nil
	})
	if err != nil {
		return nil, err
	}
	if err := errors.Join(readBasePrices(files, reference.Listings), readGroups(files, reference.Listings)); err != nil {
		return nil, err
	}
	return reference, nil
}

func readBasePrices(files []File, listings []spec.Listing) error {
	err := readRows(files, BasePricesName, namesOf(basePricesColumns), func(cells []string) error {
		if len(listings) == 0 || listings[0].Code.String() != cells[0] {
			return fmt.Errorf("code %q is not on the same row of %s", cells[0], IssuesName)
		}
		l := &listings[0]
		listings = listings[1:]
		return readCells(l, basePricesColumns, cells)
	})
	if err == nil && len(listings) > 0 {
		return fmt.Errorf("%s ends before code %s", BasePricesName, listings[0].Code)
	}
	return err
}

func readGroups(files []File, listings []spec.Listing) error {
	split := listsOtherParts(files)
	return readRows(files, GroupsName, []string{"code", "feed", "group"}, func(cells []string) error {
		code, _ := spec.ParseIssueCode(cells[0]) // a bad one is not found
		i, found := slices.BinarySearchFunc(listings, code, func(l spec.Listing, code spec.IssueCode) int { return l.Code.Compare(code) })
		if !found && split {
			return nil
		}
		if !found {
			return fmt.Errorf("code %q is not in %s", cells[0], IssuesName)
		}
		for _, c := range groupColumns {
			if c.Name == cells[1]+"_group" {
				return c.read(&listings[i], cells[2])
			}
		}
		return nil // a feed of a later release
	})
}

func namesOf(columns []column) []string {
	names := make([]string, len(columns))
	for i := range columns {
		names[i] = columns[i].Name
	}
	return names
}

func readCells(l *spec.Listing, columns []column, cells []string) error {
	for i, c := range columns {
		if err := c.read(l, cells[i]); err != nil {
			return fmt.Errorf("%s: %w", c.Name, err)
		}
	}
	return nil
}

// readRows hands over the rows of the named file, whose columns must begin with header.
func readRows(files []File, name string, header []string, each func(cells []string) error) error {
	i := indexOf(files, name)
	if i < 0 {
		return fmt.Errorf("%s is missing", name)
	}
	in := csv.NewReader(bytes.NewReader(files[i].Content))
	if first, err := in.Read(); err != nil || len(first) < len(header) || !slices.Equal(first[:len(header)], header) {
		return fmt.Errorf("%s: its columns do not begin with %q", name, header)
	}
	for {
		cells, err := in.Read()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		if err := each(cells); err != nil {
			line, _ := in.FieldPos(0)
			return fmt.Errorf("%s:%d: %w", name, line, err)
		}
	}
}
