// Package send plays an order file through one gateway login, exactly once.
package send

import (
	"time"

	"github.com/kehai/kehai/book/order"
)

// Script is an order file's requests, renumbered for one login. Request n,
// counted from 1, has token n, and an order has the number of the first request
// that names it. A run adds the account's last token to both, so it never meets
// the numbers of an earlier run.
type Script struct {
	Skipped int // operator's rows

	requests []request
	numbers  map[Name]uint64
	whole    *Script // that this one was split from, if any
}

// Name is what the file calls an order.
type Name struct {
	Account order.Account
	ID      uint64
}

type request struct {
	command order.Command
	named   Name // of the order whose number is this request's
}

// NewScript returns an empty script with room for so many rows.
func NewScript(rows int) *Script {
	return &Script{requests: make([]request, 0, rows), numbers: map[Name]uint64{}}
}

// Len returns the number of requests.
func (s *Script) Len() int { return len(s.requests) }

// Add appends a row.
func (s *Script) Add(command order.Command) {
	if !command.Action.IsOrder() {
		s.Skipped++
		return
	}
	var r request
	own := uint64(len(s.requests) + 1)
	number := func(id uint64) uint64 {
		name := Name{command.Account, id}
		if s.numbers[name] == 0 {
			s.numbers[name], r.named = own, name
		}
		return s.numbers[name]
	}
	command.ID = number(command.ID)
	if command.ID == own { // a new order, or a request for one that cannot exist
		command.NewID = 0
	} else if command.NewID != 0 {
		command.NewID = number(command.NewID)
	}
	r.command = command
	s.requests = append(s.requests, r)
}

// command returns the request at an index, numbered for a run that follows token base.
func (s *Script) command(index int, base uint64) (command order.Command, token uint64) {
	command = s.requests[index].command
	command.ID += base
	if command.NewID != 0 {
		command.NewID += base
	}
	return command, base + uint64(index) + 1
}

// name is false for an order of another run.
func (s *Script) name(number, base uint64) (name Name, ours bool) {
	if number <= base || number-base > uint64(len(s.requests)) {
		return Name{}, false
	}
	return s.requests[number-base-1].named, true
}

// lead returns how long after the first request of any part this script's first is.
func (s *Script) lead() time.Duration {
	if s.whole == nil || s.Len() == 0 {
		return 0
	}
	return s.requests[0].command.Time.Sub(s.whole.requests[0].command.Time)
}

// sinceFirst returns how long after the first request's time that of another is.
func (s *Script) sinceFirst(index int) time.Duration {
	return s.requests[index].command.Time.Sub(s.requests[0].command.Time)
}
