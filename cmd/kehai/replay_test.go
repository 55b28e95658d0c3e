package main

import (
	"bufio"
	"bytes"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed/capture"
)

func runLogged(t *testing.T, args ...string) (stdout, stderr string) {
	t.Helper()
	var log strings.Builder
	cmd := exec.CommandContext(t.Context(), "kehai", args...)
	cmd.Stderr = &log
	out, err := cmd.Output()
	require.NoError(t, err, log.String())
	return string(out), log.String()
}

// raggedCapture simulates a morning, and gives its whole capture and one that begins late and has gaps.
func raggedCapture(t *testing.T) (whole, ragged string) {
	dir := t.TempDir()
	runLogged(t, "simulate", "--flow", "2", "--date", "2025-05-02", "--until", "09:20", "--out", dir)
	whole, ragged = filepath.Join(dir, "feed.pcap"), filepath.Join(dir, "ragged.pcap")
	content, err := os.ReadFile(whole)
	require.NoError(t, err)
	datagrams, err := capture.NewReader(bytes.NewReader(content))
	require.NoError(t, err)
	var file bytes.Buffer
	w := capture.NewWriter(&file)
	for i := 0; ; i++ {
		d, err := datagrams.Next()
		if err != nil {
			require.Equal(t, io.EOF, err)
			break
		}
		if i > 20_000 && i%5000 > 20 {
			require.NoError(t, w.Write(d.Time, d.Destination, d.Payload))
		}
	}
	require.NoError(t, w.Flush())
	require.NoError(t, os.WriteFile(ragged, file.Bytes(), 0o600))
	return whole, ragged
}

func TestReplayOfACaptureWithGapsEndsWithItsBooks(t *testing.T) {
	_, ragged := raggedCapture(t)
	offset := strconv.Itoa(takeOffset())
	replay := exec.CommandContext(t.Context(), "kehai", "replay", ragged, "--from", "09:00", "--speed", "2000", "--stay", "--port-offset", offset)
	replay.Env = append(os.Environ(), "TMPDIR="+t.TempDir())
	log, err := replay.StderrPipe()
	require.NoError(t, err)
	vendors := map[string]*exec.Cmd{}
	for _, feed := range []string{"mbo", "standard"} {
		vendor := exec.CommandContext(t.Context(), "kehai", "listen", "--feed", feed, "--drop", "0.2", "--books", "-", "--port-offset", offset)
		vendor.Stdout, vendors[feed] = new(strings.Builder), vendor
		joined, err := vendor.StderrPipe()
		require.NoError(t, err)
		require.NoError(t, vendor.Start())
		awaitLine(t, joined, "joined")
	}
	require.NoError(t, replay.Start())
	awaitLine(t, log, "the replay has ended")
	for feed, vendor := range vendors {
		require.NoError(t, vendor.Process.Signal(os.Interrupt))
		require.NoError(t, vendor.Wait())
		want, _ := runLogged(t, "book", ragged, "--feed", feed, "--format", "csv")
		assert.Equal(t, want, vendor.Stdout.(*strings.Builder).String(), feed)
	}
	require.NoError(t, replay.Process.Signal(os.Interrupt))
	assert.NoError(t, replay.Wait())
}

// awaitLine reads up to a line with the given text, and discards all that follows.
func awaitLine(t *testing.T, log io.Reader, text string) {
	t.Helper()
	for lines := bufio.NewScanner(log); lines.Scan(); {
		if strings.Contains(lines.Text(), text) {
			go func() { _, _ = io.Copy(io.Discard, log) }()
			return
		}
	}
	t.Fatalf("the log ended without %q", text)
}

func TestACaptureWithGapsInventsNoTrade(t *testing.T) {
	whole, ragged := raggedCapture(t)
	for _, feed := range []string{"mbo", "standard"} {
		all, _ := runLogged(t, "decode", whole, "--trades", "--feed", feed, "--format", "csv")
		some, _ := runLogged(t, "decode", ragged, "--trades", "--feed", feed, "--format", "csv")
		assert.Subset(t, strings.Split(all, "\n"), strings.Split(some, "\n"), feed)
		assert.Greater(t, len(some), len(all)/4, feed)
	}
}
