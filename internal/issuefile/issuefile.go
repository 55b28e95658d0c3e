// Package issuefile gives a day's issues: from users' issue files, or made up.
package issuefile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/kehai/kehai/book/rules"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/table"
	"github.com/kehai/kehai/spec"
)

// DefaultMaxIssues is the limit on issues unless Options sets another.
const DefaultMaxIssues = 20_000

// Options holds what the files are checked against. Zero values take defaults.
type Options struct {
	Market    *rules.Market // TSE's by default
	Date      spec.Date     // the trading day; a file dated otherwise draws a warning
	MaxIssues int

	MaxRowBytes      int
	MaxWorkbookBytes int64
}

// entry is what the files so far say of an issue.
type entry struct {
	issue      rules.Issue
	given      [columnCount]bool
	file, line int    // of the latest row
	pricePlace string // of the row that gave the base price
}

type loader struct {
	Options
	entries   []*entry // in order of first appearance
	byCode    map[spec.IssueCode]*entry
	hasPrices bool
	warnings  []string
}

// Load reads issue files and joins them on the code; where two give the same
// field, the later stands. Issues come in order of first appearance, each with
// a group. Those with no base price are left out, with a warning.
func Load(paths []string, options Options) (issues []rules.Issue, warnings []string, err error) {
	if len(paths) == 0 {
		return nil, nil, errors.New("no issue file was named")
	}
	l := loader{Options: options, byCode: map[spec.IssueCode]*entry{}}
	if l.Market == nil {
		l.Market = rules.TSE()
	}
	l.MaxIssues = cmp.Or(l.MaxIssues, DefaultMaxIssues)
	for file, path := range paths {
		if err := l.readFile(file, path); err != nil {
			return nil, nil, err
		}
	}
	if issues, err = l.tradable(strings.Join(paths, ", ")); err != nil {
		return nil, nil, err
	}
	spreadGroups(issues)
	return issues, l.warnings, nil
}

func (l *loader) readFile(file int, path string) (err error) {
	rows, err := table.Open(path, table.Layout{Columns: columns[:], MaxRowBytes: l.MaxRowBytes, MaxWorkbookBytes: l.MaxWorkbookBytes})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rows.Close()) }()
	l.hasPrices = l.hasPrices || rows.Has(columnBasePrice)
	l.warnings = append(l.warnings, rows.Warnings()...)
	var replaced, misdated table.Tally
	for {
		if err := rows.Next(); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		e, err := l.entryFor(rows, file)
		if err != nil {
			return err
		}
		if err := l.readFields(rows, e, &replaced); err != nil {
			return err
		}
		if l.Date != 0 && rows.Has(columnBasePrice) && !rows.Empty(columnDate) {
			date, err := rows.Date(columnDate)
			if err != nil {
				return err
			}
			if date != l.Date {
				misdated.Add(rows.Place)
			}
		}
	}
	l.warnings = replaced.Append(l.warnings, "values that replace an earlier file's")
	l.warnings = misdated.Append(l.warnings, "rows dated other than the trading day, "+l.Date.String())
	return nil
}

func (l *loader) entryFor(rows *table.Reader, file int) (*entry, error) {
	code, err := rows.IssueCode(columnCode)
	if err != nil {
		return nil, err
	}
	e, known := l.byCode[code]
	switch {
	case slices.Contains(summaryWords, code.String()):
		return nil, rows.Errorf(columnCode, "begins a row that sums up the others: remove the row")
	case known && e.file == file:
		return nil, rows.Errorf(columnCode, "is already on line %d: keep one row for each issue", e.line)
	case !known && len(l.entries) >= l.MaxIssues:
		return nil, rows.RowErrorf("more than the limit of %d issues: shorten the list, or raise the limit", l.MaxIssues)
	case !known:
		e = &entry{issue: rules.Issue{Code: code, TickTable: defaultTickTable, Unit: defaultUnit}}
		l.entries, l.byCode[code] = append(l.entries, e), e
	}
	e.file, e.line = file, rows.Line()
	return e, nil
}

func (l *loader) readFields(rows *table.Reader, e *entry, replaced *table.Tally) error {
	for column := columnName; column <= columnListedShares; column++ {
		if rows.Empty(column) {
			continue
		}
		before := e.issue
		if err := readField(rows, column, l.Market, &e.issue); err != nil {
			return err
		}
		// Lists differ in how they write a name, which is not worth a warning.
		if e.given[column] && e.issue != before && column != columnName {
			replaced.Add(func() string { return rows.Place() + ", column " + columns[column].Name })
		}
		if e.given[column] = true; column == columnBasePrice {
			e.pricePlace = rows.Place()
		}
	}
	return nil
}

func (l *loader) tradable(files string) ([]rules.Issue, error) {
	if !l.hasPrices {
		return nil, fmt.Errorf("%s: no column is headed base_price: add it, or also give a file with the columns code and base_price", files)
	}
	var issues []rules.Issue
	var unpriced table.Tally
	for _, e := range l.entries {
		if !e.given[columnBasePrice] {
			unpriced.Add(e.issue.Code.String)
			continue
		}
		if err := l.Market.CheckIssue(e.issue); err != nil {
			return nil, fmt.Errorf("%s: %w", e.pricePlace, err)
		}
		issues = append(issues, e.issue)
	}
	if len(issues) == 0 {
		return nil, fmt.Errorf("%s: no issue has a base price: add a row with a code and a base_price for each", files)
	}
	l.warnings = unpriced.Append(l.warnings, files+": issues left out for want of a base price")
	return issues, nil
}

// spreadGroups puts each issue that has no group into the emptiest one. It goes
// in order of code, so that the order of the rows does not matter.
func spreadGroups(issues []rules.Issue) {
	sizes := make([]int, feed.GroupCount)
	var waiting []*rules.Issue
	for i := range issues {
		if group := issues[i].Group; group != 0 {
			sizes[group-feed.FirstMBOGroup]++
		} else {
			waiting = append(waiting, &issues[i])
		}
	}
	slices.SortFunc(waiting, func(a, b *rules.Issue) int { return a.Code.Compare(b.Code) })
	for _, issue := range waiting {
		emptiest := slices.Index(sizes, slices.Min(sizes))
		sizes[emptiest]++
		issue.Group = uint8(feed.FirstMBOGroup + emptiest)
	}
}
