package server

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/kehai/kehai/internal/replica"
	"github.com/kehai/kehai/internal/replica/link"
	"github.com/kehai/kehai/internal/replica/raftlog"
)

const (
	alarmReplicas = "replicas"
	// The cluster is looked at this often, and a problem is an alarm once a second look finds it too.
	lookAtReplicasTicks = int(time.Second / replica.TickEvery)
)

// consensus runs a replica.Node on a real clock, disk and network. Its ticks,
// writes and connections have goroutines of their own, so none waits for another or for the books.
type consensus struct {
	server *Server
	log    *raftlog.Log
	link   *link.Link

	view    atomic.Pointer[replica.View]
	changed chan struct{} // signalled with every new view
	dirty   chan struct{} // signalled when there are writes
	writing atomic.Uint64 // odd while the log is written
	hung    atomic.Bool
	stop    context.CancelFunc
	stopped chan struct{} // closed once nothing writes to the log

	mu       sync.Mutex
	node     *replica.Node
	writes   []*pb.Message
	failure  error
	refusals map[string]string
}

func newID() uint64 { return rand.Uint64N(1<<53) + 1 } // JSON tools keep 53 bits

func (c *consensus) open(books *replica.Books) error {
	settings := &c.server.options.Settings
	host, founders := settings.ReplicaHosts()
	terms, err := c.server.options.Day.Terms()
	if err != nil {
		return err
	}
	if c.node, err = replica.NewNode(replica.Config{Host: host, Founders: founders, NewCluster: newID()}, c.log, books); err != nil {
		return err
	}
	c.changed, c.dirty, c.refusals = make(chan struct{}, 1), make(chan struct{}, 1), map[string]string{}
	c.view.Store(new(c.node.View()))
	config := link.Config{
		Host: netip.MustParseAddr(host), Port: settings.Network.ReplicaPort(), Terms: terms, Refused: c.refused,
		Receive: func(e replica.Envelope) { c.with(func(n *replica.Node) { n.Receive(e) }) },
		Closed:  func(host string) { c.with(func(n *replica.Node) { n.Closed(host) }) },
	}
	if settings.Certificates != "" {
		if config.TLS, err = link.LoadCertificates(settings.Certificates, config.Host); err != nil {
			return err
		}
	}
	c.link, err = link.Listen(config)
	return err
}

// with makes one call to the Node, from any goroutine, and sets its work going.
func (c *consensus) with(call func(*replica.Node)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	call(c.node)
	work, view := c.node.Work(), c.node.View()
	if c.failure != nil {
		work, view = replica.Work{}, replica.View{Failure: c.failure}
	}
	for _, e := range work.Send {
		c.link.Send(e)
	}
	if len(work.Writes) > 0 {
		c.writes = append(c.writes, work.Writes...)
		signal(c.dirty)
	}
	if view != *c.view.Load() {
		c.view.Store(new(view))
		signal(c.changed)
	}
}

func (c *consensus) fail(err error) {
	c.with(func(*replica.Node) { c.failure = errors.Join(c.failure, err) })
}

func (c *consensus) status() (status *replica.Status) {
	c.with(func(n *replica.Node) { status = n.Status() })
	return status
}

func (c *consensus) notLeader() (err error) {
	c.with(func(n *replica.Node) { err = n.NotLeader() })
	return err
}

func (c *consensus) refused(host string, why error) {
	var known bool
	c.with(func(n *replica.Node) {
		known, c.refusals[host] = c.refusals[host] == why.Error(), why.Error()
		n.Refused(host, why.Error())
	})
	if !known {
		c.server.log.Error().Str("replica", host).Msgf("the replica at %s is refused: %v", host, why)
	}
}

func (c *consensus) start() {
	var ctx context.Context
	ctx, c.stop = context.WithCancel(context.Background())
	c.stopped = make(chan struct{})
	c.link.Start()
	go c.tick(ctx)
	go c.write(ctx)
}

func (c *consensus) write(ctx context.Context) {
	defer close(c.stopped)
	for {
		select {
		case <-c.dirty:
		case <-ctx.Done():
			return
		}
		c.mu.Lock()
		writes := c.writes
		c.writes = nil
		c.mu.Unlock()
		c.writing.Add(1)
		err := c.log.Store(writes)
		if c.writing.Add(1); err != nil {
			c.fail(err)
			return
		}
		c.with(func(n *replica.Node) { n.Stored(writes) })
	}
}

func (c *consensus) diskTimeout() time.Duration {
	return time.Duration(c.server.options.Settings.DiskTimeoutMS) * time.Millisecond
}

// tick counts ticks rather than time, so that a pause of the whole process is no failure of the disk or the leader.
func (c *consensus) tick(ctx context.Context) {
	timeout := c.diskTimeout()
	ticker := time.NewTicker(replica.TickEvery)
	defer ticker.Stop()
	var write uint64
	var waited time.Duration
	var troubled bool
	for ticks := 1; ; ticks++ {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		c.with((*replica.Node).Tick)
		if now := c.writing.Load(); now != write || now%2 == 0 {
			write, waited = now, 0
		} else if waited += replica.TickEvery; waited >= timeout {
			c.hung.Store(true)
			c.fail(fmt.Errorf("the replica's log has failed: the disk has not answered for %v", timeout))
			return
		}
		if ticks%lookAtReplicasTicks == 0 {
			trouble := troubleIn(c.status())
			if trouble == "" {
				c.server.alarms.clear(alarmReplicas, "every replica is in step")
			} else if troubled {
				c.server.alarms.hold(alarmReplicas, trouble)
			}
			troubled = trouble != ""
		}
	}
}

func troubleIn(status *replica.Status) string {
	if status.Problem != "" {
		return status.Problem
	}
	for _, r := range status.Replicas {
		switch {
		case r.Role == replica.Outsider:
		case r.Digest == replica.Differs:
			return "the output of the replica at " + r.Host + " differs from this one's"
		case !r.Reachable:
			return "the replica at " + r.Host + " is out of reach"
		}
	}
	return ""
}

// leave closes the connections, which tells the others at once.
func (c *consensus) leave() {
	if c.link != nil {
		c.link.Close()
	}
	if c.stop != nil {
		c.stop()
	}
}

func (c *consensus) close() error {
	if c.leave(); c.stop != nil && !c.hung.Load() {
		select {
		case <-c.stopped:
		case <-time.After(c.diskTimeout()):
			c.hung.Store(true)
		}
	}
	if c.log == nil || c.hung.Load() {
		return nil
	}
	return c.log.Close()
}
