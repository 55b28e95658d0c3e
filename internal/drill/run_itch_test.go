package drill

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/server"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/tcp/resend"
)

func itchRun(d *Drill, f flaw) *run {
	return newRun(d, Options{Feed: ITCH, Seed: 1, Timeout: time.Minute, Speed: server.MaxSpeed, Launch: f.launch})
}

func mustPass(t *testing.T, r *run) {
	t.Helper()
	result, err := r.finish(t.Context())
	require.NoError(t, err)
	require.Empty(t, result.Failure, strings.Join(result.Details, "\n"))
}

// compareStatus holds the published status, by which handlers are judged, to the matcher's after each check.
func (r *run) compareStatus(t *testing.T) {
	for i, s := range slices.Backward(slices.Clone(r.drill.steps)) {
		if !strings.Contains(s.text, "check") {
			continue
		}
		r.insertStep(i+1, func(ctx context.Context) error {
			books, err := r.market.Books(ctx)
			require.NoError(t, err)
			want := map[spec.IssueCode]spec.Status{}
			for _, b := range books {
				want[b.Issue()] = b.Status()
			}
			books, err = r.wire.withITCHStatus(books)
			for _, b := range books {
				if own, sent := want[b.Issue()], b.Status(); own.Method == spec.Zaraba || sent.Phase != 0 {
					suspended := slices.Contains([]spec.Flag{spec.Halted, spec.Suspended, spec.OrdersRefused}, own.Flag)
					own.Flag, own.Method, own.CentrePrice = map[bool]spec.Flag{true: spec.OrdersRefused}[suspended], sent.Method, 0
					assert.Equal(t, own, sent, "%v after %v", b.Issue(), &s)
				}
			}
			return err
		})
	}
}

// message picks ITCH's messages of a type and a state, which is zero if they have none.
func message(messageType, state byte) func(*packet) bool {
	return func(p *packet) bool {
		if p.isHealth {
			return false
		}
		m, _ := p.itchMessage()
		return m.Type == messageType && m.State == state
	}
}

// opened returns the clock at the last event Q of a group.
func opened(r *run, group uint8) (clock string) {
	var seconds uint32
	for _, p := range r.wire.groups[group] {
		if m, _ := p.itchMessage(); m.Type == itch.TypeSeconds {
			seconds = m.Seconds
		} else if message(itch.TypeSystemEvent, itch.SessionStarts)(p) {
			clock = r.drill.date.At(time.Duration(seconds) * time.Second).String()[:len("09:00")]
		}
	}
	return clock
}

