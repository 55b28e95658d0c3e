package tostnet

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

const testDate spec.Date = 20032

type sent []string

func (s *sent) Publish(header standard.Header, tags ...standard.Tag) {
	*s = append(*s, strings.Join(strings.Fields(fmt.Sprintf("%v %s", header.Issue, tags[0])), " "))
}

// newMarket lists 7203 at 2500 yen, 130A at 50, the new listing 999A, and 1001 to 1015 at 1000.
func newMarket(rules Rules) (*Market, *sent) {
	issues := []Prices{{Code: spec.MustIssueCode("7203"), Base: 2500 * spec.Yen}, {Code: spec.MustIssueCode("130A"), Base: 50 * spec.Yen}, {Code: spec.MustIssueCode("999A")}}
	for code := 1001; code <= 1015; code++ {
		issues = append(issues, Prices{Code: spec.MustIssueCode(fmt.Sprint(code)), Base: 1000 * spec.Yen})
	}
	for i := range issues {
		issues[i].Unit = 100
	}
	out := new(sent)
	return New(rules, issues, out), out
}

const header = "time,kind,issue,price,quantity,settlement,id\n"

func play(t *testing.T, m *Market, rows string) (reasons []Reason) {
	table, err := Limits{}.ReadTable("t.csv", strings.NewReader(header+rows), testDate)
	require.NoError(t, err)
	for _, r := range table.Requests {
		var reason Reason
		if refusal := m.Apply(testDate.At(r.At), &r.Request).Refusal; refusal != nil {
			reason = refusal.Reason
		}
		reasons = append(reasons, reason)
	}
	return reasons
}

func basket(issues int, price string, shares int) (rows string) {
	for i := range issues {
		rows += fmt.Sprintf("09:00,basket,%d,%s,%d,,\n", 1001+i, price, shares)
	}
	return rows
}

func TestEachRuleAtItsEdge(t *testing.T) {
	for rows, want := range map[string]Reason{
		"08:19:59.999999,single,7203,2500,100,,":   marketClosed,
		"08:20,single,7203,2500,100,,":             "",
		"17:59:59.999999,single,7203,2500,100,,":   "",
		"18:00,single,7203,2500,100,,":             marketClosed,
		"09:00,single,7203,2675,100,,":             "",
		"09:00,single,7203,2675.0001,100,,":        outsideBand,
		"09:00,single,7203,2325,100,,":             "",
		"09:00,single,7203,2324.9999,100,,":        outsideBand,
		"09:00,single,130A,55,100,,":               "",
		"09:00,single,130A,55.0001,100,,":          outsideBand,
		"09:00,single,130A,44.9999,100,,":          outsideBand,
		"09:00,single,130A,0,100,,":                badField,
		"09:00,single,999A,50,100,,":               noPrice,
		"09:00,single,9999,50,100,,":               unknownIssue,
		"09:00,halt,9999,,,,":                      unknownIssue,
		"09:00,single,7203,2500,150,,":             notWholeUnits,
		"09:00,single,7203,2500,0,,":               notWholeUnits,
		"09:00,single,7203,2500,40000000000,,":     valueTooLarge,
		"09:00,single,7203,2500,100,T+9,":          "",
		"09:00,single,7203,2500,100,T+10,":         badSettlement,
		"08:44,previous-close,7203,2500,100,,":     "",
		"08:44,previous-close,7203,2501,100,,":     notTheClose,
		"08:44,previous-close,7203,,100,same-day,": badSettlement,
		"08:45,previous-close,7203,,100,,":         marketClosed,
		"11:30,morning-close,7203,,100,,":          noPrice,
		"15:29,close,7203,,100,,":                  marketClosed,

		basket(15, "1050", 7000):      "",
		basket(15, "1050.0001", 7000): outsideBand,
		basket(15, "950", 8000):       "",
		basket(15, "949.9999", 8000):  outsideBand,
		basket(14, "1000", 9000):      tooFewIssues,

		basket(14, "1000", 7000) + "09:00,basket,1015,1000,2000,,":     "",
		basket(14, "1000", 7000) + "09:00,basket,1015,999.9999,2000,,": basketTooSmall,
		basket(14, "1000", 7000) + "09:00,basket,1015,1200,7000,,":     "",
		basket(15, "1000", 7000) + "09:00,basket,1001,1000,7000,,":     repeatedIssue,
		basket(15, "1000", 7000) + "09:00,basket,7203,2500,1,,":        notWholeUnits,
	} {
		m, out := newMarket(TSE())
		require.Equal(t, []Reason{want}, play(t, m, rows), rows)
		if want == "" {
			require.Len(t, *out, strings.Count(strings.TrimSpace(rows), "\n")+1, rows)
		} else {
			require.Empty(t, *out, rows)
		}
	}
}

