package resumption

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/timeofday"
	"github.com/kehai/kehai/spec"
)

const day spec.Date = 20032 // 2024-11-05

func at(t *testing.T, clock string) Situation {
	sinceMidnight, err := timeofday.Parse(clock)
	require.NoError(t, err)
	shares, err := BuiltinShares()
	require.NoError(t, err)
	return Situation{Now: day.At(sinceMidnight), Date: day, Market: rules.TSE(), Shares: shares}
}

func TestExactlyHalfIsNotEnough(t *testing.T) {
	// In floating point the retail shares of A to E come to more than 30.
	shares, err := parseShares("participant,value_share,retail_share\nA,10.1,0.1\nB,10.2,0.2\nC,9.7,9.9\nD,10,9.9\nE,10,9.9\nF,0.000001,0.000001\n")
	require.NoError(t, err)
	for last, want := range map[Answer]Criteria{
		NoProspect:    {false, Criterion{"50", "50", false}, Criterion{"30", "30", false}, Criterion{"5", "5", true}},
		WholesaleOnly: {false, Criterion{"50.000001", "50", true}, Criterion{"30", "30", false}, Criterion{"5", "5", true}},
		RetailOnly:    {false, Criterion{"50", "50", false}, Criterion{"30.000001", "30", true}, Criterion{"6", "5", true}},
		Full:          {true, Criterion{"50.000001", "50", true}, Criterion{"30.000001", "30", true}, Criterion{"6", "5", true}},
	} {
		p := Procedure{Replies: map[string]Answered{"F": {Answer: last}}}
		for _, name := range "ABCDE" {
			p.Replies[string(name)] = Answered{Answer: Full}
		}
		require.Equal(t, want, p.Criteria(shares), last)
	}
}

func TestProposals(t *testing.T) {
	for now, want := range map[string]string{
		"07:00": "08:00 09:00 []", "10:00": "10:20 10:35 []", "10:03": "10:20 10:35 []", "11:00": "12:05 12:30 []", "12:10": "12:30 12:45 []",
		"14:15": "14:30 14:45 []", "14:15:01": "14:35 14:50 [latest]",
	} {
		times := at(t, now).Propose()
		require.Equal(t, want, fmt.Sprintf("%.5s %.5s %v", times.OrdersFrom, times.TradingFrom, times.Breaches), now)
	}
}

func TestOverridesNeedReasons(t *testing.T) {
	var p Procedure
	for _, step := range []struct {
		clock   string
		request Request
		refusal string
	}{
		{"13:00", Request{Step: Stop}, ""},
		{"13:00", Request{Step: Decide, Resume: new(true)}, "the next step is check"},
		{"13:00", Request{Step: Check}, ""},
		{"13:00", Request{Step: Poll, Deadline: "12:59"}, "is past"},
		{"13:00", Request{Step: Poll}, ""},
		{"13:30", Request{Step: Reply, Participant: "A", Answer: "maybe"}, "is not an answer"},
		{"13:30", Request{Step: Decide, Resume: new(false)}, "can still answer"},
		{"13:31", Request{Step: Reply, Participant: "A", Answer: Full}, "no poll is open"},
		{"13:31", Request{Step: Decide}, "the decision is missing"},
		{"13:31", Request{Step: Decide, Resume: new(true), Reason: " "}, "give a reason"},
		{"13:31", Request{Step: Decide, Resume: new(true), Reason: "agreed by telephone"}, ""},
		{"13:31", Request{Step: Schedule, OrdersFrom: "14:31", TradingFrom: "14:40"}, "under 15 minutes, and order acceptance would begin after 14:30"},
		{"13:31", Request{Step: Schedule, OrdersFrom: "15:10", Reason: "late"}, "cannot restart after 15:15"},
		{"13:31", Request{Step: Schedule}, ""},
		{"13:51", Request{Step: Reboot, Reason: "late"}, "schedule again"},
		{"13:36", Request{Step: Reboot}, "15 minutes to reconnect"},
		{"13:36", Request{Step: Abandon}, "give a reason"},
		{"13:35", Request{Step: Reboot}, ""},
		{"13:35", Request{Step: Resume}, ""},
	} {
		next, err := p.Take(step.request, "sato", at(t, step.clock))
		if step.refusal != "" {
			require.ErrorContains(t, err, step.refusal)
			require.Equal(t, p, next)
		} else {
			require.NoError(t, err, step.request)
		}
		p = next
	}
	require.Equal(t, Resumed, p.Ended)
	require.Equal(t, Taken{Decide, "sato", day.At(13*time.Hour + 31*time.Minute), "agreed by telephone"}, p.History[3])
}

