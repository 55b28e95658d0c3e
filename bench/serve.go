//go:build linux

package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/internal/bench"
	"github.com/kehai/kehai/internal/bookfile"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/records"
)

const bytesPerMiB = 1 << 20

// command returns a process that ends with ctx, and with this one.
func command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// output runs a program to its end.
func output(ctx context.Context, program string, args ...string) ([]byte, error) {
	var complaints bytes.Buffer
	cmd := command(ctx, program, args...)
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%v: %w: %s%s", cmd, err, &complaints, out[max(len(out)-2000, 0):])
	}
	return out, nil
}

// serve is a `kehai serve` process, on the default ports.
type serve struct {
	control.Client
	process      *exec.Cmd
	ready        chan struct{}
	clockStopped chan struct{}
	ended        chan struct{}
	failure      error // set before that
}

func address(service config.Service) string {
	return new(config.Default().Network).DialAddress(service)
}

// withServe runs a job once an exchange is ready, and then stops it cleanly. The market
// is that of bench.NewDay. The settings are TOML, and the data folder is in s.Dir.
func (s *shared) withServe(ctx context.Context, folder, settings string, args []string, job func(*serve) error) (err error) {
	market, err := s.writeMarket(settings)
	if err != nil {
		return err
	}
	e, err := s.startServe(ctx, folder, append(market, args...))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, e.stop()) }()
	if err := e.await(e.ready); err != nil {
		return err
	}
	return job(e)
}

// writeMarket returns the flags that name its files.
func (s *shared) writeMarket(settings string) (args []string, err error) {
	issues := []byte("code,base_price,tick_table,unit,group\n")
	for _, issue := range bench.NewDay(s.Issues).Issues {
		issues = fmt.Appendf(issues, "%v,%v,%d,%d,%d\n", issue.Code, issue.BasePrice, issue.TickTable, issue.Unit, issue.Group)
	}
	issuesPath, settingsPath := filepath.Join(s.Dir, "issues.csv"), filepath.Join(s.Dir, "kehai.toml")
	return []string{"--config", settingsPath, "--issues", issuesPath, "--date", bench.Date.String()},
		errors.Join(os.WriteFile(issuesPath, issues, 0o600), os.WriteFile(settingsPath, []byte(settings), 0o600))
}

func (s *shared) startServe(ctx context.Context, folder string, args []string) (*serve, error) {
	e := &serve{
		Client: control.Client{DataDir: filepath.Join(s.Dir, folder)},
		ready:  make(chan struct{}), clockStopped: make(chan struct{}), ended: make(chan struct{}),
	}
	e.process = command(ctx, s.kehai, append([]string{"serve", "--data", e.DataDir}, args...)...)
	log, err := e.process.StdoutPipe()
	if err != nil {
		return nil, err
	}
	e.process.Stderr = e.process.Stdout
	if err := e.process.Start(); err != nil {
		return nil, fmt.Errorf("%w: run make build, or name the program with --kehai", err)
	}
	go e.watch(log)
	return e, nil
}

func (e *serve) stop() error {
	_ = e.process.Process.Signal(os.Interrupt) // fails only if it has ended
	<-e.ended
	return e.failure
}

// compareBooks fails unless a subscriber's books are those of the journal.
func (s *shared) compareBooks(ctx context.Context, e *serve, books []*book.Book) error {
	journalled, err := output(ctx, s.kehai, "book", "--format", "csv", e.DataDir)
	if err != nil {
		return err
	}
	var received bytes.Buffer
	if err := bookfile.Write(&received, records.CSV, books); err != nil {
		return err
	}
	if !bytes.Equal(journalled, received.Bytes()) {
		return errors.New("the live subscriber's books differ from the journal's")
	}
	return nil
}

func (e *serve) watch(log io.Reader) {
	defer close(e.ended)
	var last string
	for lines := bufio.NewScanner(log); lines.Scan(); {
		if last = lines.Text(); last == "ready" {
			close(e.ready)
		} else if strings.Contains(last, "the clock has stopped") {
			close(e.clockStopped)
		}
	}
	if err := e.process.Wait(); err != nil {
		e.failure = fmt.Errorf("serve: %w: %s", err, last)
	}
}

func (e *serve) await(event <-chan struct{}) error {
	select {
	case <-event:
		return nil
	case <-e.ended:
		return errors.New("the exchange stopped early")
	}
}

// numberAfter returns the number on the line that begins with a key.
func numberAfter(text []byte, key string) (float64, error) {
	for line := range strings.Lines(string(text)) {
		if fields := strings.Fields(line); len(fields) > 1 && fields[0] == key {
			return strconv.ParseFloat(fields[1], 64)
		}
	}
	return 0, fmt.Errorf("the exchange has no figure for %s", key)
}

// memoryBytes returns the process's resident memory, and the most that it has been.
func (e *serve) memoryBytes() (now, peak float64, err error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", e.process.Process.Pid))
	if err != nil {
		return 0, 0, err
	}
	now, nowErr := numberAfter(status, "VmRSS:")
	peak, peakErr := numberAfter(status, "VmHWM:")
	return now * 1024, peak * 1024, errors.Join(nowErr, peakErr)
}

// metric returns one of the exchange's, by its name without "kehai_".
func metric(ctx context.Context, name string) (float64, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address(config.HTTP)+"/metrics", nil)
	if err != nil {
		return 0, err
	}
	response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Do(request)
	if err != nil {
		return 0, err
	}
	defer func() { _ = response.Body.Close() }() // it was only read
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, err
	}
	return numberAfter(text, "kehai_"+name)
}

func dialTrader(ctx context.Context, tape *bench.Tape, from int) (*bench.Trader, error) {
	return bench.DialTrader(ctx, address(config.Orders), config.Default().Accounts, tape, from)
}

// play sends a stretch of a tape through the gateway, and returns once it has been answered.
func play(ctx context.Context, tape *bench.Tape, from, to int) error {
	trader, err := dialTrader(ctx, tape, from)
	if err != nil {
		return err
	}
	defer trader.Close()
	// Small pieces keep the exchange's buffers at the size that a steady flow gives them.
	const pieceCommands = 4096
	for ; from < to; from += pieceCommands {
		if err := trader.Send(min(pieceCommands, to-from)); err != nil {
			return err
		}
		if err := trader.Drain(); err != nil {
			return err
		}
	}
	return nil
}
