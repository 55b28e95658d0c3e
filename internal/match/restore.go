package match

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

var errCutShort = errors.New("it is cut short")

// Restore returns the matcher that a checkpoint was begun on, without calling
// sink. cfg must have the date and issues of that moment. Restore refuses a state
// that it could not run from, but has no checksum: that is for whoever stores it.
func Restore(cfg Config, sink Sink, state []byte) (*Matcher, error) {
	r, err := readState(cfg, sink, [][]byte{state})
	if err != nil {
		return nil, err
	}
	m := r.m
	m.ids.init(r.orders)
	for i := range m.issues {
		if err := r.rebuild(&m.issues[i], &r.issues[i]); err != nil {
			return nil, fmt.Errorf("matcher checkpoint, issue %s: %w", m.issues[i].code, err)
		}
	}
	return m, nil
}

// SavedSnapshot returns the Snapshot method of the matcher that Restore would, for a small part of
// the memory: it reads an issue's orders from the parts when asked. Those must be as ContinueCheckpoint
// gave them, and stay so. It checks each record, but not that they fit together.
func SavedSnapshot(cfg Config, parts [][]byte) (func(issue int, tx *book.Transaction), error) {
	r, err := readState(cfg, noSink{}, parts)
	if err != nil {
		return nil, err
	}
	return func(issue int, tx *book.Transaction) {
		r.m.Snapshot(issue, tx) // of an empty book
		for _, p := range r.load(&r.issues[issue], bookOrder) {
			r.m.issues[issue].appendEvent(tx, book.Added, &r.entries[p.slot])
		}
	}, nil
}

type noSink struct{}

func (noSink) Transaction(int, *book.Transaction) {}
func (noSink) Notice(*order.Notice)               {}

// restorer has a matcher whose issues are restored, and knows where their orders are.
type restorer struct {
	m       *Matcher
	parts   [][]byte
	part    int
	rest    []byte // of that part
	issues  []restoredIssue
	orders  int
	entries []entry
	picks   []pick
	feedIDs []uint32
}

// recordPlace is where a record begins in a restorer's parts.
type recordPlace struct{ part, offset uint32 }

func readState(cfg Config, sink Sink, parts [][]byte) (*restorer, error) {
	if len(parts) == 0 {
		return nil, fmt.Errorf("matcher checkpoint: %w", errCutShort)
	}
	if slices.ContainsFunc(parts, func(part []byte) bool { return uint64(len(part)) > math.MaxUint32 }) {
		return nil, errors.New("matcher checkpoint: it is over the limit of 4 GiB")
	}
	m, err := New(cfg, sink)
	if err != nil {
		return nil, err
	}
	r := &restorer{m: m, parts: parts, rest: parts[0], issues: make([]restoredIssue, len(m.issues))}
	if err := r.read(); err != nil {
		offset := -len(r.rest)
		for _, part := range parts[:r.part+1] {
			offset += len(part)
		}
		return nil, fmt.Errorf("matcher checkpoint, offset %d: %w", offset, err)
	}
	for i := range r.issues {
		if !r.issues[i].seen {
			return nil, fmt.Errorf("matcher checkpoint, issue %s: its record is missing", m.issues[i].code)
		}
	}
	return r, nil
}

// more moves on to the next record, if there is one.
func (r *restorer) more() bool {
	for len(r.rest) == 0 && r.part+1 < len(r.parts) {
		r.part++
		r.rest = r.parts[r.part]
	}
	return len(r.rest) > 0
}

// restoredIssue is what has to wait until all records are read.
type restoredIssue struct {
	seen    bool
	orders  []recordPlace
	rations [2]struct {
		tick  tick
		turns []byte
	}
}

func readRecord[T record](r *restorer, into *T) error {
	size, err := binary.Decode(r.rest, le, into)
	if err != nil {
		return errCutShort
	}
	r.rest = r.rest[size:]
	return nil
}

