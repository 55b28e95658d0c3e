package desk

import (
	"github.com/kehai/kehai/internal/audit"
	"github.com/kehai/kehai/internal/control"
)

// RecordChange implements control.Desk.
func (d *Desk) RecordChange(actor audit.Actor, change control.ReplicaChange, outcome control.Outcome, err error) {
	d.record(audit.Entry{Actor: actor, Action: change.Action, Detail: "host=" + change.Host, Message: outcome.Message}, err)
}
