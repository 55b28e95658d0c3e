package drill

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// AdoptOrphans makes this process the parent of whatever its handlers leave behind, even
// outside their process groups. What it returns kills every child: call it when no drill runs.
func AdoptOrphans() (killAll func()) {
	inherited := children() // a shell that became this program by exec may have left it some
	if unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) != nil {
		return func() {}
	}
	return func() {
		// The children of those that are killed become ours in turn.
		for killed := true; killed; {
			killed = false
			for pid := range children() {
				if !inherited[pid] && unix.Kill(pid, unix.SIGKILL) == nil {
					_, _ = unix.Wait4(pid, nil, 0, nil)
					killed = true
				}
			}
		}
	}
}

func children() map[int]bool {
	pids := map[int]bool{}
	lists, _ := filepath.Glob("/proc/self/task/*/children")
	for _, path := range lists {
		list, _ := os.ReadFile(path) // the thread may have ended
		for word := range strings.FieldsSeq(string(list)) {
			if pid, err := strconv.Atoi(word); err == nil {
				pids[pid] = true
			}
		}
	}
	return pids
}
