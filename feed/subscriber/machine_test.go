package subscriber_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/spec/mbo"
)

var defaults subscriber.Limits

func TestLinesAreArbitratedWithoutTCP(t *testing.T) {
	r := joinedRig(t, defaults)
	r.trade(5)
	r.hear(lineA, 1, 2, 5)
	r.wait(time.Millisecond)
	r.hear(lineB, 1, 2, 4, 3, 5, 5)
	r.raw(lineB, []byte("rubbish"), append([]byte{group + 1}, r.packet(1)[1:]...), r.image(false)[0])
	r.wait(time.Second)
	r.requireEverything()
	assert.Empty(t, r.asked)
	assert.Empty(t, r.news)
	assert.Equal(t, [2]subscriber.LineStats{
		{Datagrams: 3, Lost: 2, Silence: time.Second + time.Millisecond},
		{Datagrams: 9, Duplicates: 1, Malformed: 3, Lag: time.Millisecond, MaxLag: time.Millisecond, Silence: time.Second},
	}, r.stats().Lines)
}

func TestGapStaysOpenAndIsAskedForOnce(t *testing.T) {
	r := joinedRig(t, defaults)
	r.trade(7)
	r.hear(lineA, 1, 2, 7, 3)
	r.hear(lineB, 3)
	for range 20 {
		r.wait(gapWait)
		r.both(r.trade(1)...)
	}
	assert.Equal(t, r.history[:3], r.delivered)
	r.settle()
	r.requireEverything()
	assert.Equal(t, []string{"0:3+4"}, r.asked)
	assert.Equal(t, []string{"gap", "in-sync"}, r.news)
}

func TestNearGapsShareARequestAndFarOnesDoNot(t *testing.T) {
	r := joinedRig(t, defaults)
	for i, packet := range r.trade(3000) {
		if number := i + 1; number != 10 && number != 20 && number != 2900 {
			r.both(packet)
		}
	}
	r.settle()
	r.requireEverything()
	assert.Equal(t, []string{"0:9+12", "0:2899+2"}, r.asked)
}

func TestOnlyPacketsAfterTheSnapshotAreApplied(t *testing.T) {
	r := newRig(t, defaults)
	r.trade(105)
	r.tick()
	snapshot := r.take()
	r.trade(5)
	r.both(r.packets()[100:]...)
	r.wait(time.Second)
	assert.Empty(t, r.news)
	assert.Empty(t, r.machine.Books())
	r.give(snapshot)
	r.requireSameBooks()
	assert.Equal(t, r.history[105:], r.delivered)
	assert.Equal(t, []string{"3 books", "in-sync, skipped packets 1 to 105"}, r.news)
}

func TestSnapshotOlderThanTheBufferIsBridged(t *testing.T) {
	r := newRig(t, defaults)
	r.trade(95)
	r.tick()
	snapshot := r.take()
	r.both(r.trade(15)[5:]...)
	r.wait(gapWait)
	r.give(snapshot)
	r.settle()
	r.requireSameBooks()
	assert.Equal(t, []string{"snapshot", "0:96+5"}, r.asked)
	assert.Equal(t, []string{"3 books", "gap, skipped packets 1 to 95", "in-sync"}, r.news)
}

func TestPresentFromTheStartGetsEveryTransaction(t *testing.T) {
	t.Run("though the exchange was down and the first packets were lost", func(t *testing.T) {
		r := newRig(t, defaults)
		for range 10 {
			r.wait(time.Second)
			r.failNext(errOutage)
		}
		r.wait(time.Second)
		r.both(r.trade(200)[2:]...)
		r.settle()
		r.requireEverything()
	})
	t.Run("though the snapshot overtook the lines", func(t *testing.T) {
		r := newRig(t, defaults)
		r.trade(200)
		r.settle()
		r.both(r.packets()...)
		r.requireEverything()
	})
}

func TestLateReplyToAnAbandonedRequestChangesNothing(t *testing.T) {
	r := newRig(t, defaults)
	r.trade(100)
	r.tick()
	late := r.take()
	r.reset()
	r.trade(3)
	r.both(r.packets()...)
	before := r.stats()
	assert.False(t, r.machine.Reply(r.now, late.request, late.packets[0]))
	r.give(late)
	assert.Equal(t, before, r.stats())
	r.settle()
	r.requireSameBooks()
}

func TestSecondGapAndResetWaitForTheRequestInCharge(t *testing.T) {
	r := joinedRig(t, defaults)
	r.trade(9)
	r.hear(lineA, 1, 3)
	r.wait(gapWait)
	r.hear(lineA, 5)
	r.reset()
	r.both(r.packets()...)
	r.wait(time.Second)
	assert.Equal(t, []string{"0:1+2"}, r.asked)
	r.settle()
	r.requireEverything()
	assert.Equal(t, []string{"0:1+2", "0:3+2", "1:1+1", "0:5+50000"}, r.asked)
	assert.Equal(t, []string{"gap", "reset", "0 books", "0 books", "3 books", "in-sync"}, r.news)
}

