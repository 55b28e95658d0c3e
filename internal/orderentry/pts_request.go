package orderentry

import (
	"fmt"
	"slices"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/ouchwire"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/tcp/gateway"
)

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
		return fmt.Errorf("unknown message %q: %w", message[0], gateway.ErrPlainOnly)
	}
	return nil
}

// setPTSTerms takes the fields that Enter and Replace share.
func setPTSTerms(c *order.Command, price ouch.Price, quantity, timeInForce, minQuantity uint32, display byte) {
	immediate := timeInForce == ouch.Immediate
	switch {
	case !immediate && timeInForce != ouch.Day:
		refusePlain(c, order.BadCondition, ouch.ReasonOrderType)
	case display != ' ' && (display != ouchwire.PostOnly || immediate):
		refusePlain(c, order.BadCondition, ouch.ReasonDisplay)
	case minQuantity != 0 && !immediate, minQuantity > quantity:
		refusePlain(c, order.BadMinQuantity, ouch.ReasonMinQuantity)
	}
	setPlainTerms(c, price, quantity, timeInForce, 0, ' ')
	if c.MinQuantity = minQuantity; display == ouchwire.PostOnly {
		c.Condition = spec.PostOnly
	}
}