func TestADayHoldsOnlySoManyTrades(t *testing.T) {
	rules := TSE()
	rules.MaxTrades = 16
	m, _ := newMarket(rules)
	require.Equal(t, []Reason{"", "", dayFull}, play(t, m, basket(15, "1000", 7000)+strings.Repeat("09:01,single,7203,2500,100,,\n", 2)))
}

func TestHaltsFollowTheAuctionMarketAndTheOperator(t *testing.T) {
	m, out := newMarket(TSE())
	show := func(flag spec.Flag) {
		m.See(0, &book.Transaction{Time: testDate.At(untimed), HasStatus: true, Status: spec.Status{Phase: spec.MorningTrading, Flag: flag}})
	}
	const trade = "09:00,single,7203,2500,100,,\n"
	show(spec.OrdersRefused)
	require.Equal(t, []Reason{""}, play(t, m, trade))
	*out = nil
	show(spec.Halted)
	show(spec.OrdersRefused)
	require.Equal(t, []Reason{halted, ""}, play(t, m, trade+"09:00,halt,7203,,,,"))
	show(spec.HaltLifted)
	require.Equal(t, []Reason{halted, ""}, play(t, m, trade+"09:01,resume,7203,,,,"))
	require.Equal(t, sent{"7203 TI 1A00900", "7203 TI 2A00900", "7203 TI 3A00900", "7203 TI 1A10901", "7203 TI 2A10901", "7203 TI 3A10901"}, *out)

	show(spec.Halted)
	require.Equal(t, []Reason{"", ""}, play(t, m, "09:00,resume,7203,,,,\n"+trade))
	show(spec.HaltLifted)
	show(spec.Halted)
	require.Equal(t, []Reason{halted}, play(t, m, trade), "the operator overrules one halt only")
}

func TestAStoredStateKnowsIDsAndSuspensions(t *testing.T) {
	m, _ := newMarket(TSE())
	require.Equal(t, []Reason{"", ""}, play(t, m, "09:00,single,7203,2500,100,,T1\n09:00,suspend,,,,,"))
	stored, err := json.Marshal(m.State())
	require.NoError(t, err)
	var state State
	require.NoError(t, json.Unmarshal(stored, &state))
	out := new(sent)
	again := Restore(TSE(), &state, out)
	require.Equal(t, m.PlayedRows(), again.PlayedRows())
	require.Equal(t, []Reason{"", duplicateID, suspended},
		play(t, again, "10:00,single,7203,2500,100,,T1\n10:00,single,7203,2500,200,,T1\n10:00,single,7203,2500,100,,T2"))
	require.Empty(t, *out)
}

func TestTableFaultsNameTheirPlace(t *testing.T) {
	for rows, want := range map[string]string{
		"09:00,cross,7203,2500,100,,":                                  "is not understood: write single,",
		"09:00,single,7203,,100,,":                                     "has no price",
		"09:00,single,7203,2500,100,soon,":                             "write same-day, or T+1 to T+9",
		"09:00,suspend,7203,,,,":                                       "for one issue write halt or resume",
		"09:01,single,7203,2500,100,,\n09:00,single,7203,2500,100,,":   "sort the rows by time",
		"09:00,basket,7203,2500,100,,B\n09:01,basket,130A,2500,100,,B": "where its basket begins",
	} {
		_, err := Limits{}.ReadTable("t.csv", strings.NewReader(header+rows), testDate)
		require.ErrorContains(t, err, want)
		require.ErrorContains(t, err, fmt.Sprintf("t.csv, line %d", 2+strings.Count(rows, "\n")))
	}
}

