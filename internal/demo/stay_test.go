package demo

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"regexp"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/netns"
)

func TestMain(m *testing.M) { netns.Main(m) }

func TestStayLeavesALiveMarketToSignInTo(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	printed, out := io.Pipe()
	ended := make(chan error, 1)
	go func() {
		err := Run(ctx, Options{Out: out, Log: zerolog.Nop(), Stay: true})
		_ = out.CloseWithError(err)
		ended <- err
	}()
	lines, signIn := bufio.NewScanner(printed), regexp.MustCompile(`(http\S+)#token=(\S+)`)
	var link []string
	for link == nil && lines.Scan() {
		link = signIn.FindStringSubmatch(lines.Text())
	}
	require.NotNil(t, link, lines.Err())
	go func() { _, _ = io.Copy(io.Discard, printed) }()

	require.EventuallyWithT(t, func(t *assert.CollectT) {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, link[1]+"api/market/connections", nil)
		require.NoError(t, err)
		request.Header.Set("Authorization", "Bearer "+link[2])
		response, err := http.DefaultClient.Do(request)
		require.NoError(t, err)
		defer func() { _ = response.Body.Close() }()
		body, err := io.ReadAll(response.Body)
		require.NoError(t, err)
		assert.Regexp(t, `"snapshot":false,"reboots":0,"first":\d+,"packets":[1-9]`, string(body), "the vendor loses packets of a market that moves")
	}, time.Minute, 50*time.Millisecond)
	interrupt()
	require.NoError(t, <-ended)
}
