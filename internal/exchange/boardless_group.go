package exchange

import (
	"fmt"

	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// boardlessGroup is the state machine that numbers one group which has Standard's framing
// and no boards, such as the indices'. Its messages keep the order that they came in.
type boardlessGroup struct {
	group   uint8
	test    bool
	at      boardlessPlace // of the batch's first message
	data    []byte         // the batch
	sizes   []uint16
	earlier []recovery.Run // of this batch, in epochs that have ended
}

// boardlessPlace is how far a group has got, which is all that a checkpoint needs of it.
type boardlessPlace struct {
	Epoch uint8  `json:"epoch"`
	Next  uint32 `json:"next"`
}

// newBoardlessGroup returns a group that has published nothing. Test is flagged in its control messages.
func newBoardlessGroup(group uint8, test bool) *boardlessGroup {
	return &boardlessGroup{group: group, test: test, at: boardlessPlace{Next: 1}}
}

// Group returns the multicast group's number.
func (b *boardlessGroup) Group() uint8 { return b.group }

// Place returns the epoch, and the number that the next message will take.
func (b *boardlessGroup) Place() boardlessPlace {
	return boardlessPlace{b.at.Epoch, b.at.Next + uint32(len(b.sizes))}
}

// Restore carries on from a Place. The batch must be empty.
func (b *boardlessGroup) Restore(at boardlessPlace) error {
	if at.Next == 0 || at.Next > standard.MaxSequence+1 {
		return fmt.Errorf("group %d cannot go on from number %d", b.group, at.Next)
	}
	b.at = at
	return nil
}

// NumbersLeft returns how many more messages the group can send today. Numbers never wrap: after that it sends none.
func (b *boardlessGroup) NumbersLeft() uint32 { return standard.MaxSequence + 1 - b.Place().Next }

// Publish adds a message to the batch, and gives its header the group and the number.
// It needs at least one tag, and must come to no more than standard.BoardBytes.
func (b *boardlessGroup) Publish(header standard.Header, tags ...standard.Tag) {
	if b.NumbersLeft() > 0 {
		header.Group, header.Sequence = b.group, b.Place().Next
		b.add(header.AppendMessage(b.data, tags...))
	}
}

// Signal adds a control message, such as a health check.
func (b *boardlessGroup) Signal(signal standard.Signal, at spec.Time) {
	if b.NumbersLeft() > 0 {
		control := standard.Control{Signal: signal, Test: b.test, Time: standard.ClockOf(at)}
		b.add(control.Append(b.data, b.group, b.Place().Next))
	}
}

// add takes the data with one more message on it.
func (b *boardlessGroup) add(longer []byte) {
	b.data, b.sizes = longer, append(b.sizes, uint16(len(longer)-len(b.data)))
}

// RollForward begins a higher epoch with a health check under the number first. That
// must skip some, which is how vendors learn of the epoch. After an error nothing has changed.
func (b *boardlessGroup) RollForward(epoch uint8, first uint32, at spec.Time) error {
	if now := b.Place(); epoch <= now.Epoch || first <= now.Next || first > standard.MaxSequence {
		return fmt.Errorf("group %d is at number %d in epoch %d, and cannot roll forward to number %d in epoch %d", b.group, now.Next, now.Epoch, first, epoch)
	}
	b.earlier = b.endRun(b.earlier)
	b.data, b.sizes = nil, nil // that run keeps the buffers
	b.at = boardlessPlace{epoch, first}
	b.Signal(standard.HealthCheck, at)
	return nil
}

// Flush ends the batch and appends it to runs. It is valid until the next call that adds to a batch.
func (b *boardlessGroup) Flush(runs []recovery.Run) []recovery.Run {
	runs, b.earlier = append(runs, b.earlier...), nil
	return b.endRun(runs)
}

func (b *boardlessGroup) endRun(runs []recovery.Run) []recovery.Run {
	if len(b.sizes) == 0 {
		return runs
	}
	stream := recovery.Stream{Kind: recovery.Standard, Index: uint16(b.group), Epoch: uint32(b.at.Epoch)}
	runs = append(runs, recovery.Run{Stream: stream, First: uint64(b.at.Next), Sizes: b.sizes, Data: b.data})
	b.at = b.Place()
	b.data, b.sizes = b.data[:0], b.sizes[:0]
	return runs
}
