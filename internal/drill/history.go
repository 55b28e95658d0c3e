package drill

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

// Feed is the feed that a handler takes.
type Feed string

// The feeds.
const (
	MBO      Feed = "mbo"
	Standard Feed = "standard"
	ITCH     Feed = "itch"
)

func (f Feed) groups() []uint8 {
	switch f {
	case Standard:
		return feed.StandardGroups()
	case ITCH:
		return []uint8{feed.JDayGroup, feed.JNightGroup}
	default:
		return feed.MBOGroups()
	}
}

func (f Feed) has(group uint8) bool {
	return group != feed.ReferenceGroup && feed.IsMBOGroup(group) == (f == MBO) && feed.IsITCHGroup(group) == (f == ITCH)
}

// Position names a packet. In Standard its reboot count is zero.
type Position struct {
	Group, Reboots uint8
	Sequence       uint32
}

func (p Position) String() string { return fmt.Sprintf("%d:%d:%d", p.Group, p.Reboots, p.Sequence) }

// Compare orders the positions of one group.
func (p Position) Compare(other Position) int {
	return cmp.Or(cmp.Compare(p.Reboots, other.Reboots), cmp.Compare(p.Sequence, other.Sequence))
}

// packet is a packet of MBO or MoldUDP64, or a Standard message, and what became of it.
type packet struct {
	Position                  // its Sequence is zero if it has none
	issue      spec.IssueCode // zero in a control packet
	update     uint32         // ITCH has none, and this stands in for the dice
	data       []byte
	orders     [2]uint32 // that an ITCH message names
	isHealth   bool
	isReset    bool // the first after a new reboot count or a roll-forward
	keepsPlace bool // it is a U that does

	muted     bool // multicast was off
	lines     [2]fate
	fetched   bool // by retransmission
	covered   bool // by a snapshot
	overtaken bool // a line delivered it after that snapshot
}

// fate is what one line did with a packet.
type fate struct {
	copies int       // delivered so far
	kind   faultKind // zero if nothing befell it
	cause  *step
}

func (p *packet) delivered() bool { return p.lines[feed.LineA].copies+p.lines[feed.LineB].copies > 0 }

// missed reports whether the handler has had no way to know what the packet said.
func (p *packet) missed() bool { return !p.isHealth && !p.delivered() && !p.fetched && !p.covered }

// trade is a row that the handler may report, with the packet that had it.
type trade struct {
	row
	packet *packet
	isNew  bool // not a Standard message that only repeats the volume
}

// history is all that the exchange has published.
type history struct {
	packets []*packet      // that have a number, and ITCH's heartbeats, as they were published
	groups  [256][]*packet // those with a number, by group
	trades  []trade
	err     error

	books   [256]*rebuild.MBO
	itch    [256]*rebuild.ITCH // of each group's latest session
	boards  map[spec.IssueCode]*standard.Board
	volumes map[spec.IssueCode]int64
}

// add notes a message of a run.
func (h *history) add(stream recovery.Stream, message []byte) *packet {
	p := &packet{data: bytes.Clone(message), muted: true}
	p.Group, _ = stream.Group()
	var err error
	switch stream.Kind {
	case recovery.MBO:
		err = h.readMBO(p)
	case recovery.Standard:
		err = h.readStandard(p)
	case recovery.ITCH:
		err = h.readITCH(p)
	case recovery.Heartbeats:
		p.isHealth, p.update = true, uint32(len(h.packets))
		h.packets = append(h.packets, p)
		return p
	default:
		return p
	}
	if err != nil && h.err == nil {
		h.err = fmt.Errorf("the exchange's own packet %v is unsound: %w", p.Position, err)
	}
	last := h.last(p.Group)
	p.isReset = p.isReset || p.Reboots != last.Reboots || p.Sequence != last.Sequence+1
	h.packets, h.groups[p.Group] = append(h.packets, p), append(h.groups[p.Group], p)
	return p
}

func (h *history) readMBO(p *packet) error {
	data := mbo.Packet(p.data)
	p.Reboots, p.Sequence, p.issue, p.update = data.Reboots(), data.Sequence(), data.Issue(), data.Update()
	for tag := range data.Tags() {
		p.isHealth = tag.Type() == mbo.TypeControl
	}
	if h.books[p.Group] == nil {
		h.books[p.Group] = rebuild.NewMBO()
	}
	tx, _, err := h.books[p.Group].Apply(data)
	if tx == nil {
		return err
	}
	for _, event := range tx.Events {
		if event.Kind.IsExecution() {
			h.addTrade(MBO, p, fillLine(tx.Issue, &event), true)
		}
	}
	return err
}

