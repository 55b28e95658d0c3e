package drill

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/bookfile"
	"github.com/kehai/kehai/internal/records"
)

// Before 08:00 there are no books, so a bare `end` is the right answer.
const quietDrill = "start 07:30\nplay 07:31"

// shell runs a script that has a child, whose ID it writes to the file that is returned.
func shell(t *testing.T, script string) (Launcher, string) {
	path := filepath.Join(t.TempDir(), "pid")
	return func(ctx context.Context, environment []string) (*Link, error) {
		link, err := Command("sh", "-c", `sleep 600 >/dev/null 2>&1 & echo $! >"$0.new"; mv "$0.new" "$0"; `+script, path)(ctx, environment)
		assert.Eventually(t, func() bool { _, err := os.Stat(path); return err == nil }, time.Minute, time.Millisecond)
		return link, err
	}, path
}

func requireGone(t *testing.T, pidPath string) {
	t.Helper()
	pid, err := os.ReadFile(pidPath)
	require.NoError(t, err)
	require.Eventually(t, func() bool {
		status, err := os.ReadFile("/proc/" + strings.TrimSpace(string(pid)) + "/stat")
		return err != nil || strings.Contains(string(status), ") Z ")
	}, time.Minute, time.Millisecond)
}

func TestBadHandlers(t *testing.T) {
	const sound = "echo ready; while read request; do echo end; done; "
	for _, c := range []struct {
		script, want string
		timeout      time.Duration
	}{
		{sound + "echo end", "", 0},
		{"wait", "(join): the handler hangs, or does not know the protocol: it did not say `ready` within 50ms", 50 * time.Millisecond},
		{"echo no licence >&2; exit 3", "(join): the handler died (exit status 3) before it said `ready`", 0},
		{"echo ready; read request; kill -9 $$", "(join): the handler died (signal: killed) before it had answered", 0},
		{"echo ready; read request; echo end", "(the last check): the handler exited with status 0 before it had answered", 0},
		{sound + "exit 1", "(the end of input): the handler died (exit status 1)", 0},
		{"echo ready standard; wait", "(join): the handler takes the feed standard, and --feed says mbo", 0},
		{
			`printf 'hello \033[2J\n'; wait`, `(join): the handler printed rubbish: line 1 of its output is "hello \x1b[2J": ` +
				"its first line must be `ready mbo`, `ready standard` or `ready itch`. Logs belong on standard error", 0,
		},
		{
			"echo ready; echo 7203,buy,1,many,1; wait",
			`(join): the handler printed rubbish: line 2 of its output is "7203,buy,1,many,1": quantity: "many" is not a whole number`, 0,
		},
		{"cat /dev/zero", "(join): the handler printed rubbish: line 1 of its output has more than 4096 bytes", 0},
		{"echo ready; yes 7203,buy,1,1,1", "(join): the handler floods its output: it printed 100000 lines with no end", 0},
		{"yes ''", "(join): the handler floods its output: it printed 100000 lines with no end", 0},
	} {
		t.Run(c.script, func(t *testing.T) {
			t.Parallel()
			launch, pid := shell(t, c.script)
			result := perform(t, parse(t, quietDrill), Options{Launch: launch, Feed: MBO, Timeout: c.timeout})
			_, got, _ := strings.Cut(result.Failure, ":00 ")
			assert.Equal(t, c.want, got)
			if strings.Contains(c.script, "licence") {
				assert.Contains(t, result.Details, "  no licence")
			}
			requireGone(t, pid)
		})
	}
}

func TestHandlersThatHangLater(t *testing.T) {
	for script, want := range map[string]string{
		"echo ready; read request; echo end; wait":                          "at 07:31:00 (the last check): the handler hangs: it did not answer within 200ms",
		"echo ready; echo end; echo end; echo end; cat >/dev/null; wait; :": "at 07:31:00 (the end of input): the handler hangs: it had not exited 200ms after its last answer",
	} {
		t.Run(script, func(t *testing.T) {
			t.Parallel()
			launch, pid := shell(t, script)
			r := newRun(parse(t, quietDrill), Options{Launch: launch, Timeout: time.Minute})
			r.afterJoin(func() {
				if strings.Contains(script, "cat") {
					require.Eventually(t, func() bool { return len(r.handler.lines) == 2 }, time.Minute, time.Millisecond)
				}
				r.options.Timeout = 200 * time.Millisecond
			})
			result, err := r.finish(t.Context())
			require.NoError(t, err)
			assert.Equal(t, want, result.Failure)
			requireGone(t, pid)
		})
	}
}

func TestCancellingEndsTheHandler(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	launch, pid := shell(t, "trap '' INT TERM; wait")
	_, err := Run(ctx, parse(t, quietDrill), Options{Launch: func(ctx context.Context, environment []string) (*Link, error) {
		defer cancel()
		return launch(ctx, environment)
	}})
	require.ErrorIs(t, err, context.Canceled)
	requireGone(t, pid)
}

func TestHandlerThatOnlyPrintsABookFile(t *testing.T) {
	for printer, want := range map[string]string{
		"cat":    "The books that it printed at the end of input are right, but one snapshot would give those.",
		"sed 2d": "The books that it printed at the end of input are wrong: issue 130A: wrong sell orders at ",
	} {
		t.Run(printer, func(t *testing.T) {
			t.Parallel()
			path := filepath.Join(t.TempDir(), "books.csv")
			r := newRun(parse(t, "issues 2\nplay 09:01"), Options{Launch: Command("sh", "-c", "cat >/dev/null; "+printer+` "$0"`, path), Timeout: time.Millisecond})
			r.insertStep(len(r.drill.steps)-1, func(ctx context.Context) error {
				r.options.Timeout = time.Minute
				books, err := r.market.Books(ctx)
				require.NoError(t, err)
				var text bytes.Buffer
				require.NoError(t, bookfile.Write(&text, records.CSV, books))
				return os.WriteFile(path, text.Bytes(), 0o600)
			})
			result, err := r.finish(t.Context())
			require.NoError(t, err)
			assert.Equal(t, "at 09:00:00 (join): the handler hangs, or does not know the protocol: it did not say `ready` within 1ms", result.Failure)
			assert.Contains(t, result.Details[0], want)
		})
	}
}