func TestTheMarketColumnIsNeverPassedOver(t *testing.T) {
	read := func(row string) error {
		_, err := Limits{}.ReadTable("t.csv", strings.NewReader("kind,issue,price,quantity,market\n"+row), testDate)
		return err
	}
	require.NoError(t, read("close,7203,,100,Closing"))
	require.ErrorContains(t, read(",7203,2500,100,basket"), `t.csv, line 2, column market: "basket" is not the market of the kind single`)
	require.ErrorContains(t, read("halt,7203,,,basket"), `t.csv, line 2, column market: "basket" does not go with halt`)
}

func TestABasketFile(t *testing.T) {
	read := func(rows string) ([]Leg, []string, error) {
		return Limits{}.ReadBasket("b.csv", strings.NewReader("code,price,shares,settlement\n"+rows))
	}
	const row = "7203,2500.5,100,T+3\n"
	legs, warnings, err := read(row)
	require.NoError(t, err)
	require.Equal(t, []Leg{{spec.MustIssueCode("7203"), 25005 * spec.Yen / 10, 100}}, legs)
	require.Len(t, warnings, 1)
	require.Contains(t, warnings[0], "settlement")
	_, _, err = read("")
	require.EqualError(t, err, "b.csv has no issues: give each a row with its price and quantity")
	_, _, err = read(strings.Repeat(row, MaxBasketIssues+1))
	require.ErrorContains(t, err, "b.csv, line 10002: is one issue more than the 10000")
}

func FuzzBasket(f *testing.F) {
	f.Add(header + basket(15, "1000", 7000))
	f.Fuzz(func(t *testing.T, text string) {
		legs, _, err := Limits{}.ReadBasket("b.csv", strings.NewReader(text))
		if err != nil {
			return
		}
		m, out := newMarket(TSE())
		if m.Apply(testDate.At(untimed), &Request{Kind: Basket, Legs: legs}).Refusal != nil {
			legs = nil
		}
		require.Len(t, *out, len(legs), "all of it trades, or none")
	})
}

func TestRowsAreKnownWhereverTheyStand(t *testing.T) {
	const row = "09:00,single,7203,2500,100,,\n"
	read := func(rows string) (ids []uint64) {
		table, err := Limits{}.ReadTable("t.csv", strings.NewReader(header+rows), testDate)
		require.NoError(t, err)
		for _, r := range table.Requests {
			ids = append(ids, r.Row)
		}
		return ids
	}
	before, after := read(row+row), read("08:30,single,130A,50,100,,\n"+row+row+row)
	require.NotEqual(t, before[0], before[1])
	require.Equal(t, before, after[1:3])
	require.NotContains(t, before, after[3])
}

func FuzzTable(f *testing.F) {
	f.Add(header + basket(15, "1000", 7000) + "09:01,close,7203,,100,T+2,X\n09:02,suspend,,,,,")
	f.Fuzz(func(t *testing.T, text string) {
		table, err := Limits{}.ReadTable("t.csv", strings.NewReader(text), testDate)
		if err != nil {
			return
		}
		m, _ := newMarket(TSE())
		for _, r := range table.Requests {
			stored, err := json.Marshal(r.Request)
			require.NoError(t, err)
			var replayed Request
			require.NoError(t, json.Unmarshal(stored, &replayed))
			require.Equal(t, r.Request, replayed)
			outcome := m.Apply(testDate.At(r.At), &replayed)
			require.NotEmpty(t, outcome.String())
		}
	})
}
