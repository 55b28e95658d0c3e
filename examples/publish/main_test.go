package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/bookfile"
	"github.com/kehai/kehai/internal/netns"
	"github.com/kehai/kehai/internal/records"
)

func TestMain(m *testing.M) { testscript.Main(netns.Wrap(m), map[string]func(){"publish": main}) }

type engine struct {
	*exec.Cmd
	orders  io.WriteCloser
	replies *bufio.Scanner
}

func start(t *testing.T, dir, greeting string) *engine {
	e := &engine{Cmd: exec.CommandContext(t.Context(), "publish")}
	e.Dir, e.Stderr = dir, t.Output()
	out, err := e.StdoutPipe()
	require.NoError(t, err)
	e.orders, err = e.StdinPipe()
	require.NoError(t, err)
	require.NoError(t, e.Start())
	e.replies = bufio.NewScanner(out)
	e.replies.Scan()
	require.Equal(t, greeting, e.replies.Text())
	return e
}

func (e *engine) order(t *testing.T, order, reply string) {
	fmt.Fprintln(e.orders, order)
	e.replies.Scan()
	require.Equal(t, reply, e.replies.Text())
}

func join(t *testing.T, drop func(uint8, feed.Line, []byte) bool) *subscriber.Subscriber {
	vendor, err := subscriber.Join(subscriber.Config{Groups: []uint8{51}, Drop: drop}, subscriber.Handler{})
	require.NoError(t, err)
	t.Cleanup(func() { vendor.Close() })
	go func() { _ = vendor.Run(t.Context()) }()
	return vendor
}

func caughtUp(t *testing.T, vendor *subscriber.Subscriber, reboots uint32, rows string) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	require.NoError(t, vendor.CatchUp(ctx))
	var books strings.Builder
	require.NoError(t, bookfile.Write(&books, records.CSV, vendor.Books()))
	assert.Equal(t, "issue,side,price,quantity,order_id,condition\n"+rows, books.String())
	assert.Equal(t, reboots, vendor.Stats()[0].Epoch)
}

func TestVendorsFollowTheEngineThroughAStopAndACrash(t *testing.T) {
	dir := t.TempDir()
	e := start(t, dir, "ready with 0 orders")
	deaf := join(t, func(uint8, feed.Line, []byte) bool { return true })
	caughtUp(t, deaf, 0, "")
	e.order(t, "sell 100 2501", "order 1 traded 0")
	e.order(t, "sell 200 2501", "order 2 traded 0")
	e.order(t, "hold 1 1", "refused: write buy or sell, the shares and the price in yen")
	e.order(t, "buy 150 2502", "order 3 traded 150")
	caughtUp(t, deaf, 0, "7203,sell,2501,150,2,\n")
	assert.NotZero(t, deaf.Stats()[0].Recovered)
	require.NoError(t, e.orders.Close())
	require.NoError(t, e.Wait())

	e = start(t, dir, "ready with 1 orders")
	e.order(t, "buy 300 2499", "order 4 traded 0")
	caughtUp(t, deaf, 0, "7203,sell,2501,150,2,\n7203,buy,2499,300,4,\n")
	require.NoError(t, e.Process.Kill())
	require.Error(t, e.Wait())

	e = start(t, dir, "ready with 2 orders")
	e.order(t, "sell 400 2499", "order 5 traded 300")
	for _, vendor := range []*subscriber.Subscriber{deaf, join(t, nil)} {
		caughtUp(t, vendor, 1, "7203,sell,2499,100,5,\n7203,sell,2501,150,2,\n")
	}
	require.NoError(t, e.orders.Close())
	require.NoError(t, e.Wait())
}
