package issuefile

import (
	"regexp"
	"strings"

	"github.com/kehai/kehai/internal/table"
	"github.com/kehai/kehai/spec"
)

var (
	fourDigits    = regexp.MustCompile(`^\d{4}$`)
	twoCharacters = regexp.MustCompile(`^[0-9A-Z]{2}$`)
	isin          = regexp.MustCompile(`^[A-Z]{2}[0-9A-Z]{9}\d$`)
)

// readProfileField sets one of the II tag's fields from a cell that has a value.
func readProfileField(rows *table.Reader, column int, p *spec.Profile) (err error) {
	switch column {
	case columnClassification:
		p.Classification, err = readCode(rows, column, fourDigits, "0111")
	case columnSecurityType:
		p.SecurityType, err = readCode(rows, column, twoCharacters, "01")
	case columnISIN:
		p.ISIN, err = readCode(rows, column, isin, "JP0000000000")
	case columnIndustry:
		p.Industry, err = readCode(rows, column, fourDigits, "3700")
	case columnSizeCode:
		if p.SizeCode, err = readUpTo(rows, column, 7); p.SizeCode == 3 || p.SizeCode == 5 {
			err = rows.Errorf(column, "is not one of JPX's size codes: write 1, 2, 4, 6 or 7, or leave it empty")
		}
	case columnGrowth250:
		p.Growth250, err = readFlag(rows, column)
	case columnREITIndex:
		p.REITIndex, err = readFlag(rows, column)
	case columnNewListing:
		p.NewListing, err = readFlag(rows, column)
	case columnWhenIssued:
		p.WhenIssued, err = readFlag(rows, column)
	case columnLoanMargin:
		p.LoanMargin, err = readUpTo(rows, column, 2)
	case columnExRights:
		p.ExRights, err = readUpTo(rows, column, 10)
	case columnSupervision:
		p.Supervision, err = readUpTo(rows, column, 9)
	}
	return err
}

// readCode reads a code as long as the example, putting back the zeros that a spreadsheet drops.
func readCode(rows *table.Reader, column int, form *regexp.Regexp, example string) (string, error) {
	code := strings.ToUpper(rows.Label(column))
	if strings.Trim(code, "0123456789") == "" {
		code = strings.Repeat("0", max(0, len(example)-len(code))) + code
	}
	if !form.MatchString(code) {
		return "", rows.Errorf(column, "is not a code of the right form: write one such as %s, or leave it empty", example)
	}
	return code, nil
}

func readUpTo(rows *table.Reader, column int, most int64) (uint8, error) {
	number, err := rows.Int(column)
	if err == nil && (number < 0 || number > most) {
		return 0, rows.Errorf(column, "is out of range: write 0 to %d, or leave it empty", most)
	}
	return uint8(number), err
}

func readFlag(rows *table.Reader, column int) (bool, error) {
	switch strings.ToLower(rows.Label(column)) {
	case "1", "true", "yes", "y", "○":
		return true, nil
	case "0", "false", "no", "n", "×":
		return false, nil
	default:
		return false, rows.Errorf(column, "is neither yes nor no: write 1 or 0")
	}
}
