package table

import (
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/kehai/kehai/spec"
)

var (
	plainNumber = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)$`)
	// The yen sign of CP932 is ASCII's backslash.
	numberUnits  = regexp.MustCompile(`(?i)^(\+|¥|\\|jpy) ?| ?(円|yen|jpy|¥|株|口|shares)$`)
	pointGrouped = regexp.MustCompile(`^[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?$`)
	commaDecimal = regexp.MustCompile(`^(\d+|[1-9]\d{0,2}([. ']\d{3})+),\d+$|^[1-9]\d{0,2}(\.\d{3}){2,}$`)
	exponent     = regexp.MustCompile(`^\d(\.\d+)?[eE][+-]?\d{1,2}$`)
	// A spreadsheet cuts a number of 12 digits or more down to this when it saves CSV.
	shortenedNumber = regexp.MustCompile(`^\d\.\d{1,5}E\+1[1-9]$`)

	dropGrouping = strings.NewReplacer(",", "", " ", "", "'", "")
	commaToPoint = strings.NewReplacer(".", "", " ", "", "'", "", ",", ".")
)

// isDigits reports whether text is one or more ASCII digits.
func isDigits(text string) bool {
	for i := range len(text) {
		if text[i]-'0' > 9 {
			return false
		}
	}
	return text != ""
}

// couldBeThousands reports whether a number such as 1.234 might have its thousands marked off.
func couldBeThousands(text string, mark byte) bool {
	at := len(text) - 4
	return 1 <= at && at <= 3 && text[at] == mark && text[0] != '0' && isDigits(text[:at]) && isDigits(text[at+1:])
}

// Int reads a whole number.
func (r *Reader) Int(column int) (int64, error) {
	text, negative, err := r.decimal(column, true)
	if err != nil {
		return 0, err
	}
	whole, fraction, _ := strings.Cut(text, ".")
	if whole == "" || strings.Trim(fraction, "0") != "" {
		return 0, r.Errorf(column, "is not a whole number: remove the decimals")
	}
	value, err := strconv.ParseInt(whole, 10, 64)
	if err != nil {
		return 0, r.Errorf(column, "is too large: write at most 18 digits")
	}
	if negative {
		value = -value
	}
	return value, nil
}

// Price reads yen. It is never negative, so never spec.Market.
func (r *Reader) Price(column int) (spec.Price, error) {
	text, negative, err := r.decimal(column, false)
	if err != nil {
		return 0, err
	}
	if whole, decimals, _ := strings.Cut(text, "."); !negative && len(whole) <= 9 && len(decimals) <= 4 {
		// The quick way, for big files: these digits are already checked.
		scales := [...]spec.Price{spec.Yen, 1000, 100, 10, 1}
		return spec.Price(smallNumber(whole))*spec.Yen + spec.Price(smallNumber(decimals))*scales[len(decimals)], nil
	}
	price, err := spec.ParsePrice(text)
	if err != nil || negative {
		return 0, r.Errorf(column, "is not a possible price: write yen with no sign, at most 10 digits and 4 decimals")
	}
	return price, nil
}

// Decimal reads a number of any size and any number of decimals, exactly.
func (r *Reader) Decimal(column int) (*big.Rat, error) {
	text, negative, err := r.decimal(column, false)
	if err != nil {
		return nil, err
	}
	value, ok := new(big.Rat).SetString(text)
	if !ok {
		return nil, r.Errorf(column, "is not a number: write digits, such as 1200")
	}
	if negative {
		value.Neg(value)
	}
	return value, nil
}

// Fraction is Decimal for a share of a whole, which may be a percentage. In 1.000 the mark cannot be for thousands.
func (r *Reader) Fraction(column int) (*big.Rat, error) {
	text, isPercentage := strings.CutSuffix(r.bare(column), "%")
	if text = strings.Replace(strings.TrimSpace(text), ",", ".", 1); !plainNumber.MatchString(text) {
		return r.Decimal(column)
	}
	value, _ := new(big.Rat).SetString(dropBinaryNoise(text)) // it has been checked
	if isPercentage {
		value.Quo(value, big.NewRat(100, 1))
	}
	return value, nil
}

// decimal gives a cell as digits with perhaps a decimal point.
func (r *Reader) decimal(column int, whole bool) (text string, negative bool, err error) {
	if text = r.Text(column); isDigits(text) {
		return text, false, nil
	}
	text, negative = strings.CutPrefix(r.bare(column), "-")
	before, after, _ := strings.Cut(text, ".")
	plain := isDigits(before) && isDigits(after)
	if !plain {
		text = numberUnits.ReplaceAllString(text, "")
	}
	switch {
	case couldBeThousands(text, '.') && (whole || r.workbook || r.semicolon || r.decimalComma),
		couldBeThousands(text, ',') && r.decimalComma:
		return "", false, r.Errorf(column, "is ambiguous, as its mark may stand for thousands or for decimals: write %s or %s",
			text[:len(text)-4]+text[len(text)-3:], strings.TrimSuffix(strings.TrimRight(strings.Replace(text, ",", ".", 1), "0"), "."))
	case plain || plainNumber.MatchString(text):
		text = dropBinaryNoise(text)
	case pointGrouped.MatchString(text):
		text = dropGrouping.Replace(text)
	case commaDecimal.MatchString(text):
		text, r.decimalComma = commaToPoint.Replace(text), true
	case exponent.MatchString(text):
		if !r.workbook && shortenedNumber.MatchString(text) {
			return "", false, r.Errorf(column, "may have lost digits in a spreadsheet: format the column as a number and save it again")
		}
		text = rounded(text)
	default:
		return "", false, r.Errorf(column, "is not a number: write digits, such as 1200")
	}
	return text, negative, nil
}

// floatDigits is how many digits a spreadsheet's numbers hold exactly.
const floatDigits = 15

// dropBinaryNoise turns the likes of 2500.0999999999999 into 2500.1.
func dropBinaryNoise(text string) string {
	if point := strings.IndexByte(text, '.'); len(text) <= floatDigits+1 || point < 0 || point >= floatDigits {
		return text
	}
	return rounded(text)
}

// rounded writes out a well-formed number to floatDigits.
func rounded(text string) string {
	value, _ := strconv.ParseFloat(text, 64)
	value, _ = strconv.ParseFloat(strconv.FormatFloat(value, 'e', floatDigits-1, 64), 64)
	return strconv.FormatFloat(value, 'f', -1, 64)
}
