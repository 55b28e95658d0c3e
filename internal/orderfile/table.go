package orderfile

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/table"
	"github.com/kehai/kehai/spec"
)

// untimed is when the rows of a table with no time column happen.
const untimed = 9 * time.Hour

// tableSource reads an order file that is a table.
type tableSource struct {
	path         string
	rows         *table.Reader
	date         spec.Date
	ownDate      spec.Date // that the time cells carry, if any do
	pastMidnight time.Duration
	latest       time.Duration
	latestLine   int
	participants names
	ids          orderIDs
}

func newTableSource(path string, input io.Reader, date spec.Date, limits Limits) (*tableSource, error) {
	rows, err := table.NewReader(path, input, table.Layout{Columns: columns, Limits: limits.Table})
	return &tableSource{path: path, rows: rows, date: date, pastMidnight: limits.PastMidnight}, err
}

func (s *tableSource) next(c *order.Command) (err error) {
	if err := s.rows.Next(); err != nil {
		return err
	}
	*c = order.Command{Action: order.New}
	if c.Time, err = s.readTime(); err != nil {
		return err
	}
	if s.rows.Has(columnAction) {
		if c.Action, err = actions.read(s.rows); err != nil {
			return err
		}
	}
	if c.Action == order.New || !s.rows.Empty(columnIssue) {
		if c.Issue, err = s.rows.IssueCode(columnIssue); err != nil {
			return err
		}
	}
	switch c.Action {
	case order.New:
		return cmp.Or(s.readOwner(c), s.readNew(c))
	case order.Amend:
		return cmp.Or(s.readOwner(c), s.readAmendment(c))
	case order.Cancel:
		return s.readOwner(c)
	case order.HaltError, order.ApplyToCancel:
		c.Quantity, err = s.rows.Int(columnQuantity)
		return err
	case order.CancelTrade:
		match, err := s.rows.Int(columnID)
		c.ID = uint64(match)
		return err
	default:
		return nil
	}
}

func (s *tableSource) readTime() (spec.Time, error) {
	if !s.rows.Has(columnTime) {
		return s.date.At(untimed), nil
	}
	date, sinceMidnight, err := s.rows.Time(columnTime)
	if err != nil {
		return 0, err
	}
	const day = 24 * time.Hour
	switch {
	case s.pastMidnight == 0 && sinceMidnight >= day:
		return 0, s.rows.Errorf(columnTime, "is not a time of this market's day, which ends before midnight: write 00:00:00 to 23:59:59")
	case s.pastMidnight > 0 && sinceMidnight <= s.pastMidnight:
		date, sinceMidnight = max(0, date-1), sinceMidnight+day
	}
	if s.ownDate = cmp.Or(s.ownDate, date); date != 0 && date != s.ownDate {
		return 0, s.rows.Errorf(columnTime, "is not on %s like the rows above: give each day a file of its own", s.ownDate)
	}
	if sinceMidnight < s.latest {
		return 0, s.rows.Errorf(columnTime, "is earlier than %s on line %d: sort the rows by time", s.date.At(s.latest), s.latestLine)
	}
	s.latest, s.latestLine = sinceMidnight, s.rows.Line()
	return s.date.At(sinceMidnight), nil
}

// readOwner reads whose order it is, and what they call it.
func (s *tableSource) readOwner(c *order.Command) error {
	name, id := s.rows.Text(columnParticipant), s.rows.Label(columnID)
	if err := cmp.Or(s.checkName(columnParticipant, name), s.checkName(columnID, id)); err != nil {
		return err
	}
	number, ok := s.participants.number([]byte(name), MaxParticipants)
	if !ok {
		return s.rows.Errorf(columnParticipant, "is one more than the limit of %d participants: let some share a name", MaxParticipants)
	}
	c.Account, c.Participant = order.Account(number), order.Participant(number)
	switch {
	case !s.rows.Empty(columnID):
		if c.ID, ok = s.ids.number(id); !ok {
			return s.rows.Errorf(columnID, "is one more than the limit of %d IDs that differ in more than a number: use the likes of 17 or ORD-17", maxStems)
		}
	case c.Action == order.New:
		c.ID = unnamedID + uint64(s.rows.Line())
	default:
		return s.rows.Errorf(columnID, "names no order: write the id of the order to %s", c.Action)
	}
	return nil
}

func (s *tableSource) checkName(column int, name string) error {
	if len(name) > maxNameBytes || strings.ContainsFunc(name, unicode.IsControl) {
		return s.rows.Errorf(column, "cannot serve as a name: write at most %d bytes, with no control characters", maxNameBytes)
	}
	return nil
}

func (s *tableSource) readNew(c *order.Command) error {
	var errs [5]error
	c.Side, errs[0] = sides.read(s.rows)
	c.Price, errs[1] = readPrice(s.rows)
	c.Quantity, errs[2] = s.rows.Int(columnQuantity)
	c.Condition, errs[3] = conditions.read(s.rows)
	c.Short, errs[4] = shorts.read(s.rows)
	return cmp.Or(cmp.Or(errs[:]...), s.readPTSTerms(c))
}

// readPTSTerms reads the terms that hold for one command, be it an order or an amendment.
func (s *tableSource) readPTSTerms(c *order.Command) error {
	var errs [3]error
	if !s.rows.Empty(columnMinQuantity) {
		c.MinQuantity, errs[0] = readMinQuantity(s.rows)
	}
	if !s.rows.Empty(columnSelfTrade) {
		c.SelfTrade, errs[1] = selfTrades.read(s.rows)
	}
	if !s.rows.Empty(columnLargeValue) {
		c.LargeValue, errs[2] = largeValues.read(s.rows)
	}
	return cmp.Or(errs[:]...)
}

func (s *tableSource) readAmendment(c *order.Command) error {
	var errs [3]error
	if !s.rows.Empty(columnPrice) {
		c.Changes |= order.ChangePrice
		c.Price, errs[0] = readPrice(s.rows)
	}
	if !s.rows.Empty(columnQuantity) {
		c.Changes |= order.ChangeQuantity
		c.Quantity, errs[1] = s.rows.Int(columnQuantity)
	}
	if !s.rows.Empty(columnCondition) {
		c.Changes |= order.ChangeCondition
		c.Condition, errs[2] = conditions.read(s.rows)
	}
	return cmp.Or(cmp.Or(errs[:]...), s.readPTSTerms(c))
}

func (s *tableSource) participant(account order.Account) string {
	return s.participants.text(int(account))
}

func (s *tableSource) id(id uint64) string { return s.ids.text(id) }

func (s *tableSource) warnings() []string {
	warnings := s.rows.Warnings()
	if !s.rows.Has(columnTime) {
		warnings = append(warnings, fmt.Sprintf("%s: no column is headed time, so every row counts as %s", s.path, s.date.At(untimed)))
	}
	if s.ownDate != 0 && s.ownDate != s.date {
		warnings = append(warnings, fmt.Sprintf("%s: the times are dated %s, and are played on %s", s.path, s.ownDate, s.date))
	}
	return warnings
}

func (s *tableSource) close() error { return s.rows.Close() }
