package main

import (
	"bytes"
	"context"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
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

// listenTo serves one recovery service, and returns a function that listens until it is in sync.
func listenTo(t *testing.T, server *resend.Server, port uint16, always ...string) (listen func(flags ...string) string) {
	plan := feed.Plan{PortOffset: 3500} // apart from the scripts' ports
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(plan.Port(port))})
	require.NoError(t, err)
	var serving sync.WaitGroup
	t.Cleanup(serving.Wait)
	serving.Go(func() { assert.NoError(t, server.Serve(t.Context(), listener)) })
	return func(flags ...string) string {
		ctx, interrupt := context.WithCancel(t.Context())
		defer interrupt()
		var stdout bytes.Buffer
		args := slices.Concat([]string{"listen", "--port-offset", strconv.Itoa(plan.PortOffset)}, always, flags)
		require.Equal(t, exitGood, execute(ctx, args, nil, &stdout, interrupter{interrupt}))
		return stdout.String()
	}
}

func TestListenCatchesUpWhenInterrupted(t *testing.T) {
	listen := listenTo(t, resend.NewServer(quietExchange{}, resend.Config{}), feed.MBORecoveryPort, "--groups", "51")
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

// quietBoards has a refresh of one quote, then a message that moves it, and two days' reference data.
type quietBoards struct{}

const quietDay = spec.Date(20_000)

func quietBoard(update uint32) standard.Board {
	b := standard.NewBoard(&spec.Listing{Code: spec.MustIssueCode("130A"), StandardGroup: 1})
	b.Update, b.Status.State = update, standard.Trading
	b.Bids.Levels[0] = standard.Level{Price: spec.Price(update) * spec.Yen, Quantity: 300, Flag: standard.Ordinary}
	return b
}

func (quietBoards) Status() (resend.Status, error) {
	return resend.Status{Day: quietDay, NextDay: quietDay + 1}, nil
}

func (quietBoards) Refresh(spec.Date, uint8) (*resend.Refresh, error) {
	return &resend.Refresh{Next: 2, Boards: []standard.Board{quietBoard(1)}}, nil
}

func (quietBoards) Messages(_ spec.Date, _ uint8, first uint32, _ int, emit func([]byte) error, _ func(uint32) error) error {
	return emit(new(quietBoard(first)).Append(nil, standard.Realtime, first, standard.Changes{Sent: standard.BidLevel}))
}

func (quietBoards) Reference(day spec.Date) (*spec.Reference, uint32, error) {
	listing := spec.Listing{Code: spec.MustIssueCode("130A"), Name: "気配", Unit: 100, BasePrice: spec.Price(day) * spec.Yen, StandardGroup: 1}
	return &spec.Reference{Date: day, Listings: []spec.Listing{listing}}, 0, nil
}

func TestListenKeepsBoardsAndReferenceData(t *testing.T) {
	listen := listenTo(t, resend.NewStandardServer(quietBoards{}, resend.Config{}), feed.StandardRecoveryPort, "--feed", "standard", "--groups", "1")
	assert.Equal(t, `issue,item,side,level,price,quantity,flag,time
130A,status,,,,,trading,
130A,quote,buy,1,2,300,,
`, listen("--books", "-"))

	dir := filepath.Join(t.TempDir(), "day")
	assert.Equal(t, `group,event,update,issue,item,side,level,price,quantity,flag,time
1,cleared,,,,,,,,,
1,refresh,1,130A,status,,,,,trading,
1,refresh,1,130A,quote,buy,1,1,300,,
1,realtime,2,130A,quote,sell,1,,,,
1,realtime,2,130A,quote,buy,1,2,300,,
`, listen("--format", "csv", "--reference", dir))
	for folder, day := range map[string]spec.Date{dir: quietDay, filepath.Join(dir, "next"): quietDay + 1} {
		reference, _, _ := quietBoards{}.Reference(day)
		for _, file := range dayfiles.ReferenceFiles(reference, feed.Plan{PortOffset: 3500}) {
			written, err := os.ReadFile(filepath.Join(folder, file.Name))
			require.NoError(t, err)
			assert.Equal(t, string(file.Content), string(written))
		}
	}
}
