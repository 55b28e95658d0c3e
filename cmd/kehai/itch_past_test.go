package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestImagesOfANightChangeNoAnswerAboutThePast(t *testing.T) {
	dir := t.TempDir()
	for name, content := range map[string]string{
		"settings.toml": "checkpoint_kib = 64\ndurability = \"write\"\n",
		"issues.csv":    "code,base_price\n130A,500\n7203,2500\n",
		"orders.csv":    "time,action\n23:50,reset-feed\n",
	} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	serve := exec.CommandContext(t.Context(), "kehai", strings.Fields(fmt.Sprint("serve --market pts-j --config settings.toml --issues issues.csv ",
		"--orders orders.csv --data data --date 2025-05-02 --clock 23:00 --speed 4000 --flow 0.5 --until 01:00 --port-offset ", takeOffset()))...)
	serve.Dir = dir
	log, err := serve.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, serve.Start())
	awaitLine(t, log, "the clock has stopped")
	require.NoError(t, serve.Process.Signal(os.Interrupt))
	require.NoError(t, serve.Wait())

	const journal = "journal/2025-05-02/journal"
	data, bare := filepath.Join(dir, "data"), filepath.Join(dir, "bare")
	require.NoError(t, os.MkdirAll(filepath.Dir(filepath.Join(bare, journal)), 0o700))
	require.NoError(t, os.Link(filepath.Join(data, journal), filepath.Join(bare, journal)))
	verdict, _ := runLogged(t, "verify", data)
	assert.Regexp(t, `^2025-05-02: ok: .* ([2-9]|\d\d+) images, `, verdict)
	var want string
	for _, at := range []string{"12:00", "23:20", "23:50", "00:10", "24:30:00.5", "00:59"} {
		want, _ = runLogged(t, "book", bare, "--at", at, "--format", "csv")
		got, log := runLogged(t, "book", data, "--at", at, "--format", "csv")
		assert.Equal(t, want, got, at)
		assert.NotContains(t, log, "do not follow")
	}
	assert.Contains(t, want, "\n7203,buy,")
}
