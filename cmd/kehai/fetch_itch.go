package main

import (
	"cmp"
	"slices"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/internal/bookfile"
	"github.com/kehai/kehai/internal/history"
	"github.com/kehai/kehai/internal/packettext"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/internal/route"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/tcp/resend"
)

// itchPrinter returns a function that prints a group's messages as decode does.
func itchPrinter(out *packettext.Writer, group uint8) func(mold.Packet) error {
	var times capture.ITCHSessions
	var books history.Sessions
	return func(packet mold.Packet) error {
		_, reboots, _ := packet.Header().Session.Origin()
		p := capture.Packet{ITCH: &capture.ITCHPacket{Mold: packet, Group: group, Reboots: reboots}}
		times.Follow(&p)
		tx, _, _ := books.Apply(p.ITCH) // an order from before the range is shown with its own fields alone
		return out.WriteITCH(p, tx)
	}
}

// fetchITCH fetches a range of the current session, or of the one that --date and --reboots name.
func fetchITCH(cmd *cobra.Command, market *route.Market, asked packetRange, each func(mold.Packet) error) error {
	head, err := market.ITCHHead(cmd.Context(), 0, asked.group)
	if err != nil {
		return err
	}
	session := head.Session
	if day, reboots, _ := session.Origin(); *asked.day != 0 || cmd.Flags().Changed("reboots") {
		if cmd.Flags().Changed("reboots") {
			reboots = asked.reboots
		}
		session = mold.SessionOf(cmp.Or(*asked.day, day), reboots)
	}
	_, err = market.ITCHMessages(cmd.Context(), route.ITCHRange{Group: asked.group, Session: session, First: uint64(asked.first), Count: asked.count}, each)
	if err == nil {
		logger(cmd).Info().Uint8("group", asked.group).Bytes("session", session[:]).Msg("fetched ITCH messages")
	}
	return err
}

// printGlimpses prints the books of the chosen ITCH groups, all of one day, or the messages that carry them.
func printGlimpses(cmd *cobra.Command, market *route.Market, day spec.Date, groups []uint8, format records.Format, raw bool) (err error) {
	if slices.ContainsFunc(groups, func(group uint8) bool { return !feed.IsITCHGroup(group) }) {
		return badInputf("groups %v are not all of ITCH, which has 101 to 104: ask for one feed at a time", groups)
	}
	if groups == nil {
		if groups, err = market.ITCHGroups(cmd.Context()); err != nil {
			return explainFetch(err)
		}
	}
	out := packettext.NewWriter(cmd.OutOrStdout(), format)
	var books []*book.Book
	for _, group := range slices.Sorted(slices.Values(groups)) {
		image, each := rebuild.NewITCH(day), itchPrinter(out, group)
		if !raw {
			each = func(packet mold.Packet) error {
				_, _, err := image.Apply(packet.First())
				return err
			}
		}
		at, err := market.Glimpse(cmd.Context(), group, each)
		if err != nil {
			return explainFetch(err)
		}
		of, reboots, _ := at.Session.Origin()
		if day = cmp.Or(day, of); of != day {
			return badInputf("%w: its day is %v", resend.ErrWrongDay, of)
		}
		logger(cmd).Info().Uint8("group", group).Bytes("session", at.Session[:]).Uint8("reboots", reboots).Uint64("next", at.Next).Msg("snapshot")
		if group == feed.JNightGroup && len(image.Books()) > 0 {
			books = nil // the night has taken over the day's issues
		}
		books = append(books, image.Books()...)
	}
	if raw {
		return out.Flush()
	}
	return bookfile.Write(cmd.OutOrStdout(), format, books)
}
