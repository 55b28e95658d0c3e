package verify

import (
	"fmt"
	"hash/maphash"
	"maps"
	"slices"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/spec"
)

// rule is one kind of finding in a capture. docs/captures.md explains each.
type rule string

// The faults.
const (
	lost          rule = "lost"
	malformed     rule = "malformed"
	unnumbered    rule = "unnumbered"
	wrongGroup    rule = "wrong-group"
	copiesDiffer  rule = "copies-differ"
	tagOrder      rule = "tag-order"
	unpairedReset rule = "unpaired-reset"
	misfit        rule = "misfit"
	wrongSummary  rule = "wrong-summary"
	timeBackwards rule = "time-backwards"
	crossed       rule = "crossed"
	notTrading    rule = "not-trading"
	levelOrder    rule = "level-order"
	volumeFell    rule = "volume-fell"
	wrongBackup   rule = "wrong-backup"
	noPackets     rule = "no-packets"
	notCaptured   rule = "not-captured"
)

// The notes.
const (
	beginsLate rule = "begins-late"
	restarted  rule = "restarted"
	oneLine    rule = "one-line"
	lineLoss   rule = "line-loss"
)

func (r rule) isNote() bool {
	return r == beginsLate || r == restarted || r == oneLine || r == lineLoss
}

const (
	examplesPerRule = 10
	maxIssues       = 1 << 17
)

// Finding is one fault or note. After the first few of a rule, one stands for all the rest.
type Finding struct {
	Rule   string
	Note   bool
	Detail string
}

// Capture checks a recording of any feeds. Give every datagram to Watch, every
// packet in sequence to Apply, and then call Result once.
type Capture struct {
	lines    lines
	groups   [256]*group
	groupOf  map[spec.IssueCode]uint8 // in MBO
	numbers  [256]uint64              // used by each group since the capture began
	packets  uint64
	findings []Finding
	counts   map[rule]int
}

type group struct {
	reboots uint8
	next    uint32
	// whole is set while no packet has been missed since the books were empty. Otherwise what does not fit them proves nothing.
	whole   bool
	books   books
	boards  *rebuild.Standard
	session session
}

// NewCapture begins a check.
func NewCapture() *Capture {
	return &Capture{lines: lines{seed: maphash.MakeSeed()}, counts: map[rule]int{}, groupOf: map[spec.IssueCode]uint8{}}
}

func (c *Capture) find(r rule, format string, values ...any) {
	if c.counts[r]++; c.counts[r] <= examplesPerRule {
		c.findings = append(c.findings, Finding{string(r), r.isNote(), fmt.Sprintf(format, values...)})
	}
}

func place(p *capture.Packet) string {
	reboots, sequence := p.Number()
	return packetName{group: p.Group(), reboots: reboots, sequence: sequence}.String()
}

func (n packetName) String() string {
	text := fmt.Sprintf("group %d", n.group)
	if n.reboots > 0 {
		text += fmt.Sprintf(" reboots %d", n.reboots)
	}
	if n.sequence > 0 {
		text += fmt.Sprintf(" sequence %d", n.sequence)
	}
	return text
}

// Apply takes the next packet of its group.
func (c *Capture) Apply(p capture.Packet) {
	c.packets++
	g := c.groups[p.Group()]
	if g == nil {
		g = &group{}
		c.groups[p.Group()] = g
	}
	if reboots, sequence := p.Number(); sequence != 0 {
		c.number(g, &p, reboots, sequence)
	}
	switch {
	case p.MBO != nil:
		c.checkGroup(&p)
		c.checkPacket(g, &p)
	case p.ITCH != nil:
		c.checkITCH(g, &p)
	default:
		c.checkMessage(g, &p)
	}
}

func (c *Capture) number(g *group, p *capture.Packet, reboots uint8, sequence uint32) {
	switch {
	case g.next == 0:
		if *g = (group{reboots: reboots, next: sequence, whole: sequence == 1 || p.Rolled}); !g.whole {
			c.find(beginsLate, "the capture begins at %s, so that group's books cannot be checked", place(p))
		}
	case p.Rolled:
		*g = group{next: sequence, whole: true}
		c.find(restarted, "the numbers roll forward to %s", place(p))
	case p.NewDay || reboots != g.reboots:
		*g = group{reboots: reboots, next: 1, whole: true}
		c.find(restarted, "the numbers begin again at %s", place(p))
		if p.NewDay {
			clear(c.groupOf)
		}
	}
	if sequence > g.next {
		c.find(lost, "no line has the %d packets before %s", sequence-g.next, place(p))
		g.whole = false
	}
	if sequence < g.next {
		return
	}
	c.numbers[p.Group()] += uint64(sequence - g.next)
	if g.next = sequence; !p.IsHeartbeat() {
		c.numbers[p.Group()]++
		g.next++
	}
}

// checkGroup is for Tokyo's groups alone: an issue may be listed on a regional exchange too.
func (c *Capture) checkGroup(p *capture.Packet) {
	issue := p.Issue()
	before, seen := c.groupOf[issue]
	if issue.IsZero() || p.Group()-feed.FirstMBOGroup >= feed.GroupCount || before == p.Group() || !seen && len(c.groupOf) == maxIssues {
		return
	}
	if c.groupOf[issue] = p.Group(); seen {
		c.find(wrongGroup, "%s is about issue %v, which was in group %d", place(p), issue, before)
	}
}

// Result ends the check. frames says what became of the capture's frames.
func (c *Capture) Result(frames capture.Counts) *CaptureReport {
	report := &CaptureReport{Packets: c.packets, Lines: c.lines.result(&c.numbers)}
	if c.packets == 0 {
		c.find(noPackets, "none of its %d frames is a FLEX or ITCH packet", frames.Frames)
	}
	if frames.Truncated > 0 {
		c.find(notCaptured, "%d frames were captured only in part: capture whole ones, as with tcpdump -s 0", frames.Truncated)
	}
	var single []int
	for group, lines := range c.lines.byGroup {
		if len(lines) == 1 {
			single = append(single, group)
		}
	}
	if single != nil {
		c.find(oneLine, "only one line was captured of groups %v", single)
	}
	for _, line := range report.Lines {
		if line.Group == 0 && line.Missing > 0 && len(c.lines.totals) > 1 {
			c.find(lineLoss, "line %s lacks %d packets", line.Name, line.Missing)
		}
	}
	report.Findings = c.findings
	for _, r := range slices.Sorted(maps.Keys(c.counts)) {
		if more := c.counts[r] - examplesPerRule; more > 0 {
			report.Findings = append(report.Findings, Finding{string(r), r.isNote(), fmt.Sprintf("%d more", more)})
		}
		if !r.isNote() {
			report.Faults += c.counts[r]
		}
	}
	return report
}
