package server

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/replica"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/gateway"
)

// clusterRig is three replicas whose clock stands still until the test moves the leader's.
type clusterRig struct {
	*LocalCluster
	t   *testing.T
	ctx context.Context
}

func openCluster(t *testing.T, flowPerSecond float64, adjust func(int, *Options)) *clusterRig {
	options := Options{
		Settings: config.Default(), Day: exchange.NewDay(friday, issuefile.Builtin(20)), Script: exchange.ScriptConfig{FlowPerSecond: flowPerSecond},
		Start: friday.At(9 * time.Hour), Until: friday.At(9 * time.Hour), Speed: MaxSpeed, Log: zerolog.Nop(),
	}
	local, err := NewLocalCluster(options, t.TempDir(), adjust)
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(context.Background(), 40*time.Second)
	t.Cleanup(func() { assert.NoError(t, local.Stop()); cancel() })
	return &clusterRig{local, t, ctx}
}

func startCluster(t *testing.T, flowPerSecond float64, adjust func(int, *Options)) *clusterRig {
	c := openCluster(t, flowPerSecond, adjust)
	require.NoError(t, c.Start(c.ctx))
	return c
}

func (c *clusterRig) at(l *Local) *rig { return &rig{Local: l, t: c.t, ctx: c.ctx} }

func (c *clusterRig) leader() *rig {
	c.t.Helper()
	l, err := c.Leader(c.ctx)
	require.NoError(c.t, err)
	return c.at(l)
}

func (c *clusterRig) others(than *rig) []*Local {
	return slices.DeleteFunc(slices.Clone(c.Replicas), func(l *Local) bool { return l == than.Local })
}

func (c *clusterRig) eventually(check func(t *assert.CollectT)) {
	c.t.Helper()
	require.EventuallyWithT(c.t, check, 20*time.Second, 10*time.Millisecond)
}

func (c *clusterRig) requireSameBooks(of *rig, replicas ...*Local) {
	c.t.Helper()
	want, err := of.Books(c.ctx)
	require.NoError(c.t, err)
	for _, l := range replicas {
		c.eventually(func(t *assert.CollectT) {
			got, err := l.Books(c.ctx)
			require.NoError(t, err)
			require.NoError(t, exchange.CompareBooks(want, got))
		})
	}
}

func (c *clusterRig) requireRoles(at *Local, want map[string]string) {
	c.t.Helper()
	c.eventually(func(t *assert.CollectT) {
		roles := map[string]string{}
		for _, r := range at.Replicas().Replicas {
			roles[r.Host] = r.Role
		}
		assert.Equal(t, want, roles)
	})
}

func hostOf(l *Local) string { return l.options.Settings.Network.Bind }

func TestLeaderDiesUnderLoad(t *testing.T) {
	c := startCluster(t, 500, func(_ int, o *Options) { o.Speed, o.Until = 1, friday.At(10*time.Hour) })
	first := c.leader()
	survivor := c.others(first)[0]

	var mu sync.Mutex
	heard := map[[3]uint32]string{}
	vendor := first.subscribe(subscriber.Config{Server: hostOf(survivor), Raw: func(group uint8, _ feed.Line, datagram []byte) {
		if packet := mbo.Packet(datagram); feed.IsMBOGroup(group) {
			mu.Lock()
			defer mu.Unlock()
			number := [3]uint32{uint32(group), uint32(packet.Header().Reboots), packet.Header().Sequence}
			if before, again := heard[number]; again {
				assert.Equal(t, before, string(datagram), "one number names two packets")
			}
			heard[number] = string(datagram)
		}
	}}, subscriber.Handler{})

	_, err := gateway.Dial(c.ctx, c.at(survivor).address(config.Orders), gateway.Login{User: "demo2", Password: "kehai2"})
	require.ErrorIs(t, err, gateway.ErrSessionUnavailable)
	_, err = survivor.Operate(c.ctx, &exchange.Operation{Action: "halt"})
	require.EqualError(t, err, "this replica does not lead: run the command at "+hostOf(first.Local))

	// Half of the orders are answered, and the rest are anywhere between the socket and the disks.
	const orders = 200
	var accepted, want []uint64
	read := func(r *rig, client *gateway.Client, until int) {
		for len(accepted) < until {
			if m := r.receive(client); m.Notice.Event == order.Accepted {
				accepted = append(accepted, m.Notice.ID)
			}
		}
	}
	client := first.logIn(gateway.Login{})
	for id := uint64(1); id <= orders; id++ {
		if first.buy(client, id); id == orders/2 {
			read(first, client, orders/2)
		}
		want = append(want, id)
	}
	require.NoError(t, first.Crash())

	second := c.leader()
	client = second.logIn(gateway.Login{Session: client.Session(), Sequence: client.Sequence()})
	for id := uint64(1); id <= orders+1; id++ {
		second.buy(client, id)
	}
	read(second, client, orders+1)
	require.Equal(t, append(want, orders+1), accepted)

	require.NoError(t, first.Restart(c.ctx))
	second = c.leader()
	require.NoError(t, second.RunUntil(c.ctx, 0)) // stops the clock
	second.requireAgrees(vendor)
	c.requireSameBooks(second, c.Replicas...)
	for _, l := range c.Replicas {
		require.Zero(t, l.Status(c.ctx).Reboots)
	}
}

