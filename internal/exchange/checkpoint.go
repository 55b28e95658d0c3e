package exchange

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

const (
	// A restart may take about as long as it takes to replay this much.
	restartBudgetBytes = 192 << 20
	// Restoring a resting order and sending it again takes as long as replaying this much.
	restartBytesPerOrder = 160
	// However large the books, checkpoints write no more than twice what the journal does.
	checkpointBytesPerOrder = 23
	// Saving this many orders keeps matching waiting for a fraction of a millisecond.
	ordersPerTidy = 1024
	// After a large batch more are saved, one for this many bytes of it. Otherwise the
	// journal would outrun a checkpoint under load, and a restart have all that to replay.
	bytesPerSavedOrder = 12
	// A smaller batch means that matching keeps up, and there the pause counts for more.
	backlogBytes        = 256 << 10
	mostOrdersKeepingUp = 3 * ordersPerTidy

	stateVersion = 1
)

// The parts of a checkpoint.
const (
	headPart = iota
	mboPart
	standardPart
	ledgerPart
	firstMatcherPart
)

// head is the Core's own state.
type head struct {
	Version          int            `json:"version"`
	Day              *Day           `json:"day"`
	Now              spec.Time      `json:"now"`
	Accounts         []Account      `json:"accounts"`
	Session          Session        `json:"session"`
	NextNotices      []uint64       `json:"next_notices"` // of each login
	Files            []FileProgress `json:"files"`
	LastFlowID       uint64         `json:"last_flow_id"`
	Matches          matches        `json:"matches"`
	Access           Access         `json:"access"`
	Muted            bool           `json:"muted,omitempty"`
	ReferenceEdition uint32         `json:"reference_edition"`
	NextIssues       []rules.Issue  `json:"next_issues,omitempty"`

	Boardless []boardlessPlace `json:"boardless,omitempty"`
	ITCH      []byte           `json:"itch,omitempty"`
	Triggers  matches          `json:"triggers,omitempty"`
	Indices   *savedIndices    `json:"indices,omitempty"`
	ToSTNeT   *tostnet.State   `json:"tostnet,omitempty"`
}

// draft is a checkpoint that is being gathered while matching goes on.
type draft struct {
	place    *recovery.Checkpoint
	head     head
	standard *publisher.StandardCheckpoint
	parts    [][]byte
	tidiedAt int64 // bytes journalled since it began, at the last Tidy
}

func (d *draft) save() (err error) {
	if d.parts[headPart], err = json.Marshal(d.head); err != nil {
		return err
	}
	if d.parts[standardPart], err = d.standard.MarshalBinary(); err != nil {
		return err
	}
	return d.place.Save(d.parts)
}

// checkpointer has at most one checkpoint under way.
type checkpointer struct {
	everyBytes int64 // zero goes by the size of the books
	inline     bool
	started    bool
	room       room
	draft      *draft
	saved      chan error // not nil while one is being written
}

// spacingBytes returns how much is journalled between checkpoints.
func (c *checkpointer) spacingBytes(resting int) int64 {
	return cmp.Or(c.everyBytes, max(restartBudgetBytes-restartBytesPerOrder*int64(resting), checkpointBytesPerOrder*int64(resting)))
}

func (c *checkpointer) wait() (err error) {
	if c.saved != nil {
		err, c.saved = <-c.saved, nil
	}
	return err
}

// Tidy does a little work towards a checkpoint, if one is due, and reports
// whether it has more to do. Call it between batches. Its errors lose nothing.
func (e *Engine) Tidy() (busy bool, err error) {
	c := &e.saver
	if e.storing != nil || c.saved != nil && len(c.saved) == 0 {
		return false, nil
	}
	if err := c.wait(); err != nil {
		return false, err
	}
	if c.draft == nil {
		if !c.started { // the reset after a crash can make one due, and must not keep a start waiting for it
			c.started = true
			return true, nil
		}
		spacing, since := c.spacingBytes(e.Resting()), e.store.BytesSinceCheckpoint()
		if !c.inline && spacing-since < min(spacing/4, roomAheadBytes) {
			c.room.prepare(e.Resting(), len(e.day.Issues))
		}
		if e.failure != nil || since < spacing {
			return false, nil
		}
		c.draft, err = e.beginCheckpoint()
		return err == nil, err
	}
	journalled := e.store.BytesSinceCheckpoint() - c.draft.tidiedAt
	c.draft.tidiedAt += journalled
	orders := max(ordersPerTidy, int(journalled/bytesPerSavedOrder))
	if journalled < backlogBytes {
		orders = min(orders, mostOrdersKeepingUp)
	}
	if !e.gather(c.draft, orders) {
		return true, nil
	}
	whole := c.draft
	if c.draft = nil; c.inline {
		return false, e.saveWithImage(whole)
	}
	saved := make(chan error, 1)
	c.saved = saved
	go func() { saved <- e.saveWithImage(whole) }()
	return false, nil
}

