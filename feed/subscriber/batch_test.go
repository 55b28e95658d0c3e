package subscriber_test

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/spec/mbo"
)

// roughly returns packets as a bad line would bring them: some lost, some doubled and some spoilt.
func roughly(dice *rand.Rand, packets [][]byte) (batch [][]byte) {
	for _, packet := range packets {
		switch dice.IntN(100) {
		case 0:
		case 1:
			batch = append(batch, packet, packet)
		case 2:
			batch = append(batch, packet[:dice.IntN(len(packet))])
		case 3:
			batch = append(batch, append(bytes.Clone(packet), 0))
		case 4:
			spoilt := bytes.Clone(packet)
			spoilt[dice.IntN(6)] = 0 // of the group and the number
			batch = append(batch, spoilt)
		default:
			batch = append(batch, packet)
		}
	}
	return batch
}

func TestBatchHasTheOutcomeOfItsDatagrams(t *testing.T) {
	for seed := range uint64(10) {
		dice, singly, batched := rand.New(rand.NewPCG(seed, 0)), joinedRig(t, defaults), joinedRig(t, defaults)
		batched.exchange = singly.exchange
		for step := range 60 {
			singly.trade(1 + dice.IntN(60))
			switch dice.IntN(20) {
			case 0:
				singly.reset()
			case 1, 2:
				singly.signal(mbo.CommunicationEnd)
			case 3:
				singly.transact(9)
			}
			for range 3 {
				all, line := singly.packets(), feed.Line(dice.IntN(2))
				batch := roughly(dice, all[max(len(all)-1-dice.IntN(100), 0):])
				for _, datagram := range batch {
					singly.machine.Datagram(singly.now, group, line, datagram)
				}
				subscriber.Datagrams(batched.machine, batched.now, group, line, batch)
				pause := []time.Duration{0, time.Millisecond, gapWait, time.Second}[dice.IntN(4)]
				for _, r := range []*rig{singly, batched} {
					for r.wait(pause); len(r.pending) > 0; {
						r.give(r.take())
					}
				}
				require.Equal(t, singly.stats(), batched.stats(), "seed %d, step %d", seed, step)
			}
		}
		require.NotEmpty(t, singly.delivered)
		require.Equal(t, slices.Concat(singly.delivered, singly.asked, singly.news), slices.Concat(batched.delivered, batched.asked, batched.news))
		require.Equal(t, images(singly.machine.Books()), images(batched.machine.Books()))
	}
}