func TestWithoutAMajorityOrdersAreRefused(t *testing.T) {
	c := startCluster(t, 0, nil)
	leader := c.leader()
	client, others := leader.logIn(gateway.Login{}), c.others(leader)
	for _, l := range others {
		require.NoError(t, l.Crash())
	}
	leader.buy(client, 1)
	require.Error(t, client.Receive(&gateway.Message{}), "the order has no answer, and the connection ends")
	c.eventually(func(t *assert.CollectT) {
		assert.Equal(t, fmt.Sprintf("no majority, so orders are refused: 1 of 3 voters in reach, without %s and %s", hostOf(others[0]), hostOf(others[1])),
			leader.Status(c.ctx).Replicas.Problem)
	})
	require.ErrorIs(t, leader.Submit(c.ctx, []order.Command{{}}), replica.ErrNotLeader)

	require.NoError(t, others[0].Restart(c.ctx))
	leader = c.leader()
	client = leader.logIn(gateway.Login{Session: client.Session(), Sequence: client.Sequence()})
	leader.buy(client, 1)
	leader.buy(client, 2)
	require.Equal(t, []string{"2: order 1 accepted", "3: order 2 accepted"}, leader.story(client, 2))
}

func TestReplicasRollDaysAndMakeTheSameFiles(t *testing.T) {
	c := startCluster(t, 0.05, nil)
	leader := c.leader()
	leader.do(exchange.Operation{Action: "halt", Issue: leader.options.Day.Issues[0].Code})
	_, err := leader.Operate(c.ctx, &exchange.Operation{Action: exchange.Ban})
	require.ErrorContains(t, err, "name either a participant or a login")
	leader.playUntil((friday + 4).At(10 * time.Hour))
	c.requireSameBooks(leader, c.Replicas...)
	want, err := os.ReadFile(filepath.Join(leader.Dir, "files", friday.String(), "ohlc.csv"))
	require.NoError(t, err)
	for _, l := range c.others(leader) {
		got, err := os.ReadFile(filepath.Join(l.Dir, "files", friday.String(), "ohlc.csv"))
		require.NoError(t, err)
		require.Equal(t, string(want), string(got))
	}
	require.Equal(t, exchange.Session{}.Name(friday+4), leader.logIn(gateway.Login{}).Session())
}

func TestMembersAreChangedAndTheLeadIsHandedOver(t *testing.T) {
	c := startCluster(t, 1, nil)
	first := c.leader()
	first.playUntil(friday.At(9*time.Hour + 10*time.Minute))
	heir, retired := c.others(first)[0], c.others(first)[1]
	change := func(at *Local, action, host string) string {
		outcome, err := control.Client{DataDir: at.Dir}.ChangeReplicas(c.ctx, control.ReplicaChange{Action: action, Host: host})
		if err != nil {
			return err.Error()
		}
		return outcome.Message
	}
	require.Contains(t, change(first.Local, control.AddBackup, "127.0.0.4"), "no new replica answers at 127.0.0.4")

	options := heir.options
	options.Settings.Network.Bind = "127.0.0.4"
	added, err := c.Add(options, t.TempDir())
	require.NoError(t, err)
	started := make(chan error, 1)
	go func() { started <- added.Start(c.ctx) }()
	c.eventually(func(t *assert.CollectT) {
		assert.Equal(t, "127.0.0.4 is a backup, and does not vote", change(first.Local, control.AddBackup, "127.0.0.4"))
	})
	require.NoError(t, <-started)
	c.requireSameBooks(first, added)
	require.Equal(t, "127.0.0.4 votes now", change(first.Local, control.PromoteReplica, "127.0.0.4"))
	require.Equal(t, hostOf(retired)+" is no longer a replica: stop it", change(first.Local, control.RemoveReplica, hostOf(retired)))
	require.NoError(t, retired.end())
	require.Equal(t, "127.0.0.4 leads now", change(first.Local, control.HandOver, "127.0.0.4"))
	c.requireRoles(added, map[string]string{hostOf(first.Local): "follower", hostOf(heir): "follower", "127.0.0.4": "leader"})

	// A clean stop hands over before it ends.
	c.leader().playUntil(friday.At(9*time.Hour + 20*time.Minute))
	require.NoError(t, added.end())
	require.NotContains(t, []string{"", "127.0.0.4"}, added.Replicas().Leader)
	c.leader().playUntil(friday.At(9*time.Hour + 30*time.Minute))
	c.requireSameBooks(c.leader(), first.Local, heir)
}

func TestReplicaWhoseDiskFailsLeaves(t *testing.T) {
	t.Run("error", func(t *testing.T) { failLeadersDisk(t, func() error { return os.ErrPermission }, "permission denied") })
	t.Run("hang", func(t *testing.T) {
		failLeadersDisk(t, func() error { <-t.Context().Done(); return os.ErrPermission }, "the disk has not answered for 2s")
	})
}

