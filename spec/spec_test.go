package spec

import (
	"fmt"
	"math"
	"math/big"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestParsePrice(t *testing.T) {
	for text, want := range map[string]Price{
		"2500.5": 25_005_000, "0.0001": 1, ".1": 1000, "7.": 70_000, "007.500000": 75_000, "0": 0,
		"9999999999.9999": 99_999_999_999_999, "market": Market, "MARKET": Market,
	} {
		got, err := ParsePrice(text)
		require.NoError(t, err, text)
		require.Equal(t, want, got, text)
	}
	for want, texts := range map[string][]string{
		"is not a price":             {"", ".", "-1", "+1", "1e3", "1.2.3", "1,000", " 1", "1 1", "１", "NaN"},
		"more than 4 decimals":       {"0.00001"},
		"more than 10 digits of yen": {"10000000000", strings.Repeat("9", 30)},
	} {
		for _, text := range texts {
			_, err := ParsePrice(text)
			require.ErrorContains(t, err, want, text)
		}
	}
}

func TestPriceString(t *testing.T) {
	for price, want := range map[Price]string{
		0: "0", 1: "0.0001", 10_010: "1.001", 25_005_000: "2500.5", 100 * Yen: "100", Market: "market",
		-5000: "-0.5", math.MinInt64: "-922337203685477.5808",
	} {
		require.Equal(t, want, price.String())
	}
}

func FuzzParsePrice(f *testing.F) {
	f.Add("2500.5")
	f.Add("00.0010")
	f.Fuzz(func(t *testing.T, text string) {
		price, err := ParsePrice(text)
		if err != nil || price == Market {
			return
		}
		exact, ok := new(big.Rat).SetString(text)
		require.True(t, ok)
		require.Zero(t, exact.Cmp(big.NewRat(int64(price), int64(Yen))))
		again, err := ParsePrice(price.String())
		require.NoError(t, err)
		require.Equal(t, price, again)
	})
}

func TestIssueCode(t *testing.T) {
	require.Equal(t, IssueCode([]byte("130A        ")), MustIssueCode("130a"))
	require.Equal(t, "25935", MustIssueCode("25935").String())
	require.Negative(t, MustIssueCode("2593").Compare(MustIssueCode("25935")))
	require.Negative(t, MustIssueCode("25935").Compare(MustIssueCode("2594")))
	require.Empty(t, IssueCode{}.String())
	require.Equal(t, `7\x1b[2J\xff`, IssueCode([]byte("7\x1b[2J\xff      ")).String())
	for _, text := range []string{"", "1234567890123", "72 03", "7203.T", "７２０３"} {
		_, err := ParseIssueCode(text)
		require.ErrorContains(t, err, fmt.Sprintf("%q", text))
	}
	require.Panics(t, func() { MustIssueCode("") })
}

func FuzzIssueCode(f *testing.F) {
	f.Add("130a")
	f.Add("\x1b[2J")
	f.Fuzz(func(t *testing.T, text string) {
		if code, err := ParseIssueCode(text); err == nil {
			require.Equal(t, strings.ToUpper(text), code.String())
		}
		var offTheWire IssueCode
		copy(offTheWire[:], text)
		require.Regexp(t, `^[ -~]*$`, offTheWire.String())
	})
}

func TestMarketTimeIsJST(t *testing.T) {
	moment := TimeOf(time.Date(2025, 3, 31, 15, 0, 1, 2_345_678, time.UTC))
	require.Equal(t, "2025-04-01 00:00:01.002345", fmt.Sprint(moment.Date(), moment))
	require.Equal(t, time.Second+2345*time.Microsecond, moment.OfDay())
	require.Equal(t, moment, moment.Date().At(moment.OfDay()))
	before := moment.Add(-2 * time.Second)
	require.Equal(t, "2025-03-31 23:59:59.002345", fmt.Sprint(before.Date(), before))
	require.Equal(t, 2*time.Second, moment.Sub(before))
}

func TestParseDate(t *testing.T) {
	for _, text := range []string{"1971-01-01", "2024-02-29", "2105-12-31"} {
		date, err := ParseDate(text)
		require.NoError(t, err)
		require.Equal(t, text, date.String())
	}
	for _, text := range []string{"", "1970-12-31", "2106-01-01", "2025-02-29", "2025-4-1", "20250401"} {
		_, err := ParseDate(text)
		require.ErrorContains(t, err, "write YYYY-MM-DD", text)
	}
}

func FuzzDates(f *testing.F) {
	f.Add("2024-11-05")
	f.Fuzz(func(t *testing.T, text string) {
		if date, err := ParseDate(text); err == nil {
			require.Equal(t, text, date.String())
		}
	})
}

func TestOpposite(t *testing.T) {
	require.Equal(t, []Side{Sell, Buy, 0}, []Side{Buy.Opposite(), Sell.Opposite(), Side(0).Opposite()})
}

func TestNames(t *testing.T) {
	var got []string
	for _, value := range []fmt.Stringer{
		Buy, Sell, Side(0), Day, OnOpen, OnClose, Funari, IOC, Condition(99), PreClosing, Phase(99),
		OrdersRefused, Flag(0), FlagOf([2]byte{'\n', 'A'}), BuySpecialQuote, Method(9), Down,
	} {
		got = append(got, value.String())
	}
	require.Equal(t, `buy,sell,,,on-open,on-close,funari,ioc,99,pre-closing,99,D0,,\nA,buy-special-quote,9,down`, strings.Join(got, ","))
}
