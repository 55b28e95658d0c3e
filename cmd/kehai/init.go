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
	"github.com/kehai/kehai/internal/index"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/internal/resumption"
	"github.com/kehai/kehai/internal/rulefile"
	"github.com/kehai/kehai/internal/tostnet"
)

const nextSteps = `Wrote kehai.toml (settings and fresh passwords), %s and %s.

Next:
%s  kehai serve --config kehai.toml --check
  kehai serve --config kehai.toml --clock 09:00 %s

and as a vendor, from the same folder in a second terminal:
  kehai listen --config kehai.toml%s
`

type sampleFile struct {
	name    string
	mode    fs.FileMode
	content string
}

// sampleFiles returns the settings, and then the files that their market reads.
func sampleFiles(settings *config.Config) (files []sampleFile) {
	add := func(wanted bool, name string, mode fs.FileMode, content string) {
		if wanted {
			files = append(files, sampleFile{name, mode, content})
		}
	}
	add(true, "kehai.toml", 0o600, string(settings.SampleFile()))
	add(!settings.IsPTS(), "rules.toml", 0o666, rulefile.Default) // it holds TSE's
	add(true, "participants.csv", 0o600, resumption.SampleShares)
	add(true, "issues.csv", 0o666, issuefile.SampleIssues)
	add(settings.Market != config.ToSTNeTName, "orders.csv", 0o666, issuefile.SampleOrders)
	add(settings.Market == config.TSE, "constituents.csv", 0o666, index.SampleTable)
	add(!settings.IsPTS(), "tostnet-trades.csv", 0o666, tostnet.SampleTable)
	return files
}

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
		settings, play, listen := config.Default(), "--orders orders.csv", ""
		if settings.Market = *market; settings.Market == config.ToSTNeTName {
			play, listen = "--tostnet-trades tostnet-trades.csv", " --feed tostnet --format text"
		} else if settings.IsPTS() {
			listen = " --feed itch"
		}
		if err := settings.Validate(); err != nil {
			return badInputf("--%w", err)
		}
		files := sampleFiles(&settings)
		if err := writeSamples(dir, files, *force); err != nil {
			return err
		}
		var names []string
		for _, file := range files[1 : len(files)-1] {
			names = append(names, file.name)
		}
		_, err := fmt.Fprintf(cmd.OutOrStdout(), nextSteps, strings.Join(names, ", "), files[len(files)-1].name, enter, play, listen)
		return err
	}
	return cmd
}

// writeSamples writes none of the files if any is in the way.
func writeSamples(dir string, files []sampleFile, force bool) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return badInputf("%w: name a folder that you may write to", err)
	}
	var outputs []*output
	for _, file := range files {
		out, err := createFile(filepath.Join(dir, file.name), force, file.mode)
		if err != nil {
			return err
		}
		defer out.discard()
		if _, err := out.Write([]byte(file.content)); err != nil {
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
