package exchange

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// Access says whose orders are stopped before they reach the matcher. It is replaced rather than changed.
type Access struct {
	OutsideHours bool            `json:"outside_hours,omitempty"`
	Disconnected bool            `json:"disconnected,omitempty"` // the gateway takes no logins
	Participants []string        `json:"banned_participants,omitempty"`
	Logins       []order.Account `json:"banned_logins,omitempty"`
}

// Access returns whose orders are stopped.
func (c *Core) Access() Access { return c.access }

// refusal lets the banned cancel, so that they can get out of the market.
func (a *Access) refusal(action order.Action, account *Account) order.Reason {
	switch {
	case a.OutsideHours:
		return order.MarketClosed
	case action != order.Cancel && (slices.Contains(a.Logins, account.Number) || slices.Contains(a.Participants, account.ParticipantName)):
		return order.Banned
	default:
		return 0
	}
}

func (c *Core) findLogin(user string) int {
	return slices.IndexFunc(c.roster.accounts, func(a Account) bool { return a.Source == Login && strings.EqualFold(a.Name, user) })
}

func (c *Core) checkBan(op *Operation) error {
	_, known := c.roster.participants[op.Participant]
	switch {
	case (op.Participant == "") == (op.Login == ""):
		return errors.New("name either a participant or a login")
	case op.Login != "" && c.findLogin(op.Login) < 0:
		return fmt.Errorf("%q is not a login that can order", op.Login)
	case op.Login == "" && !known:
		return fmt.Errorf("%q is not one of today's participants", op.Participant)
	default:
		return nil
	}
}

func (c *Core) ban(op *Operation) {
	banned := op.Action == Ban
	if op.Login == "" {
		c.access.Participants = withMember(c.access.Participants, op.Participant, banned)
		return
	}
	for _, account := range c.roster.accounts { // a login has several if its participant was changed
		if account.Source == Login && strings.EqualFold(account.Name, op.Login) {
			c.access.Logins = withMember(c.access.Logins, account.Number, banned)
		}
	}
}

func withMember[T comparable](set []T, member T, in bool) []T {
	set = slices.DeleteFunc(slices.Clone(set), func(other T) bool { return other == member })
	if in {
		set = append(set, member)
	}
	return set
}

func (c *Core) declareOutsideHours(*Operation) {
	c.access.OutsideHours = true
	c.tellLogins(order.OutsideHours, spec.IssueCode{})
	c.matcher.Apply(&order.Command{Time: c.now, Action: order.RefuseOrders})
}