func (h *history) readStandard(p *packet) error {
	message := standard.Message(p.data)
	if p.Sequence = message.Sequence(); message.Type() != standard.Realtime {
		p.isHealth = true
		return nil
	}
	if h.boards == nil {
		h.boards, h.volumes = map[spec.IssueCode]*standard.Board{}, map[spec.IssueCode]int64{}
	}
	p.issue = message.Issue()
	board := cmp.Or(h.boards[p.issue], &standard.Board{})
	changes, err := board.Apply(message)
	if h.boards[p.issue], p.update = board, board.Update; hasVolume(board, changes) {
		h.addTrade(Standard, p, volumeLine(board), board.Volume.Value != h.volumes[p.issue])
		h.volumes[p.issue] = board.Volume.Value
	}
	return err
}

func (h *history) addTrade(f Feed, p *packet, line string, isNew bool) {
	r, err := parseRow(f, line)
	h.trades, h.err = append(h.trades, trade{r, p, isNew}), cmp.Or(h.err, err)
}

// last returns how far a group has got.
func (h *history) last(group uint8) Position {
	if packets := h.groups[group]; len(packets) > 0 {
		return packets[len(packets)-1].Position
	}
	return Position{Group: group}
}

// span returns the packets that a retransmission covers.
func (h *history) span(first Position, count uint32) []*packet {
	packets := h.groups[first.Group]
	at := func(position Position) int {
		i, _ := slices.BinarySearchFunc(packets, position, func(p *packet, position Position) int { return p.Compare(position) })
		return i
	}
	end := first
	end.Sequence += min(count, ^first.Sequence)
	return packets[at(first):at(end)]
}

// summary says what a packet holds, and whether it names one of the orders.
func (p *packet) summary(orders []uint32) (text string, names bool) {
	if feed.IsITCHGroup(p.Group) {
		return p.itchSummary(), slices.ContainsFunc(p.orders[:], func(id uint32) bool { return id != 0 && slices.Contains(orders, id) })
	}
	if !feed.IsMBOGroup(p.Group) {
		var ids []string
		for tag := range standard.Message(p.data).Tags() {
			ids = append(ids, string(tag[:2]))
		}
		return strings.Join(ids, " "), false
	}
	const mostTags = 4
	var parts []string
	others := map[string]int{}
	note := func(letter string, id uint32, detail string) {
		named := slices.Contains(orders, id)
		if names = names || named; len(parts) < mostTags || named && len(parts) < 2*mostTags {
			parts = append(parts, fmt.Sprintf("%s #%d%s", letter, id, detail))
		} else {
			others[letter]++
		}
	}
	for tag := range mbo.Packet(p.data).Tags() {
		switch tag.Type() {
		case mbo.TypeAdd:
			a := tag.Add()
			note("A", a.OrderID, fmt.Sprintf(" %v %d at %v%s", a.Side, a.Quantity, a.Price, textIf(a.KeepsPriority, " keeping priority")))
		case mbo.TypeDelete:
			note("D", tag.Delete().OrderID, "")
		case mbo.TypeExecuted:
			note("E", tag.Executed().OrderID, fmt.Sprint(" ", tag.Executed().Volume))
		case mbo.TypeExecutedPrice:
			note("C", tag.ExecutedPrice().OrderID, fmt.Sprint(" ", tag.ExecutedPrice().Volume))
		case mbo.TypeStatus:
			parts = append(parts, "O "+strings.TrimPrefix(statusLine(p.issue, tag.Status().Status), p.issue.String()+",status,"))
		}
	}
	for _, letter := range slices.Sorted(maps.Keys(others)) {
		parts = append(parts, fmt.Sprintf("%d more %s", others[letter], letter))
	}
	return strings.Join(parts, "; "), names
}

// keepsPriority reports whether the packet has an amendment that gives one of the orders an older one's place.
func (p *packet) keepsPriority(orders []uint32) bool {
	if feed.IsITCHGroup(p.Group) {
		return p.keepsPlace && slices.Contains(orders, p.orders[1])
	}
	for tag := range mbo.Packet(p.data).Tags() {
		if tag.Type() == mbo.TypeAdd && tag.Add().KeepsPriority && slices.Contains(orders, tag.Add().OrderID) {
			return true
		}
	}
	return false
}

func fillLine(issue spec.IssueCode, e *book.Event) string {
	return fmt.Sprintf("%v,trade,%v,%d,%d,%d", issue, e.TradePrice, e.Quantity, e.OrderID, e.MatchID)
}

func hasVolume(b *standard.Board, changes standard.Changes) bool {
	return changes.Sent&standard.VolumePart != 0 && b.Volume.Value != 0
}

func volumeLine(b *standard.Board) string {
	return fmt.Sprintf("%v,trade,%v,%d", b.Issue, max(b.Prices.Current.Price, 0), b.Volume.Value)
}

func textIf(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}
