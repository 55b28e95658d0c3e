package drill

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kehai/kehai/internal/multicast"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/resend"
)

// flaw is the one thing that a vendor gets wrong.
type flaw int

const (
	flawless flaw = iota
	snapshotsWhenAsked
	ignoresGaps
	ignoresReboots
	losesPriority
	appliesOldPackets
	hearsOneLine

	// Only ITCH's vendor has these.
	appliesRepeats
	ignoresHeartbeats
	givesUp
	ignoresStates
	ignoresEvents
	ignoresDeletions
	skipsOldTail
	needsSessionEnd
	ignoresNight
)

// follower is what a vendor knows of its feed.
type follower interface {
	learn(Position) Position
	receive(group uint8, datagram []byte)
	// catchUp takes a step, and reports whether the vendor had all that is known to exist.
	catchUp(context.Context) bool
	answer(context.Context, io.Writer)
}

// vendor is an MBO handler that shares no logic with the subscriber.
type vendor struct {
	flaw   flaw
	server resend.Client
	groups map[uint8]*vendorGroup
	trades []string
	places int
}

type vendorGroup struct {
	books           map[spec.IssueCode]*vendorBook
	held            map[Position]mbo.Packet
	awaited, newest Position
	snapshotEnd     Position
}

type vendorBook struct {
	status  spec.Status
	orders  map[uint32]*vendorOrder
	vacated int
}

type vendorOrder struct {
	mbo.Add
	place int
}

// launch runs the vendor on a goroutine.
func (f flaw) launch(ctx context.Context, environment []string) (*Link, error) {
	variables := map[string]string{}
	for _, variable := range environment {
		name, value, _ := strings.Cut(variable, "=")
		variables[name] = value
	}
	v := &vendor{flaw: f, server: resend.Client{Address: variables["KEHAI_MBO_RECOVERY"]}, groups: map[uint8]*vendorGroup{}}
	for _, group := range MBO.groups() {
		v.groups[group] = &vendorGroup{awaited: Position{Group: group}, held: map[Position]mbo.Packet{}}
	}
	entries, ready, logic := variables["KEHAI_MBO_GROUPS"], "ready", follower(v)
	if variables["KEHAI_FEED"] == "itch" {
		entries, ready, logic = variables["KEHAI_ITCH_GROUPS"], "ready itch", newITCHVendor(f, variables["KEHAI_ITCH_RECOVERY"])
	}
	var sockets multicast.ReceiverConfig
	var groups []uint8 // of each socket
	for entry := range strings.FieldsSeq(entries) {
		cells := strings.Split(entry, ",")
		group, _ := strconv.Atoi(cells[0])
		if f == hearsOneLine {
			cells = cells[:2]
		}
		for _, line := range cells[1:] {
			groups = append(groups, uint8(group))
			sockets.Members = append(sockets.Members, multicast.Member{Address: netip.MustParseAddrPort(line), Interface: variables["KEHAI_INTERFACE"]})
		}
	}
	lines, err := multicast.Listen(sockets)
	if err != nil {
		return nil, err
	}
	in, input := io.Pipe()
	output, out := io.Pipe()
	ctx, cancel := context.WithCancel(ctx)
	exited := make(chan struct{})
	go func() {
		fmt.Fprint(out, ready, "\r\n")
		f.run(ctx, logic, lines, groups, in, out)
		_, _ = out.Close(), lines.Close()
		close(exited)
	}()
	return &Link{
		Input: input, Output: output, Exited: exited, Err: func() error { return nil }, Log: func() []string { return nil },
		Stop: func() { cancel(); _, _ = in.Close(), output.Close(); <-exited },
	}, nil
}

func (f flaw) run(ctx context.Context, v follower, lines *multicast.Receiver, groups []uint8, in io.Reader, out io.Writer) {
	requests := make(chan string, 1)
	go func() {
		for scanner := bufio.NewScanner(in); scanner.Scan(); {
			requests <- scanner.Text()
		}
		close(requests)
	}()
	for isAsked := false; ctx.Err() == nil; {
		select {
		case request, open := <-requests:
			if !open {
				v.answer(ctx, out)
				return
			}
			isAsked = true
			positions, _ := ParseRequest(request)
			for _, position := range positions {
				v.learn(position)
			}
		case <-time.After(5 * time.Millisecond):
		}
		for heard := 1; heard > 0 && f != snapshotsWhenAsked; {
			heard, _ = lines.Receive(0, func(member int, datagram []byte) { v.receive(groups[member], bytes.Clone(datagram)) })
		}
		if (f == snapshotsWhenAsked || v.catchUp(ctx)) && isAsked {
			isAsked = false
			v.answer(ctx, out)
		}
	}
}

func (v *vendor) receive(_ uint8, datagram []byte) { v.hear(datagram, true) }

func (v *vendor) catchUp(ctx context.Context) bool {
	hasAll := true
	for _, g := range v.groups {
		hasAll = v.recover(ctx, g) && hasAll
	}
	return hasAll
}