func failLeadersDisk(t *testing.T, fault func() error, want string) {
	var disks [3]*faultyDisk
	c := startCluster(t, 0, func(i int, o *Options) {
		disks[i] = &faultyDisk{FS: disk.OS()}
		o.FS, o.Settings.DiskTimeoutMS = disks[i], 2000
	})
	first := c.leader()
	client := first.logIn(gateway.Login{})
	disks[slices.Index(c.Replicas, first.Local)].fault.Store(&fault)
	first.buy(client, 1)
	<-first.Finished()
	require.ErrorContains(t, first.end(), want)

	second := c.leader()
	client = second.logIn(gateway.Login{Session: client.Session(), Sequence: client.Sequence()})
	second.buy(client, 1)
	second.buy(client, 2)
	require.Equal(t, []string{"2: order 1 accepted", "3: order 2 accepted"}, second.story(client, 2))
	require.Zero(t, second.Status(c.ctx).Reboots)

	alone := first.options
	alone.Settings.Replicas, alone.Settings.Durability, alone.FS = nil, config.Sync, nil
	_, err := Open(alone)
	require.ErrorContains(t, err, "is a replica's folder")
}

func TestPeerWithOtherRulesIsRefusedByName(t *testing.T) {
	c := openCluster(t, 0, func(i int, o *Options) {
		if i == 2 {
			o.Day.MaxRestingOrders = math.MaxInt16
		}
	})
	ctx, cancel := context.WithCancel(c.ctx)
	started := make(chan error, 1)
	go func() { started <- c.Start(ctx) }()
	c.eventually(func(t *assert.CollectT) {
		status, err := control.Client{DataDir: c.Replicas[0].Dir}.Status(c.ctx)
		require.NoError(t, err)
		assert.Equal(t, "a new cluster needs all its replicas: waiting for 127.0.0.3", status.Replicas.Problem)
		assert.Contains(t, status.Replicas.Replicas[2].Refusal, "it has other rules")
	})
	cancel()
	require.ErrorIs(t, <-started, errStopped)
}

func TestOneProcessBecomesAClusterAndOneReplicaGoesOnAlone(t *testing.T) {
	alone := newRig(t, 9*time.Hour, 1)
	vendor := alone.subscribe(subscriber.Config{}, subscriber.Handler{})
	alone.playUntil(friday.At(9*time.Hour + 5*time.Minute))
	client := alone.logIn(gateway.Login{})
	alone.buy(client, 1)
	require.Equal(t, []string{"2: order 1 accepted"}, alone.story(client, 1))
	require.NoError(t, alone.end())

	c := &clusterRig{&LocalCluster{[]*Local{alone.Local}}, t, alone.ctx}
	options := alone.options
	options.Settings.Replicas, options.Settings.Durability = []string{"127.0.0.1", "127.0.0.2", "127.0.0.3"}, config.Replicated
	var err error
	alone.Server, err = Open(options)
	require.NoError(t, err)
	for _, host := range options.Settings.Replicas[1:] {
		options.Settings.Network.Bind = host
		added, err := c.Add(options, t.TempDir())
		require.NoError(t, err)
		t.Cleanup(func() { assert.NoError(t, added.Stop()) })
	}
	require.NoError(t, c.Start(c.ctx))
	_, err = c.leader().ChangeReplicas(c.ctx, control.ReplicaChange{Action: control.HandOver})
	require.NoError(t, err)
	leader := c.leader()
	client = leader.logIn(gateway.Login{Session: client.Session(), Sequence: client.Sequence()})
	leader.buy(client, 1)
	leader.buy(client, 2)
	require.Equal(t, []string{"3: order 2 accepted"}, leader.story(client, 1))
	leader.playUntil(friday.At(9*time.Hour + 10*time.Minute))
	c.requireSameBooks(leader, c.Replicas...)
	leader.requireAgrees(vendor)

	// The others go on to numbers that this one never sees, and are then lost.
	require.NoError(t, alone.Crash())
	leader = c.leader()
	leader.do(exchange.Operation{Action: order.ResetFeed.String()})
	leader.playUntil(friday.At(9*time.Hour + 15*time.Minute))
	require.NoError(t, errors.Join(c.Replicas[1].Crash(), c.Replicas[2].Crash()))
	_, err = replica.Detach(exchange.Options{Store: recovery.Options{Dir: alone.Dir, FS: disk.OS()}})
	require.NoError(t, err)
	alone.options.Settings.Replicas, alone.options.Settings.Durability = nil, config.Write
	require.NoError(t, alone.Restart(c.ctx))
	alone.playUntil(friday.At(9*time.Hour + 20*time.Minute))
	alone.requireAgrees(vendor)
	require.Equal(t, exchange.Session{Epoch: 17}.Name(friday), alone.logIn(gateway.Login{}).Session())
}
