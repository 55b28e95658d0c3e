package exchange

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/internal/index"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// withIndices gives the rig's day some indices, the nth of which has its first n issues.
func (r *rig) withIndices(count int) *rig {
	day, table := &r.options.Day, new(index.Table)
	for n := range count {
		d := index.Definition{Code: fmt.Sprintf("%04d", n), Start: index.Start{Previous: 1000 * spec.Yen}}
		for _, issue := range day.Issues[:n+1] {
			d.Rows = append(d.Rows, index.Row{Issue: issue.Code, Shares: 1000, Weight: index.FullWeight})
		}
		table.Definitions = append(table.Definitions, d)
	}
	require.NoError(r, day.SetConstituents(table))
	return r
}

// published returns each index's last tag, and how many there have been in all.
func (r *rig) published() (last map[string]standard.Index, count int) {
	last = map[string]standard.Index{}
	source := publisher.NewStandardRecovery(r.engine.Archive(), []uint8{feed.IndexGroup}, testDate, nil)
	require.NoError(r, source.Messages(testDate, feed.IndexGroup, 1, standard.MaxSequence, func(data []byte) error {
		for tag := range standard.Message(data).Tags() {
			if x, err := tag.Index(); err == nil {
				last[string(x.Code[:])], count = x, count+1
			}
		}
		return nil
	}, func(uint32) error { return nil }))
	return last, count
}

func TestIndicesSurviveRestartsAndAgreeWithTheirFiles(t *testing.T) {
	const indices, seconds = 11, 9001 + 10801
	r := newRig(t, ScriptConfig{FlowPerSecond: 0.2, Seed: 3}).withIndices(indices)
	r.open()
	r.playUntil(at("09:30"))
	r.stop()
	r.open()
	r.playUntil(at("12:00"))
	r.crash()
	r.open()
	r.playUntil(at("15:31"))
	defer r.stop()
	last, count := r.published()
	require.Equal(t, indices*(seconds+1), count) // the reset after the crash sends the morning's last again
	figures, err := r.engine.figures()
	require.NoError(t, err)
	require.Len(t, figures.Indices, indices)
	point := func(p index.Point) standard.IndexPoint {
		return standard.IndexPoint{Value: p.Value, Time: standard.ClockOf(p.At), Flag: standard.Final}
	}
	for _, x := range figures.Indices {
		sent := last[x.Code]
		require.Equal(t, [4]standard.IndexPoint{point(x.Whole.Open), point(x.Whole.High), point(x.Whole.Low), point(x.Whole.Current)},
			[4]standard.IndexPoint{sent.Open, sent.High, sent.Low, sent.Current})
		require.Empty(t, x.Differences)
	}
	require.Less(t, last["0010"].Low.Value, last["0010"].High.Value)
}

// oneIssueIndex is a rig whose one index is the price of issue 1001, which begins at 1,000 yen.
func oneIssueIndex(t *testing.T, orders string) *rig {
	path := filepath.Join(t.TempDir(), "orders.csv")
	require.NoError(t, os.WriteFile(path, []byte("time,action,id,participant,issue,side,price,quantity\n"+orders), 0o600))
	r := newRig(t, ScriptConfig{OrderFile: path})
	r.options.Day.Issues = []rules.Issue{{Code: spec.MustIssueCode("1001"), BasePrice: 1000 * spec.Yen, TickTable: 1, Unit: 100, Group: 51}}
	r.withIndices(1).open()
	t.Cleanup(r.stop)
	return r
}

func (r *rig) indexAt(clock string) string {
	r.playUntil(at(clock))
	last, _ := r.published()
	return fmt.Sprint(last["0000"].Current.Value, " ", last["0000"].Current.Flag)
}

func TestAQuoteCountsThroughPausesAndIntoTheNextDay(t *testing.T) {
	r := oneIssueIndex(t, "11:29,new,1,A,1001,buy,market,100\n12:10,cancel,1,A,,,,\n15:20,new,2,A,1001,sell,market,100\n")
	for _, step := range [][2]string{
		{"11:29", "1000 "}, {"11:29:01", "1030 "}, {"11:30", "1030 final"}, {"12:30", "1000 "}, {"15:26", "970 "}, {"15:30", "970 final"},
	} {
		require.Equal(t, step[1], r.indexAt(step[0]), step[0])
	}
	next := r.options.Day
	next.Date++
	require.NoError(t, r.engine.Bequeath(&next))
	require.Equal(t, [2]spec.Price{970 * spec.Yen, 970 * spec.Yen}, [2]spec.Price{next.Issues[0].BasePrice, next.Indices[0].Previous})
}

func TestIndexFollowsANewBasePriceAndFilesWhatWasNeverSent(t *testing.T) {
	r := oneIssueIndex(t, "10:00,multicast-off,,,,,,\n10:01,new,1,A,1001,buy,910,100\n10:01,new,2,B,1001,sell,910,100\n")
	r.playUntil(at("09:30"))
	changed := r.options.Day.Issues[0]
	changed.BasePrice = 900 * spec.Yen
	require.NoError(t, r.engine.Operate(&Operation{Action: ChangeIssues, Issues: []rules.Issue{changed}}))
	require.Equal(t, "900 ", r.indexAt("09:31"))
	r.playUntil(at("15:30"))
	figures, err := r.engine.figures()
	require.NoError(t, err)
	require.Equal(t, []eod.Difference{{Field: "close", Feed: "900.00", Corrected: "910.00", Causes: eod.Unpublished}}, figures.Indices[0].Differences)
}
