package verify

import (
	"strings"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/internal/packettext"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

// books is what an MBO group has said since its books were last empty.
type books struct {
	*rebuild.MBO
	latest map[spec.IssueCode]spec.Time
	broken map[spec.IssueCode]bool // one fault is enough: all that follows from it would be another
}

func (c *Capture) checkPacket(g *group, p *capture.Packet) {
	b, issue := &g.books, p.MBO.Issue()
	if b.MBO == nil {
		*b = books{rebuild.NewMBO(), map[spec.IssueCode]spec.Time{}, map[spec.IssueCode]bool{}}
	}
	c.checkTags(g, p)
	tx, after, err := b.Apply(p.MBO)
	switch {
	case !g.whole || b.broken[issue]:
	case err != nil:
		c.find(misfit, "%s: %v", place(p), err)
		if len(b.broken) < maxIssues {
			b.broken[issue] = true
		}
	case tx != nil && !b.Resetting():
		if tx.Time < b.latest[issue] {
			c.find(timeBackwards, "%s: issue %v has %v after %v", place(p), issue, tx.Time, b.latest[issue])
		}
		b.latest[issue] = tx.Time
		if traded := sharesTraded(tx); traded != tx.Summary.Volume {
			c.find(wrongSummary, "%s: issue %v has executions of %d shares, and K says %d", place(p), issue, traded, tx.Summary.Volume)
		}
		if bid, offer := best(after, spec.Buy), best(after, spec.Sell); isContinuous(after.Status()) && offer > 0 && bid >= offer {
			c.find(crossed, "%s: issue %v is left with a bid of %v and an offer of %v in continuous trading", place(p), issue, bid, offer)
			b.broken[issue] = true
		}
	}
}

func (c *Capture) checkTags(g *group, p *capture.Packet) {
	const leading = "TOK" // each comes at most once, in this order, and before the orders' tags
	passed, isControl := 0, p.MBO.Issue().IsZero()
	for tag := range p.MBO.Tags() {
		rank := strings.IndexByte(leading, tag.Type()) + 1
		switch tag.Type() {
		case mbo.TypeAdd, mbo.TypeDelete, mbo.TypeExecuted, mbo.TypeExecutedPrice:
			rank, passed = len(leading)+1, min(passed, len(leading))
		case mbo.TypeReset:
			if ends := tag.Reset() == mbo.ResetEnd; g.whole && ends != g.books.Resetting() {
				c.find(unpairedReset, "%s has R(%d) out of turn", place(p), tag.Reset())
			} else if !ends && isControl {
				g.whole = true
				clear(g.books.broken)
				clear(g.books.latest)
			}
			continue
		}
		switch {
		case rank == 0:
			continue
		case isControl:
			c.find(tagOrder, "%s has a tag %c and names no issue", place(p), tag.Type())
			return
		case rank <= passed:
			c.find(tagOrder, "%s has its tag %c out of order", place(p), tag.Type())
			return
		}
		passed = rank
	}
}

// sharesTraded takes the larger side: an auction reports both, and continuous trading the resting one.
func sharesTraded(tx *book.Transaction) int64 {
	var sold, bought int64
	for i := range tx.Events {
		if e := &tx.Events[i]; e.Kind.IsExecution() && e.Side == spec.Sell {
			sold += e.Quantity
		} else if e.Kind.IsExecution() {
			bought += e.Quantity
		}
	}
	return max(sold, bought)
}

func isContinuous(s spec.Status) bool {
	return s.Method == spec.Zaraba && s.Flag == 0 && (s.Phase == spec.MorningTrading || s.Phase == spec.AfternoonTrading)
}

// best returns the best limit of the orders that may trade now, or zero.
func best(b *book.Book, side spec.Side) spec.Price {
	for level := range b.Levels(side) {
		if level.Price != spec.Market && level.Quantity > level.OnClose {
			return level.Price
		}
	}
	return 0
}

func (c *Capture) checkMessage(g *group, p *capture.Packet) {
	var err error
	switch kind := p.Message.Type(); {
	case kind.IsControl():
		_, err = p.Message.Control()
	case kind.IsReference():
		_, err = p.Message.Describe(new(spec.Listing))
	case kind == standard.Realtime && p.Message.Sequence() == 0:
		c.find(unnumbered, "%s has a realtime message about issue %v with no number", place(p), p.Issue())
	case feed.IsBoardlessGroup(p.Group()):
		err = packettext.Check(p.Message)
	case kind.IsBoard():
		err = c.checkBoard(g, p)
	}
	if err != nil {
		c.find(malformed, "%s: %v", place(p), err)
		g.whole = false
	}
}

func (c *Capture) checkBoard(g *group, p *capture.Packet) error {
	if g.boards == nil {
		g.boards = rebuild.NewStandard()
	}
	var before standard.Board
	issue := p.Issue()
	if known := g.boards.Board(issue); known != nil {
		before = *known
	}
	after, changes, err := g.boards.Apply(p.Message)
	if err != nil || after == nil || !g.whole || before.Update == 0 {
		return err
	}
	switch p.Message.Type() {
	case standard.Backup:
		if after.Update == before.Update && *after != before {
			c.find(wrongBackup, "%s: the backup of issue %v is not its board after update %d", place(p), issue, before.Update)
		}
	case standard.Realtime:
		if after.Update != before.Update+1 {
			c.find(misfit, "%s: issue %v: update %d follows update %d", place(p), issue, after.Update, before.Update)
		}
		if after.Volume.Value < before.Volume.Value {
			c.find(volumeFell, "%s: issue %v has a volume of %d after %d", place(p), issue, after.Volume.Value, before.Volume.Value)
		}
		if changes.Sent&standard.QuoteParts != 0 && (isOutOfOrder(&after.Asks, 1) || isOutOfOrder(&after.Bids, -1)) {
			c.find(levelOrder, "%s: the levels of issue %v are not in the order of their prices", place(p), issue)
		}
	}
	return nil
}

// isOutOfOrder takes 1 for a side whose prices should rise, and -1 for one whose prices should fall.
func isOutOfOrder(side *standard.Side, direction spec.Price) bool {
	for i := 1; i < standard.Depth; i++ {
		if price, better := side.Levels[i].Price, side.Levels[i-1].Price; price != 0 && better != 0 && (price-better)*direction <= 0 {
			return true
		}
	}
	return false
}
