package match

import (
	"encoding/binary"
	"hash/fnv"
	"math"

	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// A checkpoint is a header, then a record for every issue and every order, in
// no particular order. Numbers are little-endian, and fields are as in the
// structs below, with no padding.
//
//	"KHMS" version(2) headerRecord
//	on a continuous market only: night(1), and each issue's night base price(8)
//	'I' issueRecord, then for buys and for sells: rationRecord participant(2)...
//	'O' the fields that appendFullOrder writes
//	'P' those that appendPlainOrder writes; not in version 1
const (
	checkpointMagic   = "KHMS"
	checkpointVersion = 2
	issueTag          = 'I'
	orderTag          = 'O'
	plainOrderTag     = 'P'
)

var le = binary.LittleEndian

type headerRecord struct {
	Fingerprint uint64
	Now         spec.Time
	Schedule    rules.Schedule
	Phase       spec.Phase
	Orders      uint32
}

type issueRecord struct {
	Index, LastOrderID, LastMatchID, Simultaneous uint32
	Reference, LastPrice, Anchor                  spec.Price
	FirstPrice, Close, Low, High, FinalQuote      spec.Price
	AnchorUntil, ShownAt, Due, ApplyBy            spec.Time
	Halt                                          halt
	Causes                                        causes
	Quote                                         spec.Method
	LastQuote, LeftOver                           spec.Side
	Gathering, Opened, Refused, Triggered, Uptick bool
}

// rationRecord is followed by the participants in turn.
type rationRecord struct {
	Tick         tick
	Participants uint32
}

// checkpoint is the progress of saving the matcher.
type checkpoint struct {
	fingerprint uint64
	// mark flips when a checkpoint begins. An issue or order whose own mark
	// differs has yet to be saved, and must be before it changes.
	mark      bool
	active    bool
	nextIssue int
	slotsLeft uint32
	out       []byte
}

// BeginCheckpoint fixes the state that ContinueCheckpoint gives out, while
// matching goes on. An unfinished checkpoint is abandoned.
func (m *Matcher) BeginCheckpoint() {
	c := &m.checkpoint
	for c.active {
		m.ContinueCheckpoint(math.MaxInt16)
	}
	c.mark, c.active, c.nextIssue, c.slotsLeft = !c.mark, true, 0, m.orders.last
	c.out = le.AppendUint16([]byte(checkpointMagic), checkpointVersion)
	c.out = appendRecord(c.out, &headerRecord{c.fingerprint, m.now, m.schedule, m.phase, uint32(m.resting)})
	c.out = m.appendNight(c.out)
}

// ContinueCheckpoint saves about budget more orders, and returns them with
// whatever commands have caused to be saved since the last call. The caller owns
// the part. All parts up to done, joined in order, are the state for Restore.
// Equal states may give different bytes.
func (m *Matcher) ContinueCheckpoint(budget int) (part []byte, done bool) {
	return m.AppendCheckpoint(nil, budget)
}

// AppendCheckpoint is ContinueCheckpoint, with the part appended to dst.
func (m *Matcher) AppendCheckpoint(dst []byte, budget int) (longer []byte, done bool) {
	const ordersPerIssue = 16 // about as slow to save
	c := &m.checkpoint
	if !c.active {
		return dst, true
	}
	for budget = max(budget, 1); budget > 0 && c.nextIssue < len(m.issues); budget -= ordersPerIssue {
		m.preserveIssue(&m.issues[c.nextIssue])
		c.nextIssue++
	}
	for range min(budget, int(c.slotsLeft)) {
		if o := m.orders.at(c.slotsLeft); o.open > 0 {
			m.preserve(o)
		}
		c.slotsLeft--
	}
	// All parts are held until the last is written, so each gets no more room than it needs.
	dst, c.out = append(dst, c.out...), c.out[:0]
	if c.active = c.nextIssue < len(m.issues) || c.slotsLeft > 0; !c.active {
		c.out = nil
	}
	return dst, !c.active
}

// preserve must come before any change to a stored order, other than to its links.
func (m *Matcher) preserve(o *entry) {
	if o.mark != m.checkpoint.mark {
		m.appendOrder(o)
	}
}

// preserveIssue must come before any change to an issue.
func (m *Matcher) preserveIssue(is *issue) {
	if is.mark != m.checkpoint.mark {
		m.appendIssue(is)
	}
}

func (m *Matcher) appendOrder(o *entry) {
	c := &m.checkpoint
	if o.mark = c.mark; o.isPlain() {
		c.out = appendPlainOrder(c.out, o)
	} else {
		c.out = appendFullOrder(c.out, o)
	}
}

func (m *Matcher) appendIssue(is *issue) {
	is.mark = m.checkpoint.mark
	out := appendRecord(append(m.checkpoint.out, issueTag), &issueRecord{
		Index: is.index, LastOrderID: is.lastOrderID, LastMatchID: is.lastMatchID, Simultaneous: is.simultaneous,
		Reference: is.reference, LastPrice: is.lastPrice, Anchor: is.anchor,
		FirstPrice: is.firstPrice, Close: is.close, Low: is.low, High: is.high, FinalQuote: is.finalQuote,
		AnchorUntil: is.anchorUntil, ShownAt: is.shownAt, Due: is.due, ApplyBy: is.applyBy,
		Halt: is.halt, Causes: is.causes, Quote: is.quote, LastQuote: is.lastQuote, LeftOver: is.leftOver,
		Gathering: is.gathering, Opened: is.opened, Refused: is.refused, Triggered: is.triggered, Uptick: is.uptick,
	})
	for _, r := range [...]*ration{is.buys.ration, is.sells.ration} {
		var saved rationRecord
		if r != nil && r.standing {
			saved = rationRecord{r.tick, uint32(r.count)}
		}
		out = appendRecord(out, &saved)
		for n := range int(saved.Participants) {
			out = le.AppendUint16(out, uint16(r.members[*r.inTurn(n)].participant))
		}
	}
	m.checkpoint.out = out
}

type record interface {
	headerRecord | issueRecord | rationRecord
}

func appendRecord[T record](out []byte, r *T) []byte {
	out, _ = binary.Append(out, le, r) // fails only for types without a fixed size
	return out
}

// fingerprint sums up the part of the configuration that gives a checkpoint its meaning.
func (m *Matcher) fingerprint() uint64 {
	sum := fnv.New64a()
	buffer := le.AppendUint32(nil, uint32(m.date))
	if m.continuous != nil {
		buffer = append(buffer, m.continuous.Name...)
	}
	_, _ = sum.Write(buffer)
	for i := range m.issues {
		is := &m.issues[i]
		g := is.grid
		if m.night {
			g, _ = newGrid(m.market, m.listed[i]) // the day's, which Restore begins with
		}
		buffer = le.AppendUint32(append(buffer[:0], is.code[:]...), uint32(m.listed[i].Unit))
		for _, row := range g.rows {
			for _, price := range [...]spec.Price{row.first, row.last, row.step} {
				buffer = le.AppendUint64(buffer, uint64(price))
			}
		}
		_, _ = sum.Write(buffer)
	}
	return sum.Sum64()
}
