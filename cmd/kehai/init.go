package main

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/internal/resumption"
	"github.com/kehai/kehai/internal/rulefile"
)

const nextSteps = `Wrote kehai.toml (settings and fresh passwords), %sparticipants.csv, issues.csv and orders.csv.

Next:
%s  kehai serve --config kehai.toml --check
  kehai serve --config kehai.toml --clock 09:00 --orders orders.csv

and as a vendor, from the same folder in a second terminal:
  kehai listen --config kehai.toml
`

func newInitCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init [FOLDER]",
		Short: "Write a commented configuration with fresh passwords, and sample files",
		Args:  cobra.MaximumNArgs(1),
	}
	market := cmd.Flags().String("market", config.TSE, "the market, by `NAME`: "+strings.Join(config.Markets(), ", "))
	force := addForceFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		dir, enter := ".", ""
		if len(args) > 0 {
			dir = filepath.Clean(args[0])
		}
		if dir != "." {
			enter = "  cd " + shellWord(dir) + "\n"
		}
		settings, rules := config.Default(), "rules.toml, "
		if settings.Market = *market; settings.IsPTS() {
			rules = ""
		}
		if err := settings.Validate(); err != nil {
			return badInputf("--%w", err)
		}
		if err := writeSamples(dir, &settings, *force); err != nil {
			return err
		}
		_, err := fmt.Fprintf(cmd.OutOrStdout(), nextSteps, rules, enter)
		return err
	}
	return cmd
}

// writeSamples writes none of the files if any is in the way.
func writeSamples(dir string, settings *config.Config, force bool) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return badInputf("%w: name a folder that you may write to", err)
	}
	var outputs []*output
	for _, file := range []struct {
		name    string
		mode    fs.FileMode
		content []byte
	}{
		{"kehai.toml", 0o600, settings.SampleFile()},
		{"rules.toml", 0o666, []byte(rulefile.Default)},
		{"issues.csv", 0o666, []byte(issuefile.SampleIssues)},
		{"orders.csv", 0o666, []byte(issuefile.SampleOrders)},
		{"participants.csv", 0o600, []byte(resumption.SampleShares)},
	} {
		if file.name == "rules.toml" && settings.IsPTS() { // it holds TSE's
			continue
		}
		out, err := createFile(filepath.Join(dir, file.name), force, file.mode)
		if err != nil {
			return err
		}
		defer out.discard()
		if _, err := out.Write(file.content); err != nil {
			return err
		}
		outputs = append(outputs, out)
	}
	for _, out := range outputs {
		if err := out.commit(); err != nil {
			return err
		}
	}
	return nil
}

var plainPath = regexp.MustCompile(`^[\pL\pN_./-]+$`)

// shellWord quotes a path so that a command that holds it can be pasted into a shell.
func shellWord(path string) string {
	if strings.HasPrefix(path, "-") {
		path = "./" + path
	}
	switch {
	case plainPath.MatchString(filepath.ToSlash(path)):
		return path
	case runtime.GOOS == "windows": // PowerShell
		return "'" + strings.ReplaceAll(records.Printable(path), "'", "''") + "'"
	}
	return "'" + strings.ReplaceAll(records.Printable(path), "'", `'\''`) + "'"
}
