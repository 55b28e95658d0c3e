package publisher_test

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/timeofday"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

var update = flag.Bool("update", false, "rewrite the expected output in testdata/*.txt")

// A scenario is commands, each followed by its messages, indented. A command
// that begins with ~ has its messages left out. There is one issue, 1111, with
// a base price of 500.
func TestScenarios(t *testing.T) {
	paths, err := filepath.Glob("testdata/*.txt")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			want, err := os.ReadFile(path)
			require.NoError(t, err)
			_, got := runScenario(t, string(want))
			if *update {
				require.NoError(t, os.WriteFile(path, []byte(got), 0o644))
				return
			}
			require.Equal(t, string(want), got)
		})
	}
}

var oneIssue = []rules.Issue{{Code: spec.MustIssueCode("1111"), BasePrice: 500 * spec.Yen, TickTable: 1, Unit: 100, Group: 51}}

func runScenario(t testing.TB, script string) (r *rig, output string) {
	r = newRig(t, oneIssue, 1)
	var out strings.Builder
	id := uint64(0)
	for line := range strings.Lines(script) {
		if line[0] == ' ' {
			continue
		}
		if out.WriteString(line); line[0] == '#' {
			continue
		}
		id++
		r.command(id, strings.Fields(strings.TrimPrefix(line, "~")))
		if runs := r.deliver(); line[0] != '~' {
			out.WriteString(render(runs))
		}
		r.requireBoards(r.vendor)
	}
	return r, out.String()
}

func (r *rig) command(id uint64, words []string) {
	now := r.matcher.Now()
	cmd := order.Command{Time: now, ID: id, Issue: r.issues[0].Code}
	number := func(word int) int64 {
		n, err := strconv.ParseInt(words[word], 10, 64)
		require.NoError(r.t, err)
		return n
	}
	var err error
	switch words[0] {
	case "at":
		at, err := timeofday.Parse(words[1])
		require.NoError(r.t, err)
		r.matcher.Advance(date.At(at))
	case "buy", "sell":
		cmd.Action, cmd.Side, cmd.Quantity = order.New, map[string]spec.Side{"buy": spec.Buy, "sell": spec.Sell}[words[0]], number(1)
		cmd.Condition = map[string]spec.Condition{"on-close": spec.OnClose, "funari": spec.Funari}[words[len(words)-1]]
		cmd.Price, err = spec.ParsePrice(words[2])
		r.matcher.Apply(&cmd)
	case "backup":
		r.feed.Backup(now)
	case "all-day":
		r.feed.AllDay(now)
	case "restrict-short-selling":
		listing := r.config.Listings[0]
		listing.ShortRestricted = true
		r.feed.Relist(0, listing)
	case "roll-forward":
		err = r.feed.RollForward(r.feed.Epoch()+1, map[uint8]uint32{1: uint32(number(1))}, now)
	case "reboot", "reboot-withheld":
		err = r.feed.Reboot(r.feed.Epoch()+1, map[uint8]uint32{1: uint32(number(1))}, now, words[0] != "reboot")
		r.vendor.Clear()
		r.startDay()
	default:
		cmd.Action = map[string]order.Action{"halt": order.Halt, "resume": order.Resume, "cancel-all": order.CancelAll}[words[0]]
		require.NotZero(r.t, cmd.Action, "%q is no command", words[0])
		r.matcher.Apply(&cmd)
	}
	require.NoError(r.t, err)
}

// render gives each message whole, a tag on each line, with _ for a space.
func render(runs []recovery.Run) string {
	var out strings.Builder
	for _, run := range runs {
		for m := range run.Messages() {
			m = bytes.ReplaceAll(m[1:len(m)-1], []byte(" "), []byte("_"))
			fmt.Fprintf(&out, "  %s\n", strings.NewReplacer("\x12", " ", "\x13", "\n    ").Replace(string(m)))
		}
	}
	return out.String()
}

// outline gives each run's stream and first number, and its messages' types and numbers.
func outline(runs []recovery.Run) (lines []string) {
	for _, run := range runs {
		line := fmt.Sprintf("%d from %d:", run.Stream, run.First)
		for m := range run.Messages() {
			line += fmt.Sprintf(" %d#%d", standard.Message(m).Type(), standard.Message(m).Sequence())
		}
		lines = append(lines, line)
	}
	return lines
}