// TestITCHDrillsDoWhatTheySay is TestDrillsDoWhatTheySay on the PTS.
func TestITCHDrillsDoWhatTheySay(t *testing.T) {
	t.Parallel()
	reboots := func(r *run) uint8 { return r.wire.last(feed.JDayGroup).Reboots }
	suspensions := func(r *run) int { return r.count(message(itch.TypeTradingState, itch.Suspended)) }
	checks := map[string]func(*testing.T, *run, *earwitness){
		"refuse-orders": func(t *testing.T, r *run, _ *earwitness) { assert.Equal(t, len(r.issues), suspensions(r)) },
		"cancel-all": func(t *testing.T, r *run, _ *earwitness) {
			longest, deletions := 0, 0
			for _, p := range r.wire.groups[feed.JDayGroup] {
				if deletions++; !message(itch.TypeDeleted, 0)(p) {
					deletions = 0
				}
				longest = max(longest, deletions)
			}
			assert.Greater(t, longest, 200)
		},
		"late-start": func(t *testing.T, r *run, _ *earwitness) { assert.Equal(t, "09:25", opened(r, feed.JDayGroup)) },
		"no-multicast": func(t *testing.T, r *run, e *earwitness) {
			assert.Greater(t, e.count(0, 0), 400)
			assert.Positive(t, r.count(func(p *packet) bool { return p.isHealth && p.muted }), "heartbeats stop too")
			assert.EqualValues(t, 1, reboots(r))
		},
		"special-reference": func(t *testing.T, r *run, _ *earwitness) {
			assert.Positive(t, r.count(message(itch.TypeShortState, itch.ShortRestricted)))
			assert.Equal(t, len(r.issues)+1, r.count(message(itch.TypeDirectory, 0)), "130A has new limits")
		},
		"failover": func(t *testing.T, r *run, e *earwitness) {
			assert.Zero(t, reboots(r))
			assert.Positive(t, e.count(2, 2), "sent by both leaders")
			assert.Positive(t, e.count(0, 0), "sent by neither")
		},
		"crash": func(t *testing.T, r *run, e *earwitness) {
			assert.EqualValues(t, 4, reboots(r), "each crash skips the spare")
			assert.Positive(t, e.count(0, 0))
		},
		"reboot": func(t *testing.T, r *run, e *earwitness) {
			assert.EqualValues(t, 1, reboots(r))
			assert.NotEmpty(t, e.ends)
			assert.Equal(t, "09:20", opened(r, feed.JDayGroup))
		},
		"reboot-unannounced": func(t *testing.T, r *run, e *earwitness) {
			assert.EqualValues(t, 1, reboots(r))
			assert.Empty(t, e.ends)
			assert.Zero(t, suspensions(r))
		},
		"2020-10-01": func(t *testing.T, r *run, _ *earwitness) {
			assert.Zero(t, r.count(func(p *packet) bool { return p.Reboots == 0 && !p.isHealth && p.delivered() }))
			assert.Positive(t, suspensions(r))
			assert.Equal(t, "12:30", opened(r, feed.JDayGroup))
		},
		"night": func(t *testing.T, r *run, e *earwitness) {
			end := r.wire.last(feed.JDayGroup)
			end.Sequence++
			assert.Equal(t, []Position{end}, slices.Compact(slices.DeleteFunc(e.ends, func(p Position) bool { return p.Group != feed.JDayGroup })))
			assert.False(t, first(r.wire.packets, message(itch.TypeSystemEvent, itch.SessionEnds)).delivered())
			assert.False(t, r.wire.groups[feed.JNightGroup][0].delivered())
			last := r.wire.trades[len(r.wire.trades)-1].packet
			assert.Equal(t, "2025050202", string(last.data[:len(mold.Session{})]))
			assert.Greater(t, r.wire.itch[feed.JNightGroup].Time(), (r.drill.date + 1).At(25*time.Minute))
			assert.Equal(t, spec.AfternoonTrading, e.phase)
		},
	}
	maps.Copy(checks, networkChecks)
	for _, name := range Names(ITCH) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := loadFor(t, name, ITCH)
			if require.Equal(t, checks[name] == nil, d.Skip != ""); d.Skip != "" {
				return
			}
			e, r := &earwitness{}, itchRun(d, flawless)
			e.attach(t, r)
			r.compareStatus(t)
			mustPass(t, r)
			e.finish(r)
			checks[name](t, r, e)
			assert.Greater(t, r.resting, len(r.issues))
			assert.Greater(t, len(r.told), 10, "trades since the join")
		})
	}
}

func TestEveryITCHDrillFailsAFlawedHandler(t *testing.T) {
	t.Parallel()
	const newSession = `a new session began with packet 101:\d:1\.`
	cases := []struct {
		drill  string
		flaw   flaw
		report string
	}{
		{"late-join", appliesOldPackets, `is older than the handler's snapshot`},
		{"line-down", hearsOneLine, `the handler fetched \d+ of .* came on line B only`},
		{"loss", ignoresGaps, `a gap was not filled.* lost on A \(line 6: lose both 10%\), lost on B \(line 6: lose both 10%\), never fetched`},
		{"loss", snapshotsWhenAsked, `took a snapshot in place of the packets.* E #\d+`},
		{"loss", losesPriority, `wrong queue order.* A U keeps the order's place.* U #\d+ to #\d+ \d+ at [\d.]+ keeping priority`},
		{"reorder", appliesRepeats, `came late or twice`},
		{"tail-loss", ignoresHeartbeats, `had still not fetched \d+ packets.* Heartbeats have the next number`},
		{"tcp-outage", givesUp, `had still not fetched \d+ packets.* line 6: tcp off`},
		{"refuse-orders", ignoresStates, `issue 130A: wrong status.* H V`},
		{"cancel-all", ignoresDeletions, `wrong (buy|sell) orders.* D #\d+`},
		{"late-start", ignoresEvents, `at 09:32:00 .* wrong status`},
		{"no-multicast", skipsOldTail, `a trade is missing.* published while multicast was off, never fetched`},
		{"special-reference", ignoresStates, `issue 7203: wrong status.* Y 1`},
		{"failover", ignoresGaps, `at 09:05:00 .* a gap was not filled`},
		{"crash", ignoresReboots, newSession},
		{"reboot", ignoresReboots, newSession},
		{"reboot-unannounced", ignoresReboots, `at 09:05:00 `},
		{"reboot-unannounced", needsSessionEnd, ``},
		{"2020-10-01", ignoresReboots, `at 11:45:00 `},
		{"night", ignoresNight, `at 16:32:00 .* the night began with packet 102:0:1\.`},
		{"night", ignoresReboots, `at 00:30:00 `},
	}
	failed := map[string]bool{}
	for _, c := range cases {
		failed[c.drill] = true
		t.Run(c.drill, func(t *testing.T) {
			t.Parallel()
			r := itchRun(loadFor(t, c.drill, ITCH), c.flaw)
			if c.flaw == ignoresHeartbeats || c.flaw == givesUp { // they fail only when the time is up
				r.afterJoin(func() { r.options.Timeout = 100 * time.Millisecond })
				r.awaitRefusal(t)
			}
			result, err := r.finish(t.Context())
			require.NoError(t, err)
			var text bytes.Buffer
			require.NoError(t, result.WriteText(&text))
			assert.Regexp(t, `(?s)^FAIL  `+c.drill+`.*`+c.report, text.String())
		})
	}
	for _, name := range Names(ITCH) {
		assert.Equal(t, loadFor(t, name, ITCH).Skip == "", failed[name], name)
	}
}

