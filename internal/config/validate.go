package config

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/parts"
)

const (
	maxUserBytes     = 6 // SoupBinTCP's fields
	maxPasswordBytes = 10
	maxAccounts      = 10_000
)

// SettingError is a setting with a value that cannot be used.
type SettingError struct {
	Key     string // such as "network.ttl" or "accounts[2].user", counting from 1
	Problem string // the cause and the remedy
}

func (e *SettingError) Error() string { return e.Key + ": " + e.Problem }

func bad(key, format string, values ...any) error {
	return &SettingError{Key: key, Problem: fmt.Sprintf(format, values...)}
}

// Validate returns a *SettingError for the first setting that cannot be used.
func (c *Config) Validate() error {
	switch {
	case c.Data == "":
		return bad("data", "is empty: name a folder")
	case slices.Contains(c.Issues, ""):
		return bad("issues", "has an empty name: name an issue file, or take it out")
	case c.Durability != Sync && c.Durability != Write && c.Durability != Replicated:
		return bad("durability", `%q is not known: write "sync", "write" or "replicated"`, c.Durability)
	case len(c.Feeds) == 0 || slices.ContainsFunc(c.Feeds, func(name string) bool { return name != "mbo" && name != "standard" && name != ToSTNeTName }):
		return bad("feeds", `%q is not a list of feeds: write "mbo", "standard" or both, and "tostnet" if it is wanted`, c.Feeds)
	}
	return cmp.Or(inRange("keep_days", c.KeepDays, 0, 100_000), inRange("disk_timeout_ms", c.DiskTimeoutMS, 100, 3_600_000),
		inRange("checkpoint_kib", c.CheckpointKiB, 0, 1<<30),
		validateReplicas(c.Replicas),
		c.Network.validate(), c.HTTP.validate(), validateWebhooks(c.Webhooks), c.Limits.validate(), c.Load.validate(), validateAccounts(c.Accounts),
		c.validateParts(), c.validateMarket(), c.ToSTNeT.validate())
}

func inRange(key string, value, low, high int) error {
	if value < low || value > high {
		return bad(key, "%d is out of range: give %d to %d", value, low, high)
	}
	return nil
}

func (l *Limits) validate() error {
	return cmp.Or(
		inRange("limits.issues", l.Issues, 1, 1_000_000),
		inRange("limits.resting_orders", l.RestingOrders, 1, 2_000_000_000),
		inRange("limits.connections", l.Connections, 1, 1_000_000),
		inRange("limits.connections_per_address", l.ConnectionsPerAddress, 1, 1_000_000),
		inRange("limits.orders_per_second", l.OrdersPerSecond, 1, 1_000_000_000),
		inRange("limits.row_bytes", l.RowBytes, 256, 1<<30),
		inRange("limits.workbook_bytes", l.WorkbookBytes, 1<<16, math.MaxInt),
	)
}

// MaxWaitingOrders is how many commands may wait for the matcher before the gateway stops reading.
const MaxWaitingOrders = 65536

func (p *Protection) validate() error {
	return cmp.Or(
		inRange("load.queue_wait_ms", p.QueueWaitMS, 0, 60_000),
		inRange("load.alarm_orders", p.AlarmOrders, 1, MaxWaitingOrders-1),
		inRange("load.throttle_orders", p.ThrottleOrders, p.AlarmOrders, MaxWaitingOrders-1),
		inRange("load.throttle_after_ms", p.ThrottleAfterMS, 0, 3_600_000),
		inRange("load.throttled_orders_per_second", p.ThrottledOrdersPerSecond, 0, 1_000_000_000),
		inRange("load.lift_after_ms", p.LiftAfterMS, 100, 3_600_000),
		inRange("load.capacity_per_minute", p.CapacityPerMinute, 1, math.MaxInt),
	)
}

func (n *Network) validate() error {
	if n.Addresses != "kehai" && n.Addresses != "tse" {
		return bad("network.plan", `%q is not known: write "kehai" or "tse"`, n.Addresses)
	}
	if err := parts.CheckHosts(splitHosts(n.Server)); err != nil && n.Server != "" {
		return bad("network.server", "%v", err)
	}
	for _, s := range n.services() {
		if err := validateBind("network."+s.key, cmp.Or(s.bind, "localhost")); err != nil {
			return err
		}
	}
	return cmp.Or(
		validateBind("network.bind", n.Bind),
		inRange("network.ttl", *cmp.Or(n.TTL, new(0)), 0, math.MaxUint8),
		inRange("network.receive_buffer_bytes", n.ReceiveBufferBytes, 64<<10, 1<<30-1),
		validateGroupBase("network.mbo_a", n.MBOA),
		validateGroupBase("network.mbo_b", n.MBOB),
		validateGroupBase("network.standard_a", n.StandardA),
		validateGroupBase("network.standard_b", n.StandardB),
		n.validatePorts(),
	)
}

