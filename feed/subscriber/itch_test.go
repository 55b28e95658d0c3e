package subscriber_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
)

func openX(t testing.TB) *ptsRig { return openPTSRig(t, newPTS(feed.XGroup, 1, false), nil) }

func TestITCHPacketsMayOverlap(t *testing.T) {
	r := openX(t)
	r.trade(10)
	r.hear(r.group, lineA, r.span(15, 20))
	r.hear(r.group, lineB, r.span(8, 12))
	r.hear(r.group, lineB, r.span(12, 17))
	r.run(time.Second)
	r.requireEverything()
	assert.Empty(t, r.asked)
}

func TestHeartbeatOrEndOfSessionRevealsALostTail(t *testing.T) {
	for _, count := range []uint16{0, mold.EndOfSession} {
		r := openX(t)
		r.trade(5)
		r.hear(r.group, lineB, r.heartbeat(count))
		r.run(time.Second)
		r.requireEverything()
		assert.Equal(t, []string{"0:10+6"}, r.asked)
		assert.Equal(t, []string{"103: gap", "103: in-sync"}, r.news)
		assert.Zero(t, r.stats().Held)
	}
}

func TestMessageTakesThePlaceOfAHeartbeatThatOvertookIt(t *testing.T) {
	r := openX(t)
	r.trade(2)
	r.hear(r.group, lineA, r.heartbeat(0))
	r.trade(1)
	r.hear(r.group, lineA, r.span(13, 13))
	r.hear(r.group, lineB, r.span(11, 12))
	r.run(time.Second)
	r.requireEverything()
	assert.Empty(t, r.asked)
}

func TestHeartbeatsKeepAGroupFresh(t *testing.T) {
	r := openX(t)
	for range 100 {
		r.run(time.Second)
		r.both(r.group, r.heartbeat(0))
	}
	r.trade(1)
	r.both(r.group, r.flush()...)
	r.requireEverything()
	assert.Empty(t, slices.Concat(r.asked, r.news))
	r.run(time.Minute + 10*time.Second)
	assert.Equal(t, []string{"103: stale"}, r.news)
}

func TestHeartbeatsShowOnlyALineThatLacksThemAsSilent(t *testing.T) {
	r := openX(t)
	silent := func() [2]bool { return [2]bool{r.stats().Lines[lineA].Silent, r.stats().Lines[lineB].Silent} }
	for _, line := range [...]feed.Line{lineA, lineB} { // each socket is read in a batch
		for range 5 {
			r.hear(r.group, line, r.heartbeat(0))
		}
	}
	r.run(5 * time.Second)
	assert.Equal(t, [2]bool{false, false}, silent())
	for _, alive := range [...]feed.Line{lineA, lineB} {
		for range 4 {
			r.hear(r.group, alive, r.heartbeat(0))
			r.run(time.Second)
		}
		assert.Equal(t, [2]bool{alive != lineA, alive != lineB}, silent())
	}
}

func TestStrayITCHIsDenied(t *testing.T) {
	r := openPTSRig(t, newPTS(feed.XGroup, 1, true), nil)
	hearStrays(r)
	assert.Empty(t, r.days, "another venue's names have no date")
	r = openX(t)
	hearStrays(r)
	assert.Equal(t, []spec.Date{0}, r.days)
}

func hearStrays(r *ptsRig) {
	for _, header := range []mold.Header{
		{Session: r.session, Sequence: 1 << 60},
		{Session: mold.SessionOf(r.date, 9), Sequence: 1},
		{Session: mold.SessionOf(r.date+1, 0), Sequence: 11},
		{Session: mold.SessionOf(r.date-1, 0), Sequence: 1},
		{Session: mold.Session([]byte("elsewhere!")), Sequence: 1},
	} {
		r.hear(r.group, lineA, header.Append(nil))
		r.run(time.Second)
		r.trade(2)
		r.both(r.group, r.flush()...)
		r.requireEverything()
	}
	assert.Zero(r.t, r.stats().Resets)
}

func TestUnknownAndEmptyMessagesTakeANumber(t *testing.T) {
	r := openX(t)
	r.sessions[r.session] = append(r.messages(), []byte("?later"), nil)
	r.trade(2)
	r.both(r.group, r.flush()...)
	r.both(r.group, mold.AppendMessage(mold.Header{Session: r.session, Sequence: r.next(), Count: 1}.Append(nil), []byte("A short")))
	r.requireEverything()
	assert.EqualValues(t, 1, r.stats().Lines[lineA].Malformed)
}

func TestOldSessionIsFinishedBeforeTheNew(t *testing.T) {
	r := openX(t)
	r.trade(5)
	r.reset()
	r.both(r.group, r.flush()[1:]...)
	r.run(time.Second)
	r.requireEverything()
	assert.Equal(t, []string{"103: reset", "103: in-sync"}, r.news)
	assert.EqualValues(t, r.reboots, r.stats().Epoch)
}

