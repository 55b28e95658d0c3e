package faultsim

import (
	"errors"
	"slices"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/recovery"
)

// single is a venue of one process.
type single struct {
	*host
	durability recovery.Durability // of most starts
}

func newSingle(w *world) venue {
	h := &single{durability: oneOf(w.dice, recovery.Sync, recovery.Write)}
	h.host = newHost(w, "the exchange", h.start, func(powerCut bool) {
		if powerCut {
			w.trades.cutPower()
		}
	})
	return h
}

func (h *single) hosts() []*host { return []*host{h.host} }

func (h *single) gateway(*process) *host {
	if h.process == nil {
		return nil
	}
	return h.host
}

func (h *single) source() *host { return h.gateway(nil) }

func (h *single) mend() { h.disk.Mend() }

func (h *single) unsettled() error { return nil }

func (h *single) perform(op *exchange.Operation) (asked bool) {
	if !h.trading() {
		return false
	}
	if h.accepted(op, h.engine.Operate(op)) {
		h.input.Clear()
		h.commit(op)
		h.settle()
	}
	return true
}

func (h *single) startOptions() exchange.Options {
	options := h.options(h.trades.notice)
	options.Store.Durability, options.Day, options.Clock = h.durability, h.day, h.marketTime()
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

func (h *single) start() {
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

	p := &process{syncs: options.Store.Durability == recovery.Sync}
	p.attach(engine)
	h.must(Runs, h.declareLogins(engine.Account))
	engine.LogOffAll()
	p.script, err = engine.NewScript(h.scriptConfig())
	h.must(Runs, err)
	h.process = p
	h.work(p)
}

// work is one turn of a process's loop.
func (h *single) work(p *process) {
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

func (h *single) trade() {
	if due := h.gather(h.engine.Now()); due || !h.serving {
		h.commit(nil)
	}
	h.settle()
}

// settle makes the files, the batches that the Engine has of its own, and a checkpoint.
func (h *single) settle() {
	for h.trading() && h.carriesOn(h.engine.File()) && h.engine.Pending() {
		h.input.Clear()
		h.commit(nil)
	}
	if h.trading() {
		_, err := h.engine.Tidy()
		h.carriesOn(err)
	}
}

// commit runs the input as a batch, which begins with op if that is set.
func (h *single) commit(op *exchange.Operation) {
	h.trades.begin(op)
	wasOpen := h.engine.Now() < date.At(h.day.Market.Schedule.AfternoonClose)
	if h.changesSession() {
		h.mayArm(0.5, 4)
	}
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

// changesSession reports whether the input opens or closes a session of the PTS, when a fault has most to undo.
func (h *single) changesSession() bool {
	s := h.day.Market.Schedule
	return h.day.IsPTS() && slices.ContainsFunc([]time.Duration{h.day.Hours.Start, s.MorningOpen, s.MorningClose, s.AfternoonOpen, s.AfternoonClose},
		func(at time.Duration) bool { return h.engine.Now() < date.At(at) && date.At(at) <= h.input.Until })
}

// stop follows a failure of the journal.
func (h *single) stop(cause error) {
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
			p.recalled = true
		}
	})
	h.restartLater(p)
}

// restartLater leaves a stopped exchange to an audit that has found it so.
func (h *single) restartLater(p *process) {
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

func (h *single) standStill() {
	h.input.Clear()
	h.input.Until = h.engine.Reach(h.marketTime())
	h.takeInbox()
	h.takeHealthChecks()
	before := h.feeds.resting(h.engine.Archive())
	out := h.stopped.Step(&h.input)
	h.feeds.take(out.Runs, false)
	h.suspended = h.recalled
	if !slices.Equal(before, h.feeds.resting(h.engine.Archive())) {
		h.fail(Kept, "the stopped exchange shows other orders than were stored")
	}
	h.publish(out, h.stopped.Session())
}

// shutDown is what SIGTERM does.
func (h *single) shutDown() {
	err := h.engine.Close()
	if h.survives(Runs, err) && err == nil && h.serving && h.engine.Failure() == nil {
		h.note("clean stop")
		h.trades.sync()
	}
	h.end()
}

// strike does the exchange some harm.
func (h *single) strike() {
	if h.process == nil {
		return
	}
	h.cutsPower = h.chance(0.5)
	switch h.IntN(8) {
	case 0:
		h.note("kill")
		h.end()
	case 1:
		h.diesSending = true
	case 2:
		h.mayArm(0.3, 20)
		h.shutDown()
	case 3:
		h.fillDisk()
	default:
		h.mayArm(1, 40)
	}
}
