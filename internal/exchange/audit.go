package exchange

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/kehai/kehai/recovery"
)

// Audit replays a whole day, and carries on from each checkpoint beside it, to see that all agree.
type Audit struct {
	Outline
	whole, restored replayer
	// stalled is set from a batch that cannot be replayed until the next checkpoint.
	stalled bool
}

// Core returns the state after the last batch, or nil if replay did not get there.
func (a *Audit) Core() *Core { return a.whole.core }

// Rebooted reports whether the last batch was the reboot that a start offers after a mismatch.
func (a *Audit) Rebooted() bool {
	r := a.in.notes.Restart
	return r != nil && r.Reboot != nil && r.TailInDoubt
}

// Batch takes the day's next batch.
func (a *Audit) Batch(batch *recovery.Batch) error {
	err := a.Add(batch)
	if a.stalled {
		return nil
	}
	if err == nil {
		err = a.whole.Replay(batch)
	}
	if err != nil {
		a.stalled, a.whole.core, a.restored.core = true, nil, nil
		return err
	}
	if a.restored.core != nil && a.restored.Replay(batch) != nil {
		a.restored.core = nil
		return errors.New("a restart from the checkpoint before this batch would not make what was published")
	}
	return nil
}

// Checkpoint takes the state that was saved after the last batch.
func (a *Audit) Checkpoint(state [][]byte) error {
	if a.stalled {
		err := a.whole.Restore(state)
		a.stalled = err != nil
		return err
	}
	if err := a.restored.Restore(state); err != nil {
		return err
	}
	if err := compareCores(a.whole.core, a.restored.core); err != nil {
		a.restored.core = nil
		return fmt.Errorf("it does not hold what the journal leads to: %w", err)
	}
	return nil
}

func compareCores(replayed, restored *Core) error {
	if !bytes.Equal(replayed.feeds.saveITCH(), restored.feeds.saveITCH()) {
		return errors.New("the ITCH feed differs")
	}
	for what, encode := range map[string]func(*Core) ([]byte, error){
		"the day, its accounts or its notice numbers": func(c *Core) ([]byte, error) { return json.Marshal(c.head()) },
		"the MBO feed's numbers":                      func(c *Core) ([]byte, error) { return c.feeds.mbo.MarshalBinary() },
		"the gateway's tokens":                        func(c *Core) ([]byte, error) { return c.ledger.MarshalBinary() },
	} {
		want, wantErr := encode(replayed)
		got, gotErr := encode(restored)
		if err := errors.Join(wantErr, gotErr); err != nil {
			return err
		}
		if !bytes.Equal(want, got) {
			return errors.New(what + " differ")
		}
	}
	if replayed.feeds.reservation() != restored.feeds.reservation() || !slices.Equal(replayed.Boards(), restored.Boards()) {
		return errors.New("the Standard feed differs")
	}
	want, wantErr := replayed.Books()
	got, gotErr := restored.Books()
	if err := errors.Join(wantErr, gotErr); err != nil {
		return err
	}
	if CompareBooks(want, got) != nil {
		return errors.New("the books differ")
	}
	return nil
}

// resetsUnstored is how many resets of the feed are allowed for in a last batch that was reserved and never stored.
const resetsUnstored = 4

// Reservation implements recovery.Reserver.
func (r *replayer) Reservation() (reserved recovery.Reservation) {
	if r.core != nil {
		reserved = r.core.feeds.reservation()
	}
	for range resetsUnstored {
		next := numbersAfter(reserved, min(reserved.Reboots, lastReboots)+1)
		reserved.Reboots = next.Reboots
		for i, first := range next.Standard {
			reserved.Standard[i] = reservedStandard(first)
		}
		for i, first := range next.Boardless {
			reserved.Boardless[i] = reservedStandard(first)
		}
	}
	return reserved
}
