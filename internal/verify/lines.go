package verify

import (
	"cmp"
	"hash/maphash"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/standard"
)

const (
	maxLinesPerGroup = 8
	// A packet's copies are paired until at least this many others have come, or this long has passed.
	pairedPackets = 1 << 18
	pairedFor     = 20 * time.Second
)

// Line is what one address brought of one group, or one line of all groups.
type Line struct {
	Group   uint8  // zero for all
	Name    string // A or B in Kehai's and TSE's plans, and otherwise the address
	Address netip.AddrPort

	Packets    uint64
	Missing    uint64 // numbered packets that it lacks, those lost on every line included
	Gaps       uint64 // times that its numbers jumped ahead
	Reordered  uint64 // came after a higher number
	Duplicates uint64 // came more than once on this line
	First      uint64 // came before any other line's copy

	lagSum time.Duration
	MaxLag time.Duration // behind the first copy

	PeakPerMillisecond, PeakPerSecond peak

	bit      uint8
	numbered uint64 // distinct
	reboots  uint8
	session  uint16
	highest  uint32
}

// MeanLag is over all its numbered packets, counting those that came first as zero.
func (l *Line) MeanLag() time.Duration { return l.lagSum / time.Duration(max(l.numbered, 1)) }

// peak finds the busiest of consecutive periods.
type peak struct {
	Packets, Bytes uint64

	period         spec.Time
	packets, bytes uint64
}

func (p *peak) add(at spec.Time, length time.Duration, bytes int) {
	if period := at / spec.Time(length); period != p.period {
		p.period, p.packets, p.bytes = period, 0, 0
	}
	p.packets, p.bytes = p.packets+1, p.bytes+uint64(bytes)
	p.Packets, p.Bytes = max(p.Packets, p.packets), max(p.Bytes, p.bytes)
}

func (l *Line) count(d *capture.Datagram) {
	l.Packets++
	l.PeakPerMillisecond.add(d.Time, time.Millisecond, len(d.Payload))
	l.PeakPerSecond.add(d.Time, time.Second, len(d.Payload))
}

type packetName struct {
	group, reboots uint8
	session        uint16 // ITCH's, as sessionOf numbers it
	sequence       uint32
}

type firstCopy struct {
	at    spec.Time
	sum   uint64
	lines uint8 // a bit for each that has brought it
}

type lines struct {
	byGroup       [256][]*Line
	totals        []*Line
	seed          maphash.Seed
	recent, older map[packetName]firstCopy
	began         spec.Time // recent
	sessions      map[mold.Session]uint16
}

// sessionOf numbers ITCH's sessions as they appear, as another venue's have no reboot count.
func (ls *lines) sessionOf(name mold.Session) uint16 {
	if ls.sessions == nil || len(ls.sessions) == math.MaxUint16 {
		ls.sessions = map[mold.Session]uint16{}
	}
	if ls.sessions[name] == 0 {
		ls.sessions[name] = uint16(len(ls.sessions) + 1)
	}
	return ls.sessions[name]
}

// count adds a datagram to its line and that line's total. It returns the line, or nil if the group has too many.
func (ls *lines) count(group uint8, d *capture.Datagram) *Line {
	line, total := ls.find(group, d.Destination)
	if line != nil {
		line.count(d)
		total.count(d)
	}
	return line
}

func lineName(address netip.AddrPort, group uint8) string {
	for _, plan := range []feed.Plan{{}, feed.TSEPlan()} {
		for line := range feed.LineB + 1 {
			if plan.Address(group, line).Addr() == address.Addr() {
				return line.String()
			}
		}
	}
	return address.String()
}

// find returns the line and the total that it adds to, or nil if the group has too many.
func (ls *lines) find(group uint8, address netip.AddrPort) (line, total *Line) {
	known := ls.byGroup[group]
	index := slices.IndexFunc(known, func(l *Line) bool { return l.Address == address })
	if index < 0 {
		if index = len(known); index == maxLinesPerGroup {
			return nil, nil
		}
		ls.byGroup[group] = append(known, &Line{Group: group, Name: lineName(address, group), Address: address, bit: 1 << index})
	}
	line = ls.byGroup[group][index]
	return line, ls.total(line.Name)
}

func (ls *lines) total(name string) *Line {
	if len(name) > 1 {
		name = "other"
	}
	for _, total := range ls.totals {
		if total.Name == name {
			return total
		}
	}
	ls.totals = append(ls.totals, &Line{Name: name})
	return ls.totals[len(ls.totals)-1]
}

