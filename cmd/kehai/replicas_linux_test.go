package main

import (
	"context"
	"flag"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/netns"
	"github.com/kehai/kehai/internal/replica"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/tcp/gateway"
)

var faults = flag.Int("faults", len(replicaFaults), "how many kills, pauses and partitions TestReplicasSurvive makes")

// replicaFault strikes the leader, or one or both of its followers.
type replicaFault struct {
	name       string
	noMajority bool
	strike     func(leader, one, other *host)
}

var replicaFaults = []replicaFault{
	{"kill the leader", false, func(leader, _, _ *host) { leader.kill() }},
	{"kill a follower", false, func(_, one, _ *host) { one.kill() }},
	{"kill all", true, func(leader, one, other *host) { leader.kill(); one.kill(); other.kill() }},
	{"pause the leader", false, func(leader, _, _ *host) { leader.signal(syscall.SIGSTOP) }},
	{"pause a follower", false, func(_, one, _ *host) { one.signal(syscall.SIGSTOP) }},
	{"pause both followers", true, func(_, one, other *host) { one.signal(syscall.SIGSTOP); other.signal(syscall.SIGSTOP) }},
	{"cut off the leader", false, func(leader, one, other *host) { leader.part(one); leader.part(other) }},
	{"cut off a follower", false, func(leader, one, other *host) { one.part(leader); one.part(other) }},
	{"part the leader from a follower", false, func(leader, one, _ *host) { leader.part(one) }},
	{"deafen the leader", false, func(leader, one, other *host) { leader.Ignore(one.address); leader.Ignore(other.address) }},
}

// host is one replica's machine.
type host struct {
	*netns.Peer
	t       *testing.T
	address netip.Addr
	data    string
	args    []string
	server  *process // nil while it is dead
}

func (h *host) start(args ...string) {
	h.server = newProcess(h.t, slices.Concat(h.args, args)...)
	h.server.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} // a test that times out runs no clean-up
	require.NoError(h.t, h.Start(h.server.Cmd))
}

func (h *host) kill() {
	h.server.kill(h.t)
	h.server = nil
}

func (h *host) signal(s syscall.Signal) { require.NoError(h.t, h.server.Process.Signal(s)) }

func (h *host) part(other *host) {
	h.Ignore(other.address)
	other.Ignore(h.address)
}

// cluster returns nothing if the replica does not answer.
func (h *host) cluster() replica.Status {
	status, err := control.Client{DataDir: h.data}.Status(h.t.Context())
	if err != nil {
		return replica.Status{}
	}
	return *status.Replicas
}

type clusterRig struct {
	*killRig
	bridge *netns.Bridge
	hosts  []*host

	last, answered atomic.Uint64 // the IDs of the last order made, and the last answered
	login          gateway.Login // where the trader goes on
	resent         uint64
	excused        []identity // packets after which the lines may lack some
}

