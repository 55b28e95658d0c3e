package exchange

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
)

// errNoDay is what Open says of a replica's day that has no batch yet, and whose rules it was not given.
var errNoDay = errors.New("the day's rules are missing")

// OpenAgreed opens a day whose batches come from a cluster's log. Whatever its
// journal lacks comes again from there, so no crash resets the feed. Only Apply
// may change the Engine. It is nil if the folder holds no batch of that date and
// options.Day has only the date.
func OpenAgreed(options Options) (*Engine, error) {
	e, err := Open(options)
	if errors.Is(err, errNoDay) {
		return nil, nil
	}
	if err == nil {
		e.pending = notes{}
	}
	return e, err
}

// DayIn returns the day that an encoded batch begins.
func DayIn(encoded []byte) (*Day, error) {
	var in Input
	if err := in.decode(encoded); err != nil {
		return nil, err
	}
	if in.notes.Day == nil {
		return nil, errNoDay
	}
	return in.notes.Day, nil
}

// Apply is Step for a batch that a Proposer encoded and a cluster has agreed on.
// in is its working space. An operation that has become impossible is left out,
// alike on every replica, and returned as refused.
func (e *Engine) Apply(encoded []byte, in *Input) (out *Output, refused, err error) {
	if err := in.decode(encoded); err != nil {
		return nil, nil, err
	}
	if op := in.notes.Operation; op != nil {
		if _, refused = e.check(op); refused != nil {
			in.notes.Operation = nil
		}
	}
	own := e.pending
	e.pending = in.notes
	out, err = e.Step(in)
	// What File has worked out waits for a leader to propose it, and this replica may become that.
	if !slices.Equal(own.NextIssues, e.nextIssues) {
		e.pending = own
	}
	if e.pending.Primary = nil; e.day.Primary == nil {
		e.pending.Primary = own.Primary
	}
	return out, refused, err
}

// Leave makes the files that the day still lacks, as a later one is about to begin.
func (e *Engine) Leave() error { return e.leaveFiles() }

// What a cluster is taken to have sent, at most, that a replica cut off from it never saw.
const (
	unseenResets          = 16
	unseenStandardNumbers = 10_000_000
)

// SkipUnseen stores a reset of the feed, a new session and a jump in IDs, well past
// all that the Engine knows of: others may have gone on from here before they were lost.
func (e *Engine) SkipUnseen() error {
	reboots := int(e.Reboots()) + unseenResets + 1
	if reboots > lastReboots {
		return fmt.Errorf("too few reboot counts of %v are left: the feed cannot restart until the next day", e.day.Date)
	}
	reserved := e.feeds.reservation()
	for i := range reserved.Standard {
		reserved.Standard[i] += unseenStandardNumbers
	}
	for i := range reserved.Boardless {
		reserved.Boardless[i] += unseenStandardNumbers
	}
	e.pending = notes{Restart: &restart{Numbers: numbersAfter(reserved, uint8(reboots)), TailInDoubt: true}}
	_, err := e.Step(&Input{})
	return err
}

// Terms is what replicas must have in common, each as a digest. A day's first
// batch holds its issues and rules, but any replica may come to propose the next.
type Terms struct {
	Formats string `json:"formats"`
	Issues  string `json:"issues"`
	Rules   string `json:"rules"`
}

// Terms does not depend on the date, so a replica may be restarted on a later one.
func (d *Day) Terms() (Terms, error) {
	rules, rulesErr := json.Marshal(Day{Market: d.Market, Feeds: d.Feeds, Hours: d.Hours, Test: d.Test, MaxRestingOrders: d.MaxRestingOrders, ToSTNeT: d.ToSTNeT})
	if d.Constituents != nil && rulesErr == nil {
		var constituents []byte
		constituents, rulesErr = json.Marshal(d.Constituents)
		rules = append(rules, constituents...)
	}
	issues, issuesErr := json.Marshal(d.Issues)
	return Terms{
		Formats: fmt.Sprintf("%d.%d", inputVersion, stateVersion),
		Issues:  cmp.Or(d.Origin, fmt.Sprintf("%x", sha256.Sum256(issues))), Rules: fmt.Sprintf("%x", sha256.Sum256(rules)),
	}, errors.Join(rulesErr, issuesErr)
}
