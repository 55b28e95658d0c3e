package main

import (
	"errors"
	"math"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/packettext"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/standard"
)

// packetRange is what `fetch packets` asks for.
type packetRange struct {
	group, reboots uint8
	day            *spec.Date
	first          uint32
	count          int
}

func (r *packetRange) check(cmd *cobra.Command) error {
	switch isMBO := feed.IsMBOGroup(r.group); {
	case r.group == 0:
		return badInputf("name a group, such as --group %d for MBO or --group %d for Standard", feed.FirstMBOGroup, feed.FirstStandardGroup)
	case r.first == 0:
		return badInputf("--from must be 1 or more: sequence numbers begin at 1")
	case isMBO && *r.day != 0:
		return errDateWithMBO
	case !isMBO && !feed.IsITCHGroup(r.group) && cmd.Flags().Changed("reboots"):
		return badInputf("group %d is not MBO's, and has no reboot count: leave out --reboots", r.group)
	case !isMBO && !feed.IsITCHGroup(r.group) && r.first > standard.MaxSequence:
		return badInputf("--from must be at most %d, Standard's last number", standard.MaxSequence)
	case !cmd.Flags().Changed("count"):
		r.count = math.MaxInt
	case r.count < 1:
		return badInputf("--count must be 1 or more: leave it out for all packets")
	}
	return nil
}

func newFetchPacketsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "packets --group N",
		Short: "Print a range of a group's packets, as retransmitted",
		Long: "Prints a range of a group's packets as `kehai decode` does. A range that runs past\n" +
			"the last packet gets what there is. `kehai fetch snapshot` logs the current reboot count.",
		Example: "  kehai fetch packets --group 51 --from 100 --count 10\n  kehai fetch packets --group 1 --format jsonl",
		Args:    cobra.NoArgs,
	}
	flags := cmd.Flags()
	asked := packetRange{day: addDateFlag(cmd, expectedDayUsage)}
	flags.Uint8Var(&asked.group, "group", 0, "the group's number `N`: 51 to 68 for MBO, 1 to 18 for Standard, 91 for indices, 92 for ToSTNeT, 101 to 104 for ITCH")
	flags.Uint32Var(&asked.first, "from", 1, "the first sequence number `N`")
	flags.IntVar(&asked.count, "count", 0, "at most `N` sequence numbers (default all)")
	flags.Uint8Var(&asked.reboots, "reboots", 0, "the reboot count `N` under which they were sent (default 0 in MBO, and the current one in ITCH)")
	format, recovery := addFormatFlag(cmd), addRecoveryFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := asked.check(cmd); err != nil {
			return err
		}
		market, err := recovery()
		if err != nil {
			return err
		}
		out, got, whole := packettext.NewWriter(cmd.OutOrStdout(), *format), 0, false
		var printErr error
		printed := func(err error) error {
			got, printErr = got+1, err
			return err
		}
		switch {
		case feed.IsITCHGroup(asked.group):
			show := itchPrinter(out, asked.group)
			err = fetchITCH(cmd, market, asked, func(packet mold.Packet) error { return printed(show(packet)) })
			whole = got == asked.count
		case feed.IsMBOGroup(asked.group):
			err = market.Packets(cmd.Context(), 0, asked.group, asked.reboots, asked.first, asked.count, func(packet mbo.Packet) error {
				return printed(out.Write(0, packet))
			})
			whole = got == asked.count
		default:
			whole, err = fetchMessages(cmd, market, asked, func(message standard.Message) error { return printed(out.WriteMessage(0, message)) })
		}
		switch {
		case printErr != nil:
			return printErr
		case err != nil && got == 0:
			return explainFetch(err)
		case err == nil && !whole && (got == 0 || flags.Changed("count")):
			logger(cmd).Warn().Int("packets", got).Uint32("from", asked.first).Msg("the server has no more packets")
		}
		return errors.Join(explainFetch(err), out.Flush())
	}
	return cmd
}
