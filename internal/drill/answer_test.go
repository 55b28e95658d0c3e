package drill

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func answerOf(t *testing.T, f Feed, text string) *answer {
	t.Helper()
	a := &answer{}
	for line := range strings.Lines(text) {
		if line = tidy(line); line != "" {
			_, err := a.take(f, line)
			require.NoError(t, err)
		}
	}
	return a
}

func TestCompareBooks(t *testing.T) {
	const (
		status = "7203,status,12,,0,2,\n"
		one    = "7203,buy,2500.5,100,1,\n"
		two    = "7203,buy,2500.5,200,2,on-close\n"
		quote  = "7203,quote,sell,1,2501,300,special"
	)
	for _, c := range []struct {
		feed                    Feed
		exchange, handler, want string
	}{
		{MBO, status + one + two, "\uFEFFissue,side\r\n# note\n\"7203\", BUY ,2500.5000,100,01\n\n7203,status,12,  ,0,2,0.0\n130A,status,0\n" + two, "[]"},
		{MBO, status + one + two, status + two + one, "[issue 7203: wrong queue order of the buy orders at 2500.5]"},
		{MBO, status + one, status + one + one, "[issue 7203: wrong buy orders at 2500.5]"},
		{MBO, status + one, one, "[issue 7203: wrong status]"},
		{MBO, status, "130A,sell,market,1,1", "[issue 130A: wrong sell orders at market issue 7203: the answer has nothing of it]"},
		{Standard, quote + ",09:00:00.000001", quote + "\n7203,quote,sell,2,,0,,", "[]"},
		{Standard, quote + ",09:00:00.000001", quote + ",09:00:00.000002", "[issue 7203: wrong quote sell 1]"},
		{Standard, quote, "7203,quote,sell,1,2501,300", "[issue 7203: wrong quote sell 1]"},
	} {
		got := []*difference{}
		for _, d := range compareBooks(answerOf(t, c.feed, c.exchange), answerOf(t, c.feed, c.handler), true) {
			got = append(got, &d)
		}
		assert.Equal(t, c.want, fmt.Sprint(got), c.handler)
	}
}

func TestCompareTrades(t *testing.T) {
	const before, after = "7203,trade,2500,100,1,1\n", "7203,trade,2501,100,2,2\n"
	var published []trade
	for _, r := range answerOf(t, MBO, before+after).trades {
		published = append(published, trade{r, &packet{Position: Position{Group: 51}}, true})
	}
	for reported, want := range map[string]string{
		after: "", before + after: "", before: "a trade is missing", after + after: "a trade is there twice",
		after + "7203,trade,2501,200,2,2": "a trade that never happened",
	} {
		got := ""
		for _, d := range compareTrades(MBO, published, 1, answerOf(t, MBO, reported).trades, map[row]bool{}) {
			got += d.what
		}
		assert.Equal(t, want, got, reported)
	}
}

func FuzzRow(f *testing.F) {
	for _, line := range []string{"7203,buy,market,100,1,funari", "130A,status,12,A0,1,1,640", "7203,trade,1,2,3,4", "7203,quote,buy,1,5,6,special,09:00:00.000000"} {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line string) {
		for feed := range layouts {
			if r, err := parseRow(feed, line); err == nil && !strings.Contains(r.String(), `"`) {
				again, err := parseRow(feed, r.String())
				require.NoError(t, err)
				require.Equal(t, r, again)
			}
		}
	})
}

func FuzzRequest(f *testing.F) {
	f.Add("check 51:0:12 52:1:0\r")
	f.Fuzz(func(t *testing.T, line string) {
		if positions, err := ParseRequest(line); err == nil {
			require.Equal(t, strings.Join(strings.Fields(line), " "), formatRequest(positions))
		}
	})
}
