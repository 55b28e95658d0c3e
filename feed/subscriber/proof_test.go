package subscriber_test

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/tcp/digest"
)

func (x *exchange) digest(_ context.Context, q digest.Query) (digest.Answer, error) {
	x.mu.Lock()
	defer x.mu.Unlock()
	books := rebuild.NewMBO()
	for _, packet := range x.packets()[:q.Sequence] {
		if _, _, err := books.Apply(packet); err != nil {
			return digest.Answer{}, err
		}
	}
	return digest.Answer{Version: digest.Version, Query: q, Digest: book.Digest(books.Books())}, nil
}

func TestAWrongBookIsFoundByItsDigestAndReplaced(t *testing.T) {
	x := newExchange(1)
	x.seconds = 1_746_144_000
	serve(t, x)
	digests := httptest.NewTLSServer(digest.Source(x.digest))
	defer digests.Close()
	var told atomic.Bool
	var timesOff atomic.Int32
	sub, err := subscriber.Join(
		subscriber.Config{Plan: testPlan, Groups: []uint8{group}, TLS: digests.Client().Transport.(*http.Transport).TLSClientConfig, Digests: subscriber.Digests{
			Server: digests.Listener.Addr().String(), Every: time.Millisecond, Off: func(error) { timesOff.Add(1) },
		}},
		subscriber.Handler{Trust: func(trust subscriber.Trust) {
			if trust.State == subscriber.Inconsistent && errors.Is(trust.Err, subscriber.ErrWrongDigest) {
				told.Store(true)
			}
		}})
	require.NoError(t, err)
	defer sub.Close()
	defer background(t, sub.Run)()
	await := func(what func(subscriber.DigestStats) bool) {
		require.Eventually(t, func() bool { return what(sub.Stats()[0].Digests) }, patience, time.Millisecond)
	}
	send(t, x.trade(20))
	await(func(s subscriber.DigestStats) bool { return s.Matched > 0 })
	require.NoError(t, sub.CatchUp(t.Context()))
	assert.False(t, told.Load())

	// A quantity that was changed on the way still fits the books. The lock keeps TCP from overtaking it.
	x.mu.Lock()
	x.transact(2)
	changed := bytes.Clone(x.packet(len(x.packets())))
	changed[len(changed)-11]++
	send(t, [][]byte{changed})
	x.mu.Unlock()
	await(func(s subscriber.DigestStats) bool { return s.Wrong == 1 })
	require.NoError(t, sub.CatchUp(t.Context()))
	assert.True(t, told.Load())
	assert.Equal(t, book.Digest(x.liveBooks()), book.Digest(sub.Books()))

	assert.Zero(t, timesOff.Load())
	digests.Close()
	send(t, x.trade(1))
	await(func(s subscriber.DigestStats) bool { return s.Unanswered > 2 })
	assert.EqualValues(t, 1, timesOff.Load())
	assert.EqualValues(t, 1, sub.Stats()[0].Digests.Wrong)
}
