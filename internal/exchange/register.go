package exchange

import (
	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// Register is who and what took part in a day.
type Register struct {
	Accounts   []Account // by number
	Issues     map[spec.IssueCode]rules.Issue
	Settlement eod.Settlement // zero unless the market is a PTS
}

// ReadRegister reads a day's journal without replaying or changing it, so the exchange may be running.
func ReadRegister(files disk.FS, dir string, date spec.Date) (*Register, error) {
	var in Input
	var accounts roster
	var settlement eod.Settlement
	issues := map[spec.IssueCode]rules.Issue{}
	list := func(listed []rules.Issue) {
		for _, issue := range listed {
			issues[issue.Code] = issue
		}
	}
	err := recovery.ReadBatches(files, dir, date, func(batch *recovery.Batch) error {
		if err := in.decode(batch.Input); err != nil {
			return err
		}
		if day := in.notes.Day; day != nil {
			list(day.Issues)
			settlement = day.Settlement
		}
		if op := in.notes.Operation; op != nil && op.Action == ChangeIssues {
			list(op.Issues)
		}
		for _, account := range in.notes.Accounts {
			if err := accounts.restore(account); err != nil {
				return err
			}
		}
		return nil
	})
	return &Register{accounts.accounts, issues, settlement}, err
}
