package faultsim

import (
	"errors"
	"slices"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/faultsim/simdisk"
	"github.com/kehai/kehai/recovery"
)

const maxBatchCommands = 64

// host is a machine that runs the exchange, as package server does on a real one.
type host struct {
	*world
	disk       *simdisk.Disk
	durability recovery.Durability // of most starts
	flowRate   float64
	pulse      time.Duration // a group that is silent for this long sends a health check

	*process       // nil while the exchange is down
	cutsPower bool // when the process next dies
}

// process is one run of the exchange.
type process struct {
	engine   *exchange.Engine
	syncs    bool // every batch
	script   *exchange.Script
	mbo      *publisher.MBORecovery
	standard *publisher.StandardRecovery
	input    exchange.Input
	inbox    []order.Command
	sentAt   [256]time.Duration

	serving    bool // its first batch is stored
	references *exchange.References
	session    exchange.Session
	// tokensOf is the session whose tokens count: the spare one carries on those of the one before.
	tokensOf exchange.Session

	stopped     *exchange.Stopped
	diesSending bool
}

func newHost(w *world) *host {
	return &host{
		world: w, disk: simdisk.New(w.Rand), durability: oneOf(w.dice, recovery.Sync, recovery.Write),
		flowRate: oneOf(w.dice, 2.0, 6, 12), pulse: w.between(time.Second, 8*time.Second),
	}
}

func (h *host) startOptions() exchange.Options {
	options := exchange.Options{
		Store: recovery.Options{Dir: dataDir, FS: h.disk, Durability: h.durability}, Day: h.day, Clock: h.marketTime(),
		OnNotice: h.trades.notice, CheckpointBytes: 20_000 << h.IntN(4), InlineCheckpoints: true,
	}
	if h.chance(0.1) {
		options.Store.Durability = oneOf(h.dice, recovery.Sync, recovery.Write)
	}
	if options.Halted = !h.calm && h.chance(0.1); options.Halted {
		h.note("start halted")
		h.performLater(exchange.Operation{Action: order.Resume.String()})
	}
	if !h.calm && h.chance(0.08) {
		options.Reboot = h.fillIn(exchange.Operation{Action: order.Reboot.String()})
		h.note("start with a reboot")
	}
	return options
}

func (h *host) start() {
	if h.chance(0.9) {
		h.disk.Mend()
	}
	h.mayArm(0.25, 20)
	options := h.startOptions()
	engine, err := exchange.Open(options)
	if _, refused := errors.AsType[*exchange.RefusedError](err); refused || !h.survives(Kept, err) || err != nil {
		h.note("failed start", err)
		h.end()
		return
	}
	report := engine.Report()
	h.note("start "+string(options.Store.Durability), report)
	if report.TornBytes > 0 {
		h.note("torn tail")
	}
	h.feeds.recovered(engine, h.trades.recovered(report.Records))

	p := &process{engine: engine, syncs: options.Store.Durability == recovery.Sync}
	p.mbo = publisher.NewMBORecovery(engine.Archive(), h.day.Feeds.MBOGroups())
	p.standard = publisher.NewStandardRecovery(engine.Archive(), h.day.Feeds.StandardGroups(), date, p)
	for _, l := range h.logins {
		l.account, err = engine.Account(exchange.Login, l.user, l.user)
		h.must(Runs, err)
	}
	p.script, err = engine.NewScript(exchange.ScriptConfig{FlowPerSecond: h.flowRate, Seed: h.Uint64(), FlowStart: h.marketTime()})
	h.must(Runs, err)
	h.process = p
	h.work(p)
}

// survives reports whether the process is still alive after a call, which may
// fail only because the disk did.
func (h *host) survives(broken Property, err error) bool {
	if !h.disk.Down() && !errors.Is(err, simdisk.ErrFull) && !errors.Is(err, simdisk.ErrSync) {
		h.must(broken, err)
	}
	return !h.disk.Down()
}

// work is one turn of a process's loop.
func (h *host) work(p *process) {
	if h.process != p {
		return
	}
	if p.stopped != nil {
		h.standStill()
	} else {
		h.trade()
	}
	h.after(h.between(time.Millisecond, 500*time.Millisecond), func() { h.work(p) })
}

func (h *host) trade() {
	in, horizon := &h.input, h.engine.Reach(h.marketTime())
	in.Clear()
	h.must(Runs, h.script.Take(in, horizon, maxBatchCommands))
	in.Until = max(min(horizon, h.script.NextTime()), h.engine.Now())
	if h.takeInbox(); h.engine.Communicating() {
		h.takeHealthChecks()
	}
	if !h.serving || len(in.Commands) > 0 || len(in.HealthChecks) > 0 || h.engine.NextTimer() <= horizon {
		h.commit(nil)
	}
	h.settle()
}

