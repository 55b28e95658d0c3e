package publisher

import (
	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

// pastBooks is a group's books before packet next of a stream.
type pastBooks struct {
	stream recovery.Stream
	next   uint64
	books  *groupBooks
}

// groupBooks has the one kind of books that its stream calls for.
type groupBooks struct {
	mbo  *rebuild.MBO
	itch *rebuild.ITCH
}

func newGroupBooks(stream recovery.Stream, date spec.Date) *groupBooks {
	if stream.Kind == recovery.ITCH {
		return &groupBooks{itch: rebuild.NewITCH(date)}
	}
	return &groupBooks{mbo: rebuild.NewMBO()}
}

func (g *groupBooks) apply(packet []byte) error {
	if g.itch != nil {
		return applyITCH(g.itch, packet)
	}
	return applyPacket(g.mbo, packet)
}

// Books returns the books, sorted by code.
func (g *groupBooks) Books() []*book.Book {
	if g.itch != nil {
		return g.itch.Books()
	}
	return g.mbo.Books()
}

// moveTo goes to another packet, from where it is or from the nearest image, whichever leaves less to read.
func (p *pastBooks) moveTo(store *recovery.Store, stream recovery.Stream, next uint64) error {
	const nearPackets = 4096 // cost less than a look at the images
	if p.books == nil || p.stream != stream || p.next > next {
		*p = pastBooks{stream, 1, newGroupBooks(stream, store.Date())}
	}
	if next-p.next > nearPackets {
		p.skipTowards(store, next)
	}
	err := store.Archive().Read(stream, p.next, int(next-p.next), p.books.apply)
	if p.next = next; err != nil {
		p.books = nil
	}
	return err
}

// skipTowards takes the latest image that is of use. One that cannot be read costs only time.
func (p *pastBooks) skipTowards(store *recovery.Store, next uint64) {
	for image := range store.Images() {
		for _, part := range image.Parts {
			if part.Stream != p.stream || part.Next > next {
				continue
			}
			if part.Next <= p.next {
				return
			}
			if books, err := readImage(image, part, store.Date()); err == nil {
				p.next, p.books = part.Next, books
				return
			}
		}
	}
}

func readImage(image *recovery.Image, part recovery.ImagePart, date spec.Date) (*groupBooks, error) {
	run, err := image.Read(part)
	if err != nil {
		return nil, err
	}
	books := newGroupBooks(part.Stream, date)
	for packet := range run.Messages() {
		if err := books.apply(packet); err != nil {
			return nil, err
		}
	}
	return books, nil
}

// markImage marks the feed's place, between batches, for a recovery.Checkpoint's SaveImage. Any
// goroutine may call the function that it returns, which rebuilds the books of that place from
// the last image and the archive, one group at a time, and touches nothing of the feed's.
func (m *MBO) markImage() func(*recovery.Store) ([]recovery.Run, error) {
	runs := m.ends()
	return func(store *recovery.Store) ([]recovery.Run, error) {
		var past pastBooks
		for i := range runs {
			if err := past.moveTo(store, runs[i].Stream, runs[i].First); err != nil {
				return nil, err
			}
			image := imageOfBooks(past.books.mbo, past.stream, past.next)
			runs[i].Data, runs[i].Sizes = image.Data, image.Sizes
		}
		return runs, nil
	}
}

// ImageOf encodes the books for a recovery.Checkpoint's SaveImage, between batches. It takes them as Reset does.
// Its cost goes by the size of the books, not by how much has been published.
func (m *MBO) ImageOf(snapshot func(issue int, tx *book.Transaction)) []recovery.Run {
	var byGroup [256]packets
	var tx book.Transaction
	for i := range m.issues {
		is := &m.issues[i]
		if snapshot(i, &tx); tx.HasStatus || len(tx.Events) > 0 {
			byGroup[is.group.number].transaction(&mbo.Header{Group: is.group.number, Issue: is.code, Update: is.update}, &tx, recoveredImage)
		}
	}
	runs := m.ends()
	for i := range runs {
		runs[i].Data, runs[i].Sizes = byGroup[runs[i].Stream.Index].data, byGroup[runs[i].Stream.Index].sizes
	}
	return runs
}

// ends returns an empty run where each group's next packet will be.
func (m *MBO) ends() []recovery.Run {
	runs := make([]recovery.Run, len(m.groups))
	for i := range m.groups {
		runs[i] = recovery.Run{Stream: m.stream(m.groups[i].number), First: m.groups[i].next}
	}
	return runs
}

// Image returns each group's boards as backup messages, for a recovery.Checkpoint's SaveImage.
// Any goroutine may call it, while the feed goes on.
func (c *StandardCheckpoint) Image() ([]recovery.Run, error) {
	var byGroup [256]packets
	for i := range c.issues {
		record := c.keep(i)[savedIssueBytes:]
		length, err := standard.Length(record)
		var board standard.Board
		if err == nil {
			_, err = board.Apply(record[:length])
		}
		if err != nil {
			return nil, err
		}
		if board.Update > 0 {
			byGroup[board.Group].add(append(byGroup[board.Group].data, record[:length]...))
		}
	}
	runs := c.ends
	for i := range runs {
		runs[i].Data, runs[i].Sizes = byGroup[runs[i].Stream.Index].data, byGroup[runs[i].Stream.Index].sizes
	}
	return runs, nil
}
