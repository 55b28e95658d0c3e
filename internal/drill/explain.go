package drill

import (
	"fmt"
	"slices"
	"strings"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
)

const (
	shownRows    = 4
	shownPackets = 8
	shownSteps   = 8
)

// explain makes the report of a wrong answer. The wire is locked.
func (r *run) explain(found []difference) *failure {
	d := &found[0]
	issues := map[spec.IssueCode]bool{}
	for _, other := range found {
		issues[other.issue] = true
	}
	f := &failure{reason: d.String()}
	f.section(fmt.Sprintf("Wrong issues: %d of %d. The first is %v:", len(issues), len(r.issues), d.issue),
		slices.Concat(showRows("exchange", d.exchange), showRows("handler", d.handler)))
	touching := r.touching(d)
	if cause := r.likelyCause(d, touching); cause != "" {
		f.section("Likely cause: "+cause, nil)
	}
	f.section("Packets that touched it (group:reboot count:number):", r.showPackets(touching, d.orders))
	return f
}

func showRows(who string, rows []row) (lines []string) {
	if len(rows) == 0 {
		return []string{fmt.Sprintf("%-9s nothing", who)}
	}
	for _, r := range rows[:min(len(rows), shownRows)] {
		lines, who = append(lines, fmt.Sprintf("%-9s %v", who, r)), ""
	}
	if len(rows) > shownRows {
		lines = append(lines, fmt.Sprintf("%-9s and %d more", "", len(rows)-shownRows))
	}
	return lines
}

// recent returns the feed's packets that the last right answer did not vouch for.
func (r *run) recent() []*packet {
	return slices.DeleteFunc(slices.Clone(r.wire.packets[r.passed.packets:]), func(p *packet) bool { return !r.feed.has(p.Group) })
}

// touching returns the packets that bear on a difference: those that name its
// trade or its orders, or else the issue's recent ones.
func (r *run) touching(d *difference) (packets []*packet) {
	if d.packet != nil {
		return []*packet{d.packet}
	}
	for _, p := range r.wire.packets {
		if p.issue == d.issue && r.feed.has(p.Group) && len(d.orders) > 0 {
			if _, names := p.summary(d.orders); names {
				packets = append(packets, p)
			}
		}
	}
	if packets != nil {
		return packets
	}
	return slices.DeleteFunc(r.recent(), func(p *packet) bool { return p.issue != d.issue })
}

// showPackets lists the latest packets, but keeps those that met a fault before those that did not.
func (r *run) showPackets(packets []*packet, orders []uint32) (lines []string) {
	shown := slices.Clone(packets)
	for _, dull := range []func(*packet) bool{
		func(p *packet) bool { return p.story() == onBothLines }, func(p *packet) bool { return !p.missed() }, func(*packet) bool { return true },
	} {
		extra := len(shown) - shownPackets
		shown = slices.DeleteFunc(shown, func(p *packet) bool {
			if extra <= 0 || !dull(p) {
				return false
			}
			extra--
			return true
		})
	}
	for _, p := range shown {
		text, _ := p.summary(orders)
		update := textIf(r.feed != ITCH, fmt.Sprint(" update ", p.update))
		lines = append(lines, fmt.Sprintf("%-11v %v%s: %s", p.Position, p.issue, update, text), fmt.Sprintf("%-11s %s", "", p.story()))
	}
	switch {
	case len(packets) == 0:
		return []string{"none since the last right answer"}
	case len(shown) < len(packets):
		return append(lines, fmt.Sprintf("and %d more", len(packets)-len(shown)))
	}
	return lines
}

const onBothLines = "came on both lines"

// story says what became of a packet.
func (p *packet) story() string {
	var parts []string
	for _, line := range bothLines {
		if fate := p.lines[line]; fate.kind != 0 {
			verb := [...]string{lose: "lost", loseData: "lost", hold: "held back", reorder: "out of order", duplicate: "doubled"}[fate.kind]
			parts = append(parts, fmt.Sprintf("%s on %v (%v)", verb, line, fate.cause))
		}
	}
	switch {
	case p.muted:
		parts = append(parts, "published while multicast was off")
	case parts == nil:
		parts = append(parts, onBothLines)
	}
	switch {
	case p.overtaken:
		parts = append(parts, "came after a snapshot that held it")
	case p.fetched:
		parts = append(parts, "fetched by TCP")
	case p.covered:
		parts = append(parts, "in a snapshot")
	case !p.delivered():
		parts = append(parts, "never fetched")
	}
	return strings.Join(parts, ", ")
}

