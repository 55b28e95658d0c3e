package orderentry

import (
	"errors"
	"fmt"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/ouchwire"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/tcp/gateway"
)

// dayGroup is the one board that a plain order may name on TSE.
var dayGroup = [4]byte{'D', 'A', 'Y', ' '}

// The extension's flags for the parts of an amendment have the values of order.Changes.
const changeFlags = ouch.AmendPrice | ouch.AmendQuantity | ouch.AmendCondition | ouch.AmendIncludesFills

// parseRequest fills in a blank command from a client's message. An error is a
// message that cannot be read at all; a senseless field only sets Refusal.
func parseRequest(c *order.Command, message []byte) error {
	if len(message) == 0 {
		return errors.New("an unsequenced packet holds no message")
	}
	switch message[0] {
	case ouch.TypeEnter:
		return parseEnter(c, message)
	case ouch.TypeReplace:
		return parseReplace(c, message)
	case ouch.TypeCancel:
		var m ouch.Cancel
		err := m.Decode(message)
		c.Action, c.ID = order.Cancel, uint64(m.Token)
		memoOf(c).set(formPlain, 0)
		return err
	case ouch.TypeExtEnter:
		return parseExtEnter(c, message)
	case ouch.TypeExtAmend:
		return parseExtAmend(c, message)
	case ouch.TypeExtCancel:
		var m ouch.ExtCancel
		err := m.Decode(message)
		c.Action, c.ID = order.Cancel, m.Order
		memoOf(c).set(formExtended, m.Token)
		return err
	case ouch.TypeExtSync:
		// A refused cancel changes no book, yet takes its turn and yields one notice.
		var m ouch.ExtSync
		err := m.Decode(message)
		c.Action, c.Refusal = order.Cancel, order.UnknownOrder
		memoOf(c).set(formSync, m.Nonce)
		return err
	default:
		return fmt.Errorf("%q is not a type of OUCH message that a client sends", message[0])
	}
}

func parseEnter(c *order.Command, message []byte) error {
	var m ouch.Enter
	if err := m.Decode(message); err != nil {
		return err
	}
	if setEnter(c, &m); m.Group != dayGroup {
		c.Refusal, c.Memo[memoLetter] = order.BadField, ouch.ReasonBoard
	}
	setPlainTerms(c, m.Price, m.Quantity, m.TimeInForce, m.MinQuantity, m.Display)
	return nil
}

// setEnter takes all but the group and the terms.
func setEnter(c *order.Command, m *ouch.Enter) {
	c.Action, c.ID, c.Issue = order.New, uint64(m.Token), m.Book.Issue()
	c.Side, c.Short = ouchwire.ParseSide(m.Side)

	note := memoOf(c)
	note.set(formPlain, 0)
	if m.Book.IsNumber() {
		note.set(formPlainNumber, 0)
	}
	copy(note[memoClientRef:], m.ClientRef[:])
	be.PutUint32(note[memoFirm:], m.Firm)
	note[memoCapacity], note[memoClass], note[memoMargin] = m.Capacity, m.Class, m.Margin

	switch {
	case c.Side == 0, m.Capacity != 'A' && m.Capacity != 'P', m.Class < '1' || m.Class == '2' || m.Class > '6':
		refusePlain(c, order.BadField, ouch.ReasonOther)
	case m.Margin < '1' || m.Margin > '5':
		refusePlain(c, order.BadField, ouch.ReasonMargin)
	}
}

func parseReplace(c *order.Command, message []byte) error {
	var m ouch.Replace
	if err := m.Decode(message); err != nil {
		return err
	}
	setReplace(c, &m)
	setPlainTerms(c, m.Price, m.Quantity, m.TimeInForce, m.MinQuantity, m.Display)
	if c.Condition == spec.IOC {
		refusePlain(c, order.BadCondition, ouch.ReasonOrderType)
	}
	return nil
}

// setReplace takes all but the terms.
func setReplace(c *order.Command, m *ouch.Replace) {
	c.Action, c.ID, c.NewID, c.Changes = order.Amend, uint64(m.Token), uint64(m.NewToken), gateway.WholeReplace
	memoOf(c).set(formPlain, 0)
}

// setPlainTerms takes the fields that Enter and Replace share.
func setPlainTerms(c *order.Command, price ouch.Price, quantity, timeInForce, minQuantity uint32, display byte) {
	c.Price, c.Quantity = price.Spec(), int64(quantity)
	if timeInForce == ouch.Immediate {
		c.Condition = spec.IOC
	}
	switch {
	case timeInForce != ouch.Immediate && timeInForce != ouch.Day:
		refusePlain(c, order.BadCondition, ouch.ReasonOrderType)
	case display != ' ':
		refusePlain(c, order.BadCondition, ouch.ReasonDisplay)
	case minQuantity != 0:
		refusePlain(c, order.BadCondition, ouch.ReasonMinQuantity)
	case price == 0 || price > ouch.MaxPrice:
		refusePlain(c, order.OutsideLimits, ouch.ReasonPrice)
	case quantity > ouch.MaxQuantity:
		refusePlain(c, order.QuantityTooLarge, ouch.ReasonQuantity)
	}
}

// refusePlain keeps the first fault found.
func refusePlain(c *order.Command, reason order.Reason, letter byte) {
	if c.Refusal == 0 {
		c.Refusal, c.Memo[memoLetter] = reason, letter
	}
}

func parseExtEnter(c *order.Command, message []byte) error {
	var m ouch.ExtEnter
	if err := m.Decode(message); err != nil {
		return err
	}
	c.Action, c.ID, c.Issue = order.New, m.Order, m.Issue
	c.Price, c.Quantity, c.Condition = m.Price, m.Quantity, m.Condition
	c.Side, c.Short = ouchwire.ParseSide(m.Side)
	memoOf(c).set(formExtended, m.Token)
	if c.Side == 0 || m.Order == 0 {
		c.Refusal = order.BadField
	}
	return nil
}

func parseExtAmend(c *order.Command, message []byte) error {
	var m ouch.ExtAmend
	if err := m.Decode(message); err != nil {
		return err
	}
	c.Action, c.ID, c.NewID, c.Changes = order.Amend, m.Order, m.NewOrder, order.Changes(m.Flags&changeFlags)
	c.Price, c.Quantity, c.Condition = m.Price, m.Quantity, m.Condition
	memoOf(c).set(formExtended, m.Token)
	if m.Flags&^changeFlags != 0 {
		c.Refusal = order.BadField
	}
	return nil
}