func (w *Web) validate() error {
	for _, host := range w.Hosts {
		if !parts.IsHostName(host) {
			return bad("http.hosts", `%q is not a host: give a name such as "kehai.example.com", with no port`, host)
		}
	}
	return nil
}

// validateWebhooks quotes no URL, as one may hold a secret.
func validateWebhooks(webhooks []string) error {
	for i, text := range webhooks {
		switch address, err := url.Parse(text); {
		case err != nil || address.Scheme != "http" && address.Scheme != "https" || address.Hostname() == "":
			return bad("webhooks", "number %d is not a URL: give one that begins with https:// or http://", i+1)
		case slices.Contains(webhooks[:i], text):
			return bad("webhooks", "number %d is there twice: take one out", i+1)
		}
	}
	return nil
}

func validateBind(key, host string) error {
	if address, err := netip.ParseAddr(host); host != "localhost" && (err != nil || address.IsMulticast()) {
		return bad(key, "%q is not an address to listen on: give an IP address of this host with no port, or 0.0.0.0 for all", host)
	}
	return nil
}

func validateGroupBase(key, text string) error {
	base, err := netip.ParseAddrPort(text)
	if text != "" && (err != nil || !base.Addr().Is4() || !base.Addr().IsMulticast() || base.Addr().As4()[3] != 0 ||
		base.Port() == 0 || base.Port() > maxGroupBasePort) {
		return bad(key, `%q is not the address of group 0: give an IPv4 multicast address that ends in .0 and a port up to %d, such as "239.255.220.0:51500"`,
			text, maxGroupBasePort)
	}
	return nil
}

// maxGroupBasePort leaves room for every group's data and routing-maintenance ports.
const maxGroupBasePort = 63_000

// validatePorts checks that the offset moves no port out of range, and that the lines differ.
func (n *Network) validatePorts() error {
	plan := n.Plan()
	plan.PortOffset = 0
	for _, f := range []struct {
		name, lineB string
		group       uint8
	}{{"mbo", n.MBOB, feed.FirstMBOGroup}, {"standard", n.StandardB, feed.FirstStandardGroup}} {
		if address := plan.Address(f.group, feed.LineA); address == plan.Address(f.group, feed.LineB) {
			key := "network." + f.name + "_b"
			if f.lineB == "" {
				key = "network." + f.name + "_a"
			}
			return bad(key, "both lines have the address %v for group %d: give each its own", address, f.group)
		}
	}
	var ports []uint16
	for _, s := range n.services() {
		ports = append(ports, s.port)
	}
	for _, line := range []feed.Line{feed.LineA, feed.LineB} {
		for group := range math.MaxUint8 + 1 { // any may be in use, not only Tokyo's
			ports = append(ports, plan.Address(uint8(group), line).Port(), plan.MaintenanceAddress(uint8(group), line).Port())
		}
	}
	return inRange("network.port_offset", n.PortOffset-n.partOffset, 1-int(slices.Min(ports)), math.MaxUint16-int(slices.Max(ports)))
}

func validateAccounts(accounts []Account) error {
	if len(accounts) > maxAccounts {
		return bad("accounts", "there are %d: keep at most %d", len(accounts), maxAccounts)
	}
	users := make(map[string]bool, len(accounts))
	for i, account := range accounts {
		key := fmt.Sprintf("accounts[%d].", i+1)
		switch {
		case !fitsField(account.User, maxUserBytes):
			return bad(key+"user", "%q does not fit the login message: use 1 to %d ASCII characters, with no spaces", account.User, maxUserBytes)
		case users[strings.ToUpper(account.User)]:
			return bad(key+"user", "%q is there twice (letter case does not count): rename one", account.User)
		case !fitsField(account.Password, maxPasswordBytes):
			return bad(key+"password", "does not fit the login message: use 1 to %d ASCII characters, with no spaces", maxPasswordBytes)
		case account.Participant == "":
			return bad(key+"participant", "is empty: name the account's firm")
		}
		if _, known := selfTrades[account.SelfTrade]; !known {
			return bad(key+"self_trade", `%q is not known: write "cancel-resting", "cancel-incoming", "cancel-both" or "none"`, account.SelfTrade)
		}
		users[strings.ToUpper(account.User)] = true
	}
	return nil
}

func fitsField(text string, maxBytes int) bool {
	return text != "" && len(text) <= maxBytes && !strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' })
}