// likelyCause names the commonest flaw that would lead to a difference. It is a guess from what the wire saw.
func (r *run) likelyCause(d *difference, touching []*packet) string {
	recent := r.recent()
	number := r.groupOf(d.issue)
	group := slices.DeleteFunc(slices.Clone(recent), func(p *packet) bool { return p.Group != number })
	if d.packet != nil && d.handler == nil && d.packet.covered && !d.packet.fetched {
		return "the handler took a snapshot in place of the packets. A snapshot has no trades: follow the lines, and fill gaps by retransmission."
	}
	rule := "An A flagged 1 takes the queue place of the order deleted just before it."
	if r.feed == ITCH {
		rule = "A U keeps the order's place if the price is the same and the shares are not raised."
	}
	priority := textIf(d.isQueue && slices.ContainsFunc(touching, func(p *packet) bool { return p.keepsPriority(d.orders) }),
		"an amendment kept its priority. "+rule)
	if p := first(touching, func(p *packet) bool { return p.overtaken }); p != nil {
		return fmt.Sprintf("packet %v is older than the handler's snapshot, and came after it. Apply only what is numbered from the snapshot's end on.", p.Position) +
			textIf(priority != "", " Or else "+priority)
	}
	if priority != "" {
		return priority
	}
	if p := first(slices.Concat(touching, group), (*packet).missed); p != nil && slices.Contains(group, p) {
		return gapCause(p)
	}
	if cause := resetCause(group); cause != "" {
		return cause
	}
	if cause := lineCause(touching); cause != "" {
		return cause
	}
	if p := first(touching, func(p *packet) bool {
		return slices.ContainsFunc(p.lines[:], func(f fate) bool { return f.kind >= hold })
	}); p != nil {
		return fmt.Sprintf("packet %v came late or twice. Apply each number once, and in order.", p.Position)
	}
	return ""
}

// silenceCause is likelyCause for a handler that gave no answer.
func (r *run) silenceCause() string {
	recent := r.recent()
	if cause := resetCause(recent); cause != "" {
		return cause
	}
	if p := first(recent, (*packet).missed); p != nil {
		return gapCause(p)
	}
	return lineCause(recent)
}

func gapCause(p *packet) string {
	return fmt.Sprintf("a gap was not filled. No line brought packet %v, and the handler never fetched it.", p.Position)
}

func resetCause(packets []*packet) string {
	switch p := first(packets, func(p *packet) bool { return p.isReset }); {
	case p == nil:
		return ""
	case feed.IsITCHGroup(p.Group) && p.Reboots == 0:
		return fmt.Sprintf("the night began with packet %v. Follow its group too, and answer with its books in place of the day's.", p.Position)
	case feed.IsITCHGroup(p.Group):
		return fmt.Sprintf("a new session began with packet %v. Drop the group's books then, whether or not the old one's end came, and read on from number 1.", p.Position)
	case feed.IsMBOGroup(p.Group):
		return fmt.Sprintf("the reboot count rose to %d with packet %v. Drop the group's books then, with or without R, and read on from number 1.", p.Reboots, p.Position)
	default:
		return fmt.Sprintf("the numbers rolled forward to message %v. Drop the group's boards then, whether or not their quotes are cleared.", p.Position)
	}
}

func lineCause(packets []*packet) string {
	for _, line := range bothLines {
		onlyThere := func(p *packet) bool { return p.lines[line].copies > 0 && p.lines[1-line].copies == 0 }
		if len(packets) > 0 && !slices.ContainsFunc(packets[len(packets)/2:], func(p *packet) bool { return !onlyThere(p) }) {
			return fmt.Sprintf("the packets came on line %v only. Join both lines, and take each packet from whichever brings it.", line)
		}
	}
	return ""
}

func first(packets []*packet, wanted func(*packet) bool) *packet {
	if i := slices.IndexFunc(packets, wanted); i >= 0 {
		return packets[i]
	}
	return nil
}

func (r *run) groupOf(issue spec.IssueCode) uint8 {
	for _, p := range slices.Backward(r.wire.packets) { // the night has an issue in another group than the day
		if p.issue == issue && r.feed.has(p.Group) {
			return p.Group
		}
	}
	return 0
}

// addCircumstances ends the report of a failure with the faults near it and the handler's recovery traffic.
func (r *run) addCircumstances(f *failure) {
	r.wire.mu.Lock()
	defer r.wire.mu.Unlock()
	var steps []string
	for _, s := range r.faults[max(0, len(r.faults)-shownSteps):] {
		steps = append(steps, fmt.Sprintf("%.8s  %v", s.at, s.step))
	}
	if steps != nil {
		f.section("Faults and actions played:", steps)
	}
	requests := r.wire.requests
	if r.asked.requests < r.passed.requests { // it failed before it was asked
		r.asked.requests = len(requests)
	}
	f.section("Recovery traffic:", []string{
		"up to the last right answer: " + trafficOf(requests[:r.passed.requests]).String(),
		"from then until asked:       " + trafficOf(requests[r.passed.requests:r.asked.requests]).String(),
		"once asked:                  " + trafficOf(requests[r.asked.requests:]).String(),
	})
}