func TestOutageSilencesAllOfITCHsServices(t *testing.T) {
	t.Parallel()
	r := itchRun(parseFor(t, "play 09:00:10\njoin\ntcp off\ntcp on", ITCH), flawless)
	session, stream := mold.SessionOf(r.drill.date, 0), make(chan error, 1)
	client := func(port func(uint8) uint16) resend.ITCHClient {
		network := r.settings().Network
		network.PortOffset = r.market.Plan.PortOffset
		return resend.ITCHClient{Address: network.RecoveryAddress(port(feed.JDayGroup))}
	}
	ask := func(ctx context.Context, patience time.Duration) (errs [3]error) {
		udp := client(feed.ITCHPort)
		udp.SilenceTimeout = patience
		errs[0] = udp.Rerequest(ctx, session, 1, 5, func(mold.Packet) error { return nil })
		_, errs[1] = client(feed.ITCHPort).Messages(ctx, session, 1, 5, func(uint64, []byte) error { return nil })
		_, _, errs[2] = client(feed.GlimpsePort).Snapshot(ctx, func([]byte) error { return nil })
		return errs
	}
	r.insertStep(4, func(ctx context.Context) error { assert.Equal(t, [3]error{}, ask(ctx, time.Minute)); return nil })
	r.insertStep(3, func(ctx context.Context) error {
		errs := ask(ctx, 100*time.Millisecond)
		assert.ErrorIs(t, errs[0], resend.ErrNoAnswer)
		assert.Error(t, errs[1])
		assert.Error(t, errs[2])
		assert.ErrorContains(t, <-stream, "reset", "a stream that was open")
		return nil
	})
	r.insertStep(2, func(ctx context.Context) error {
		open := make(chan struct{})
		go func() {
			stream <- client(feed.ITCHPort).Stream(ctx, session, 0, func(mold.Session, uint64) error { close(open); return nil }, nil)
		}()
		<-open
		return nil
	})
	mustPass(t, r)
}

// The built-in drills have neither reset-feed nor the ends of the day.
func TestOtherActionsOnITCH(t *testing.T) {
	t.Parallel()
	r := itchRun(parseFor(t, `flow 0.02
		start 07:00
		ctl reset-feed
		play 07:20
		ctl halt --issue 7203
		join
		play 16:00
		ctl reset-feed
		check
		play 16:40
		ctl reset-feed
		check
		play 01:00
		ctl reboot --orders-from 01:10 --trading-from 25:20
		check
		play 05:00
		check
		play 06:10`, ITCH), flawless)
	r.compareStatus(t)
	mustPass(t, r)
	assert.EqualValues(t, []uint8{2, 4}, []uint8{r.wire.last(feed.JDayGroup).Reboots, r.wire.last(feed.JNightGroup).Reboots})
	assert.Equal(t, "01:20", opened(r, feed.JNightGroup))
	assert.Zero(t, r.resting)
}
