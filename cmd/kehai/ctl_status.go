package main

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
)

func newStatusCommand(target *ctlTarget) *cobra.Command {
	cmd := &cobra.Command{Use: "status", Short: "Show how the exchange stands, or one issue", Args: cobra.NoArgs}
	format := addFormatFlag(cmd)
	code := addIssueFlag(cmd, "show this issue")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := target.client(cmd.Context())
		if err != nil {
			return err
		}
		status, err := client.Status(cmd.Context())
		if err != nil {
			return err
		}
		rows := exchangeRows(status)
		if !code.IsZero() {
			at := slices.IndexFunc(status.Issues, func(issue control.Issue) bool { return issue.Code == *code })
			if at < 0 {
				return badInputf("issue %v is not listed on %v", *code, status.Date)
			}
			rows = issueRows(&status.Issues[at])
		}
		if *format == records.Text {
			rows = inMarketsWords(rows, status.Stage)
		}
		out := records.NewWriter(cmd.OutOrStdout(), *format, records.Column{Name: "name", Width: 16}, records.Column{Name: "value"})
		for _, row := range rows {
			out.Text(row.name)
			out.Text(row.value)
			if err := out.EndRow(); err != nil {
				return err
			}
		}
		return out.Flush()
	}
	return cmd
}

type statusRow struct{ name, value string }

// inMarketsWords shows a person the stage as the phase, so that a PTS's night is not an afternoon.
func inMarketsWords(rows []statusRow, stage string) []statusRow {
	for i := range rows {
		if rows[i].name == "phase" {
			rows[i].value = cmp.Or(stage, rows[i].value)
		}
	}
	return slices.DeleteFunc(rows, func(row statusRow) bool { return row.name == "stage" })
}

func exchangeRows(s *control.Status) []statusRow {
	if s.Date == 0 { // a replica that holds no day yet
		return replicaRows(s.Replicas)
	}
	var staged []string
	for _, date := range s.Staged {
		staged = append(staged, date.String())
	}
	rows := []statusRow{
		{"date", s.Date.String()},
		{"clock", s.Clock},
		{"phase", s.Phase},
		{"issues", strconv.Itoa(len(s.Issues))},
		{"halted", flagged(s.Issues, spec.Halted)},
		{"refusing_orders", flagged(s.Issues, spec.OrdersRefused)},
		{"resting_orders", strconv.Itoa(s.RestingOrders)},
		{"reboots", strconv.Itoa(int(s.Reboots))},
		{"journal", cmp.Or(s.Failure, "ok")},
		{"multicast", strconv.FormatBool(s.Multicast)},
		{"outside_hours", strconv.FormatBool(s.OutsideHours)},
		{"disconnected", strconv.FormatBool(s.Disconnected)},
		{"banned", strings.Join(s.Banned, " ")},
		{"session", s.Session},
		{"logged_in", strconv.Itoa(s.LoggedIn)},
		{"journal_bytes", strconv.FormatInt(s.JournalBytes, 10)},
		{"next_date", s.NextDate.String()},
		{"staged", strings.Join(staged, " ")},
	}
	rows = append(rows, statusRow{"market", s.Market}, statusRow{"stage", s.Stage})
	rows = append(rows, tostnetRows(s.ToSTNeT)...)
	rows = append(rows, replicaRows(s.Replicas)...)
	rows = append(rows, alarmRows(s.Alarms)...)
	for _, group := range s.Groups {
		rows = append(rows, statusRow{fmt.Sprintf("group_%d", group.Number), strconv.FormatUint(group.Last, 10)})
	}
	return rows
}

// alarmRows names the kinds that stand, and then gives each alarm a row.
func alarmRows(alarms []control.Alarm) []statusRow {
	var standing []string
	rows := []statusRow{{name: "alarms_standing"}}
	for _, alarm := range alarms {
		state := ""
		if alarm.Standing {
			state, standing = " (standing)", append(standing, alarm.Kind)
		} else if !alarm.Cleared.IsZero() {
			state = fmt.Sprintf(" (cleared at %.8s)", spec.TimeOf(alarm.Cleared))
		}
		raised := spec.TimeOf(alarm.Raised)
		rows = append(rows, statusRow{fmt.Sprintf("alarm_%d", alarm.Number), fmt.Sprintf("%v %.8s %s%s: %s", raised.Date(), raised, alarm.Kind, state, alarm.Detail)})
	}
	rows[0].value = strings.Join(standing, " ")
	return rows
}

func flagged(issues []control.Issue, flag spec.Flag) string {
	var codes []spec.IssueCode
	for _, issue := range issues {
		if issue.Status.Flag == flag {
			codes = append(codes, issue.Code)
		}
	}
	return countOf(codes)
}

// countOf counts issues, and names them if they are few.
func countOf(codes []spec.IssueCode) string {
	const mostNamed = 10
	if len(codes) == 0 || len(codes) > mostNamed {
		return strconv.Itoa(len(codes))
	}
	names := make([]string, len(codes))
	for i, code := range codes {
		names[i] = code.String()
	}
	return fmt.Sprintf("%d (%s)", len(codes), strings.Join(names, " "))
}

func issueRows(issue *control.Issue) []statusRow {
	rows := []statusRow{
		{"issue", issue.Code.String()},
		{"phase", issue.Status.Phase.String()},
		{"flag", issue.Status.Flag.String()},
		{"method", issue.Status.Method.String()},
		{"short_restricted", strconv.FormatBool(issue.Status.ShortRestricted)},
	}
	if t := issue.Terms; t != nil {
		rows = append(rows, []statusRow{
			{"base_price", t.BasePrice.String()}, {"lower_limit", t.LowerLimit.String()}, {"upper_limit", t.UpperLimit.String()}, {"unit", strconv.FormatInt(t.Unit, 10)},
		}...)
	}
	return rows
}
