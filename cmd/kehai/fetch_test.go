package main

import (
	"bytes"
	"context"
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/resend"
)

// fetchSource has, for each of its groups, one issue with a buy order in each of three packets.
type fetchSource map[uint8]string

func (s fetchSource) packet(group uint8, sequence uint32, tags ...func([]byte) []byte) []byte {
	header := mbo.Header{Group: group, Sequence: sequence, Issue: spec.MustIssueCode(s[group]), Update: 3}
	data := mbo.Seconds(1_800_000_000).Append(header.Append(nil, uint8(1+len(tags))))
	for _, tag := range tags {
		data = tag(data)
	}
	return data
}

func fetchOrder(id uint32) func([]byte) []byte {
	return mbo.Add{OrderID: id, Side: spec.Buy, Quantity: 100, Price: 500 * spec.Yen}.Append
}

func (s fetchSource) Packets(group, _ uint8, first uint32, count int, emit func([]byte) error) (err error) {
	if s[group] == "" {
		return resend.ErrUnknownGroup
	}
	for n := first; n <= 3 && n < first+uint32(count) && err == nil; n++ {
		err = emit(s.packet(group, n, fetchOrder(n)))
	}
	return err
}

func (s fetchSource) Snapshot(group uint8) (*resend.Snapshot, error) {
	if s[group] == "" {
		return nil, resend.ErrUnknownGroup
	}
	data := s.packet(group, 0, mbo.Status{}.Append, fetchOrder(2), fetchOrder(1))
	return &resend.Snapshot{Next: 4, Data: data, Sizes: []uint16{uint16(len(data))}}, nil
}

// serveForFetch runs a server. Its fetch checks the command's exit status and log, and returns the output.
func serveForFetch(t *testing.T, server *resend.Server, port int) (fetch func(line string, status int, logged string) string, stop func()) {
	offset := takeOffset()
	listener, err := net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port+offset))
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	var serving errgroup.Group
	serving.Go(func() error { return server.Serve(ctx, listener) })
	stop = func() {
		cancel()
		require.NoError(t, serving.Wait())
	}
	t.Cleanup(stop)
	return func(line string, status int, logged string) string {
		t.Helper()
		var stdout, stderr bytes.Buffer
		got := execute(t.Context(), strings.Fields("fetch "+line+" --port-offset="+strconv.Itoa(offset)), nil, &stdout, &stderr)
		require.Equal(t, status, got, stderr.String())
		require.Contains(t, stderr.String(), logged)
		return stdout.String()
	}, stop
}

func TestFetch(t *testing.T) {
	fetch, stop := serveForFetch(t, resend.NewServer(fetchSource{51: "7203", 53: "130A"}, resend.Config{}), feed.MBORecoveryPort)
	const header = "issue,side,price,quantity,order_id,condition\n"
	const group51, group53 = "7203,buy,500,100,2,\n7203,buy,500,100,1,\n", "130A,buy,500,100,2,\n130A,buy,500,100,1,\n"
	require.Equal(t, header+group53+group51, fetch("snapshot --format csv", exitGood, `"group":53,"reboots":0,"next":4`))
	require.Equal(t, header+group51, fetch("snapshot --format csv --group 51", exitGood, `"group":51`))
	require.Equal(t, 2, strings.Count(fetch("snapshot --packets --group 51 --format jsonl", exitGood, ""), `"tag":"A"`))
	require.Empty(t, fetch("snapshot --group 51-52", exitBadInput, "the server has no such group"))

	all := strings.SplitAfter(fetch("packets --group 51 --format jsonl", exitGood, ""), "\n")
	each := len(all) / 3
	require.Contains(t, all[each], `"sequence":2`)
	require.Equal(t, strings.Join(all[each:2*each], ""), fetch("packets --group 51 --from 2 --count 1 --format jsonl", exitGood, ""))
	require.Equal(t, strings.Join(all[2*each:], ""), fetch("packets --group 51 --from 3 --count 9 --format jsonl", exitGood, "no more packets"))
	for line, want := range map[string]string{
		"packets": "name a group", "packets --group 52": "no such group", "packets --group 51 --from 0": "--from must be 1",
		"packets --group 51 --count 0": "--count must be 1", "snapshot --timeout 0s": "--timeout must be above zero",
	} {
		require.Empty(t, fetch(line, exitBadInput, want))
	}

	stop()
	require.Empty(t, fetch("snapshot", exitFailed, "Start `kehai serve`"))
}
