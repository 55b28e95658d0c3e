package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/packettext"
)

func newDecodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "decode CAPTURE|FOLDER|-",
		Short: "Print the packets of a capture, a file of messages or a data folder",
		Long: "Prints each packet of MBO, Standard and issue basic information once, in sequence within\n" +
			"its group, whichever line brought it. It also reads a file of Standard messages that lie\n" +
			"back to back. CSV and JSON lines have a record for each tag, or each part of one. Gaps and\n" +
			"skipped frames are logged.",
		Example: "  kehai decode feed.pcap.gz | less\n" +
			"  kehai decode kehai-data --feed standard --format csv\n" +
			"  tcpdump -i eth0 -U -w - udp | kehai decode --format jsonl -",
	}
	source, format := addPacketSource(cmd), addFormatFlag(cmd)
	feeds := addParsedFlag(cmd, "feed", "LIST", "only these of mbo, standard and reference (default all)", parseFeeds)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		out := packettext.NewWriter(cmd.OutOrStdout(), *format)
		source.feeds, source.idle = cmp.Or(*feeds, capture.AllFeeds), out.Flush
		printed := false
		err := source.read(args[0], func(p capture.Packet) error {
			printed = true
			if p.MBO != nil {
				return out.Write(p.Time, p.MBO)
			}
			return out.WriteMessage(p.Time, p.Message)
		})
		if out.Unreadable > 0 {
			logger(cmd).Warn().Int("messages", out.Unreadable).AnErr("first", out.FirstUnreadable).Msg("some messages have tags that cannot be read, and are shown in hex")
		}
		if err != nil && !printed {
			return err
		}
		return cmp.Or(err, out.Flush()) // what came before any damage is still printed
	}
	return cmd
}