func (h *host) takeInbox() {
	for _, command := range h.inbox {
		command.Time = h.input.Until
		h.input.Commands = append(h.input.Commands, command)
	}
	h.inbox = h.inbox[:0]
}

func (h *host) takeHealthChecks() {
	for _, group := range slices.Concat(standardGroups, mboGroups) {
		if h.now-h.sentAt[group] >= h.pulse {
			h.input.HealthChecks, h.sentAt[group] = append(h.input.HealthChecks, group), h.now
		}
	}
}

func (h *host) trading() bool { return h.process != nil && h.stopped == nil }

// settle makes the files, the batches that the Engine has of its own, and a checkpoint.
func (h *host) settle() {
	for h.trading() && h.carriesOn(h.engine.File()) && h.engine.Pending() {
		h.input.Clear()
		h.commit(nil)
	}
	if h.trading() {
		_, err := h.engine.Tidy()
		h.carriesOn(err)
	}
}

// carriesOn follows work whose failure does not stop the exchange.
func (h *host) carriesOn(err error) bool {
	if !h.survives(Runs, err) {
		h.note("death in a checkpoint or file")
		h.end()
	} else if err != nil {
		h.note("failed checkpoint or file", err)
	}
	return h.trading()
}

// commit runs the input as a batch, which begins with op if that is set.
func (h *host) commit(op *exchange.Operation) {
	h.trades.begin(op)
	wasOpen := h.engine.Now() < date.At(h.day.Market.Schedule.AfternoonClose)
	out, err := h.engine.Step(&h.input)
	switch {
	case !h.survives(Runs, err):
		h.note("death in a batch")
		h.end()
		return
	case err != nil:
		h.stop(err)
		return
	}
	h.trades.acknowledge(h.syncs)
	h.feeds.take(out.Runs, true)
	if h.chance(0.1) {
		h.feeds.compare(h.engine)
	}
	h.serving, h.references, h.tokensOf = true, h.engine.References(), h.engine.Session()
	if wasOpen && h.engine.Now() >= date.At(h.day.Market.Schedule.AfternoonClose) {
		h.mayArm(0.5, 60) // the day's files are next
	}
	h.publish(out, h.engine.Session())
}

func (h *host) publish(out *exchange.Output, session exchange.Session) {
	dies := h.diesSending && !h.calm && len(out.Multicast) > 0
	for i := range out.Multicast {
		group, _ := out.Multicast[i].Stream.Group()
		h.sentAt[group] = h.now
		for packet := range out.Multicast[i].Messages() {
			if dies && h.chance(0.3) {
				h.note("death while sending")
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

// stop follows a failure of the journal.
func (h *host) stop(cause error) {
	p := h.process
	h.note("failed journal", cause)
	p.tokensOf = p.engine.Session()
	if p.stopped = p.engine.Stop(); p.stopped == nil {
		h.shutDown()
		return
	}
	h.after(h.between(0, time.Second), func() {
		if h.process == p {
			h.must(Books, p.stopped.Recall(p.mbo, p.standard))
		}
	})
	h.restartLater(p)
}

// restartLater leaves a stopped exchange to an audit that has found it so.
func (h *host) restartLater(p *process) {
	h.after(h.between(0, 12*time.Second), func() {
		switch {
		case h.process != p:
		case h.calm && p.engine.Multicasting() && h.marketTime() < date.At(h.day.Market.Schedule.AfternoonClose):
			h.restartLater(p)
		default:
			h.shutDown()
		}
	})
}

func (h *host) standStill() {
	h.input.Clear()
	h.input.Until = h.engine.Reach(h.marketTime())
	h.takeInbox()
	h.takeHealthChecks()
	before := h.feeds.resting(h.engine.Archive())
	out := h.stopped.Step(&h.input)
	h.feeds.take(out.Runs, false)
	if !slices.Equal(before, h.feeds.resting(h.engine.Archive())) {
		h.fail(Kept, "the stopped exchange shows other orders than were stored")
	}
	h.publish(out, h.stopped.Session())
}

// shutDown is what SIGTERM does.
func (h *host) shutDown() {
	err := h.engine.Close()
	if h.survives(Runs, err) && err == nil && h.serving && h.engine.Failure() == nil {
		h.note("clean stop")
		h.trades.sync()
	}
	h.end()
}

// end is the end of the process, however it came. Another starts later.
func (h *host) end() {
	h.process = nil
	if h.cutsPower {
		h.note("power cut")
		h.disk.CutPower()
		h.trades.cutPower()
	} else {
		h.disk.EndProcess()
	}
	h.cutsPower = false
	h.after(h.between(0, oneOf(h.dice, 20*time.Millisecond, time.Second, 6*time.Second)), h.start)
}
