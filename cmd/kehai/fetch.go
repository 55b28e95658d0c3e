package main

import (
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/route"
	"github.com/kehai/kehai/tcp/resend"
)

func newFetchCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "fetch", Short: "Ask a running exchange for packets, a snapshot, reference data or end-of-day files"}
	cmd.AddCommand(newFetchPacketsCommand(), newFetchSnapshotCommand(), newFetchReferenceCommand(), newFetchEODCommand())
	return cmd
}

// addRecoveryFlags adds the flags that find the recovery server. Call the result once they are parsed.
func addRecoveryFlags(cmd *cobra.Command) func() (*route.Market, error) {
	settings := addSettingsFlags(cmd, dialsServer|speaksTLS)
	timeout := cmd.Flags().Duration("timeout", 5*time.Second, "give up when the server is silent for this `DURATION`")
	return func() (*route.Market, error) {
		c, err := settings.load()
		if err != nil {
			return nil, err
		}
		if *timeout <= 0 {
			return nil, badInputf("--timeout must be above zero, such as 5s")
		}
		return marketAt(&c, *timeout)
	}
}

// explainFetch adds the remedy to a failed request, and tells a wrong request from a failure.
func explainFetch(err error) error {
	if failure, ok := errors.AsType[*net.OpError](err); ok && failure.Op == "dial" {
		return fmt.Errorf("%w\nStart `kehai serve`, or say where it runs with --server and --port-offset", err)
	}
	if errors.Is(err, resend.ErrUnknownGroup) || errors.Is(err, resend.ErrBadSequence) || errors.Is(err, resend.ErrWrongDay) {
		return badInput(err)
	}
	return err
}

// serviceOf returns the service that has a group.
func serviceOf(group uint8) config.Service {
	if feed.IsMBOGroup(group) {
		return config.Recovery
	}
	return config.StandardRecovery
}

const expectedDayUsage = "not in MBO: refuse to answer unless this is the exchange's business day"

var errDateWithMBO = badInputf("MBO's service cannot be asked for a day: leave out --date")
