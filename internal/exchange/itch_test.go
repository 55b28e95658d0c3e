package exchange

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/primary"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/tcp/digest"
)

func newITCHRig(t *testing.T, market *rules.Market, config ScriptConfig) *rig {
	r := newRig(t, config)
	carried := slices.DeleteFunc(issuefile.BuiltinOn(market, 6), func(issue rules.Issue) bool { return len(issue.Code.String()) > 4 })
	r.options.Day, r.deaf = NewPTSDay(testDate, market, carried), true
	return r
}

// itchVendor reads the latest session of a group from the archive.
type itchVendor struct {
	*rebuild.ITCH
	stream    recovery.Stream
	next      uint64
	directory map[spec.IssueCode][3]uint32 // base price and limits
	types     map[byte]int
}

func (v *itchVendor) catchUp(r *rig, group uint8) {
	stream, next := r.engine.Archive().Latest(recovery.ITCH, uint16(group))
	if v.ITCH == nil || stream != v.stream {
		v.ITCH, v.stream, v.next, v.directory = rebuild.NewITCH(testDate), stream, 1, map[spec.IssueCode][3]uint32{}
	}
	require.NoError(r, r.engine.Archive().Read(stream, v.next, int(next-v.next), func(data []byte) error {
		packet, err := mold.Parse(data)
		require.NoError(r, err)
		require.Equal(r, mold.Header{Session: mold.SessionOf(testDate, uint8(stream.Epoch)), Sequence: v.next, Count: 1}, packet.Header())
		var m itch.Message
		message := data[mold.HeaderBytes+mold.LengthBytes:]
		require.NoError(r, m.Decode(message))
		if terms := v.directory[m.Book.Issue()]; m.Type == itch.TypeDirectory {
			v.directory[m.Book.Issue()] = [3]uint32{terms[0], m.LowerLimit, m.UpperLimit}
		} else if m.Type == itch.TypeAdded && m.Order == 0 {
			v.directory[m.Book.Issue()] = [3]uint32{m.Price, terms[1], terms[2]}
		}
		v.types[m.Type]++
		v.next++
		_, _, err = v.Apply(message)
		return err
	}))
}

// requireAgrees compares all that ITCH can say: orders in their queues, terms, and whether an issue is suspended or restricted.
func (v *itchVendor) requireAgrees(r *rig, group uint8) {
	r.Helper()
	v.catchUp(r, group)
	for i, issue := range r.engine.day.Issues {
		var want, got book.Transaction
		r.engine.matcher.Snapshot(i, &want)
		v.Book(issue.Code).Snapshot(&got)
		require.True(r, slices.Equal(want.Events, got.Events), "the orders of %v at %v", issue.Code, r.engine.now)
		if want.Status.Phase == spec.MorningTrading || want.Status.Phase == spec.AfternoonTrading {
			require.Equal(r, [3]any{want.Status.Phase, r.engine.matcher.Stopped(i), want.Status.ShortRestricted},
				[3]any{got.Status.Phase, got.Status.Flag != 0, got.Status.ShortRestricted}, "%v at %v", issue.Code, r.engine.now)
		}
		base, lower, upper := r.engine.matcher.Limits(i)
		require.Equal(r, [3]uint32{uint32(ouch.PriceOf(base)), uint32(ouch.PriceOf(lower)), uint32(ouch.PriceOf(upper))}, v.directory[issue.Code])
	}
	answer, err := r.engine.NewDigests()(context.Background(), digest.Query{Group: group, Latest: true})
	require.NoError(r, err)
	require.Equal(r, [2]any{book.Digest(v.Books()), v.next - 1}, [2]any{answer.Digest, uint64(answer.Sequence)})
}

func (r *rig) disturbITCH(random *rand.Rand) {
	issue := r.engine.day.Issues[random.IntN(len(r.engine.day.Issues))]
	switch choice := random.IntN(12); choice {
	case 0:
		r.crash()
		r.open()
	case 1:
		r.stop()
		r.open()
	default:
		changed := issue
		changed.BasePrice += 10 * spec.Yen
		op := []Operation{
			{Action: "reset-feed"}, {Action: "reboot"}, {Action: "halt", Issue: issue.Code}, {Action: "resume"}, {Action: "resume"},
			{Action: "cancel-all", Issue: issue.Code}, {Action: "multicast-off"}, {Action: "multicast-on"},
			{Action: ChangeIssues, Issues: []rules.Issue{changed}}, {Action: ChangeIssues, Issues: []rules.Issue{changed}},
		}[choice-2]
		_ = r.engine.Operate(&op) // some are not possible at the time
	}
	r.playUntil(r.engine.Now())
}

