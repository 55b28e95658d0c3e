package publisher

import (
	"fmt"
	"sync"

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
	groups  [256]*groupCopy
}

type groupCopy struct {
	mu     sync.Mutex
	stream recovery.Stream
	next   uint64 // the packet that books needs next
	books  *rebuild.MBO
	image  *resend.Snapshot // of books, if one has been made since they changed
}

// NewMBORecovery serves the given groups from archive.
func NewMBORecovery(archive *recovery.Archive, groups []uint8) *MBORecovery {
	r := &MBORecovery{archive: archive}
	for _, group := range groups {
		r.groups[group] = &groupCopy{}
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
	wanted, wantedNext := r.archive.Latest(recovery.MBO, uint16(group))
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.image != nil && c.stream == wanted && c.next >= wantedNext {
		return c.image, nil
	}
	if err := c.catchUp(r.archive, group); err != nil {
		return nil, err
	}
	var image packets
	var tx book.Transaction
	for _, b := range c.books.Books() {
		b.Snapshot(&tx)
		image.transaction(&mbo.Header{Group: group, Issue: b.Issue(), Update: b.Update()}, &tx, recoveredImage)
	}
	c.image = &resend.Snapshot{Reboots: uint8(c.stream.Epoch), Next: uint32(c.next), Data: image.data, Sizes: image.sizes}
	return c.image, nil
}

// catchUp ends between two batches, and so never inside a transaction.
func (c *groupCopy) catchUp(archive *recovery.Archive, group uint8) error {
	stream, next := archive.Latest(recovery.MBO, uint16(group))
	if c.books == nil || c.stream != stream {
		c.stream, c.next, c.books = stream, 1, rebuild.NewMBO()
	}
	c.image = nil
	err := archive.Read(stream, c.next, int(max(next, c.next)-c.next), func(message []byte) error {
		packet, err := mbo.Parse(message)
		if err == nil {
			_, _, err = c.books.Apply(packet)
		}
		if err != nil {
			return fmt.Errorf("group %d, packet %d: %w", group, c.next, err)
		}
		c.next++
		return nil
	})
	if err != nil {
		c.books = nil
	}
	return err
}