func TestBooksAreNotTrustedWhileOrdersAreResent(t *testing.T) {
	r := openX(t)
	r.down = true
	r.reset()
	last := len(r.messages())
	r.both(r.group, r.span(1, last-1))
	r.run(5 * time.Second)
	require.EqualValues(t, last, r.stats().Next)
	require.Equal(t, subscriber.Reset, r.stats().State)
	r.both(r.group, r.span(last, last), r.heartbeat(0))
	r.requireEverything()
}

func TestSteadyITCHAllocatesNothing(t *testing.T) {
	machine, err := subscriber.NewMachine([]uint8{feed.XGroup}, defaults, subscriber.Handler{})
	require.NoError(t, err)
	header := mold.Header{Session: mold.SessionOf(firstDay, 0), Sequence: 1, Count: 2}
	var packet, message []byte
	assert.Zero(t, testing.AllocsPerRun(1000, func() {
		packet = header.Append(packet[:0])
		for _, kind := range [...]byte{itch.TypeAdded, itch.TypeDeleted} {
			m := itch.Message{Type: kind, Order: header.Sequence, Side: 'B', Quantity: 100, Book: ptsBooks[0], Price: 10}
			message = m.Append(message[:0])
			packet = mold.AppendMessage(packet, message)
		}
		header.Sequence += 2
		machine.Datagram(0, feed.XGroup, lineA, packet)
		machine.Datagram(0, feed.XGroup, lineB, packet)
		machine.Tick(0)
	}))
	assert.EqualValues(t, 2002, machine.AppendStats(nil, 0)[0].Transactions)
}

func TestEndOfASessionThatIsGoneIsReportedAsSkipped(t *testing.T) {
	r := openPTSRig(t, newPTS(feed.XGroup, 1, true), nil)
	r.trade(5)
	r.both(r.group, r.heartbeat(mold.EndOfSession))
	r.reset()
	r.both(r.group, r.flush()...)
	r.run(time.Second)
	r.requireSameBooks()
	assert.Contains(t, r.news, "103: reset, skipped packets 11 to 15")
}

func TestITCHCatchUpFindsSessionsThatTheLinesNeverShowed(t *testing.T) {
	for _, foreign := range []bool{false, true} {
		r := openPTSRig(t, newPTS(feed.XGroup, 1, foreign), nil)
		r.reset()
		r.trade(5)
		r.catchUp()
		r.requireEverything()

		r.beginDay(r.date + 1)
		r.start()
		r.trade(100)
		r.catchUp()
		r.requireSameBooks()
	}
}

func TestEndOfSessionIsNoReasonToTrustTheBooksWithoutAServer(t *testing.T) {
	r := openX(t)
	r.both(r.group, r.heartbeat(mold.EndOfSession))
	r.down = true
	r.machine.CatchUp()
	r.run(5 * time.Second)
	_, err := r.machine.CaughtUp()
	require.ErrorIs(t, err, errOutage)
}

func TestSameNameAfterAFreshStart(t *testing.T) {
	for _, trades := range []int{1, 3, 200} {
		r := openX(t)
		r.run(time.Second)
		r.beginDay(r.date)
		r.start()
		r.trade(trades)
		r.both(r.group, r.flush()...)
		r.run(time.Second)
		r.requireEverything()
	}
}

func TestDayAndNightOverThreeDays(t *testing.T) {
	r := openPTSRig(t, newPTS(feed.JDayGroup, 1, false), newPTS(feed.JNightGroup, 2, false))
	for day := range spec.Date(3) {
		if r.down = day == 2; day > 0 {
			r.beginDay(firstDay + day)
			r.night.beginDay(firstDay + day)
			r.start()
		}
		for range 100 {
			r.trade(1)
			r.both(r.group, r.flush()...)
			r.run(time.Second)
		}
		r.requireEverything()
		r.down = false
		r.event(itch.MessagesEnd)
		r.both(r.group, r.flush()...)
		r.run(time.Hour)
		require.Equal(t, subscriber.InSync, r.machine.AppendStats(nil, r.now)[1].State, "the silent night")

		r.night.start()
		r.night.trade(20)
		r.night.event(itch.MessagesEnd)
		r.both(r.night.group, r.night.flush()[1:]...)
		r.run(time.Hour)
		require.Equal(t, images(r.night.books.Books()), images(r.machine.Books()))
		_, trusted := r.machine.Book(spec.MustIssueCode("130A"))
		require.True(t, trusted)
	}
	assert.Equal(t, []spec.Date{0, 1, 2}, r.days)
}

