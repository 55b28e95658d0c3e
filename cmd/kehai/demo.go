package main

import (
	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/demo"
)

func newDemoCommand() *cobra.Command {
	var stay bool
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch a vendor keep the exchange's books through loss, a crash and a reboot",
		Long: "Demo runs an exchange, an order flow and a vendor over real sockets on loopback, and ends by\n" +
			"itself. It exits with 0 only if the vendor's books equal the exchange's. It leaves no files.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			log := *logger(cmd)
			if !cmd.Flags().Changed("log-level") {
				log = log.Level(zerolog.ErrorLevel)
			}
			return demo.Run(cmd.Context(), demo.Options{Out: cmd.OutOrStdout(), Log: log, Stay: stay})
		},
	}
	cmd.Flags().BoolVar(&stay, "stay", false, "then keep a live market and its console running, until Ctrl-C")
	return cmd
}
