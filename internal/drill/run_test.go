package drill

import (
	"bytes"
	"encoding/xml"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/netns"
	"github.com/kehai/kehai/internal/server"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

func TestMain(m *testing.M) { netns.Main(m) }

func load(t *testing.T, name string) *Drill { t.Helper(); return loadFor(t, name, MBO) }

func loadFor(t *testing.T, name string, f Feed) *Drill {
	t.Helper()
	d, err := Load(name, f)
	require.NoError(t, err)
	return d
}

func parse(t *testing.T, text string) *Drill { t.Helper(); return parseFor(t, text, MBO) }

func parseFor(t *testing.T, text string, f Feed) *Drill {
	t.Helper()
	d, err := Parse("own.drill", []byte(text), f)
	require.NoError(t, err)
	return d
}

func perform(t *testing.T, d *Drill, options Options) *Result {
	t.Helper()
	options.Speed = server.MaxSpeed
	if options.Timeout == 0 {
		options.Timeout = time.Minute
	}
	result, err := Run(t.Context(), d, options)
	require.NoError(t, err)
	return result
}

func (r *run) count(wanted func(*packet) bool) (n int) {
	for _, p := range r.wire.packets {
		if wanted(p) {
			n++
		}
	}
	return n
}

// befell picks the packets about an issue that met those faults on lines A and B.
func befell(a, b faultKind) func(*packet) bool {
	return func(p *packet) bool {
		return !p.issue.IsZero() && !p.muted && p.lines[0].kind == a && p.lines[1].kind == b
	}
}

func withTag(letter byte, wanted func(mbo.Tag) bool) func(*packet) bool {
	return func(p *packet) bool {
		return MBO.has(p.Group) && slices.ContainsFunc(slices.Collect(mbo.Packet(p.data).Tags()), func(tag mbo.Tag) bool { return tag.Type() == letter && wanted(tag) })
	}
}

func anyTag(mbo.Tag) bool { return true }

func flagged(flag spec.Flag) func(*packet) bool {
	return withTag(mbo.TypeStatus, func(tag mbo.Tag) bool { return tag.Status().Flag == flag })
}

// networkChecks are for the drills of the network, which do the same to any feed.
var networkChecks = map[string]func(*testing.T, *run, *earwitness){
	"late-join": func(t *testing.T, r *run, _ *earwitness) {
		assert.Positive(t, r.owed)
		assert.Positive(t, r.count(func(p *packet) bool { return p.overtaken && !p.issue.IsZero() }))
	},
	"line-down": func(t *testing.T, _ *run, e *earwitness) {
		assert.Greater(t, min(e.count(0, 1), e.count(1, 0)), 400)
		assert.Zero(t, e.count(0, 0))
	},
	"loss": func(t *testing.T, _ *run, e *earwitness) {
		assert.Greater(t, min(e.count(0, 1), e.count(1, 0), e.count(0, 0)), 50)
	},
	"reorder": func(t *testing.T, _ *run, e *earwitness) {
		assert.Greater(t, min(e.backwards[feed.LineA], e.backwards[feed.LineB]), 50)
		assert.Positive(t, min(e.count(2, 1), e.count(1, 2)))
		assert.Zero(t, e.count(0, 1)+e.count(1, 0)+e.count(0, 0))
	},
	"tail-loss": func(t *testing.T, r *run, e *earwitness) {
		assert.Greater(t, e.count(0, 0), 50)
		assert.Zero(t, r.count(func(p *packet) bool { return p.isHealth && !p.delivered() }))
	},
	"tcp-outage": func(t *testing.T, r *run, e *earwitness) {
		assert.Positive(t, e.count(0, 0))
		assert.Positive(t, trafficOf(r.wire.requests).Refused)
	},
}

// TestDrillsDoWhatTheySay hears each drill's lines for itself, while a sound handler passes it.
func TestDrillsDoWhatTheySay(t *testing.T) {
	some := func(t *testing.T, r *run, wanted func(*packet) bool) { t.Helper(); assert.Positive(t, r.count(wanted)) }
	reboots := func(r *run) uint8 { return r.wire.last(feed.FirstMBOGroup).Reboots }
	firstTrade := func(r *run) string {
		return packetClock(first(r.wire.packets, withTag(mbo.TypeExecutedPrice, anyTag)))
	}
	checks := map[string]func(*testing.T, *run, *earwitness){
		"opening-burst": func(t *testing.T, r *run, _ *earwitness) {
			assert.Greater(t, r.count(withTag(mbo.TypeExecutedPrice, anyTag)), r.drill.issues/2)
			assert.Equal(t, "09:00", firstTrade(r))
		},
		"refuse-orders": func(t *testing.T, r *run, _ *earwitness) {
			some(t, r, flagged(spec.Halted))
			assert.GreaterOrEqual(t, r.count(flagged(spec.OrdersRefused)), r.drill.issues)
		},
		"cancel-all": func(t *testing.T, r *run, _ *earwitness) {
			some(t, r, func(p *packet) bool { return withTag(mbo.TypeDelete, anyTag)(p) && mbo.Packet(p.data).TagCount() > 20 })
		},
		"late-start": func(t *testing.T, r *run, _ *earwitness) { assert.Equal(t, "09:25", firstTrade(r)) },
		"no-multicast": func(t *testing.T, r *run, e *earwitness) {
			assert.Greater(t, e.count(0, 0), 400)
			assert.EqualValues(t, 1, reboots(r))
		},
		"special-reference": func(t *testing.T, r *run, e *earwitness) {
			assert.Positive(t, e.types[standard.SpecialReference])
			some(t, r, withTag(mbo.TypeStatus, func(tag mbo.Tag) bool { return tag.Status().ShortRestricted }))
		},
		"backup": func(t *testing.T, r *run, e *earwitness) {
			const batches, lines = 2, 2
			assert.Equal(t, batches*lines*r.drill.issues, e.types[standard.Backup])
			assert.Equal(t, batches*lines*r.drill.issues, e.types[standard.AllDay])
		},
		"failover": func(t *testing.T, r *run, e *earwitness) {
			assert.Zero(t, reboots(r))
			assert.Greater(t, e.count(2, 2), 20, "sent by both leaders")
			assert.Positive(t, e.count(0, 0), "sent by neither")
			some(t, r, func(p *packet) bool { return befell(lose, lose)(p) && p.delivered() })
		},
		"crash": func(t *testing.T, r *run, e *earwitness) {
			assert.EqualValues(t, 4, reboots(r), "each crash skips the spare")
			assert.Positive(t, e.count(0, 0))
		},
		"reboot": func(t *testing.T, r *run, _ *earwitness) {
			assert.EqualValues(t, 1, reboots(r))
			some(t, r, withTag(mbo.TypeReset, anyTag))
		},
		"reboot-unannounced": func(t *testing.T, r *run, _ *earwitness) {
			assert.EqualValues(t, 1, reboots(r))
			assert.Zero(t, r.count(withTag(mbo.TypeReset, anyTag))+r.count(flagged(spec.OrdersRefused)))
		},
		"2020-10-01": func(t *testing.T, r *run, _ *earwitness) {
			assert.Zero(t, r.count(func(p *packet) bool { return p.Reboots == 0 && MBO.has(p.Group) && p.delivered() }))
			some(t, r, flagged(spec.OrdersRefused))
			assert.Equal(t, "12:30", firstTrade(r))
		},
	}
	maps.Copy(checks, networkChecks)
	for _, name := range Names(MBO) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			e := &earwitness{}
			r := newRun(load(t, name), Options{Seed: 1, Timeout: time.Minute, Speed: server.MaxSpeed, Launch: flawless.launch})
			e.attach(t, r)
			result, err := r.finish(t.Context())
			require.NoError(t, err)
			require.Empty(t, result.Failure, strings.Join(result.Details, "\n"))
			e.finish(r)
			checks[name](t, r, e)
			assert.Greater(t, r.resting, r.drill.issues)
			assert.Contains(t, []spec.Phase{spec.MorningTrading, spec.AfternoonTrading}, e.phase)
			assert.Greater(t, len(r.told), 10, "trades since the join")
		})
	}
}

