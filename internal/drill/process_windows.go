package drill

import (
	"os"
	"os/exec"
	"strconv"
)

func isolate(*exec.Cmd) {}

// killGroup fails only for what has ended already.
func killGroup(leader *os.Process) {
	_ = leader.WithHandle(func(uintptr) { // once it has been waited for, its ID may be another's
		_ = exec.Command("taskkill", "/T", "/F", "/PID", strconv.Itoa(leader.Pid)).Run()
	})
	_ = leader.Kill()
}
