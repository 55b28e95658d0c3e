package config

import (
	"math"
	"net/netip"
	"slices"
)

const (
	replicaPort                 = 57700
	leastReplicas, mostReplicas = 3, 7
)

// ReplicaPort returns the port on which replicas speak to each other.
func (n *Network) ReplicaPort() uint16 { return uint16(replicaPort + n.PortOffset) }

// ReplicaHosts returns this replica's address and those listed, each in its usual spelling. CheckReplicas must have passed.
func (c *Config) ReplicaHosts() (own string, listed []string) {
	for _, host := range c.Replicas {
		listed = append(listed, netip.MustParseAddr(host).String())
	}
	address, _ := c.Network.replicaAddress()
	return address.String(), listed
}

func (n *Network) replicaAddress() (netip.Addr, error) {
	if n.Bind == "localhost" {
		return netip.ParseAddr("127.0.0.1")
	}
	return netip.ParseAddr(n.Bind)
}

func validateReplicas(hosts []string) error {
	var seen []netip.Addr
	for _, host := range hosts {
		address, err := netip.ParseAddr(host)
		if err != nil || address.IsUnspecified() || address.IsMulticast() {
			return bad("replicas", "%q is not a replica's address: give the IP address that it binds, with no port", host)
		}
		if slices.Contains(seen, address) {
			return bad("replicas", "%v is there twice: give each replica an address of its own, such as 127.0.0.1, 127.0.0.2 and 127.0.0.3", address)
		}
		seen = append(seen, address)
	}
	if count := len(hosts); count > 0 && (count < leastReplicas || count > mostReplicas) {
		return bad("replicas", "lists %d: give %d to %d, as fewer cannot outlast the loss of one", count, leastReplicas, mostReplicas)
	}
	return nil
}

// CheckReplicas checks the settings that must suit each other, once flags have had their say.
func (c *Config) CheckReplicas() error {
	if len(c.Replicas) == 0 {
		if c.Durability == Replicated {
			return bad("durability", `"replicated" needs replicas: list them with --replicas`)
		}
		return nil
	}
	if err := validateReplicas(c.Replicas); err != nil {
		return err
	}
	if address, err := c.Network.replicaAddress(); err != nil || address.IsUnspecified() {
		return bad("network.bind", "a replica is known by this address, so %q will not do: give the one that the others reach it at", c.Network.Bind)
	}
	if most := math.MaxUint16 - replicaPort; c.Network.PortOffset > most {
		return bad("network.port_offset", "%d leaves no port for the replicas: give at most %d", c.Network.PortOffset, most)
	}
	if c.Durability == Write {
		return bad("durability", `replicas always have a batch on a majority's disks: write "replicated", or leave it out`)
	}
	own, listed := c.ReplicaHosts()
	for _, host := range append(listed, own) {
		if c.Certificates == "" && !netip.MustParseAddr(host).IsLoopback() {
			return bad("certificates", "%s is not on loopback, so replicas must prove who they are: "+
				"run `kehai replicas certificates`, and give its folder with --certificates", host)
		}
	}
	return nil
}
