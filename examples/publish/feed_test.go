package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

func TestABatchThatDoesNotFitLeavesNoTrace(t *testing.T) {
	config := publisher.FeedConfig{Store: recovery.Options{Dir: t.TempDir(), Date: 20_000}, Listings: []publisher.Listing{{Issue: issue, Group: 51}}}
	buy := func(id uint32) *book.Transaction { return match(book.New(issue), id, spec.Buy, 100, spec.Yen) }
	feed, err := publisher.Open(config)
	require.NoError(t, err)
	require.NoError(t, feed.Publish([]byte("one"), buy(1)))
	assert.ErrorContains(t, feed.Publish([]byte("two"), buy(2), buy(1)), "order 1 is already on the book")
	assert.Error(t, feed.Publish(nil, buy(3)))
	require.NoError(t, feed.Close())
	assert.Error(t, feed.Close())

	moved := config
	moved.Listings = []publisher.Listing{{Issue: issue, Group: 52}}
	_, err = publisher.Open(moved)
	assert.ErrorContains(t, err, "has been published in group 51 today")

	feed, err = publisher.Open(config)
	require.NoError(t, err)
	assert.Equal(t, "one", string(feed.State()))
	assert.Equal(t, 1, feed.Book(issue).Len())
	assert.NoError(t, feed.Close())
}
