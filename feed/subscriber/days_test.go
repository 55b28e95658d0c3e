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
	"github.com/kehai/kehai/spec"
)

var (
	sameIssues = []string{"130A", "2593", "25935"}
	regrouped  = []string{"130A", "2593", "7203"}
)

func eachFeed(t *testing.T, test func(t *testing.T, groups []uint8)) {
	for _, groups := range [][]uint8{onlyBoards, {group}, everything} {
		t.Run(fmt.Sprintf("groups %d", groups), func(t *testing.T) { test(t, groups) })
	}
}

func TestDayAfterDayEveryTransactionComes(t *testing.T) {
	for _, night := range []time.Duration{0, time.Second, time.Hour} {
		v := openVendor(t, bothFeeds)
		for day := range spec.Date(3) {
			v.close()
			v.hearAll()
			v.run(night)
			v.begin(firstDay+day+1, [][]string{regrouped, sameIssues}[day%2]...)
			v.open()
			v.trade(100)
			v.hearAll()
			v.run(time.Second)
			v.requireInSync()
		}
		assert.Equal(t, v.history, v.delivered)
		assert.EqualValues(t, 400, v.stats()[1].Transactions)
		assert.Equal(t, []spec.Date{0, 1, 2, 3}, v.days)
	}
}

func TestNewDayIsFoundThoughItsStartAndTheLastOnesEndAreLost(t *testing.T) {
	eachFeed(t, func(t *testing.T, groups []uint8) {
		for name, later := range map[string]spec.Date{"next day": 1, "fresh folder": 0, "fresh folder of an earlier day": -5} {
			for _, lost := range []int{10, 80, 99, 100, 101, 150} {
				for _, codes := range [][]string{sameIssues, regrouped} {
					t.Run(fmt.Sprint(name, lost, codes), func(t *testing.T) {
						v := openVendor(t, groups)
						v.trade(20)
						v.close()
						v.run(1500 * time.Millisecond)
						v.begin(firstDay+later, codes...)
						v.open()
						v.trade(lost)
						v.flush()
						v.health()
						v.trade(2)
						v.hearAll()
						v.run(time.Second)
						v.requireInSync()
						assert.Equal(t, slices.Compact([]spec.Date{0, later}), v.days)
						assert.LessOrEqual(t, len(v.asked), 6*len(groups))
					})
				}
			}
		}
	})
}

func TestLatePacketOfYesterdayIsNotApplied(t *testing.T) {
	eachFeed(t, func(t *testing.T, groups []uint8) {
		for _, today := range []int{3, 99, 100, 130} {
			v := openVendor(t, groups)
			v.trade(2)
			late := v.flush()
			v.run(time.Second)
			v.begin(firstDay+1, sameIssues...)
			v.open()
			v.trade(today)
			v.hearAll()
			v.run(50 * time.Millisecond)
			v.hear(lineB, late...)
			v.trade(110)
			v.hearAll()
			v.run(time.Second)
			v.requireInSync()
			assert.Equal(t, []spec.Date{0, 1}, v.days)
		}
	})
}

func TestRequestThatStraddlesMidnight(t *testing.T) {
	eachFeed(t, func(t *testing.T, groups []uint8) {
		for _, answeredBefore := range []bool{false, true} {
			v := openVendor(t, groups)
			v.trade(5)
			v.flush()
			v.trade(1)
			v.hearAll()
			v.now += gapWait
			v.tick()
			var answers []answer
			if answeredBefore {
				for _, request := range v.takePending() {
					answers = append(answers, v.answer(request))
				}
			}
			v.begin(firstDay+1, sameIssues...)
			v.open()
			v.trade(200)
			v.flush()
			for _, a := range answers {
				v.give(a)
			}
			v.run(gapWait)
			v.health()
			v.hearAll()
			v.run(time.Second)
			v.requireInSync()
		}
	})
}

func TestGroupThatHearsNothingLearnsOfTheDayFromAnother(t *testing.T) {
	v := openVendor(t, bothFeeds)
	v.close()
	v.hearAll()
	v.run(time.Hour)
	v.begin(firstDay+1, "7203")
	v.open()
	v.both(v.flush()[0])
	v.run(0)
	v.requireInSync()
	assert.Empty(t, v.machine.Books())
}

func TestNewDayIsFollowedWithoutTCP(t *testing.T) {
	v := openVendor(t, bothFeeds)
	v.close()
	v.hearAll()
	v.down = true
	v.run(time.Hour)
	v.begin(firstDay+1, regrouped...)
	v.open()
	v.trade(10)
	v.hearAll()
	v.run(3 * time.Second)
	v.requireInSync()
	assert.Equal(t, v.history, v.delivered)
}

