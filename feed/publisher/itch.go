package publisher

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/ouch"
)

// ITCHConfig describes one day of an ITCH feed.
type ITCHConfig struct {
	Date spec.Date
	// Groups has one for each trading session: the afternoon's, or the morning's and then the afternoon's.
	Groups      []uint8
	Listings    []spec.Listing
	Ticks       map[int][]TickRow // by a listing's TickTable, each in rising order
	NumberCodes bool              // as in version 1.6
}

// TickRow holds the tick for prices above the row before, up to and including UpTo.
type TickRow struct{ UpTo, Tick spec.Price }

// ITCH is the state machine that makes a continuous market's feed, as docs/formats/itch.md
// describes it. It has no sockets and reads no clock, and the same calls give the same bytes.
//
// One group is live at a time. Those before it have ended, and those after it have only heartbeats.
type ITCH struct {
	config ITCHConfig
	itchClock
	groups []itchGroup
	issues []itchIssue

	batch   packets        // of the live group
	earlier []recovery.Run // of this batch, which nothing more can join
	head    []byte         // the live group's session name
	name    [4]byte        // of its books
}

// itchClock and itchGroup are saved as they are.
type itchClock struct {
	Live    uint8
	Now     spec.Time
	Seconds int64 // of the session's latest T, or -1
}

type itchGroup struct {
	Number     uint8
	Reboots    uint8
	Stage      stage
	Next       uint64 // sequence number
	Heartbeats uint64 // how many have been sent
}

// stage is how many of itch.SystemEvents a session has had.
type stage uint8

const (
	silent stage = iota
	started
	accepting
	trading
	_
	closed
	ended
)

func stageAfter(event byte) stage { return stage(strings.IndexByte(itch.SystemEvents, event) + 1) }

// NewITCH returns a feed that has published nothing.
func NewITCH(config ITCHConfig) (*ITCH, error) {
	if n := len(config.Groups); n == 0 || n > 2 || n == 2 && config.Groups[0] == config.Groups[1] {
		return nil, errors.New("an ITCH feed needs a group for each of one or two sessions")
	}
	f := &ITCH{config: config, issues: make([]itchIssue, len(config.Listings))}
	for _, number := range config.Groups {
		if !feed.IsITCHGroup(number) {
			return nil, fmt.Errorf("group %d is not one of ITCH's", number)
		}
		f.groups = append(f.groups, itchGroup{Number: number, Next: 1})
	}
	for i := range config.Listings {
		f.issues[i] = itchIssue{Terms: config.termsOf(&config.Listings[i]), Restricted: config.Listings[i].ShortRestricted}
	}
	f.Now = config.Date.At(0)
	f.goLive(0)
	return f, nil
}

func (f *ITCH) live() *itchGroup { return &f.groups[f.Live] }

// goLive has messages go to a group's present session, in which there is no T yet.
func (f *ITCH) goLive(group uint8) {
	f.Live, f.Seconds = group, -1
	session := f.session(f.live())
	f.head, f.name = session[:], feed.ITCHName(f.live().Number)
}

func (f *ITCH) session(g *itchGroup) mold.Session { return mold.SessionOf(f.config.Date, g.Reboots) }

func (g *itchGroup) stream() recovery.Stream {
	return recovery.Stream{Kind: recovery.ITCH, Index: uint16(g.Number), Epoch: uint32(g.Reboots)}
}

// write adds a message to the batch in a packet of its own, after a T if its second has had none.
func (f *ITCH) write(m *itch.Message) {
	since := f.Now.Sub(f.config.Date.At(0))
	if seconds := int64(since / time.Second); seconds != f.Seconds {
		f.Seconds = seconds
		f.writePacket(&itch.Message{Type: itch.TypeSeconds, Seconds: uint32(seconds)})
	}
	m.Nanos = uint32(since % time.Second)
	f.writePacket(m)
}

func (f *ITCH) writePacket(m *itch.Message) {
	g := f.live()
	data := mold.Header{Session: mold.Session(f.head), Sequence: g.Next, Count: 1}.Append(f.batch.data)
	f.batch.add(m.Append(append(data, 0, byte(m.Size()))))
	g.Next++
}

// Start sends the live group's start of day, unless that has been done.
func (f *ITCH) Start(at spec.Time) {
	f.Now = max(f.Now, at)
	f.reach(started)
}

// reach sends the system events up to a stage.
func (f *ITCH) reach(to stage) {
	for g := f.live(); g.Stage < to; {
		event := itch.Message{Type: itch.TypeSystemEvent, Group: f.name, State: itch.SystemEvents[g.Stage]}
		if g.Stage++; g.Stage == started || g.Stage == ended {
			event.Group = [4]byte([]byte("    "))
		}
		if f.write(&event); g.Stage == started {
			f.writeDirectory()
		}
	}
}

