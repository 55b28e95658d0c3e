package exchange

import (
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/primary"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/spec"
)

// Input is one batch for the Core: all that is needed to make its output again.
type Input struct {
	Commands []order.Command // in time order
	// Until is the time that the batch ends at, if that is after its last command.
	Until spec.Time
	// HealthChecks names groups that are to send one out of turn, after the commands.
	HealthChecks []uint8
	// File says how far an order file has been played, if this batch has rows of one.
	File FileProgress
	// Requests are the rows of ToSTNeT's table, each of which a command stands for.
	Requests []tostnet.Request

	notes notes
}

// notes are the rare inputs. They apply before the commands, in this order.
type notes struct {
	Day        *Day            `json:"day,omitempty"`
	Restart    *restart        `json:"restart,omitempty"`
	Accounts   []Account       `json:"accounts,omitempty"`
	LogOff     bool            `json:"log_off,omitempty"` // of every login
	Halt       bool            `json:"halt,omitempty"`
	Cancelled  []trades.ID     `json:"cancelled,omitempty"` // while the exchange was down
	Primary    []primary.Price `json:"primary,omitempty"`
	NextIssues []rules.Issue   `json:"next_issues,omitempty"`
	// Closings is what NextIssues came from, for a correction that replays nothing.
	Closings  []rules.Closing `json:"closings,omitempty"`
	Operation *Operation      `json:"operation,omitempty"`
	// Requests is where the Input's are stored.
	Requests []tostnet.Request `json:"tostnet,omitempty"`
}

func (n *notes) empty() bool {
	return n.Day == nil && !n.Halt && !n.LogOff && n.Restart == nil && len(n.Accounts) == 0 && len(n.Cancelled) == 0 && n.Primary == nil && n.NextIssues == nil && n.Operation == nil
}

// FileProgress identifies the rows of an order file that have been stored.
type FileProgress struct {
	Slot   uint64 `json:"slot"` // one for each different file played that day
	Rows   uint64 `json:"rows"`
	Digest uint64 `json:"digest"` // of those rows
}

// EndsInReboot reports whether the last command is one after which a batch takes no more.
func (in *Input) EndsInReboot() bool {
	return len(in.Commands) > 0 && in.Commands[len(in.Commands)-1].Action == order.Reboot
}

// Clear empties the input, and keeps its memory.
func (in *Input) Clear() { *in = Input{Commands: in.Commands[:0], HealthChecks: in.HealthChecks[:0]} }
