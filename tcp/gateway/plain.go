package gateway

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/ouchwire"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/spec/soup"
)

// WholeReplace is the Changes that an amendment needs on the PTS, as OUCH's Replace states every term anew.
const WholeReplace = order.ChangePrice | order.ChangeQuantity | order.QuantityIncludesFills

var errNoSync = errors.New("the PTS has no Sync: OUCH answers requests in their order")

// SetGroup changes the group that new orders name, for a client that logged in
// with one. It belongs to the goroutine that sends.
func (c *Client) SetGroup(group [4]byte) { c.group = group }

// sendPlain sends a term that OUCH cannot carry as one that the venue rejects, so that its answer takes its turn.
func (c *Client) sendPlain(command *order.Command, token uint64) error {
	switch {
	case max(command.ID, token) > math.MaxUint32:
		return fmt.Errorf("%d is too large for a token of OUCH, which has 32 bits", max(command.ID, token))
	case command.Action == order.New && token == command.ID:
		c.out = ouchwire.AppendEnter(c.out, command, c.group)
	case command.Action == order.Amend && token == command.NewID && token != 0 && command.Changes&WholeReplace == WholeReplace:
		c.out = ouchwire.AppendReplace(c.out, command)
	case command.Action == order.Cancel:
		c.out = (&ouch.Cancel{Token: uint32(command.ID)}).Append(soup.AppendHeader(c.out, soup.TypeUnsequenced, ouch.CancelBytes))
	default:
		return fmt.Errorf("OUCH cannot carry this %s: a new order's token is its ID, and an amendment needs a NewID as its token, and WholeReplace", command.Action)
	}
	return c.flushIfFull()
}

// dateOfSession goes by the name, or else by the clock.
func dateOfSession(name string) spec.Date {
	const layout = "20060102"
	day, err := time.Parse(layout, name[:min(len(name), len(layout))])
	if err != nil {
		day = time.Now()
	}
	return spec.TimeOf(day).Date()
}

// decodePlain is decode for a client of the PTS.
func (m *Message) decodePlain(date spec.Date) (err error) {
	n := &m.Notice
	if *n, err = ouchwire.ReadPlain(m.Bytes, date); n.Event == 0 {
		return m.decode()
	}
	// An invalid Replace is answered by the end of its order, with the reason of a rejection.
	m.Kind, m.Answer = KindNotice, n.Event <= order.Cancelled || n.Event == order.Invalidated && n.Reason.Rejects()
	if m.Answer && n.Event <= order.Amended {
		m.Token = n.ID
	}
	return err
}
