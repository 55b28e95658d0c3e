package orderfile

import (
	"fmt"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/table"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

// A command's ID is the issue's number above the feed's order ID, as the feed's
// are per issue. An order that never rested has takerID and its first match ID instead.
const (
	issueShift = 32
	takerID    = 1 << 62
)

// What a capture may make the reader hold.
const (
	maxCaptureIssues = 1 << 16
	maxHeldOrders    = 20_000_000 // resting, or in unfinished transactions
)

// replay works out, from a feed's packets, the commands that caused them.
type replay struct {
	date     spec.Date
	byCode   map[spec.IssueCode]*issueReplay
	groups   [256]groupReplay
	held     int
	commands window
	unknown  table.Tally
}

type groupReplay struct {
	issues    []*issueReplay
	reboots   uint8
	resetting bool // between R(1) and R(2)
	resets    uint32
	latest    spec.Time
}

// issueReplay is one issue's resting orders and its transaction in progress.
type issueReplay struct {
	*replay
	group   *groupReplay
	code    spec.IssueCode
	firstID uint64
	orders  map[uint32]resting
	status  spec.Status // before the transaction
	seconds mbo.Seconds
	reboots uint8
	latest  spec.Time
	book.Transaction
}

type resting struct {
	price     spec.Price
	quantity  int64
	side      spec.Side
	condition spec.Condition
	resets    uint32 // the group's count when the order was last seen
}

func newReplay(date spec.Date) replay {
	return replay{date: date, byCode: map[spec.IssueCode]*issueReplay{}}
}

func (r *replay) read(packet mbo.Packet) error {
	group, code := &r.groups[packet.Group()], packet.Issue()
	if packet.Reboots() != group.reboots {
		group.reboots, group.resetting = packet.Reboots(), false
	}
	if code.IsZero() {
		group.readControl(packet)
		return nil
	}
	issue := r.byCode[code]
	if issue == nil {
		if len(r.byCode) == maxCaptureIssues {
			return fmt.Errorf("more than the limit of %d issues: give a capture of one market", maxCaptureIssues)
		}
		issue = &issueReplay{replay: r, group: group, code: code, firstID: uint64(len(r.byCode)) << issueShift, orders: map[uint32]resting{}}
		r.byCode[code], group.issues = issue, append(group.issues, issue)
	}
	r.held -= issue.size()
	issue.read(packet)
	if r.held += issue.size(); r.held > maxHeldOrders {
		return fmt.Errorf("more than the limit of %d resting orders: give a capture of fewer groups", maxHeldOrders)
	}
	return nil
}

func (g *groupReplay) readControl(packet mbo.Packet) {
	for tag := range packet.Tags() {
		switch {
		case tag.Type() != mbo.TypeReset:
		case tag.Reset() == mbo.ResetStart:
			g.resetting, g.resets = true, g.resets+1
		case g.resetting:
			g.resetting = false
			for _, issue := range g.issues {
				issue.held -= issue.size()
				issue.latest = max(issue.latest, g.latest)
				issue.cancelSeenBefore(g.resets)
				issue.held += issue.size()
			}
		}
	}
}

func (r *issueReplay) size() int { return len(r.orders) + len(r.Events) }

// cancelSeenBefore cancels the orders that the feed has dropped without a D tag.
func (r *issueReplay) cancelSeenBefore(resets uint32) {
	var dropped []uint32
	for id, o := range r.orders {
		if o.resets < resets {
			dropped = append(dropped, id)
		}
	}
	if len(dropped) == len(r.orders) {
		r.cancelAll()
		return
	}
	slices.Sort(dropped)
	for _, id := range dropped {
		r.cancel(id)
	}
}

func (r *issueReplay) read(packet mbo.Packet) {
	if packet.Reboots() != r.reboots && packet.Update() <= r.Update && !r.group.resetting {
		// Update numbers begin again only when the whole system has, with empty books.
		r.latest = max(r.latest, r.group.latest)
		r.cancelSeenBefore(r.group.resets + 1)
	}
	if packet.Reboots() != r.reboots || packet.Update() != r.Update {
		r.clear() // whatever is left of a transaction whose end was lost
	}
	r.reboots, r.Update = packet.Reboots(), packet.Update()
	for tag := range packet.Tags() {
		r.readTag(tag)
	}
	if packet.Continues() {
		return
	}
	if r.group.resetting {
		// A snapshot's times are those of the last change of status.
		r.latest = max(r.latest, r.group.latest)
	}
	r.group.latest = max(r.group.latest, r.latest)
	r.explain()
	r.clear()
}

func (r *issueReplay) clear() { r.HasStatus, r.HasSummary, r.Events = false, false, r.Events[:0] }

func (r *issueReplay) readTag(tag mbo.Tag) {
	var micros uint32
	switch tag.Type() {
	case mbo.TypeSeconds:
		r.seconds = tag.Seconds()
		return
	case mbo.TypeStatus:
		o := tag.Status()
		micros, r.HasStatus, r.Status = o.Micros, true, o.Status
	case mbo.TypeSummary:
		k := tag.Summary()
		micros, r.HasSummary, r.Summary = k.Micros, true, k.Summary
	case mbo.TypeAdd:
		a := tag.Add()
		micros, r.Events = a.Micros, append(r.Events, book.Event{
			Kind: book.Added, OrderID: a.OrderID, Side: a.Side, Price: a.Price, Quantity: a.Quantity,
			Condition: a.Condition, KeepsPriority: a.KeepsPriority,
		})
	case mbo.TypeDelete:
		d := tag.Delete()
		micros, r.Events = d.Micros, append(r.Events, book.Event{Kind: book.Deleted, OrderID: d.OrderID, Side: d.Side})
	case mbo.TypeExecuted:
		e := tag.Executed()
		micros, r.Events = e.Micros, append(r.Events, execution(book.Executed, e, 0))
	case mbo.TypeExecutedPrice:
		c := tag.ExecutedPrice()
		micros, r.Events = c.Micros, append(r.Events, execution(book.ExecutedInAuction, c.Executed, c.Price))
	default:
		return
	}
	if r.seconds != 0 {
		r.latest = max(r.latest, r.date.At(r.seconds.Time(micros).OfDay()))
	}
}

func execution(kind book.EventKind, e mbo.Executed, price spec.Price) book.Event {
	return book.Event{Kind: kind, OrderID: e.OrderID, Side: e.Side, Quantity: e.Volume, MatchID: e.MatchID, TradePrice: price}
}

func (r *issueReplay) emit(command order.Command) {
	command.Time, command.Issue = max(r.latest, r.date.At(0)), r.code
	r.commands.push(command)
}

func (r *issueReplay) where() string { return r.code.String() + " at " + r.latest.String() }
