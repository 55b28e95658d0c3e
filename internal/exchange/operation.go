package exchange

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/book/rules"
	"github.com/kehai/kehai/spec"
)

// Operation is something that the operator does, by ctl or in an order file.
type Operation struct {
	Action string         `json:"action"`
	Issue  spec.IssueCode `json:"issue,omitzero"` // none for all
	Date   spec.Date      `json:"date,omitzero"`
	Issues []rules.Issue  `json:"issues,omitempty"`
}

// String gives the action and what it applies to.
func (op *Operation) String() string {
	switch {
	case op.Date != 0 && op.Issues != nil:
		return fmt.Sprintf("%s of %d issues for %v", op.Action, len(op.Issues), op.Date)
	case op.Issues != nil:
		return fmt.Sprintf("%s of %d issues", op.Action, len(op.Issues))
	case !op.Issue.IsZero():
		return fmt.Sprintf("%s of %v", op.Action, op.Issue)
	default:
		return op.Action
	}
}

// RefusedError is an operation that is not possible, and has changed nothing.
type RefusedError struct {
	Cause  string
	reason order.Reason // for the notice, if it came from an order file
}

func (e *RefusedError) Error() string { return e.Cause }

// Action is one kind of Operation.
type Action struct {
	Word       string
	Effect     string
	TakesIssue bool

	check func(*Core, *Operation) error // may be nil
	apply func(*Core, *Operation)
}

// The words of the actions that an order file cannot hold.
const (
	ChangeIssues = "change-issues"
	LoadIssues   = "load-issues"
)

// Actions lists what the operator can do.
func Actions() []Action {
	onBooks := func(action order.Action, effect string) Action {
		return Action{Word: action.String(), Effect: effect, TakesIssue: true, apply: func(c *Core, op *Operation) {
			c.tellLogins(action, op.Issue)
			c.matcher.Apply(&order.Command{Time: c.now, Action: action, Issue: op.Issue})
		}}
	}
	return []Action{
		onBooks(order.Halt, "Stop matching; orders are still accepted"),
		onBooks(order.HaltNews, "Halt for corporate news"),
		onBooks(order.RefuseOrders, "Stop matching and refuse orders"),
		onBooks(order.Resume, "Accept orders, and restart trading by auction"),
		onBooks(order.CancelAll, "Invalidate resting orders and tell their owners"),
		{
			Word: order.SendBackup.String(), Effect: "Send every Standard board again, as backup messages",
			check: (*Core).checkStandard, apply: func(c *Core, _ *Operation) { c.feeds.standard.Backup(c.now) },
		},
		{
			Word: order.SendAllDay.String(), Effect: "Send the day's prices so far, as Standard's all-day messages",
			check: (*Core).checkStandard, apply: func(c *Core, _ *Operation) { c.feeds.standard.AllDay(c.now) },
		},
		{
			Word: order.SendReference.String(), Effect: "Multicast the issues, base prices and groups again",
			check: (*Core).checkCommunicating, apply: (*Core).sendReferences,
		},
		{
			Word: ChangeIssues, Effect: "Change issues of today, with a special dissemination",
			check: (*Core).checkChange, apply: (*Core).changeIssues,
		},
		{
			Word: LoadIssues, Effect: "Check and stage the issues of a later day",
			check: (*Core).checkStaging, apply: (*Core).stageIssues,
		},
	}
}

// check returns the operation's action, or a *RefusedError.
func (c *Core) check(op *Operation) (*Action, error) {
	actions := Actions()
	at := slices.IndexFunc(actions, func(a Action) bool { return a.Word == op.Action })
	switch {
	case at < 0:
		return nil, &RefusedError{Cause: fmt.Sprintf("%q is not an action of this exchange", op.Action)}
	case op.Issue.IsZero():
	case !actions[at].TakesIssue:
		return nil, &RefusedError{Cause: op.Action + " is for the whole exchange: name no issue"}
	case c.day.indexOf(op.Issue) < 0:
		return nil, &RefusedError{fmt.Sprintf("issue %v is not listed on %v", op.Issue, c.day.Date), order.UnknownIssue}
	}
	if check := actions[at].check; check != nil {
		if err := check(c, op); err != nil {
			return nil, &RefusedError{Cause: err.Error()}
		}
	}
	return &actions[at], nil
}

func (c *Core) operate(op *Operation) error {
	action, err := c.check(op)
	if err == nil {
		action.apply(c, op)
	}
	return err
}

// operateFromFile carries out a row of an order file, or gives a notice that it cannot.
func (c *Core) operateFromFile(command *order.Command) {
	if command.Action == order.Tick {
		return
	}
	err := c.operate(&Operation{Action: command.Action.String(), Issue: command.Issue})
	if refused, ok := errors.AsType[*RefusedError](err); ok && c.onNotice != nil {
		c.onNotice(&order.Notice{
			Time: c.now, Event: order.Rejected, Reason: cmp.Or(refused.reason, order.BadField),
			ID: command.ID, Issue: command.Issue, Account: operatorAccount,
		})
	}
}

func (c *Core) checkCommunicating(*Operation) error {
	if !c.Communicating() {
		return fmt.Errorf("the feed is silent before %.5s and after %.5s", c.day.Date.At(c.day.Hours.Start), c.day.End())
	}
	return nil
}

func (c *Core) checkStandard(op *Operation) error {
	switch {
	case !c.day.Feeds.Standard:
		return errors.New("the Standard feed is off: add it to the setting feeds")
	case c.NumbersLeft() <= 0:
		return errors.New("sequence numbers are running out")
	}
	return c.checkCommunicating(op)
}
