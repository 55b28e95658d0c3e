package exchange

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/primary"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

func TestThePTSsTermsAreJournalled(t *testing.T) {
	in := Input{Commands: []order.Command{
		{Action: order.New, ID: 1, Condition: spec.IOC, MinQuantity: 1 << 31},
		{Action: order.Amend, ID: 1, SelfTrade: order.CancelBoth, Memo: [20]byte{7}},
		{Action: order.New, ID: 2},
		{Action: order.LogOff, Account: 3},
		{Action: order.New, ID: 3, LargeValue: true},
	}}
	stored, err := in.append(nil)
	require.NoError(t, err)
	var read Input
	require.NoError(t, read.decode(stored))
	require.Equal(t, in, read)

	stored[len(stored)-1] |= firstUnknownBit
	require.ErrorContains(t, read.decode(stored), "that this release does not know")
}

func TestTimesPastMidnight(t *testing.T) {
	night, plain := NewPTSDay(testDate, rules.PTSJ(), nil), NewPTSDay(testDate, rules.PTSX(), nil)
	for text, want := range map[string]string{"00:00": "24:00", "01:30": "25:30", "25:30": "25:30", "06:10": "30:10", "06:11": "06:11"} {
		sinceMidnight := at(text).Sub(at("00:00"))
		require.Equal(t, at(want), night.At(sinceMidnight), text)
		require.Equal(t, at(text), plain.At(sinceMidnight), text)
	}
	require.Equal(t, []spec.Time{at("30:10").Add(time.Microsecond), at("24:00")}, []spec.Time{night.Over(), plain.Over()})
}

func TestNightPricesAndLogOffOutliveACheckpoint(t *testing.T) {
	r := newRig(t, ScriptConfig{})
	r.options.Day, r.deaf = NewPTSDay(testDate, rules.PTSJ(), issuefile.Builtin(2)), true
	code := r.options.Day.Issues[0].Code
	r.open()
	r.playUntil(at("12:00"))
	require.ErrorContains(t, r.engine.Operate(&Operation{Action: LoadPrimary, Primary: []primary.Price{{Code: code}}}), "must be at least 1 yen")
	require.NoError(t, r.engine.Operate(&Operation{Action: LoadPrimary, Primary: []primary.Price{{Code: code, Base: 2900 * spec.Yen, ShortRestricted: true}}}))
	r.playUntil(at("12:01"))
	r.stop()

	r.open()
	defer r.stop()
	r.playUntil(at("25:00"))
	r.step(&Input{Commands: []order.Command{{Time: at("25:00"), Action: order.New, ID: 1, Issue: code, Side: spec.Buy, Price: 3400 * spec.Yen, Quantity: 100}}})
	require.Equal(t, 1, r.engine.Resting())
	r.step(&Input{Commands: []order.Command{{Time: at("25:00"), Action: order.LogOff}}})
	require.Zero(t, r.engine.Resting())

	next, want := NewPTSDay(testDate+1, rules.PTSJ(), nil), issuefile.Builtin(2)
	want[0].BasePrice, want[0].ShortRestricted = 2900*spec.Yen, true
	require.NoError(t, r.engine.Bequeath(&next))
	require.Equal(t, want, next.Issues)
}

func TestABustLiftsTheRestrictionWithItsLastTrigger(t *testing.T) {
	r := newRig(t, ScriptConfig{})
	issues := []rules.Issue{
		{Code: spec.MustIssueCode("1001"), BasePrice: 1000 * spec.Yen, Unit: 100, TickTable: 1},
		{Code: spec.MustIssueCode("1002"), BasePrice: 1000 * spec.Yen, Unit: 100, TickTable: 1, ShortRestricted: true},
	}
	r.options.Day, r.deaf = NewPTSDay(testDate, rules.PTSJ(), issues), true
	r.open()
	r.playUntil(at("12:00"))
	var in Input
	for _, issue := range issues {
		for _, yen := range []spec.Price{900, 901, 850} {
			for _, side := range []spec.Side{spec.Buy, spec.Sell} {
				in.Commands = append(in.Commands, order.Command{
					Time: at("12:00"), Action: order.New, ID: uint64(len(in.Commands) + 1), Issue: issue.Code, Side: side, Price: yen * spec.Yen, Quantity: 100,
				})
			}
		}
	}
	r.step(&in)
	restrictedAfterBust := func(match uint64) (restricted []bool) {
		for i, issue := range issues {
			require.NoError(t, r.engine.Operate(&Operation{Action: order.CancelTrade.String(), Issue: issue.Code, Match: match}))
			r.playUntil(r.engine.Now().Add(time.Second))
			restricted = append(restricted, r.engine.matcher.Status(i).ShortRestricted)
		}
		return restricted
	}
	require.Equal(t, []bool{true, true}, restrictedAfterBust(3))
	r.stop()

	r.open()
	defer r.stop()
	r.playUntil(at("25:00"))
	require.Equal(t, []bool{false, true}, restrictedAfterBust(1))
}

// The fixture has a checkpoint of the day session, and after it the primary market's prices and the night's first orders.
func TestStoredPTSOpens(t *testing.T) {
	code := issuefile.Builtin(1)[0].Code
	enter := func(r *rig, clock string, id uint64, side spec.Side, yen spec.Price, shares int64) {
		r.playUntil(at(clock))
		r.step(&Input{Commands: []order.Command{{Time: at(clock), Action: order.New, ID: id, Issue: code, Side: side, Price: yen * spec.Yen, Quantity: shares}}})
	}
	fresh, stored := reopened(t, "pts", func() *rig {
		r := newRig(t, ScriptConfig{})
		r.options.Day, r.deaf = NewPTSDay(testDate, rules.PTSJ(), issuefile.Builtin(1)), true
		return r
	}, func(r *rig) {
		enter(r, "16:00", 1, spec.Buy, 2200, 300)
		enter(r, "16:00", 2, spec.Sell, 2200, 100) // which restricts short sales
		r.stop()
		r.open()
		require.NoError(t, r.engine.Operate(&Operation{Action: LoadPrimary, Primary: []primary.Price{{Code: code, Base: 2900 * spec.Yen}}}))
		enter(r, "17:01", 3, spec.Buy, 3400, 500)
	})
	for _, r := range []*rig{fresh, stored} {
		enter(r, "17:02", 4, spec.Sell, 3400, 200)
	}
	require.Equal(t, 1, stored.engine.Resting())
	require.NoError(t, CompareBooks(fresh.books(), stored.books()))
	(&itchVendor{types: map[byte]int{}}).requireAgrees(stored, feed.JNightGroup)
	want, err := fresh.engine.figures()
	require.NoError(t, err)
	got, err := stored.engine.figures()
	require.NoError(t, err)
	require.Equal(t, want, got)
	require.EqualValues(t, 300, got.Issues[0].Whole.Volume)
}
