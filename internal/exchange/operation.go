package exchange

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/primary"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// Operation is something that the operator does, by ctl or in an order file.
type Operation struct {
	Action string         `json:"action"`
	Issue  spec.IssueCode `json:"issue,omitzero"` // none for all
	Date   spec.Date      `json:"date,omitzero"`
	Issues []rules.Issue  `json:"issues,omitempty"`

	Primary []primary.Price `json:"primary,omitempty"`

	Match       uint64 `json:"match,omitempty"`  // see trade
	Shares      int64  `json:"shares,omitempty"` // that an erroneous order has traded
	Participant string `json:"participant,omitempty"`
	Login       string `json:"login,omitempty"`

	OrdersFrom       string `json:"orders_from,omitempty"` // a time of day
	TradingFrom      string `json:"trading_from,omitempty"`
	WithholdClearing bool   `json:"withhold_clearing,omitempty"`

	ToSTNeTTerms
}

// String gives the action and what it applies to.
func (op *Operation) String() string {
	switch {
	case op.Action == LoadIssues:
		return fmt.Sprintf("%s for %v", op.Action, op.Date)
	case op.Action == LoadPrimary:
		return fmt.Sprintf("%s for %d issues", op.Action, len(op.Primary))
	case len(op.Issues) == 1:
		return fmt.Sprintf("%s of %v", op.Action, op.Issues[0].Code)
	case op.Issues != nil:
		return fmt.Sprintf("%s of %d issues", op.Action, len(op.Issues))
	case op.Match != 0:
		return fmt.Sprintf("%s %d of %v", op.Action, op.Match, op.Issue)
	case op.Participant+op.Login != "":
		return fmt.Sprintf("%s of %q", op.Action, op.Participant+op.Login)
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
	NeedsIssue bool // it cannot be for all issues at once

	check func(*Core, *Operation) error // may be nil
	apply func(*Core, *Operation)
}

// The words of the actions that an order file cannot hold.
const (
	ChangeIssues = "change-issues"
	LoadIssues   = "load-issues"
	Ban          = "ban"
	Unban        = "unban"
	Disconnect   = "disconnect"
	Reconnect    = "reconnect"
)

// Actions lists what the operator can do.
func Actions() []Action {
	onBooks := func(action order.Action, effect string) Action {
		command := func(c *Core, op *Operation) *order.Command {
			return &order.Command{Time: c.now, Action: action, Issue: op.Issue, Quantity: op.Shares}
		}
		return Action{
			Word: action.String(), Effect: effect, TakesIssue: true,
			check: func(c *Core, op *Operation) error { return c.matcher.CheckAction(command(c, op)) },
			apply: func(c *Core, op *Operation) {
				if action == order.Resume && op.Issue.IsZero() {
					c.access.OutsideHours = false
				}
				c.tellLogins(action, op.Issue)
				c.matcher.Apply(command(c, op))
			},
		}
	}
	errorStep := func(action order.Action, effect string) Action {
		step := onBooks(action, effect)
		step.NeedsIssue = true
		return step
	}
	return []Action{
		onBooks(order.Halt, "Stop matching; orders are still accepted"),
		onBooks(order.HaltNews, "Halt for corporate news"),
		onBooks(order.Disclose, "Note that the news is out: its halt ends 15 minutes later"),
		onBooks(order.RefuseOrders, "Stop matching and refuse orders"),
		onBooks(order.Resume, "Accept orders, and restart trading by auction"),
		onBooks(order.CancelAll, "Invalidate resting orders and tell their owners"),
		errorStep(order.Hold, "Suspend matching in an issue, as an order is confirmed to be erroneous"),
		errorStep(order.HaltError, "Halt an issue in which an erroneous order has traded over 10% of the listed shares"),
		errorStep(order.ApplyToCancel, "Note the participant's application to have an erroneous order's trades cancelled"),
		errorStep(order.NoApplication, "Note that there will be no application: trading restarts 30 minutes later"),
		errorStep(order.DecideCancel, "Grant the application: the issue is halted for the rest of the day"),
		errorStep(order.DecideStand, "Refuse the application: trading restarts 30 minutes later"),
		{
			Word: order.CancelTrade.String(), Effect: "Treat a trade as never made, and correct the day's files", TakesIssue: true, NeedsIssue: true,
			check: (*Core).checkCancelTrade, apply: (*Core).cancelTrade,
		},
		{
			Word: order.DelayOpen.String(), Effect: "Accept orders and open later than scheduled",
			check: (*Core).checkDelay, apply: (*Core).delayOpen,
		},
		{Word: order.OutsideHours.String(), Effect: "Stop matching, and refuse orders as outside hours", apply: (*Core).declareOutsideHours},
		{Word: Ban, Effect: "Refuse the orders of one participant or login", check: (*Core).checkBan, apply: (*Core).ban},
		{Word: Unban, Effect: "Take the orders of a banned participant or login again", check: (*Core).checkBan, apply: (*Core).ban},
		{Word: Disconnect, Effect: "End every gateway connection, and refuse logins", apply: func(c *Core, _ *Operation) { c.access.Disconnected = true }},
		{Word: Reconnect, Effect: "Let participants log in again", apply: func(c *Core, _ *Operation) { c.access.Disconnected = false }},
		{
			Word: order.ResetFeed.String(), Effect: "Send all books again, from new numbers",
			check: (*Core).checkReset, apply: (*Core).resetFeed,
		},
		{Word: order.MulticastOff.String(), Effect: "Multicast nothing; trading, TCP and files go on", apply: (*Core).multicastOff},
		{
			Word: order.MulticastOn.String(), Effect: "Multicast again, beginning with a reset of the feed",
			check: (*Core).checkReset, apply: (*Core).multicastOn,
		},
		{
			Word: order.Reboot.String(), Effect: "Invalidate all orders and begin the day's schedule again; trades stand",
			check: (*Core).checkReboot, apply: (*Core).reboot,
		},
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
	if action, err := c.checkToSTNeT(op); err != nil {
		return nil, &RefusedError{Cause: err.Error()}
	} else if action != nil {
		return action, nil
	}
	actions := append(Actions(), PTSActions()...)
	at := slices.IndexFunc(actions, func(a Action) bool { return a.Word == op.Action })
	switch {
	case at < 0:
		return nil, &RefusedError{Cause: fmt.Sprintf("%q is not an action of this exchange", op.Action)}
	case op.Issue.IsZero():
	case !actions[at].TakesIssue:
		return nil, &RefusedError{Cause: op.Action + " is for the whole exchange: name no issue"}
	case c.day.indexOf(op.Issue) < 0:
		return nil, &RefusedError{fmt.Sprintf("issue %v is not listed on %v", op.Issue, c.day.Date), order.UnknownIssue}
	case c.elsewhere[op.Issue]:
		return nil, c.day.errElsewhere(op.Issue)
	}
	if err := checkOnPTS(op); err != nil && c.day.IsPTS() {
		return nil, &RefusedError{Cause: err.Error()}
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
		c.describeOnITCH()
	}
	return err
}

// operateFromFile carries out a row of an order file, or gives a notice that it cannot.
func (c *Core) operateFromFile(command *order.Command) {
	if command.Action == order.Tick {
		return
	}
	err := c.operate(&Operation{Action: command.Action.String(), Issue: command.Issue, Match: command.ID, Shares: command.Quantity})
	refused, ok := errors.AsType[*RefusedError](err)
	if !ok {
		return
	}
	c.out.Refused = append(c.out.Refused, fmt.Sprintf("the action %v at %v is refused: %v", command.Action, c.now, refused))
	if c.onNotice != nil {
		c.onNotice(&order.Notice{
			Time: c.now, Event: order.Rejected, Reason: cmp.Or(refused.reason, order.BadField),
			ID: command.ID, Issue: command.Issue, Account: operatorAccount,
		})
	}
}

// haltRunning halts every issue that is not stopped already.
func (c *Core) haltRunning() {
	c.tellLogins(order.Halt, spec.IssueCode{})
	for i := range c.day.Issues {
		if flag := c.matcher.Status(i).Flag; flag != spec.OrdersRefused && flag != spec.Halted {
			c.matcher.Apply(&order.Command{Time: c.now, Action: order.Halt, Issue: c.day.Issues[i].Code})
		}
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
