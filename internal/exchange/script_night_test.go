package exchange

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/primary"
	"github.com/kehai/kehai/internal/rules"
)

func TestTheFlowTradesAtTheNightsPrices(t *testing.T) {
	for _, loadAt := range []string{"16:20", "16:45"} { // the flow is then before its night, or has read into it
		r := newRig(t, ScriptConfig{FlowPerSecond: 1, FlowStart: at("16:10")})
		r.options.Day, r.deaf = NewPTSDay(testDate, rules.PTSJ(), issuefile.Builtin(1)), true
		issue := r.options.Day.Issues[0]
		r.open()
		r.playUntil(at(loadAt))
		require.NoError(t, r.engine.Operate(&Operation{Action: LoadPrimary, Primary: []primary.Price{{Code: issue.Code, Base: 2 * issue.BasePrice}}}))
		r.playUntil(at("16:50"))
		r.playUntil(at("17:20"))
		require.InEpsilon(t, int64(2*issue.BasePrice), int64(r.engine.matcher.Closing(0).Close), 0.02, loadAt)
		r.stop()
	}
}
