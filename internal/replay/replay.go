// Package replay sends a recorded feed again, and serves retransmission and snapshots of what it has sent.
package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/history"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/resend"
)

const (
	maxBatchPackets = 256
	longSilence     = 10 * time.Second // is announced, so that it is not taken for a hang
	portAdvice      = "if an exchange runs on this host, give the replay a --port-offset"
)

// Options describe a replay.
type Options struct {
	Settings config.Config
	Speed    float64       // recorded seconds in a real one; infinite for no pauses
	From     time.Duration // packets before the first of this time of day are only stored
	Log      zerolog.Logger
}

// Player sends packets. One goroutine uses it.
type Player struct {
	Sent, Stored uint64 // packets multicast on each line, and those before From

	options  Options
	dir      string
	store    *recovery.Store
	source   source
	limits   resend.Config
	servers  []func() resend.Stats
	hasITCH  [256]bool // the groups whose services are open
	sockets  [2]net.Listener
	services errgroup.Group
	serve    func(service func(context.Context) error) // runs it until Close
	stop     context.CancelFunc
	lines    [256]*publisher.Lines // each opened for the group's first packet

	clock      history.Clock
	begun      bool
	startedAt  time.Time
	first, now spec.Time // as recorded
	announced  spec.Time // the end of the latest silence that was logged
	batch      []capture.Packet
	bytes      []byte // of batch
	runs       [256]recovery.Run
}

// nothingStored is the state of a folder that has just been made.
type nothingStored struct{}

func (nothingStored) Restore([][]byte) error       { return nil }
func (nothingStored) Replay(*recovery.Batch) error { return nil }

// Open listens, and makes a temporary folder for what will be sent. Call Close at the end.
func Open(ctx context.Context, options Options) (_ *Player, err error) {
	p := &Player{options: options}
	defer func() {
		if err != nil {
			err = errors.Join(err, p.Close())
		}
	}()
	for i, service := range [...]config.Service{config.Recovery, config.StandardRecovery} {
		if p.sockets[i], err = net.Listen("tcp", options.Settings.Network.ListenAddress(service)); err != nil {
			return nil, fmt.Errorf("%w: %s", err, portAdvice)
		}
	}
	if p.dir, err = os.MkdirTemp("", "kehai-replay-"); err != nil {
		return nil, err
	}
	if p.store, _, err = recovery.Open(recovery.Options{Dir: p.dir, Date: 1, Durability: recovery.Write}, nothingStored{}); err != nil {
		return nil, err
	}
	p.source.archive = p.store.Archive()
	for group := range p.source.groups {
		g := &p.source.groups[group]
		g.stream, g.split = recovery.Stream{Kind: recovery.MBO, Index: uint16(group)}, map[spec.IssueCode]bool{}
		g.pending.Stream, p.runs[group].Stream = g.stream, g.stream
	}
	p.limits = resend.Config{MaxConnections: options.Settings.Limits.Connections, MaxPerAddress: options.Settings.Limits.ConnectionsPerAddress, Log: options.Log}
	ctx, p.stop = context.WithCancel(ctx)
	p.serve = func(service func(context.Context) error) { p.services.Go(func() error { return service(ctx) }) }
	for i, server := range [...]*resend.Server{resend.NewServer(&p.source, p.limits), resend.NewStandardServer(&p.source, p.limits)} {
		p.servers = append(p.servers, server.Stats)
		p.serve(func(ctx context.Context) error { return server.Serve(ctx, p.sockets[i]) })
	}
	return p, nil
}

// Play takes the recording's next packet. It waits for its time, and may leave it for the next Flush.
func (p *Player) Play(ctx context.Context, packet capture.Packet) error {
	if p.source.day.Load() == 0 || packet.NewDay {
		if err := p.Flush(); err != nil {
			return err
		}
		p.source.day.Store(int32(cmp.Or(packet.Time, spec.TimeOf(time.Now())).Date()))
	}
	if group := packet.Group(); packet.ITCH != nil && !p.hasITCH[group] {
		if err := p.serveITCH(group); err != nil {
			return err
		}
		p.hasITCH[group] = true
	}
	if !p.begun || packet.Time == 0 {
		at := p.clock.TimeOf(packet)
		if packet.Time == 0 && at != 0 { // a file of messages has only their own times
			packet.Time = spec.Date(1).At(at)
		}
		if !p.begun && (p.options.From == 0 || at >= p.clock.Meant(p.options.From)) {
			if err := p.Flush(); err != nil {
				return err
			}
			p.begun = true
		}
	}
	if p.begun {
		if err := p.waitFor(ctx, packet.Time); err != nil {
			return err
		}
	}
	start := len(p.bytes)
	p.bytes = append(p.bytes, packet.Bytes()...)
	packet.Move(p.bytes[start:])
	if p.batch = append(p.batch, packet); len(p.batch) == maxBatchPackets {
		return p.Flush()
	}
	return nil
}

