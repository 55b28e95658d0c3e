package exchange

import (
	"errors"
	"io"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/flow"
	"github.com/kehai/kehai/internal/orderfile"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/spec"
)

// ScriptConfig names the orders that the exchange plays by itself.
type ScriptConfig struct {
	OrderFile     string // none if empty
	Limits        orderfile.Limits
	FlowPerSecond float64 // no flow if zero
	FlowDay       flow.Day
	Seed          uint64
	FlowStart     spec.Time
	Requests      []tostnet.Timed // for ToSTNeT
}

// Script is an order file and a generated flow, merged in time order.
type Script struct {
	engine     *Engine
	account    Declarer
	file, flow track
	reader     *orderfile.Reader
	progress   FileProgress
	requests   []tostnet.Timed // that are still to come
	config     ScriptConfig
	share      *share // nil unless the market is split
	rebooted   int    // the Engine's count when the flow began
	night      flowNight
	// SkippedRows counts the rows of the order file that were stored already.
	SkippedRows uint64
}

// track is one series of commands, read one ahead.
type track struct {
	source   Source
	read     func(*order.Command) error
	name     func(order.Account) string
	accounts []Account     // by the source's own numbers
	head     order.Command // its Time is spec.Never at the end
}

func (t *track) advance() error {
	err := t.read(&t.head)
	if err != nil {
		t.head.Time = spec.Never
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// NewScript opens the orders. Rows of the file that the day already holds are
// skipped, and the flow goes on with fresh IDs.
func (e *Engine) NewScript(config ScriptConfig) (*Script, error) {
	s := &Script{engine: e, account: e.Account, config: config, share: e.newShare()}
	s.file.head.Time, s.flow.head.Time = spec.Never, spec.Never
	if err := s.beginFlow(config.FlowStart); err != nil {
		return nil, err
	}
	if config.OrderFile != "" {
		if err := s.openFile(config.OrderFile, config.Limits); err != nil {
			return nil, errors.Join(err, s.Close())
		}
	}
	if err := s.openRequests(config.Requests); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// beginFlow starts the flow with no orders of its own on the books, once orders are accepted.
func (s *Script) beginFlow(start spec.Time) error {
	e := s.engine
	if s.rebooted = e.rebooted; s.config.FlowPerSecond == 0 {
		return nil
	}
	if ordersFrom, _ := e.NextOpening(); ordersFrom != spec.Never && e.rebooted > 0 {
		start = max(start, ordersFrom)
	}
	references := make(map[spec.IssueCode]spec.Price, len(e.day.Issues))
	for i := range e.day.Issues {
		references[e.day.Issues[i].Code] = e.matcher.Reference(i)
	}
	s.night = flowNight{prices: e.nightPrices(), day: e.day}
	generator, err := flow.NewDay(s.config.FlowDay, flow.Config{
		Market: e.day.Market, Issues: e.day.Issues, Date: e.day.Date, Seed: s.config.Seed, NightPrices: s.night.prices,
		PerSecond: s.config.FlowPerSecond, Start: max(start, e.now), FirstID: e.lastFlowID + 1, References: references,
	})
	if err != nil {
		return err
	}
	if s.night.prices != nil {
		s.night.generator, _ = generator.(*flow.Generator)
	}
	s.flow = track{source: Flow, read: generator.Next, name: func(a order.Account) string { return flow.ParticipantName(int(a)) }}
	return s.flow.advance()
}

func (s *Script) openFile(path string, limits orderfile.Limits) (err error) {
	limits.PastMidnight = s.engine.day.PastMidnight()
	if s.progress, err = storedRows(path, limits, s.engine.day.Date, s.engine.files); err != nil {
		return err
	}
	if s.reader, err = limits.Open(path, s.engine.day.Date); err != nil {
		return err
	}
	s.file = track{source: OrderFile, read: s.reader.Next, name: s.reader.Participant}
	s.SkippedRows = s.progress.Rows
	for row := range s.SkippedRows + 1 {
		if row > 0 {
			s.share.takes(OrderFile, &s.file.head) // it must know the stored rows' orders
		}
		if err := s.file.advance(); err != nil {
			return err
		}
	}
	return nil
}

// storedRows finds the longest start of a file that has been played before. A
// file is known by its rows, not its name, so it may have been moved or added to.
func storedRows(path string, limits orderfile.Limits, date spec.Date, played []FileProgress) (FileProgress, error) {
	best := FileProgress{Slot: uint64(len(played))}
	var most uint64
	for _, p := range played {
		most = max(most, p.Rows)
	}
	reader, err := limits.Open(path, date)
	if err != nil {
		return best, err
	}
	defer reader.Close()
	var read FileProgress
	for command := (order.Command{}); read.Rows < most; {
		if err := reader.Next(&command); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return best, err
		}
		read.add(&command)
		for _, p := range played {
			if p.Rows == read.Rows && p.Digest == read.Digest {
				best = p
			}
		}
	}
	return best, nil
}

// add takes one more row, as the file gave it, into the digest.
func (p *FileProgress) add(c *order.Command) {
	const fnvPrime = 1099511628211
	var row [128]byte
	for _, b := range appendCommand(row[:0], c, &order.Command{Time: c.Time.Date().At(0)}) {
		p.Digest = (p.Digest ^ uint64(b)) * fnvPrime
	}
	p.Rows++
}

// NextTime returns the time of the next command, or spec.Never.
func (s *Script) NextTime() spec.Time {
	return min(s.file.head.Time, s.flow.head.Time, s.nextRequestTime())
}

// Take adds to a batch the commands that are due by until, while it has fewer than most.
// A reboot ends the batch, as the flow begins afresh after it.
func (s *Script) Take(in *Input, until spec.Time, most int) error {
	if s.rebooted != s.engine.rebooted || s.flowMissedNightPrices() {
		if err := s.beginFlow(s.config.FlowStart); err != nil {
			return err
		}
	}
	for len(in.Commands) < most && s.NextTime() <= min(until, spec.Never-1) {
		if s.nextRequestTime() < min(s.file.head.Time, s.flow.head.Time) {
			most -= s.takeRequest(in)
			continue
		}
		t := &s.flow
		if s.file.head.Time <= s.flow.head.Time {
			t = &s.file
			s.progress.add(&t.head)
			in.File = s.progress
		}
		if !s.share.takes(t.source, &t.head) {
			if err := t.advance(); err != nil {
				return err
			}
			continue
		}
		if t.head.Action.IsOrder() {
			if err := s.renumber(t); err != nil {
				return err
			}
		}
		in.Commands = append(in.Commands, t.head)
		if err := t.advance(); err != nil || in.EndsInReboot() {
			return err
		}
	}
	return nil
}

// renumber replaces the source's own number for a participant with the day's.
func (s *Script) renumber(t *track) error {
	for len(t.accounts) <= int(t.head.Account) {
		name := t.name(order.Account(len(t.accounts)))
		account, err := s.account(t.source, name, name)
		if err != nil {
			return err
		}
		t.accounts = append(t.accounts, account)
	}
	account := &t.accounts[t.head.Account]
	t.head.Account, t.head.Participant = account.Number, account.Participant
	return nil
}

// Names returns the words that a notice's source has for its participant and
// order. The id is empty if it is simply the notice's number.
func (s *Script) Names(n *order.Notice) (participant, id string) {
	if n.Account == operatorAccount {
		return "", ""
	}
	account := &s.engine.roster.accounts[n.Account]
	if account.Source == OrderFile && s.reader != nil {
		id = s.reader.ID(n.ID)
	}
	return account.ParticipantName, id
}

// Close closes the order file.
func (s *Script) Close() error {
	if s.reader == nil {
		return nil
	}
	return s.reader.Close()
}