// Watch takes every datagram, as capture.PacketReader's field does.
func (c *Capture) Watch(d capture.Datagram) {
	if !d.Destination.IsValid() || string(d.Payload) == feed.MaintenancePayload {
		return
	}
	if d.ITCHGroup != 0 {
		c.watchITCH(&d)
		return
	}
	var p capture.Packet
	var err error
	if standard.Begins(d.Payload) {
		p.Message, err = standard.Parse(d.Payload)
	} else {
		p.MBO, err = mbo.Parse(d.Payload)
	}
	if err != nil {
		to := d.Destination.Addr().As4()[3]
		if len(lineName(d.Destination, to)) == 1 || slices.ContainsFunc(c.lines.byGroup[to], func(l *Line) bool { return l.Address == d.Destination }) {
			c.find(malformed, "the datagram to %v captured at %v: %v", d.Destination, d.Time, err)
		}
		return
	}
	name := packetName{group: p.Group()}
	name.reboots, name.sequence = p.Number()
	if p.MBO != nil && name.sequence == 0 {
		if len(lineName(d.Destination, name.group)) == 1 {
			c.find(unnumbered, "the MBO packet to %v captured at %v", d.Destination, d.Time)
		}
		return
	}
	if to := d.Destination.Addr().As4()[3]; to != name.group && len(lineName(d.Destination, to)) == 1 {
		c.find(wrongGroup, "%s went to %v", place(&p), d.Destination)
		return
	}
	if line := c.lines.count(name.group, &d); line != nil && name.sequence != 0 && !c.lines.pair(line, name, &d) {
		c.find(copiesDiffer, "%s has other bytes on line %s than in its first copy", place(&p), line.Name)
	}
}

// pair counts a numbered packet against its first copy, and reports whether they are the same.
func (ls *lines) pair(line *Line, name packetName, d *capture.Datagram) (same bool) {
	if age := d.Time.Sub(ls.began).Abs(); ls.recent == nil || len(ls.recent) == pairedPackets || age > pairedFor {
		ls.recent, ls.older, ls.began = map[packetName]firstCopy{}, ls.recent, d.Time
		if age > 2*pairedFor {
			ls.older = nil
		}
	}
	sum := maphash.Bytes(ls.seed, d.Payload)
	first, seen := ls.recent[name]
	if !seen {
		first, seen = ls.older[name]
	}
	switch {
	case !seen:
		first = firstCopy{at: d.Time, sum: sum}
		line.First++
	case first.lines&line.bit != 0:
		line.Duplicates++
		return first.sum == sum
	}
	first.lines |= line.bit
	ls.recent[name] = first
	lag := max(d.Time.Sub(first.at), 0)
	line.numbered, line.lagSum, line.MaxLag = line.numbered+1, line.lagSum+lag, max(line.MaxLag, lag)
	line.advance(name, standard.Begins(d.Payload))
	return first.sum == sum
}

func (l *Line) advance(name packetName, mayRoll bool) {
	const rollStep = 100_000
	if name.reboots > l.reboots || name.session > l.session || name.sequence == 1 && l.highest > latestFirstPacket {
		l.reboots, l.session, l.highest = name.reboots, name.session, 0
	}
	switch {
	case name.reboots < l.reboots || name.sequence <= l.highest:
		l.Reordered++
		return
	case name.sequence > l.highest+1 && l.numbered > 1 && (!mayRoll || name.sequence%rollStep != 1):
		l.Gaps++
	}
	l.highest = name.sequence
}

// A first packet that comes after more than this many begins a new day, and is not merely late.
const latestFirstPacket = 64

// result returns the groups' lines and then the totals. numbers is how many each group used.
func (ls *lines) result(numbers *[256]uint64) (all []*Line) {
	byName := func(a, b *Line) int { return cmp.Compare(a.Name, b.Name) }
	for group, known := range ls.byGroup {
		for _, line := range slices.SortedFunc(slices.Values(known), byName) {
			line.Missing = numbers[group] - min(numbers[group], line.numbered)
			total := ls.total(line.Name)
			total.Missing, total.Gaps, total.Reordered = total.Missing+line.Missing, total.Gaps+line.Gaps, total.Reordered+line.Reordered
			total.Duplicates, total.First, total.numbered = total.Duplicates+line.Duplicates, total.First+line.First, total.numbered+line.numbered
			total.lagSum, total.MaxLag = total.lagSum+line.lagSum, max(total.MaxLag, line.MaxLag)
			all = append(all, line)
		}
	}
	return append(all, slices.SortedFunc(slices.Values(ls.totals), byName)...)
}
