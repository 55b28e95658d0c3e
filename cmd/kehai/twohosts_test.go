package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/netns"
	"github.com/kehai/kehai/internal/realdata"
)

// process is a kehai command that runs while a test goes on.
type process struct {
	*exec.Cmd
	mu     sync.Mutex
	output bytes.Buffer // standard output and error
}

func newProcess(t testing.TB, args ...string) *process {
	p := &process{Cmd: exec.CommandContext(t.Context(), "kehai", args...)}
	p.Stdout, p.Stderr = p, p
	return p
}

func (p *process) Write(text []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(text)
}

func (p *process) String() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

func (p *process) await(t testing.TB, text string) {
	t.Helper()
	require.Eventually(t, func() bool { return strings.Contains(p.String(), text) }, time.Minute, 2*time.Millisecond, "no %q in:\n%v", text, p)
}

func (p *process) stop(t *testing.T) {
	t.Helper()
	require.NoError(t, p.Process.Signal(os.Interrupt))
	require.NoError(t, p.Wait(), "%v", p)
}

// kill ends the process as kill -9 does, and fails if it had ended by itself.
func (p *process) kill(t testing.TB) {
	t.Helper()
	require.NoError(t, p.Process.Kill())
	require.EqualError(t, p.Wait(), "signal: killed", "%v", p)
}

func mustRun(t *testing.T, args ...string) string {
	t.Helper()
	var stdout, stderr bytes.Buffer
	require.Zero(t, execute(t.Context(), args, nil, &stdout, &stderr), "%v", &stderr)
	return stdout.String()
}

func TestListenerOnAnotherHostOutlivesACutLine(t *testing.T) {
	t.Run("generated", func(t *testing.T) { listenThroughACutLine(t, "--flow", "10") })
	t.Run("real", func(t *testing.T) {
		listenThroughACutLine(t, "--issues", realdata.Path(t, "tse-20241105/issues.csv"), "--orders", realdata.Path(t, "tse-20241105/group51.pcap.gz"))
	})
}

func listenThroughACutLine(t *testing.T, orders ...string) {
	peer, dir := netns.NewPeer(t, 2), t.TempDir()
	a, b := peer.Links[0], peer.Links[1]
	settings, heard := filepath.Join(dir, "kehai.toml"), filepath.Join(dir, "heard.csv")
	require.NoError(t, os.WriteFile(settings, []byte("[[accounts]]\nuser = 'TEST'\npassword = 'not-public'\n"), 0o600))
	morning := append(orders, "--date", "2024-11-05", "--until", "08:59:59.999999") //nolint:gocritic // orders is not used again
	mustRun(t, append([]string{"simulate", "--out", dir}, morning...)...)

	listener := newProcess(t, "listen", "--interface-a", a.Remote.Interface, "--interface-b", b.Remote.Interface,
		"--server", b.Local.Address.String(), "--books", heard)
	require.NoError(t, peer.Start(listener.Cmd))
	listener.await(t, "joined")
	server := newProcess(t, append([]string{
		"serve", "--config", settings, "--interface-a", a.Local.Interface, "--interface-b", b.Local.Interface,
		"--bind", b.Local.Address.String(), "--clock", "07:59", "--speed", "900",
	}, morning...)...)
	require.NoError(t, server.Start())
	server.await(t, "ready")
	require.Eventually(t, func() bool { // until the exchange is halfway
		stored, _ := exec.Command("kehai", "book", filepath.Join(dir, "kehai-data")).CombinedOutput()
		_, after, _ := strings.Cut(string(stored), `"last_change":"`)
		return after >= "08:25"
	}, time.Minute, 50*time.Millisecond)
	peer.Cut(0)
	server.await(t, "cannot send on a line")
	server.await(t, "the clock has stopped")
	listener.stop(t)
	server.stop(t)

	got, err := os.ReadFile(heard)
	require.NoError(t, err)
	require.Equal(t, mustRun(t, "book", "--format", "csv", filepath.Join(dir, "feed.pcap")), string(got))
}
