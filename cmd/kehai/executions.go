package main

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/executions"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// listsAtOnce keeps the open files below any system's limit.
const listsAtOnce = 200

func newExecutionsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "executions DIR --out DIR",
		Short: "Write each participant's execution status list from a data folder",
		Long: "Write a CSV file of the day's executions for each participant, which only you can read.\n" +
			"The exchange may be running or down. Cancelled trades are left out.",
		Example: "  kehai executions data --out lists\n  kehai executions data --out lists --date 2024-11-05 --participant A",
		Args:    cobra.ExactArgs(1),
	}
	out := cmd.Flags().String("out", "", "the `DIR` for the lists")
	only := cmd.Flags().String("participant", "", "write only the list of `NAME`")
	date, force, format := addDateFlag(cmd, "the trading day (default the folder's latest)"), addForceFlag(cmd), addFormatFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		dir := args[0]
		if *out == "" {
			return badInputf("name a folder for the lists with --out")
		}
		day, err := openExecutions(cmd.Context(), dir, *date)
		if err != nil {
			return err
		}
		participants := day.Participants
		if cmd.Flags().Changed("participant") {
			at := slices.IndexFunc(participants, func(p executions.Participant) bool { return p.Name == *only })
			if at < 0 {
				return badInputf("that day has no participant %q: leave out --participant to write every list", *only)
			}
			participants = participants[at : at+1]
		}
		for _, p := range participants {
			path := filepath.Join(*out, p.FileName)
			if isPublic(dir, path) {
				return badInputf("%s is among the files that the exchange serves to everyone: choose another --out", path)
			}
			if _, err := os.Stat(path); err == nil && !*force {
				return errExists(path)
			}
		}
		if err := os.MkdirAll(filepath.Clean(*out), 0o700); err != nil {
			return badInput(err)
		}
		report := records.NewWriter(cmd.OutOrStdout(), *format, []records.Column{{Name: "participant"}, {Name: "executions"}, {Name: "cancelled"}, {Name: "file"}}...)
		for some := range slices.Chunk(participants, listsAtOnce) {
			if err := writeExecutions(cmd.Context(), day, some, *out, *force, report); err != nil {
				return err
			}
		}
		return report.Flush()
	}
	return cmd
}

func openExecutions(ctx context.Context, dir string, date spec.Date) (*executions.Day, error) {
	dates, err := recovery.Dates(disk.OS(), dir)
	switch {
	case err != nil:
		return nil, badInput(err)
	case len(dates) == 0:
		return nil, badInputf("%s holds no journal: name a folder that serve or simulate wrote", dir)
	case date == 0:
		date = dates[len(dates)-1]
	case !slices.Contains(dates, date):
		return nil, badInputf("%s does not hold %v: its days run from %v to %v", dir, date, dates[0], dates[len(dates)-1])
	}
	return executions.Open(ctx, dir, date)
}

// isPublic reports whether a path, which need not exist, leads into a data folder's public files.
func isPublic(dataDir, path string) bool {
	public := resolve(filepath.Join(dataDir, strings.Trim(dayfiles.URLPrefix, "/"))) + string(filepath.Separator)
	return strings.HasPrefix(strings.ToLower(resolve(path)), strings.ToLower(public)) // some file systems ignore case
}

// resolve makes a path absolute, and follows the links in as much of it as exists.
func resolve(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(resolve(parent), filepath.Base(path))
	}
	return path
}

func writeExecutions(ctx context.Context, day *executions.Day, participants []executions.Participant, dir string, force bool, report *records.Writer) error {
	var files []*output
	defer func() {
		for _, file := range files {
			file.discard()
		}
	}()
	outputs := map[order.Participant]io.Writer{}
	for _, p := range participants {
		file, err := createFile(filepath.Join(dir, p.FileName), force, 0o600)
		if err != nil {
			return err
		}
		files, outputs[p.Number] = append(files, file), file
	}
	counts, err := day.Write(ctx, outputs)
	if err != nil {
		return err
	}
	for i, p := range participants {
		if err := files[i].commit(); err != nil {
			return err
		}
		report.Text(p.Name)
		report.Int(int64(counts[p.Number].Executions))
		report.Int(int64(counts[p.Number].Cancelled))
		report.Text(filepath.Join(dir, p.FileName))
		if err := report.EndRow(); err != nil {
			return err
		}
	}
	return nil
}
