package table

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/kehai/kehai/spec"
)

const day = 24 * time.Hour

// ErrEarlyDate marks a date before 1971.
var ErrEarlyDate = fmt.Errorf("%w", errNotDate)

var (
	errNotDate = errors.New("is not a date from 1971 to 2105: write YYYY-MM-DD")
	errNotTime = errors.New("is not a time: write HH:MM:SS or HH:MM:SS.ffffff")

	yearFirst = regexp.MustCompile(`^(\d{4}|(?:令和|R)(?:\d{1,2}|元))[-/.年] ?(\d{1,2})[-/.月] ?(\d{1,2})日?(?: ?\(.{1,3}\))?$|^(\d{4})(\d\d)(\d\d)$`)
	yearLast  = regexp.MustCompile(`^(\d{1,2})([-/.])(\d{1,2})[-/.](\d{4}|\d\d)$`)

	namedMonths = []string{
		"2 Jan 2006", "2 January 2006", "2-Jan-2006", "2-Jan-06", "Jan 2, 2006", "January 2, 2006", "Jan 2 2006", "Monday, January 2, 2006",
	}

	// The parts: date, half of the day, hours, minutes, seconds, fraction, half of the day, zone.
	clockEnd     = `(?:[.,](\d+))?秒? ?(AM|PM)? ?(Z|UTC|GMT|JST|[+-]\d\d(?::?\d\d)?)?$`
	markedClock  = regexp.MustCompile(`^(?:(.+?)(?:T|,? +|日|-))??(午前|午後)? ?(\d{1,2})[:時](\d{1,2})(?:[:分](\d{1,2})?)?` + clockEnd)
	compactClock = regexp.MustCompile(`^(?:(\d{8}|\d{4}\D\d\d\D\d\d)[T -]?)?()(\d\d)(\d\d)(\d\d)` + clockEnd)
)

// Date reads a calendar day. A time of day after it is ignored.
func (r *Reader) Date(column int) (spec.Date, error) {
	text := strings.ToUpper(r.bare(column))
	if date, _, ok := r.serial(text); ok && date != 0 {
		return date, nil
	}
	if parts := markedClock.FindStringSubmatch(text); parts != nil {
		text = parts[1]
	}
	if digits := undress(r.Label(column)); isDigits(digits) {
		text = digits
	}
	date, err := parseDate(text)
	switch {
	case !isSerial(text):
	case !r.workbook:
		err = errors.New("looks like a spreadsheet's count of days: format the column as a date and save it again")
	case text < serialOf1971:
		err = ErrEarlyDate
	}
	if err != nil {
		return 0, r.Errorf(column, "%w", err)
	}
	return date, nil
}

const serialOf1971 = "25934"

// isSerial reports whether a workbook's cell could be a count of days.
func isSerial(cell string) bool { return len(cell) == len(serialOf1971) && isDigits(cell) }

// looksLikeDate reports whether a cell is meant as a date, good or bad.
func looksLikeDate(cell string) bool {
	text := strings.ToUpper(narrow(cell))
	if parts := markedClock.FindStringSubmatch(text); parts != nil {
		text = parts[1]
	}
	_, err := parseDate(text)
	return err == nil || yearFirst.MatchString(text) || yearLast.MatchString(text)
}

// Time reads a time of day in JST, to the microsecond. The date is zero unless the cell has one.
// Without one, 25:30 is more than a day after midnight.
func (r *Reader) Time(column int) (date spec.Date, sinceMidnight time.Duration, err error) {
	if sinceMidnight, ok := plainClock(r.Text(column)); ok {
		return 0, sinceMidnight, nil
	}
	text := strings.ToUpper(r.bare(column))
	if date, sinceMidnight, ok := r.serial(text); ok {
		return date, sinceMidnight, nil
	}
	if date, sinceMidnight, err = parseTime(text); err != nil {
		return 0, 0, r.Errorf(column, "%w", err)
	}
	return date, sinceMidnight, nil
}

// plainClock reads HH:MM:SS and HH:MM:SS.ffffff quickly, as big files are written so.
func plainClock(text string) (time.Duration, bool) {
	if len(text) < 8 || text[2] != ':' || text[5] != ':' || len(text) > 8 && (text[8] != '.' || !isDigits(text[9:])) {
		return 0, false
	}
	return clock(text[:2], text[3:5], text[6:8], text[min(9, len(text)):])
}

func clock(hours, minutes, seconds, fraction string) (time.Duration, bool) {
	h, m, s := smallNumber(hours), smallNumber(minutes), smallNumber(seconds)
	total := time.Duration((h*60+m)*60+s) * time.Second
	for i, unit := 0, time.Second/10; i < len(fraction) && unit >= time.Microsecond; i, unit = i+1, unit/10 {
		total += time.Duration(fraction[i]-'0') * unit
	}
	return total, h < 48 && m < 60 && s < 60
}

