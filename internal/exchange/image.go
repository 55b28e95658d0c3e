package exchange

import (
	"cmp"
	"time"

	"github.com/kehai/kehai/feed/publisher"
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
	saved, err := restoreCore(d.parts)
	if err != nil {
		return err
	}
	boards, err := d.standard.Image()
	if err != nil {
		return err
	}
	return d.place.SaveImage(d.head.Now, append(saved.feeds.mbo.ImageOf(saved.matcher.Snapshot), boards...))
}

// NewDigests returns a source of the day's digests, which any goroutine may use.
func (e *Engine) NewDigests() digest.Source {
	return publisher.NewDigests(e.store, e.day.Feeds.MBOGroups())
}
