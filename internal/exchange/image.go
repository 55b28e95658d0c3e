package exchange

import (
	"cmp"
	"time"

	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/tcp/digest"
)

const (
	// LZ4 shrinks the journal, but seldom to less than this part.
	journalPacking = 8
	// Looking back reads up to this much of the journal, which takes a fraction of a second.
	imageSpacingBytes = 24 << 20
	// A rush that fills that much in less market time than this needs its cores, and gets fewer images.
	rushWithin            = time.Minute
	rushImageSpacingBytes = 256 << 20
)

// saveWithImage is save and, if one is due, an image of the books and boards.
func (e *Engine) saveWithImage(d *draft) error {
	if err := d.save(); err != nil {
		return err
	}
	spacingBytes := int64(imageSpacingBytes)
	if d.head.Now.Sub(e.imagedAt) < rushWithin {
		spacingBytes = rushImageSpacingBytes
	}
	if !d.place.ImageDue(cmp.Or(e.saver.everyBytes/journalPacking, spacingBytes)) {
		return nil
	}
	e.imagedAt = d.head.Now
	books, err := d.bookImage(e.store)
	if err != nil {
		return err
	}
	boards, err := d.standard.Image()
	if err != nil {
		return err
	}
	return d.place.SaveImage(d.head.Now, append(books, boards...))
}

// bookImage reads the books straight from the draft, as a second matcher would double their memory.
func (d *draft) bookImage(store *recovery.Store) ([]recovery.Run, error) {
	if d.head.ITCH != nil {
		return d.itchImage(store)
	}
	feed, err := publisher.NewMBO(d.head.Day.mboConfig())
	if err != nil {
		return nil, err
	}
	if err := feed.UnmarshalBinary(d.parts[mboPart]); err != nil {
		return nil, err
	}
	snapshot, err := match.SavedSnapshot(d.head.Day.matcherConfig(), d.parts[firstMatcherPart:])
	if err != nil {
		return nil, err
	}
	return feed.ImageOf(snapshot), nil
}

// NewDigests returns a source of the day's digests, which any goroutine may use.
func (e *Engine) NewDigests() digest.Source {
	return publisher.NewDigests(e.store, append(e.day.Feeds.MBOGroups(), e.day.Feeds.ITCHGroups()...))
}