func TestYesterdayIsNotTrustedWhileTheServerCannotSay(t *testing.T) {
	v := openVendor(t, bothFeeds)
	v.down = true
	v.run(10 * time.Second)
	v.begin(firstDay+1, sameIssues...)
	v.trade(90)
	v.flush()
	v.trade(20)
	v.hearAll()
	v.run(time.Minute)
	for _, stats := range v.stats() {
		assert.False(t, stats.Trusted(), stats.Trust)
	}
	v.down = false
	v.run(2 * time.Second)
	v.requireInSync()
}

func TestQuietFeedIsSeldomPutToTheServer(t *testing.T) {
	v := openVendor(t, bothFeeds)
	for pause := 100 * time.Millisecond; v.now < 2*time.Hour; pause = min(2*pause, time.Minute) {
		v.run(pause)
		v.health()
		v.hearAll()
	}
	v.requireInSync()
	assert.Empty(t, v.asked)
}

func TestNoDayIsMixedWithAnotherWhateverTheWeather(t *testing.T) {
	const step = 5 * time.Millisecond
	for seed := range uint64(24) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			dice := rand.New(rand.NewPCG(seed, 3))
			loss, tcpFailure := []float64{0, 0.1, 0.5}[seed%3], []float64{0, 0.2}[seed%2]
			v := newVendor(t, [][]uint8{everything, onlyBoards, {group}, bothFeeds}[seed/2%4])
			arrivals, deaf := map[time.Duration][]func(){}, false
			later := func(mostSteps int, arrive func()) {
				at := v.now + step*time.Duration(1+dice.IntN(mostSteps))
				arrivals[at] = append(arrivals[at], arrive)
			}
			pass := func(steps int) {
				for range steps {
					for _, d := range v.flush() {
						for _, line := range []feed.Line{lineA, lineB} {
							for lost := deaf || dice.Float64() < loss; !lost; lost = dice.Float64() >= 0.1 {
								later(4+80*(dice.IntN(100)/99), func() { v.hear(line, d) })
							}
						}
					}
					for _, request := range v.takePending() {
						later(5, func() {
							a := v.answer(request)
							if dice.Float64() < tcpFailure {
								a = answer{request: request, packets: a.packets[:dice.IntN(len(a.packets)+1)]}
								a.result.Err = errOutage
							}
							later(10, func() { v.give(a) })
						})
					}
					v.now += step
					for _, arrive := range arrivals[v.now] {
						arrive()
					}
					v.tick()
				}
			}
			for day := range spec.Date(4) {
				v.open()
				v.morning()
				for i := range 100 {
					switch dice.IntN(100) {
					case 0:
						v.reboot()
					case 1:
						v.changeBasePrice()
					case 2:
						deaf = i > 60
					case 3, 4, 5:
						deaf = deaf && i > 60
					}
					v.trade(dice.IntN(4))
					pass(1)
				}
				wasDeaf := deaf
				if day == 3 || dice.IntN(2) == 0 {
					deaf = false
					for range 40 {
						v.health()
						pass(20)
					}
					v.run(0)
					if tcpFailure == 0 && loss < 0.5 {
						pass(40)
						v.requireInSync()
					}
				}
				if day < 3 {
					deaf = wasDeaf
					v.close()
					pass(400)
					v.begin(v.date+spec.Date(min(dice.IntN(5), 1)), [][]string{regrouped, sameIssues}[dice.IntN(2)]...)
				}
			}
			tcpFailure = 0
			v.machine.CatchUp()
			pass(600)
			over, err := v.machine.CaughtUp()
			require.NoError(t, err)
			require.True(t, over)
			v.run(0)
			v.requireInSync()
			assert.True(t, slices.IsSorted(v.days) && v.days[len(v.days)-1] == v.date-firstDay, v.days)
			assert.Len(t, slices.Compact(slices.Sorted(slices.Values(v.delivered))), len(v.delivered), "a board came twice")
		})
	}
}

func TestNightIsNeitherALinesLagNorItsSilence(t *testing.T) {
	v := openVendor(t, onlyBoards)
	v.health()
	v.close()
	v.hear(lineA, v.flush()...)
	v.run(time.Hour)
	v.begin(firstDay+1, sameIssues...)
	v.open()
	v.hear(lineA, v.flush()...)
	v.run(gapWait)
	v.trade(1)
	v.hear(lineA, v.flush()...)
	v.run(gapWait)
	v.requireInSync()
	assert.False(t, v.stats()[0].Lines[lineB].Silent)

	v.close()
	v.hearAll()
	v.run(time.Hour)
	v.begin(firstDay+2, sameIssues...)
	v.open()
	v.hearAll() // line B still owes a packet of this number
	v.run(gapWait)
	assert.Zero(t, v.stats()[0].Lines[lineB].MaxLag)
}
