package index

import (
	"cmp"
	_ "embed" // for the sample
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strings"
	"unicode"

	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/table"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// SampleTable defines two indices of the sample issues, which the built-in market has too.
//
//go:embed sample.csv
var SampleTable string

// The bounds of a file.
const (
	maxIndices   = 500
	maxRows      = 100_000
	maxNameBytes = 200
	codeLength   = 4
)

// Table is a file of constituents, which may cover many days.
type Table struct {
	Definitions []Definition `json:"definitions"` // in the file's order
}

// Definition is what the file says of one index.
type Definition struct {
	Code  string `json:"code"`
	Name  string `json:"name"`
	Start Start  `json:"start"`
	Rows  []Row  `json:"rows"`
}

// Row puts an issue in an index.
type Row struct {
	Issue  spec.IssueCode `json:"issue"`
	Shares int64          `json:"shares,omitempty"` // zero for the issue's listed shares
	Weight int64          `json:"weight"`           // out of FullWeight; zero takes the issue out
	// From and Until are the first and the last day. Zero is no limit.
	From  spec.Date `json:"from,omitzero"`
	Until spec.Date `json:"until,omitzero"`

	line int
}

// inForce returns, for each issue that counts on a day, the row that began last among those that cover it.
func (d *Definition) inForce(date spec.Date) (rows []Row) {
	covers := func(row *Row) bool { return row.From <= date && (row.Until == 0 || date <= row.Until) }
	latest := map[spec.IssueCode]spec.Date{}
	for _, row := range d.Rows {
		if covers(&row) {
			latest[row.Issue] = max(latest[row.Issue], row.From)
		}
	}
	for _, row := range d.Rows {
		if covers(&row) && row.From == latest[row.Issue] && row.Weight > 0 {
			rows = append(rows, row)
		}
	}
	return rows
}

const (
	columnIndex = iota
	columnIssue
	columnShares
	columnWeight
	columnName
	columnBase
	columnPrevious
	columnFrom
	columnUntil
)

var layout = table.Layout{
	Columns: []table.Column{
		columnIndex:    {Name: "index", Required: true, Aliases: []string{"index_code", "index_type", "指数コード", "指数種別"}},
		columnIssue:    {Name: "issue", Required: true, Aliases: []string{"code", "issue_code", "local_code", "symbol", "ticker", "コード", "銘柄コード", "証券コード"}},
		columnShares:   {Name: "shares", Aliases: []string{"index_shares", "指数用上場株式数", "指数用株式数", "株式数"}},
		columnWeight:   {Name: "free_float", Aliases: []string{"free_float_weight", "ffw", "浮動株比率"}},
		columnName:     {Name: "index_name", Aliases: []string{"指数名", "指数名称"}},
		columnBase:     {Name: "base_market_value", Aliases: []string{"基準時価総額"}},
		columnPrevious: {Name: "previous_value", Aliases: []string{"前日指数値"}},
		columnFrom:     {Name: "from", Aliases: []string{"effective_from", "effective_date", "適用開始日", "実施日"}},
		columnUntil:    {Name: "until", Aliases: []string{"to", "effective_until", "effective_to", "適用終了日"}},
	},
	Ignored: []string{"issue_name", "銘柄名"},
}

// Load reads a file of constituents, and checks it against the issues of the day that it is first used on.
func Load(path string, limits table.Limits, date spec.Date, issues []rules.Issue) (t *Table, warnings []string, err error) {
	rows, err := table.Open(path, layout.Within(limits))
	if err != nil {
		return nil, nil, err
	}
	defer func() { err = errors.Join(err, rows.Close()) }()
	if t, err = read(rows); err != nil {
		return nil, nil, err
	}
	if len(t.Definitions) == 0 {
		return nil, nil, fmt.Errorf("%s has no constituents: give each a row with its index and its issue", path)
	}
	warnings, err = t.check(path, date, byCode(issues))
	return t, append(rows.Warnings(), warnings...), err
}

func (t *Table) check(path string, date spec.Date, listed map[spec.IssueCode]*rules.Issue) (warnings []string, err error) {
	var unlisted table.Tally
	for i := range t.Definitions {
		d := &t.Definitions[i]
		rows, found := d.inForce(date), false
		for _, row := range rows {
			switch issue := listed[row.Issue]; {
			case issue == nil:
				unlisted.Add(func() string { return fmt.Sprintf("%s, line %d, issue %v", path, row.line, row.Issue) })
			case row.Shares == 0 && issue.ListedShares == 0:
				return nil, fmt.Errorf("%s, line %d: the shares of issue %v are not known: give shares here, or listed_shares in an issue file", path, row.line, row.Issue)
			default:
				found = true
			}
		}
		if len(rows) == 0 {
			warnings = append(warnings, fmt.Sprintf("%s: index %s has no constituent on %v, and is not published that day", path, d.Code, date))
		} else if !found {
			return nil, fmt.Errorf("%s, line %d: no issue of index %s is listed, such as %v: name their files with --issues", path, rows[0].line, d.Code, rows[0].Issue)
		}
	}
	return unlisted.Append(warnings, "constituents that are not listed are left out"), nil
}

func read(rows *table.Reader) (*Table, error) {
	type key struct {
		index string
		issue spec.IssueCode
		from  spec.Date
	}
	t, places, lines := new(Table), map[string]int{}, map[key]int{}
	if err := rows.Each(func() error {
		code, codeErr := readCode(rows)
		row, rowErr := readRow(rows)
		if err := cmp.Or(codeErr, rowErr); err != nil {
			return err
		}
		if _, known := places[code]; !known {
			places[code], t.Definitions = len(places), append(t.Definitions, Definition{Code: code})
		}
		k := key{code, row.Issue, row.From}
		if line, twice := lines[k]; twice {
			return rows.Errorf(columnIssue, "is in index %s already, on line %d: remove one, or give them different from dates", code, line)
		}
		if lines[k] = row.line; len(lines) > maxRows || len(places) > maxIndices {
			return rows.RowErrorf("a file may have at most %d indices and %d rows: remove those that are not needed", maxIndices, maxRows)
		}
		d := &t.Definitions[places[code]]
		if err := d.describe(rows); err != nil {
			return err
		}
		d.Rows = append(d.Rows, row)
		return nil
	}); err != nil {
		return nil, err
	}
	return t, nil
}

var codeForm = regexp.MustCompile(`^([0-9A-Z]{4}|[0-9]{1,3})$`)

// readCode gives back the leading zeros that a spreadsheet drops.
func readCode(rows *table.Reader) (string, error) {
	code := strings.ToUpper(rows.Label(columnIndex))
	if !codeForm.MatchString(code) {
		return "", rows.Errorf(columnIndex, "is not an index code: write four letters or digits, such as 0000 or 002A")
	}
	return strings.Repeat("0", codeLength-len(code)) + code, nil
}

func readRow(rows *table.Reader) (row Row, err error) {
	row = Row{Weight: FullWeight, line: rows.Line()}
	if row.Issue, err = rows.IssueCode(columnIssue); err != nil {
		return row, err
	}
	for _, column := range []int{columnShares, columnWeight} {
		// The likes of NaN mean that the figure is missing, not that the default is wanted.
		if rows.Empty(column) && strings.ContainsFunc(rows.Text(column), unicode.IsLetter) {
			return row, rows.Errorf(column, "is not a number: write one, or leave the cell empty for the default")
		}
	}
	if !rows.Empty(columnWeight) {
		weight, err := rows.Fraction(columnWeight)
		if err != nil {
			return row, err
		}
		if weight.Mul(weight, big.NewRat(FullWeight, 1)); !weight.IsInt() || weight.Sign() < 0 || weight.Cmp(big.NewRat(FullWeight, 1)) > 0 {
			return row, rows.Errorf(columnWeight, "is not a free-float weight: write a number from 0 to 1 with at most five decimals, such as 0.65 or 65%%")
		}
		row.Weight = weight.Num().Int64()
	}
	if !rows.Empty(columnShares) {
		if row.Shares, err = rows.Int(columnShares); err != nil {
			return row, err
		}
		if row.Shares < 0 || row.Shares > maxShares {
			return row, rows.Errorf(columnShares, "is not a number of shares: write 0 to %d", int64(maxShares))
		}
		if row.Shares == 0 {
			row.Weight = 0
		}
	}
	for i, date := range []*spec.Date{&row.From, &row.Until} {
		if column := columnFrom + i; !rows.Empty(column) {
			if *date, err = rows.Date(column); err != nil {
				return row, err
			}
		}
	}
	if row.Until != 0 && row.Until < row.From {
		return row, rows.Errorf(columnUntil, "is before the row's first day, %v: give a later date", row.From)
	}
	return row, nil
}

// describe takes what a row says of the index itself, which may be said once or on every row.
func (d *Definition) describe(rows *table.Reader) error {
	differs := func(column int) error {
		return rows.Errorf(column, "is not what an earlier row says of index %s: write it once, or the same on every row", d.Code)
	}
	if name := rows.Text(columnName); !rows.Empty(columnName) {
		if len(name) > maxNameBytes {
			return rows.Errorf(columnName, "is too long: write at most %d bytes", maxNameBytes)
		}
		d.Name = cmp.Or(d.Name, name)
	}
	if !rows.Empty(columnPrevious) {
		value, err := rows.Price(columnPrevious)
		if err != nil {
			return err
		}
		if value <= 0 || value%hundredth != 0 || value > standard.MaxIndexValue {
			return rows.Errorf(columnPrevious, "is not a value of an index: write a number above zero with at most two decimals")
		}
		if d.Start.Previous = cmp.Or(d.Start.Previous, value); d.Start.Previous != value {
			return differs(columnPrevious)
		}
	}
	if rows.Empty(columnBase) {
		return nil
	}
	yen, err := rows.Decimal(columnBase)
	if err != nil {
		return err
	}
	if yen.Cmp(big.NewRat(1, 1)) < 0 || yen.Cmp(new(big.Rat).SetInt(product(1e12, 1e12))) >= 0 {
		return rows.Errorf(columnBase, "is not a base market value: write yen, at least 1 and at most 24 digits")
	}
	base := &Amount{*scaled(yen.Num(), product(1e9), yen.Denom())}
	if d.Start.Base = cmp.Or(d.Start.Base, base); d.Start.Base.Cmp(&base.Int) != 0 {
		return differs(columnBase)
	}
	return nil
}
