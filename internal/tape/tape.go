// Package tape finds the trades in a feed's packets, and sums them up as bars.
package tape

import (
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/history"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

const maxIssues = 1 << 17

// Trade is the shares of one issue that changed hands at one price and moment.
type Trade struct {
	Time      time.Duration // of day, and above 24 hours in a session that has passed midnight
	Issue     spec.IssueCode
	Price     spec.Price
	Quantity  int64
	Aggressor spec.Side // not in Standard, or in an auction
	MatchID   uint32    // not in Standard
}

// Tape reads the trades of one feed. It holds the resting orders' prices, and nothing that grows with the day.
type Tape struct {
	// Unknown counts the trades that were left out, because their price or
	// quantity depends on packets that the recording lacks.
	Unknown int

	each     func(*Trade) error
	issues   map[spec.IssueCode]*issue
	epochs   [256]epoch
	sessions history.Sessions
}

// epoch tells apart a group's runs of numbers. Orders do not outlast theirs.
type epoch struct {
	reboots uint8
	count   uint32
}

type issue struct {
	epoch   uint32
	orders  map[uint32]resting
	seconds mbo.Seconds
	summary spec.Summary
	trade   Trade    // that is being read
	shares  [2]int64 // of its sells and its buys: an auction reports both

	update uint32 // Standard's
	volume int64  // as of update
}

type resting struct {
	price spec.Price
	open  int64
}

// New returns a Tape that hands each trade over, valid only during the call.
func New(each func(*Trade) error) *Tape {
	return &Tape{each: each, issues: map[spec.IssueCode]*issue{}}
}

// Apply takes the next packet of its group.
func (t *Tape) Apply(p capture.Packet) error {
	switch {
	case p.MBO != nil:
		return t.applyPacket(p.MBO, p.NewDay)
	case p.ITCH != nil:
		return t.applyITCH(p.ITCH)
	case feed.IsBoardlessGroup(p.Group()):
		return nil
	}
	return t.applyMessage(p.Message)
}

// applyITCH takes each execution for a trade.
func (t *Tape) applyITCH(p *capture.ITCHPacket) error {
	tx, _, _ := t.sessions.Apply(p) // an execution that does not fit is counted below
	if message := p.Message(); len(message) == 0 || message[0] != itch.TypeExecuted {
		return nil
	}
	if tx == nil || p.Time == 0 {
		t.Unknown++
		return nil
	}
	k := &tx.Summary
	at := p.Time.Sub(p.Date.At(0)).Truncate(time.Microsecond)
	return t.each(&Trade{Time: at, Issue: tx.Issue, Price: k.LastPrice, Quantity: k.Volume, Aggressor: k.Aggressor, MatchID: k.MatchID})
}

func (t *Tape) issue(code spec.IssueCode) *issue {
	is := t.issues[code]
	if is == nil {
		if is = (&issue{orders: map[uint32]resting{}}); len(t.issues) < maxIssues {
			t.issues[code] = is
		}
	}
	return is
}

func (t *Tape) applyPacket(packet mbo.Packet, newDay bool) (err error) {
	group, is := &t.epochs[packet.Group()], t.issue(packet.Issue())
	if newDay || packet.Reboots() != group.reboots {
		*group = epoch{packet.Reboots(), group.count + 1}
	}
	if is.epoch != group.count {
		*is = issue{epoch: group.count, orders: map[uint32]resting{}}
	}
	for tag := range packet.Tags() {
		switch tag.Type() {
		case mbo.TypeSeconds:
			err = t.finish(is)
			is.seconds, is.summary = tag.Seconds(), spec.Summary{}
		case mbo.TypeSummary:
			is.summary = tag.Summary().Summary
		case mbo.TypeAdd:
			add := tag.Add()
			is.orders[add.OrderID] = resting{add.Price, add.Quantity}
		case mbo.TypeDelete:
			delete(is.orders, tag.Delete().OrderID)
		case mbo.TypeExecuted:
			err = t.fill(is, packet.Issue(), tag.Executed(), 0)
		case mbo.TypeExecutedPrice:
			fill := tag.ExecutedPrice()
			err = t.fill(is, packet.Issue(), fill.Executed, fill.Price)
		}
		if err != nil {
			return err
		}
	}
	if packet.Continues() {
		return nil
	}
	return t.finish(is)
}

func (t *Tape) fill(is *issue, code spec.IssueCode, fill mbo.Executed, price spec.Price) error {
	order := is.orders[fill.OrderID]
	if order.open -= fill.Volume; order.open > 0 {
		is.orders[fill.OrderID] = order
	} else {
		delete(is.orders, fill.OrderID)
	}
	if fill.MatchID != is.trade.MatchID {
		if err := t.finish(is); err != nil {
			return err
		}
	}
	switch {
	case price != 0:
	case order.price > 0:
		price = order.price
	case fill.MatchID == is.summary.MatchID:
		price = is.summary.LastPrice
	default:
		price = is.trade.Price
	}
	if is.trade.Price != 0 && price != is.trade.Price {
		if err := t.finish(is); err != nil {
			return err
		}
	}
	is.trade = Trade{Time: is.seconds.Time(fill.Micros).OfDay(), Issue: code, Price: price, Aggressor: is.summary.Aggressor, MatchID: fill.MatchID}
	if fill.Side == spec.Sell {
		is.shares[0] += fill.Volume
	} else {
		is.shares[1] += fill.Volume
	}
	return nil
}

func (t *Tape) finish(is *issue) (err error) {
	switch is.trade.Quantity = max(is.shares[0], is.shares[1]); {
	case is.trade.Quantity == 0:
	case is.trade.Price <= 0 || is.seconds == 0:
		t.Unknown++
	default:
		err = t.each(&is.trade)
	}
	is.trade, is.shares = Trade{}, [2]int64{}
	return err
}

// applyMessage takes a trade's quantity from the rise in the day's volume.
func (t *Tape) applyMessage(message standard.Message) error {
	if message.Type() != standard.Realtime && message.Type() != standard.Backup {
		return nil
	}
	var board standard.Board
	changes, err := board.Apply(message)
	is := t.issue(message.Issue())
	if err != nil || message.Type() == standard.Backup && board.Update < is.update {
		return nil //nolint:nilerr // the next update number shows that one was missed
	}
	if board.Update == 1 {
		is.update, is.volume = 0, 0
	}
	follows, shares := board.Update == is.update+1, board.Volume.Value-is.volume
	hasVolume := changes.Sent&standard.VolumePart != 0
	if follows || hasVolume {
		is.update = board.Update
	}
	if hasVolume {
		is.volume = board.Volume.Value
	}
	switch last := board.Prices.Current; {
	case message.Type() == standard.Backup || changes.Move == 0 || !hasVolume:
	case !follows:
		t.Unknown++
	case shares > 0 && last.Price > 0:
		return t.each(&Trade{Time: last.Time.OfDay(), Issue: board.Issue, Price: last.Price, Quantity: shares})
	}
	return nil
}
