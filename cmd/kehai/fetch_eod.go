package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/download"
	"github.com/kehai/kehai/spec"
)

// Neither is a failure or a mistake, and a nightly job treats each in its own way.
const (
	exitNotYet  = 3
	exitHoliday = 4
)

func newFetchEODCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "eod --date D --out DIR",
		Short: "Download a day's corrected end-of-day files",
		Long: "Downloads the newest edition of a day's files over HTTP, and verifies their checksums.\n" +
			"It may be repeated: a newer edition replaces the files of an earlier one, unless you\n" +
			"have altered them. It prints one word, and exits with:\n\n" +
			"  0  fetched, unchanged\n" +
			"  1  failed, gone (removed, or the exchange did not run that day)\n" +
			"  2  failed, because of a flag or a file that needs --force\n" +
			"  3  not-yet\n" +
			"  4  holiday",
		Example: "  kehai fetch eod --date 2025-05-02 --wait 2h --out eod/2025-05-02",
		Args:    cobra.NoArgs,
	}
	date := addDateFlag(cmd, "the business day")
	wait := cmd.Flags().Duration("wait", 0, "keep trying for this `DURATION` while the files are not made or the server fails")
	out := cmd.Flags().String("out", "", "write the files to this `DIR`")
	force, settings := addForceFlag(cmd), addDownloadFlags(cmd)
	fetch := func() (changed bool, err error) {
		switch {
		case *date == 0:
			return false, badInputf("name the business day, such as --date 2025-05-02")
		case *out == "":
			return false, badInputf("name a folder for the files with --out")
		case *wait < 0:
			return false, badInputf("--wait must not be below zero: write a time such as 2h")
		}
		_, client, err := settings()
		if err := errors.Join(err, checkOutFolder(*out)); err != nil {
			return false, err
		}
		return fetchEOD(cmd, client, *date, *wait, download.Target{Dir: *out, Force: *force})
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		changed, err := fetch()
		word := "unchanged"
		switch absent, isAbsent := errors.AsType[*download.AbsentError](err); {
		case isAbsent:
			word = string(absent.Absence)
		case err != nil:
			word = "failed"
		case changed:
			word = "fetched"
		}
		if _, printErr := fmt.Fprintln(cmd.OutOrStdout(), word); err == nil {
			return printErr
		}
		return explainDownload(err)
	}
	return cmd
}

func fetchEOD(cmd *cobra.Command, client download.Market, date spec.Date, wait time.Duration, target download.Target) (changed bool, err error) {
	logged := ""
	set, err := client.EndOfDay(cmd.Context(), date, wait, func(why error) {
		if why.Error() != logged {
			logged = why.Error()
			logger(cmd).Info().Str("cause", logged).Msg("waiting")
		}
	})
	if err != nil {
		return false, err
	}
	if changed, err = target.SaveEndOfDay(date, set); err == nil {
		logger(cmd).Info().Stringer("date", date).Int("edition", set.Manifest.Edition).Str("reason", set.Manifest.Reason).Msg("end of day")
	}
	if groups := set.Manifest.Groups; !groups.Whole() {
		logger(cmd).Warn().Stringer("groups", groups).Msg("these are the files of one part, which names no others: see `kehai join`")
	}
	return changed, err
}

// addDownloadFlags adds the flags that find the exchange's files. Call the result once they are parsed.
func addDownloadFlags(cmd *cobra.Command) func() (*config.Network, download.Market, error) {
	settings := addSettingsFlags(cmd, dialsServer|speaksTLS)
	timeout := cmd.Flags().Duration("timeout", 30*time.Second, "give up on a request after this `DURATION`")
	return func() (*config.Network, download.Market, error) {
		c, err := settings.load()
		if err == nil && *timeout <= 0 {
			err = badInputf("--timeout must be above zero, such as 30s")
		}
		if err != nil {
			return nil, download.Market{}, err
		}
		market, err := marketAt(&c, *timeout)
		return &c.Network, download.Market{Market: market, Timeout: *timeout}, err
	}
}

// checkOutFolder finds a wrong --out before any waiting.
func checkOutFolder(dir string) error {
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return badInputf("--out %s is a file: name a folder", dir)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return badInput(err)
	}
	return nil
}

// explainDownload gives an error its exit status and its remedy.
func explainDownload(err error) error {
	if _, isConflict := errors.AsType[*download.ConflictError](err); isConflict {
		return badInput(err)
	}
	switch absent, isAbsent := errors.AsType[*download.AbsentError](err); {
	case isAbsent && absent.Absence == dayfiles.NotYet:
		return statusError{fmt.Errorf("%w: try again later", err), exitNotYet}
	case isAbsent && absent.Absence == dayfiles.Holiday:
		return statusError{err, exitHoliday}
	}
	return explainFetch(err)
}

// statusError ends a command with an exit status of its own.
type statusError struct {
	error
	status int
}
