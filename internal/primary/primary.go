// Package primary reads what the primary market's close leaves to a PTS: the
// base prices of its night and its next day, and the next day's restrictions.
package primary

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/table"
	"github.com/kehai/kehai/spec"
)

// Price is what an issue has on the primary market's next business day.
type Price struct {
	Code            spec.IssueCode `json:"code"`
	Base            spec.Price     `json:"base"`
	ShortRestricted bool           `json:"short_restricted,omitempty"`
	WideUpper       bool           `json:"wide_upper,omitempty"`
	WideLower       bool           `json:"wide_lower,omitempty"`
}

// Source is where the primary market's close is found.
type Source struct {
	Path   string // a table of closes, a download or a data folder
	Limits table.Limits
}

// Day is the PTS's day that prices are wanted for.
type Day struct {
	Market     *rules.Market
	Date, Next spec.Date
	Issues     []rules.Issue
}

// Check refuses a source that can never have the primary market's close, for a PTS whose own data folder is dataDir.
// Neither need exist yet.
func (s Source) Check(dataDir string) error {
	switch {
	case s.Path == "":
		return nil
	case sameFolder(s.Path, dataDir):
		return fmt.Errorf("%s is this PTS's own data folder, %s", s.Path, notPrimary)
	default:
		return s.checkMarket()
	}
}

const notPrimary = "and a PTS's trades set no base price: name the primary market's ohlc.csv, or its data folder"

func (s Source) checkMarket() error {
	if dayfiles.OfPTS(s.Path) {
		return fmt.Errorf("%s was written by a PTS, %s", s.Path, notPrimary)
	}
	return nil
}

func sameFolder(one, other string) bool {
	oneInfo, oneErr := os.Stat(one)
	otherInfo, otherErr := os.Stat(other)
	if oneErr == nil && otherErr == nil {
		return os.SameFile(oneInfo, otherInfo)
	}
	one, oneErr = filepath.Abs(one)
	other, otherErr = filepath.Abs(other)
	return oneErr == nil && otherErr == nil && one == other
}

// Read returns the prices of those of the day's issues that the source has, in the day's order.
func (s Source) Read(day Day) (prices []Price, warnings []string, err error) {
	r := reader{Source: s, Day: day, byCode: map[spec.IssueCode]Price{}}
	info, err := os.Stat(s.Path) // before opening, which would wait for a pipe's writer
	switch err = cmp.Or(err, s.checkMarket()); {
	case err != nil:
	case info.IsDir():
		err = r.readFolder()
	case !info.Mode().IsRegular():
		err = fmt.Errorf("%s is a pipe or a device: name the primary market's ohlc.csv, or its data folder", s.Path)
	default:
		err = r.readFile()
	}
	if err != nil {
		return nil, nil, err
	}
	return r.prices()
}

// ReadTable is Read from a table of closes that is not on the disk. The Path is only its name.
func (s Source) ReadTable(day Day, content io.Reader) (prices []Price, warnings []string, err error) {
	r := reader{Source: s, Day: day, byCode: map[spec.IssueCode]Price{}}
	if err := r.readCloses(s.Path, content); err != nil {
		return nil, nil, err
	}
	return r.prices()
}

// ReadNext is Read from the reference files of day.Next alone, which only a data folder has.
func (s Source) ReadNext(day Day) (prices []Price, warnings []string, err error) {
	r := reader{Source: s, Day: day, byCode: map[spec.IssueCode]Price{}}
	if err := s.checkMarket(); err != nil {
		return nil, nil, err
	}
	if err := r.readReference(); err != nil {
		return nil, nil, fmt.Errorf("%s gives no base prices of %v: %w", s.Path, day.Next, err)
	}
	return r.prices()
}

func (r *reader) prices() (prices []Price, warnings []string, err error) {
	var missing table.Tally
	for _, issue := range r.Issues {
		if price, found := r.byCode[issue.Code]; found {
			prices = append(prices, price)
		} else {
			missing.Add(issue.Code.String)
		}
	}
	if len(prices) == 0 {
		return nil, nil, fmt.Errorf("%s has none of the day's issues: name the files of the market that lists them", r.Path)
	}
	return prices, missing.Append(nil, "issues that "+r.Path+" lacks, whose base prices stand"), nil
}

type reader struct {
	Source
	Day
	byCode map[spec.IssueCode]Price
}