func TestProcedureFollowsWhatIsDoneOutsideIt(t *testing.T) {
	p, s := Procedure{Date: day, Due: Decide}, at(t, "10:00")
	_, changed := p.Follow(s, true, false)
	require.False(t, changed)
	rebooted, _ := p.Follow(s, false, true)
	require.Equal(t, Resume, rebooted.Next())
	lifted, _ := p.Follow(s, false, false)
	require.Equal(t, Abandoned, lifted.Ended)
	s.Date++
	overnight, _ := p.Follow(s, true, false)
	require.Equal(t, Abandoned, overnight.Ended)
}

const header = "participant,value_share,retail_share\n"

func TestSharesAsPeopleWriteThem(t *testing.T) {
	for _, text := range []string{
		header + "A,92.5,\nB,7.5,100\nTotal,100,100\n",
		header + "A,9.25E-01,0E+00\nB,7.4999999999999997E-2,1\n",
		"取引参加者;売買代金シェア;個人シェア\nA;92,5 %;-\nB;７．５％;100%\n",
	} {
		shares, err := parseShares(text)
		require.NoError(t, err, text)
		require.Equal(t, []Share{{"A", 92_500_000, 0}, {"B", 7_500_000, 100_000_000}}, shares, text)
	}
	for rows, cause := range map[string]string{
		"": "no participants", "A,60,0\nB,60,0": "adds up to 120.00", "A,0.5,0": "fractions or percentages", "A,-1,0": "is not a share", "A,,5": "is not a share", "A,5,0\nA,5,0": "twice",
	} {
		_, err := parseShares(header + rows)
		require.ErrorContains(t, err, cause)
	}
}

func FuzzShares(f *testing.F) {
	f.Add(SampleShares)
	f.Fuzz(func(t *testing.T, text string) {
		shares, _ := parseShares(text)
		for _, share := range shares {
			require.True(t, min(share.Value, share.Retail) >= 0 && max(share.Value, share.Retail) <= 101*onePercent)
		}
	})
}

func TestAPTSTakesOrdersAndTradesFromOneTime(t *testing.T) {
	onJ := func(now string) Situation {
		s := at(t, now)
		s.Market = rules.PTSJ()
		return s
	}
	for now, want := range map[string]string{
		"07:00": "08:20 08:20 []", "15:00": "15:20 15:20 []", "16:15": "17:00 17:00 []", "23:50": "00:10 00:10 []",
		"29:30": "05:45 05:45 []", "29:50": "06:10 06:10 [close]",
	} {
		times := onJ(now).Propose()
		require.Equal(t, want, fmt.Sprintf("%.5s %.5s %v", times.OrdersFrom, times.TradingFrom, times.Breaches), now)
	}
	due := Procedure{Due: Schedule}
	p, err := due.Take(Request{Step: Schedule, TradingFrom: "00:06"}, "operator", onJ("23:50"))
	require.NoError(t, err)
	require.Equal(t, &Times{(day + 1).At(6 * time.Minute), (day + 1).At(6 * time.Minute), []Breach{}}, p.Times)
	_, err = due.Take(Request{Step: Schedule, TradingFrom: "06:10"}, "operator", onJ("29:50"))
	require.EqualError(t, err, "trading cannot restart after 05:45:00: give earlier times, or abandon the procedure")
}
