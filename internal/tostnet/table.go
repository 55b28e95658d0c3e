package tostnet

import (
	"cmp"
	_ "embed" // for the sample
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/kehai/kehai/internal/table"
	"github.com/kehai/kehai/spec"
)

// SampleTable is a small table whose trades go with the sample issues, and so with the built-in market too.
//
//go:embed sample.csv
var SampleTable string

const (
	columnIssue = iota
	columnPrice
	columnQuantity
	columnTime
	columnKind
	columnID
	columnParticipant
	columnSettlement
	columnMarket
)

var columns = []table.Column{
	columnIssue:       {Name: "issue", Aliases: []string{"code", "issue_code", "symbol", "ticker", "コード", "銘柄コード"}, Required: true},
	columnPrice:       {Name: "price", Aliases: []string{"値段", "価格"}},
	columnQuantity:    {Name: "quantity", Aliases: []string{"qty", "shares", "数量", "株数"}, Required: true},
	columnTime:        {Name: "time", Aliases: []string{"timestamp", "datetime", "時刻", "時間", "日時"}},
	columnKind:        {Name: "kind", Aliases: []string{"action", "type", "種別", "取引区分"}},
	columnID:          {Name: "id", Aliases: []string{"trade_id", "番号"}},
	columnParticipant: {Name: "participant", Aliases: []string{"参加者"}},
	columnSettlement:  {Name: "settlement", Aliases: []string{"決済", "決済日"}},
	columnMarket:      {Name: "market", Aliases: []string{"市場"}},
}

// basketColumns leaves out the terms of the whole basket, so that a file which has them draws a warning.
var basketColumns = columns[:columnTime]

var kindWords = map[string]Kind{
	"": Single, "single-issue": Single, "単一銘柄": Single, "バスケット": Basket, "前日終値": PreviousClose, "前場終値": MorningClose, "当日終値": Close,
}

const (
	// untimed is when the rows of a table with no time column happen.
	untimed = 9 * time.Hour
	// maxRows bounds a table, which is read whole.
	maxRows = 1_000_000
)

// Timed is a request of a table, with its time since midnight.
type Timed struct {
	At time.Duration
	Request
}

// Table is a user's file of requests.
type Table struct {
	Requests []Timed // in time order
	Warnings []string
}

// Limits bound what is read.
type Limits table.Limits

func (l Limits) eachRow(name string, input io.Reader, columns []table.Column, each func(*table.Reader) error) (warnings []string, err error) {
	rows, err := table.NewReader(name, input, table.Layout{Columns: columns, Limits: table.Limits(l)})
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }() // it was only read
	count := 0
	if err := rows.Each(func() error {
		if count++; count > maxRows {
			return rows.RowErrorf("is one row more than the limit of %d", maxRows)
		}
		return each(rows)
	}); err != nil {
		return nil, err
	}
	return rows.Warnings(), nil
}

// ReadTable reads the requests that are to be played on a day. Errors call the input name.
func (l Limits) ReadTable(name string, input io.Reader, date spec.Date) (t Table, err error) {
	var ownDate spec.Date
	timed := true
	t.Warnings, err = l.eachRow(name, input, columns, func(rows *table.Reader) error {
		row := Timed{At: untimed}
		if timed = rows.Has(columnTime); timed {
			if row.At, err = t.readTime(rows, &ownDate); err != nil {
				return err
			}
		}
		if err := row.read(rows); err != nil {
			return err
		}
		return t.add(rows, row)
	})
	if !timed {
		t.Warnings = append(t.Warnings, fmt.Sprintf("%s: no column is headed time, so every row counts as %s", name, date.At(untimed)))
	}
	if ownDate != 0 && ownDate != date {
		t.Warnings = append(t.Warnings, fmt.Sprintf("%s: the times are dated %s, and are played on %s", name, ownDate, date))
	}
	t.identifyRows()
	return t, err
}

// ReadBasket reads a table whose rows are the legs of one basket.
func (l Limits) ReadBasket(name string, input io.Reader) (legs []Leg, warnings []string, err error) {
	warnings, err = l.eachRow(name, input, basketColumns, func(rows *table.Reader) error {
		leg, err := readLeg(rows, Basket)
		legs = append(legs, leg)
		return cmp.Or(err, checkBasketSize(rows, legs))
	})
	if err == nil && len(legs) == 0 {
		err = fmt.Errorf("%s has no issues: give each a row with its price and quantity", name)
	}
	return legs, warnings, err
}

