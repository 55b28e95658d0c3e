package verify

import (
	"errors"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

// Image implements recovery.Inspector.
func (c *dayCheck) Image(run *recovery.Run) error {
	v := &c.vendor
	epoch, begun := v.epochs[recovery.Stream{Kind: run.Stream.Kind, Index: run.Stream.Index}]
	if epoch > run.Stream.Epoch {
		return errors.New("a later epoch has begun")
	}
	begun = begun && epoch == run.Stream.Epoch
	switch group, _ := run.Stream.Group(); {
	case run.Stream.Kind == recovery.MBO && feed.IsMBOGroup(group):
		var heard []*book.Book
		if begun {
			heard = v.books[group-feed.FirstMBOGroup].Books()
		}
		return compareBookImage(run, heard)
	case run.Stream.Kind == recovery.Standard && slices.Contains(feed.StandardGroups(), group):
		var heard []*standard.Board
		if begun {
			heard = v.boards[group-feed.FirstStandardGroup].Boards()
		}
		return compareBoardImage(run, heard)
	case run.Stream.Kind == recovery.ITCH && feed.IsITCHGroup(group):
		if !begun {
			return errors.New("its session has not begun")
		}
		return v.compareITCHImage(run, v.itch[group])
	default:
		return errors.New("the feed has no such group")
	}
}

func compareBookImage(run *recovery.Run, heard []*book.Book) error {
	image := rebuild.NewMBO()
	for data := range run.Messages() {
		packet, err := mbo.Parse(data)
		if err == nil {
			_, _, err = image.Apply(packet)
		}
		if err != nil {
			return err
		}
	}
	if !slices.EqualFunc(image.Books(), heard, func(a, b *book.Book) bool { return a.Equal(b) && a.Update() == b.Update() }) {
		return errors.New("it holds other books than the packets lead to")
	}
	return nil
}

func compareBoardImage(run *recovery.Run, heard []*standard.Board) error {
	image := rebuild.NewStandard()
	for data := range run.Messages() {
		message, err := standard.Parse(data)
		if err == nil {
			_, _, err = image.Apply(message)
		}
		if err != nil {
			return err
		}
	}
	if !slices.EqualFunc(image.Boards(), heard, func(a, b *standard.Board) bool { return *a == *b }) {
		return errors.New("it holds other boards than the messages lead to")
	}
	return nil
}
