package main

import (
	"fmt"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/replica"
	"github.com/kehai/kehai/internal/replica/link"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
)

func newReplicasCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replicas",
		Short: "Prepare or rescue the replicas of a cluster",
		Long:  "Replicas does what needs no running exchange. A running cluster is seen and changed with `kehai ctl`.",
	}
	cmd.AddCommand(newCertificatesCommand(), newDetachCommand())
	return cmd
}

func newCertificatesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "certificates HOST...",
		Short: "Make the certificates with which replicas know each other",
		Long: "Certificates writes a certificate and a key for each IP address, and an authority if the folder has\n" +
			"none. Give each replica ca.crt and its own two files. Keep ca.key apart: it is needed only here.",
		Example: "  kehai replicas certificates 192.0.2.1 192.0.2.2 192.0.2.3",
		Args:    cobra.MinimumNArgs(1),
	}
	out := cmd.Flags().String("out", "certificates", "the `DIR` to write to")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var hosts []netip.Addr
		for _, arg := range args {
			host, err := netip.ParseAddr(arg)
			if err != nil {
				return badInputf("%q is not an IP address: name each replica by its --bind", arg)
			}
			hosts = append(hosts, host)
		}
		written, err := link.MakeCertificates(*out, hosts)
		for _, path := range written {
			if _, err := fmt.Fprintln(cmd.OutOrStdout(), path); err != nil {
				return err
			}
		}
		return badInput(err)
	}
	return cmd
}

func newDetachCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "detach --data DIR --force",
		Short: "Go on from one replica's folder, when the others are gone for good",
		Long: "Detach makes a stopped replica's folder that of one process, on which a new cluster can be founded.\n" +
			"Whatever the replica had not received is lost, acknowledged orders too. The feed is reset, with\n" +
			"numbers well past its own. If the old cluster still runs anywhere, there will be two exchanges.",
		Args: cobra.NoArgs,
	}
	data := cmd.Flags().String("data", config.Default().Data, "the replica's data `DIR`")
	force := cmd.Flags().Bool("force", false, "confirm that the other replicas are stopped, and will never run on their folders again")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !*force {
			return badInputf("detach can lose acknowledged orders: make sure that the other replicas will never run on their folders again, and add --force")
		}
		d, err := replica.Detach(exchange.Options{Store: recovery.Options{Dir: *data, FS: disk.OS()}})
		if err != nil {
			return refusedAsBadInput(err)
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "detached at %v %v, with %d resting orders and reboot count %d: "+
			"serve it with --halted and without --replicas, and have participants check their orders\n", d.At.Date(), d.At, d.RestingOrders, d.Reboots)
		return err
	}
	return cmd
}
