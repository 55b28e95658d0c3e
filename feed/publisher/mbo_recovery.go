package publisher

import (
	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/resend"
)

// MBORecovery answers a resend.Server from the archive alone, so that no
// request ever touches the matching engine. For snapshots it keeps a copy of
// each group's books, which it brings up to date from the archived packets when
// one is asked for. So a snapshot cannot disagree with the feed, and costs
// nothing while nobody wants one.
type MBORecovery struct {
	archive *recovery.Archive
	groups  [256]*booksCopy
}

type booksCopy = groupCopy[rebuild.MBO, resend.Snapshot]

// NewMBORecovery serves the given groups from archive.
func NewMBORecovery(archive *recovery.Archive, groups []uint8) *MBORecovery {
	r := &MBORecovery{archive: archive}
	for _, group := range groups {
		r.groups[group] = &booksCopy{kind: recovery.MBO, group: group, empty: rebuild.NewMBO, apply: applyPacket, imageOf: imageOfBooks}
	}
	return r
}

// Packets implements resend.Source. A reboot count that was skipped has no
// packets; only one that lies ahead is an error.
func (r *MBORecovery) Packets(group, reboots uint8, first uint32, count int, emit func(packet []byte) error) error {
	if r.groups[group] == nil {
		return resend.ErrUnknownGroup
	}
	stream, _ := r.archive.Latest(recovery.MBO, uint16(group))
	if first == 0 || uint32(reboots) > stream.Epoch {
		return resend.ErrBadSequence
	}
	stream.Epoch = uint32(reboots)
	return r.archive.Read(stream, uint64(first), count, emit)
}

// Snapshot implements resend.Source. The image holds at least every packet that
// was committed before the call; callers that wait together share one.
func (r *MBORecovery) Snapshot(group uint8) (*resend.Snapshot, error) {
	c := r.groups[group]
	if c == nil {
		return nil, resend.ErrUnknownGroup
	}
	return c.current(r.archive)
}

func imageOfBooks(books *rebuild.MBO, stream recovery.Stream, next uint64) *resend.Snapshot {
	return SnapshotOf(books.Books(), uint8(stream.Index), uint8(stream.Epoch), uint32(next))
}

// SnapshotOf encodes a group's books as they stand before packet next, for a resend.Source.
func SnapshotOf(books []*book.Book, group, reboots uint8, next uint32) *resend.Snapshot {
	var image packets
	var tx book.Transaction
	for _, b := range books {
		b.Snapshot(&tx)
		image.transaction(&mbo.Header{Group: group, Issue: b.Issue(), Update: b.Update()}, &tx, recoveredImage)
	}
	return &resend.Snapshot{Reboots: reboots, Next: next, Data: image.data, Sizes: image.sizes}
}

func applyPacket(books *rebuild.MBO, data []byte) error {
	packet, err := mbo.Parse(data)
	if err == nil {
		_, _, err = books.Apply(packet)
	}
	return err
}
