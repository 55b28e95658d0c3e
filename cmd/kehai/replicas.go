package main

import (
	"fmt"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/replica/link"
)

func newReplicasCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replicas",
		Short: "Prepare or rescue the replicas of a cluster",
		Long:  "Replicas does what needs no running exchange. A running cluster is seen and changed with `kehai ctl`.",
	}
	cmd.AddCommand(newCertificatesCommand())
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
