package main

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/internal/replica"
)

func newReplicaChangeCommands(target *ctlTarget) []*cobra.Command {
	command := func(action, host, effect string, args cobra.PositionalArgs) *cobra.Command {
		return &cobra.Command{Use: action + " " + host, Short: effect, Args: args, RunE: func(cmd *cobra.Command, args []string) error {
			client, err := target.client(cmd.Context())
			if err != nil {
				return err
			}
			outcome, err := client.ChangeReplicas(cmd.Context(), control.ReplicaChange{Action: action, Host: cmp.Or(args...)})
			if err != nil {
				return refusedAsBadInput(err)
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), records.Printable(outcome.Message))
			return err
		}}
	}
	one := cobra.ExactArgs(1)
	return []*cobra.Command{
		command(control.HandOver, "[HOST]", "Have another replica lead", cobra.MaximumNArgs(1)),
		command(control.AddReplica, "HOST", "Take in a new replica, which votes once it has caught up", one),
		command(control.AddBackup, "HOST", "Take in a new replica that does not vote", one),
		command(control.PromoteReplica, "HOST", "Give a backup replica a vote", one),
		command(control.RemoveReplica, "HOST", "Take a replica out of the cluster for good", one),
	}
}

func replicaRows(status *replica.Status) []statusRow {
	if status == nil {
		return nil
	}
	rows := []statusRow{
		{"cluster", cmp.Or(status.Problem, "ok")},
		{"this_replica", status.Host},
		{"leader", status.Leader},
		{"term", strconv.FormatUint(status.Term, 10)},
		{"committed", strconv.FormatUint(status.Committed, 10)},
	}
	for i, r := range status.Replicas {
		text := fmt.Sprintf("%s %s, term %d, stored %d, applied %d", r.Host, r.Role, r.Term, r.Stored, r.Applied)
		if r.Digest != "" {
			text += ", output " + r.Digest
		}
		if r.Refusal != "" {
			text += ", refused: " + r.Refusal
		} else if !r.Reachable {
			text += ", out of reach"
		}
		rows = append(rows, statusRow{fmt.Sprintf("replica_%d", i+1), text})
	}
	return rows
}
