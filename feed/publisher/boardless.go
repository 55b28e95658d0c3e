package publisher

import (
	"fmt"

	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// Boardless is the state machine that numbers one group which has Standard's framing
// and no boards, such as the indices'. Its messages keep the order that they came in.
type Boardless struct {
	group   uint8
	test    bool
	at      BoardlessPlace // of the batch's first message
	batch   packets
	earlier []recovery.Run // of this batch, in epochs that have ended
}

// BoardlessPlace is how far a group has got, which is all that a checkpoint needs of it.
type BoardlessPlace struct {
	Epoch uint8  `json:"epoch"`
	Next  uint32 `json:"next"`
}

// NewBoardless returns a group that has published nothing. Test is flagged in its control messages.
func NewBoardless(group uint8, test bool) *Boardless {
	return &Boardless{group: group, test: test, at: BoardlessPlace{Next: 1}}
}

// Group returns the multicast group's number.
func (b *Boardless) Group() uint8 { return b.group }

// Place returns the epoch, and the number that the next message will take.
func (b *Boardless) Place() BoardlessPlace {
	return BoardlessPlace{b.at.Epoch, b.at.Next + uint32(len(b.batch.sizes))}
}

// Restore carries on from a Place. The batch must be empty.
func (b *Boardless) Restore(at BoardlessPlace) error {
	if at.Next == 0 || at.Next > standard.MaxSequence+1 {
		return fmt.Errorf("group %d cannot go on from number %d", b.group, at.Next)
	}
	b.at = at
	return nil
}

// NumbersLeft returns how many more messages the group can send today. Numbers never wrap: after that it sends none.
func (b *Boardless) NumbersLeft() uint32 { return standard.MaxSequence + 1 - b.Place().Next }

// Publish adds a message to the batch, and gives its header the group and the number.
// It needs at least one tag, and must come to no more than standard.BoardBytes.
func (b *Boardless) Publish(header standard.Header, tags ...standard.Tag) {
	if b.NumbersLeft() > 0 {
		header.Group, header.Sequence = b.group, b.Place().Next
		b.batch.add(header.AppendMessage(b.batch.data, tags...))
	}
}

// Signal adds a control message, such as a health check.
func (b *Boardless) Signal(signal standard.Signal, at spec.Time) {
	if b.NumbersLeft() > 0 {
		control := standard.Control{Signal: signal, Test: b.test, Time: standard.ClockOf(at)}
		b.batch.add(control.Append(b.batch.data, b.group, b.Place().Next))
	}
}

// RollForward begins a higher epoch with a health check under the number first. That
// must skip some, which is how vendors learn of the epoch. After an error nothing has changed.
func (b *Boardless) RollForward(epoch uint8, first uint32, at spec.Time) error {
	if now := b.Place(); epoch <= now.Epoch || first <= now.Next || first > standard.MaxSequence {
		return fmt.Errorf("group %d is at number %d in epoch %d, and cannot roll forward to number %d in epoch %d", b.group, now.Next, now.Epoch, first, epoch)
	}
	before := len(b.earlier)
	b.earlier = b.endRun(b.earlier)
	detach(b.earlier[before:])
	b.at = BoardlessPlace{epoch, first}
	b.Signal(standard.HealthCheck, at)
	return nil
}

// Flush ends the batch and appends it to runs. It is valid until the next call that adds to a batch.
func (b *Boardless) Flush(runs []recovery.Run) []recovery.Run {
	runs, b.earlier = append(runs, b.earlier...), nil
	return b.endRun(runs)
}

func (b *Boardless) endRun(runs []recovery.Run) []recovery.Run {
	if len(b.batch.sizes) == 0 {
		return runs
	}
	stream := recovery.Stream{Kind: recovery.Standard, Index: uint16(b.group), Epoch: uint32(b.at.Epoch)}
	runs = append(runs, recovery.Run{Stream: stream, First: uint64(b.at.Next), Sizes: b.batch.sizes, Data: b.batch.data})
	b.at = b.Place()
	b.batch.clear()
	return runs
}