// smallNumber reads a few digits. Anything else gives a number too large for a clock or a calendar.
func smallNumber(digits string) (value int) {
	for i := range len(digits) {
		if digits[i]-'0' > 9 {
			return math.MaxInt16
		}
		value = value*10 + int(digits[i]-'0')
	}
	return value
}

func parseTime(text string) (date spec.Date, sinceMidnight time.Duration, err error) {
	parts := markedClock.FindStringSubmatch(text)
	if parts == nil {
		if parts = compactClock.FindStringSubmatch(text); parts == nil {
			return 0, 0, errNotTime
		}
	}
	dateText, half, hours, seconds, fraction, zone := parts[1], cmp.Or(parts[2], parts[7]), parts[3], parts[5], parts[6], parts[8]
	if seconds == "" && fraction != "" {
		return 0, 0, errors.New("has lost its hour, as when a spreadsheet shows minutes and seconds: format the column as hh:mm:ss.000 and save it again")
	}
	sinceMidnight, ok := clock(hours, parts[4], seconds, fraction)
	if !ok || half != "" && smallNumber(hours) > 12 {
		return 0, 0, errNotTime
	}
	if half != "" {
		sinceMidnight %= day / 2
	}
	if half == "PM" || half == "午後" {
		sinceMidnight += day / 2
	}
	sinceMidnight += untilJST(zone)
	if dateText == "" && untilJST(zone) == 0 {
		return 0, sinceMidnight, nil
	} else if dateText == "" {
		return 0, (sinceMidnight%day + day) % day, nil
	}
	if date, err = parseDate(dateText); errors.Is(err, errNotDate) {
		return 0, 0, errNotTime
	}
	moment := date.At(sinceMidnight)
	return moment.Date(), moment.OfDay(), err
}

// untilJST returns what to add to a time of the zone to get JST.
func untilJST(zone string) time.Duration {
	const jst = 9 * time.Hour
	switch zone {
	case "", "JST":
		return 0
	case "Z", "UTC", "GMT":
		return jst
	}
	offset := time.Duration(smallNumber(zone[1:3])*60+smallNumber(strings.TrimPrefix(zone[3:], ":"))) * time.Minute
	if zone[0] == '-' {
		return jst + offset
	}
	return jst - offset
}

func parseDate(text string) (spec.Date, error) {
	if parts := yearFirst.FindStringSubmatch(text); parts != nil {
		const yearBeforeReiwa = 2018
		yearText := parts[1] + parts[4]
		year := smallNumber(yearText)
		if !isDigits(yearText) {
			year = yearBeforeReiwa + smallNumber(strings.Replace(strings.TrimLeft(yearText, "令和R"), "元", "1", 1))
		}
		return dateOf(year, smallNumber(parts[2]+parts[5]), smallNumber(parts[3]+parts[6]))
	}
	if parts := yearLast.FindStringSubmatch(text); parts != nil {
		first, second, year := smallNumber(parts[1]), smallNumber(parts[3]), smallNumber(parts[4])
		switch {
		case len(parts[4]) == 4 && (first > 12 || first == second || parts[2] == "."):
			return dateOf(year, second, first)
		case len(parts[4]) == 4 && second > 12:
			return dateOf(year, first, second)
		}
		return 0, errors.New("is ambiguous, as the order of its day, month and year is not clear: write YYYY-MM-DD")
	}
	for _, layout := range namedMonths {
		if t, err := time.Parse(layout, text); err == nil {
			return dateOf(t.Year(), int(t.Month()), t.Day())
		}
	}
	return 0, errNotDate
}

func dateOf(year, month, dayOfMonth int) (spec.Date, error) {
	date, err := spec.ParseDate(fmt.Sprintf("%04d-%02d-%02d", year, month, dayOfMonth))
	if 1900 <= year && year < 1971 {
		return 0, ErrEarlyDate
	} else if err != nil {
		return 0, errNotDate
	}
	return date, nil
}

// serial reads a workbook's count of days, whose fraction is the time of day.
func (r *Reader) serial(text string) (date spec.Date, sinceMidnight time.Duration, ok bool) {
	const unixEpoch, unixEpochFrom1904, firstDate, lastDate = 25569, 24107, 365, 49672
	if !r.workbook {
		return 0, 0, false
	}
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return 0, 0, false
	}
	days, fraction := math.Modf(value)
	sinceMidnight = time.Duration(fraction * float64(day))
	if 0 <= value && value < 1 {
		return 0, sinceMidnight.Round(time.Microsecond) % day, true
	} else if days == 1 { // as a spreadsheet keeps 25:30
		return 0, day + sinceMidnight.Round(time.Microsecond), true
	}
	if days -= unixEpoch; r.from1904 {
		days += unixEpoch - unixEpochFrom1904
	}
	if firstDate <= days && days <= lastDate {
		// Beside a date, the number has too few digits left for microseconds.
		moment := spec.Date(days).At(sinceMidnight.Round(time.Millisecond))
		return moment.Date(), moment.OfDay(), true
	}
	return 0, 0, false
}
