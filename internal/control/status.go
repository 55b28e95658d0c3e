package control

import (
	"time"

	"github.com/kehai/kehai/internal/replica"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/spec"
)

// Status is how the exchange stands.
type Status struct {
	Market        string      `json:"market"`
	Date          spec.Date   `json:"date"`
	Clock         string      `json:"clock"`
	Phase         string      `json:"phase"`
	Stage         string      `json:"stage"` // the phase in the market's own words
	Now           spec.Time   `json:"-"`     // of Clock
	RestingOrders int         `json:"resting_orders"`
	Reboots       uint8       `json:"reboots"`
	Failure       string      `json:"failure"` // of the journal; empty while it works
	Multicast     bool        `json:"multicast"`
	OutsideHours  bool        `json:"outside_hours"`
	Disconnected  bool        `json:"disconnected"`
	Banned        []string    `json:"banned"`  // participants and logins
	Session       string      `json:"session"` // the gateway's
	LoggedIn      int         `json:"logged_in"`
	JournalBytes  int64       `json:"journal_bytes"`
	NextDate      spec.Date   `json:"next_date"`
	Staged        []spec.Date `json:"staged"` // days whose issues have been loaded
	Issues        []Issue     `json:"issues,omitempty"`
	Groups        []Group     `json:"groups"`
	Alarms        []Alarm     `json:"alarms"` // those that stand and the latest others, oldest first

	Replicas *replica.Status `json:"replicas,omitempty"` // nil if the exchange runs alone
	ToSTNeT  *tostnet.Status `json:"tostnet,omitempty"`  // nil if it is off
}

// Alarm is something that the operator must know of.
type Alarm struct {
	Number   uint64    `json:"number"` // from 1 in each run of the process
	Kind     string    `json:"kind"`
	Detail   string    `json:"detail"`
	Standing bool      `json:"standing"`
	Raised   time.Time `json:"raised"`           // in real time
	Cleared  time.Time `json:"cleared,omitzero"` // if it stood
}

// Issue is how one issue stands.
type Issue struct {
	Code   spec.IssueCode `json:"code"`
	Status spec.Status    `json:"status"`
	Terms  *Terms         `json:"terms,omitempty"` // on a PTS, whose night has its own
}

// Terms is those on which an issue trades in the present session.
type Terms struct {
	BasePrice  spec.Price `json:"base_price"`
	LowerLimit spec.Price `json:"lower_limit"`
	UpperLimit spec.Price `json:"upper_limit"`
	Unit       int64      `json:"unit"`
}

// Group is how far a multicast group has got.
type Group struct {
	Number uint8  `json:"number"`
	Last   uint64 `json:"last"` // sequence number; zero before the first
}