func TestITCHLeadsToTheMatchersBooks(t *testing.T) {
	for seed, market := range []*rules.Market{rules.PTSJ(), rules.PTSX(), rules.PTSU()} {
		t.Run(market.Continuous.Name, func(t *testing.T) {
			r := newITCHRig(t, market, ScriptConfig{FlowPerSecond: 0.08, Seed: uint64(seed)})
			r.options.CheckpointBytes, r.options.InlineCheckpoints = 32<<10, true
			r.open()
			random, vendor := rand.New(rand.NewPCG(uint64(seed), 1)), itchVendor{types: map[byte]int{}}
			groups, schedule := r.engine.day.Feeds.ITCHGroups(), market.Schedule
			for now := 8 * time.Hour; now < schedule.AfternoonClose; now += time.Duration(random.Int64N(int64(50 * time.Minute))) {
				group := groups[len(groups)-1]
				if now < schedule.MorningClose {
					group = groups[0]
				}
				r.playUntil(testDate.At(now))
				vendor.requireAgrees(r, group)
				r.disturbITCH(random)
				vendor.requireAgrees(r, group)
			}
			r.playUntil(r.engine.day.End())
			vendor.requireAgrees(r, groups[len(groups)-1])
			for _, kind := range []byte("TSLRHAEDU") {
				require.Positive(t, vendor.types[kind], "%c", kind)
			}
			require.Positive(t, r.engine.Reboots())
			r.requireImagesAgree()
			_, sent := r.engine.Archive().Latest(recovery.Unnumbered, feed.ReferenceGroup)
			require.Zero(t, sent, "FLEX's reference data")
			r.stop()

			var audit Audit
			require.NoError(t, recovery.ReadBatches(r.options.fs(), r.options.Store.Dir, testDate, audit.Batch))
			require.Equal(t, r.engine.feeds.saveITCH(), audit.Core().feeds.saveITCH(), "a replay with no checkpoint")
		})
	}
}

func (r *rig) requireImagesAgree() {
	apply := func(books *rebuild.ITCH, packet []byte) error {
		_, _, err := books.Apply(packet[mold.HeaderBytes+mold.LengthBytes:])
		return err
	}
	parts := 0
	for image := range r.engine.store.Images() {
		for _, part := range image.Parts {
			want, got := rebuild.NewITCH(testDate), rebuild.NewITCH(testDate)
			require.NoError(r, r.engine.Archive().Read(part.Stream, 1, int(part.Next-1), func(packet []byte) error { return apply(want, packet) }))
			run, err := image.Read(part)
			require.NoError(r, err)
			for packet := range run.Messages() {
				require.NoError(r, apply(got, packet))
			}
			require.NoError(r, CompareBooks(want.Books(), got.Books()))
			parts++
		}
	}
	require.Positive(r, parts)
}

func TestNightPricesReachTheDirectory(t *testing.T) {
	for _, given := range []string{"16:00", "16:45"} {
		r := newITCHRig(t, rules.PTSJ(), ScriptConfig{})
		r.open()
		r.playUntil(at(given))
		issue := r.engine.day.Issues[0]
		r.engine.pending.Primary = []primary.Price{{Code: issue.Code, Base: 2 * issue.BasePrice}}
		r.playUntil(at("16:50"))
		day, night := itchVendor{types: map[byte]int{}}, itchVendor{types: map[byte]int{}}
		day.catchUp(r, feed.JDayGroup)
		night.requireAgrees(r, feed.JNightGroup)
		base := uint32(ouch.PriceOf(issue.BasePrice))
		require.Equal(t, [2]uint32{base, 2 * base}, [2]uint32{day.directory[issue.Code][0], night.directory[issue.Code][0]}, given)
		r.stop()
	}
}

func TestIssuesThatITCHLeavesOutAreNamed(t *testing.T) {
	day := NewPTSDay(testDate, rules.PTSX(), issuefile.BuiltinOn(rules.PTSX(), 3))
	for i, code := range []string{"7203", "130A", "131A"} {
		copy(day.Issues[i].Code[:], fmt.Sprintf("%-12s", code))
		day.Issues[i].Name = "The user's own"
	}
	require.False(t, day.ITCHLeavesOut())
	require.Empty(t, day.ITCHWarning())
	day.Feeds.ITCH.Version = ITCHNumbers
	require.Equal(t, "the feed leaves out 2 of 3 issues, which still trade: the first is 130A, as ITCH 1.6 carries only codes that are numbers", day.ITCHWarning())
}

func TestBuiltinCodesAreLeftOutWithNoWarning(t *testing.T) {
	day := NewPTSDay(testDate, rules.PTSX(), issuefile.Builtin(issuefile.DefaultCount))
	for _, day.Feeds.ITCH.Version = range []string{ITCHNumbers, ITCHText} {
		require.True(t, day.ITCHLeavesOut())
		require.Empty(t, day.ITCHWarning())
	}
	day.Issues[0].BasePrice = 300_000_000 * spec.Yen
	require.Equal(t, "the feed leaves out 1 of 200 issues, which still trade: the first is 7203, as ITCH carries no price above 214748364.6", day.ITCHWarning())
}
