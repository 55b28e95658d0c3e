package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/drill"
	"github.com/kehai/kehai/internal/records"
)

func newDrillCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "drill",
		Short: "Test any feed handler against an exchange on which things go wrong",
		Long: "A drill starts an exchange and your handler, plays a scenario with faults in it, and at checkpoints\n" +
			"compares the handler's books, status and trades with the exchange's. docs/drills.md has the protocol.",
		Example: "  kehai drill list\n  kehai drill run all -- kehai listen --books - --until-eof\n" +
			"  kehai drill run all --feed itch -- kehai listen --feed itch --books - --until-eof",
	}
	cmd.AddCommand(newDrillListCommand(), newDrillShowCommand(), newDrillRunCommand(), newDrillAttachCommand())
	return cmd
}

func newDrillListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the built-in drills", Args: cobra.NoArgs}
	format := addFormatFlag(cmd)
	feed := cmd.Flags().String("feed", "", "list those for this `FEED`: mbo, standard, or itch for the PTS's and the reason for each that it skips (default TSE's)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		drills, err := loadDrills([]string{"all"}, drill.Feed(*feed))
		if err != nil {
			return err
		}
		rows := records.NewWriter(cmd.OutOrStdout(), *format, records.Column{Name: "name", Width: 18}, records.Column{Name: "about"})
		for _, d := range drills {
			rows.Text(d.Name)
			if d.Skip != "" {
				rows.Text("Skipped: " + d.Skip)
			} else {
				rows.Text(d.About)
			}
			_ = rows.EndRow() // Flush returns the error
		}
		return rows.Flush()
	}
	return cmd
}

func newDrillShowCommand() *cobra.Command {
	return &cobra.Command{
		Use: "show NAME", Short: "Print a drill's file, to read or to start your own from", Args: cobra.ExactArgs(1), ValidArgs: drill.Names(drill.ITCH),
		RunE: func(cmd *cobra.Command, args []string) error {
			d, err := drill.Load(args[0], "")
			if err != nil {
				return badInput(err)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s", d.Text)
			return err
		},
	}
}

func loadDrills(names []string, feed drill.Feed) (drills []*drill.Drill, err error) {
	if feed != "" && feed != drill.MBO && feed != drill.Standard && feed != drill.ITCH {
		return nil, badInputf("--feed: there is no feed %q: write mbo, standard or itch", feed)
	}
	for _, name := range names {
		some := []string{name}
		if name == "all" {
			some = drill.Names(feed)
		}
		for _, name := range some {
			d, err := drill.Load(name, feed)
			if err != nil {
				return nil, badInput(err)
			}
			drills = append(drills, d)
		}
	}
	return drills, nil
}