func (r *restorer) read() error {
	orders, err := r.readHeader()
	for err == nil && r.more() {
		switch tag := r.rest[0]; tag {
		case issueTag:
			r.rest = r.rest[1:]
			err = r.readIssue()
		case orderTag, plainOrderTag:
			err = r.readOrder()
		default:
			err = fmt.Errorf("unknown record type %#02x", tag)
		}
	}
	if err == nil && r.orders != int(orders) {
		err = fmt.Errorf("it holds %d orders but should hold %d", r.orders, orders)
	}
	return err
}

func (r *restorer) readHeader() (orders uint32, err error) {
	rest, found := bytes.CutPrefix(r.rest, []byte(checkpointMagic))
	if !found || len(rest) < 2 {
		return 0, errors.New("it does not start as a checkpoint does")
	}
	if version := le.Uint16(rest); version < 1 || version > checkpointVersion {
		return 0, fmt.Errorf("it has version %d, and this release reads versions 1 to %d: use the release that wrote it",
			version, checkpointVersion)
	}
	r.rest = rest[2:]
	var header headerRecord
	if err := readRecord(r, &header); err != nil {
		return 0, err
	}
	m := r.m
	if header.Fingerprint != m.checkpoint.fingerprint {
		return 0, errors.New("it was made for another date, other issues or other ticks: restore it with those")
	}
	if err := header.Schedule.Check(); err != nil {
		return 0, err
	}
	// Before its first command, and amid a reboot, a matcher has yet to start the phases that begin at that moment.
	unstarted := header.Phase == 0 && header.Now == m.date.At(header.Schedule.MorningAcceptance)
	if header.Now < m.now || !unstarted && header.Phase != header.Schedule.PhaseAt(header.Now.Sub(m.now)) {
		return 0, fmt.Errorf("phase %s at %s does not fit the schedule", header.Phase, header.Now)
	}
	m.now, m.schedule = header.Now, header.Schedule
	m.setPhase(header.Phase)
	return header.Orders, r.readNight()
}

func (r *restorer) readIssue() error {
	var saved issueRecord
	if err := readRecord(r, &saved); err != nil {
		return err
	}
	if uint64(saved.Index) >= uint64(len(r.issues)) || r.issues[saved.Index].seen {
		return fmt.Errorf("issue number %d is unknown or comes twice", saved.Index)
	}
	pending := &r.issues[saved.Index]
	pending.seen = true
	for side := range pending.rations {
		var ration rationRecord
		if err := readRecord(r, &ration); err != nil {
			return err
		}
		size := 2 * uint64(ration.Participants)
		if size > uint64(len(r.rest)) {
			return errCutShort
		}
		pending.rations[side].tick, pending.rations[side].turns, r.rest = ration.Tick, r.rest[:size], r.rest[size:]
	}
	return r.m.restoreIssue(&r.m.issues[saved.Index], &saved)
}

func (m *Matcher) restoreIssue(is *issue, saved *issueRecord) error {
	if first := saved.FirstPrice; first != 0 && (!m.listed[is.index].NewListing || first < is.grid.lower || first > is.grid.upper) {
		return fmt.Errorf("issue %s cannot have the first price %s", is.code, first)
	}
	m.setBase(is, saved.FirstPrice)
	m.setTriggered(is, saved.Triggered)
	for _, price := range [...]spec.Price{saved.Reference, saved.LastPrice, cmp.Or(saved.Anchor, saved.Reference)} {
		if price < is.grid.lower || price > is.grid.upper {
			return fmt.Errorf("issue %s has the price %s, outside its limits", is.code, price)
		}
	}
	is.lastOrderID, is.lastMatchID, is.simultaneous = saved.LastOrderID, saved.LastMatchID, saved.Simultaneous
	is.halt, is.quote = saved.Halt, saved.Quote
	is.gathering, is.opened, is.refused, is.uptick = saved.Gathering, saved.Opened, saved.Refused, saved.Uptick
	is.causes, is.applyBy, is.lastQuote, is.leftOver = saved.Causes, saved.ApplyBy, saved.LastQuote, saved.LeftOver
	is.close, is.low, is.high, is.finalQuote = saved.Close, saved.Low, saved.High, saved.FinalQuote
	if !m.stateFits(is, saved) {
		return fmt.Errorf("issue %s is in a state that cannot arise", is.code)
	}
	m.setReference(is, saved.Reference)
	m.setTimer(is, saved.Due)
	is.lastPrice, is.anchor, is.anchorUntil = saved.LastPrice, saved.Anchor, saved.AnchorUntil
	is.anchorSpan = is.grid.around(is.anchor, 2*m.market.Interval(is.anchor))
	m.updateStatus(is)
	is.shownAt = saved.ShownAt
	return nil
}

