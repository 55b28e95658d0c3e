package exchange

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

// planStart has the first batch do what the last run's end and the options call for.
func (e *Engine) planStart(options *Options) error {
	e.pending.Halt, e.pending.Cancelled = options.Halted, e.cancelledWhileDown()
	reserved := e.store.Reserved()
	// If the last start stored its reset and failed before it could send it, that reset will do.
	crashed := e.report.Crashed && e.Reboots() <= reserved.Reboots || e.mismatched
	if !crashed && options.Reboot == nil {
		return nil
	}
	reboots := int(e.Reboots()) + 1
	if crashed {
		reboots = max(reboots, int(reserved.Reboots)+2) // past the spare
	}
	if reboots > lastReboots {
		return fmt.Errorf("all reboot counts of %v are used up: the feed cannot restart until the next day", e.day.Date)
	}
	used := e.feeds.reservation()
	for i, highest := range used.Standard {
		reserved.Standard[i] = max(reserved.Standard[i], highest)
	}
	for i, highest := range used.Boardless {
		reserved.Boardless[i] = max(reserved.Boardless[i], highest)
	}
	r := &restart{Numbers: numbersAfter(reserved, uint8(reboots)), TailInDoubt: crashed && e.report.TailInDoubt || e.mismatched}
	if e.pending.Restart = r; options.Reboot == nil {
		return nil
	}
	// The reboot comes at the last stored time, so that nothing trades on the old books.
	op := *options.Reboot
	if ordersFrom := options.Clock.Add(e.day.Market.ResumeDelay); op.OrdersFrom == "" && options.Clock > e.now {
		op.OrdersFrom = min(ordersFrom, e.day.End()).String()
	}
	if _, err := e.PlanReboot(&op); err != nil {
		return &RefusedError{Cause: err.Error()}
	}
	r.Reboot = &op
	return nil
}

// replayer rebuilds a Core, and checks that it makes what was published.
type replayer struct {
	core *Core
	in   Input
	// lenient goes on after a mismatch. The Core is then good only for a reboot.
	lenient    bool
	mismatched bool
}

// MismatchError reports that replaying a batch gave other messages than were
// published for it, as it may under another release's rules.
type MismatchError struct{ Time spec.Time }

func (e *MismatchError) Error() string {
	return fmt.Sprintf("replaying the batch of %v gives other messages than were published: start the release that wrote the "+
		"journal and stop it cleanly before upgrading, or use serve --reboot, which invalidates all orders and keeps the stored trades", e.Time)
}

// Restore implements recovery.Replayer.
func (r *replayer) Restore(state [][]byte) error {
	core, err := restoreCore(state)
	if err == nil {
		r.core = core
	}
	return err
}

// Replay implements recovery.Replayer.
func (r *replayer) Replay(batch *recovery.Batch) error {
	err := r.in.decode(batch.Input)
	if err == nil && r.core == nil {
		r.core, err = newCore(r.in.notes.Day)
	}
	if err != nil {
		return err
	}
	out, err := r.core.apply(&r.in)
	if _, refused := errors.AsType[*RefusedError](err); err != nil && !refused {
		return err
	}
	if err == nil && slices.EqualFunc(out.Runs, batch.Runs, sameOnTheWire) {
		return nil
	}
	if r.mismatched = true; r.lenient {
		return nil
	}
	return &MismatchError{batch.Time}
}

// hasOwnNumbers reports whether a stream's numbers are sent. The others only give a place in the archive.
func hasOwnNumbers(stream recovery.Stream) bool {
	return stream.Kind != recovery.Unnumbered && stream.Kind != recovery.Heartbeats && stream.Kind != recovery.Trades
}

func sameOnTheWire(made, stored recovery.Run) bool {
	if !hasOwnNumbers(made.Stream) {
		made.First = stored.First
	}
	return made.Equal(&stored)
}

// place puts the runs that have no numbers of their own at the end of their streams in the archive.
func (e *Engine) place(runs []recovery.Run) {
	for i := range runs {
		run := &runs[i]
		if hasOwnNumbers(run.Stream) {
			continue
		}
		_, next := e.Archive().Range(run.Stream)
		run.First = max(next, 1)
		for _, earlier := range runs[:i] {
			if earlier.Stream == run.Stream {
				run.First = earlier.Next()
			}
		}
	}
}
