package subscriber_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

func TestBoardsAreArbitratedAndRecovered(t *testing.T) {
	v := openVendor(t, onlyBoards)
	v.trade(5)
	v.flush()
	message := func(number uint32) datagram { return datagram{boardGroup, v.messages[number]} }
	v.hear(lineA, message(102), message(106), datagram{boardGroup, []byte("rubbish")})
	v.hear(lineB, message(103), message(102))
	v.run(time.Second)
	v.requireInSync()
	assert.Equal(t, v.history, v.delivered)
	assert.Equal(t, []string{"1 103+3"}, v.asked)
	assert.Equal(t, []spec.Date{0}, v.days)
	stats := v.stats()[0]
	assert.Equal(t, []uint64{2, 3, 1}, []uint64{stats.Recovered, stats.Lines[lineA].Lost, stats.Lines[lineA].Malformed})

	b, trusted := v.machine.Board(v.boards[0].Issue)
	assert.True(t, trusted && *b == v.boards[0])
}

func TestLateJoinerTakesARefresh(t *testing.T) {
	v := newVendor(t, bothFeeds)
	v.trade(50)
	v.reboot()
	v.trade(100)
	v.flush()
	v.run(time.Second)
	v.trade(3)
	v.hearAll()
	v.run(time.Second)
	v.requireInSync()
	assert.Equal(t, v.history[150:], v.delivered)
}

func TestRollForwardIsNoGap(t *testing.T) {
	for _, announced := range []bool{true, false} {
		v := openVendor(t, onlyBoards)
		v.trade(5)
		v.flush()
		if v.reboot(); !announced {
			v.reboot()
			v.trade(1)
			v.flush()
		}
		v.trade(1) // other issues never come back
		v.hearAll()
		v.run(time.Second)
		v.requireInSync()
		assert.Equal(t, v.history, v.delivered)
		assert.Zero(t, v.stats()[0].Missed)
		assert.LessOrEqual(t, len(v.asked), 3)
	}
}

func TestCatchUpFindsARollForward(t *testing.T) {
	v := openVendor(t, onlyBoards)
	v.reboot()
	v.trade(2)
	v.machine.CatchUp()
	v.run(0)
	over, err := v.machine.CaughtUp()
	require.NoError(t, err)
	assert.True(t, over)
	v.requireInSync()
}

func TestUnnumberedMessagesComeOnceAndChangeNoBoard(t *testing.T) {
	v := openVendor(t, onlyBoards)
	old := v.boards[0]
	old.Update = 7
	future := old
	future.Update = 999
	messages := []datagram{
		{boardGroup, old.AppendWhole(nil, standard.Backup)},
		{boardGroup, future.AppendWhole(nil, standard.Backup)},
		{boardGroup, old.AppendWhole(nil, standard.AllDay)},
	}
	v.hear(lineA, messages[0], messages[0], messages[2])
	v.run(5 * time.Second)
	v.hear(lineB, messages...)
	assert.Equal(t, []string{"101 7", "102 7", "101 999"}, v.unnumbered)
	v.requireInSync()

	v.run(5 * time.Second)
	v.both(messages[0]) // the operator asks for another
	assert.Equal(t, []string{"101 7"}, v.unnumbered[3:])
}

// Whatever one datagram holds, boards and reference data are right again once the feed has moved on.
func FuzzStandardDatagram(f *testing.F) {
	seeds := newVenue()
	seeds.morning()
	seeds.trade(3)
	for _, d := range seeds.flush() {
		f.Add(d.bytes)
	}
	f.Fuzz(func(t *testing.T, bytes []byte) {
		v := newVendor(t, everything)
		v.machine, _ = subscriber.NewMachine(everything, defaults, subscriber.Handler{})
		v.run(time.Second)
		v.hear(lineA, datagram{boardGroup, bytes}, datagram{everything[2], bytes})
		v.reboot()
		v.trade(5)
		v.hearAll()
		v.run(5 * time.Second)
		require.Equal(t, v.liveBoards(), v.machine.Boards())
	})
}

func steadyBoards(tb testing.TB) (play func(), machine *subscriber.Machine) {
	machine, err := subscriber.NewMachine(onlyBoards, defaults, subscriber.Handler{Board: func(uint8, *standard.Board, standard.Changes) {}})
	require.NoError(tb, err)
	board := standard.NewBoard(&referenceOf(firstDay, "7203").Listings[0])
	var messages [2][]byte
	return func() {
		for i := range messages {
			board.Update++
			messages[i] = board.Append(messages[i][:0], standard.Realtime, board.Update, standard.Changes{Sent: standard.StatusPart | standard.BidLevel})
		}
		machine.Datagram(0, boardGroup, lineA, messages[1])
		machine.Datagram(0, boardGroup, lineA, messages[0])
		machine.Datagram(0, boardGroup, lineB, messages[0])
		machine.Datagram(0, boardGroup, lineB, messages[1])
		machine.Tick(0)
	}, machine
}

func TestSteadyBoardsAllocateNothing(t *testing.T) {
	play, machine := steadyBoards(t)
	assert.Zero(t, testing.AllocsPerRun(1000, play))
	assert.EqualValues(t, 2002, machine.AppendStats(nil, 0)[0].Transactions)
}

func BenchmarkTwoBoardsOnBothLines(b *testing.B) {
	play, _ := steadyBoards(b)
	b.ReportAllocs()
	for b.Loop() {
		play()
	}
}

func TestMessageOutOfStepIsPutToTheServer(t *testing.T) {
	v := openVendor(t, onlyBoards)
	stray := v.boards[0]
	stray.Update += 5
	v.hear(lineA, datagram{boardGroup, stray.Append(nil, standard.Realtime, v.next, standard.Changes{Sent: standard.BidLevel})})
	v.trade(3)
	v.hearAll()
	v.run(time.Second)
	v.requireInSync()
	assert.Equal(t, v.history, v.delivered)
}