// TestReplicasSurvive kills, pauses and parts three real replicas, with a vendor and a trader at work.
// The vendor hears every replica throughout, so it would hear one that went on alone.
func TestReplicasSurvive(t *testing.T) {
	r := newClusterRig(t)
	vendor, err := subscriber.Join(subscriber.Config{
		Plan: r.network.Plan(), Groups: exchange.Feeds{MBO: true, Standard: true}.NumberedGroups(), Raw: r.seeDatagram,
		Interfaces: [2]string{r.bridge.Interface, r.bridge.Interface}, Server: strings.Join(r.addresses(), ","),
	}, subscriber.Handler{})
	require.NoError(t, err)
	var listening, trading sync.WaitGroup
	listen, stopListening := context.WithCancel(t.Context())
	trade, stopTrading := context.WithCancel(t.Context())
	defer func() { stopTrading(); stopListening(); trading.Wait(); listening.Wait(); _ = vendor.Close() }()
	listening.Go(func() { assert.NoError(t, vendor.Run(listen)) })
	trading.Go(func() {
		for turn := 0; trade.Err() == nil && !t.Failed(); turn++ {
			r.tradeAt(trade, r.hosts[turn%len(r.hosts)])
			time.Sleep(5 * time.Millisecond)
		}
	})
	r.mend()
	for left := *faults; left > 0; left -= len(replicaFaults) {
		for _, i := range r.random.Perm(len(replicaFaults))[:min(left, len(replicaFaults))] {
			r.suffer(replicaFaults[i])
		}
	}
	for _, h := range r.hosts { // a rolling restart, which ends the flow
		h.server.stop(t)
		h.start("--until", "09:00")
		h.server.await(t, "ready\n")
	}
	r.awaitOrders()
	stopTrading()
	trading.Wait()

	r.network.Bind = r.awaitAgreement().address.String()
	r.cancelStanding()
	require.NoError(t, vendor.CatchUp(t.Context()))
	stopListening()
	listening.Wait()
	term := r.awaitAgreement().cluster().Term
	for _, h := range r.hosts {
		require.NoError(t, h.server.Process.Signal(syscall.SIGINT))
	}
	for _, h := range r.hosts {
		require.NoError(t, h.server.Wait(), "%v", h.server)
	}
	t.Logf("%d faults, %d terms, %d orders, %d sent again, %d messages seen", *faults, term, r.answered.Load(), r.resent, len(r.seen))
	r.requireUnbroken(vendor)
	for _, h := range r.hosts {
		r.requireKept(h.data, vendor)
	}
}

func newClusterRig(t *testing.T) *clusterRig {
	r := &clusterRig{killRig: newKillRig(t, "replicated", *killSeed), bridge: netns.NewBridge(t, 3)}
	r.login = gateway.Login{User: "TEST", Password: "not-public", Sequence: 1, IdleTimeout: 500 * time.Millisecond}
	certificates := filepath.Join(t.TempDir(), "certificates")
	for i, peer := range r.bridge.Peers {
		r.hosts = append(r.hosts, &host{Peer: peer, t: t, address: peer.Links[0].Remote.Address, data: fmt.Sprint(r.data, i)})
	}
	mustRun(t, append([]string{"replicas", "certificates", "--out", certificates}, r.addresses()...)...)
	for _, h := range r.hosts {
		h.args = slices.Concat(r.args, []string{
			"--data", h.data, "--bind", h.address.String(), "--interface", h.Links[0].Remote.Interface,
			"--replicas", strings.Join(r.addresses(), ","), "--certificates", certificates,
		})
	}
	t.Cleanup(func() {
		for _, h := range r.hosts {
			if t.Failed() {
				t.Logf("%v:\n%v", h.address, h.server)
			}
		}
	})
	return r
}

func (r *clusterRig) addresses() (all []string) {
	for _, h := range r.hosts {
		all = append(all, h.address.String())
	}
	return all
}

// suffer mends some faults at a random moment, as in mid-election. The market must go on in spite of the others.
func (r *clusterRig) suffer(fault replicaFault) {
	leader := r.awaitAgreement()
	followers := slices.DeleteFunc(slices.Clone(r.hosts), func(h *host) bool { return h == leader })
	one := r.random.IntN(2)
	r.requireNoHole()
	fault.strike(leader, followers[one], followers[1-one])
	allDead := !slices.ContainsFunc(r.hosts, func(h *host) bool { return h.server != nil })
	r.Log(fault.name)
	if !fault.noMajority && r.random.IntN(4) > 0 {
		r.awaitOrders()
	}
	time.Sleep(time.Duration(r.random.Int64N(int64(700 * time.Millisecond))))
	if r.mend(); allDead { // nobody remembers what was stored and not yet multicast, so the vendor must fetch it
		r.excused = append(r.excused, r.edges()...)
	}
}