func (t *Table) readTime(rows *table.Reader, ownDate *spec.Date) (time.Duration, error) {
	date, at, err := rows.Time(columnTime)
	*ownDate = cmp.Or(*ownDate, date)
	switch last := len(t.Requests) - 1; {
	case err != nil:
		return 0, err
	case at >= 24*time.Hour:
		return 0, rows.Errorf(columnTime, "is not a time of day: write 00:00:00 to 23:59:59")
	case date != 0 && date != *ownDate:
		return 0, rows.Errorf(columnTime, "is not on %s like the rows above: give each day a file of its own", *ownDate)
	case last >= 0 && at < t.Requests[last].At:
		return 0, rows.Errorf(columnTime, "is earlier than the time on line %d: sort the rows by time", t.Requests[last].Line)
	default:
		return at, nil
	}
}

func (r *Request) read(rows *table.Reader) (err error) {
	word := rows.Word(columnKind)
	r.Kind, r.Line, r.Participant = cmp.Or(kindWords[word], Kind(word)), rows.Line(), rows.Text(columnParticipant)
	if !rows.Empty(columnID) {
		r.ID = rows.Label(columnID)
	}
	switch {
	case !isName(r.ID):
		return rows.Errorf(columnID, "cannot serve as a name: %s", nameAdvice)
	case !isName(r.Participant):
		return rows.Errorf(columnParticipant, "cannot serve as a name: %s", nameAdvice)
	case r.Kind == Suspend || r.Kind == Reopen:
		if r.Market, err = ParseMarket(rows.Word(columnMarket)); err != nil {
			return rows.Errorf(columnMarket, "is not understood: %s", marketAdvice)
		}
		if !rows.Empty(columnIssue) {
			return rows.Errorf(columnIssue, "does not go with %s, which is for a whole market: for one issue write halt or resume", r.Kind)
		}
		return nil
	case r.Kind == Halt || r.Kind == Resume:
		if !rows.Empty(columnMarket) {
			return rows.Errorf(columnMarket, "does not go with %s, which is for an issue on all three markets: leave it empty", r.Kind)
		}
		r.Legs = make([]Leg, 1)
		r.Legs[0].Issue, err = rows.IssueCode(columnIssue)
		return err
	case !r.Kind.IsTrade():
		return rows.Errorf(columnKind, "is not understood: write %s, or halt, resume, suspend or reopen", TradeKinds)
	case !rows.Empty(columnMarket) && rows.Word(columnMarket) != r.Kind.market().String():
		return rows.Errorf(columnMarket, "is not the market of the kind %s: choose the market by the column kind, and leave this empty", r.Kind)
	}
	if r.SettlementDays, err = ParseSettlement(strings.ReplaceAll(rows.Word(columnSettlement), "-+-", "+")); err != nil {
		return rows.Errorf(columnSettlement, "is not understood: %s", settlementAdvice)
	}
	leg, err := readLeg(rows, r.Kind)
	r.Legs = []Leg{leg}
	return err
}

func readLeg(rows *table.Reader, kind Kind) (leg Leg, err error) {
	var errs [3]error
	leg.Issue, errs[0] = rows.IssueCode(columnIssue)
	if !rows.Empty(columnPrice) {
		leg.Price, errs[1] = rows.Price(columnPrice)
	} else if priceCodes[kind] == 0 {
		errs[1] = rows.RowErrorf("has no price: write yen in a column headed price")
	}
	leg.Shares, errs[2] = rows.Int(columnQuantity)
	return leg, cmp.Or(errs[:]...)
}

func checkBasketSize(rows *table.Reader, legs []Leg) error {
	if len(legs) > MaxBasketIssues {
		return rows.RowErrorf("is one issue more than the %d that a basket may have", MaxBasketIssues)
	}
	return nil
}

// add joins a row to the basket above it if they have the same ID, or with none the same time.
func (t *Table) add(rows *table.Reader, row Timed) error {
	if len(t.Requests) > 0 && row.Kind == Basket {
		above := &t.Requests[len(t.Requests)-1]
		if above.Kind == Basket && above.ID == row.ID && above.Participant == row.Participant && (row.ID != "" || above.At == row.At) {
			if above.At != row.At || above.SettlementDays != row.SettlementDays {
				return rows.RowErrorf("has another time or settlement than line %d, where its basket begins: give them the same", above.Line)
			}
			above.Legs = append(above.Legs, row.Legs...)
			return checkBasketSize(rows, above.Legs)
		}
	}
	t.Requests = append(t.Requests, row)
	return nil
}

// identifyRows names each request by what it says, and by how many above it say the same.
func (t *Table) identifyRows() {
	alike := map[uint64]uint64{}
	for i := range t.Requests {
		r := &t.Requests[i]
		content := digest(fmt.Appendf(nil, "%d %q %q %d", r.At, r.Participant, r.ID, r.terms()))
		alike[content]++
		r.Row = content + alike[content]
	}
}
