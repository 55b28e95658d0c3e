package digest

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var echo = Source(func(_ context.Context, q Query) (Answer, error) {
	if q.Latest {
		q.Sequence = 77
	}
	return Answer{Version: Version, Query: q, Digest: "ab"}, map[uint8]error{1: ErrNotFound, 2: ErrBusy, 3: errors.New("/secret is damaged")}[q.Group]
})

func TestEachQueryHasItsStatus(t *testing.T) {
	for query, want := range map[string]int{
		"group=51": 200, "group=51&reboots=0&sequence=0&date=2025-05-02": 200, "group=1": 404, "group=2": 503, "group=3": 500,
		"": 400, "group=256": 400, "group=51&sequence=5": 400, "group=51&reboots=0&sequence=-1": 400, "group=51&seq=5": 400, "group=51&date=x": 400, "%zz": 400,
	} {
		reply := httptest.NewRecorder()
		echo.ServeHTTP(reply, httptest.NewRequest(http.MethodGet, Path+"?"+query, nil))
		assert.Equal(t, want, reply.Code, query)
		assert.NotContains(t, reply.Body.String(), "secret")
	}
}

func TestFetch(t *testing.T) {
	server := httptest.NewServer(echo)
	defer server.Close()
	query := Query{Date: 20_000, Group: 51, Reboots: 2, Sequence: 9}
	answer, err := Fetch(t.Context(), server.Listener.Addr().String(), nil, query)
	require.NoError(t, err)
	assert.Equal(t, Answer{Version: Version, Query: query, Digest: "ab"}, answer)
	_, err = Fetch(t.Context(), server.Listener.Addr().String(), nil, Query{Group: 1, Latest: true})
	assert.ErrorIs(t, err, ErrNotFound)
}

func FuzzParseQuery(f *testing.F) {
	f.Add("group=51&reboots=0&sequence=1&date=2025-05-02")
	f.Fuzz(func(t *testing.T, raw string) {
		if q, err := parseQuery(raw); err == nil && q.Latest {
			assert.Zero(t, q.Sequence)
		}
	})
}
