package table

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/spec"
)

// cell is a Reader on a row of one cell.
func cell(text string) *Reader {
	return &Reader{name: "f", line: 2, cells: []string{text}, header: header{columns: []Column{{Name: "x"}}, places: []int{0}}}
}

func TestPrices(t *testing.T) {
	for want, spellings := range map[string][]string{
		"2500.5": {
			"2500.5", "2,500.50", "２，５００．５", "2500,5", "2.500,5", "2 500,5", "2\u00a0500.5", "2'500.5", "¥2,500.5", "￥2500.5", `\2500.5`,
			"2500.5円", "JPY 2500.5", "+2500.5", "2.5005E+03", "2500.4999999999995", "02500.5000",
		},
		"1234":    {"1,234", "1234.", "1234.000"},
		"1234567": {"1,234,567", "1.234.567"},
		"0.125":   {".125", "0.125", "0,125"},
	} {
		for _, text := range spellings {
			price, err := cell(text).Price(0)
			assert.NoError(t, err)
			assert.Equal(t, want, price.String(), text)
		}
	}
	for _, text := range []string{"", "market", "-1", "1.00001", "12345678901", "1,23,4", "$5", "1e99", "inf", "5%", "1..2"} {
		_, err := cell(text).Price(0)
		assert.ErrorContains(t, err, "f, line 2, column x: ", text)
	}
}

func TestWholeNumbers(t *testing.T) {
	for text, want := range map[string]int64{"03": 3, "1,200": 1200, "１２００株": 1200, "1200.0": 1200, "1.20E+03": 1200, "1e+05": 100_000, "-5": -5} {
		got, err := cell(text).Int(0)
		assert.NoError(t, err)
		assert.Equal(t, want, got, text)
	}
	for text, want := range map[string]string{
		"1.5": "is not a whole number", "99999999999999999999": "is too large", "1.23457E+11": "may have lost digits",
		"1.200": `"1.200" is ambiguous, as its mark may stand for thousands or for decimals: write 1200 or 1.2`,
	} {
		_, err := cell(text).Int(0)
		assert.ErrorContains(t, err, want)
	}
}

func TestThousandsAreAmbiguousWhereTheDecimalMarkIsInDoubt(t *testing.T) {
	for _, content := range []string{
		"code;base_price\n1;5\n2;1.750\n", "code\tbase_price\n1\t0,5\n2\t1,750\n",
		workbook(t, [][]any{{"code", "base_price"}, {1, 5}, {2, "1.750"}}),
	} {
		r, err := NewReader("f", strings.NewReader(content), layout)
		require.NoError(t, err)
		require.NoError(t, r.Next())
		_, err = r.Price(2)
		require.NoError(t, err)
		require.NoError(t, r.Next())
		_, err = r.Price(2)
		assert.ErrorContains(t, err, "write 1750 or 1.75")
	}
}

func showTime(t *testing.T, r *Reader) string {
	t.Helper()
	date, sinceMidnight, err := r.Time(0)
	assert.NoError(t, err)
	return strings.TrimPrefix(date.String()+" "+date.At(sinceMidnight).String(), "1970-01-01 ")
}

func TestTimes(t *testing.T) {
	for want, spellings := range map[string][]string{
		"09:05:00.000000": {"09:05:00", "9:05", "9:5:0", "０９：０５", "9:05 am", "午前9:05", "9時5分", "090500", "00:05:00Z", "19:05:00-05:00", "09:05 JST"},
		"13:00:02.250000": {"13:00:02.25", "13:00:02,25", "1:00:02.25 PM", "午後1時00分02.25秒", "13:00:02.250000999", "130002.25"},
		"12:30:00.000000": {"12:30 PM", "午後0:30"},
		"2024-11-05 08:00:01.000000": {
			"2024-11-05 08:00:01", "2024/11/5 8:00:01", "2024-11-05T08:00:01+09:00", "2024-11-04T23:00:01Z",
			"2024年11月5日 8時0分1秒", "2024年11月5日8:00:01", "20241105080001", "20241105-080001", "20241105-08:00:01", "Nov 5, 2024, 8:00:01 AM",
		},
	} {
		for _, text := range spellings {
			assert.Equal(t, want, showTime(t, cell(text)), text)
		}
	}
	for text, want := range map[string]string{
		"48:00:00": "is not a time", "09:60": "is not a time", "0a:00:00": "is not a time", "13:00 PM": "is not a time", "0.375": "is not a time",
		"109:00": "is not a time", "9:005": "is not a time", "00:02.3": "has lost its hour", "11/05/2024 9:00": "is ambiguous",
	} {
		_, _, err := cell(text).Time(0)
		assert.ErrorContains(t, err, want, text)
	}
}

