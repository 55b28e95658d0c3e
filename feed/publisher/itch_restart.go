package publisher

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/tcp/resend"
)

// Abandon tells vendors that the sessions which a Reset or Reboot is about to replace are over.
// Leave it out if they may have had messages that the feed does not know of.
func (f *ITCH) Abandon() {
	if g := f.live(); f.isOpen() {
		f.beat(g, true)
	}
}

// Reboot gives each group that has not ended a new session, under a higher reboot count. Its books are empty, and it waits for Start.
func (f *ITCH) Reboot(reboots uint8) {
	f.cut()
	for i := range f.groups {
		if g := &f.groups[i]; g.Stage != ended {
			g.Reboots, g.Stage, g.Next = reboots, silent, 1
		}
	}
	f.goLive(f.Live)
}

// Reset is Reboot, after which the live group gets its start of day again, its system events
// so far and its resting orders. snapshot gives each issue's book as book.Book.Snapshot does.
func (f *ITCH) Reset(reboots uint8, at spec.Time, snapshot func(issue int, tx *book.Transaction)) {
	was := f.live().Stage
	f.Reboot(reboots)
	f.Now = max(f.Now, at)
	f.reach(was)
	var tx book.Transaction
	for i := range f.issues {
		if f.issues[i].Shown && f.isOpen() {
			snapshot(i, &tx)
			f.writeEvents(i, tx.Events)
		}
	}
}

// Suspend is Reset for a new feed whose exchange has lost its journal: it sends what the archive
// holds, with every book suspended. Only heartbeats may follow. A group that cannot be read gets empty books.
func (f *ITCH) Suspend(reboots uint8, at spec.Time, stored *ITCHRecovery) (failure error) {
	f.Now = max(f.Now, at)
	for i := range f.groups {
		g := &f.groups[i]
		session, err := stored.current(g.Number)
		if err == nil && session.Ended {
			_, g.Reboots, _ = session.Name.Origin()
			g.Stage, g.Next = ended, session.Next
			continue
		}
		f.cut()
		g.Reboots = reboots
		f.goLive(uint8(i))
		image, imageErr := stored.Snapshot(g.Number)
		if err = cmp.Or(err, imageErr); err == nil {
			err = f.writeSuspended(image)
		}
		if err != nil {
			failure = cmp.Or(failure, fmt.Errorf("group %d: %w", g.Number, err))
			f.reach(started)
		}
	}
	return failure
}

func (f *ITCH) writeSuspended(image *resend.ITCHSnapshot) error {
	var m itch.Message
	for message := range (&recovery.Run{Sizes: image.Sizes, Data: image.Data}).Messages() {
		if err := m.Decode(message); err != nil {
			return err
		}
		switch m.Type {
		case itch.TypeSeconds:
			continue
		case itch.TypeSystemEvent:
			f.live().Stage = stageAfter(m.State)
		case itch.TypeTradingState:
			m.State = itch.Suspended
		}
		f.write(&m)
	}
	return nil
}

const itchStateVersion = 1

// MarshalBinary saves the feed's state, between batches.
func (f *ITCH) MarshalBinary() ([]byte, error) {
	state, clockErr := binary.Append([]byte{itchStateVersion}, binary.LittleEndian, f.itchClock)
	state, groupsErr := binary.Append(state, binary.LittleEndian, f.groups)
	state, issuesErr := binary.Append(state, binary.LittleEndian, f.issues)
	return state, errors.Join(clockErr, groupsErr, issuesErr)
}

// UnmarshalBinary takes back the state of a feed with the same ITCHConfig.
func (f *ITCH) UnmarshalBinary(state []byte) error {
	errOther := errors.New("the saved ITCH feed is of another version, or for other groups and issues")
	clockBytes, groupBytes := binary.Size(f.itchClock), binary.Size(f.groups)
	if len(state) != 1+clockBytes+groupBytes+binary.Size(f.issues) || state[0] != itchStateVersion {
		return errOther
	}
	var clock itchClock
	groups := make([]itchGroup, len(f.groups))
	_, clockErr := binary.Decode(state[1:], binary.LittleEndian, &clock)
	_, groupsErr := binary.Decode(state[1+clockBytes:], binary.LittleEndian, groups)
	if clockErr != nil || groupsErr != nil || int(clock.Live) >= len(groups) {
		return errOther
	}
	for i, g := range groups {
		if g.Number != f.groups[i].Number || g.Stage > ended || g.Next == 0 {
			return errOther
		}
	}
	f.groups = groups
	f.goLive(clock.Live)
	f.itchClock = clock
	_, err := binary.Decode(state[1+clockBytes+groupBytes:], binary.LittleEndian, f.issues)
	return err
}
