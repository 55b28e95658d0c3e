package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/doctor"
	"github.com/kehai/kehai/internal/records"
)

func newDoctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check that this host can receive the feed",
		Long: "Doctor checks the interfaces, receive buffers, membership limits, reverse-path filtering and offloads,\n" +
			"listens to both lines and tries the TCP services. It prints the fix for each finding, and changes\n" +
			"nothing. Give it the flags that you give to listen. It exits with 1 if it finds a fault.",
		Example: "  kehai doctor\n  kehai doctor --interface-a eth1 --interface-b eth2 --server 10.0.1.1",
		Args:    cobra.NoArgs,
	}
	settingsFlags, format := addSettingsFlags(cmd, receivesFeed|dialsServer|speaksTLS), addFormatFlag(cmd)
	chosen := cmd.Flags().String("feed", "mbo", "the `FEED` to listen to: "+feedWords)
	groups := addGroupsFlag(cmd, "the groups to join, such as 51,53-55 (default all of the feed)")
	wait := cmd.Flags().Duration("for", 0, "the longest to listen (default 65s if the exchange answers over TCP, otherwise 2s)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := settingsFlags.load()
		if err != nil {
			return err
		}
		all := map[string][]uint8{"mbo": feed.MBOGroups(), "standard": feed.StandardGroups(), "itch": feed.ITCHGroups()}[*chosen]
		if group := boardlessGroup(*chosen); group != 0 {
			all = []uint8{group}
		}
		switch {
		case all == nil:
			return badInputf("--feed: there is no feed %q: write %s", *chosen, feedWords)
		case *wait < 0:
			return badInputf("--for: %v is no time: write a duration such as 5s", *wait)
		case *groups == nil && *chosen == "itch":
			if *groups, err = itchGroupsToExamine(cmd.Context(), &settings); err != nil {
				return err
			}
		case *groups == nil:
			*groups = all
		}
		secure, err := settings.TLS.ForClient(config.HTTP)
		if err != nil {
			return badInput(err)
		}
		findings := doctor.Examine(cmd.Context(), doctor.Options{Network: settings.Network, TLS: secure, Groups: *groups, Wait: *wait, Log: *logger(cmd)})
		if err := cmp.Or(cmd.Context().Err(), printFindings(cmd.OutOrStdout(), *format, findings)); err != nil {
			return err
		}
		if faults := slices.DeleteFunc(findings, func(f doctor.Finding) bool { return f.Level != doctor.Fault }); len(faults) > 0 {
			return fmt.Errorf("%d of the checks found a fault", len(faults))
		}
		return nil
	}
	return cmd
}

// itchGroupsToExamine returns those that are served, or all if the exchange does not answer.
func itchGroupsToExamine(ctx context.Context, settings *config.Config) ([]uint8, error) {
	market, err := marketAt(settings, 0)
	if err != nil {
		return nil, err
	}
	if groups, err := market.ITCHGroups(ctx); err == nil {
		return groups, nil
	}
	return feed.ITCHGroups(), nil
}

func printFindings(out io.Writer, format records.Format, findings []doctor.Finding) error {
	if format == records.Text {
		var text []byte
		for _, f := range findings {
			if text = fmt.Appendf(text, "%-6s%s\n", f.Level, records.Printable(f.Check+" "+f.Subject+": "+f.Detail)); f.Fix != "" {
				text = fmt.Appendf(text, "        fix: %s\n", records.Printable(f.Fix))
			}
		}
		_, err := out.Write(text)
		return err
	}
	rows := records.NewWriter(out, format, []records.Column{{Name: "level"}, {Name: "check"}, {Name: "subject"}, {Name: "detail"}, {Name: "fix"}}...)
	for _, f := range findings {
		for _, cell := range [...]string{string(f.Level), f.Check, f.Subject, f.Detail, f.Fix} {
			rows.Text(cell)
		}
		_ = rows.EndRow() // Flush gives the error again
	}
	return rows.Flush()
}