func TestFlawedHandlers(t *testing.T) {
	for name, c := range map[string]struct {
		flaw   flaw
		drill  string
		report []string
	}{
		"only takes a snapshot when asked": {snapshotsWhenAsked, "loss", []string{
			`issue \w+: a trade is missing`, `took a snapshot in place of the packets`, `E #\d+`, `once asked: +0 retransmissions of 0 packets, 18 snapshots`,
		}},
		"ignores gaps": {ignoresGaps, "loss", []string{
			`a gap was not filled`, `lost on A \(line 6: lose both 10%\), lost on B \(line 6: lose both 10%\), never fetched`, `once asked: +0 retransmissions`,
		}},
		"ignores the reboot count": {ignoresReboots, "reboot-unannounced", []string{
			`issue \w+: wrong (buy|sell) orders at`, `the reboot count rose to 1`, `09:04:00  line 10: ctl reboot --withhold-clearing`,
		}},
		"loses priority on a quantity cut": {losesPriority, "opening-burst", []string{
			`wrong queue order`, `an amendment kept its priority`, `D #\d+; A #\d+ (buy|sell) \d+ at [\d.]+ keeping priority`,
		}},
		"applies packets older than its snapshot": {appliesOldPackets, "late-join", []string{
			`is older than the handler's snapshot`, `held back on [AB] \(line 6: hold both\).*came after a snapshot that held it`,
		}},
		"hears one line only": {hearsOneLine, "line-down", []string{
			`issue \w+ and others: the handler fetched`, `came on line B only`, `lost on A \(line 6: down A\), fetched by TCP`,
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			result := perform(t, load(t, c.drill), Options{Seed: 1, Launch: c.flaw.launch})
			var text, junit bytes.Buffer
			require.NoError(t, result.WriteText(&text))
			t.Log(&text)
			for _, pattern := range append(c.report, `^FAIL  `+c.drill) {
				assert.Regexp(t, pattern, text.String())
			}
			require.NoError(t, WriteJUnit(&junit, []*Result{result}))
			var read struct {
				Suite junitSuite `xml:"testsuite"`
			}
			require.NoError(t, xml.Unmarshal(junit.Bytes(), &read))
			assert.Equal(t, 1, read.Suite.Failures)
			assert.Equal(t, &junitFailure{result.Failure, result.report("")}, read.Suite.Cases[0].Failure)
		})
	}
}

