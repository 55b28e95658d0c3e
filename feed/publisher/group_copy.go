package publisher

import (
	"fmt"
	"runtime"
	"sync"
	"time"

	"github.com/kehai/kehai/recovery"
)

// copying has a place for each image that may be made at once, which leaves cores for the live feed.
var copying = make(chan struct{}, max(runtime.GOMAXPROCS(0)/2, 1))

// groupCopy follows one group in the archive, and makes an Image of its Books when asked.
type groupCopy[Books, Image any] struct {
	kind    recovery.Kind
	group   uint8
	empty   func() *Books
	apply   func(books *Books, packet []byte) error
	imageOf func(books *Books, stream recovery.Stream, next uint64) *Image

	mu     sync.Mutex
	stream recovery.Stream
	next   uint64 // the packet that books needs next
	books  *Books
	image  *Image // of books, if one has been made since they changed
}

// current returns an image with at least every packet that was committed before the call.
func (c *groupCopy[Books, Image]) current(archive *recovery.Archive) (*Image, error) {
	way := giveWay{inRush: archive.InRush, until: time.Now().Add(longestGivingWay)}
	wanted, wantedNext := archive.Latest(c.kind, uint16(c.group))
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.image != nil && c.stream == wanted && c.next >= wantedNext {
		return c.image, nil
	}
	copying <- struct{}{}
	defer func() { <-copying }()
	if err := c.catchUp(archive, &way); err != nil {
		c.books, c.image = nil, nil
		return nil, err
	}
	c.image = c.imageOf(c.books, c.stream, c.next)
	return c.image, nil
}

// catchUp ends between two batches, and so never inside a transaction, a sweep or a roll-forward.
func (c *groupCopy[Books, Image]) catchUp(archive *recovery.Archive, way *giveWay) error {
	stream, next := archive.Latest(c.kind, uint16(c.group))
	if c.books == nil || c.stream != stream {
		first, _ := archive.Range(stream)
		c.stream, c.next, c.books = stream, max(first, 1), c.empty()
	}
	return archive.Read(stream, c.next, int(max(next, c.next)-c.next), func(packet []byte) error {
		if err := c.apply(c.books, packet); err != nil {
			return fmt.Errorf("group %d, number %d: %w", c.group, c.next, err)
		}
		if c.next++; c.next%packetsPerLook == 0 {
			time.Sleep(way.rest(time.Now()))
		}
		return nil
	})
}
