package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/kehai/kehai/internal/netns"
	"github.com/kehai/kehai/internal/realdata"
)

var update = flag.Bool("update", false, "rewrite the files that scripts compare output with")

func TestMain(m *testing.M) {
	testscript.Main(netns.Wrap(m), map[string]func(){"kehai": main})
}

// TestScripts runs testdata/script/*.txtar side by side, in one network namespace.
// Beyond what testscript has, a script may use:
//
//	$OFFSET                  a --port-offset that no other script has
//	status N PROGRAM ARG...  exec, expecting exit status N
//	await FILE REGEXP        wait until FILE matches, as for a server's "ready"
//	certificate NAME         write NAME.pem and NAME.key, self-signed for 127.0.0.1
//	realdata VAR NAME        set VAR to the path of a file of real data, or skip the script
func TestScripts(t *testing.T) {
	type skipperKey struct{}
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata/script",
		UpdateScripts:       *update,
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("OFFSET", strconv.Itoa(takeOffset()))
			env.Values[skipperKey{}] = env.T()
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"status":      expectStatus,
			"await":       awaitFile,
			"certificate": makeCertificate,
			"realdata": func(ts *testscript.TestScript, negated bool, args []string) {
				if negated || len(args) != 2 {
					ts.Fatalf("usage: realdata VAR NAME")
				}
				ts.Setenv(args[0], realdata.Path(scriptTB{t, ts.Value(skipperKey{}).(testscript.T)}, args[1]))
			},
		},
	})
}

var offsetsTaken atomic.Int32

// takeOffset hands out offsets whose TCP ports neither meet nor lie among the ephemeral ones.
func takeOffset() int { return 3600 + 7*int(offsetsTaken.Add(1)) }

// scriptTB skips one script rather than the test that runs them all.
type scriptTB struct {
	testing.TB
	script testscript.T
}

func (s scriptTB) Skipf(format string, values ...any) { s.script.Skip(fmt.Sprintf(format, values...)) }

func expectStatus(ts *testscript.TestScript, negated bool, args []string) {
	if negated || len(args) < 2 {
		ts.Fatalf("usage: status N PROGRAM [ARG...]")
	}
	status := 0
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		status = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(status) != args[0] {
		ts.Fatalf("exit status %d, not %s", status, args[0])
	}
}

func awaitFile(ts *testscript.TestScript, negated bool, args []string) {
	if negated || len(args) != 2 {
		ts.Fatalf("usage: await FILE REGEXP")
	}
	pattern, err := regexp.Compile("(?m)" + args[1])
	ts.Check(err)
	var text []byte
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if text, _ = os.ReadFile(ts.MkAbs(args[0])); pattern.Match(text) {
			return
		}
	}
	ts.Fatalf("%s never matched %#q; it holds:\n%s", args[0], args[1], text)
}
