package netns

import (
	"bytes"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestMain(m *testing.M) { Main(m) }

func interfacesUp(t *testing.T) []string {
	t.Helper()
	all, err := net.Interfaces()
	require.NoError(t, err)
	var names []string
	for _, device := range all {
		if device.Flags&net.FlagUp != 0 {
			names = append(names, device.Name)
		}
	}
	return names
}

func TestOnlyLoopbackIsUp(t *testing.T) {
	if !Isolated() {
		t.Skip("no namespace")
	}
	require.Equal(t, []string{"lo"}, interfacesUp(t))
}

func TestExitStatusPassesThrough(t *testing.T) {
	child := exec.Command(os.Args[0], "-no-such-flag")
	child.Env = append(os.Environ(), stateVariable+"=")
	output, _ := child.CombinedOutput()
	require.Equal(t, 2, child.ProcessState.ExitCode())
	require.Contains(t, string(output), "-no-such-flag")
}

func TestPeer(t *testing.T) {
	var made Link
	t.Run("link is cut and mended", func(t *testing.T) {
		peer := NewPeer(t, 1)
		made = peer.Links[0]
		var far *net.UDPConn
		var err error
		peer.Do(func() { far, err = net.ListenUDP("udp4", &net.UDPAddr{IP: made.Remote.Address.AsSlice()}) })
		require.NoError(t, err)
		defer func() { require.NoError(t, far.Close()) }()
		near, err := net.ListenUDP("udp4", nil)
		require.NoError(t, err)
		defer func() { require.NoError(t, near.Close()) }()
		to := netip.MustParseAddrPort(far.LocalAddr().String())

		peer.Cut(0)
		_, err = near.WriteToUDPAddrPort([]byte("lost"), to)
		require.Error(t, err)
		peer.Mend(0)
		_, err = near.WriteToUDPAddrPort([]byte("heard"), to)
		require.NoError(t, err)
		buffer := make([]byte, 16)
		require.NoError(t, far.SetReadDeadline(time.Now().Add(5*time.Second)))
		n, err := far.Read(buffer)
		require.NoError(t, err)
		require.Equal(t, "heard", string(buffer[:n]))

		var output bytes.Buffer
		command := exec.Command("ip", "-oneline", "address")
		command.Stdout = &output
		require.NoError(t, peer.Start(command))
		require.NoError(t, command.Wait())
		require.Contains(t, output.String(), made.Remote.Address.String())
		require.NotContains(t, output.String(), made.Local.Address.String())
	})
	if made.Local.Interface != "" {
		_, err := net.InterfaceByName(made.Local.Interface)
		require.Error(t, err, "the link was left behind")
	}
}
