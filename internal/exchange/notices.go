package exchange

import (
	"fmt"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

// Session is a SoupBinTCP session, which every login has at the same time.
type Session struct {
	// Epoch is the reboot count under which it was opened. No count is used
	// twice, so neither is a session.
	Epoch uint8  `json:"epoch"`
	First uint64 `json:"first"` // the number of its first notice
}

// Name gives the session's name on a day.
func (s Session) Name(date spec.Date) string {
	return fmt.Sprintf("%s%02X", date.At(0).Std().Format("20060102"), s.Epoch)
}

// Stream names an account's notices in the session.
func (s Session) Stream(account order.Account) recovery.Stream {
	return recovery.Stream{Kind: recovery.Notices, Index: uint16(account), Epoch: uint32(s.Epoch)}
}

// outbox collects one stream's messages for the batch.
type outbox struct {
	run recovery.Run
}

// put takes the run's data with one more message on it, or with none.
func (o *outbox) put(longer []byte) {
	if size := len(longer) - len(o.run.Data); size > 0 {
		o.run.Data, o.run.Sizes = longer, append(o.run.Sizes, uint16(size))
	}
}

// flush appends what was put, if anything, to runs. It is valid until the next put.
func (o *outbox) flush(runs []recovery.Run) []recovery.Run {
	run := o.run
	if len(run.Sizes) == 0 {
		return runs
	}
	o.run = recovery.Run{Stream: run.Stream, First: run.Next(), Sizes: run.Sizes[:0], Data: run.Data[:0]}
	return append(runs, run)
}
