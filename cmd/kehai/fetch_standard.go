package main

import (
	"github.com/spf13/cobra"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/boardfile"
	"github.com/kehai/kehai/internal/history"
	"github.com/kehai/kehai/internal/packettext"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/internal/route"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// fetchMessages fetches a range of a Standard group, and reports whether the server had all of it.
func fetchMessages(cmd *cobra.Command, market *route.Market, asked packetRange, each func(standard.Message) error) (whole bool, err error) {
	next := asked.first
	day, err := market.Messages(cmd.Context(), *asked.day, asked.group, asked.first, asked.count,
		func(message standard.Message) error {
			next++
			return each(message)
		},
		func(to uint32) error {
			logger(cmd).Info().Uint32("from", next).Uint32("to", to).Msg("the numbers roll forward: nothing is missing, and the boards begin empty")
			next = to
			return nil
		})
	if err == nil {
		logger(cmd).Info().Uint8("group", asked.group).Stringer("date", day).Msg("fetched Standard messages")
	}
	return int(next-asked.first) >= asked.count, err
}

// printRefreshes prints the boards of the chosen Standard groups, all of one day, or the messages that carry them.
func printRefreshes(cmd *cobra.Command, market *route.Market, day spec.Date, chosen []uint8, format records.Format, raw bool) error {
	var boards history.Boards
	out := packettext.NewWriter(cmd.OutOrStdout(), format)
	each := func(data []byte) error {
		message := standard.Message(data)
		if raw {
			return out.WriteMessage(0, message)
		}
		boards.Apply(capture.Packet{Message: message})
		return nil
	}
	err := fetchGroups(cmd, market, chosen, feed.StandardGroups(), func(group uint8) error {
		at, err := market.NewestImage(cmd.Context(), day, group, each)
		if err == nil {
			day = at.Day
			logger(cmd).Info().Uint8("group", group).Stringer("date", day).Uint32("next", at.Next).Msg("snapshot")
		}
		return err
	})
	result, report := boards.Result()
	switch {
	case err != nil:
		return err
	case raw:
		return out.Flush()
	case report.FirstUnreadable != nil:
		return report.FirstUnreadable
	default:
		return boardfile.Write(cmd.OutOrStdout(), format, result)
	}
}
