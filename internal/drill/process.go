package drill

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"time"
)

const (
	logBytes = 4 << 10
	logLines = 6
	// pipePatience is how long a process that has escaped a dead handler's group may keep its standard error open.
	pipePatience = 500 * time.Millisecond
)

// Command returns a Launcher that runs a program, in a process group of its own.
func Command(program string, args ...string) Launcher {
	return func(_ context.Context, environment []string) (*Link, error) {
		cmd, log := exec.Command(program, args...), &logTail{}
		// Pipes of our own outlast Wait, so that a last answer can be read after the exit.
		output, theirs, err := os.Pipe()
		if err != nil {
			return nil, err
		}
		defer func() { _ = theirs.Close() }()
		cmd.Env, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = append(os.Environ(), environment...), theirs, log, pipePatience
		isolate(cmd)
		input, err := cmd.StdinPipe()
		if err == nil {
			err = cmd.Start()
		}
		if err != nil {
			return nil, errors.Join(fmt.Errorf("cannot start the handler: %w", err), output.Close())
		}
		exited := make(chan struct{})
		var exitErr error
		kill := sync.OnceFunc(func() { killGroup(cmd.Process) })
		go func() {
			if exitErr = cmd.Wait(); errors.Is(exitErr, exec.ErrWaitDelay) {
				exitErr = nil
			}
			kill() // its children would keep the output open
			close(exited)
		}()
		return &Link{
			Input: input, Output: output, Exited: exited, Err: func() error { return exitErr }, Log: log.lines,
			Stop: func() { kill(); <-exited; _ = output.Close() },
		}, nil
	}
}

// logTail keeps the end of what is written to it.
type logTail struct {
	mu   sync.Mutex
	text []byte
}

func (l *logTail) Write(data []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.text = append(l.text, data...)
	l.text = l.text[:copy(l.text, l.text[max(0, len(l.text)-logBytes):])]
	return len(data), nil
}

func (l *logTail) lines() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	lines := strings.FieldsFunc(string(l.text), func(r rune) bool { return r == '\n' || r == '\r' })
	return lines[max(0, len(lines)-logLines):]
}
