package console

import (
	"context"
	"time"

	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

const copyFreshFor = 250 * time.Millisecond

// copies is what has been read from the archive for viewers. It is brought up to
// date only when asked, by one request at a time, and at a pace.
type copies struct {
	turn turn
	day  *dayCopy
}

type dayCopy struct {
	archive *recovery.Archive
	tape    *tape
	tapeAt  time.Time
	behind  bool                    // the tape has not reached the end of the archive
	boards  map[[2]uint8]boardsCopy // by Standard and MBO group
	derived map[uint8]*derivedBoards
	itch    itchBooks
	itchAt  time.Time
	tostnet tostnetTape
	indices indexValues

	tapePace, boardsPace, boardlessPace pace // apart, so that none starves another
}

type boardsCopy struct {
	at     time.Time
	boards []standard.Board
}

func newCopies() *copies { return &copies{turn: newTurn()} }

// use calls use in its turn. That must keep nothing that it is given.
func (c *copies) use(ctx context.Context, day Day, use func(*dayCopy) error) error {
	if err := c.turn.take(ctx); err != nil {
		return err
	}
	defer c.turn.give()
	if c.day == nil || c.day.archive != day.Archive {
		c.day = &dayCopy{
			archive: day.Archive, tape: newTape(map[trades.ID]bool{}), boards: map[[2]uint8]boardsCopy{}, derived: map[uint8]*derivedBoards{},
		}
	}
	return use(c.day)
}

// read is use with a tape that is recent, or marked as behind.
func (c *copies) read(ctx context.Context, day Day, use func(*dayCopy) error) error {
	return c.use(ctx, day, func(d *dayCopy) error {
		if time.Since(d.tapeAt) >= copyFreshFor && d.tapePace.rested() {
			var err error
			if d.behind, err = d.tapePace.workAWhile(ctx, func(ctx context.Context) error { return d.tape.catchUp(ctx, day.Archive) }); err != nil {
				return err
			}
			d.tapeAt = time.Now()
		}
		return use(d)
	})
}

// showBoard gives a page its board, from whichever feed has one.
func (d *dayCopy) showBoard(ctx context.Context, day Day, listing *spec.Listing, page *issuePage) error {
	page.Asks, page.Bids = sidesOf(nil, listing.Code)
	switch {
	case day.Feeds.OnlyToSTNeT():
		return nil
	case !day.IsPTS():
		boards, err := d.recentBoards(ctx, day, listing)
		page.Asks, page.Bids = sidesOf(boards, listing.Code)
		return err
	case time.Since(d.itchAt) >= copyFreshFor:
		if err := d.boardsPace.work(ctx, func() error { return d.itch.catchUp(ctx, day) }); err != nil {
			return err
		}
		d.itchAt = time.Now()
	}
	d.itch.show(page)
	return nil
}

func (d *dayCopy) recentBoards(ctx context.Context, day Day, listing *spec.Listing) ([]standard.Board, error) {
	key := [2]uint8{listing.StandardGroup, listing.MBOGroup}
	if time.Since(d.boards[key].at) >= copyFreshFor {
		var boards []standard.Board
		if err := d.boardsPace.work(ctx, func() (err error) {
			boards, err = d.readBoards(ctx, day, listing)
			return err
		}); err != nil {
			return nil, err
		}
		d.boards[key] = boardsCopy{time.Now(), boards}
	}
	return d.boards[key].boards, nil
}
