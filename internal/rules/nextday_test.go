package rules_test

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

func TestNextDay(t *testing.T) {
	const friday, monday spec.Date = 20035, 20038
	type issue = rules.Issue
	fell := rules.Closing{Close: 460 * spec.Yen, Low: 450 * spec.Yen, High: 500 * spec.Yen, ShortTrigger: 450 * spec.Yen}
	corrected := fell
	corrected.Low = fell.Close
	for name, c := range map[string]struct {
		today, want issue
		closing     rules.Closing
		staged      *issue
	}{
		"a trigger carries over":         {closing: fell, want: issue{BasePrice: fell.Close, ShortRestricted: true}},
		"unless its trade was cancelled": {closing: corrected, want: issue{BasePrice: fell.Close}},
		"a staged base price stands":     {closing: fell, staged: &issue{BasePrice: 7 * spec.Yen}, want: issue{BasePrice: 7 * spec.Yen, ShortRestricted: true}},
		"a staged restriction is added":  {staged: &issue{ShortRestricted: true}, want: issue{ShortRestricted: true}},
		"a staged copy prolongs nothing": {
			today: issue{ShortRestricted: true, WideUpper: true}, closing: corrected,
			staged: &issue{Name: "New", ShortRestricted: true, WideUpper: true}, want: issue{Name: "New", BasePrice: fell.Close},
		},
		"a change of side starts the count again": {
			today: issue{LimitDays: 1}, closing: rules.Closing{Quote: 400 * spec.Yen}, want: issue{BasePrice: 400 * spec.Yen, LimitDays: -1},
		},
		"the second day at the lower limit widens it": {
			today: issue{LimitDays: -1}, closing: rules.Closing{Quote: 400 * spec.Yen},
			want: issue{BasePrice: 400 * spec.Yen, LimitDays: -2, WideLower: true},
		},
		"a staged reverse split on a holiday": {
			today: issue{ListedShares: 1000}, staged: &issue{ListedShares: 1000, ExDate: monday - 1, SplitFrom: 10, SplitTo: 1},
			want: issue{
				BasePrice: 5000 * spec.Yen, ListedShares: 100, ExDate: monday - 1, SplitFrom: 10, SplitTo: 1, Profile: spec.Profile{ExRights: 2},
			},
		},
		"a dividend leaves at least a yen": {
			today: issue{ExDate: monday, Dividend: 600 * spec.Yen},
			want:  issue{BasePrice: spec.Yen, ExDate: monday, Dividend: 600 * spec.Yen, Profile: spec.Profile{ExRights: 1}},
		},
		"an ex-date is applied once": {
			today: issue{ExDate: friday, Dividend: spec.Yen, Profile: spec.Profile{ExRights: 1}}, want: issue{ExDate: friday, Dividend: spec.Yen},
		},
	} {
		for _, is := range []*issue{&c.today, &c.want, c.staged} {
			if is != nil {
				is.Code, is.TickTable, is.Unit = spec.MustIssueCode("130A"), 1, 100
			}
			if is != c.staged && is.BasePrice == 0 {
				is.BasePrice = 500 * spec.Yen
			}
		}
		c.closing.Date = friday
		next := rules.TSE().NextDay(c.today, c.closing, monday, c.staged)
		assert.Equal(t, c.want, next, name)

		text, err := json.Marshal(next)
		require.NoError(t, err)
		var read issue
		require.NoError(t, json.Unmarshal(text, &read))
		assert.Equal(t, next, read, name)
	}
}

func TestWidenedLimitOfARealDay(t *testing.T) {
	lower, upper := rules.TSE().Limits(rules.Issue{BasePrice: 2180 * spec.Yen, TickTable: 1, WideUpper: true})
	assert.Equal(t, [2]spec.Price{1680 * spec.Yen, 4180 * spec.Yen}, [2]spec.Price{lower, upper})
}

func TestCheckIssueRefusesBadExDates(t *testing.T) {
	for want, issue := range map[string]rules.Issue{
		"issue 130A: a dividend or a split needs its ex-date":                       {Dividend: spec.Yen},
		"issue 130A: the dividend must be from 0 to 9999999999.9999":                {Dividend: -5},
		"issue 130A: a split of 0 shares into 2 needs both numbers from 1 to 10000": {SplitTo: 2},
	} {
		issue.Code, issue.BasePrice, issue.TickTable, issue.Unit = spec.MustIssueCode("130A"), spec.Yen, 1, 100
		assert.EqualError(t, rules.TSE().CheckIssue(issue), want)
	}
}