func TestHealthCheckExposesALostLastPacket(t *testing.T) {
	r := joinedRig(t, defaults)
	r.both(r.trade(3)[:2]...)
	r.wait(time.Minute)
	r.signal(mbo.HealthCheck)
	r.hear(lineB, 4)
	r.settle()
	r.requireEverything()

	r.wait(70 * time.Second)
	assert.Equal(t, []string{"gap", "in-sync", "stale"}, r.news)
	r.signal(mbo.CommunicationEnd)
	r.hear(lineB, 5)
	r.give(r.take()) // so long a silence may have been a night
	r.wait(12 * time.Hour)
	assert.Equal(t, []string{"gap", "in-sync", "stale", "in-sync"}, r.news)
}

func TestTooFarBehindTakesASnapshotInBoundedMemory(t *testing.T) {
	r := joinedRig(t, subscriber.Limits{MaxGap: 500, MaxHeldBytes: 20_000})
	for i, packet := range r.trade(5000) {
		if r.wait(100 * time.Microsecond); i%10 != 5 {
			r.both(packet)
		}
		require.LessOrEqual(t, r.stats().Held, 20_000/len(packet))
	}
	r.settle()
	r.requireSameBooks()
	assert.Equal(t, []string{"0:5+92", "0:96+501", "snapshot"}, r.asked)
	assert.Equal(t, []string{"gap", "too-far-behind", "3 books", "in-sync, skipped packets 597 to 5000"}, r.news[len(r.news)-4:])
	assert.Equal(t, r.history[:596], r.delivered)
	assert.EqualValues(t, 5000-596, r.stats().Missed)
}

func TestSilentServerLeavesNoPartialSnapshot(t *testing.T) {
	r := newRig(t, defaults)
	r.trade(100)
	r.tick()
	half := r.take()
	require.True(t, r.machine.Reply(r.now, half.request, half.packets[0]))
	r.wait(5 * time.Second)
	assert.Equal(t, []string{"joining: the recovery server was silent for 5s"}, r.news)
	assert.Empty(t, r.machine.Books())
	r.settle()
	r.requireSameBooks()
}

func TestOutageIsWaitedOutWithBackoff(t *testing.T) {
	r := joinedRig(t, defaults)
	r.both(r.trade(3)[1:]...)
	for r.now < time.Minute {
		if r.wait(gapWait); len(r.pending) > 0 {
			r.failNext(errOutage)
		}
	}
	assert.InDelta(t, 60, len(r.asked), 5)
	r.settle()
	r.requireEverything()
	assert.Equal(t, []string{"gap", "gap: connection refused", "in-sync"}, r.news)
}

func TestUnreadablePacketsAreSkippedByASnapshot(t *testing.T) {
	r := joinedRig(t, defaults)
	r.both(r.trade(3)[1:]...)
	for range 5 {
		r.wait(time.Second)
		r.failNext(subscriber.ErrCutShort)
	}
	r.settle()
	r.requireSameBooks()
	assert.EqualValues(t, 3, r.stats().Missed)
}

func TestResetIsFollowedThoughItsAnnouncementIsLost(t *testing.T) {
	r := joinedRig(t, defaults)
	old := r.trade(50)
	r.both(old[:48]...)
	r.reboot() // a count that was skipped
	r.reboot()
	r.trade(1) // the other issues never come back
	r.signal(mbo.HealthCheck)
	r.hear(lineA, 2)
	r.settle()
	r.raw(lineB, old[49])
	r.settle()
	r.requireEverything()
	assert.Len(t, r.machine.Books(), 1)
	assert.EqualValues(t, 1, r.stats().Lines[lineB].Old)
	assert.Equal(t, []string{"reset", "0 books", "0 books", "in-sync"}, r.news)
}

func TestResetIsFollowedWithoutTCP(t *testing.T) {
	r := joinedRig(t, defaults)
	r.trade(5)
	r.hear(lineA, 1, 2, 4)
	r.reset()
	r.both(r.packets()...)
	for range 2 {
		r.wait(time.Second)
		r.failNext(errOutage)
	}
	r.requireSameBooks()
	assert.Equal(t, []string{
		"gap", "gap: connection refused", "reset, skipped packets 3 to 4: connection refused", "0 books", "0 books", "3 books", "in-sync",
	}, r.news)
}

func TestExchangeThatStartsAfreshIsFollowed(t *testing.T) {
	for name, run := range map[string]struct{ resets, packets, lost int }{
		"heard from its start":       {0, 10, 0},
		"heard late":                 {0, 100, 80},
		"and is further already":     {0, 300, 0},
		"under a lower reboot count": {2, 100, 80},
	} {
		t.Run(name, func(t *testing.T) {
			r := joinedRig(t, defaults)
			for range run.resets {
				r.reset()
			}
			r.trade(200)
			r.both(r.packets()...)
			r.settle()
			r.exchange = newExchange(2)
			r.raw(lineA, r.trade(run.packets)[run.lost])
			r.settle()
			r.both(r.trade(1)...)
			r.settle()
			r.requireSameBooks()
		})
	}
}