func (r *reader) readFile() error {
	if date := dayfiles.DateBeside(r.Path); date != 0 && date != r.Date {
		return fmt.Errorf("%s is of %v by the manifest beside it, and the trading day is %v: give that day's", r.Path, date, r.Date)
	}
	file, err := os.Open(r.Path)
	if err != nil {
		return err
	}
	return errors.Join(r.readCloses(r.Path, file), file.Close())
}

// readFolder prefers the primary market's own base prices, which know of its last quotes and its ex-dates.
func (r *reader) readFolder() error {
	set, err := dayfiles.ReadSet(r.Path, r.Date)
	if err != nil {
		return err
	}
	at := slices.IndexFunc(set.Files, func(f dayfiles.File) bool { return f.Name == dayfiles.OHLCName })
	if at < 0 {
		return fmt.Errorf("%s has no %s of %v: wait for the primary market's close", r.Path, dayfiles.OHLCName, r.Date)
	}
	if err := r.readCloses(filepath.Join(r.Path, dayfiles.OHLCName), bytes.NewReader(set.Files[at].Content)); err != nil {
		return err
	}
	if err := r.readReference(); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (r *reader) readReference() error {
	next, err := dayfiles.In(nil, r.Path).Reference(r.Next)
	if err != nil {
		return err
	}
	for _, l := range next.Listings {
		lower, upper := r.Market.LimitsAround(rules.Issue{TickTable: r.tickTable(l.TickTable)}, l.BasePrice)
		r.byCode[l.Code] = Price{l.Code, l.BasePrice, l.ShortRestricted, l.UpperLimit > upper, l.LowerLimit != 0 && l.LowerLimit < lower}
	}
	return nil
}

// tickTable stands one of the day's tables in for one that the PTS's rules lack.
func (r *reader) tickTable(number int) int {
	if len(r.Market.Ticks[number]) == 0 {
		return r.Issues[0].TickTable
	}
	return number
}

const (
	columnCode = iota
	columnClose
	columnLow
	columnDate
)

var columns = func() []table.Column {
	code, closes, date := issuefile.CloseColumns()
	closes.Required = true
	return []table.Column{columnCode: code, columnClose: closes, columnLow: {Name: "low", Aliases: []string{"安値"}}, columnDate: date}
}()

func (r *reader) readCloses(name string, input io.Reader) (err error) {
	rows, err := table.NewReader(name, input, table.Layout{Columns: columns, Limits: r.Limits})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rows.Close()) }()
	listed := make(map[spec.IssueCode]*rules.Issue, len(r.Issues))
	for i := range r.Issues {
		listed[r.Issues[i].Code] = &r.Issues[i]
	}
	return rows.Each(func() error {
		code, err := rows.IssueCode(columnCode)
		if issue := listed[code]; err == nil && issue != nil {
			return r.readRow(rows, issue)
		}
		return err
	})
}

func (r *reader) readRow(rows *table.Reader, issue *rules.Issue) error {
	if !rows.Empty(columnDate) {
		if date, err := rows.Date(columnDate); err != nil {
			return err
		} else if date != r.Date {
			return rows.Errorf(columnDate, "is not the trading day, %v: give that day's closes", r.Date)
		}
	}
	if _, twice := r.byCode[issue.Code]; twice {
		return rows.Errorf(columnCode, "is there twice: keep one row for each issue")
	}
	final, finalErr := readPrice(rows, columnClose)
	low, lowErr := readPrice(rows, columnLow)
	if err := cmp.Or(finalErr, lowErr); err != nil {
		return err
	}
	if low > final {
		return rows.Errorf(columnClose, "is missing or below the day's low, %v: give the last price of an issue that traded", low)
	}
	low = cmp.Or(low, final)
	r.byCode[issue.Code] = Price{
		Code: issue.Code, Base: r.Market.NightBase(*issue, cmp.Or(final, issue.BasePrice), r.Date, r.Next),
		ShortRestricted: low != 0 && low <= r.Market.ShortTrigger(issue.BasePrice),
		WideUpper:       issue.WideUpper && final == 0, WideLower: issue.WideLower && final == 0,
	}
	return nil
}

// readPrice gives zero for an issue that did not trade.
func readPrice(rows *table.Reader, column int) (spec.Price, error) {
	if rows.Empty(column) {
		return 0, nil
	}
	price, err := rows.Price(column)
	if err == nil && price != 0 && (price < spec.Yen || price > rules.MaxPrice) {
		return 0, rows.Errorf(column, "is not a price: write 1 yen or more, or nothing if there was no trade")
	}
	return price, err
}
