package subscriber

import (
	"errors"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec/standard"
)

// hasStandardFraming reports whether a numbered group is recovered from Standard's service.
func hasStandardFraming(group uint8) bool {
	return group < feed.FirstMBOGroup || feed.IsBoardlessGroup(group)
}

// boardlessFormat is the indices' and ToSTNeT's. It keeps nothing, and its snapshots are empty.
type boardlessFormat struct {
	stats   *GroupStats
	handler *Handler
	over    bool
}

func (f *boardlessFormat) locate(datagram []byte) (position, error) {
	message, err := parseStandard(datagram, f.stats.Group)
	if err != nil {
		return position{}, err
	}
	return position{sequence: uint64(message.Sequence())}, nil
}

func (f *boardlessFormat) unnumbered(time.Duration, feed.Line, []byte) error { return errUnnumbered }

func (f *boardlessFormat) inspect(packet []byte) clues {
	return clues{aboutIssue: !standard.Message(packet).Type().IsControl()}
}

func (f *boardlessFormat) apply(packet []byte, quiet bool) (replaced bool, err error) {
	message := standard.Message(packet)
	if f.over = false; message.Type().IsControl() {
		control, err := message.Control()
		f.over = err == nil && control.Signal == standard.CommunicationEnd
	} else if !quiet {
		if f.stats.Transactions++; f.handler.Message != nil {
			f.handler.Message(f.stats.Group, message)
		}
	}
	return false, nil
}

func (f *boardlessFormat) stage([]byte) error { return errors.New("the group has no boards") }
func (f *boardlessFormat) adopt()             { f.over = false }
func (f *boardlessFormat) announce()          {}
func (f *boardlessFormat) discard()           {}
func (f *boardlessFormat) resetting() bool    { return false }
func (f *boardlessFormat) ended() bool        { return f.over }
func (f *boardlessFormat) lastEpoch() uint32  { return 0 }