func (v *vendor) learn(position Position) Position {
	return v.flaw.learn(position, &v.groups[position.Group].newest)
}

// learn returns a position as a vendor with the flaw sees it, and raises newest to that.
func (f flaw) learn(position Position, newest *Position) Position {
	if f == ignoresReboots {
		position.Reboots = 0
	}
	if position.Compare(*newest) > 0 {
		*newest = position
	}
	return position
}

func (v *vendor) hear(packet mbo.Packet, isMulticast bool) {
	g, position := v.groups[packet.Group()], v.learn(Position{packet.Group(), packet.Reboots(), packet.Sequence()})
	if v.flaw == appliesOldPackets && isMulticast && position.Compare(g.snapshotEnd) < 0 && g.held[position] == nil {
		v.apply(g, packet)
	}
	g.held[position] = packet
	v.applyHeld(g)
}

func (v *vendor) applyHeld(g *vendorGroup) {
	for ; g.held[g.awaited] != nil; g.awaited.Sequence++ {
		v.apply(g, g.held[g.awaited])
	}
}

// recover reports whether the group has all that is known to exist.
func (v *vendor) recover(ctx context.Context, g *vendorGroup) bool {
	switch at := g.awaited; {
	case at.Compare(g.newest) > 0:
		return true
	case at.Sequence == 0:
		v.snapshot(ctx, g)
	case v.flaw == ignoresGaps:
		g.awaited.Sequence++
	default:
		err := v.server.Packets(ctx, at.Group, at.Reboots, at.Sequence, mbo.MaxRequestCount, func(packet mbo.Packet) error {
			v.hear(bytes.Clone(packet), false)
			return nil
		})
		if err == nil && at.Reboots < g.newest.Reboots {
			g.awaited, g.books = Position{at.Group, at.Reboots + 1, 1}, nil
		}
	}
	v.applyHeld(g)
	return false
}

func (v *vendor) snapshot(ctx context.Context, g *vendorGroup) {
	g.books = nil
	reboots, next, err := v.server.Snapshot(ctx, g.awaited.Group, func(packet mbo.Packet) error { v.apply(g, packet); return nil })
	if err == nil {
		g.awaited.Reboots, g.awaited.Sequence = reboots, next
		g.snapshotEnd = g.awaited
	}
}

func (v *vendor) apply(g *vendorGroup, packet mbo.Packet) {
	issue := packet.Issue()
	if g.books == nil {
		g.books = map[spec.IssueCode]*vendorBook{}
	}
	if g.books[issue] == nil {
		g.books[issue] = &vendorBook{orders: map[uint32]*vendorOrder{}}
	}
	b := g.books[issue]
	fill := func(e mbo.Executed, price spec.Price) {
		if order := b.orders[e.OrderID]; order != nil {
			if price == 0 {
				price = order.Price
			}
			v.trades = append(v.trades, fmt.Sprintf("%v,trade,%v,%d,%d,%d", issue, price, e.Volume, e.OrderID, e.MatchID))
			if order.Quantity -= e.Volume; order.Quantity <= 0 {
				delete(b.orders, e.OrderID)
			}
		}
	}
	for tag := range packet.Tags() {
		switch tag.Type() {
		case mbo.TypeStatus:
			b.status = tag.Status().Status
		case mbo.TypeAdd:
			v.places++
			order := &vendorOrder{tag.Add(), v.places}
			if b.orders[order.OrderID] = order; order.KeepsPriority && v.flaw != losesPriority {
				order.place = b.vacated
			}
		case mbo.TypeDelete:
			if order := b.orders[tag.Delete().OrderID]; order != nil {
				b.vacated = order.place
				delete(b.orders, order.OrderID)
			}
		case mbo.TypeExecuted:
			fill(tag.Executed(), 0)
		case mbo.TypeExecutedPrice:
			fill(tag.ExecutedPrice().Executed, tag.ExecutedPrice().Price)
		}
	}
}

// answer has the issues in no order, every trade each time, CRLF and blank lines.
func (v *vendor) answer(ctx context.Context, output io.Writer) {
	out := bufio.NewWriter(output)
	for _, g := range v.groups {
		if v.flaw == snapshotsWhenAsked {
			v.snapshot(ctx, g)
		}
		delete(g.books, spec.IssueCode{})
		for issue, b := range g.books {
			for _, order := range slices.SortedFunc(maps.Values(b.orders), func(a, b *vendorOrder) int { return a.place - b.place }) {
				fmt.Fprintf(out, "%v,%v,%v,%d,%d,%v\r\n", issue, order.Side, order.Price, order.Quantity, order.OrderID, order.Condition)
			}
			fmt.Fprintf(out, "%s\r\n\r\n", statusLine(issue, b.status))
		}
	}
	fmt.Fprint(out, strings.Join(v.trades, "\r\n"), "\r\nend\r\n")
	_ = out.Flush() // the drill may be over
}
