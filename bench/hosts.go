//go:build linux

package main

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/kehai/kehai/internal/bench"
	"github.com/kehai/kehai/internal/config"
)

// The main thread speaks for the process, so no other goroutine may take it into the second namespace.
func init() { runtime.LockOSThread() }

func newHosts(s *shared) *cobra.Command {
	return &cobra.Command{
		Use:   "hosts",
		Short: "Rows of kehai bench between two namespaces, with a veth pair for each line, and offload on and off",
		RunE: func(cmd *cobra.Command, _ []string) error {
			jobs := make(chan func())
			defer close(jobs)
			go func() {
				runtime.LockOSThread() // for good: the thread and its namespace end with the jobs
				for job := range jobs {
					job()
				}
			}()
			remote := &bench.Remote{Network: config.Default().Network, Do: func(job func()) {
				done := make(chan struct{})
				jobs <- func() { defer close(done); job() }
				<-done
			}}
			if err := wire(cmd.Context(), remote); err != nil {
				return err
			}
			options := s.Options
			options.Remote, options.Only = remote, []string{"changes_per_s", "changes_no_gro_per_s", "gateway_orders_per_s", "latency_p50_us"}
			for _, prefix := range []string{"offload_on_", "offload_off_"} {
				remote.Network.Offload = prefix == "offload_on_"
				if err := bench.Run(cmd.Context(), options, s.prefixed(prefix)); err != nil {
					return err
				}
			}
			return nil
		},
	}
}

// wire gives the remote thread a namespace, joined to this one. 198.18.0.0/15 is set aside for benchmarks.
func wire(ctx context.Context, remote *bench.Remote) (err error) {
	ip := func(format string, values ...any) { // any: fmt's signature
		if err == nil {
			_, err = output(ctx, "ip", strings.Fields(fmt.Sprintf(format, values...))...)
		}
	}
	remote.Do(func() {
		err = os.NewSyscallError("unshare", unix.Unshare(unix.CLONE_NEWNET))
		for line := range remote.Interfaces {
			ip("link add exchange%d type veth peer name vendor%[1]d netns %d", line, os.Getpid())
			ip("address add 198.18.%d.1/24 dev exchange%[1]d", line)
			ip("link set exchange%d up", line)
		}
	})
	for line := range remote.Interfaces {
		ip("address add 198.18.%d.2/24 dev vendor%[1]d", line)
		ip("link set vendor%d up", line)
		remote.Interfaces[line] = "vendor" + strconv.Itoa(line)
	}
	remote.Network.InterfaceA, remote.Network.InterfaceB, remote.Network.Bind = "exchange0", "exchange1", "198.18.0.1"
	return err
}
