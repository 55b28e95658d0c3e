package drill

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/tcp/resend"
)

// itchVendor is an ITCH handler that shares no logic with the subscriber. Its rows follow docs/drills.md alone.
type itchVendor struct {
	flaw   flaw
	groups map[uint8]*itchGroup
	date   spec.Date
	trades []string
	places int
}

type itchGroup struct {
	server, glimpse resend.ITCHClient
	held            map[Position][]byte
	awaited, newest Position
	snapshotEnd     Position
	heardEnd        bool
	itchSession
}

type itchSession struct {
	event           byte
	issues          []spec.IssueCode
	trading, shorts map[spec.IssueCode]byte
	orders          map[uint64]itchOrder
}

type itchOrder struct {
	itch.Message
	place int
}

func newITCHSession() itchSession {
	return itchSession{trading: map[spec.IssueCode]byte{}, shorts: map[spec.IssueCode]byte{}, orders: map[uint64]itchOrder{}}
}

func newITCHVendor(f flaw, services string) *itchVendor {
	v := &itchVendor{flaw: f, groups: map[uint8]*itchGroup{}}
	for entry := range strings.FieldsSeq(services) {
		cells := strings.Split(entry, ",")
		group, _ := strconv.Atoi(cells[0])
		v.groups[uint8(group)] = &itchGroup{
			server: resend.ITCHClient{Address: cells[1]}, glimpse: resend.ITCHClient{Address: cells[2]},
			awaited: Position{Group: uint8(group)}, held: map[Position][]byte{}, itchSession: newITCHSession(),
		}
	}
	return v
}

func (v *itchVendor) learn(position Position) Position {
	return v.flaw.learn(position, &v.groups[position.Group].newest)
}

func (v *itchVendor) receive(group uint8, datagram []byte) {
	g, header := v.groups[group], mold.Packet(datagram).Header()
	if g.heardEnd = g.heardEnd || header.Count == mold.EndOfSession; header.Count != 1 && v.flaw != ignoresHeartbeats {
		v.learn(itchPosition(group, header.Session, header.Sequence-1))
	}
	for sequence, message := range mold.Packet(datagram).Messages() {
		position := v.learn(itchPosition(group, header.Session, sequence))
		if v.flaw == appliesOldPackets && position.Compare(g.snapshotEnd) < 0 && g.held[position] == nil ||
			v.flaw == appliesRepeats && position.Sequence+1 < g.awaited.Sequence && g.held[position] != nil {
			v.apply(g, message)
		}
		v.hold(g, position, message)
	}
}

func (v *itchVendor) hold(g *itchGroup, position Position, message []byte) {
	g.held[position] = bytes.Clone(message)
	v.applyHeld(g)
}

func (v *itchVendor) applyHeld(g *itchGroup) {
	for ; g.held[g.awaited] != nil; g.awaited.Sequence++ {
		v.apply(g, g.held[g.awaited])
	}
}

func (v *itchVendor) catchUp(ctx context.Context) bool {
	hasAll := true
	for _, g := range v.groups {
		if g.awaited.Sequence == 0 || g.awaited.Compare(g.newest) <= 0 {
			hasAll = false
			v.recover(ctx, g)
			v.applyHeld(g)
		}
	}
	return hasAll
}

// recover re-requests a gap of the newest session, and reads an older one to its end over SoupBinTCP.
func (v *itchVendor) recover(ctx context.Context, g *itchGroup) {
	at, session := g.awaited, mold.SessionOf(v.date, g.awaited.Reboots)
	keep := func(sequence uint64, message []byte) { v.hold(g, itchPosition(at.Group, session, sequence), message) }
	switch {
	case at.Sequence == 0:
		v.snapshot(ctx, g)
	case at.Reboots < g.newest.Reboots:
		if v.flaw != skipsOldTail {
			_, err := g.server.Messages(ctx, session, uint64(at.Sequence), math.MaxInt32, func(sequence uint64, message []byte) error { keep(sequence, message); return nil })
			if err != nil && !errors.Is(err, resend.ErrNoSession) {
				return
			}
		}
		g.awaited = Position{at.Group, at.Reboots + 1, 1}
		if v.flaw != needsSessionEnd || g.heardEnd {
			g.itchSession, g.heardEnd = newITCHSession(), false
		} else {
			clear(g.trading)
			g.issues = nil
		}
	default:
		end, client := at, g.server
		for end.Compare(g.newest) <= 0 && g.held[end] == nil {
			end.Sequence++
		}
		client.SilenceTimeout = 50 * time.Millisecond
		if v.flaw == ignoresGaps || client.Rerequest(ctx, session, uint64(at.Sequence), int(end.Sequence-at.Sequence), func(packet mold.Packet) error {
			for sequence, message := range packet.Messages() {
				keep(sequence, message)
			}
			return nil
		}) != nil && v.flaw == givesUp {
			g.awaited = end
		}
	}
}

