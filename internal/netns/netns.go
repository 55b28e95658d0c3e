// Package netns keeps the traffic of tests apart from every other network, by
// running a test binary in a network namespace of its own.
//
//	func TestMain(m *testing.M) { netns.Main(m) }
//	func TestMain(m *testing.M) { testscript.Main(netns.Wrap(m), commands) }
package netns

import (
	"fmt"
	"os"
)

// stateVariable tells the second run of the binary, and the fuzzing workers
// that it starts, that they are in the namespace already.
const stateVariable = "KEHAI_TEST_NETNS"

const (
	stateEntering = "entering" // loopback is still down
	stateInside   = "inside"
	stateShared   = "shared" // no namespace could be made
)

// Runner runs tests and returns an exit status, as *testing.M does.
type Runner interface{ Run() int }

// Main runs the tests in a namespace and exits.
func Main(m Runner) { os.Exit(Wrap(m).Run()) }

// Wrap returns a Runner that starts the test binary again in a namespace with
// loopback up, and runs m there. Where the system allows no namespace, it says
// so and runs m on the host's loopback.
func Wrap(m Runner) Runner { return wrapped{m} }

// Isolated reports whether the tests have a namespace of their own.
func Isolated() bool { return os.Getenv(stateVariable) == stateInside }

type wrapped struct{ tests Runner }

func (w wrapped) Run() int {
	state := os.Getenv(stateVariable)
	switch state {
	case stateInside, stateShared:
	case stateEntering:
		if err := raiseLoopback(); err != nil {
			fmt.Fprintln(os.Stderr, "netns:", err)
			return statusNoLoopback
		}
		state = stateInside
	default:
		status, err := rerun()
		if err == nil {
			return status
		}
		fmt.Fprintf(os.Stderr, "netns: no network namespace (%v): tests use the host's loopback\n", err)
		state = stateShared
	}
	if err := os.Setenv(stateVariable, state); err != nil {
		fmt.Fprintln(os.Stderr, "netns:", err)
		return 1
	}
	return w.tests.Run()
}

// statusNoLoopback is the exit status of a second run that could not begin.
// Some systems grant a user namespace but no rights in it.
const statusNoLoopback = 117
