package web

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestPublicBindServesFilesUnderAnyNameAndBrakesGuessing(t *testing.T) {
	router := NewRouter(Config{
		Token:  func(secret string) (string, bool) { return secret, secret == "sato" || secret == "ito" },
		Denied: func(*http.Request, string, string) {},
	})
	now := time.Now()
	router.brake.now = func() time.Time { return now }
	router.Open("/files/", http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	router.Operator("/private", func(http.ResponseWriter, *http.Request) {})
	server := httptest.NewServer(router)
	defer server.Close()
	status := func(host, path, token string) int {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL+path, nil)
		require.NoError(t, err)
		request.Host = host
		request.Header.Set("Authorization", "Bearer "+token)
		response, err := server.Client().Do(request)
		require.NoError(t, err)
		require.NoError(t, response.Body.Close())
		return response.StatusCode
	}
	require.Equal(t, 200, status("feed.test", "/files/", ""))
	require.Equal(t, 403, status("feed.test", "/private", "sato"))
	require.Equal(t, 200, status("[::1]:8051", "/private", "sato"))
	for range guessesAtOnce {
		require.Equal(t, 401, status("", "/private", "guess"))
	}
	require.Equal(t, 429, status("", "/private", "guess"))
	require.Equal(t, 429, status("", "/private", "ito"), "a right guess must not show")
	require.Equal(t, 200, status("", "/private", "sato"), "who was in stays in")
	now = now.Add(guessEvery)
	require.Equal(t, 200, status("", "/private", "ito"))
}

func TestBrakeIsBoundedHoweverManyAddressesGuess(t *testing.T) {
	now, allowed := time.Now(), 0
	b := brake{now: func() time.Time { return now }}
	for i := range mostAddresses + 50 {
		if b.allow(fmt.Sprint("address ", i), "", false) {
			allowed++
		}
	}
	require.Equal(t, mostAddresses+guessesAtOnce, allowed)
	require.Len(t, b.guesses, mostAddresses+1)
}

func TestAValueOfTheWrongTypeIsNamedInJSONsWords(t *testing.T) {
	for body, want := range map[string]string{`{"issue":7203}`: "issue cannot be a JSON number", `[]`: "the body cannot be a JSON array"} {
		var into struct {
			Issue string `json:"issue"`
		}
		request := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/", strings.NewReader(body))
		require.EqualError(t, Read(httptest.NewRecorder(), request, MaxBodyBytes, &into),
			"the request is not the JSON that this route takes: "+want+": docs/api.md gives its type")
	}
}