func TestDates(t *testing.T) {
	for _, text := range []string{
		"2024-11-25", "2024/11/25", "2024.11.25", "20241125", "２０２４年１１月２５日（月）", "令和6年11月25日", "R6.11.25",
		"25/11/2024", "11/25/2024", "25.11.2024", "25-Nov-24", "November 25, 2024", "2024-11-25 00:00:00",
		"20241125.0", "20,241,125", "20.241.125", "20\u00a0241\u00a0125", "2.0241125E+07",
	} {
		date, err := cell(text).Date(0)
		assert.NoError(t, err)
		assert.Equal(t, "2024-11-25", date.String(), text)
	}
	for text, want := range map[string]string{"01/02/2024": "is ambiguous", "24/11/25": "is ambiguous", "2024-02-30": "is not a date", "45621": "count of days"} {
		_, err := cell(text).Date(0)
		assert.ErrorContains(t, err, want, text)
	}
}

func TestCodesThatASpreadsheetTookForNumbers(t *testing.T) {
	for _, text := range []string{"7203.0", "7,203", "7.203", "7\u00a0203", "7.203E+03", "7.20300E+03"} {
		code, err := cell(text).IssueCode(0)
		assert.NoError(t, err)
		assert.Equal(t, "7203", code.String(), text)
	}
	for _, text := range []string{"7.20E+03", "7.2035E+03", "NaN", "NULL"} {
		_, err := cell(text).IssueCode(0)
		assert.ErrorContains(t, err, "is not an issue code", text)
	}
}

func TestWorkbookValues(t *testing.T) {
	r, err := NewReader("f", strings.NewReader(workbook(t, [][]any{
		{"code", "name", "base_price"},
		{(9*3600 + 0.000123) / 86400, time.Date(2024, 11, 5, 8, 0, 1, 250e6, time.UTC), 2500.1 + 0.2},
	})), layout)
	require.NoError(t, err)
	require.NoError(t, r.Next())
	assert.Equal(t, "09:00:00.000123", showTime(t, r))
	date, sinceMidnight, err := r.Time(1)
	require.NoError(t, err)
	assert.Equal(t, "2024-11-05 8h0m1.25s", date.String()+" "+sinceMidnight.String())
	price, err := r.Price(2)
	require.NoError(t, err)
	assert.Equal(t, "2500.3", price.String())
	assert.NoError(t, r.Close())
}

func FuzzCell(f *testing.F) {
	for _, text := range []string{"2,500.5", "1.2E+03", "2024-11-05T08:00:01.5+09:00", "令和6年11月25日", "0.375", "45601.5"} {
		f.Add(text, false)
		f.Add(text, true)
	}
	f.Fuzz(func(t *testing.T, text string, workbook bool) {
		r := cell(text)
		r.workbook = workbook
		_, _ = r.Int(0)
		_, _ = r.Date(0)
		_, _ = r.IssueCode(0)
		if price, err := r.Price(0); err == nil {
			require.GreaterOrEqual(t, price, spec.Price(0))
		}
		if _, sinceMidnight, err := r.Time(0); err == nil {
			require.True(t, 0 <= sinceMidnight && sinceMidnight < day && sinceMidnight%time.Microsecond == 0, sinceMidnight)
		}
	})
}
