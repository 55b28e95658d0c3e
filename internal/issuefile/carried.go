package issuefile

import (
	"regexp"
	"strconv"

	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/table"
)

var splitPattern = regexp.MustCompile(`^([1-9]\d{0,3}) ?(?:to|->|→|対) ?([1-9]\d{0,3})$`)

// readCarriedField sets one of the fields that reach from one day into the next.
func readCarriedField(rows *table.Reader, column int, issue *rules.Issue) (err error) {
	switch column {
	case columnShortRestricted:
		issue.ShortRestricted, err = readFlag(rows, column)
	case columnWideUpper:
		issue.WideUpper, err = readFlag(rows, column)
	case columnWideLower:
		issue.WideLower, err = readFlag(rows, column)
	case columnExDate:
		issue.ExDate, err = rows.Date(column)
	case columnExDividend:
		if issue.Dividend, err = rows.Price(column); err == nil && issue.Dividend < 0 {
			err = rows.Errorf(column, "is not a dividend: write yen for each share")
		}
	case columnSplit:
		// 1:2 is left out because a spreadsheet makes a time of it, and because it is read both ways.
		shares := splitPattern.FindStringSubmatch(rows.Text(column))
		if shares == nil {
			return rows.Errorf(column, "is not a split: write the shares before and after, such as 1 to 2")
		}
		issue.SplitFrom, _ = strconv.ParseInt(shares[1], 10, 64)
		issue.SplitTo, _ = strconv.ParseInt(shares[2], 10, 64)
	}
	return err
}
