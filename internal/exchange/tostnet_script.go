package exchange

import (
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/spec"
)

// openRequests leaves out the rows that the day already holds.
func (s *Script) openRequests(all []tostnet.Timed) error {
	if len(all) == 0 {
		return nil
	}
	if s.engine.tostnet == nil {
		return &RefusedError{Cause: "the stored day was begun without ToSTNeT: leave out its trades, or give another --data"}
	}
	played := s.engine.tostnet.PlayedRows()
	for _, r := range all {
		if played[r.Row] {
			s.SkippedRows += uint64(max(1, len(r.Legs)))
		} else {
			s.requests = append(s.requests, r)
		}
	}
	return nil
}

func (s *Script) nextRequestTime() spec.Time {
	if len(s.requests) == 0 {
		return spec.Never
	}
	return s.engine.day.Date.At(s.requests[0].At)
}

// takeRequest adds the next request to a batch, and returns how many issues it has.
func (s *Script) takeRequest(in *Input) int {
	r := s.requests[0].Request
	in.Commands = append(in.Commands, order.Command{Time: s.nextRequestTime(), Action: request, ID: uint64(len(in.Requests))})
	in.Requests, s.requests = append(in.Requests, r), s.requests[1:]
	return len(r.Legs)
}
