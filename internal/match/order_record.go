package match

import (
	"math"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// The sizes of an order's two records in a checkpoint, with their tags.
const (
	fullOrderBytes  = 47
	plainOrderBytes = 26
)

func orderRecordBytes(tag byte) int {
	if tag == plainOrderTag {
		return plainOrderBytes
	}
	return fullOrderBytes
}

// isPlain reports whether the short record holds all of o, as it does for most: a day order that is as it was entered.
func (o *entry) isPlain() bool {
	return o.firstID == o.feedID && o.place == o.feedID && o.filled == 0 && o.rank == 0 && o.condition == spec.Day &&
		o.short == 0 && !o.closing && o.issue <= math.MaxUint16 && o.tick <= math.MaxUint16
}

func appendPlainOrder(out []byte, o *entry) []byte {
	out = le.AppendUint32(le.AppendUint32(le.AppendUint64(append(out, plainOrderTag), o.id), o.feedID), o.open)
	out = le.AppendUint16(le.AppendUint16(out, uint16(o.issue)), uint16(o.tick))
	out = le.AppendUint16(le.AppendUint16(out, uint16(o.account)), uint16(o.participant))
	return append(out, byte(o.side))
}

func appendFullOrder(out []byte, o *entry) []byte {
	out = le.AppendUint64(append(out, orderTag), o.id)
	for _, field := range [...]uint32{o.issue, o.firstID, o.feedID, o.place, o.open, o.filled, uint32(o.tick)} {
		out = le.AppendUint32(out, field)
	}
	out = le.AppendUint16(le.AppendUint16(out, uint16(o.account)), uint16(o.participant))
	var closing byte
	if o.closing {
		closing = 1
	}
	out = append(out, byte(o.side), byte(o.condition), byte(o.short), closing)
	return le.AppendUint16(out, o.rank)
}

// read sets o from the whole record, of either kind, with which record begins.
func (o *entry) read(record []byte) {
	*o = entry{}
	b := record[1:]
	if o.id = le.Uint64(b); record[0] == plainOrderTag {
		feedID := le.Uint32(b[8:])
		o.firstID, o.feedID, o.place, o.open = feedID, feedID, feedID, le.Uint32(b[12:])
		o.issue, o.tick = uint32(le.Uint16(b[16:])), tick(le.Uint16(b[18:]))
		o.account, o.participant, o.side = order.Account(le.Uint16(b[20:])), order.Participant(le.Uint16(b[22:])), spec.Side(b[24])
		return
	}
	o.issue, o.firstID, o.feedID, o.place = le.Uint32(b[8:]), le.Uint32(b[12:]), le.Uint32(b[16:]), le.Uint32(b[20:])
	o.open, o.filled, o.tick = le.Uint32(b[24:]), le.Uint32(b[28:]), tick(le.Uint32(b[32:]))
	o.account, o.participant = order.Account(le.Uint16(b[36:])), order.Participant(le.Uint16(b[38:]))
	o.side, o.condition, o.short, o.closing = spec.Side(b[40]), spec.Condition(b[41]), order.Short(b[42]), b[43] != 0
	o.rank = le.Uint16(b[44:])
}
