// Package config holds Kehai's settings: their defaults, the TOML file that
// changes them, and the checks that they must pass.
package config

import "github.com/kehai/kehai/internal/table"

// Durability says where a batch must be before it is published or acknowledged.
type Durability string

// The levels of durability.
const (
	Sync  Durability = "sync"  // on disk
	Write Durability = "write" // with the operating system
	// Replicated is on the disks of a majority of the replicas. Sync means the same where there are replicas.
	Replicated Durability = "replicated"
)

// Config is every setting. docs/configuration.md describes them.
type Config struct {
	Market      string     `toml:"market"`
	Edition     string     `toml:"edition"` // of the PTS's hours and settlement
	Primary     string     `toml:"primary"` // the primary market's ohlc.csv or data folder, for the PTS
	ITCHVersion string     `toml:"itch_version"`
	Data        string     `toml:"data"`
	Issues      []string   `toml:"issues"` // none means the built-in market
	Rules       string     `toml:"rules"`  // empty means TSE's
	Durability  Durability `toml:"durability"`
	Strict      bool       `toml:"strict"`
	TestMode    bool       `toml:"test_mode"`
	BusyPoll    bool       `toml:"busy_poll"`
	Feeds       []string   `toml:"feeds"` // "mbo", "standard" or both
	// CheckpointKiB is how much is journalled between checkpoints. Zero goes by the size of the books.
	CheckpointKiB int `toml:"checkpoint_kib"`
	// DiskTimeoutMS is how long a write may take before the journal counts as failed.
	DiskTimeoutMS int    `toml:"disk_timeout_ms"`
	Holidays      string `toml:"holidays"`  // empty means the built-in calendar
	KeepDays      int    `toml:"keep_days"` // zero keeps all
	Groups        string `toml:"groups"`    // that this process serves; empty for all
	// Constituents names the file that defines indices. Empty means none.
	Constituents string `toml:"constituents"`
	// Participants names the file of shares that a resumption is judged by.
	Participants string   `toml:"participants"`
	Webhooks     []string `toml:"webhooks"` // URLs that are sent every public notice
	// Replicas are the addresses of a cluster's founders. None means one process.
	Replicas     []string `toml:"replicas"`
	Certificates string   `toml:"certificates"` // the folder of those with which replicas know each other

	Network  Network    `toml:"network"`
	HTTP     Web        `toml:"http"`
	TLS      TLS        `toml:"tls"`
	Limits   Limits     `toml:"limits"`
	Load     Protection `toml:"load"`
	ToSTNeT  ToSTNeT    `toml:"tostnet"`
	Accounts []Account  `toml:"accounts"`
	Parts    []Part     `toml:"parts"` // none unless the market is split
}

// Web is the HTTP port's own settings.
type Web struct {
	Hosts []string `toml:"hosts"` // further names under which a token or a login may be used
}

// Limits bound what the exchange takes on.
type Limits struct {
	Issues                int `toml:"issues"`
	RestingOrders         int `toml:"resting_orders"`
	Connections           int `toml:"connections"` // to each service
	ConnectionsPerAddress int `toml:"connections_per_address"`
	OrdersPerSecond       int `toml:"orders_per_second"` // for each account
	RowBytes              int `toml:"row_bytes"`
	WorkbookBytes         int `toml:"workbook_bytes"` // unpacked
}

// Table returns the bounds of a user's table.
func (l *Limits) Table() table.Limits {
	return table.Limits{MaxRowBytes: l.RowBytes, MaxWorkbookBytes: int64(l.WorkbookBytes)}
}

// Protection says when the exchange counts as overloaded, and what it does then.
type Protection struct {
	QueueWaitMS              int `toml:"queue_wait_ms"` // an order is in the queue once it has waited this long
	AlarmOrders              int `toml:"alarm_orders"`
	ThrottleOrders           int `toml:"throttle_orders"`
	ThrottleAfterMS          int `toml:"throttle_after_ms"`
	ThrottledOrdersPerSecond int `toml:"throttled_orders_per_second"` // zero never throttles
	LiftAfterMS              int `toml:"lift_after_ms"`
	CapacityPerMinute        int `toml:"capacity_per_minute"`
}

// Account is a login to the order gateway.
type Account struct {
	User        string `toml:"user"`
	Password    string `toml:"password"`
	Participant string `toml:"participant"` // Load makes it the user if it is left out
	DropCopy    bool   `toml:"drop_copy"`   // it cannot order, and is sent the notices of its participant's logins
	SelfTrade   string `toml:"self_trade"`  // on the PTS, what its order does on meeting one of its participant's
	LargeValue  bool   `toml:"large_value"` // on the PTS, its orders have the higher cap on their value
}

// Default returns the settings with which nothing leaves the host.
func Default() Config {
	return Config{
		Market:        TSE,
		Edition:       Current,
		ITCHVersion:   "1.7",
		Data:          "kehai-data",
		Durability:    Sync,
		DiskTimeoutMS: 10_000,
		Replicas:      []string{},
		TestMode:      true,
		Feeds:         []string{"mbo", "standard"},
		Network: Network{
			Bind:               "127.0.0.1",
			Addresses:          "kehai",
			Offload:            true,
			ReceiveBufferBytes: 4 << 20,
		},
		Limits: Limits{
			Issues:        20_000,
			RestingOrders: 20_000_000,
			// 200 vendors on one host, each recovering all 18 groups at once.
			Connections:           8192,
			ConnectionsPerAddress: 4096,
			OrdersPerSecond:       1_000_000,
			RowBytes:              table.DefaultMaxRowBytes,
			WorkbookBytes:         table.DefaultMaxWorkbookBytes,
		},
		Load: Protection{
			QueueWaitMS: 1000, AlarmOrders: 10_000, ThrottleOrders: 50_000, ThrottleAfterMS: 5000,
			ThrottledOrdersPerSecond: 1000, LiftAfterMS: 5000, CapacityPerMinute: 120_000_000,
		},
		ToSTNeT: defaultToSTNeT(),
		Accounts: []Account{
			{User: "demo1", Password: "kehai1", Participant: "A"},
			{User: "demo2", Password: "kehai2", Participant: "B"},
			{User: "demo3", Password: "kehai3", Participant: "C"},
			{User: "demo4", Password: "kehai4", Participant: "D"},
			{User: "demo5", Password: "kehai5", Participant: "E"},
			{User: "demo6", Password: "kehai6", Participant: "F"},
			{User: "demo7", Password: "kehai7", Participant: "G"},
			{User: "demo8", Password: "kehai8", Participant: "H"},
		},
	}
}
