package flow

// Most of the flow's time would go on waiting for memory, one sketch after
// another. So issues and old orders are chosen a batch ahead, in loops whose
// reads the processor can overlap.

const batch = 32

// nextIssue picks the issue of a new order.
func (g *Generator) nextIssue() uint32 {
	if g.issuesLeft == 0 {
		g.issuesLeft = batch
		for i := range g.issues {
			g.issues[i] = g.picker.pick(g.dice())
		}
		var sum uint32
		for _, issue := range &g.issues {
			s := &g.sketches[issue]
			sum += s.levels[s.split].added + s.levels[max(s.split-3, 0)].added
		}
		g.warmed += sum
	}
	g.issuesLeft--
	return g.issues[g.issuesLeft]
}

// nextInTurn goes round the resting orders, of which there must be some.
func (g *Generator) nextInTurn() *restingOrder {
	if g.turn--; g.turn < 0 || g.turn >= len(g.resting) {
		g.turn = len(g.resting) - 1
	}
	if g.turn%batch == 0 {
		var sum uint32
		for _, o := range g.resting[max(g.turn-batch, 0):g.turn] {
			sum += g.sketches[o.issue].levels[max(o.level, 0)].reached
		}
		g.warmed += sum
	}
	return &g.resting[g.turn]
}
