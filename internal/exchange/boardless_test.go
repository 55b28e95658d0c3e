package exchange

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/spec/standard"
)

// controls lists a group's control messages and roll-forwards as retransmission gives them.
func (r *rig) controls(group uint8) (lines []string) {
	source := publisher.NewStandardRecovery(r.engine.Archive(), r.engine.Day().Feeds.BoardlessGroups(), r.engine.Day().Date, nil)
	require.NoError(r, source.Messages(r.engine.Day().Date, group, 1, standard.MaxSequence, func(data []byte) error {
		if m := standard.Message(data); m.Type().IsControl() {
			control, err := m.Control()
			lines = append(lines, fmt.Sprint(m.Group(), " ", m.Sequence(), " ", control.Signal))
			return err
		}
		return nil
	}, func(next uint32) error {
		lines = append(lines, fmt.Sprint("roll to ", next))
		return nil
	}))
	return lines
}

func TestBoardlessGroupsNeverReuseANumber(t *testing.T) {
	r := newRig(t, ScriptConfig{}).withIndices(1)
	r.options.Day.Feeds.ToSTNeT = true
	r.open()
	r.playUntil(at("07:11"))
	r.stop()
	r.open()
	r.step(&Input{HealthChecks: []uint8{feed.IndexGroup, feed.ToSTNeTGroup}})
	r.crash()
	r.open()
	r.playUntil(at("07:11"))
	for _, op := range []Operation{{Action: "reset-feed"}, {Action: "reboot"}} {
		require.NoError(t, r.engine.Operate(&op))
		r.step(&Input{})
	}
	require.Equal(t, [2]uint32{799_999, 799_999}, r.engine.store.Reserved().Boardless)

	day := r.engine.Day()
	stopped := r.engine.Stop()
	require.NoError(t, stopped.Recall(publisher.NewMBORecovery(r.engine.Archive(), day.Feeds.MBOGroups()),
		publisher.NewStandardRecovery(r.engine.Archive(), day.Feeds.StandardGroups(), day.Date, nil)))
	stopped.Step(&Input{HealthChecks: []uint8{feed.IndexGroup, feed.ToSTNeTGroup}})
	require.Equal(t, []string{
		"92 1 communication-start", "92 2 health-check", "92 3 health-check",
		"roll to 200001", "92 200001 health-check", // the crash
		"roll to 400001", "92 400001 health-check", // the reset
		"roll to 600001", "92 600001 health-check", "92 600002 communication-start", // the reboot
	}, r.controls(feed.ToSTNeTGroup), "vendors must stay where a trade of the failed batch would come")
	indices := r.controls(feed.IndexGroup)
	require.Equal(t, []string{"roll to 700001", "91 700001 health-check", "91 700002 health-check"}, indices[len(indices)-3:], "the spare range")
	_ = r.engine.Close() // it was abandoned
}

func TestASplitMarketRefusesBoardlessGroups(t *testing.T) {
	r := newRig(t, ScriptConfig{})
	r.options.Day.Feeds.ToSTNeT, r.options.Day.Feeds.Part = true, 1
	_, err := Open(r.options)
	require.ErrorContains(t, err, "a split market cannot publish group 92")
}
