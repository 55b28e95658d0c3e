package replica

import (
	"flag"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/faultsim/simdisk"
)

var seeds = flag.Uint64("seeds", 5, "how many seeds TestFaults runs")

func playFaults(t *testing.T, seed uint64) *world {
	w := newWorld(t, seed)
	w.leader()
	for range 15 {
		h := w.hosts[w.random.IntN(len(w.hosts))]
		switch fault := w.random.IntN(8); {
		case h.node == nil:
			require.NoError(t, w.start(h))
		case fault < 2:
			w.cutPower(h)
		case fault < 4:
			h.disk.DieAfter(w.random.IntN(20))
		case fault < 6:
			h.cutOff = !h.cutOff
		case fault < 7:
			w.loss = w.random.Float64() / 3
		default:
			w.date++
		}
		w.run(w.random.IntN(100))
	}
	w.loss = 0
	for _, h := range w.hosts {
		if h.cutOff = false; h.node == nil {
			require.NoError(t, w.start(h))
		}
		h.disk.Mend()
	}
	w.run(200)
	w.requireOneStory()
	return w
}

func TestFaults(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { playFaults(t, seed) })
	}
}

func TestASeedRepeats(t *testing.T) { require.Equal(t, playFaults(t, 1).sent, playFaults(t, 1).sent) }

func TestSuccessorLeadsSoonAndLeavesNoHole(t *testing.T) {
	w := newWorld(t, 1)
	for round := range 6 {
		w.run(50)
		dead, others, mostTicks := w.leader(), w.followers(), 60
		if w.cutPower(dead); round%2 == 0 {
			w.tick() // what it had sent comes first
			for _, h := range others {
				h.node.Closed(dead.name)
			}
			mostTicks = 30
		}
		ticks := w.until("another leads", func() bool { return others[0].lead != nil || others[1].lead != nil })
		require.Less(t, ticks, mostTicks)
		require.NoError(t, w.start(dead))
		w.requireOneStory()
		w.requireNoHole(dead)
	}
}

func TestLeaderKeepsPaceWithOneFollowerAndASlowOneDoesNotLead(t *testing.T) {
	w := newWorld(t, 1)
	leader, slow, quick := w.leader(), w.followers()[0], w.followers()[1]
	slow.stalled = true
	w.run(100)
	quick.stalled = true
	w.run(100)
	require.Greater(t, quick.books.Index(), slow.books.Index()+2*mostLag)
	require.LessOrEqual(t, leader.books.Index(), quick.books.Index()+mostLag+mostInFlight)

	// Only the slow one gets the last entries, so it alone can be elected.
	quick.stalled = false
	w.run(20)
	quick.cutOff = true
	w.run(10)
	w.cutPower(leader)
	quick.cutOff = false
	require.Equal(t, quick, w.leader())
}

func TestOneCutOffFollowerCausesNoElection(t *testing.T) {
	w := newWorld(t, 1)
	leader, follower := w.leader(), w.followers()[0]
	term := leader.node.Status().Term
	follower.cutOff = true
	follower.node.Closed(leader.name)
	w.run(200)
	require.Contains(t, follower.node.Status().Problem, "no majority")
	follower.cutOff = false
	w.requireOneStory()
	require.Equal(t, term, leader.node.Status().Term)
}

func TestLostDiskRejoinsAsALearnerDaysLater(t *testing.T) {
	w := newWorld(t, 1)
	leader, lost := w.leader(), w.followers()[0]
	oldID := lost.node.id
	w.cutPower(lost)
	for range 3 {
		w.date++
		w.run(50)
	}
	base, _, _ := leader.log.Base()
	require.Greater(t, base, uint64(1), "the log is compacted")

	lost.disk = simdisk.New(w.random)
	require.NoError(t, w.start(lost))
	var story []Member
	w.until("it votes again", func() bool {
		member := *leader.node.roll.byHost(lost.name)
		story = slices.Compact(append(story, member))
		return member.ID != oldID && member.Voter
	})
	newID := lost.node.id
	require.Equal(t, []Member{{lost.name, oldID, true, false}, {Host: lost.name}, {Host: lost.name, ID: newID}, {lost.name, newID, true, false}}, story)
	w.cutPower(leader)
	w.run(100)
	w.requireOneStory()
}

