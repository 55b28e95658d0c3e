// Package issuefile gives a day's issues: from users' issue files, or made up.
package issuefile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/table"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// DefaultMaxIssues is the limit on issues unless Options sets another.
const DefaultMaxIssues = 20_000

// Options holds what the files are checked against. Zero values take defaults.
type Options struct {
	Market *rules.Market // TSE's by default
	// Date is the trading day. It decides which of a price file's closes is the base price.
	Date      spec.Date
	MaxIssues int

	// KeepUnpriced keeps the issues that have no base price, with a price of zero.
	KeepUnpriced bool
	// Base, if not empty, is the issues that the files change. Load returns them all, in the same
	// order. A field that no file gives stays as it is, and a code that is not among them is an error.
	Base []rules.Issue
	// Contents, if not empty, holds the files by name, and no path is opened.
	Contents map[string][]byte

	Limits table.Limits
}

// entry is what the files so far say of an issue.
type entry struct {
	issue                      rules.Issue
	shortName, segment, market string
	given                      [columnCount]bool
	file, line                 int    // of the latest row; files count from 1
	place                      string // of the row that gave the base price, or else of the first
}

type loader struct {
	Options
	entries   []*entry // in order of first appearance
	byCode    map[spec.IssueCode]*entry
	hasPrices bool
	warnings  []string
}

// fileNotes counts what is worth a warning in one file.
type fileNotes struct {
	indices, replaced, misdated, stale, namedIndustries, unknownSegments table.Tally
}

// Load reads issue files and joins them on the code; where two give the same
// field, the later stands. Issues come in order of first appearance, each with
// a group. Indices and issues with no base price are left out, with a warning.
func Load(paths []string, options Options) (issues []rules.Issue, warnings []string, err error) {
	if len(paths) == 0 {
		return nil, nil, errors.New("no issue file was named")
	}
	l := loader{Options: options, byCode: map[spec.IssueCode]*entry{}}
	if l.Market == nil {
		l.Market = rules.TSE()
	}
	l.MaxIssues = cmp.Or(l.MaxIssues, DefaultMaxIssues)
	for _, issue := range l.Base {
		l.add(issue)
	}
	for i, path := range paths {
		if err := l.readFile(i+1, path); err != nil {
			return nil, nil, err
		}
	}
	if issues, err = l.tradable(strings.Join(paths, ", ")); err != nil {
		return nil, nil, err
	}
	spreadGroups(issues)
	return issues, l.warnings, nil
}

func (l *loader) add(issue rules.Issue) *entry {
	e := &entry{issue: issue}
	l.entries, l.byCode[issue.Code] = append(l.entries, e), e
	return e
}

func (l *loader) open(path string) (*table.Reader, error) {
	layout := table.Layout{Columns: columns[:], Ignored: ignoredHeadings, Limits: l.Limits}
	if len(l.Contents) > 0 {
		return table.NewReader(path, bytes.NewReader(l.Contents[path]), layout)
	}
	return table.Open(path, layout)
}

func (l *loader) readFile(file int, path string) (err error) {
	rows, err := l.open(path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rows.Close()) }()
	l.hasPrices = l.hasPrices || hasPrices(rows)
	l.warnings = append(l.warnings, rows.Warnings()...)
	var notes fileNotes
	if err := rows.Each(func() error {
		if sector := rows.Word(columnSector); sector == indexSector || sector == "index" {
			notes.indices.Add(rows.Place)
			return nil
		}
		return l.readRow(rows, file, &notes)
	}); err != nil {
		return err
	}
	l.warnings = notes.indices.Append(l.warnings, "rows skipped because an index cannot be traded")
	l.warnings = notes.replaced.Append(l.warnings, "values that replace an earlier file's")
	l.warnings = notes.misdated.Append(l.warnings, "rows dated other than the trading day, "+l.Date.String())
	l.warnings = notes.stale.Append(l.warnings, "closes too old to be the last before the trading day, "+l.Date.String())
	l.warnings = notes.namedIndustries.Append(l.warnings, "industries ignored because they are names, not codes such as 3700")
	l.warnings = notes.unknownSegments.Append(l.warnings, "segments that are not TSE's of today, and give no classification")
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
	case !known && len(l.Base) > 0:
		return nil, rows.Errorf(columnCode, "is not among the day's issues: correct it, or list it from the next day")
	case !known && len(l.entries) >= l.MaxIssues:
		return nil, rows.RowErrorf("more than the limit of %d issues: shorten the list, or raise the limit", l.MaxIssues)
	case !known:
		e = l.add(rules.Issue{Code: code})
	}
	if e.file, e.line = file, rows.Line(); e.place == "" {
		e.place = rows.Place()
	}
	return e, nil
}

