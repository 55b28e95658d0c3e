package exchange

import (
	"errors"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/internal/index"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// valuesPerBatch bounds a batch that catches up with the clock to about 4 MB of 4I tags.
const valuesPerBatch = 32_768

// SetConstituents turns the index feed on, and begins the day's indices as if no day had gone before.
func (d *Day) SetConstituents(table *index.Table) error {
	switch {
	case !d.Feeds.Part.Whole():
		return errors.New("a part of a split market sees only its own issues' prices, so it cannot compute an index: run the market in one process")
	case d.IsPTS():
		return errors.New("a PTS publishes no index: leave the constituents out, or run the market tse")
	}
	d.Feeds.Index, d.Constituents, d.Indices = true, table, table.Begin(d.Date, d.Issues, index.Yesterday{})
	return nil
}

// figuresWithIndices is Figures for TSE.
func (d *Day) figuresWithIndices(log trades.Log, cancelled ...trades.ID) (*eod.Day, error) {
	figures, err := eod.Compute(log, d.Codes(), cancelled...)
	if err != nil {
		return nil, err
	}
	return figures, figures.AddIndices(log, d.Indices)
}

// carryIndices has a later day's indices go on from this one's figures. Its issues must be settled.
func (e *Engine) carryIndices(later *Day, closed *eod.Day) {
	if later.Constituents == nil {
		return
	}
	yesterday := index.Yesterday{Date: e.day.Date, Indices: e.day.Indices, Prices: map[spec.IssueCode]spec.Price{}}
	for i, issue := range e.day.Issues {
		yesterday.Prices[issue.Code] = index.Prices{Quote: e.matcher.Closing(i).Quote, Last: closed.Whole(issue.Code).Close, Base: issue.BasePrice}.Used()
	}
	later.Indices = later.Constituents.Begin(later.Date, later.Issues, yesterday)
}

// indices joins the day's indices to the matcher and the feed. It is nil on a day that has none.
type indices struct {
	*index.Calculator
	slots []int // by the place of an issue; -1 unless it is a constituent
	indexProgress

	tags [standard.IndicesPerMessage]standard.Tag
}

type indexProgress struct {
	Recorded bool `json:"recorded"` // the record of trades has nothing of the constituents after its last valuation
	// Session and Final describe the latest values.
	Session standard.Session `json:"session"`
	Final   bool             `json:"final"`
}

// savedIndices is their part of a checkpoint.
type savedIndices struct {
	index.State
	indexProgress
}

func newIndices(day *Day) (*indices, error) {
	if !day.Feeds.Index || len(day.Indices) == 0 {
		return nil, nil
	}
	calculator, err := index.New(day.Indices)
	if err != nil {
		return nil, err
	}
	x := &indices{Calculator: calculator, slots: make([]int, len(day.Issues))}
	for i := range day.Issues {
		slot, counts := x.Slot(day.Issues[i].Code)
		if x.slots[i] = slot; !counts {
			x.slots[i] = -1
		}
	}
	return x, nil
}

func (x *indices) save() *savedIndices {
	if x == nil {
		return nil
	}
	return &savedIndices{x.State(), x.indexProgress}
}

func (x *indices) restore(saved *savedIndices) error {
	switch {
	case x == nil:
		return nil
	case saved == nil:
		return errors.New("it lacks the day's indices")
	}
	x.indexProgress = saved.indexProgress
	return x.Restore(saved.State)
}

func (x *indices) reboot() {
	if x != nil {
		x.Reboot()
		x.indexProgress = indexProgress{}
	}
}

func (c *Core) mark(mark trades.Mark) {
	c.indices.Recorded = mark.Issue.IsZero()
	c.trades.put(mark.Append(c.trades.run.Data))
}

// priceIndices takes a constituent's trades and quotes from its transaction.
func (c *Core) priceIndices(issue int, tx *book.Transaction) {
	x := c.indices
	slot := x.slots[issue]
	if slot < 0 {
		return
	}
	quote := x.Prices(slot).Quote
	if tx.HasSummary && tx.Summary.Volume > 0 {
		x.Change(slot).Last, x.Recorded, quote = tx.Summary.LastPrice, false, 0
	}
	if tx.HasStatus {
		quote = c.quoteAfter(issue, &tx.Status, quote)
	}
	if quote != x.Prices(slot).Quote {
		x.Change(slot).Quote = quote
		c.mark(trades.Mark{Kind: trades.Quote, Time: tx.Time, Issue: c.day.Issues[issue].Code, Price: quote})
	}
}

// quoteAfter keeps a quote that is taken down only because matching pauses: for a halt, for lunch or before the close.
func (c *Core) quoteAfter(issue int, status *spec.Status, standing spec.Price) spec.Price {
	switch {
	case status.Method >= spec.SellSpecialQuote:
		return status.CentrePrice
	case status.Phase == spec.AfternoonEnded:
		return c.matcher.Closing(issue).Quote
	case status.Phase != spec.MorningTrading && status.Phase != spec.AfternoonTrading,
		status.Flag == spec.Halted, status.Flag == spec.Suspended, status.Flag == spec.OrdersRefused:
		return standing
	default:
		return 0
	}
}

// rebaseIndices follows a change to an issue's base price.
func (c *Core) rebaseIndices(issue int) {
	x, listed := c.indices, &c.day.Issues[issue]
	if x != nil && x.slots[issue] >= 0 && x.Prices(x.slots[issue]).Base != listed.BasePrice {
		x.Change(x.slots[issue]).Base = listed.BasePrice
		c.mark(trades.Mark{Kind: trades.Base, Time: c.now, Issue: listed.Code, Price: listed.BasePrice})
	}
}

// valuation is a moment at which the indices are computed.
type valuation struct {
	at      spec.Time
	session standard.Session
	final   bool
}

// valuationAfter returns the next whole second of a session, or its close. After the last it is at spec.Never.
func valuationAfter(now spec.Time, date spec.Date, s rules.Schedule) valuation {
	for i, hours := range [...][2]time.Duration{{s.MorningOpen, s.MorningClose}, {s.AfternoonOpen, s.AfternoonClose}} {
		if opens, closes := date.At(hours[0]), date.At(hours[1]); opens < closes && now < closes {
			const second = spec.Time(time.Second)
			at := min((max(now, opens-1)/second+1)*second, closes)
			return valuation{at, standard.Morning + standard.Session(i), at == closes}
		}
	}
	return valuation{at: spec.Never}
}

func (c *Core) nextValuation() valuation {
	if c.indices == nil {
		return valuation{at: spec.Never}
	}
	return valuationAfter(c.now, c.day.Date, c.matcher.Schedule())
}

// indexReach returns how far a batch may go for the indices' sake.
func (c *Core) indexReach() spec.Time {
	next := c.nextValuation().at
	if next == spec.Never {
		return next
	}
	return next.Add(time.Duration(valuesPerBatch/len(c.day.Indices)) * time.Second)
}

// advanceIndices computes and sends them up to a time, each time after what the market and the feed did by then.
func (c *Core) advanceIndices(to spec.Time) {
	for v := c.nextValuation(); v.at <= to && v.at != spec.Never; v = c.nextValuation() {
		c.doDuties(v.at)
		c.matcher.Advance(v.at)
		x, kind := c.indices, trades.Valued
		x.Compute(v.at)
		if x.Session, x.Final = v.session, v.final; v.final {
			kind = [...]trades.MarkKind{trades.MorningClose, trades.Close}[v.session-standard.Morning]
		}
		if !x.Recorded || v.final {
			c.mark(trades.Mark{Kind: kind, Time: v.at})
		}
		c.sendIndices()
	}
}

// sendIndices sends the latest values, if there are any.
func (c *Core) sendIndices() {
	x := c.indices
	if x == nil || x.Session == 0 || !c.Communicating() {
		return
	}
	var flag standard.Finality
	if x.Final {
		flag = standard.Final
	}
	point := func(p index.Point) standard.IndexPoint {
		return standard.IndexPoint{Value: p.Value, Time: standard.ClockOf(p.At), Flag: flag}
	}
	header := standard.Header{Type: standard.IndexValues, Exchange: standard.Tokyo, Session: x.Session}
	for i, f := range x.Figures() {
		defined, place := &c.day.Indices[i], i%len(x.tags)
		tag := standard.Index{Code: [4]byte([]byte(defined.Code)), Open: point(f.Open), High: point(f.High), Low: point(f.Low), Current: point(f.Current)}
		tag.Change, tag.BasisPoints = defined.Change(f.Current.Value)
		if x.tags[place] = tag.AppendTag(x.tags[place][:0]); place == len(x.tags)-1 || i == len(c.day.Indices)-1 {
			c.feeds.boardless.of(feed.IndexGroup).Publish(header, x.tags[:place+1]...)
		}
	}
}
