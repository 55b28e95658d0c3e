package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/audit"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/incident"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
)

func newTokenCommand(target *ctlTarget) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "token",
		Short: "Show the operator's token for the console, or make and revoke named ones",
		Long: "Token prints the operator's token. With --name it prints that person's, and makes it if need be,\n" +
			"so that the audit log can say who acted. Revoking the operator's own replaces it.",
		Example: "  kehai ctl token\n  kehai ctl token --name sato\n  kehai ctl token --name sato --revoke",
		Args:    cobra.NoArgs,
	}
	var request control.TokenRequest
	cmd.Flags().StringVar(&request.Name, "name", "", "the token's `NAME` (default operator)")
	cmd.Flags().BoolVar(&request.Revoke, "revoke", false, "have the token stop working at once")
	list := cmd.Flags().Bool("list", false, "print the names of all tokens")
	cmd.MarkFlagsMutuallyExclusive("list", "name")
	cmd.MarkFlagsMutuallyExclusive("list", "revoke")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := target.client(cmd.Context())
		if err != nil {
			return err
		}
		tokens, err := client.Token(cmd.Context(), request)
		if err != nil {
			return refusedAsBadInput(err)
		}
		if tokens.Unsaved != "" {
			logger(cmd).Warn().Str("cause", tokens.Unsaved).Msg("changes to tokens are only in memory, and a restart would undo them")
		}
		text := tokens.Token
		if *list {
			text = strings.Join(tokens.Names, "\n")
		} else if text == "" {
			text = "revoked the token of " + request.Name
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), text)
		return err
	}
	return cmd
}

func newAuditCommand(target *ctlTarget) *cobra.Command {
	cmd := &cobra.Command{Use: "audit", Short: "Show who did what, oldest first", Args: cobra.NoArgs}
	format := addFormatFlag(cmd)
	last := cmd.Flags().Int("last", 100, "show the latest `N` entries")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *last < 1 || *last > audit.MostEntries {
			return badInputf("--last must be from 1 to %d: older entries are in operator/audit.jsonl in the data folder", audit.MostEntries)
		}
		client, err := target.client(cmd.Context())
		if err != nil {
			return err
		}
		page, err := client.Audit(cmd.Context(), *last)
		if err != nil {
			return err
		}
		if page.Unsaved != "" {
			logger(cmd).Warn().Str("cause", page.Unsaved).Msg("the latest entries are only in memory: save this output before a restart")
		}
		out := records.NewWriter(cmd.OutOrStdout(), *format, []records.Column{
			{Name: "number", Width: 6}, {Name: "at", Width: 25}, {Name: "clock", Width: 19}, {Name: "who", Width: 10}, {Name: "via", Width: 4},
			{Name: "from", Width: 15}, {Name: "action", Width: 19}, {Name: "outcome", Width: 7}, {Name: "detail"}, {Name: "reason"}, {Name: "message"},
		}...)
		for _, e := range slices.Backward(page.Entries) {
			out.Uint(e.Number)
			for _, text := range []string{spec.TimeOf(e.At).Std().Format(time.RFC3339), e.Clock, e.Who, e.Via, e.From, e.Action, e.Outcome, e.Detail, e.Reason, e.Message} {
				out.Text(text)
			}
			if err := out.EndRow(); err != nil {
				return err
			}
		}
		return out.Flush()
	}
	return cmd
}

func newNoticeCommand(target *ctlTarget) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "notice",
		Short:   "Post an update on the public status page, and to the webhooks",
		Example: "  kehai ctl notice --ja 原因を調査しています。 --en 'The cause is being investigated.'",
		Args:    cobra.NoArgs,
	}
	var text incident.Text
	kind := cmd.Flags().String("kind", string(incident.Update), fmt.Sprintf("its `KIND`, one of %v", incident.Kinds))
	cmd.Flags().StringVar(&text.JA, "ja", "", "the `TEXT` in Japanese")
	cmd.Flags().StringVar(&text.EN, "en", "", "the `TEXT` in English")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := target.client(cmd.Context())
		if err != nil {
			return err
		}
		notice, err := client.Notify(cmd.Context(), incident.Draft{Kind: incident.Kind(*kind), Text: text})
		if err != nil {
			return refusedAsBadInput(err)
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "notice %d: posted at %s\n", notice.Number, notice.Clock)
		return err
	}
	return cmd
}
