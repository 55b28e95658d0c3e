package main

import (
	"bytes"
	"context"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/resend"
)

// quietExchange has a snapshot of one order, and then a fill that was never multicast.
type quietExchange struct{}

func quietPacket(sequence, update uint32, tags uint8) []byte {
	header := mbo.Header{Group: 51, Sequence: sequence, Issue: spec.MustIssueCode("130A"), Update: update}
	return mbo.Seconds(0).Append(header.Append(nil, tags))
}

func (quietExchange) Snapshot(uint8) (*resend.Snapshot, error) {
	data := mbo.Status{Micros: 1, Status: spec.Status{Phase: spec.MorningTrading, Method: spec.Zaraba}}.Append(quietPacket(0, 2, 3))
	data = mbo.Add{OrderID: 7, Side: spec.Buy, Quantity: 300, Price: 25005 * spec.Yen / 10}.Append(data)
	return &resend.Snapshot{Next: 2, Data: data, Sizes: []uint16{uint16(len(data))}}, nil
}

func (quietExchange) Packets(_, reboots uint8, first uint32, _ int, emit func([]byte) error) error {
	if reboots > 0 {
		return resend.ErrBadSequence
	}
	return emit(mbo.Executed{Micros: 2, OrderID: 7, Side: spec.Buy, Volume: 100, MatchID: 1}.Append(quietPacket(first, 3, 2)))
}

// interrupter stands for a user who presses Ctrl-C on seeing that the listener is in sync.
type interrupter struct{ interrupt func() }

func (i interrupter) Write(line []byte) (int, error) {
	if bytes.Contains(line, []byte("every group is in sync")) {
		i.interrupt()
	}
	return len(line), nil
}

func TestListenCatchesUpWhenInterrupted(t *testing.T) {
	plan := feed.Plan{PortOffset: 3500} // apart from the scripts' ports
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(plan.Port(feed.MBORecoveryPort))})
	require.NoError(t, err)
	var serving sync.WaitGroup
	t.Cleanup(serving.Wait)
	serving.Go(func() {
		assert.NoError(t, resend.NewServer(quietExchange{}, resend.Config{}).Serve(t.Context(), listener))
	})
	listen := func(flags ...string) string {
		ctx, interrupt := context.WithCancel(t.Context())
		defer interrupt()
		var stdout bytes.Buffer
		args := append([]string{"listen", "--groups", "51", "--port-offset", strconv.Itoa(plan.PortOffset)}, flags...)
		require.Equal(t, exitGood, execute(ctx, args, nil, &stdout, interrupter{interrupt}))
		return stdout.String()
	}

	const books = "issue,side,price,quantity,order_id,condition\n130A,buy,2500.5,200,7,\n"
	assert.Equal(t, books, listen("--books", "-"))

	path := filepath.Join(t.TempDir(), "books.csv")
	assert.Equal(t, `time,group,issue,update,event,side,price,quantity,order_id,condition,keeps_priority,trade_price,match_id,phase,flag,method,short_restricted
,51,,,cleared,,,,,,,,,,,,
09:00:00.000001,51,130A,2,status,,,,,,,,,morning-trading,,zaraba,false
,51,130A,2,resting,buy,2500.5,300,7,,,,,,,,
09:00:00.000002,51,130A,3,executed,buy,2500.5,100,7,,,2500.5,1,,,,
`, listen("--format", "csv", "--books", path))
	written, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, books, string(written))
}
