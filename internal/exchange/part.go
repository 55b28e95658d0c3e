package exchange

import (
	"fmt"
	"slices"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

// A part of a split market runs the whole list of issues, so that an issue has
// the same place, and so the same order and match numbers, as in one process.
// Other parts' issues get no orders, and what their groups would send is dropped.

// Serves reports whether the issue at this index of Issues trades here.
func (d *Day) Serves(issue int) bool { return d.Feeds.Part.Has(d.Issues[issue].Group) }

// elsewhere returns the issues that other parts serve. It is nil if there are none.
func (d *Day) elsewhere() (issues map[spec.IssueCode]bool) {
	for i := range d.Issues {
		if d.Serves(i) {
			continue
		}
		if issues == nil {
			issues = map[spec.IssueCode]bool{}
		}
		issues[d.Issues[i].Code] = true
	}
	return issues
}

func (d *Day) errElsewhere(code spec.IssueCode) *RefusedError {
	cause := fmt.Sprintf("issue %v is in group %d, and this part serves %v: go to the part that has it", code, d.Issues[d.indexOf(code)].Group, d.Feeds.Part)
	return &RefusedError{cause, order.OtherPart}
}

// dropElsewhere takes other parts' groups out of the runs from a place on.
func (f *feeds) dropElsewhere(runs []recovery.Run, from int) []recovery.Run {
	if f.on.Part.Whole() {
		return runs
	}
	kept := slices.DeleteFunc(runs[from:], func(run recovery.Run) bool {
		group, _ := run.Stream.Group()
		return group != feed.ReferenceGroup && !f.on.Part.Has(group)
	})
	return runs[:from+len(kept)]
}

// share picks a part's commands from those of the whole market.
type share struct {
	leads  bool // it takes what belongs to no part, so that this is rejected once
	serves map[spec.IssueCode]bool
	// here holds the order file's names so far, and whether this part has had an order of each.
	here map[orderName]bool
}

type orderName struct {
	account order.Account
	id      uint64
}

func (c *Core) newShare() *share {
	if c.day.Feeds.Part.Whole() {
		return nil
	}
	s := &share{leads: c.day.Feeds.Part.Leads(), serves: map[spec.IssueCode]bool{}, here: map[orderName]bool{}}
	for i := range c.day.Issues {
		s.serves[c.day.Issues[i].Code] = c.day.Serves(i)
	}
	return s
}

// takes must see each of a source's commands in turn. The flow names the issue in
// every one. In a file, an amendment or cancel goes where its order went.
func (s *share) takes(source Source, command *order.Command) bool {
	if s == nil {
		return true
	}
	own, listed := s.serves[command.Issue]
	if !listed {
		own = s.leads || !command.Action.IsOrder() && command.Issue.IsZero()
	}
	if source != OrderFile || !command.Action.IsOrder() {
		return own
	}
	name := orderName{command.Account, command.ID}
	here, known := s.here[name]
	switch {
	case command.Action == order.New:
		s.here[name] = here || own
		return own
	case !known:
		return s.leads
	case command.NewID != 0:
		renamed := orderName{command.Account, command.NewID}
		s.here[renamed] = s.here[renamed] || here
	}
	return here
}