// itchStorm is storm for ITCH. Each line packs the messages in its own way, and some of them again.
func itchStorm(r *ptsRig, dice *rand.Rand, w weather, days bool) {
	var arrivals [stormSteps + 200][]func()
	for step := range len(arrivals) {
		later := func(most time.Duration, arrive func()) {
			at := step + 1 + dice.IntN(1+int(most/time.Millisecond))
			arrivals[at] = append(arrivals[at], arrive)
		}
		send := func(line feed.Line, packets ...[]byte) {
			for _, packet := range packets {
				for lost := dice.Float64() < w.loss; !lost; lost = dice.Float64() >= w.duplication {
					later(w.jitter, func() { r.hear(r.group, line, packet) })
				}
			}
		}
		r.now += time.Millisecond
		r.tick()
		for _, arrive := range arrivals[step] {
			arrive()
		}
		if step >= stormSteps {
			continue
		}
		if w.resets && dice.IntN(150) == 0 {
			send(lineA, r.heartbeat(mold.EndOfSession))
			if days && dice.IntN(2) == 0 {
				r.beginDay(r.date + 1)
				r.start()
			} else {
				r.reset()
			}
		}
		r.trade(dice.IntN(5))
		for _, line := range []feed.Line{lineA, lineB} {
			from := max(r.sent-dice.IntN(3), 0)
			send(line, r.pack(r.session, uint64(from+1), r.messages()[from:], 5)...)
			if dice.IntN(20) == 0 {
				send(line, r.heartbeat(0))
			}
		}
		if r.sent = len(r.messages()); w.strays && dice.IntN(100) == 0 {
			names := []mold.Session{r.session, mold.SessionOf(r.date, 200), mold.Session(fmt.Appendf(nil, "?%09d", step))}
			r.hear(r.group, lineA, mold.Header{Session: names[dice.IntN(len(names))], Sequence: 1_000_000 + dice.Uint64N(1<<40)}.Append(nil))
		}
		for len(r.pending) > 0 {
			a := r.take()
			if dice.Float64() < w.tcpFailure {
				a.packets, a.result = a.packets[:dice.IntN(len(a.packets)+1)], subscriber.Result{Err: errOutage}
			}
			later(w.tcpDelay, func() { r.give(a) })
		}
	}
}

func TestEveryITCHTransactionComesOnceWhateverTheWeather(t *testing.T) {
	for seed := range uint64(20) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			dice := rand.New(rand.NewPCG(seed, 3))
			w := weather{
				loss: []float64{0, 0.02, 0.1, 0.5, 0.9}[seed%5], duplication: 0.1, jitter: time.Duration(seed%3) * 4 * time.Millisecond,
				tcpDelay: time.Duration(dice.IntN(100)) * time.Millisecond, resets: seed%2 == 0, strays: seed%4 < 2,
			}
			r := openPTSRig(t, newPTS(feed.UGroup, seed, false), nil)
			itchStorm(r, dice, w, false)
			r.both(r.group, r.heartbeat(0)) // in place of a catch-up
			r.run(5 * time.Second)
			r.requireEverything()
			assert.LessOrEqual(t, len(r.asked), stormSteps/10+3*int(r.reboots)+10, "requests")
			if w.loss == 0 && !w.resets && !w.strays {
				assert.Empty(t, r.asked)
			}
		})
	}
}

func TestITCHBooksEndRightThoughTCPFailsAndDaysChange(t *testing.T) {
	for seed := range uint64(20) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r := newPTSRig(t, subscriber.Limits{MaxGap: 100, MaxHeldBytes: 10_000}, newPTS(feed.UGroup, seed, seed%4 == 1), nil)
			r.start()
			r.trade(int(seed%3) * 50)
			if seed%3 > 0 {
				r.flush()
			}
			itchStorm(r, rand.New(rand.NewPCG(seed, 4)), weather{
				loss: 0.3, duplication: 0.1, tcpFailure: 0.3, resets: true, strays: true,
				jitter: 30 * time.Millisecond, tcpDelay: 60 * time.Millisecond,
			}, seed%2 == 1)
			if seed%5 == 0 {
				r.catchUp()
			}
			for range 5 {
				r.run(time.Second)
				r.both(r.group, r.heartbeat(0))
			}
			r.run(3 * time.Second)
			r.requireSameBooks()
			requireOnceAndInOrder(t, r.history, r.delivered)
		})
	}
}

// Whatever one datagram holds, the books are right again once the feed has moved on.
func FuzzITCHDatagram(f *testing.F) {
	r := openX(f)
	r.trade(4)
	f.Add(r.span(9, 14))
	f.Add(r.heartbeat(mold.EndOfSession))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		r := openX(t)
		r.hear(r.group, lineA, datagram)
		r.reset()
		r.both(r.group, r.flush()...)
		r.run(3 * time.Second)
		r.requireSameBooks()
	})
}
