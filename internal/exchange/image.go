package exchange

import (
	"cmp"

	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/tcp/digest"
)

// LZ4 shrinks the journal, but seldom to less than this part.
const journalPacking = 8

// saveWithImage is save and, if one is due, an image of the books and boards.
func (e *Engine) saveWithImage(d *draft) error {
	if err := d.save(); err != nil {
		return err
	}
	if !d.place.ImageDue(cmp.Or(e.saver.everyBytes, restartBudgetBytes) / journalPacking) {
		return nil
	}
	books, err := d.books(e.store)
	if err != nil {
		return err
	}
	boards, err := d.standard.Image()
	if err != nil {
		return err
	}
	return d.place.SaveImage(d.head.Now, append(books, boards...))
}

// NewDigests returns a source of the day's digests, which any goroutine may use.
func (e *Engine) NewDigests() digest.Source {
	return publisher.NewDigests(e.store, e.day.Feeds.MBOGroups())
}
