package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/history"
	"github.com/kehai/kehai/internal/replay"
)

const replayLinger = 2 * time.Second

func newReplayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replay CAPTURE|FOLDER|-",
		Short: "Send a capture or data folder again, and serve recovery for it",
		Long: "Replay multicasts each packet on both lines, to Kehai's own addresses whatever the capture's were,\n" +
			"and serves retransmission and snapshots of what it has sent. It prints `ready` once it listens.\n" +
			"It ends when all is sent and no client has been served for two seconds, unless --stay is given.",
		Example: "  kehai replay feed.pcap.gz --from 08:59 --speed 10\n  kehai replay kehai-data --speed max --stay",
	}
	source, settingsFlags := addPacketSource(cmd), addSettingsFlags(cmd, runsExchange)
	speed := addParsedFlag(cmd, "speed", "X|max", "send this many times as fast as it was recorded (default 1)", parseSpeed)
	feeds := addParsedFlag(cmd, "feed", "LIST", "only these of mbo, standard, reference and itch (default all)", parseFeeds)
	from := addTimeFlag(cmd, "from", "begin at this time of day; what lies before can only be fetched")
	until := addTimeFlag(cmd, "until", "end before the first packet that is later than this time of day")
	stay := cmd.Flags().Bool("stay", false, "go on serving after the end, until stopped")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		settings, err := settingsFlags.load()
		if err != nil {
			return err
		}
		if err := checkInterfaces(&settings.Network); err != nil {
			return badInput(err)
		}
		if err := checkPeriod(from, until); err != nil {
			return err
		}
		ctx := cmd.Context()
		player, err := replay.Open(ctx, replay.Options{Settings: settings, Speed: cmp.Or(*speed, 1), From: from.sinceMidnight, Log: *logger(cmd)})
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, player.Close()) }()
		source.feeds, source.idle = cmp.Or(*feeds, capture.AllFeeds), player.Flush
		if err := play(source, args[0], player, until); err != nil && !errors.Is(err, context.Canceled) {
			return err
		}
		logger(cmd).Info().Uint64("sent", player.Sent).Uint64("before_from", player.Stored).Msg("the replay has ended")
		if player.Linger(ctx, replayLinger); *stay {
			<-ctx.Done()
		}
		return nil
	}
	return cmd
}

func play(source *packetSource, path string, player *replay.Player, until *timeOfDay) error {
	var clock history.Clock
	ready := false
	announce := func() {
		if !ready {
			ready = true
			_, _ = fmt.Fprintln(source.cmd.OutOrStdout(), "ready") // the replay runs whether or not anyone reads this
		}
	}
	err := source.read(path, func(p capture.Packet) error {
		if until.given && clock.TimeOf(p) > clock.Meant(until.sinceMidnight) {
			return errEnough
		}
		err := player.Play(source.cmd.Context(), p)
		if err == nil && player.Begun() {
			announce()
		}
		return err
	})
	if err = cmp.Or(err, player.Flush()); err != nil {
		return err
	}
	if player.Sent+player.Stored == 0 {
		return badInputf("%s has nothing to send: check --feed and --until, or look at it with decode", path)
	}
	announce()
	return nil
}
