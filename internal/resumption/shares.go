package resumption

import (
	_ "embed"
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/kehai/kehai/internal/table"
)

// SampleShares is a participants file for the built-in logins.
//
//go:embed participants.csv
var SampleShares string

const mostParticipants = 10_000

// Percent is a share in millionths of one percent.
type Percent int64

const onePercent Percent = 1_000_000

func (p Percent) String() string {
	return strings.TrimSuffix(strings.TrimRight(fmt.Sprintf("%d.%06d", p/onePercent, p%onePercent), "0"), ".")
}

// Share is a participant's part in the market. One with a retail share is a retail broker.
type Share struct {
	Participant   string
	Value, Retail Percent // of all trading value, and of retail investors'
}

const (
	columnParticipant = iota
	columnValue
	columnRetail
)

var layout = table.Layout{
	Columns: []table.Column{
		columnParticipant: {Name: "participant", Aliases: []string{"取引参加者", "参加者"}, Required: true},
		columnValue:       {Name: "value_share", Aliases: []string{"trading_value_share", "share", "売買代金シェア"}, Required: true},
		columnRetail:      {Name: "retail_share", Aliases: []string{"個人売買代金シェア", "個人シェア"}, Required: true},
	},
	Ignored: []string{"name", "名称"},
}

// LoadShares reads a participants file.
func LoadShares(path string, limits table.Limits) (shares []Share, warnings []string, err error) {
	rows, err := table.Open(path, layout.Within(limits))
	if err != nil {
		return nil, nil, err
	}
	defer func() { err = errors.Join(err, rows.Close()) }()
	shares, err = readShares(path, rows)
	return shares, rows.Warnings(), err
}

// BuiltinShares returns SampleShares.
func BuiltinShares() ([]Share, error) { return parseShares(SampleShares) }

func parseShares(text string) ([]Share, error) {
	const name = "participants.csv"
	rows, err := table.NewReader(name, strings.NewReader(text), layout)
	if err != nil {
		return nil, err
	}
	return readShares(name, rows)
}

func readShares(name string, rows *table.Reader) ([]Share, error) {
	var shares []Share
	var value, retail column
	if err := rows.Each(func() error {
		participant := rows.Label(columnParticipant)
		switch {
		case participant == "":
			return rows.RowErrorf("the participant is missing: name it as its logins do")
		case slices.Contains([]string{"total", "合計", "計"}, rows.Word(columnParticipant)):
			return nil
		case slices.ContainsFunc(shares, func(s Share) bool { return s.Participant == participant }):
			return rows.Errorf(columnParticipant, "is there twice: keep one row for each")
		case len(shares) == mostParticipants:
			return rows.RowErrorf("there are over %d participants: keep the largest", mostParticipants)
		}
		if err := errors.Join(value.read(rows, columnValue), retail.read(rows, columnRetail)); err != nil {
			return err
		}
		shares = append(shares, Share{Participant: participant})
		return nil
	}); err != nil {
		return nil, err
	}
	if len(shares) == 0 {
		return nil, fmt.Errorf("%s has no participants: add a row for each", name)
	}
	values, err := value.percents()
	if err != nil {
		return nil, fmt.Errorf("%s: value_share %w", name, err)
	}
	retails, err := retail.percents()
	if err != nil {
		return nil, fmt.Errorf("%s: retail_share %w", name, err)
	}
	for i := range shares {
		shares[i].Value, shares[i].Retail = values[i], retails[i]
	}
	return shares, nil
}

// column is a column of shares, whose unit is known only once all have been read.
type column struct {
	cells  []*big.Rat
	signed bool // some cell has a percent sign
}

// No share needs a thousands separator, so a comma is a decimal point. A workbook writes small numbers with an exponent.
var sharePattern = regexp.MustCompile(`^(\d{1,3}([.,]\d{0,20})?|\.\d{1,20})([eE][-+]?\d{1,2})?$`)

func (c *column) read(rows *table.Reader, at int) error {
	share := new(big.Rat)
	if at == columnValue || !rows.Empty(at) { // a firm with no retail business may leave that empty
		text, signed := strings.CutSuffix(norm.NFKC.String(rows.Text(at)), "%")
		if text = strings.TrimSpace(text); !sharePattern.MatchString(text) {
			return rows.Errorf(at, "is not a share: write a percentage from 0 to 100, such as 12.5")
		}
		share.SetString(strings.Replace(text, ",", ".", 1))
		c.signed = c.signed || signed
	}
	c.cells = append(c.cells, share)
	return nil
}

// percents takes a column that adds up to 1 as fractions, which is how a workbook holds percentages.
// A sum may be 1% too high from rounding. What is missing from it belongs to firms that are not listed.
func (c *column) percents() ([]Percent, error) {
	sum, unit := new(big.Rat), int64(onePercent)
	for _, cell := range c.cells {
		sum.Add(sum, cell)
	}
	switch {
	case sum.Cmp(big.NewRat(101, 1)) > 0:
		return nil, fmt.Errorf("adds up to %s: give each participant's percentage of the market", sum.FloatString(2))
	case c.signed || sum.Sign() == 0 || sum.Cmp(big.NewRat(101, 100)) > 0:
	case sum.Cmp(big.NewRat(99, 100)) >= 0:
		unit *= 100
	default:
		return nil, fmt.Errorf("adds up to %s, so it may hold fractions or percentages: write percentages, such as 12.5", sum.FloatString(2))
	}
	percents := make([]Percent, len(c.cells))
	for i, cell := range c.cells {
		rounded := cell.Add(cell.Mul(cell, big.NewRat(unit, 1)), big.NewRat(1, 2))
		percents[i] = Percent(new(big.Int).Quo(rounded.Num(), rounded.Denom()).Int64())
	}
	return percents, nil
}
