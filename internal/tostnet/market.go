package tostnet

import (
	"cmp"
	"maps"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// Publisher numbers and sends a Market's messages.
type Publisher interface {
	Publish(header standard.Header, tags ...standard.Tag)
}

// State is all that a Market must remember, as a checkpoint holds it.
type State struct {
	Issues    []issue            `json:"issues"`
	Suspended [len(markets)]bool `json:"suspended"`
	Trades    int                `json:"trades"`
	Receipts  []receipt          `json:"receipts,omitempty"` // only ever appended to
	Rows      []uint64           `json:"rows,omitempty"`     // of tables, that have been played; likewise
}

type issue struct {
	Prices
	ByOperator bool `json:"by_operator,omitempty"`
	// Overruled says that the operator has resumed trading during the auction market's halt.
	Overruled bool `json:"overruled,omitempty"`
}

func (is *issue) halted() bool { return is.ByOperator || is.Halted && !is.Overruled }

// owner names a trade as its participant does.
type owner struct {
	Participant string `json:"participant,omitempty"`
	ID          string `json:"id"`
}

// receipt is what is kept of a trade that has an ID.
type receipt struct {
	owner
	Terms uint64 `json:"terms"`
	Made
}

// Market is the state machine of ToSTNeT's three markets for one day. It does no I/O, and reads no clock.
type Market struct {
	rules    Rules
	out      Publisher
	state    State
	places   map[spec.IssueCode]int
	receipts map[owner]int
	rows     map[uint64]bool
}

// New begins a day. An issue's place in the list is the one that See takes.
func New(rules Rules, issues []Prices, out Publisher) *Market {
	state := State{Issues: make([]issue, len(issues))}
	for i := range issues {
		state.Issues[i].Prices = issues[i]
	}
	return Restore(rules, &state, out)
}

// Restore goes on from a State.
func Restore(rules Rules, state *State, out Publisher) *Market {
	m := &Market{rules: rules, out: out, state: *state, places: map[spec.IssueCode]int{}, receipts: map[owner]int{}, rows: map[uint64]bool{}}
	for i := range state.Issues {
		m.places[state.Issues[i].Code] = i
	}
	for i := range state.Receipts {
		m.receipts[state.Receipts[i].owner] = i
	}
	for _, row := range state.Rows {
		m.rows[row] = true
	}
	return m
}

// State returns a copy, which another goroutine may read.
func (m *Market) State() *State {
	state := m.state
	state.Issues, state.Receipts, state.Rows = slices.Clone(state.Issues), slices.Clip(state.Receipts), slices.Clip(state.Rows)
	return &state
}

// Prices returns a copy of what is known of the auction market.
func (m *Market) Prices() []Prices {
	all := make([]Prices, len(m.state.Issues))
	for i := range all {
		all[i] = m.state.Issues[i].Prices
	}
	return all
}

// Status is how a Market stands.
type Status struct {
	Trades    int              `json:"trades"`
	Halted    []spec.IssueCode `json:"halted"`
	Suspended []string         `json:"suspended"` // markets
}

// Status returns nil for no Market.
func (m *Market) Status() *Status {
	if m == nil {
		return nil
	}
	s := &Status{Trades: m.state.Trades, Halted: []spec.IssueCode{}, Suspended: m.Suspensions().Names()}
	for i := range m.state.Issues {
		if is := &m.state.Issues[i]; is.halted() {
			s.Halted = append(s.Halted, is.Code)
		}
	}
	return s
}

// Suspensions says which of the three markets are suspended.
type Suspensions [len(markets)]bool

// Suspensions returns none for no Market.
func (m *Market) Suspensions() Suspensions {
	if m == nil {
		return Suspensions{}
	}
	return m.state.Suspended
}

// All reports whether nothing can trade.
func (s Suspensions) All() bool { return !slices.Contains(s[:], false) }

// Names lists the markets that are suspended.
func (s Suspensions) Names() []string {
	names := []string{}
	for i, market := range markets {
		if s[i] {
			names = append(names, market.String())
		}
	}
	return names
}

// PlayedRows returns the Row of every request that has come from a table.
func (m *Market) PlayedRows() map[uint64]bool { return maps.Clone(m.rows) }

// find returns nil for an issue that is not listed.
func (m *Market) find(code spec.IssueCode) *issue {
	if place, known := m.places[code]; known && m.state.Issues[place].Unit > 0 {
		return &m.state.Issues[place]
	}
	return nil
}

// See takes a transaction of the auction market that runs in this process.
func (m *Market) See(place int, tx *book.Transaction) {
	is := &m.state.Issues[place]
	if !tx.HasStatus {
		is.seeTransaction(tx)
		return
	}
	prices := is.Prices
	prices.seeTransaction(tx)
	m.update(tx.Time, is, prices)
}

// Relist takes a change to an issue of that market.
func (m *Market) Relist(place int, l *spec.Listing) { m.state.Issues[place].list(l) }

// News returns those of a Follower's Prices that Follow would change something by.
func (m *Market) News(all []Prices) (news []Prices) {
	for _, p := range all {
		var known Prices
		if place, ok := m.places[p.Code]; ok {
			known = m.state.Issues[place].Prices
		}
		p.Last, p.MorningClose, p.Close = cmp.Or(p.Last, known.Last), cmp.Or(p.MorningClose, known.MorningClose), cmp.Or(p.Close, known.Close)
		if p != known {
			news = append(news, p)
		}
	}
	return news
}

// Follow takes News of an auction market that runs elsewhere.
func (m *Market) Follow(now spec.Time, news []Prices) {
	for _, p := range news {
		place, known := m.places[p.Code]
		if !known {
			place = len(m.state.Issues)
			m.state.Issues, m.places[p.Code] = append(m.state.Issues, issue{}), place
		}
		m.update(now, &m.state.Issues[place], p)
	}
}

func (m *Market) update(now spec.Time, is *issue, prices Prices) {
	was := is.halted()
	is.Prices, is.Overruled = prices, is.Overruled && prices.Halted
	m.announceHalt(now, is, was)
}

// Announce publishes the suspensions and halts that stand, for a feed that starts after they began.
func (m *Market) Announce(now spec.Time) {
	for i := range markets {
		if m.state.Suspended[i] {
			m.announceSuspension(now, i)
		}
	}
	for i := range m.state.Issues {
		m.announceHalt(now, &m.state.Issues[i], false)
	}
}

func (m *Market) announceSuspension(now spec.Time, market int) {
	tm := standard.TM{Market: markets[market], Suspended: m.state.Suspended[market], Time: standard.ClockOf(now)}
	m.out.Publish(m.header(now, &Prices{}), tm.Tag())
}

func (m *Market) announceHalt(now spec.Time, is *issue, was bool) {
	if is.halted() == was || now.OfDay() >= m.rules.Hours.To {
		return
	}
	ti := standard.TI{Halt: spec.Halted, Time: standard.ClockOf(now)}
	if was {
		ti.Halt = spec.HaltLifted
	}
	for _, ti.Market = range markets {
		m.out.Publish(m.header(now, &is.Prices), ti.Tag())
	}
}

// header counts the break, in which the morning's close is traded, with the morning.
func (m *Market) header(now spec.Time, p *Prices) standard.Header {
	h := standard.Header{Type: standard.Realtime, Exchange: standard.Tokyo, Session: standard.Morning, Issue: p.Code}
	if copy(h.Classification[:], p.Classification); now.OfDay() >= m.rules.MorningClose.To {
		h.Session = standard.Afternoon
	}
	return h
}

// Apply carries out a request, wholly or not at all.
func (m *Market) Apply(now spec.Time, r *Request) Outcome {
	if r.Row != 0 && !m.rows[r.Row] {
		m.state.Rows, m.rows[r.Row] = append(m.state.Rows, r.Row), true
	}
	outcome := m.Check(now, r)
	switch {
	case outcome.Refusal != nil || outcome.Repeat:
	case r.Kind == Halt || r.Kind == Resume:
		is := m.find(r.Legs[0].Issue)
		was := is.halted()
		is.ByOperator, is.Overruled = r.Kind == Halt, r.Kind == Resume && is.Halted
		m.announceHalt(now, is, was)
	case r.Kind == Suspend || r.Kind == Reopen:
		m.suspend(now, r.Market, r.Kind == Suspend)
	default:
		m.trade(&outcome)
	}
	return outcome
}

func (m *Market) suspend(now spec.Time, only standard.ToSTNeTMarket, suspended bool) {
	for i, market := range markets {
		if (only == 0 || only == market) && m.state.Suspended[i] != suspended {
			m.state.Suspended[i] = suspended
			m.announceSuspension(now, i)
		}
	}
}

func (m *Market) trade(o *Outcome) {
	r := o.Request
	for _, leg := range o.Legs {
		ti := standard.TI{
			Market: r.Kind.market(), Time: standard.ClockOf(o.Time), SettlementDays: uint8(r.SettlementDays), PriceCode: priceCodes[r.Kind],
			Price: leg.Price, Volume: leg.Shares, Turnover: wholeYen(leg.value()).Int64(),
		}
		m.out.Publish(m.header(o.Time, &m.find(leg.Issue).Prices), ti.Tag())
	}
	if m.state.Trades += len(o.Legs); r.ID != "" {
		made := receipt{owner{r.Participant, r.ID}, r.terms(), o.Made}
		m.receipts[made.owner], m.state.Receipts = len(m.state.Receipts), append(m.state.Receipts, made)
	}
}
