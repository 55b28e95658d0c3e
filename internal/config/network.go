package config

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/kehai/kehai/feed"
)

// Network says where the feed goes and where the services listen.
type Network struct {
	Interface  string `toml:"interface"` // empty is loopback
	InterfaceA string `toml:"interface_a"`
	InterfaceB string `toml:"interface_b"`
	TTL        *int   `toml:"ttl"` // nil if not given: see MulticastTTL

	Bind         string `toml:"bind"`
	BindRecovery string `toml:"bind_recovery"`
	BindOrders   string `toml:"bind_orders"`
	BindHTTP     string `toml:"bind_http"`
	Server       string `toml:"server"` // the exchange's hosts, for clients, with commas between
	PortOffset   int    `toml:"port_offset"`

	Addresses string `toml:"plan"`  // "kehai" or "tse"
	MBOA      string `toml:"mbo_a"` // address and port of group 0, in place of the plan's
	MBOB      string `toml:"mbo_b"`
	StandardA string `toml:"standard_a"`
	StandardB string `toml:"standard_b"`

	Offload            bool `toml:"offload"`
	ReceiveBufferBytes int  `toml:"receive_buffer_bytes"`

	partOffset int // the share of PortOffset that moves no multicast
}

// Service is one of the exchange's TCP servers.
type Service uint8

// The services.
const (
	Recovery Service = iota // MBO retransmission and snapshots
	Orders
	StandardRecovery // and reference data
	HTTP

	ServiceCount
)

type service struct {
	key  string // of its own bind setting
	bind string
	port uint16
}

func (n *Network) services() []service {
	return []service{
		Recovery:         {"bind_recovery", n.BindRecovery, feed.MBORecoveryPort},
		Orders:           {"bind_orders", n.BindOrders, feed.OrderPort},
		StandardRecovery: {"bind_recovery", n.BindRecovery, feed.StandardRecoveryPort},
		HTTP:             {"bind_http", n.BindHTTP, feed.HTTPPort},
	}
}

// Plan returns the addresses of the multicast groups.
func (n *Network) Plan() feed.Plan {
	var plan feed.Plan
	if n.Addresses == "tse" {
		plan = feed.TSEPlan()
	}
	for text, base := range map[*string]*netip.AddrPort{
		&n.MBOA: &plan.MBO[feed.LineA], &n.MBOB: &plan.MBO[feed.LineB],
		&n.StandardA: &plan.Standard[feed.LineA], &n.StandardB: &plan.Standard[feed.LineB],
	} {
		if given, err := netip.ParseAddrPort(*text); err == nil {
			*base = given
		}
	}
	plan.PortOffset = n.PortOffset - n.partOffset
	return plan
}

// Interfaces returns the name of each line's interface. Empty is loopback.
func (n *Network) Interfaces() [2]string {
	return [2]string{cmp.Or(n.InterfaceA, n.Interface), cmp.Or(n.InterfaceB, n.Interface)}
}

// MulticastTTL returns the TTL if one was given. Otherwise it is 0, which keeps
// packets on the host, unless a line is on an interface other than loopback: then 1.
func (n *Network) MulticastTTL() int {
	if n.TTL != nil {
		return *n.TTL
	}
	for _, name := range n.Interfaces() {
		if name == "" {
			continue
		}
		if device, err := net.InterfaceByName(name); err != nil || device.Flags&net.FlagLoopback == 0 {
			return 1
		}
	}
	return 0
}

// ListenAddress returns the host and port on which the exchange offers a service.
func (n *Network) ListenAddress(s Service) string { return n.address(n.bindHost(s), s) }

// RecoveryAddress is ListenAddress for another port of the recovery service's host, such as ITCH's.
func (n *Network) RecoveryAddress(port uint16) string {
	return net.JoinHostPort(n.bindHost(Recovery), strconv.Itoa(int(port)+n.PortOffset))
}

// DialAddress returns the first of DialAddresses.
func (n *Network) DialAddress(s Service) string { return n.DialAddresses(s)[0] }

// DialAddresses returns each host and port at which a client finds a service: on
// Server, or else where these same settings have the exchange listen.
func (n *Network) DialAddresses(s Service) (addresses []string) {
	host := n.bindHost(s)
	if address, err := netip.ParseAddr(host); err == nil && address.IsUnspecified() {
		host = "127.0.0.1"
	}
	for _, host := range splitHosts(cmp.Or(n.Server, host)) {
		addresses = append(addresses, n.address(host, s))
	}
	return addresses
}

func splitHosts(list string) []string {
	hosts := strings.Split(list, ",")
	for i := range hosts {
		hosts[i] = strings.TrimSpace(hosts[i])
	}
	return hosts
}

func (n *Network) bindHost(s Service) string {
	host := cmp.Or(n.services()[s].bind, n.Bind)
	if host == "localhost" {
		return "127.0.0.1"
	}
	return host
}

func (n *Network) address(host string, s Service) string {
	return net.JoinHostPort(host, strconv.Itoa(int(n.services()[s].port)+n.PortOffset))
}

// CheckExposure refuses to offer any service beyond loopback while an account
// has a password that anyone can read in Kehai's source.
func (c *Config) CheckExposure() error {
	for s := range c.Network.services() {
		if address, err := netip.ParseAddr(c.Network.bindHost(Service(s))); err == nil && address.IsLoopback() {
			continue
		}
		for _, account := range c.Accounts {
			if slices.ContainsFunc(Default().Accounts, func(public Account) bool { return public.Password == account.Password }) {
				return fmt.Errorf("will not listen on %s while account %q has a built-in password, which is public: "+
					"run `kehai init` for a configuration with fresh passwords and give it with --config, or bind to 127.0.0.1",
					c.Network.ListenAddress(Service(s)), account.User)
			}
		}
	}
	return nil
}
