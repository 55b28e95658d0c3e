package exchange

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

const inputVersion = 1

// A command is stored as its action, a mask of the rarer fields that are not zero, and then its fields.
const (
	hasNewID = 1 << iota
	hasPrice
	hasQuantity
	hasIssue
	hasFeedID
	hasTerms
	hasMemo
	hasMore // a second mask follows the fields above
)

// The second mask.
const (
	hasMinQuantity = 1 << iota
	hasSelfTrade
	isLargeValue
	firstUnknownBit
)

func (in *Input) append(dst []byte) ([]byte, error) {
	var noted []byte
	if in.notes.Requests = in.Requests; !in.notes.empty() || len(in.Requests) > 0 {
		var err error
		if noted, err = json.Marshal(in.notes); err != nil {
			return nil, err
		}
	}
	dst = appendBytes(appendBytes(append(dst, inputVersion), noted), in.HealthChecks)
	dst = binary.AppendVarint(dst, int64(in.Until))
	dst = binary.AppendUvarint(binary.AppendUvarint(binary.AppendUvarint(dst, in.File.Slot), in.File.Rows), in.File.Digest)
	previous := &order.Command{Time: in.Until}
	for i := range in.Commands {
		dst = appendCommand(dst, &in.Commands[i], previous)
		previous = &in.Commands[i]
	}
	return dst, nil
}

func appendBytes(dst, field []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

func appendCommand(dst []byte, c, previous *order.Command) []byte {
	dst = append(dst, byte(c.Action), 0)
	maskAt, mask := len(dst)-1, byte(0)
	dst = binary.AppendVarint(binary.AppendVarint(dst, int64(c.Time-previous.Time)), int64(c.ID-previous.ID))
	dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(c.Account)), uint64(c.Participant))
	if c.NewID != 0 {
		dst, mask = binary.AppendVarint(dst, int64(c.NewID-c.ID)), mask|hasNewID
	}
	if c.Price != 0 {
		dst, mask = binary.AppendVarint(dst, int64(c.Price)), mask|hasPrice
	}
	if c.Quantity != 0 {
		dst, mask = binary.AppendVarint(dst, c.Quantity), mask|hasQuantity
	}
	if !c.Issue.IsZero() {
		size := len(c.Issue)
		for size > 0 && c.Issue[size-1] == ' ' {
			size--
		}
		dst, mask = appendBytes(dst, c.Issue[:size]), mask|hasIssue
	}
	if c.FeedID != 0 {
		dst, mask = binary.AppendUvarint(dst, uint64(c.FeedID)), mask|hasFeedID
	}
	if terms := [...]byte{byte(c.Side), byte(c.Condition), byte(c.Short), byte(c.Changes), byte(c.Refusal)}; terms != [5]byte{} {
		dst, mask = append(dst, terms[:]...), mask|hasTerms
	}
	if c.Memo != [len(c.Memo)]byte{} {
		dst, mask = append(dst, c.Memo[:]...), mask|hasMemo
	}
	if c.MinQuantity != 0 || c.SelfTrade != 0 || c.LargeValue {
		dst, mask = appendMore(dst, c), mask|hasMore
	}
	dst[maskAt] = mask
	return dst
}

func appendMore(dst []byte, c *order.Command) []byte {
	dst = append(dst, 0)
	maskAt, mask := len(dst)-1, byte(0)
	if c.MinQuantity != 0 {
		dst, mask = binary.AppendUvarint(dst, uint64(c.MinQuantity)), mask|hasMinQuantity
	}
	if c.SelfTrade != 0 {
		dst, mask = append(dst, byte(c.SelfTrade)), mask|hasSelfTrade
	}
	if c.LargeValue {
		mask |= isLargeValue
	}
	dst[maskAt] = mask
	return dst
}

func (in *Input) decode(stored []byte) error {
	in.Clear()
	if len(stored) == 0 || stored[0] != inputVersion {
		return errors.New("the batch was not written by this release's exchange or an earlier one")
	}
	r := fieldReader{rest: stored[1:]}
	if noted := r.bytes(r.unsigned()); len(noted) > 0 {
		decoder := json.NewDecoder(bytes.NewReader(noted))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&in.notes); err != nil {
			return fmt.Errorf("the batch's notes are unreadable: %w", err)
		}
	}
	in.Requests = in.notes.Requests
	in.HealthChecks = append(in.HealthChecks, r.bytes(r.unsigned())...)
	in.Until = spec.Time(r.signed())
	in.File = FileProgress{r.unsigned(), r.unsigned(), r.unsigned()}
	for c := (order.Command{Time: in.Until}); len(r.rest) > 0; {
		r.command(&c)
		in.Commands = append(in.Commands, c)
	}
	if r.failed {
		return errors.New("the batch's commands end in the middle of a field, or have one that this release does not know")
	}
	return nil
}

// fieldReader gives zeros once it has failed.
type fieldReader struct {
	rest   []byte
	failed bool
}

func (r *fieldReader) bytes(count uint64) []byte {
	if count > uint64(len(r.rest)) {
		r.rest, r.failed = nil, true
		return nil
	}
	field := r.rest[:count]
	r.rest = r.rest[count:]
	return field
}

func (r *fieldReader) unsigned() uint64 {
	value, size := binary.Uvarint(r.rest)
	if size <= 0 {
		r.rest, r.failed = nil, true
		return 0
	}
	r.rest = r.rest[size:]
	return value
}

func (r *fieldReader) signed() int64 {
	zigzag := r.unsigned()
	return int64(zigzag>>1) ^ -int64(zigzag&1)
}

// command replaces c, the command before, with the next.
func (r *fieldReader) command(c *order.Command) {
	var head [2]byte
	copy(head[:], r.bytes(2))
	*c = order.Command{Action: order.Action(head[0]), Time: c.Time + spec.Time(r.signed()), ID: c.ID + uint64(r.signed())}
	c.Account, c.Participant = order.Account(r.unsigned()), order.Participant(r.unsigned())
	mask := head[1]
	if mask&hasNewID != 0 {
		c.NewID = c.ID + uint64(r.signed())
	}
	if mask&hasPrice != 0 {
		c.Price = spec.Price(r.signed())
	}
	if mask&hasQuantity != 0 {
		c.Quantity = r.signed()
	}
	if mask&hasIssue != 0 {
		c.Issue = spec.IssueCode([]byte("            "))
		copy(c.Issue[:], r.bytes(r.unsigned()))
	}
	if mask&hasFeedID != 0 {
		c.FeedID = uint32(r.unsigned())
	}
	if mask&hasTerms != 0 {
		var terms [5]byte
		copy(terms[:], r.bytes(5))
		c.Side, c.Condition, c.Short = spec.Side(terms[0]), spec.Condition(terms[1]), order.Short(terms[2])
		c.Changes, c.Refusal = order.Changes(terms[3]), order.Reason(terms[4])
	}
	if mask&hasMemo != 0 {
		copy(c.Memo[:], r.bytes(uint64(len(c.Memo))))
	}
	if mask&hasMore != 0 {
		r.more(c)
	}
}

func (r *fieldReader) more(c *order.Command) {
	mask := r.byte()
	if mask >= firstUnknownBit {
		r.rest, r.failed = nil, true
	}
	if mask&hasMinQuantity != 0 {
		c.MinQuantity = uint32(r.unsigned())
	}
	if mask&hasSelfTrade != 0 {
		c.SelfTrade = order.SelfTrade(r.byte())
	}
	c.LargeValue = mask&isLargeValue != 0
}

func (r *fieldReader) byte() byte {
	var field [1]byte
	copy(field[:], r.bytes(1))
	return field[0]
}
