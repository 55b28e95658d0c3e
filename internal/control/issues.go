package control

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// IssueFiles names issue files. They are read from the disk unless Contents is set.
type IssueFiles struct {
	Paths    []string
	Contents map[string][]byte
}

// IssueChange changes one issue. What is zero stays as it is.
type IssueChange struct {
	Code      spec.IssueCode
	Name      string
	BasePrice spec.Price
	TickTable int
	Unit      int64
}

func (l *Listed) read(files IssueFiles, options issuefile.Options) ([]rules.Issue, []string, error) {
	options.Market, options.Contents = l.Day.Market, files.Contents
	options.MaxIssues, options.Limits = l.Limits.Issues, l.Limits.Table()
	return issuefile.Load(files.Paths, options)
}

// Stage fills in a load-issues from files, or from the exchange's own if none is named.
func (l *Listed) Stage(op *exchange.Operation, files IssueFiles) (warnings []string, err error) {
	if len(files.Paths) == 0 {
		files = IssueFiles{Paths: l.IssueFiles}
	}
	op.Date = cmp.Or(op.Date, l.Day.NextDate)
	op.Issues, warnings, err = l.read(files, issuefile.Options{Date: op.Date, KeepUnpriced: true})
	return warnings, err
}

// Loss is something that a staged list takes from some of today's issues.
type Loss struct {
	Count   int
	First   spec.IssueCode
	Message string
}

// Losses names what a list that says too little does to today's issues, as it inherits only their closes.
func (l *Listed) Losses(staged []rules.Issue) []Loss {
	byCode := map[spec.IssueCode]rules.Issue{}
	for _, issue := range l.Day.Issues {
		byCode[issue.Code] = issue
	}
	losses := []Loss{
		{Message: "issues that have no base price and are not listed today will be left out"},
		{Message: "issues will have another tick table or unit than today: if that is not meant, give those columns and load again"},
		{Message: "issues will lose their names: add a file that has them, and load again"},
	}
	for _, issue := range staged {
		before, trades := byCode[issue.Code]
		for i, lost := range []bool{
			!trades && issue.BasePrice == 0,
			trades && (issue.TickTable != before.TickTable || issue.Unit != before.Unit),
			issue.Name == "" && before.Name != "",
		} {
			if lost {
				losses[i].Count, losses[i].First = losses[i].Count+1, cmp.Or(losses[i].First, issue.Code)
			}
		}
	}
	return slices.DeleteFunc(losses, func(loss Loss) bool { return loss.Count == 0 })
}

// Change fills in a change-issues from files, or from one change if none is named.
func (l *Listed) Change(op *exchange.Operation, files IssueFiles, change IssueChange) (warnings []string, err error) {
	before := l.Day.Issues
	after := slices.Clone(before)
	if len(files.Paths) > 0 {
		after, warnings, err = l.read(files, issuefile.Options{Date: l.Day.Date, Base: before})
	} else if at := slices.IndexFunc(after, func(issue rules.Issue) bool { return issue.Code == change.Code }); at < 0 {
		err = fmt.Errorf("issue %v is not listed on %v", change.Code, l.Day.Date)
	} else {
		issue := &after[at]
		issue.Name, issue.BasePrice = cmp.Or(change.Name, issue.Name), cmp.Or(change.BasePrice, issue.BasePrice)
		issue.TickTable, issue.Unit = cmp.Or(change.TickTable, issue.TickTable), cmp.Or(change.Unit, issue.Unit)
	}
	if err != nil {
		return warnings, err
	}
	for i := range after {
		if after[i] != before[i] {
			op.Issues = append(op.Issues, after[i])
		}
	}
	if len(op.Issues) == 0 {
		return warnings, errors.New("nothing would change: give values that differ from the exchange's")
	}
	return warnings, nil
}
