package server

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/tcp/digest"
)

func TestDigestThatMeetsTheRollIsNotFound(t *testing.T) {
	r := newRig(t, 15*time.Hour, 0.2)
	r.playUntil(friday.At(15*time.Hour + time.Minute))
	asked := r.day.Load() // as a request holds it while it waits for its turn
	r.playUntil((friday + 4).At(7 * time.Hour))
	_, err := asked.digests(r.ctx, digest.Query{Group: 51, Sequence: 5})
	require.ErrorIs(t, err, digest.ErrNotFound)
	require.EqualError(t, err, "the server has no such packet: it has closed 2024-11-01")
}