func (r *clusterRig) mend() {
	r.bridge.Heal()
	for _, h := range r.hosts {
		if h.server == nil {
			h.start("--flow", "500")
		}
		h.signal(syscall.SIGCONT)
	}
	r.awaitOrders()
}

// awaitOrders returns once orders that are yet to be made have been answered.
func (r *clusterRig) awaitOrders() {
	wanted := r.last.Load() + 10
	require.Eventually(r, func() bool { return r.answered.Load() >= wanted }, 30*time.Second, 2*time.Millisecond, "no order is answered")
}

// awaitAgreement returns the leader, once the others have applied all that it had committed.
func (r *clusterRig) awaitAgreement() (leader *host) {
	var committed uint64
	require.Eventually(r, func() bool {
		for _, leader = range r.hosts {
			if status := leader.cluster(); status.Leader == leader.address.String() {
				if committed == 0 {
					committed = status.Committed
				}
				return !slices.ContainsFunc(status.Replicas, func(s replica.Standing) bool {
					return !s.Reachable || s.Term != status.Term || s.Applied < committed || s.Host != status.Host && s.Digest != replica.Agrees
				})
			}
		}
		return false
	}, 30*time.Second, 20*time.Millisecond, "the replicas do not come into step")
	return leader
}

// tradeAt does as a participant must: it resumes its session, and first sends again whatever has no answer.
func (r *clusterRig) tradeAt(ctx context.Context, h *host) {
	network := r.network
	network.Bind = h.address.String()
	dialing, cancel := context.WithTimeout(ctx, r.login.IdleTimeout)
	defer cancel()
	client, err := gateway.Dial(dialing, network.ListenAddress(config.Orders), r.login)
	if err != nil {
		return
	}
	assert.Equal(r, r.login.Sequence, client.Sequence(), "the new leader lacks notices that were read")
	next, ended := r.answered.Load()+1, make(chan struct{})
	r.resent += r.last.Load() - r.answered.Load()
	go func() {
		defer close(ended)
		for m := (gateway.Message{}); r.receive(client, &m) == nil; {
			r.login.Session, r.login.Sequence = client.Session(), client.Sequence()
			if r.noteStanding(&m); m.Answer {
				assert.Equal(r, r.answered.Add(1), m.Token, "each order has one answer, in turn")
			}
		}
		_ = client.Close() // so that sending fails
	}()
	for ; err == nil && ctx.Err() == nil; time.Sleep(3 * time.Millisecond) {
		for last := r.last.Add(1); next <= last; next++ {
			_ = client.Send(numberedOrder(next)) // Flush fails too
		}
		err = client.Flush()
	}
	for deadline := time.Now().Add(5 * time.Second); err == nil && r.answered.Load() < r.last.Load() && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
	}
	_ = client.Close() // the replica may be gone
	<-ended
}

// edges returns the packets that the lines have brought without the next.
func (r *clusterRig) edges() (edges []identity) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id := range r.seen {
		next := id
		next.number++
		if _, seen := r.seen[next]; !seen && id.kind != recovery.Notices && !slices.Contains(r.excused, id) {
			edges = append(edges, id)
		}
	}
	return edges
}

// requireNoHole checks that the lines alone have brought every number up to each group's last.
func (r *clusterRig) requireNoHole() {
	last := map[uint8]uint64{}
	for _, id := range r.edges() {
		require.NotContains(r, last, id.group, "no replica multicast number %d of group %d", min(last[id.group], id.number)+1, id.group)
		last[id.group] = id.number
	}
}

// requireUnbroken checks that nothing was reset, and that the vendor had every number.
func (r *clusterRig) requireUnbroken(vendor *subscriber.Subscriber) {
	for id := range r.seen {
		require.Zero(r, id.epoch, "a reboot count or a new session in %v", id)
	}
	r.requireNoHole()
	for _, group := range vendor.Stats() {
		require.Zero(r, group.Missed, "the vendor skipped packets of group %d", group.Group)
	}
}
