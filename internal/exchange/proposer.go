package exchange

import (
	"maps"
	"slices"

	"github.com/kehai/kehai/spec"
)

// Proposer words a leader's batches, which reach the Engine only once a cluster has
// agreed on them. It runs ahead of the Engine and changes nothing of it, so it can be dropped at any time.
type Proposer struct {
	engine *Engine // nil for a day that has not begun
	roster roster
	notes  notes
	now    spec.Time
}

// NewProposer returns a Proposer of the batches that follow the Engine's last.
func (e *Engine) NewProposer() *Proposer {
	ahead := roster{slices.Clone(e.roster.accounts), maps.Clone(e.roster.byKey), maps.Clone(e.roster.participants)}
	return &Proposer{engine: e, roster: ahead, now: e.now}
}

// ProposeDay returns a Proposer of a day's first batch, which is good only for Account and one Encode.
func ProposeDay(day *Day) (*Proposer, error) {
	_, err := newCore(day) // a batch that cannot be applied would stop every replica
	return &Proposer{notes: notes{Day: day}}, err
}

// Now returns the time that the last batch proposed ends at.
func (p *Proposer) Now() spec.Time { return p.now }

// Accounts is Core.Accounts with those that have been proposed.
func (p *Proposer) Accounts() []Account { return p.roster.accounts }

// Account is Engine.Account for the next batch proposed.
func (p *Proposer) Account(source Source, name, participant string) (Account, error) {
	account, isNew, err := p.roster.find(source, name, participant)
	if isNew {
		p.notes.Accounts = append(p.notes.Accounts, account)
	}
	return account, err
}

// NewScript is Engine.NewScript for proposals. All that was proposed must have been applied.
func (p *Proposer) NewScript(config ScriptConfig) (*Script, error) {
	s, err := p.engine.NewScript(config)
	if err == nil {
		s.account = p.Account
	}
	return s, err
}

// Operate is Engine.Operate for the next batch proposed. All before it must have been applied.
func (p *Proposer) Operate(op *Operation) error {
	_, err := p.engine.check(op)
	if err == nil {
		p.notes.Operation = op
	}
	return err
}

// Pending reports whether there is something for a batch that needs no commands and no time.
func (p *Proposer) Pending() bool { return !p.notes.empty() || p.engine.Pending() }

// Encode appends a batch for Engine.Apply. If it is decisive, what follows depends
// on its outcome, and must not be worded until it has been applied.
func (p *Proposer) Encode(dst []byte, in *Input) (encoded []byte, decisive bool, err error) {
	in.notes, p.notes = p.notes, notes{}
	n := &in.notes
	if p.engine != nil {
		n.Primary, n.NextIssues, n.Closings = p.engine.pending.Primary, p.engine.pending.NextIssues, p.engine.pending.Closings
	}
	if p.now = max(p.now, in.Until); len(in.Commands) > 0 {
		p.now = max(p.now, in.Commands[len(in.Commands)-1].Time)
	}
	encoded, err = in.append(dst)
	return encoded, n.Day != nil || n.Primary != nil || n.NextIssues != nil || n.Operation != nil || in.EndsInReboot(), err
}
