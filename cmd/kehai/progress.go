package main

import (
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
)

const (
	progressAfter = 300 * time.Millisecond
	progressEvery = 100 * time.Millisecond
)

// progress shows how many bytes have been read, once that has taken a while. A nil one shows nothing.
type progress struct {
	cmd         *cobra.Command
	done, total int64
	calls       int
	dueAt       time.Time
	bar         *progressbar.ProgressBar
}

// newProgress returns nil unless standard error is a terminal. The total is -1 if it is not known.
func newProgress(cmd *cobra.Command, totalBytes int64) *progress {
	if !isTerminal(cmd.ErrOrStderr()) {
		return nil
	}
	return &progress{cmd: cmd, total: totalBytes, dueAt: time.Now().Add(progressAfter)}
}

func (p *progress) add(bytes int) {
	if p == nil {
		return
	}
	p.done += int64(bytes)
	if p.calls++; bytes < 4096 && p.calls%256 != 0 || time.Now().Before(p.dueAt) {
		return
	}
	if p.dueAt = time.Now().Add(progressEvery); p.bar == nil {
		p.bar = progressbar.NewOptions64(p.total, progressbar.OptionSetWriter(p.cmd.ErrOrStderr()), progressbar.OptionShowBytes(true),
			progressbar.OptionShowCount(), progressbar.OptionSetSpinnerChangeInterval(0), progressbar.OptionSetDescription("reading"))
	}
	_ = p.bar.Set64(p.done) // it fails if the file has grown, and then stays full
}

// clear makes room for the log or the results.
func (p *progress) clear() {
	if p != nil && p.bar != nil {
		_ = p.bar.Clear()
	}
}
