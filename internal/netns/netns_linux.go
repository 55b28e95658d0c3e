package netns

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// rerun runs this binary again in a new namespace, and returns its exit status.
func rerun() (int, error) {
	binary, err := os.Executable()
	if err != nil {
		return 0, err
	}
	// The child is killed when the thread that started it ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	child := command(binary, false)
	if child.Start() != nil {
		child = command(binary, true)
		if err := child.Start(); err != nil {
			return 0, err
		}
	}
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGQUIT)
	defer close(signals)
	defer signal.Stop(signals)
	go func() {
		for s := range signals {
			_ = child.Process.Signal(s) // fails only if the child has ended
		}
	}()
	err = child.Wait()
	switch status := child.ProcessState.ExitCode(); {
	case status == statusNoLoopback:
		return 0, errors.New("not allowed to bring loopback up")
	case status < 0:
		fmt.Fprintln(os.Stderr, "netns: tests ended by", err)
		return 1, nil
	default:
		return status, nil
	}
}

func command(binary string, asUser bool) *exec.Cmd {
	child := exec.Command(binary, os.Args[1:]...)
	child.Env = append(os.Environ(), stateVariable+"="+stateEntering)
	child.Stdin, child.Stdout, child.Stderr = os.Stdin, os.Stdout, os.Stderr
	attr := &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	if asUser {
		attr.Cloneflags |= syscall.CLONE_NEWUSER
		attr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		attr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	child.SysProcAttr = attr
	return child
}

// raiseLoopback brings loopback up in the namespace of the calling thread.
func raiseLoopback() error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socket", err)
	}
	defer func() { _ = unix.Close(fd) }()
	request, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_UP | unix.IFF_LOOPBACK | unix.IFF_RUNNING)
	return os.NewSyscallError("bringing loopback up", unix.IoctlIfreq(fd, unix.SIOCSIFFLAGS, request))
}

// inhabit moves a thread into a new namespace, reports the thread's ID, and
// runs jobs on it. The thread stays locked, so that it ends with the jobs.
func inhabit(jobs <-chan func(), entered func(threadID int, err error)) {
	runtime.LockOSThread()
	if unix.Gettid() == os.Getpid() {
		// The main thread never ends, and /proc/self speaks for it. Hold it until another is found.
		defer runtime.UnlockOSThread()
		found := make(chan struct{})
		go inhabit(jobs, func(threadID int, err error) { close(found); entered(threadID, err) })
		<-found
		return
	}
	err := unix.Unshare(unix.CLONE_NEWNET)
	if err == nil {
		err = raiseLoopback()
	}
	entered(unix.Gettid(), err)
	for job := range jobs {
		job()
	}
}