func stray(packet []byte, reboots uint8, sequence uint32) []byte {
	packet = bytes.Clone(packet)
	packet[1] = reboots
	mbo.Packet(packet).SetSequence(sequence)
	return packet
}

func TestStraysCostNoTransaction(t *testing.T) {
	for name, at := range map[string]struct {
		reboots  uint8
		sequence uint32
	}{"sequence": {0, 4_000_000_000}, "near sequence": {0, 40}, "reboot count": {200, 1}, "both": {255, 1<<32 - 1}} {
		t.Run(name, func(t *testing.T) {
			r := joinedRig(t, defaults)
			r.both(r.trade(10)...)
			r.both(stray(r.packet(1), at.reboots, at.sequence))
			r.both(r.trade(10)...)
			r.settle()
			r.both(r.trade(100)...)
			r.requireEverything()
			assert.EqualValues(t, 1, r.stats().Strays)
			assert.Len(t, r.asked, 4)
		})
	}
}

func TestStrayBeforeTheFirstSnapshotIsOvercome(t *testing.T) {
	r := newRig(t, defaults)
	r.trade(100)
	r.raw(lineA, stray(r.packet(1), 200, 1))
	r.settle()
	r.requireSameBooks()
}

func TestInconsistentBookIsReplacedAndNothingIsDeliveredTwice(t *testing.T) {
	r := joinedRig(t, defaults)
	r.both(r.trade(20)...)
	old := answer{packets: r.image(false), result: subscriber.Result{Next: 21}}
	r.both(r.trade(5)...)
	r.raw(lineA, stray(r.packet(1), 0, 26))
	r.both(r.trade(5)...)
	old.request = r.take().request
	r.give(old)
	r.settle()
	r.requireEverything()
	require.Len(t, r.news, 3)
	assert.Regexp(t, `^inconsistent: issue \w+: update 1 follows update \d+$`, r.news[0])
	assert.Equal(t, []string{"3 books", "in-sync"}, r.news[1:])
}

func TestSilentLineIsReported(t *testing.T) {
	r := joinedRig(t, defaults)
	r.raw(lineA, r.trade(2)...)
	r.wait(time.Minute)
	assert.Empty(t, r.news, "a packet or two are plain loss")
	r.raw(lineA, r.trade(1)...)
	r.both(r.trade(1)...)
	assert.Equal(t, []string{"line B silent: true", "line B silent: false"}, r.news)
}

func TestLossesWithinALinesLastBurstAreNoSilence(t *testing.T) {
	r := joinedRig(t, defaults)
	burst := r.trade(5)
	r.raw(lineA, burst[len(burst)-1])
	r.raw(lineB, burst...)
	r.wait(time.Minute)
	assert.Empty(t, r.news)
}

func TestCatchUpFindsWhatTheLinesNeverShowed(t *testing.T) {
	r := joinedRig(t, defaults)
	r.both(r.trade(10)[:5]...)
	r.reset()
	r.trade(5)
	r.machine.CatchUp()
	over, _ := r.machine.CaughtUp()
	assert.False(t, over)
	r.settle()
	r.requireCaughtUp()
	r.requireEverything()
	assert.Equal(t, []string{"0:5+1", "1:1+1", "0:5+50000", "2:1+1", "1:1+50000"}, r.asked)
}

func TestCatchUpEndsUnderAFlowThatOutrunsIt(t *testing.T) {
	r := joinedRig(t, subscriber.Limits{MaxGap: 100})
	r.machine.CatchUp()
	r.tick()
	for range 6 {
		r.trade(200)
		r.give(r.take())
	}
	r.requireCaughtUp()
	assert.Empty(t, r.pending)
}

func TestCatchUpWithoutAServer(t *testing.T) {
	r := joinedRig(t, defaults)
	r.machine.CatchUp()
	for range 6 {
		r.wait(time.Second)
		r.failNext(errOutage)
	}
	over, err := r.machine.CaughtUp()
	assert.True(t, over)
	require.EqualError(t, err, "groups [51] could not catch up: connection refused")

	r.signal(mbo.CommunicationEnd)
	r.hear(lineA, 1)
	r.machine.CatchUp()
	r.tick()
	r.failNext(errOutage)
	r.requireCaughtUp()
}

func TestCatchUpAfterTheEndOutlastsAnEarlierRequest(t *testing.T) {
	r := joinedRig(t, defaults)
	r.both(r.trade(100)...)
	for len(r.pending) > 0 {
		r.give(r.take())
	}
	late := r.trade(1)
	r.signal(mbo.CommunicationEnd)
	r.hear(lineA, len(r.packets()))
	r.wait(gapWait)
	r.raw(lineA, late...)
	require.Len(t, r.pending, 1)
	r.reset()
	r.machine.CatchUp()
	r.failNext(errOutage)
	r.settle()
	r.requireCaughtUp()
	assert.EqualValues(t, 1, r.stats().Epoch)
}

func TestNegativeLimitIsRefused(t *testing.T) {
	_, err := subscriber.NewMachine(nil, subscriber.Limits{MaxGap: -1}, subscriber.Handler{})
	require.ErrorContains(t, err, "cannot be negative")
}
