package tostnet

import (
	"fmt"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// Trade is a trade as it was published.
type Trade struct {
	Issue spec.IssueCode
	standard.TI
}

// Trades is a day's, in order. They are read from the stored feed, so the day's file cannot differ from that.
type Trades []Trade

// Add takes the next message of ToSTNeT's group.
func (t *Trades) Add(message []byte) error {
	m, err := standard.Parse(message)
	if err != nil {
		return fmt.Errorf("a stored message of ToSTNeT: %w", err)
	}
	for tag := range m.Tags() {
		if tag.ID() != [2]byte{'T', 'I'} {
			continue
		}
		ti, err := tag.TI()
		if err != nil {
			return fmt.Errorf("ToSTNeT's stored message %d: %w", m.Sequence(), err)
		}
		if ti.Halt == 0 {
			*t = append(*t, Trade{m.Issue(), ti})
		}
	}
	return nil
}