// stateFits reports whether the state that an issue has been given from saved can arise.
func (m *Matcher) stateFits(is *issue, saved *issueRecord) bool {
	switch timed := saved.Due != spec.Never; {
	case m.continuous != nil:
		return m.continuousStateFits(is, saved.Due)
	case is.halt > refusing, is.halt.stopsMatching() && !is.gathering, is.simultaneous > is.lastOrderID,
		is.quote != 0 && (quoteSide(is.quote) == 0 || !m.canTrade(is)),
		!is.gathering && (!is.opened || !m.canTrade(is) && m.phase != spec.PreClosing),
		timed && (saved.Due <= m.now || is.quote == 0 && !is.halt.stopsMatching()), !timed && is.halt == reopening,
		!is.causesFit(saved.Due), (is.opened || saved.Anchor != 0) && is.firstPrice == 0 && m.listed[is.index].NewListing:
		return false
	default:
		return true
	}
}

// causesFit reports whether the issue's halt, which is due to change at due, follows from its causes.
func (is *issue) causesFit(due spec.Time) bool {
	c := &is.causes
	if !is.halt.inForce() {
		return *c == noCauses()
	}
	return c.Step <= tradesCancelled && c.calledFor() == min(is.halt, halted) && due == c.due() &&
		(c.News || c.NewsEnds == spec.Never) && (c.Step > held || c.ErrorEnds == spec.Never)
}

func (r *restorer) readOrder() error {
	size := orderRecordBytes(r.rest[0])
	if len(r.rest) < size {
		return errCutShort
	}
	var o entry
	o.read(r.rest)
	if m := r.m; uint64(o.issue) >= uint64(len(m.issues)) || !m.couldRest(&m.issues[o.issue], &o) {
		return fmt.Errorf("order %d of account %d cannot be on a book", o.id, o.account)
	}
	orders := &r.issues[o.issue].orders
	*orders = append(*orders, recordPlace{uint32(r.part), uint32(len(r.parts[r.part]) - len(r.rest))})
	r.rest, r.orders = r.rest[size:], r.orders+1
	return nil
}

// load reads an issue's orders into r.entries, and lists them by key, with their indexes there for slots.
func (r *restorer) load(pending *restoredIssue, key func(*entry) uint64) []pick {
	r.entries, r.picks = slices.Grow(r.entries[:0], len(pending.orders))[:len(pending.orders)], r.picks[:0]
	for window := range slices.Chunk(pending.orders, PrefetchWindow) {
		var sum byte
		for _, at := range window {
			record := r.parts[at.part][at.offset:]
			sum += record[0] + record[plainOrderBytes-1]
		}
		r.m.prefetcher.sum += uint32(sum)
		for _, at := range window {
			o := &r.entries[len(r.picks)]
			o.read(r.parts[at.part][at.offset:])
			r.picks = append(r.picks, pick{key(o), uint32(len(r.picks))})
		}
	}
	return sortPicks(r.picks)
}

// queueOrder is the key by which orders took their places in the queues.
func queueOrder(o *entry) uint64 {
	if o.closing {
		return 1<<32 | uint64(o.place)
	}
	return uint64(o.place)
}

