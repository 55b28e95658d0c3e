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
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/internal/bookfile"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/packettext"
	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/internal/route"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/standard"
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

func newFetchSnapshotCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "snapshot",
		Short: "Print the exchange's books as they are now",
		Long: "Prints the books of every group, a row for each order: as csv, this is the book file.\n" +
			"Each group's reboot count and next sequence number go to the log. With --feed standard,\n" +
			"or with Standard's groups (1 to 18), it prints the ten-level boards instead. With --feed itch\n" +
			"it prints the PTS's books, from GLIMPSE.",
		Example: "  kehai fetch snapshot --format csv > books.csv\n  kehai fetch snapshot --group 51 --packets\n  kehai fetch snapshot --feed standard",
		Args:    cobra.NoArgs,
	}
	chosen := addParsedFlag(cmd, "group", "LIST", "only these groups, such as 51,53-55 (default all)", parts.ParseList)
	raw := cmd.Flags().Bool("packets", false, "print the snapshot's packets instead of its books")
	named, day := addBookFeedFlag(cmd, "the feed whose books to print (default that of --group, or mbo)"), addDateFlag(cmd, expectedDayUsage)
	format, recovery := addFormatFlag(cmd), addRecoveryFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		isITCH := *named == capture.ITCH || *named == 0 && len(*chosen) > 0 && feed.IsITCHGroup((*chosen)[0])
		service, err := snapshotService(*named, *chosen)
		if err != nil && !isITCH {
			return err
		}
		market, err := recovery()
		switch {
		case err != nil:
			return err
		case isITCH:
			return printGlimpses(cmd, market, *day, *chosen, *format, *raw)
		case service == config.StandardRecovery:
			return printRefreshes(cmd, market, *day, *chosen, *format, *raw)
		case *day != 0:
			return errDateWithMBO
		default:
			return printSnapshots(cmd, market, *chosen, *format, *raw)
		}
	}
	return cmd
}

func snapshotService(named capture.Feeds, groups []uint8) (config.Service, error) {
	service := config.Recovery
	if named == capture.Standard || named == 0 && len(groups) > 0 && !feed.IsMBOGroup(groups[0]) {
		service = config.StandardRecovery
	}
	for _, group := range groups {
		if serviceOf(group) != service || feed.IsITCHGroup(group) {
			return 0, badInputf("group %d is of another feed: ask for MBO (51 to 68) and for Standard (1 to 18) one at a time", group)
		}
	}
	return service, nil
}

// printSnapshots prints the books of the chosen MBO groups, or the packets that carry them.
func printSnapshots(cmd *cobra.Command, market *route.Market, chosen []uint8, format records.Format, raw bool) error {
	var groups [math.MaxUint8 + 1]*rebuild.MBO
	out := packettext.NewWriter(cmd.OutOrStdout(), format)
	each := func(data []byte) error {
		packet := mbo.Packet(data)
		if raw {
			return out.Write(0, packet)
		}
		if groups[packet.Group()] == nil {
			groups[packet.Group()] = rebuild.NewMBO()
		}
		_, _, err := groups[packet.Group()].Apply(packet)
		return err
	}
	err := fetchGroups(cmd, market, chosen, feed.MBOGroups(), func(group uint8) error {
		at, err := market.NewestImage(cmd.Context(), 0, group, each)
		if err == nil {
			logger(cmd).Info().Uint8("group", group).Uint8("reboots", at.Reboots).Uint32("next", at.Next).Msg("snapshot")
		}
		return err
	})
	if err != nil {
		return err // no book is printed until all have come, so that half a market never passes for the whole
	}
	if raw {
		return out.Flush()
	}
	var books []*book.Book
	for _, group := range groups {
		if group != nil {
			books = append(books, group.Books()...)
		}
	}
	return bookfile.Write(cmd.OutOrStdout(), format, books)
}

// fetchGroups fetches the chosen groups or, if none is chosen, those of Tokyo's that the server has.
func fetchGroups(cmd *cobra.Command, market *route.Market, chosen, tokyo []uint8, fetch func(group uint8) error) error {
	groups, fetched := chosen, 0
	if chosen == nil {
		groups = tokyo
	}
	for _, group := range groups {
		err := fetch(group)
		if chosen == nil && errors.Is(err, resend.ErrUnknownGroup) {
			continue
		}
		if err != nil {
			return explainFetch(err)
		}
		fetched++
	}
	if fetched == 0 {
		server := market.Of(groups[0]).Servers()[0]
		address := server.Standard
		if feed.IsMBOGroup(groups[0]) {
			address = server.MBO
		}
		return badInputf("%s has none of groups %d to %d: name its groups with --group, or try another --feed, such as itch for a PTS", address, groups[0], groups[len(groups)-1])
	}
	if fetched < len(groups) {
		logger(cmd).Warn().Int("groups", fetched).Msg("the server has only some of the groups, and names no other part")
	}
	return nil
}
