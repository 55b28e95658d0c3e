package multicast

import (
	"fmt"
	"os"
	"os/exec"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/kehai/kehai/internal/netns"
)

func TestRuns(t *testing.T) {
	for _, test := range []struct {
		sizes    []uint16
		segments int
		want     []int
	}{
		{[]uint16{59, 59, 44, 44, 44, 71}, 128, []int{3, 2, 1}},
		{[]uint16{44, 59, 71}, 128, []int{1, 1, 1}},
		{[]uint16{71, 59, 44}, 128, []int{2, 1}},
		{[]uint16{59, 59}, 1, []int{1, 1}},
		{slices.Repeat([]uint16{59}, 300), 128, []int{128, 128, 44}},
		{slices.Repeat([]uint16{1448}, 50), 128, []int{45, 5}},
	} {
		var got []int
		for sizes := test.sizes; len(sizes) > 0; {
			count, _ := nextRun(sizes, test.segments)
			got, sizes = append(got, count), sizes[count:]
		}
		require.Equal(t, test.want, got, test.sizes)
	}
}

func dialOffload(t *testing.T, config SenderConfig) *Sender {
	t.Helper()
	s := dial(t, config)
	if !s.Stats().Offload {
		t.Skip("this kernel has no UDP segmentation offload")
	}
	return s
}

func TestOffloadMergesRuns(t *testing.T) {
	s := dialOffload(t, SenderConfig{Address: group(1)})
	send(t, s, numbered(append(repeat(59, 60), 44, 71, 71)...)...)
	require.Equal(t, SenderStats{Datagrams: 63, Sends: 2, Offload: true}, s.Stats())
}

func TestRefusedOffloadIsSentAgain(t *testing.T) {
	r, s := listen(t, ReceiverConfig{}, 1), dialOffload(t, SenderConfig{Address: group(1)})
	// The kernel refuses to segment without checksums.
	require.NoError(t, control(s.socket, func(fd uintptr) error {
		return unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_NO_CHECK, 1)
	}))
	payloads := numbered(append([]int{30, 44}, repeat(59, 100)...)...)
	send(t, s, payloads...)
	require.Equal(t, map[int][]string{0: payloads}, collect(t, r, len(payloads)))
	require.Equal(t, SenderStats{Datagrams: 102, Sends: 102, Fallbacks: 2}, s.Stats())
}

func TestStalledLineDoesNotHoldTheSender(t *testing.T) {
	bothPaths(t, func(t *testing.T, portable bool) {
		device := netns.NewPeer(t, 1).Links[0].Local.Interface
		throttle := exec.Command("tc", "qdisc", "add", "dev", device, "root", "tbf", "rate", "8bit", "burst", "2000", "limit", "10000000")
		if output, err := throttle.CombinedOutput(); err != nil {
			t.Skipf("needs tc and its tbf queue: %v: %s", err, output)
		}
		s := dial(t, SenderConfig{Address: group(1), Interface: device, TTL: 1, NoOffload: true, portable: portable})
		require.NoError(t, control(s.socket, func(fd uintptr) error {
			return unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUF, 16<<10)
		}))
		data, sizes := join(numbered(repeat(1000, 100)...))
		for range 3 {
			require.ErrorIs(t, s.Send(data, sizes), errStalled)
		}
		stats := s.Stats()
		require.EqualValues(t, 300, stats.Datagrams+stats.Dropped)
		require.GreaterOrEqual(t, stats.Stalls, uint64(3))

		require.NoError(t, exec.Command("tc", "qdisc", "delete", "dev", device, "root").Run())
		require.Eventually(t, func() bool { return s.Send(data, sizes) == nil }, patience, 10*time.Millisecond)
	})
}

func TestSmallerBufferIsReported(t *testing.T) {
	text, err := os.ReadFile("/proc/sys/net/core/rmem_max")
	if err != nil {
		t.Skip("this kernel does not show rmem_max in a namespace")
	}
	limit, err := strconv.Atoi(strings.TrimSpace(string(text)))
	require.NoError(t, err)
	asked := limit + 16<<20
	if asked > maxBufferBytes {
		t.Skip("this host grants any buffer")
	}
	bothPaths(t, func(t *testing.T, portable bool) {
		buffer := listen(t, ReceiverConfig{BufferBytes: asked, portable: portable}, 1).Buffer()
		require.Equal(t, fmt.Sprintf("asked for a receive buffer of %d bytes and got %d, so bursts may be lost: "+
			"run sysctl -w net.core.rmem_max=%[1]d", asked, limit), buffer.Warning())
		require.Empty(t, listen(t, ReceiverConfig{BufferBytes: limit, portable: portable}, 1).Buffer().Warning())
	})
}

func TestFailedJoinNamesTheGroupAndTheLimit(t *testing.T) {
	bothPaths(t, func(t *testing.T, portable bool) {
		var limitErr, err error
		netns.NewPeer(t, 0).Do(func() { // the limit is that of the peer's namespace alone
			limitErr = os.WriteFile("/proc/sys/net/ipv4/igmp_max_memberships", []byte("0"), 0)
			_, err = Listen(ReceiverConfig{Members: []Member{{Address: group(7)}}, portable: portable})
		})
		if limitErr != nil {
			t.Skip(limitErr)
		}
		require.ErrorContains(t, err, "joining 239.255.77.7:27700 on lo")
		require.ErrorContains(t, err, "net.ipv4.igmp_max_memberships")
	})
}

func TestKernelDropsAreCounted(t *testing.T) {
	r := listen(t, ReceiverConfig{BufferBytes: 4096}, 1, 2)
	send(t, dial(t, SenderConfig{Address: group(2), NoOffload: true}), numbered(repeat(59, 100)...)...)
	got := len(collect(t, r, 1)[1])
	require.Less(t, got, 100)
	require.Equal(t, []uint64{0, uint64(100 - got)}, []uint64{r.Drops(0), r.Drops(1)})
}

func TestBusyMemberStarvesNoOther(t *testing.T) {
	r := listen(t, ReceiverConfig{}, 1, 2)
	send(t, dial(t, SenderConfig{Address: group(1), NoOffload: true}), numbered(repeat(59, 3*receiveBatch)...)...)
	send(t, dial(t, SenderConfig{Address: group(2)}), "quiet")
	var got [2]int
	_, err := r.Receive(patience, func(member int, _ []byte) { got[member]++ })
	require.NoError(t, err)
	require.Equal(t, [2]int{receiveBatch, 1}, got)
}

func TestNothingIsAllocated(t *testing.T) {
	if build, _ := debug.ReadBuildInfo(); slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector makes pools forget")
	}
	r, s := listen(t, ReceiverConfig{}, 1), dial(t, SenderConfig{Address: group(1)})
	for _, batch := range [][]int{{59}, {59, 59, 44, 71, 71}} {
		data, sizes := join(numbered(batch...))
		require.Zero(t, testing.AllocsPerRun(100, func() {
			r.Wake()
			roundTrip(t, s, r, data, sizes)
		}))
	}
}
