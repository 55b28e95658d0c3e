package main

import (
	"errors"
	"math"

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
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/resend"
)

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