// EndSession ends the live group's messages and its MoldUDP64 session. If another
// group follows, that one is live from now on, and waits for Start.
func (f *ITCH) EndSession(at spec.Time) {
	if f.Now = max(f.Now, at); f.live().Stage == ended {
		return
	}
	f.reach(ended)
	f.Heartbeat(f.live().Number)
	if f.InMorning() {
		f.goLive(f.Live + 1)
	}
}

// InMorning reports whether the live group is the first of two.
func (f *ITCH) InMorning() bool { return int(f.Live) < len(f.groups)-1 }

// Heartbeat adds a packet with a group's next number, after all that the batch
// holds. Once the group's session is over, the packet says so.
func (f *ITCH) Heartbeat(group uint8) {
	for i := range f.groups {
		if g := &f.groups[i]; g.Number == group {
			f.beat(g, g.Stage == ended)
		}
	}
}

func (f *ITCH) beat(g *itchGroup, over bool) {
	f.cut()
	header := mold.Header{Session: f.session(g), Sequence: g.Next}
	if over {
		header.Count = mold.EndOfSession
	}
	g.Heartbeats++
	f.earlier = append(f.earlier, recovery.Run{
		Stream: recovery.Stream{Kind: recovery.Heartbeats, Index: uint16(g.Number)}, First: g.Heartbeats,
		Sizes: []uint16{mold.HeaderBytes}, Data: header.Append(nil),
	})
}

// Publish adds a transaction's messages to the batch. The issue is an index into the Listings.
// Every event must have its order's side, price and quantity, as book.Book.Apply fills them in.
func (f *ITCH) Publish(issue int, tx *book.Transaction) {
	if f.Now = max(f.Now, tx.Time); tx.HasStatus {
		f.enter(tx.Status.Phase)
	}
	is := &f.issues[issue]
	if tx.HasStatus {
		f.restate(is, tx.Status)
	}
	if is.Shown && f.isOpen() {
		f.writeEvents(issue, tx.Events)
	}
}

func (f *ITCH) isOpen() bool { return f.live().Stage != silent && f.live().Stage != ended }

// enter sends the system events that a phase calls for.
func (f *ITCH) enter(phase spec.Phase) {
	if f.InMorning() && phase >= spec.AfternoonAcceptance {
		f.EndSession(f.Now)
	}
	if f.InMorning() != (phase < spec.AfternoonAcceptance) {
		return // an empty morning, or one that a reboot passes through again
	}
	switch phase {
	case spec.MorningAcceptance, spec.AfternoonAcceptance:
		f.reach(accepting)
	case spec.MorningTrading, spec.AfternoonTrading, spec.PreClosing:
		f.reach(trading)
	case spec.MorningEnded, spec.AfternoonEnded:
		f.reach(closed)
	}
}

func (f *ITCH) writeEvents(issue int, events []book.Event) {
	base := uint64(issue+1) * ouch.NumbersPerIssue
	for i := 0; i < len(events); i++ {
		e := &events[i]
		if !fitsITCH(e.Price) { // only a book with no daily limits can hold one
			continue
		}
		m := itch.Message{Order: base + uint64(e.OrderID), Quantity: uint32(min(e.Quantity, math.MaxInt32))}
		switch {
		case e.Kind == book.Added:
			m.Type, m.Side, m.Price, m.Book, m.Group = itch.TypeAdded, byte(e.Side), uint32(ouch.PriceOf(e.Price)), f.issues[issue].Terms.Book, f.name
		case e.Kind != book.Deleted:
			m.Type, m.Match = itch.TypeExecuted, base+uint64(e.MatchID)
		case i+1 < len(events) && isReplacement(e, &events[i+1]):
			i++
			e = &events[i]
			m.Type, m.NewOrder, m.Quantity, m.Price = itch.TypeReplaced, base+uint64(e.OrderID), uint32(min(e.Quantity, math.MaxInt32)), uint32(ouch.PriceOf(e.Price))
		default:
			m.Type = itch.TypeDeleted
		}
		f.write(&m)
	}
}

// isReplacement reports whether a U says both events, and gives the new order its right place.
func isReplacement(deleted, added *book.Event) bool {
	return added.Kind == book.Added && added.Side == deleted.Side && fitsITCH(added.Price) &&
		added.KeepsPriority == (added.Price == deleted.Price && added.Quantity <= deleted.Quantity)
}

// cut ends the live group's run within a batch.
func (f *ITCH) cut() {
	before := len(f.earlier)
	f.earlier = f.takeBatch(f.earlier)
	detach(f.earlier[before:])
}

func (f *ITCH) takeBatch(runs []recovery.Run) []recovery.Run {
	if g, count := f.live(), uint64(len(f.batch.sizes)); count > 0 {
		runs = append(runs, recovery.Run{Stream: g.stream(), First: g.Next - count, Sizes: f.batch.sizes, Data: f.batch.data})
		f.batch.clear()
	}
	return runs
}

// Flush ends the batch and appends it to runs. They are valid until the next call that adds to a batch.
func (f *ITCH) Flush(runs []recovery.Run) []recovery.Run {
	runs, f.earlier = append(runs, f.earlier...), nil
	return f.takeBatch(runs)
}
