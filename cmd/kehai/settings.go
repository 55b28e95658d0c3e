package main

import (
	"cmp"
	"errors"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/drill"
	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/internal/route"
)

// networkRole says which network flags a command has.
type networkRole uint8

const (
	receivesFeed networkRole = 1 << iota // --interface, --interface-a, --interface-b
	dialsServer                          // --server
	runsExchange                         // the interfaces, --ttl and --bind
	speaksTLS                            // --tls and --ca
)

// settingsFlags are --config, and the flags that are laid over its file.
type settingsFlags struct {
	cmd     *cobra.Command
	roles   networkRole
	path    string
	network config.Network
	ttl     int
	tls     bool
	ca      string
	servers []string
}

// addSettingsFlags adds --config, --port-offset and the flags of the given
// roles, such as receivesFeed|dialsServer. Zero is for a command with no sockets.
func addSettingsFlags(cmd *cobra.Command, roles networkRole) *settingsFlags {
	s := &settingsFlags{cmd: cmd, roles: roles}
	flags := cmd.Flags()
	flags.StringVar(&s.path, "config", "", "read settings from this TOML `FILE`; flags override it")
	flags.IntVar(&s.network.PortOffset, "port-offset", 0, "add `N` to every port")
	if roles&(receivesFeed|runsExchange) != 0 {
		flags.StringVar(&s.network.Interface, "interface", "", "the network interface of both lines, by `NAME` (default loopback)")
		flags.StringVar(&s.network.InterfaceA, "interface-a", "", "the interface of line A, by `NAME`")
		flags.StringVar(&s.network.InterfaceB, "interface-b", "", "the interface of line B, by `NAME`")
	}
	if roles&dialsServer != 0 {
		flags.StringArrayVar(&s.servers, "server", nil, "the exchange's `HOST`, or its replicas: repeat it, or put commas between (default 127.0.0.1)")
	}
	if roles&speaksTLS != 0 {
		flags.BoolVar(&s.tls, "tls", false, "speak TLS to the exchange")
		flags.StringVar(&s.ca, "ca", "", "speak TLS, and trust the authorities in this PEM `FILE` (default: the system's)")
	}
	if roles&runsExchange != 0 {
		flags.IntVar(&s.ttl, "ttl", 0, "multicast time to live, in `HOPS` (default 0 on loopback, otherwise 1)")
		flags.StringVar(&s.network.Bind, "bind", "", "the IP `ADDRESS` on which every service listens (default 127.0.0.1)")
	}
	return s
}

// load returns the defaults, then the file, then a client's environment, then the flags, validated. Its errors are bad input.
func (s *settingsFlags) load() (c config.Config, err error) {
	given := s.cmd.Flags().Changed
	if c = config.Default(); given("config") {
		if c, err = config.Load(s.path); err != nil {
			return c, badInput(err)
		}
	} else if _, err := os.Stat("kehai.toml"); err == nil {
		logger(s.cmd).Warn().Msg("kehai.toml is not in use: add --config kehai.toml to read it")
	}
	n := &c.Network
	if s.roles&(receivesFeed|dialsServer) != 0 {
		if err := readEnvironment(&c); err != nil {
			return c, err
		}
	}
	if given("interface") {
		n.Interface, n.InterfaceA, n.InterfaceB = s.network.Interface, "", ""
	}
	if given("interface-a") {
		n.InterfaceA = s.network.InterfaceA
	}
	if given("interface-b") {
		n.InterfaceB = s.network.InterfaceB
	}
	if given("ttl") {
		n.TTL = &s.ttl
	}
	if given("bind") {
		n.Bind, n.BindRecovery, n.BindOrders, n.BindHTTP = s.network.Bind, "", "", ""
	}
	if given("server") {
		n.Server = strings.Join(s.servers, ",")
	}
	if given("port-offset") {
		n.PortOffset = s.network.PortOffset
	}
	if given("ca") {
		c.TLS.CA, c.TLS.HTTP, c.TLS.Orders = s.ca, true, true
	}
	if given("tls") {
		c.TLS.HTTP, c.TLS.Orders = s.tls, s.tls
	}
	// The file has passed already, so what is wrong now came from a flag.
	if setting, ok := errors.AsType[*config.SettingError](c.Validate()); ok {
		return c, badInputf("--%s: %s", strings.NewReplacer("network.", "", "_", "-").Replace(setting.Key), setting.Problem)
	}
	if s.roles&dialsServer != 0 && n.Server == "" && len(c.Parts) > 0 { // any part tells of the others
		n.Server, c.Groups = strings.Join(c.Parts[0].Hosts, ","), c.Parts[0].Groups
		return c, badInput(c.TakePart())
	}
	return c, nil
}

// marketAt returns the exchange that a client's settings name. timeout is how long a server may be silent, or zero.
func marketAt(c *config.Config, timeout time.Duration) (*route.Market, error) {
	secure, err := c.TLS.ForClient(config.HTTP)
	if err != nil {
		return nil, badInput(err)
	}
	n := &c.Network
	mbo, standard := n.DialAddresses(config.Recovery), n.DialAddresses(config.StandardRecovery)
	orders, web := n.DialAddresses(config.Orders), n.DialAddresses(config.HTTP)
	servers := make([]route.Server, len(mbo))
	for i := range servers {
		servers[i] = route.Server{MBO: mbo[i], Standard: standard[i], Orders: orders[i], HTTP: web[i]}
	}
	return route.NewMarket(servers, timeout, secure), nil
}

// planOf returns the multicast addresses. A part's port offset does not move them.
func planOf(n *config.Network, layout parts.Layout) feed.Plan {
	plan := n.Plan()
	if len(layout.Parts) > 0 {
		plan.PortOffset = layout.FeedPortOffset
	}
	return plan
}

// readEnvironment takes the exchange's addresses from the variables that a drill sets.
func readEnvironment(c *config.Config) (err error) {
	n := &c.Network
	if name := os.Getenv(drill.EnvInterface); name != "" {
		n.Interface, n.InterfaceA, n.InterfaceB = name, "", ""
	}
	n.Server = cmp.Or(os.Getenv(drill.EnvServer), n.Server)
	if text := os.Getenv(drill.EnvPortOffset); text != "" {
		if n.PortOffset, err = strconv.Atoi(text); err != nil {
			return badInputf("%s: %q is not a whole number: correct or unset it", drill.EnvPortOffset, text)
		}
	}
	if setting, ok := errors.AsType[*config.SettingError](c.Validate()); ok {
		return badInputf("KEHAI_%s: %s", strings.ToUpper(strings.TrimPrefix(setting.Key, "network.")), setting.Problem)
	}
	return nil
}