func (e *Engine) checkpointNow() error {
	d, err := e.beginCheckpoint()
	if err != nil {
		return err
	}
	for done := false; !done; {
		done = e.gather(d, math.MaxUint16)
	}
	return d.save()
}

func (c *Core) head() head {
	h := head{
		Version: stateVersion, Day: c.day, Now: c.now, Accounts: c.roster.accounts[:len(c.outboxes)],
		Session: c.session, Files: slices.Clone(c.files), LastFlowID: c.lastFlowID, Matches: c.matches.clone(), Access: c.access, Muted: c.muted,
		ReferenceEdition: c.references.Edition, NextIssues: c.nextIssues,
	}
	h.Boardless, h.ITCH = c.feeds.boardless.places(), c.feeds.saveITCH()
	h.Indices, h.Triggers = c.indices.save(), c.triggers.clone()
	if c.tostnet != nil {
		h.ToSTNeT = c.tostnet.State()
	}
	for _, login := range c.logins {
		h.NextNotices = append(h.NextNotices, login.run.First)
	}
	return h
}

func (e *Engine) beginCheckpoint() (*draft, error) {
	d := &draft{parts: make([][]byte, firstMatcherPart), head: e.head()}
	var placeErr, mboErr, ledgerErr error
	d.place, placeErr = e.store.BeginCheckpoint()
	d.parts[mboPart], mboErr = e.feeds.mbo.MarshalBinary()
	d.parts[ledgerPart], ledgerErr = e.ledger.MarshalBinary()
	if err := errors.Join(placeErr, mboErr, ledgerErr); err != nil {
		return nil, err
	}
	e.matcher.BeginCheckpoint()
	d.standard = e.feeds.standard.Checkpoint()
	return d, nil
}

func (e *Engine) gather(d *draft, orders int) (done bool) {
	r := &e.saver.room
	part, done := e.matcher.AppendCheckpoint(r.next(), orders)
	if d.parts = append(d.parts, r.keep(part)); done {
		*r = room{}
	}
	return done
}

func restoreCore(parts [][]byte) (*Core, error) {
	if len(parts) < firstMatcherPart {
		return nil, errors.New("it does not hold an exchange's state")
	}
	var h head
	if err := json.Unmarshal(parts[headPart], &h); err != nil {
		return nil, err
	}
	if h.Version != stateVersion {
		return nil, fmt.Errorf("its state has version %d, and this Kehai reads version %d", h.Version, stateVersion)
	}
	c, err := newCore(h.Day)
	if err != nil {
		return nil, err
	}
	c.now, c.timetable, c.session, c.files, c.lastFlowID = h.Now, newTimetable(h.Day, h.Now), h.Session, h.Files, h.LastFlowID
	if len(h.Matches) != len(h.Day.Issues) || copy(c.triggers, h.Triggers) != len(h.Triggers) {
		return nil, errors.New("its record of matches is for other issues")
	}
	c.matches, c.access, c.muted, c.nextIssues = h.Matches, h.Access, h.Muted, h.NextIssues
	for _, account := range h.Accounts {
		if err := c.roster.restore(account); err != nil {
			return nil, err
		}
		if login := c.addOutbox(account); login != nil {
			if len(c.logins) > len(h.NextNotices) {
				return nil, fmt.Errorf("it has no notice number for %q", account.Name)
			}
			login.run = recovery.Run{Stream: c.session.Stream(account.Number), First: h.NextNotices[len(c.logins)-1]}
		}
	}
	if err := errors.Join(c.feeds.mbo.UnmarshalBinary(parts[mboPart]), c.ledger.UnmarshalBinary(parts[ledgerPart])); err != nil {
		return nil, err
	}
	if err := errors.Join(c.feeds.boardless.restore(h.Boardless), c.indices.restore(h.Indices)); err != nil {
		return nil, err
	}
	if c.feeds.itch != nil {
		if err := c.feeds.itch.UnmarshalBinary(h.ITCH); err != nil {
			return nil, err
		}
	}
	if c.matcher, err = match.Restore(c.day.matcherConfig(), (*sink)(c), bytes.Join(parts[firstMatcherPart:], nil)); err != nil {
		return nil, err
	}
	c.reviseReferences(h.ReferenceEdition)
	c.openToSTNeT(h.ToSTNeT)
	boards := h.Day.standardConfig()
	for i := range boards.Listings {
		boards.Listings[i] = c.listing(i)
	}
	c.feeds.standard, err = publisher.RestoreStandard(boards, parts[standardPart], c.matcher.Snapshot)
	return c, err
}
