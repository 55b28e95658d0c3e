package exchange

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// OnlyToSTNeT reports whether the auction market runs in another process.
func (f Feeds) OnlyToSTNeT() bool { return f.ToSTNeT && !f.MBO && !f.Standard }

// ToSTNeTRules returns the day's, with hours that lie within the feed's.
func (d *Day) ToSTNeTRules() tostnet.Rules {
	rules := cmp.Or(d.ToSTNeT, tostnet.TSE())
	rules.Hours = tostnet.Hours{From: max(rules.Hours.From, d.Hours.Start), To: min(rules.Hours.To, d.Hours.End)}
	return rules
}

func (d *Day) tostnetClose() spec.Time { return d.Date.At(d.ToSTNeTRules().Hours.To) }

// openToSTNeT goes on from a checkpoint's state, or with none begins the day.
func (c *Core) openToSTNeT(state *tostnet.State) {
	if !c.day.Feeds.ToSTNeT {
		return
	}
	rules, out := c.day.ToSTNeTRules(), (*tostnetFeed)(c)
	if c.onlyToSTNeT = c.day.Feeds.OnlyToSTNeT(); state != nil {
		c.tostnet = tostnet.Restore(rules, state, out)
		return
	}
	prices := c.day.LastKnown
	if prices == nil {
		for _, listing := range c.day.listings(c.day.Issues) {
			prices = append(prices, tostnet.PricesOf(&listing))
		}
	}
	c.tostnet = tostnet.New(rules, prices, out)
}

// tostnetFeed sends nothing before the feed's start, where startToSTNeT makes up for that.
type tostnetFeed Core

func (f *tostnetFeed) Publish(header standard.Header, tags ...standard.Tag) {
	if f.now >= f.day.Date.At(f.day.Hours.Start) {
		f.feeds.boardless.of(feed.ToSTNeTGroup).Publish(header, tags...)
	}
}

func (c *Core) startToSTNeT() {
	if c.tostnet != nil {
		c.tostnet.Announce(c.now)
	}
}

// ToSTNeT returns the market to look at, or nil if it is off.
func (c *Core) ToSTNeT() *tostnet.Market { return c.tostnet }

// ToSTNeTOutcome returns what became of the latest request.
func (c *Core) ToSTNeTOutcome() *tostnet.Outcome { return &c.tostnetOutcome }

// request is a stand-in among a batch's commands, which gives one of its Requests a time and a turn.
// Its ID is the place in that list.
const request order.Action = 10

func (c *Core) applyRequest(in *Input, command *order.Command) error {
	if c.tostnet == nil || command.ID >= uint64(len(in.Requests)) {
		return errors.New("the batch has a request that ToSTNeT cannot take")
	}
	c.advance(command.Time)
	c.matcher.Advance(c.now)
	c.tostnetOutcome, c.out.operated = c.tostnet.Apply(c.now, &in.Requests[command.ID]), true
	if c.tostnetOutcome.Refusal != nil {
		c.out.Refused = append(c.out.Refused, c.tostnetOutcome.String())
	}
	if c.onOutcome != nil {
		c.onOutcome(&c.tostnetOutcome)
	}
	return nil
}

// carryPrices lets ToSTNeT trade on a later day, should the auction market be down as it begins.
func (c *Core) carryPrices(later *Day) {
	if later.LastKnown = nil; !c.onlyToSTNeT || !later.Feeds.OnlyToSTNeT() {
		return
	}
	for _, p := range c.tostnet.Prices() {
		if p.Unit > 0 {
			later.LastKnown = append(later.LastKnown, tostnet.Prices{Code: p.Code, Classification: p.Classification, Unit: p.Unit, Base: cmp.Or(p.Last, p.Base)})
		}
	}
}

func isToSTNeT(stream recovery.Stream) bool {
	return stream.Kind == recovery.Standard && stream.Index == feed.ToSTNeTGroup
}

// fileToSTNeT makes tostnet.csv of the day so far, if ToSTNeT is on.
func (e *Engine) fileToSTNeT() error {
	if e.tostnet == nil {
		return nil
	}
	var trades tostnet.Trades
	latest, _ := e.Archive().Latest(recovery.Standard, feed.ToSTNeTGroup)
	for epoch := range latest.Epoch + 1 {
		stream := recovery.Stream{Kind: recovery.Standard, Index: feed.ToSTNeTGroup, Epoch: epoch}
		first, _ := e.Archive().Range(stream)
		if err := e.Archive().Read(stream, first, math.MaxInt, trades.Add); err != nil {
			return err
		}
	}
	if _, err := e.folder.PublishToSTNeT(e.day.Date, trades); err != nil {
		return fmt.Errorf("ToSTNeT's file of %v: %w", e.day.Date, err)
	}
	return nil
}

func (o *Outline) addToSTNeT(runs []recovery.Run) error {
	for i := range runs {
		if !isToSTNeT(runs[i].Stream) {
			continue
		}
		for message := range runs[i].Messages() {
			if err := o.ToSTNeT.Add(message); err != nil {
				return err
			}
		}
	}
	return nil
}

// ToSTNeTClosed reports whether ToSTNeT is on, and has reached its close.
func (o *Outline) ToSTNeTClosed() bool { return o.Day.Feeds.ToSTNeT && o.now >= o.Day.tostnetClose() }

// ToSTNeTClosing is what was made of ToSTNeT's part in a day that is not running.
type ToSTNeTClosing struct {
	Edition, Trades int
	Early           bool
}

func (p pastDays) publishToSTNeT(stored *Outline) (closing ToSTNeTClosing, err error) {
	if stored.Day.Feeds.ToSTNeT {
		closing.Trades, closing.Early = len(stored.ToSTNeT), !stored.ToSTNeTClosed()
		closing.Edition, err = p.folder.PublishToSTNeT(stored.Day.Date, stored.ToSTNeT)
	}
	return closing, err
}
