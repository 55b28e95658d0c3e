package gateway

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
)

// ErrPlainOnly says that a gateway of the PTS was sent the extension, or some other message that OUCH lacks.
var ErrPlainOnly = errors.New("this is the PTS's gateway, which takes only OUCH's Enter, Replace and Cancel")

// ptsGroups is the PTS's groups, after none. A memo stores a place in it, so it never changes.
var ptsGroups = [][4]byte{{}, dayGroup, {'N', 'G', 'H', 'T'}, {'D', 'A', 'Y', 'X'}, {'D', 'A', 'Y', 'U'}}

func placeOfGroup(group [4]byte) byte { return byte(max(slices.Index(ptsGroups, group), 0)) }

func (m *memo) group() [4]byte { return ptsGroups[int(m[memoGroup])%len(ptsGroups)] }

// parsePTSRequest is parseRequest for the PTS. The Ledger judges the group, as that depends on the time.
func parsePTSRequest(c *order.Command, message []byte) error {
	if len(message) == 0 || message[0] == ouch.TypeCancel {
		return parseRequest(c, message)
	}
	switch message[0] {
	case ouch.TypeEnter:
		var m ouch.Enter
		if err := m.Decode(message); err != nil {
			return err
		}
		setEnter(c, &m)
		if c.Memo[memoGroup] = placeOfGroup(m.Group); m.Firm != 0 { // no login has an MPID
			refusePlain(c, order.BadField, ouch.ReasonFirm)
		}
		setPTSTerms(c, m.Price, m.Quantity, m.TimeInForce, m.MinQuantity, m.Display)
	case ouch.TypeReplace:
		var m ouch.Replace
		if err := m.Decode(message); err != nil {
			return err
		}
		setReplace(c, &m)
		c.Changes |= order.ChangeCondition | order.EndIfInvalid
		setPTSTerms(c, m.Price, m.Quantity, m.TimeInForce, m.MinQuantity, m.Display)
	default:
		return fmt.Errorf("unknown message %q: %w", message[0], ErrPlainOnly)
	}
	return nil
}

// setPTSTerms takes the fields that Enter and Replace share.
func setPTSTerms(c *order.Command, price ouch.Price, quantity, timeInForce, minQuantity uint32, display byte) {
	immediate := timeInForce == ouch.Immediate
	switch {
	case !immediate && timeInForce != ouch.Day:
		refusePlain(c, order.BadCondition, ouch.ReasonOrderType)
	case display != ' ' && (display != postOnly || immediate):
		refusePlain(c, order.BadCondition, ouch.ReasonDisplay)
	case minQuantity != 0 && !immediate, minQuantity > quantity:
		refusePlain(c, order.BadMinQuantity, ouch.ReasonMinQuantity)
	}
	setPlainTerms(c, price, quantity, timeInForce, 0, ' ')
	if c.MinQuantity = minQuantity; display == postOnly {
		c.Condition = spec.PostOnly
	}
}

// postOnly is a value of Display.
const postOnly = 'P'

// plainTerms is the reverse of setPTSTerms. A condition that OUCH lacks gets a time in force that every venue rejects.
func plainTerms(c *order.Command) (timeInForce, minQuantity uint32, display byte) {
	switch c.Condition {
	case 0:
		return ouch.Day, c.MinQuantity, ' '
	case spec.PostOnly:
		return ouch.Day, c.MinQuantity, postOnly
	case spec.IOC:
		return ouch.Immediate, c.MinQuantity, ' '
	case spec.FOK:
		return ouch.Immediate, plainQuantity(c.Quantity), ' '
	default:
		return ouch.Day + 1, 0, ' '
	}
}

// plainQuantity turns what OUCH cannot carry into a quantity that every venue rejects. Zero would pass in a Replace.
func plainQuantity(shares int64) uint32 {
	if shares < 0 || shares > ouch.MaxQuantity {
		return ouch.MaxQuantity + 1
	}
	return uint32(shares)
}
