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
// date only when asked, and by one request at a time, so all viewers together use at most one core for it.
type copies struct {
	turn turn
	day  *dayCopy
}

type dayCopy struct {
	archive *recovery.Archive
	tape    *tape
	tapeAt  time.Time
	boards  map[[2]uint8]boardsCopy // by Standard and MBO group
	derived map[uint8]*derivedBoards
}

type boardsCopy struct {
	at     time.Time
	boards []standard.Board
}

func newCopies() *copies { return &copies{turn: newTurn()} }

// read calls use with a recent tape. It must keep nothing that it is given.
func (c *copies) read(ctx context.Context, day Day, use func(*dayCopy) error) error {
	if err := c.turn.take(ctx); err != nil {
		return err
	}
	defer c.turn.give()
	if c.day == nil || c.day.archive != day.Archive {
		c.day = &dayCopy{
			archive: day.Archive, tape: newTape(map[trades.ID]bool{}), boards: map[[2]uint8]boardsCopy{}, derived: map[uint8]*derivedBoards{},
		}
	}
	if time.Since(c.day.tapeAt) >= copyFreshFor {
		if err := c.day.tape.catchUp(ctx, day.Archive); err != nil {
			return err
		}
		c.day.tapeAt = time.Now()
	}
	return use(c.day)
}

func (d *dayCopy) recentBoards(ctx context.Context, day Day, listing *spec.Listing) ([]standard.Board, error) {
	key := [2]uint8{listing.StandardGroup, listing.MBOGroup}
	if time.Since(d.boards[key].at) >= copyFreshFor {
		boards, err := d.readBoards(ctx, day, listing)
		if err != nil {
			return nil, err
		}
		d.boards[key] = boardsCopy{time.Now(), boards}
	}
	return d.boards[key].boards, nil
}