func (l *loader) readRow(rows *table.Reader, file int, notes *fileNotes) error {
	e, err := l.entryFor(rows, file)
	if err != nil {
		return err
	}
	give := func(column int, changed bool) {
		// Lists differ in how they write a name, which is not worth a warning.
		if e.given[column] && changed && column != columnName {
			notes.replaced.Add(func() string { return rows.Place() + ", column " + columns[column].Name })
		}
		e.given[column] = true
	}
	for column := firstField; column <= lastField; column++ {
		if rows.Empty(column) {
			continue
		}
		if column == columnIndustry && !strings.ContainsAny(rows.Label(column), "0123456789") {
			notes.namedIndustries.Add(rows.Place)
			continue
		}
		before := e.issue
		if err := readField(rows, column, l.Market, &e.issue); err != nil {
			return err
		}
		give(column, e.issue != before)
	}
	if !rows.Empty(columnShortName) {
		e.shortName = oneLine(rows.Text(columnShortName))
	}
	if e.market = cmp.Or(rows.Word(columnMarket), e.market); !rows.Empty(columnSegment) {
		e.segment = rows.Word(columnSegment)
		if _, securityType := classify(e.segment, &e.issue); securityType == "" {
			notes.unknownSegments.Add(rows.Place)
		}
	}
	price, given, err := l.readBasePrice(rows, notes)
	if given {
		give(columnBasePrice, price != e.issue.BasePrice)
		e.issue.BasePrice, e.place = price, rows.Place()
	}
	return err
}

func (l *loader) tradable(files string) ([]rules.Issue, error) {
	if !l.hasPrices && !l.KeepUnpriced && len(l.Base) == 0 {
		return nil, fmt.Errorf("%s: there are issues but no prices, and each needs a base price: add a column base_price, "+
			"or give a price file too, in a second --issues, with code and base_price or with a vendor's closes (前日終値, 終値)", files)
	}
	var issues []rules.Issue
	var unpriced, guessedUnits table.Tally
	for _, e := range l.entries {
		priced := e.given[columnBasePrice] || e.issue.BasePrice != 0
		if !priced && !l.KeepUnpriced {
			unpriced.Add(func() string { return e.issue.Code.String() + " in " + e.place })
			continue
		}
		if l.complete(e) {
			guessedUnits.Add(e.issue.Code.String)
		}
		if err := l.check(e.issue, priced); err != nil {
			return nil, fmt.Errorf("%s: %w", cmp.Or(e.place, files), err)
		}
		issues = append(issues, e.issue)
	}
	if len(issues) == 0 {
		return nil, fmt.Errorf("%s: no issue has a base price: add a row with a code and a base_price for each", files)
	}
	l.warnings = unpriced.Append(l.warnings, "issues left out for want of a base price")
	l.warnings = guessedUnits.Append(l.warnings, "ETFs with no unit in any file, which get a unit of 1")
	return issues, nil
}

// check says why an issue cannot trade or be published, if it cannot.
func (l *loader) check(issue rules.Issue, priced bool) error {
	if !priced {
		issue.BasePrice = spec.Yen // so that the rest is checked
	}
	if err := l.Market.CheckIssue(issue); err != nil {
		return err
	}
	return standard.CheckCode(&spec.Listing{Code: issue.Code, Profile: issue.Profile})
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