func TestLostTailMustBeFetchedUnasked(t *testing.T) {
	t.Parallel()
	r := newRun(load(t, "tail-loss"), Options{Speed: server.MaxSpeed, Timeout: time.Minute, Launch: snapshotsWhenAsked.launch, Strict: true})
	r.afterJoin(func() { r.options.Timeout = 100 * time.Millisecond })
	result, err := r.finish(t.Context())
	require.NoError(t, err)
	assert.Regexp(t, `after the lines showed a gap, the handler had still not fetched \d+ packets`, result.Failure)
}

func TestSeedChoosesWhatIsLost(t *testing.T) {
	t.Parallel()
	lost := func(seed uint64, speed float64) (lost []string) {
		r := newRun(parse(t, "lose both 30%\nplay 09:01"), Options{Seed: seed, Speed: speed, Timeout: time.Minute, Launch: flawless.launch})
		_, err := r.finish(t.Context())
		require.NoError(t, err)
		for _, p := range r.wire.packets {
			if befell(lose, lose)(p) && MBO.has(p.Group) {
				lost = append(lost, string(p.data[6:])) // from the issue on
			}
		}
		slices.Sort(lost)
		return lost
	}
	once := lost(7, server.MaxSpeed)
	assert.NotEmpty(t, once)
	assert.Equal(t, once, lost(7, 0))
	assert.NotEqual(t, once, lost(8, server.MaxSpeed))
}

func TestStrictSendsHealthChecksOnlyOnTheMinute(t *testing.T) {
	t.Parallel()
	r := newRun(parse(t, "start 09:00:10\nflow 0.01\nplay 09:01:10"), Options{Speed: 150, Strict: true, Timeout: time.Minute, Launch: flawless.launch})
	var before int
	health := func(p *packet) bool { return p.isHealth && p.Group == feed.FirstMBOGroup }
	r.afterJoin(func() { r.wire.mu.Lock(); before = r.count(health); r.wire.mu.Unlock() })
	_, err := r.finish(t.Context())
	require.NoError(t, err)
	assert.Equal(t, before+1, r.count(health))
}

func TestRefusedActionNamesItsLine(t *testing.T) {
	t.Parallel()
	_, err := Run(t.Context(), parse(t, "play 09:01\nctl halt --issue 9999\njoin"), Options{Launch: flawless.launch})
	require.ErrorAs(t, err, &FileError{})
	assert.EqualError(t, err, "own.drill:2: issue 9999 is not among the drill's 36 made-up issues, the first of which is 7203")
}
