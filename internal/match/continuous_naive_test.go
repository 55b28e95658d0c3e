package match_test

import (
	"cmp"
	"math/big"
	"slices"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// naivePTS is docs/pts.md as plainly as it can be put: lists of orders and of
// trades, searched whole, and a minimum quantity tried out on a copy.
type naivePTS struct {
	cfg         match.Config
	now         spec.Time
	closedUntil spec.Time // after a reboot
	night       bool
	issues      []*naivePTSIssue
	notices     []order.Notice
}

type naivePTSIssue struct {
	rules.Issue
	index            int
	nightBase        spec.Price
	orders           []ptsOrder   // in order of time
	prices           []spec.Price // the session's base, and then its trades
	orderID, matchID uint32
	triggered        bool
	stopped          order.Reason
}

type ptsOrder struct {
	order.Command // with Quantity what is open
	number        uint32
	filled        int64
}

func newNaivePTS(cfg match.Config) *naivePTS {
	n := &naivePTS{cfg: cfg}
	for i, issue := range cfg.Issues {
		n.issues = append(n.issues, &naivePTSIssue{Issue: cfg.Market.Adopt(issue), index: i, prices: []spec.Price{issue.BasePrice}})
	}
	return n
}

func (n *naivePTS) open() bool {
	day, night := n.cfg.Market.Sessions()
	at := n.now.Sub(date.At(0))
	return n.now >= n.closedUntil && (day.Open <= at && at < day.Close || night.Open <= at && at < night.Close)
}

func (n *naivePTS) advance(to spec.Time) {
	day, night := n.cfg.Market.Sessions()
	for _, closing := range []time.Duration{day.Close, night.Close} {
		if at := date.At(closing); closing != 0 && n.now < at && at <= to {
			n.now = at
			n.endAll(nil, order.Expired, order.DayOver)
			if night.Close != 0 {
				n.nightfall()
			}
		}
	}
	n.now = max(n.now, to)
}

func (n *naivePTS) nightfall() {
	if n.night {
		return
	}
	n.night = true
	for _, is := range n.issues {
		is.BasePrice = cmp.Or(is.nightBase, is.BasePrice)
		is.Issue, is.prices = n.cfg.Market.Adopt(is.Issue), []spec.Price{is.BasePrice}
	}
}

func (n *naivePTS) reboot(plan match.RebootPlan) {
	n.endAll(nil, order.Invalidated, order.Rebooted)
	for _, is := range n.issues {
		is.stopped, is.orderID, is.matchID = 0, (is.orderID/1e7+1)*1e7, (is.matchID/1e7+1)*1e7
	}
	if n.closedUntil = plan.OpenAt; plan.TooLate {
		n.closedUntil = spec.Never
	}
	if day, night := n.cfg.Market.Sessions(); night.Close != 0 && n.closedUntil >= date.At(day.Close) {
		n.nightfall()
	}
}

// side returns one side's orders by priority.
func (is *naivePTSIssue) side(side spec.Side) []ptsOrder {
	orders := slices.DeleteFunc(slices.Clone(is.orders), func(o ptsOrder) bool { return o.Side != side })
	slices.SortStableFunc(orders, func(a, b ptsOrder) int { return cmp.Compare(keenness(side, b.Price), keenness(side, a.Price)) })
	return orders
}

func (is *naivePTSIssue) place(o ptsOrder) int {
	return slices.IndexFunc(is.orders, func(other ptsOrder) bool { return other.Account == o.Account && other.ID == o.ID })
}

func (is *naivePTSIssue) drop(o ptsOrder) {
	is.orders = slices.Delete(is.orders, is.place(o), is.place(o)+1)
}

func (is *naivePTSIssue) book() (orders []book.Order) {
	for _, o := range slices.Concat(is.side(spec.Sell), is.side(spec.Buy)) {
		orders = append(orders, book.Order{ID: o.number, Side: o.Side, Price: o.Price, Quantity: o.Quantity})
	}
	return orders
}

func (n *naivePTS) find(account order.Account, id uint64) (*naivePTSIssue, ptsOrder) {
	for _, is := range n.issues {
		if at := is.place(ptsOrder{Command: order.Command{Account: account, ID: id}}); at >= 0 {
			return is, is.orders[at]
		}
	}
	return nil, ptsOrder{}
}

func (n *naivePTS) tell(is *naivePTSIssue, o ptsOrder, event order.Event, reason order.Reason) *order.Notice {
	notice := order.Notice{
		Time: n.now, Event: event, Reason: reason, Issue: is.Code, ID: o.ID, Account: o.Account, Participant: o.Participant,
		OrderNumber: uint64(is.index+1)*1e10 + uint64(o.number),
		Price:       o.Price, Quantity: o.Quantity, Side: o.Side, Condition: o.Condition, Short: o.Short,
	}
	if event <= order.Amended {
		notice.Open = o.Quantity
	}
	n.notices = append(n.notices, notice)
	return &n.notices[len(n.notices)-1]
}

func (n *naivePTS) endAll(only *naivePTSIssue, event order.Event, reason order.Reason) {
	for _, is := range n.issues {
		if only == nil || is == only {
			for _, o := range slices.Concat(is.side(spec.Sell), is.side(spec.Buy)) {
				n.tell(is, o, event, reason)
			}
			is.orders = nil
		}
	}
}

func (n *naivePTS) apply(cmd order.Command) {
	n.advance(cmd.Time)
	is := n.issues[slices.IndexFunc(n.issues, func(is *naivePTSIssue) bool { return is.Code == cmd.Issue })]
	switch cmd.Action {
	case order.New:
		n.enter(is, cmd)
	case order.Amend, order.Cancel:
		n.change(cmd)
	case order.LogOff:
		for _, is := range n.issues {
			for _, o := range slices.Clone(is.orders) {
				if o.Account == cmd.Account {
					n.tell(is, o, order.Invalidated, order.LoggedOff)
					is.drop(o)
				}
			}
		}
	case order.CancelAll:
		n.endAll(is, order.Invalidated, order.ByOperator)
	case order.Resume:
		is.stopped = 0
	default:
		is.stopped = cmp.Or(when(cmd.Action == order.Halt, order.IssueHalted), order.OrdersRefused)
		n.endAll(is, order.Expired, order.IssueHalted)
	}
}

func immediate(o ptsOrder) bool { return o.Condition == spec.IOC || o.Condition == spec.FOK }

func (n *naivePTS) badTerms(is *naivePTSIssue, o ptsOrder, fewest int64) order.Reason {
	lower, upper := n.cfg.Market.Limits(is.Issue)
	return cmp.Or(
		when(o.SelfTrade > 3, order.BadField),
		when(o.Price == spec.Market || !slices.Contains([]spec.Condition{spec.Day, spec.IOC, spec.FOK, spec.PostOnly}, o.Condition), order.BadCondition),
		when(o.Price < lower || o.Price > upper, order.OutsideLimits),
		when(!n.cfg.Market.Ticks[is.TickTable].OnGrid(o.Price), order.OffTick),
		when(o.Quantity < fewest || o.Quantity%is.Unit != 0, order.BadQuantity),
		when(o.MinQuantity > 0 && (!immediate(o) || int64(o.MinQuantity) > o.Quantity), order.BadMinQuantity))
}

func (n *naivePTS) overCaps(is *naivePTSIssue, o ptsOrder) order.Reason {
	maxValue := 100_000_000 * yen
	if o.LargeValue {
		maxValue *= 25
	}
	last, differing := is.prices[len(is.prices)-1], is.prices[0]
	for _, price := range is.prices {
		if price != last {
			differing = price
		}
	}
	mayShort := o.Price > last || o.Price == last && last > differing
	value := new(big.Int).Mul(big.NewInt(int64(o.Price)), big.NewInt(o.Quantity))
	return cmp.Or(
		when(o.Quantity > rules.MaxQuantity-o.filled || is.ListedShares > 0 && 20*o.Quantity > is.ListedShares, order.QuantityTooLarge),
		when(value.Cmp(big.NewInt(int64(maxValue))) > 0, order.ValueTooLarge),
		when(o.Short == order.ShortSale && (is.triggered || is.ShortRestricted) && !mayShort, order.ShortSalePrice))
}

func (n *naivePTS) enter(is *naivePTSIssue, cmd order.Command) {
	o, resting := ptsOrder{Command: cmd}, 0
	for _, is := range n.issues {
		resting += len(is.orders)
	}
	taken, _ := n.find(cmd.Account, cmd.ID)
	reason := cmp.Or(cmd.Refusal, when(!n.open(), order.MarketClosed), is.stopped,
		when(cmd.Side == spec.Buy && cmd.Short != 0, order.BadField), n.badTerms(is, o, 1), n.overCaps(is, o),
		when(taken != nil, order.DuplicateID), when(!immediate(o) && resting >= n.cfg.MaxRestingOrders, order.BookFull))
	if reason != 0 {
		notice := n.tell(is, o, order.Rejected, reason)
		notice.OrderNumber, notice.Open = 0, 0
		return
	}
	is.orderID++
	o.number = is.orderID
	n.tell(is, o, order.Accepted, 0)
	n.arrive(is, o)
}

func (n *naivePTS) change(cmd order.Command) {
	is, old := n.find(cmd.Account, cmd.ID)
	if is == nil {
		n.notices = append(n.notices, order.Notice{
			Time: n.now, Event: order.Rejected, Reason: cmp.Or(cmd.Refusal, order.UnknownOrder), ID: cmd.ID, Account: cmd.Account, Participant: cmd.Participant,
		})
		return
	}
	o, reason := n.amended(is, old, cmd)
	switch ends := cmd.Action == order.Amend && cmd.Changes&order.EndIfInvalid != 0 && reason != order.StorageFailed; {
	case reason != 0 && !ends:
		n.tell(is, old, order.Rejected, reason)
	case reason != 0:
		n.tell(is, old, order.Invalidated, reason)
		is.drop(old)
	case o.Quantity < 0:
		n.tell(is, old, order.Cancelled, 0)
		is.drop(old)
	default:
		is.orderID++
		o.number = is.orderID
		n.tell(is, o, order.Amended, 0).PreviousID = old.ID
		if o.Price == old.Price && o.Quantity <= old.Quantity && o.Quantity > 0 && !immediate(o) {
			o.Condition = spec.Day
			is.orders[is.place(old)] = o
			return
		}
		is.drop(old)
		n.arrive(is, o)
	}
}

// amended returns what cmd makes of old, whose quantity is negative if that cancels it.
func (n *naivePTS) amended(is *naivePTSIssue, old ptsOrder, cmd order.Command) (ptsOrder, order.Reason) {
	o := old
	if cmd.Action == order.Cancel {
		o.Quantity = -1
		return o, cmd.Refusal
	}
	o.ID, o.MinQuantity, o.SelfTrade, o.LargeValue = cmp.Or(cmd.NewID, o.ID), cmd.MinQuantity, cmd.SelfTrade, cmd.LargeValue
	if cmd.Changes&order.ChangePrice != 0 {
		o.Price = cmd.Price
	}
	if cmd.Changes&order.ChangeCondition != 0 {
		o.Condition = cmd.Condition
	}
	if cmd.Changes&order.ChangeQuantity != 0 {
		o.Quantity = cmd.Quantity
	}
	fewest := int64(1)
	if cmd.Changes&order.QuantityIncludesFills != 0 {
		fewest = 0
	}
	if reason := cmp.Or(cmd.Refusal, n.badTerms(is, o, fewest)); reason != 0 {
		return o, reason
	}
	if both := order.ChangeQuantity | order.QuantityIncludesFills; cmd.Changes&both == both {
		o.Quantity -= o.filled
	}
	if reason := n.overCaps(is, o); reason != 0 && o.Quantity > 0 && (o.Price != old.Price || o.Quantity > old.Quantity) {
		return o, reason
	}
	taken, _ := n.find(o.Account, o.ID)
	return o, when(o.Quantity >= 0 && o.ID != old.ID && taken != nil, order.DuplicateID)
}

// arrive follows the notice that answered o's command.
func (n *naivePTS) arrive(is *naivePTSIssue, o ptsOrder) {
	before, told := *is, len(n.notices)
	before.orders = slices.Clone(is.orders)
	left := n.sweep(is, o)
	met, traded := len(n.notices) > told, left.filled-o.filled
	dead := cmp.Or(when(o.Quantity == 0, order.NothingLeft), when(o.Condition == spec.PostOnly && met, order.WouldTrade),
		when(immediate(o) && !met || o.Condition == spec.FOK && traded < o.Quantity || traded < min(int64(o.MinQuantity), o.Quantity), order.NotImmediate))
	switch {
	case dead != 0:
		*is, n.notices = before, n.notices[:told]
		n.notices[told-1].Dead = true
		n.tell(is, o, order.Expired, dead).Dead = true
	case left.Quantity == 0:
	case immediate(o):
		n.tell(is, left, order.Expired, order.NotImmediate)
	default:
		left.Condition = spec.Day
		is.orders = append(is.orders, left)
	}
}

func (n *naivePTS) sweep(is *naivePTSIssue, o ptsOrder) ptsOrder {
	for _, resting := range is.side(o.Side.Opposite()) {
		if o.Quantity == 0 || keenness(o.Side, o.Price) < keenness(o.Side, resting.Price) {
			break
		}
		shares := min(o.Quantity, resting.Quantity)
		if o.SelfTrade != 0 && o.Participant == resting.Participant {
			if o.SelfTrade&order.CancelResting != 0 {
				n.tell(is, resting, order.Invalidated, order.OwnOrder).Prevented = shares
				is.drop(resting)
			}
			if o.SelfTrade&order.CancelIncoming != 0 {
				notice := n.tell(is, o, order.Invalidated, order.OwnOrder)
				notice.Prevented, notice.Price, notice.Aggressor, o.Quantity = shares, resting.Price, true, 0
			}
			continue
		}
		is.matchID++
		is.prices, is.triggered = append(is.prices, resting.Price), is.triggered || 10*resting.Price <= 9*is.BasePrice
		for _, party := range []*ptsOrder{&is.orders[is.place(resting)], &o} {
			party.Quantity, party.filled = party.Quantity-shares, party.filled+shares
			notice := n.tell(is, *party, order.Executed, 0)
			notice.Price, notice.Quantity, notice.Open, notice.Aggressor = resting.Price, shares, party.Quantity, party == &o
			notice.MatchID, notice.MatchNumber = is.matchID, uint64(is.index+1)*1e10+uint64(is.matchID)
		}
		if shares == resting.Quantity {
			is.drop(resting)
		}
	}
	return o
}
