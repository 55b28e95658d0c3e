package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/download"
	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/resend"
)

func newFetchReferenceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reference",
		Short: "Get a day's issues, base prices and groups",
		Long: "Prints a record for each issue, or with --out writes issues.csv, base_prices.csv and groups.csv.\n" +
			"TCP has the current day and, from the evening, the next. HTTP has past days too.",
		Example: "  kehai fetch reference --format csv\n  kehai fetch reference --date 2025-05-02 --via http --out today",
		Args:    cobra.NoArgs,
	}
	date := addDateFlag(cmd, "the business day (default the exchange's)")
	via := addParsedFlag(cmd, "via", "tcp|http", "use only this way (default TCP, and HTTP if that fails)", func(way string) (string, error) {
		if way != "tcp" && way != "http" {
			return "", errors.New("write tcp or http")
		}
		return way, nil
	})
	out := cmd.Flags().String("out", "", "write the three files to this `DIR`")
	format, force, settings := addFormatFlag(cmd), addForceFlag(cmd), addDownloadFlags(cmd)
	cmd.MarkFlagsMutuallyExclusive("out", "format")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *out == "" && cmd.Flags().Changed("out") {
			return badInputf("--out is empty: name a folder")
		}
		network, client, err := settings()
		if err := errors.Join(err, checkOutFolder(*out)); err != nil {
			return err
		}
		reference, err := fetchReference(cmd, network, client, *via, *date)
		if err != nil {
			return explainDownload(err)
		}
		logger(cmd).Info().Stringer("date", reference.Date).Int("issues", len(reference.Listings)).Msg("reference data")
		if *out == "" {
			return dayfiles.PrintReference(cmd.OutOrStdout(), *format, reference)
		}
		_, err = download.Target{Dir: *out, Force: *force}.Save(dayfiles.PartFiles(reference, planOf(network, client.Layout()), 0, client.Layout()))
		return explainDownload(err)
	}
	return cmd
}

func fetchReference(cmd *cobra.Command, network *config.Network, files download.Market, via string, date spec.Date) (*spec.Reference, error) {
	if via != "http" {
		reference, _, err := files.Reference(cmd.Context(), date)
		switch {
		case via == "tcp" && errors.Is(err, resend.ErrWrongDay):
			return nil, fmt.Errorf("%w\nOther days are files: try --via http", err)
		case err == nil, via == "tcp", cmd.Context().Err() != nil:
			return reference, err
		case !errors.Is(err, resend.ErrWrongDay):
			logger(cmd).Warn().Err(err).Msg("TCP failed: trying HTTP")
		}
	}
	return downloadReference(cmd, files, network, date)
}

func downloadReference(cmd *cobra.Command, client download.Market, network *config.Network, date spec.Date) (_ *spec.Reference, err error) {
	if date == 0 {
		if date, err = client.Today(cmd.Context()); err != nil {
			return nil, err
		}
	}
	sets, err := client.References(cmd.Context(), date)
	if err != nil {
		return nil, err
	}
	shares := make([]*spec.Reference, len(sets))
	for i, set := range sets {
		if shares[i], err = dayfiles.ParseReference(date, set.Files); err != nil {
			return nil, err
		}
	}
	reference, err := parts.JoinReferences(shares)
	if err != nil {
		return nil, err
	}
	// TCP carries no addresses, so for the two ways to agree both take them from the settings.
	for _, file := range dayfiles.PartFiles(reference, planOf(network, client.Layout()), 0, client.Layout()) {
		if file.Name == dayfiles.GroupsName && !slices.Contains(sets[0].Manifest.Files, file.Entry()) {
			logger(cmd).Warn().Msg("the exchange's groups.csv has other addresses than these settings give: use its network settings with --config")
		}
	}
	return reference, nil
}
