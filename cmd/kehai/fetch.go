package main

import (
	"errors"
	"fmt"
	"math"
	"net"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/internal/bookfile"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/packettext"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/resend"
)

func newFetchCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "fetch", Short: "Ask a running exchange for packets, a snapshot, reference data or end-of-day files"}
	cmd.AddCommand(newFetchPacketsCommand(), newFetchSnapshotCommand(), newFetchReferenceCommand(), newFetchEODCommand())
	return cmd
}

// addRecoveryFlags adds the flags that find the recovery server. Call the result once they are parsed.
func addRecoveryFlags(cmd *cobra.Command) func() (resend.Client, error) {
	settings := addSettingsFlags(cmd, dialsServer)
	timeout := cmd.Flags().Duration("timeout", 5*time.Second, "give up when the server is silent for this `DURATION`")
	return func() (resend.Client, error) {
		c, err := settings.load()
		if err != nil {
			return resend.Client{}, err
		}
		if *timeout <= 0 {
			return resend.Client{}, badInputf("--timeout must be above zero, such as 5s")
		}
		return resend.Client{Address: c.Network.DialAddress(config.Recovery), SilenceTimeout: *timeout}, nil
	}
}

// explainFetch adds the remedy to a failed request, and tells a wrong request from a failure.
func explainFetch(err error) error {
	if failure, ok := errors.AsType[*net.OpError](err); ok && failure.Op == "dial" {
		return fmt.Errorf("%w\nStart `kehai serve`, or say where it runs with --server and --port-offset", err)
	}
	if errors.Is(err, resend.ErrUnknownGroup) || errors.Is(err, resend.ErrBadSequence) {
		return badInput(err)
	}
	return err
}

func newFetchPacketsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "packets --group N",
		Short: "Print a range of a group's packets, as retransmitted",
		Long: "Prints a range of a group's packets as `kehai decode` does. A range that runs past\n" +
			"the last packet gets what there is. `kehai fetch snapshot` logs the current reboot count.",
		Example: "  kehai fetch packets --group 51 --from 100 --count 10",
		Args:    cobra.NoArgs,
	}
	flags := cmd.Flags()
	group := flags.Uint8("group", 0, "the MBO group's number `N`, such as 51")
	first := flags.Uint32("from", 1, "the first sequence number `N`")
	count := flags.Int("count", 0, "at most `N` packets (default all)")
	reboots := flags.Uint8("reboots", 0, "the reboot count `N` under which they were sent (default 0)")
	format, recovery := addFormatFlag(cmd), addRecoveryFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		switch {
		case *group == 0:
			return badInputf("name a group, such as --group %d", feed.FirstMBOGroup)
		case *first == 0:
			return badInputf("--from must be 1 or more: sequence numbers begin at 1")
		case !flags.Changed("count"):
			*count = math.MaxInt
		case *count < 1:
			return badInputf("--count must be 1 or more: leave it out for all packets")
		}
		client, err := recovery()
		if err != nil {
			return err
		}
		out, got := packettext.NewWriter(cmd.OutOrStdout(), *format), 0
		var printErr error
		err = client.Packets(cmd.Context(), *group, *reboots, *first, *count, func(packet mbo.Packet) error {
			got++
			printErr = out.Write(0, packet)
			return printErr
		})
		switch {
		case printErr != nil:
			return printErr
		case err != nil && got == 0:
			return explainFetch(err)
		case err == nil && (got == 0 || got < *count && flags.Changed("count")):
			logger(cmd).Warn().Int("packets", got).Uint32("from", *first).Msg("the server has no more packets")
		}
		return errors.Join(explainFetch(err), out.Flush())
	}
	return cmd
}

func newFetchSnapshotCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "snapshot",
		Short: "Print the exchange's books as they are now",
		Long: "Prints the books of every group, a row for each order: as csv, this is the book file.\n" +
			"Each group's reboot count and next sequence number go to the log.",
		Example: "  kehai fetch snapshot --format csv > books.csv\n  kehai fetch snapshot --group 51 --packets",
		Args:    cobra.NoArgs,
	}
	chosen := addParsedFlag(cmd, "group", "LIST", "only these groups, such as 51,53-55 (default all)", parseGroups)
	raw := cmd.Flags().Bool("packets", false, "print the snapshot's packets instead of its books")
	format, recovery := addFormatFlag(cmd), addRecoveryFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := recovery()
		if err != nil {
			return err
		}
		if *raw {
			out := packettext.NewWriter(cmd.OutOrStdout(), *format)
			if err := fetchSnapshots(cmd, client, *chosen, func(packet mbo.Packet) error { return out.Write(0, packet) }); err != nil {
				return err
			}
			return out.Flush()
		}
		// Nothing is printed until all has come, so that half a market never passes for the whole.
		var groups [math.MaxUint8 + 1]*rebuild.MBO
		err = fetchSnapshots(cmd, client, *chosen, func(packet mbo.Packet) error {
			if groups[packet.Group()] == nil {
				groups[packet.Group()] = rebuild.NewMBO()
			}
			_, _, err := groups[packet.Group()].Apply(packet)
			return err
		})
		if err != nil {
			return err
		}
		var books []*book.Book
		for _, group := range groups {
			if group != nil {
				books = append(books, group.Books()...)
			}
		}
		return bookfile.Write(cmd.OutOrStdout(), *format, books)
	}
	return cmd
}

// fetchSnapshots fetches the chosen groups or, if none is chosen, those of Tokyo's that the server has.
func fetchSnapshots(cmd *cobra.Command, client resend.Client, chosen []uint8, each func(mbo.Packet) error) error {
	groups, fetched := chosen, 0
	if chosen == nil {
		groups = feed.MBOGroups()
	}
	for _, group := range groups {
		reboots, next, err := client.Snapshot(cmd.Context(), group, each)
		if chosen == nil && errors.Is(err, resend.ErrUnknownGroup) {
			continue
		}
		if err != nil {
			return explainFetch(err)
		}
		fetched++
		logger(cmd).Info().Uint8("group", group).Uint8("reboots", reboots).Uint32("next", next).Msg("snapshot")
	}
	if fetched == 0 {
		return badInputf("%s has none of groups %d to %d: name its groups with --group", client.Address, groups[0], groups[len(groups)-1])
	}
	return nil
}
