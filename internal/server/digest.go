package server

import (
	"context"
	"errors"
	"fmt"

	"github.com/kehai/kehai/tcp/digest"
)

// digest answers for whichever day is current.
func (s *Server) digest(ctx context.Context, query digest.Query) (digest.Answer, error) {
	if s.options.Settings.Strict {
		return digest.Answer{}, fmt.Errorf("%w: with --strict it gives no digests", digest.ErrNotFound)
	}
	answer, err := s.day.Load().digests(ctx, query)
	if err != nil && !errors.Is(err, digest.ErrNotFound) && !errors.Is(err, digest.ErrBusy) {
		s.log.Warn().Err(err).Uint8("group", query.Group).Msg("cannot compute a digest")
	}
	return answer, err
}