func TestTwoEmptyReplicasFoundNoSecondCluster(t *testing.T) {
	w := newWorld(t, 1)
	w.leader()
	for _, h := range w.hosts {
		w.cutPower(h)
	}
	for _, h := range w.hosts[:2] {
		h.disk = simdisk.New(w.random)
		require.NoError(t, w.start(h))
	}
	w.run(200)
	require.NoError(t, w.start(w.hosts[2]))
	w.run(200)
	for _, h := range w.hosts {
		require.Zero(t, h.node.View().Tenure)
	}
	require.Equal(t, "this replica is empty, and waits for the leader to take it in", w.hosts[0].node.Status().Problem)
	require.Equal(t, "no majority, so orders are refused: 1 of 3 voters in reach, without a and b", w.hosts[2].node.Status().Problem)
}

func TestBackupNeverLeadsAndIsDetached(t *testing.T) {
	w := newWorld(t, 1)
	leader, backup := w.leader(), w.add("d")
	w.run(30)
	require.NoError(t, leader.node.Add("d", true))
	w.run(100)
	w.requireOneStory()
	require.Equal(t, "a:leader b:follower c:follower d:backup ", roles(backup))
	require.EqualError(t, leader.node.Remove("a"), "a leads: use `kehai ctl hand-over` first")
	require.ErrorContains(t, leader.node.HandOver("d"), "d is not another voter")

	stored := backup.books.Engine().Resting()
	for _, h := range w.hosts[:3] {
		w.cutPower(h)
	}
	w.run(200)
	require.Nil(t, backup.lead)
	w.cutPower(backup)
	detached, err := Detach(backup.options())
	require.NoError(t, err)
	require.Equal(t, [2]int{stored, 17}, [2]int{detached.RestingOrders, int(detached.Reboots)})
	_, err = Detach(backup.options())
	require.ErrorContains(t, err, "is not a replica's folder")
}

func TestTheReplicaThatDiffersStops(t *testing.T) {
	for _, ofLeader := range []bool{true, false} {
		w := newWorld(t, 1)
		odd := w.followers()[0]
		if ofLeader {
			odd = w.leader()
		}
		odd.corrupt = true
		w.run(verdictTicks + 100)
		require.ErrorIs(t, odd.failure, ErrDiffers)
		require.ErrorContains(t, w.start(odd), "this replica's output differs from that of")
		require.Len(t, w.up(), 2)
		w.requireOneStory()
	}
}

func TestTwoThatDifferBothStop(t *testing.T) {
	w := newWorld(t, 1)
	followers := w.followers()
	w.cutPower(followers[0])
	followers[1].corrupt = true
	w.run(verdictTicks + 100)
	require.Empty(t, w.up())
	require.ErrorContains(t, followers[1].failure, "no majority can say which is right")
}

func TestOperationIsCheckedAgainWhenApplied(t *testing.T) {
	w := newWorld(t, 1)
	leader := w.leader()
	w.run(20)
	w.trading = false
	w.until("it has settled", leader.lead.Settled)
	op := exchange.Operation{Action: "halt"}
	require.NoError(t, leader.lead.Operate(&op))
	op.Action = "no-such-action" // as if the state had changed since the check
	data, err := leader.lead.Batch(&exchange.Input{}, 0)
	require.NoError(t, err)
	leader.node.Propose(leader.lead.Tenure, data)
	w.until("it is applied", leader.lead.Settled)
	w.trading = true
	w.requireOneStory()
	w.cutPower(leader)
	require.NoError(t, w.start(leader))
}

func FuzzBatch(f *testing.F) {
	f.Add((&batch{position{firstDate, 7}, 2, []byte("input")}).encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if b, found, _ := batchIn(&pb.Entry{Data: data}); found {
			require.Equal(t, data, b.encode())
		}
	})
}

func TestAStoredBatchOfVersion1IsRead(t *testing.T) {
	stored := []byte("\x01\x02\x40\x4e\x00\x00\x07\x00\x00\x00\x00\x00\x00\x00input")
	b, found, err := batchIn(&pb.Entry{Data: stored})
	require.NoError(t, err)
	require.True(t, found)
	require.Equal(t, batch{position{20032, 7}, 2, []byte("input")}, b) // of 2024-11-05
}
