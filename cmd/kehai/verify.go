package main

import (
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/verify"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

func newVerifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify CAPTURE|FOLDER|-",
		Short: "Check a capture, a data folder or a book file",
		Long: "Of a capture, verify gives each line's gaps, duplicates, lag and bursts, and finds loss on both lines\n" +
			"and violations of the protocol.\n\n" +
			"Of a data folder, it reads every record of the journal, replays the day against what was published, and checks\n" +
			"the numbering, the archive, the checkpoints, the images, the books that a vendor would have, and the\n" +
			"public files. It changes nothing, so the exchange may be running.\n\n" +
			"With --books it compares a book or board file with the books of either, and names the first difference.\n" +
			"It exits with 1 if it finds a fault.",
		Example: "  kehai verify feed.pcap.gz\n  kehai verify kehai-data --date 2025-05-02\n  kehai verify kehai-data --books books.csv --at 10:00",
	}
	source, format := addPacketSource(cmd), addFormatFlag(cmd)
	cmd.Flags().Lookup("date").Usage = "only this day of a data folder (default every day, or with --books the latest)"
	books := cmd.Flags().String("books", "", "compare this book `FILE` with the books, queue order included, or this board file with the boards")
	chosen := addBookFeedFlag(cmd, "with --books, the feed that the file is of (default by its header)")
	at, issue := addTimeFlag(cmd, "at", "with --books, the time of day that the file is of (default the end)"), addIssueFlag(cmd, "with --books, only this issue")
	source.groups = addGroupsFlag(cmd, "with --books, only these groups")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		out := verify.NewPrinter(cmd.OutOrStdout(), *format)
		switch info, err := os.Stat(args[0]); {
		case cmd.Flags().Changed("books"):
			source.feeds = *chosen
			return verifyBooks(source, args[0], *books, source.seekBooks(at), *issue, out)
		case at.given || !issue.IsZero() || *chosen != 0 || *source.groups != nil:
			return badInputf("--groups, --at, --issue and --feed go with --books: name a book file, or leave them out")
		case err == nil && info.IsDir():
			return verifyFolder(cmd, args[0], *source.date, out)
		default:
			return verifyCapture(source, args[0], out)
		}
	}
	return cmd
}

func verifyFolder(cmd *cobra.Command, dir string, only spec.Date, out *verify.Printer) error {
	dates, err := verify.Dates(disk.OS(), dir)
	switch {
	case err != nil:
		return err
	case len(dates) == 0:
		return badInputf("%s holds no journal: name a folder that serve or simulate wrote", dir)
	case only == 0:
	case !slices.Contains(dates, only):
		return badInputf("%s holds nothing of %v: its days run from %v to %v", dir, only, dates[0], dates[len(dates)-1])
	default:
		dates = []spec.Date{only}
	}
	failed := 0
	for _, date := range dates {
		report, err := verify.Day(cmd.Context(), disk.OS(), dir, date)
		if err == nil {
			err = out.Print(report)
		}
		if err != nil {
			return err
		}
		failed += min(len(report.Faults), 1)
	}
	if failed > 0 {
		return fmt.Errorf("%s has faults in %d of %d days checked", dir, failed, len(dates))
	}
	return nil
}