func (v *itchVendor) snapshot(ctx context.Context, g *itchGroup) {
	g.itchSession = newITCHSession()
	session, next, err := g.glimpse.Snapshot(ctx, func(message []byte) error { v.apply(g, message); return nil })
	if err == nil {
		v.date, _, _ = session.Origin()
		g.awaited = itchPosition(g.awaited.Group, session, next)
		g.snapshotEnd = g.awaited
	}
}

func lastTenDigits(number uint64) uint64 { return number % 1e10 }

func yen(tenths uint32) string { return fmt.Sprintf("%d.%d", tenths/10, tenths%10) }

func (v *itchVendor) apply(g *itchGroup, message []byte) {
	var m itch.Message
	if m.Decode(message) != nil {
		return
	}
	v.places++
	switch order, rests := g.orders[m.Order]; {
	case m.Type == itch.TypeSystemEvent && m.State != itch.MessagesEnd && (v.flaw != ignoresEvents || g.snapshotEnd.Sequence == 0):
		g.event = m.State
	case m.Type == itch.TypeDirectory && !slices.Contains(g.issues, m.Book.Issue()):
		g.issues = append(g.issues, m.Book.Issue())
	case m.Type == itch.TypeTradingState && (v.flaw != ignoresStates || m.State == itch.Trading):
		g.trading[m.Book.Issue()] = m.State
	case m.Type == itch.TypeShortState && v.flaw != ignoresStates:
		g.shorts[m.Book.Issue()] = m.State
	case m.Type == itch.TypeAdded && m.Order != 0:
		g.orders[m.Order] = itchOrder{m, v.places}
	case !rests:
	case m.Type == itch.TypeDeleted && v.flaw != ignoresDeletions:
		delete(g.orders, m.Order)
	case m.Type == itch.TypeReplaced:
		if m.Price != order.Price || m.Quantity > order.Quantity || v.flaw == losesPriority {
			order.place = v.places
		}
		delete(g.orders, m.Order)
		order.Order, order.Price, order.Quantity = m.NewOrder, m.Price, m.Quantity
		g.orders[m.NewOrder] = order
	case m.Type == itch.TypeExecuted:
		v.trades = append(v.trades, fmt.Sprintf("%v,trade,%s,%d,%d,%d", order.Book.Issue(), yen(order.Price), m.Quantity, lastTenDigits(m.Order), lastTenDigits(m.Match)))
		order.Quantity -= min(m.Quantity, order.Quantity)
		if g.orders[m.Order] = order; order.Quantity == 0 {
			delete(g.orders, m.Order)
		}
	}
}

func (v *itchVendor) answer(ctx context.Context, out io.Writer) {
	for _, g := range v.groups {
		if v.flaw == snapshotsWhenAsked {
			v.snapshot(ctx, g)
		}
	}
	g, tens := v.groups[feed.JDayGroup], 10
	if night := v.groups[feed.JNightGroup]; night.issues != nil && v.flaw != ignoresNight {
		g, tens = night, 20
	}
	var rows []string
	for _, order := range slices.SortedFunc(maps.Values(g.orders), func(a, b itchOrder) int { return a.place - b.place }) {
		side := map[byte]string{'B': "buy", 'S': "sell"}[order.Side]
		rows = append(rows, fmt.Sprintf("%v,%s,%s,%d,%d", order.Book.Issue(), side, yen(order.Price), order.Quantity, lastTenDigits(order.Order)))
	}
	phase := map[byte]int{'S': tens + 1, 'Q': tens + 2, 'M': tens + 9, 'E': tens + 9}[g.event]
	for _, issue := range g.issues {
		suspended := g.trading[issue] == itch.Suspended || g.trading[issue] == 0 && phase != 0
		rows = append(rows, fmt.Sprintf("%v,status,%d,%s,%s,%s", issue, phase,
			textIf(suspended, "D0"), textIf(g.shorts[issue] == itch.ShortRestricted, "1"), textIf(g.event == 'Q' && !suspended, "2")))
	}
	fmt.Fprintln(out, strings.Join(slices.Concat(rows, v.trades, []string{"end"}), "\n"))
}
