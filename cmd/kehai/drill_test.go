package main

import (
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/netns"
)

func TestDrillsOfThePythonHandler(t *testing.T) {
	t.Parallel()
	if err := exec.Command("python3", "-c", "import sys; assert sys.version_info >= (3, 9)").Run(); err != nil || runtime.GOOS == "windows" {
		t.Skip("the example needs python3, version 3.9 or later, on Linux or macOS")
	}
	run := newProcess(t, "drill", "run", "all", "--timeout", "1m", "--jobs", "4", "--speed", "max", "--", "python3", "../../examples/python/handler.py")
	require.NoError(t, run.Run(), "%v", run)
	assert.Contains(t, run.String(), "passed 18 of 18")
}

func TestInterruptedDrillLeavesNoProcess(t *testing.T) {
	t.Parallel()
	if _, err := os.Stat("/proc/thread-self/children"); err != nil {
		t.Skip("only Linux lists a process's children")
	}
	path := filepath.Join(t.TempDir(), "pids")
	run := newProcess(t, "drill", "run", "loss", "--timeout", "1m", "--", "sh", "-c",
		`trap '' INT TERM; (setsid sh -c 'echo $$ >>"$0"; exec sleep 600' "$0" &); sleep 600 & echo $$ $! >>"$0"; wait`, path)
	require.NoError(t, run.Start())
	var pids []string
	require.Eventually(t, func() bool {
		text, _ := os.ReadFile(path)
		pids = strings.Fields(string(text))
		return len(pids) == 3
	}, time.Minute, 5*time.Millisecond)
	require.NoError(t, run.Process.Signal(os.Interrupt))
	require.Error(t, run.Wait())
	assert.Equal(t, "kehai: stopped before the end\n", run.String())
	for _, pid := range pids {
		assert.NoDirExists(t, "/proc/"+pid)
	}
}

func startRemoteDrills(t *testing.T, args ...string) (run *process, url string) {
	t.Helper()
	run = newProcess(t, append([]string{"drill", "run", "--remote", "--timeout", "1m", "--speed", "max"}, args...)...)
	require.NoError(t, run.Start())
	run.await(t, "COMMAND...")
	return run, regexp.MustCompile(`http://\S+`).FindString(run.String())
}

func TestDrillsOfAHandlerOnAnotherHost(t *testing.T) {
	peer := netns.NewPeer(t, 1)
	link := peer.Links[0].Local
	run, url := startRemoteDrills(t, "loss", "crash", "--interface", link.Interface, "--bind", link.Address.String())
	attach := newProcess(t, "drill", "attach", url, "--timeout", "1m", "--", "kehai", "listen", "--until-eof")
	require.NoError(t, peer.Start(attach.Cmd))
	require.NoError(t, attach.Wait(), "%v\n%v", attach, run)
	require.NoError(t, run.Wait(), "%v", run)
	assert.Contains(t, attach.String(), "PASS: the handler passed 2 of 2")
}

func TestDrillOverPlainHTTP(t *testing.T) {
	t.Parallel()
	quiet := filepath.Join(t.TempDir(), "quiet.drill")
	require.NoError(t, os.WriteFile(quiet, []byte("start 07:30\nplay 07:31\n"), 0o600))
	run, url := startRemoteDrills(t, quiet, quiet)
	expect := func(method, url, body string, status int, reply string) {
		t.Helper()
		request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
		require.NoError(t, err)
		response, err := http.DefaultClient.Do(request)
		require.NoError(t, err)
		text, err := io.ReadAll(response.Body)
		require.NoError(t, err)
		require.NoError(t, response.Body.Close())
		require.Equal(t, status, response.StatusCode, "%s", text)
		require.Regexp(t, reply, string(text))
	}
	expect("GET", url+"x", "", http.StatusForbidden, "not the URL")
	expect("GET", url, "", http.StatusOK, `^KEHAI_DRILL=quiet\n`)
	expect("POST", url, "ready mbo", http.StatusOK, `^check 51:0:\d+ .* 68:0:\d+\n$`)
	expect("POST", url, "end", http.StatusOK, "^check ")
	expect("POST", url, "end\r\n", http.StatusNoContent, "^$")
	expect("POST", url, "end", http.StatusConflict, "over")

	expect("GET", url, "", http.StatusOK, `^KEHAI_DRILL=quiet\n`)
	expect("POST", url, "hello", http.StatusConflict, "over")
	expect("GET", url, "", http.StatusGone, "^FAIL: the handler failed 1 of 2: quiet\n$")
	require.Error(t, run.Wait())
	assert.Contains(t, run.String(), `the handler printed rubbish: line 1 of its output is "hello"`)
}
