package main

import (
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/parts"
)

func TestGroupLists(t *testing.T) {
	groups, err := parts.ParseList("255, 53-55,51,54")
	require.NoError(t, err)
	assert.Equal(t, []uint8{51, 53, 54, 55, 255}, groups)
	for _, list := range []string{"", "0", "256", "55-53", "51,", "-51", "51-53-55", "all"} {
		_, err := parts.ParseList(list)
		assert.ErrorContains(t, err, "such as 51,53-55", list)
	}
}

func FuzzParseGroups(f *testing.F) {
	f.Add("51,53-55")
	f.Fuzz(func(t *testing.T, list string) {
		if groups, err := parts.ParseList(list); err == nil {
			require.IsIncreasing(t, append([]uint8{0}, groups...))
		}
	})
}

func TestFlagsAreLaidOverTheSettingsFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "kehai.toml")
	require.NoError(t, os.WriteFile(path, []byte("[network]\ninterface_a = 'a'\nttl = 4\nbind_orders = '::1'\nport_offset = 7"), 0o600))
	load := func(args ...string) (config.Config, error) {
		cmd := &cobra.Command{}
		settings := addSettingsFlags(cmd, runsExchange|dialsServer)
		require.NoError(t, cmd.ParseFlags(append(args, "--config", path)))
		return settings.load()
	}

	c, err := load()
	require.NoError(t, err)
	want := config.Default().Network
	want.InterfaceA, want.TTL, want.BindOrders, want.PortOffset = "a", new(4), "::1", 7
	assert.Equal(t, want, c.Network)

	c, err = load("--interface-b", "b", "--interface", "both", "--ttl", "0", "--bind", "127.0.0.2", "--server", "host", "--port-offset", "0")
	require.NoError(t, err)
	want = config.Default().Network
	want.Interface, want.InterfaceB, want.TTL, want.Bind, want.Server = "both", "b", new(0), "127.0.0.2", "host"
	assert.Equal(t, want, c.Network)

	_, err = load("--port-offset", "9000")
	assert.ErrorContains(t, err, "--port-offset: 9000 is out of range")
	assert.ErrorAs(t, err, new(inputError))
}

func TestOutputAppearsWholeOrNotAtAll(t *testing.T) {
	t.Chdir(t.TempDir())
	begin := func(text string, force bool) *output {
		out, err := createOutput(&cobra.Command{}, "out", force)
		require.NoError(t, err)
		_, err = io.WriteString(out, text)
		require.NoError(t, err)
		return out
	}
	assertOnly := func(want string) {
		t.Helper()
		names, err := filepath.Glob("*")
		require.NoError(t, err)
		assert.Equal(t, []string{"out"}, names)
		got, err := os.ReadFile("out")
		require.NoError(t, err)
		assert.Equal(t, want, string(got))
	}

	first, rival := begin("first", false), begin("rival", false)
	assert.NoFileExists(t, "out")
	require.NoError(t, first.commit())
	first.discard()
	require.ErrorContains(t, rival.commit(), "the result is in "+rival.draft)
	require.NoError(t, os.Remove(rival.draft))
	assertOnly("first")

	begin("abandoned", true).discard()
	assertOnly("first")
	require.NoError(t, begin("second", true).commit())
	assertOnly("second")

	for path, want := range map[string]string{"out": "add --force", ".": "is a folder", "no/out": "cannot create no/out", "": "is empty"} {
		_, err := createOutput(&cobra.Command{}, path, false)
		assert.ErrorContains(t, err, want)
		assert.ErrorAs(t, err, new(inputError))
	}
}