// register gives the orders that load listed slots that lie together, so that the
// snapshots that follow a restart do not wait for memory at every order.
func (r *restorer) register(orders []pick) error {
	m, p := r.m, &r.m.prefetcher
	for window := range slices.Chunk(orders, PrefetchWindow) {
		p.buckets = p.buckets[:0]
		for _, loaded := range window {
			bucket, _ := m.ids.homeOf(r.entries[loaded.slot].account, r.entries[loaded.slot].id)
			p.buckets = append(p.buckets, bucket)
		}
		p.readBuckets()
		for i := range window {
			o := &r.entries[window[i].slot]
			if m.find(o.account, o.id) != 0 {
				return fmt.Errorf("order %d of account %d comes twice", o.id, o.account)
			}
			window[i].slot = m.register(o)
		}
	}
	return nil
}

func (m *Matcher) couldRest(is *issue, o *entry) bool {
	sound := (o.side == spec.Buy || o.side == spec.Sell) && o.short <= order.ShortExempt &&
		is.wholeUnits(int64(o.open)) && o.filled%is.unit == 0 && int64(o.open)+int64(o.filled) <= rules.MaxQuantity
	if m.continuous != nil {
		return sound && m.couldRestContinuous(is, o)
	}
	preClosing := m.phase == spec.PreClosing
	return sound && m.phase != 0 && m.phase != spec.AfternoonEnded &&
		(1 <= o.tick && o.tick <= is.grid.top || o.tick == is.grid.market(o.side)) &&
		o.condition != spec.IOC && (o.condition == spec.OnOpen || is.allows(o.condition, is.grid.price(o.tick))) &&
		0 < o.firstID && o.firstID <= o.place && o.place <= o.feedID &&
		(o.closing == preClosing || preClosing && !endsAtClose(o))
}

// rebuild queues an issue's orders, and checks what no single record shows.
func (r *restorer) rebuild(is *issue, pending *restoredIssue) error {
	m, ids, orders := r.m, r.feedIDs[:0], r.load(pending, queueOrder)
	if err := r.register(orders); err != nil {
		return err
	}
	for _, p := range orders {
		m.enqueue(is, p.slot)
		o := m.orders.at(p.slot)
		is.pinned = is.pinned || o.rank != 0
		if ids = append(ids, o.place); o.feedID != o.place {
			ids = append(ids, o.feedID)
		}
	}
	slices.Sort(ids)
	r.feedIDs = ids
	if len(ids) > 0 && ids[len(ids)-1] > is.lastOrderID || len(slices.Compact(ids)) != len(ids) ||
		is.lastMatchID > math.MaxUint32-is.resting {
		return errors.New("its order or match IDs would be used twice")
	}
	if m.inZaraba(is) && m.cross(is, is.oneInterval) != (crossing{}) {
		return errors.New("its book is crossed in continuous trading")
	}
	if m.continuous != nil && is.resting > 0 && is.halt.stopsMatching() {
		return errors.New("it has orders although it is halted")
	}
	for side, l := range [...]*ladder{&is.buys, &is.sells} {
		saved := pending.rations[side]
		if len(saved.turns) == 0 {
			continue
		}
		if is.gathering || m.continuous != nil || saved.tick < 1 || saved.tick > is.grid.top {
			return errors.New("it has an allocation that cannot arise")
		}
		m.restoreRation(is, l, saved.tick, saved.turns)
	}
	return nil
}

func (m *Matcher) restoreRation(is *issue, l *ladder, t tick, turns []byte) {
	if !l.has(t) {
		return
	}
	position := make(map[order.Participant]int, len(turns)/2)
	for i := 0; i < len(turns); i += 2 {
		position[order.Participant(le.Uint16(turns[i:]))] = i
	}
	m.rankGroup(is, l, t, openingGroup)
	slices.SortStableFunc(l.ration.members, func(a, b member) int {
		return cmp.Compare(position[a.participant], position[b.participant])
	})
}
