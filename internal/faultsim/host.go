package faultsim

import (
	"errors"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/faultsim/simdisk"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

const maxBatchCommands = 64

// host is a machine that runs the exchange, as package server does on a real one.
type host struct {
	*world
	name     string
	disk     *simdisk.Disk
	flowRate float64
	pulse    time.Duration // a group that is silent for this long sends a health check

	*process       // nil while the exchange is down
	cutsPower bool // when the process next dies

	boot  func() // starts a process
	ended func(powerCut bool)
}

// process is one run of the exchange.
type process struct {
	engine   *exchange.Engine
	syncs    bool // every batch
	script   *exchange.Script
	mbo      *publisher.MBORecovery
	standard *publisher.StandardRecovery
	itch     *publisher.ITCHRecovery
	input    exchange.Input
	inbox    []order.Command
	sentAt   [256]time.Duration

	serving    bool // its first batch is stored
	references *exchange.References
	session    exchange.Session
	// tokensOf is the session whose tokens count: the spare one carries on those of the one before.
	tokensOf exchange.Session

	stopped             *exchange.Stopped
	recalled, suspended bool // it has read the stored books, and reset its feed with them
	diesSending         bool
}

func newHost(w *world, name string, boot func(), ended func(powerCut bool)) *host {
	w.after(w.between(0, time.Second), boot)
	return &host{
		world: w, name: name, disk: simdisk.New(w.Rand), boot: boot, ended: ended,
		flowRate: oneOf(w.dice, 2.0, 6, 12), pulse: w.between(time.Second, 8*time.Second),
	}
}

func (h *host) options(onNotice func(*order.Notice)) exchange.Options {
	return exchange.Options{
		Store: recovery.Options{Dir: dataDir, FS: h.disk}, OnNotice: onNotice, CheckpointBytes: 20_000 << h.IntN(4), InlineCheckpoints: true,
	}
}

func (h *host) scriptConfig() exchange.ScriptConfig {
	return exchange.ScriptConfig{FlowPerSecond: h.flowRate, Seed: h.Uint64(), FlowStart: h.marketTime()}
}

// attach has the recovery sources serve an Engine's day.
func (p *process) attach(engine *exchange.Engine) {
	p.engine = engine
	archive, feeds := engine.Archive(), engine.Day().Feeds
	p.mbo = publisher.NewMBORecovery(archive, feeds.MBOGroups())
	p.standard = publisher.NewStandardRecovery(archive, append(feeds.StandardGroups(), feeds.BoardlessGroups()...), date, p)
	p.itch = publisher.NewITCHRecovery(archive, feeds.ITCHGroups(), date)
}

// gather fills the input with what follows a batch that ends at from, and reports whether anything is due.
func (h *host) gather(from spec.Time) (due bool) {
	in, horizon := &h.input, h.engine.Reach(h.marketTime())
	in.Clear()
	h.must(Runs, h.script.Take(in, horizon, maxBatchCommands))
	in.Until = max(min(horizon, h.script.NextTime()), from)
	if h.takeInbox(); h.engine.Communicating() {
		h.takeHealthChecks()
	}
	return len(in.Commands) > 0 || len(in.HealthChecks) > 0 || h.engine.NextTimer() <= horizon
}

// survives reports whether the process is still alive after a call, which may
// fail only because the disk did.
func (h *host) survives(broken Property, err error) bool {
	if !h.disk.Down() && !errors.Is(err, simdisk.ErrFull) && !errors.Is(err, simdisk.ErrSync) {
		h.must(broken, err)
	}
	return !h.disk.Down()
}

func (h *host) takeInbox() {
	for _, command := range h.inbox {
		command.Time = h.input.Until
		h.input.Commands = append(h.input.Commands, command)
	}
	h.inbox = h.inbox[:0]
}

func (h *host) takeHealthChecks() {
	for _, group := range h.groups() {
		if h.now-h.sentAt[group] >= h.pulse {
			h.input.HealthChecks, h.sentAt[group] = append(h.input.HealthChecks, group), h.now
		}
	}
}

func (h *host) trading() bool { return h.process != nil && h.stopped == nil }

// carriesOn follows work whose failure does not stop the exchange.
func (h *host) carriesOn(err error) bool {
	if !h.survives(Runs, err) {
		h.note("death in a checkpoint or file", h.name)
		h.end()
	} else if err != nil {
		h.note("failed checkpoint or file", err)
	}
	return h.trading()
}

func (h *host) publish(out *exchange.Output, session exchange.Session) {
	dies := h.diesSending && !h.calm && len(out.Multicast) > 0
	for i := range out.Multicast {
		group, _ := out.Multicast[i].Stream.Group()
		h.sentAt[group] = h.now
		for packet := range out.Multicast[i].Messages() {
			if dies && h.chance(0.3) {
				h.note("death while sending", h.name)
				h.end()
				return
			}
			h.multicast(group, packet)
		}
	}
	if session != h.session {
		h.session, h.inbox = session, nil
	}
}

// end is the end of the process, however it came. Another starts later.
func (h *host) end() {
	h.process = nil
	if h.cutsPower {
		h.note("power cut", h.name)
		h.disk.CutPower()
	} else {
		h.disk.EndProcess()
	}
	h.ended(h.cutsPower)
	h.cutsPower = false
	h.after(h.between(0, oneOf(h.dice, 20*time.Millisecond, time.Second, 6*time.Second)), h.boot)
}
