package server

import (
	"context"
	"fmt"

	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
)

// correctPastDay cancels a trade of an earlier day. Matching goes on while that day is read.
func (s *Server) correctPastDay(ctx context.Context, op *exchange.Operation) (control.Outcome, error) {
	var engine *exchange.Engine
	if err := s.Do(ctx, func(e *exchange.Engine) { engine = e }); err != nil {
		return control.Outcome{}, err
	}
	closing, err := engine.CorrectPastDay(op)
	if err != nil {
		return control.Outcome{}, err
	}
	s.log.Info().Stringer("date", op.Date).Stringer("issue", op.Issue).Uint64("match", op.Match).Int("edition", closing.Edition).Msg("the operator has cancelled a trade of an earlier day")
	message := fmt.Sprintf("%v: the files of %v are now edition %d", op, op.Date, closing.Edition)
	if closing.Moved == nil || closing.BegunNext != s.day.Load().date {
		return control.Outcome{Message: message}, nil
	}
	var carried error
	if err := s.Do(ctx, func(e *exchange.Engine) {
		var change *exchange.Operation
		if change, carried = e.CarryCorrection(op.Issue, closing.Moved); carried == nil {
			_, carried = s.operate(change)
		}
	}); err != nil {
		return control.Outcome{}, fmt.Errorf("%s, but today's base price may not follow: %w", message, err)
	}
	if carried != nil {
		return control.Outcome{Message: fmt.Sprintf("%s. The close gives a base price of %v, but today's stays: %v", message, closing.Moved.To, carried)}, nil
	}
	return control.Outcome{Message: fmt.Sprintf("%s, and today's base price is %v", message, closing.Moved.To)}, nil
}
