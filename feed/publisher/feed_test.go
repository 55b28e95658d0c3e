package publisher

import (
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/internal/netns"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/digest"
)

func TestMain(m *testing.M) { netns.Main(m) }

var feedIssue = spec.MustIssueCode("7203")

func openFeed(t *testing.T, dir string) *Feed {
	t.Helper()
	const smallCheckpointBytes = 1024
	f, err := open(FeedConfig{
		Store:    recovery.Options{Dir: dir, Date: 20_000, Durability: recovery.Write},
		Listings: []Listing{{Issue: feedIssue, Group: 51}},
	}, smallCheckpointBytes)
	require.NoError(t, err)
	return f
}

// publishOrders returns the digest of the book after them.
func publishOrders(t *testing.T, f *Feed, first, last uint32) string {
	t.Helper()
	for id := first; id <= last; id++ {
		require.NoError(t, f.Publish(fmt.Append(nil, id), &book.Transaction{Issue: feedIssue, Events: []book.Event{
			{Kind: book.Added, Side: spec.Buy, OrderID: id, Price: spec.Price(100+id%7) * spec.Yen, Quantity: 100},
		}}))
	}
	return book.Digest([]*book.Book{f.Book(feedIssue)})
}

func TestRunningFeedMakesCheckpointsThatACrashComesBackFrom(t *testing.T) {
	dir, crashed := t.TempDir(), t.TempDir()
	f := openFeed(t, dir)
	publishOrders(t, f, 1, 50)
	require.Eventually(t, func() bool { // an image is written after its checkpoint
		images, _ := filepath.Glob(filepath.Join(dir, "journal/*/image-*"))
		return len(images) > 0
	}, time.Minute, 5*time.Millisecond)
	f.stop() // so that the files stand still
	require.NoError(t, f.services.Wait())
	want := publishOrders(t, f, 51, 53)
	require.NoError(t, os.CopyFS(crashed, os.DirFS(dir)))
	require.NoError(t, f.Close())

	probe, restored := t.TempDir(), &restoredState{}
	require.NoError(t, os.CopyFS(probe, os.DirFS(crashed)))
	store, report, err := recovery.Open(recovery.Options{Dir: probe, Date: 20_000}, restored)
	require.NoError(t, err)
	require.NoError(t, store.Close())
	assert.True(t, report.Crashed)
	assert.True(t, restored.fromCheckpoint)

	f = openFeed(t, crashed)
	assert.Equal(t, "53", string(f.State()))
	assert.Equal(t, want, book.Digest([]*book.Book{f.Book(feedIssue)}))
	assert.NoError(t, f.Close())
}

type restoredState struct {
	engineState
	fromCheckpoint bool
}

func (s *restoredState) Restore(state [][]byte) error {
	s.fromCheckpoint = true
	return s.engineState.Restore(state)
}

func TestFeedGivesTheDigestOfAnyPacket(t *testing.T) {
	f := openFeed(t, t.TempDir())
	defer func() { assert.NoError(t, f.Close()) }()
	server := httptest.NewServer(f.Digests())
	defer server.Close()
	ask := func(query digest.Query, want string, orders int) digest.Query {
		answer, err := digest.Fetch(t.Context(), server.Listener.Addr().String(), nil, query)
		require.NoError(t, err)
		assert.Equal(t, digest.Answer{Version: digest.Version, Query: answer.Query, Digest: want, Issues: 1, Orders: orders}, answer)
		return answer.Query
	}
	latest := digest.Query{Group: 51, Latest: true}
	early := publishOrders(t, f, 1, 3)
	earlyPacket := ask(latest, early, 3)
	beyond := ask(latest, publishOrders(t, f, 4, 9), 9)
	beyond.Sequence += 1000
	ask(earlyPacket, early, 3)
	_, err := digest.Fetch(t.Context(), server.Listener.Addr().String(), nil, beyond)
	assert.ErrorIs(t, err, digest.ErrNotFound)
}
