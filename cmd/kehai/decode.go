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
		Short: "Print the MBO packets of a capture or data folder",
		Long: "Prints each MBO packet once, in sequence within its group, whichever line brought it.\n" +
			"CSV and JSON lines have a record for each tag. Gaps and skipped frames are logged.",
		Example: "  kehai decode feed.pcap.gz | less\n" +
			"  tcpdump -i eth0 -U -w - udp | kehai decode --format jsonl -",
	}
	source, format := addPacketSource(cmd), addFormatFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		out := packettext.NewWriter(cmd.OutOrStdout(), *format)
		source.idle = out.Flush
		printed := false
		err := source.read(args[0], func(p capture.MBOPacket) error {
			printed = true
			return out.Write(p.Time, p.Packet)
		})
		if err != nil && !printed {
			return err
		}
		return cmp.Or(err, out.Flush()) // what came before any damage is still printed
	}
	return cmd
}