// Begun reports whether From has been reached.
func (p *Player) Begun() bool { return p.begun }

func (p *Player) waitFor(ctx context.Context, at spec.Time) error {
	if p.first == 0 {
		p.first, p.now, p.startedAt = at, at, time.Now()
	}
	if at <= p.now {
		return nil
	}
	p.now = at
	due := p.startedAt.Add(time.Duration(min(float64(at-p.first)/p.options.Speed, 1<<62)))
	wait := time.Until(due)
	if wait <= 0 {
		return nil
	}
	if err := p.Flush(); err != nil {
		return err
	}
	if wait > longSilence && at.Sub(p.announced) > time.Hour {
		p.announced = at
		p.options.Log.Info().Stringer("next_packet", at).Stringer("wait", wait.Round(time.Second)).Msg("the recording is silent here: --from and --speed shorten the wait")
	}
	select {
	case <-time.After(time.Until(due)):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Flush stores the packets that are due, and then sends them.
func (p *Player) Flush() error {
	var groups []uint8
	for i := range p.batch {
		packet := &p.batch[i]
		group := packet.Group()
		g := &p.source.groups[group]
		if len(p.runs[group].Sizes) == 0 {
			groups = append(groups, group)
			g.mu.Lock()
			g.pending.First = g.places
		}
		add(&p.runs[group], packet)
		if _, number := packet.Number(); number != 0 &&
			(packet.MBO != nil) == feed.IsMBOGroup(group) && (packet.ITCH != nil) == feed.IsITCHGroup(group) {
			g.record(packet)
		}
	}
	err := p.commit(groups)
	for _, group := range groups {
		if err == nil && p.begun {
			err = p.send(group)
		}
		empty(&p.runs[group])
	}
	if p.begun {
		p.Sent += uint64(len(p.batch))
	} else {
		p.Stored += uint64(len(p.batch))
	}
	p.batch, p.bytes = p.batch[:0], p.bytes[:0]
	return err
}

func empty(run *recovery.Run) { run.Data, run.Sizes = run.Data[:0], run.Sizes[:0] }

// commit stores what the groups have recorded, and unlocks them.
func (p *Player) commit(groups []uint8) (err error) {
	var batch recovery.Batch
	for _, group := range groups {
		g := &p.source.groups[group]
		defer g.mu.Unlock()
		if len(g.pending.Sizes) > 0 {
			batch.Runs = append(batch.Runs, g.pending)
		}
		empty(&g.pending)
	}
	if len(batch.Runs) == 0 {
		return nil
	}
	if err := p.store.Commit(&batch, recovery.Reservation{}); err != nil {
		return fmt.Errorf("cannot keep what is sent for retransmission: %w: set TMPDIR to a folder with room", err)
	}
	return nil
}

func (p *Player) send(group uint8) (err error) {
	if network := &p.options.Settings.Network; p.lines[group] == nil {
		p.lines[group], err = publisher.DialLines(publisher.LinesConfig{
			Plan: network.Plan(), Groups: []uint8{group}, Interfaces: network.Interfaces(), TTL: network.MulticastTTL(), NoOffload: !network.Offload,
			OnChange: func(line feed.Line, err error) {
				if err != nil {
					p.options.Log.Warn().Uint8("group", group).Stringer("line", line).Err(err).Msg("cannot send")
				}
			},
		})
		if err != nil {
			return err
		}
	}
	p.lines[group].Send(p.runs[group : int(group)+1])
	return nil
}

// Linger returns when no client has been served for a while, or when ctx ends.
func (p *Player) Linger(ctx context.Context, quiet time.Duration) {
	for before := ^uint64(0); ctx.Err() == nil; {
		served, isOpen := uint64(0), false
		for _, statsOf := range p.servers {
			stats := statsOf()
			served += stats.Accepted - stats.Statuses // vendors poll the status for ever
			isOpen = isOpen || stats.Open > 0
		}
		if served == before && !isOpen {
			return
		}
		before = served
		select {
		case <-time.After(quiet):
		case <-ctx.Done():
		}
	}
}

// Close stops the services and deletes the temporary folder.
func (p *Player) Close() error {
	if p.stop != nil {
		p.stop()
	}
	err := p.services.Wait()
	for _, socket := range p.sockets {
		if socket != nil {
			_ = socket.Close() // Serve has closed it, unless the start failed
		}
	}
	for _, lines := range p.lines {
		if lines != nil {
			err = errors.Join(err, lines.Close())
		}
	}
	if p.store != nil {
		p.store.Abandon() // there is no point in syncing it
		err = errors.Join(err, p.store.Close())
	}
	return errors.Join(err, os.RemoveAll(p.dir))
}
