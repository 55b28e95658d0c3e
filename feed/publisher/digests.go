package publisher

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"sync"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/tcp/digest"
)

const (
	maxDigestWaiters = 64
	maxKeptDigests   = 4096
	// After each digest comes a rest this many times as long, so that they take a quarter of a core at most.
	digestRest = 3
)

type digests struct {
	store  *recovery.Store
	named  []uint8
	groups [256]*pastBooks // where each group's last digest left off

	waiting chan struct{}
	turn    chan struct{} // full while one is computed, and during the rest

	mu   sync.Mutex
	kept map[digest.Query]digest.Answer
}

// NewDigests gives the digest of the groups' books after any packet of the store's day. It
// reads only the archive and the images, and one at a time, whoever asks.
func NewDigests(store *recovery.Store, groups []uint8) digest.Source {
	d := &digests{store: store, named: groups, waiting: make(chan struct{}, maxDigestWaiters), turn: make(chan struct{}, 1), kept: map[digest.Query]digest.Answer{}}
	for _, group := range groups {
		d.groups[group] = &pastBooks{}
	}
	return d.answer
}

func kindOfBooks(group uint8) recovery.Kind {
	if feed.IsITCHGroup(group) {
		return recovery.ITCH
	}
	return recovery.MBO
}

// resolve names the packet in full.
func (d *digests) resolve(q digest.Query) (digest.Query, error) {
	archive := d.store.Archive()
	stream, next := archive.Latest(kindOfBooks(q.Group), uint16(q.Group))
	if stream.Kind == recovery.ITCH && d.groups[q.Group] != nil {
		stream, next = latestITCH(archive, d.named, q.Group)
	}
	switch {
	case q.Date != 0 && q.Date != d.store.Date():
		return q, fmt.Errorf("%w: its day is %v", digest.ErrNotFound, d.store.Date())
	case d.groups[q.Group] == nil:
		return q, fmt.Errorf("%w: %d is not one of its MBO or ITCH groups", digest.ErrNotFound, q.Group)
	case q.Latest && next > math.MaxUint32:
		return q, fmt.Errorf("%w: group %d is past the last number that a digest can name", digest.ErrNotFound, q.Group)
	case q.Latest:
		q.Reboots, q.Sequence = uint8(stream.Epoch), uint32(max(next, 1)-1)
	default:
		stream.Epoch = uint32(q.Reboots)
		if _, next = archive.Range(stream); uint64(q.Sequence) >= max(next, 1) {
			return q, fmt.Errorf("%w: under reboot count %d, group %d has sent %d", digest.ErrNotFound, q.Reboots, q.Group, max(next, 1)-1)
		}
	}
	q.Date, q.Latest = d.store.Date(), false
	return q, nil
}

func (d *digests) known(q digest.Query) (answer digest.Answer, found bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	answer, found = d.kept[q]
	return answer, found
}

func (d *digests) answer(ctx context.Context, q digest.Query) (digest.Answer, error) {
	q, err := d.resolve(q)
	if answer, found := d.known(q); found || err != nil {
		return answer, err
	}
	select {
	case d.waiting <- struct{}{}:
		defer func() { <-d.waiting }()
	default:
		return digest.Answer{}, digest.ErrBusy
	}
	select {
	case d.turn <- struct{}{}:
	case <-ctx.Done():
		return digest.Answer{}, digest.ErrBusy
	}
	defer func(began time.Time) { time.AfterFunc(digestRest*time.Since(began), func() { <-d.turn }) }(time.Now())
	if answer, found := d.known(q); found {
		return answer, nil
	}
	return d.compute(q)
}

func (d *digests) compute(q digest.Query) (digest.Answer, error) {
	past := d.groups[q.Group]
	err := past.moveTo(d.store, recovery.Stream{Kind: kindOfBooks(q.Group), Index: uint16(q.Group), Epoch: uint32(q.Reboots)}, uint64(q.Sequence)+1)
	if errors.Is(err, fs.ErrClosed) { // as when the day rolls, which is no fault of the archive
		return digest.Answer{}, fmt.Errorf("%w: it has closed %v", digest.ErrNotFound, q.Date)
	} else if err != nil {
		return digest.Answer{}, err
	}
	books := past.books.Books()
	answer := digest.Answer{Version: digest.Version, Query: q, Digest: book.Digest(books), Issues: len(books)}
	for _, b := range books {
		answer.Orders += b.Len()
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.kept) == maxKeptDigests {
		clear(d.kept)
	}
	d.kept[q] = answer
	return answer, nil
}
