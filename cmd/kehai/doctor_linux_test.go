package main

import (
	"encoding/csv"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/netns"
)

// Each fault is really made, in the namespace of a second host, and an interface is mended by the command that doctor prints.
func TestDoctorFindsEachFault(t *testing.T) {
	peer, dir, offset := netns.NewPeer(t, 2), t.TempDir(), strconv.Itoa(takeOffset())
	a, b := peer.Links[0], peer.Links[1]
	for name, content := range map[string]string{
		"serve.toml": "[[accounts]]\nuser = 'TEST'\npassword = 'not-public'\n",
		"small.toml": "[network]\nreceive_buffer_bytes = 65536\n",
		"huge.toml":  "[network]\nreceive_buffer_bytes = 1000000000\n",
	} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	server := newProcess(t, "serve", "--config", "serve.toml", "--interface-a", a.Local.Interface, "--interface-b", b.Local.Interface,
		"--bind", b.Local.Address.String(), "--date", "2025-05-02", "--clock", "09:00", "--flow", "200", "--durability", "write", "--port-offset", offset)
	server.Dir = dir
	require.NoError(t, server.Start())
	defer server.stop(t)
	server.await(t, "ready")

	names := strings.NewReplacer("$A", a.Remote.Interface, "$B", b.Remote.Interface, "$SOURCE", a.Local.Address.String())
	onPeer := func(script string) (out []byte, status int) {
		cmd := exec.CommandContext(t.Context(), "sh", "-c", names.Replace(script))
		cmd.Dir = dir
		peer.Do(func() { out, _ = cmd.Output() })
		return out, cmd.ProcessState.ExitCode()
	}
	change := func(script string) {
		_, status := onPeer(script)
		require.Zero(t, status, script)
	}
	// examine returns the fix of each finding, by its level, check and subject.
	examine := func(flags string, wantStatus int) map[string]string {
		out, status := onPeer("kehai doctor --format csv --config small.toml --interface-a $A --interface-b $B --server " +
			b.Local.Address.String() + " --port-offset " + offset + " " + flags)
		require.Equal(t, wantStatus, status, "%s\n%s", flags, out)
		rows, err := csv.NewReader(strings.NewReader(string(out))).ReadAll()
		require.NoError(t, err)
		fixes := map[string]string{}
		for _, row := range rows {
			fixes[strings.ReplaceAll(strings.Join(row[:3], " "), a.Remote.Interface, "$A")] = row[4]
		}
		return fixes
	}

	change("for f in /proc/sys/net/ipv4/conf/*/rp_filter; do echo 0 > $f; done")
	healthy := examine("", 0)
	assert.Subset(t, slices.Collect(maps.Keys(healthy)), []string{"ok line A", "ok line B", "ok service mbo-recovery", "ok service standard-recovery", "ok service http"})
	assert.Equal(t, "sysctl -w net.ipv4.igmp_max_memberships=36", healthy["note membership one socket"])
	assert.Equal(t, "ethtool -K "+a.Remote.Interface+" gro on", healthy["note offload $A"], "a veth begins without it")
	examine("--feed standard", 0)

	assert.Equal(t, "sysctl -w net.core.rmem_max=1000000000", examine("--config huge.toml", 0)["note buffer host"])
	assert.Contains(t, examine("--interface-a none0", 1)["fault interface none0"], a.Remote.Interface)
	assert.Contains(t, examine("--port-offset 1 --for 100ms", 1), "fault service mbo-recovery")
	for _, fault := range []string{"ip link set $A mtu 1400", "ip link set $A multicast off", "ip link set $A down"} {
		change(fault)
		change(examine("--for 100ms", 1)["fault interface $A"])
	}
	peer.Cut(0)
	cut := examine("--for 1s", 1)
	assert.Contains(t, cut["fault interface $A"], "cable")
	assert.Contains(t, cut, "fault line A")
	peer.Mend(0)

	change("echo 0 > /proc/sys/net/ipv4/igmp_max_memberships")
	assert.Contains(t, examine("", 1)["fault membership host"], "igmp_max_memberships")
	change("echo 36 > /proc/sys/net/ipv4/igmp_max_memberships")

	change("echo 1 > /proc/sys/net/ipv4/conf/all/rp_filter; ip route add $SOURCE dev $B")
	filtered := examine("", 1)
	assert.Contains(t, filtered["fault reverse-path $A"], "rp_filter=0")
	assert.Contains(t, filtered["fault line A"], "the other line is heard")
	change("ip route delete $SOURCE")
	assert.NotContains(t, examine("", 0), "note membership one socket")
}
