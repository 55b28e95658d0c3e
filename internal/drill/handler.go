package drill

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"
)

const (
	maxLineBytes = 4096
	// exitPatience is how long a handler whose output has ended gets to exit, so that the report can say how it did.
	exitPatience = 2 * time.Second
)

// Launcher starts a handler with more variables in its environment.
type Launcher func(ctx context.Context, environment []string) (*Link, error)

// Link is a handler that runs, here or elsewhere.
type Link struct {
	Input  io.WriteCloser
	Output io.Reader
	// Exited is closed once it has ended. Err then says why, unless that was in good order.
	Exited <-chan struct{}
	Err    func() error
	// Log returns the last lines of its standard error.
	Log func() []string
	// Stop ends it and all that it has started. Reads and writes then return.
	Stop func()
}

var (
	errSilent = errors.New("the handler is silent")
	errEnded  = errors.New("the handler's output has ended")
)

// handler speaks lines with a Link, and never waits for it without a limit.
type handler struct {
	*Link
	lines    chan string
	readErr  error // set before lines is closed
	number   int   // of the last line read
	requests chan string
	closing  sync.Once
	stopped  chan struct{}
}

func newHandler(link *Link) *handler {
	h := &handler{Link: link, lines: make(chan string, 1024), requests: make(chan string, 1), stopped: make(chan struct{})}
	go func() {
		defer close(h.lines)
		scanner := bufio.NewScanner(link.Output)
		for scanner.Buffer(nil, maxLineBytes); scanner.Scan(); {
			select {
			case h.lines <- scanner.Text():
			case <-h.stopped:
				return
			}
		}
		h.readErr = scanner.Err()
	}()
	go func() {
		// A handler that has closed its input shows that by not answering.
		for request := range h.requests {
			_, _ = io.WriteString(link.Input, request+"\n")
		}
		_ = link.Input.Close()
	}()
	return h
}

// send drops the request if the handler has left so many unread that its pipe is full.
func (h *handler) send(request string) {
	select {
	case h.requests <- request:
	default:
	}
}

func (h *handler) closeInput() { h.closing.Do(func() { close(h.requests) }) }

func (h *handler) stop() {
	close(h.stopped)
	h.Stop()
	h.closeInput()
}

// read hands lines to take until that has had the last. It returns errSilent, errEnded, a *failure or the context's error.
func (h *handler) read(ctx context.Context, timeout time.Duration, mostLines int, take func(line string) (last bool, err error)) error {
	late := time.NewTimer(timeout)
	defer late.Stop()
	for range mostLines {
		select {
		case line, open := <-h.lines:
			if h.number++; !open && errors.Is(h.readErr, bufio.ErrTooLong) {
				return failf("the handler printed rubbish: line %d of its output has more than %d bytes", h.number, maxLineBytes)
			} else if !open {
				return errEnded
			}
			if line = tidy(line); line == "" {
				continue
			}
			if last, err := take(line); err != nil {
				return failf("the handler printed rubbish: line %d of its output is %.80q: %v", h.number, line, err)
			} else if last {
				return nil
			}
		case <-late.C:
			return errSilent
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return failf("the handler floods its output: it printed %d lines with no end", mostLines)
}

func (h *handler) ended() bool {
	select {
	case <-h.Exited:
		return true
	default:
		return false
	}
}

// wait returns how the handler exited, or errSilent if it has not.
func (h *handler) wait(ctx context.Context, timeout time.Duration) error {
	select {
	case <-h.Exited:
		return h.Err()
	case <-time.After(timeout):
		return errSilent
	case <-ctx.Done():
		return ctx.Err()
	}
}

// ending says why the output has ended.
func (h *handler) ending(ctx context.Context) string {
	switch err := h.wait(ctx, exitPatience); {
	case err == nil:
		return "exited with status 0"
	case errors.Is(err, errSilent):
		return "closed its output"
	default:
		return fmt.Sprintf("died (%v)", err)
	}
}
