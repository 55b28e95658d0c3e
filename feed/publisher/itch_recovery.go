package publisher

import (
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/tcp/resend"
)

// ITCHRecovery is a resend.ITCHSource for one day. Like MBORecovery it gives messages and books from the archive alone.
type ITCHRecovery struct {
	archive *recovery.Archive
	day     spec.Date
	numbers []uint8
	groups  [256]*groupCopy[rebuild.ITCH, resend.ITCHSnapshot]
}

// NewITCHRecovery serves the given groups from the archive of day.
func NewITCHRecovery(archive *recovery.Archive, groups []uint8, day spec.Date) *ITCHRecovery {
	r := &ITCHRecovery{archive: archive, day: day, numbers: groups}
	for _, group := range groups {
		r.groups[group] = &groupCopy[rebuild.ITCH, resend.ITCHSnapshot]{
			kind: recovery.ITCH, group: group, empty: func() *rebuild.ITCH { return rebuild.NewITCH(day) }, apply: applyITCH, imageOf: r.imageOf,
		}
	}
	return r
}

// latestITCH is Archive.Latest, except that a group which has yet to start has the reboot count of the one before it.
func latestITCH(archive *recovery.Archive, groups []uint8, group uint8) (stream recovery.Stream, next uint64) {
	if stream, next = archive.Latest(recovery.ITCH, uint16(group)); next == 0 {
		first, _ := archive.Latest(recovery.ITCH, uint16(groups[0]))
		stream.Epoch = first.Epoch
	}
	return stream, max(next, 1)
}

func (r *ITCHRecovery) current(group uint8) (resend.ITCHSession, error) {
	return r.Session(group, mold.Session{})
}

// Session implements resend.ITCHSource.
func (r *ITCHRecovery) Session(group uint8, name mold.Session) (resend.ITCHSession, error) {
	if r.groups[group] == nil {
		return resend.ITCHSession{}, resend.ErrNoSession
	}
	stream, next := latestITCH(r.archive, r.numbers, group)
	session := resend.ITCHSession{Name: mold.SessionOf(r.day, uint8(stream.Epoch)), Next: next}
	if name == (mold.Session{}) || name == session.Name {
		err := r.archive.Read(stream, next-1, 1, func(packet []byte) error {
			last := mold.Packet(packet).First()
			session.Ended = last[0] == itch.TypeSystemEvent && last[len(last)-1] == itch.MessagesEnd
			return nil
		})
		return session, err
	}
	earlier, err := r.stream(group, name)
	if err != nil || earlier.Epoch > stream.Epoch {
		return resend.ITCHSession{}, resend.ErrNoSession
	}
	_, next = r.archive.Range(earlier)
	return resend.ITCHSession{Name: name, Next: max(next, 1), Ended: true}, nil
}

func (r *ITCHRecovery) stream(group uint8, name mold.Session) (recovery.Stream, error) {
	day, reboots, isKehai := name.Origin()
	if !isKehai || day != r.day || r.groups[group] == nil {
		return recovery.Stream{}, resend.ErrNoSession
	}
	return recovery.Stream{Kind: recovery.ITCH, Index: uint16(group), Epoch: uint32(reboots)}, nil
}

// Messages implements resend.ITCHSource.
func (r *ITCHRecovery) Messages(group uint8, session mold.Session, first uint64, count int, emit func(message []byte) error) error {
	stream, err := r.stream(group, session)
	if err != nil {
		return err
	}
	return r.archive.Read(stream, first, count, func(packet []byte) error { return emit(mold.Packet(packet).First()) })
}

// Snapshot implements resend.ITCHSource. The image holds at least every message that
// was committed before the call; callers that wait together share one.
func (r *ITCHRecovery) Snapshot(group uint8) (*resend.ITCHSnapshot, error) {
	if r.groups[group] == nil {
		return nil, resend.ErrNoSession
	}
	if stream, next := latestITCH(r.archive, r.numbers, group); next == 1 {
		return r.imageOf(rebuild.NewITCH(r.day), stream, next), nil
	}
	return r.groups[group].current(r.archive)
}

// Grown implements resend.ITCHSource.
func (r *ITCHRecovery) Grown() <-chan struct{} { return r.archive.Grown() }

func (r *ITCHRecovery) imageOf(books *rebuild.ITCH, stream recovery.Stream, next uint64) *resend.ITCHSnapshot {
	var image packets
	for message := range books.Snapshot() {
		image.add(append(image.data, message...))
	}
	return &resend.ITCHSnapshot{Session: mold.SessionOf(r.day, uint8(stream.Epoch)), Next: next, Data: image.data, Sizes: image.sizes}
}

func applyITCH(books *rebuild.ITCH, data []byte) error {
	packet, err := mold.Parse(data)
	if err != nil {
		return err
	}
	for _, message := range packet.Messages() {
		if _, _, err := books.Apply(message); err != nil {
			return err
		}
	}
	return nil
}

// Image returns the books of each group that has started, as a feed at rest has published them, for a
// recovery.Checkpoint's SaveImage. They are a GLIMPSE snapshot with its G, in packets of one message that are numbered from 1.
func (f *ITCH) Image(store *recovery.Store) (runs []recovery.Run, err error) {
	for i := range f.groups {
		g := &f.groups[i]
		if g.Stage == silent {
			continue
		}
		var past pastBooks
		if err := past.moveTo(store, g.stream(), g.Next); err != nil {
			return nil, err
		}
		var image packets
		session := f.session(g)
		add := func(message []byte) {
			image.add(mold.AppendSingle(image.data, session, uint64(len(image.sizes)+1), message))
		}
		for message := range past.books.itch.Snapshot() {
			add(message)
		}
		add((&itch.Message{Type: itch.TypeEndOfSnapshot, Sequence: g.Next}).Append(nil))
		runs = append(runs, recovery.Run{Stream: g.stream(), First: g.Next, Sizes: image.sizes, Data: image.data})
	}
	return runs, nil
}
