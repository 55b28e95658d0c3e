package packettext

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/ouch"
)

const nanoClock = "15:04:05.000000000"

// itchLine is what is shown of an ITCH packet.
type itchLine struct {
	*capture.ITCHPacket
	itch.Message
	issue spec.IssueCode
	order book.Event // what the books know of the order that E, D or U names
	word  string     // stands for a message that has no fields, or whose fields cannot be read
	raw   string
}

var (
	eventWords = map[byte]string{
		itch.MessagesStart: "messages-start", itch.OrdersAccepted: "orders-accepted", itch.SessionStarts: "session-starts",
		itch.SessionEnds: "session-ends", itch.OrdersRefused: "orders-refused", itch.MessagesEnd: "messages-end",
	}
	tradingWords = map[byte]string{itch.Trading: "trading", itch.Suspended: "suspended"}
	shortWords   = map[byte]string{itch.ShortFree: "short-free", itch.ShortRestricted: "short-restricted"}
	stateWords   = map[byte]map[byte]string{itch.TypeSystemEvent: eventWords, itch.TypeTradingState: tradingWords, itch.TypeShortState: shortWords}
)

func trimmed(field []byte) string { return strings.Trim(string(field), " \x00") }

func yen(tenths uint32) spec.Price { return ouch.Price(tenths).Spec() }

func (l *itchLine) letter() string {
	message := l.ITCHPacket.Message()
	return string(message[:min(1, len(message))])
}

func (l *itchLine) signal() string {
	if known := stateWords[l.Type]; known != nil {
		return cmp.Or(known[l.State], fmt.Sprintf("state-%d", l.State))
	}
	return l.word
}

func (l *itchLine) side() string {
	if l.Side != 0 {
		return cmp.Or(spec.Side(l.Side).String(), fmt.Sprintf("side-%d", l.Side))
	}
	return l.order.Side.String()
}

func (l *itchLine) reference() spec.Price {
	if l.Price == itch.NoPrice {
		return 0
	}
	return yen(l.Price)
}

func (l *itchLine) isReference() bool {
	return l.Order == 0 && (l.Type == itch.TypeAdded || l.Type == itch.TypeAddedAttributed)
}

func (l *itchLine) marks() string {
	return words(labelled("attribution", trimmed(l.Attribution[:])), letter("order-type", l.OrderType))
}

// IssueOf returns the issue that a packet is about. tx is what it did to the books, if it is ITCH's.
func IssueOf(p *capture.Packet, tx *book.Transaction) spec.IssueCode {
	if tx != nil && len(tx.Events) > 0 {
		return tx.Issue
	}
	return p.Issue()
}

// WriteITCH shows one ITCH message or heartbeat, as Write does a packet. tx is what it
// did to the books, which tells what it leaves out of an order, or nil.
func (w *Writer) WriteITCH(p capture.Packet, tx *book.Transaction) error {
	if !w.Shows(p) {
		return nil
	}
	l, header := &itchLine{ITCHPacket: p.ITCH, issue: IssueOf(&p, tx)}, p.ITCH.Mold.Header()
	if tx != nil && len(tx.Events) > 0 {
		l.order = tx.Events[0]
	}
	message := p.ITCH.Message()
	switch err := l.Decode(message); {
	case header.Count == 0:
		l.word = "heartbeat"
	case header.Count == mold.EndOfSession:
		l.word = "end-of-session"
	case errors.Is(err, itch.ErrUnknownType):
		l.word, l.raw = "unknown", hex.EncodeToString(message[1:])
	case err != nil:
		l.word, l.raw = "unreadable", hex.EncodeToString(message[min(1, len(message)):])
		if w.Unreadable++; w.FirstUnreadable == nil {
			w.FirstUnreadable = fmt.Errorf("group %d, message %d: %w", p.Group(), header.Sequence, err)
		}
	}
	if w.text == nil {
		return w.writeITCHRecord(p.Time, l, header)
	}
	_, _ = fmt.Fprintln(w.text, records.Printable(words( // the next write gives the error again
		fmt.Sprintf("group %d itch", p.Group()), labelled("session", trimmed(header.Session[:])), number("sequence", int64(header.Sequence)),
		labelled("issue", l.issue.String()), when(p.Time > 0, "captured "+p.Time.String()))))
	return w.writeWords(l.letter(), l.clock(), l.describe(), l.signal(), l.raw, labelled("in", trimmed(l.Message.Group[:])))
}

// clock gives nanoseconds, and them alone if the second is not known.
func (l *itchLine) clock() string {
	switch {
	case l.Type == 0 || l.Type == itch.TypeEndOfSnapshot:
		return ""
	case l.Type == itch.TypeSeconds:
		return l.Time.Std().Format("15:04:05 2006-01-02")
	case l.Time == 0:
		return fmt.Sprintf("??:??:??.%09d", l.Nanos)
	}
	return l.Time.Std().Format(nanoClock)
}

func (l *itchLine) describe() string {
	if l.isReference() {
		return "reference " + cmp.Or(price("price", l.reference()), "price none")
	}
	switch l.Type {
	case itch.TypeTickSize:
		return fmt.Sprintf("tick-table %d tick %s from %s", l.Table, yen(l.Tick), yen(l.Price))
	case itch.TypeDirectory:
		return words(fmt.Sprintf("unit %d tick-table %d", l.RoundLot, l.Table), price("lower", yen(l.LowerLimit)), price("upper", yen(l.UpperLimit)),
			labelled("isin", trimmed(l.ISIN[:])))
	case itch.TypeAdded, itch.TypeAddedAttributed:
		return words(fmt.Sprintf("add order %d", l.Order), l.side(), fmt.Sprintf("%d at %s", l.Quantity, yen(l.Price)), l.marks())
	case itch.TypeExecuted:
		return words(fmt.Sprintf("execute order %d", l.Order), l.side(), fmt.Sprint(l.Quantity), price("at", l.order.Price), fmt.Sprintf("match %d", l.Match))
	case itch.TypeDeleted:
		return words(fmt.Sprintf("delete order %d", l.Order), l.side())
	case itch.TypeReplaced:
		return words(fmt.Sprintf("replace order %d by %d", l.Order, l.NewOrder), l.side(), fmt.Sprintf("%d at %s", l.Quantity, yen(l.Price)),
			when(l.order.KeepsPriority, "keeps-priority"))
	case itch.TypeEndOfSnapshot:
		return fmt.Sprintf("end-of-snapshot next %d", l.Sequence)
	}
	return ""
}

func (w *Writer) writeITCHRecord(captured spec.Time, l *itchLine, header mold.Header) error {
	r := messageRecord{w.rows}
	r.Time(captured)
	r.Uint(uint64(l.ITCHPacket.Group))
	r.Uint(uint64(l.Reboots))
	r.Uint(header.Sequence)
	r.Issue(l.issue)
	r.at("tag").Text(l.letter())
	r.Time(l.Time)
	if l.Order != 0 {
		l.writeOrder(r)
	} else if l.Type == itch.TypeTickSize {
		r.at("price").Price(yen(l.Price))
	}
	if l.Type == itch.TypeShortState {
		r.at("short_restricted").Bool(l.State == itch.ShortRestricted)
	}
	r.text("date", when(l.Type == itch.TypeSeconds, l.Time.Date().String()))
	r.text("signal", l.signal())
	r.text("hex", l.raw)
	r.text("feed", FeedWords[capture.ITCH])
	r.text("session", trimmed(header.Session[:]))
	r.number("unit", int64(l.RoundLot))
	r.text("isin", trimmed(l.ISIN[:]))
	r.text("marks", l.marks())
	switch {
	case l.isReference():
		r.at("base_price").Price(l.reference())
	case l.Type == itch.TypeDirectory:
		r.at("lower_limit").Price(yen(l.LowerLimit))
		r.at("upper_limit").Price(yen(l.UpperLimit))
		r.at("tick_table").Uint(uint64(l.Table))
	case l.Type == itch.TypeTickSize:
		r.at("tick_table").Uint(uint64(l.Table))
		r.at("tick").Price(yen(l.Tick))
	case l.Type == itch.TypeReplaced:
		r.at("new_order_id").Digits(l.NewOrder)
	}
	r.text("book_group", trimmed(l.Message.Group[:]))
	if l.Type != 0 && l.Type != itch.TypeSeconds && l.Type != itch.TypeEndOfSnapshot {
		r.at("nanos").Uint(uint64(l.Nanos))
	}
	return r.EndRow()
}

// writeOrder gives numbers as text in JSON, as floating point cannot hold their 18 digits.
func (l *itchLine) writeOrder(r messageRecord) {
	r.at("order_id").Digits(l.Order)
	r.text("side", l.side())
	r.number("quantity", int64(l.Quantity))
	switch l.Type {
	case itch.TypeDeleted:
	case itch.TypeExecuted:
		r.at("price").Price(l.order.Price)
		r.at("match_id").Digits(l.Match)
	default:
		r.at("price").Price(yen(l.Price))
	}
	if l.Type == itch.TypeReplaced && l.order.Kind != 0 {
		r.at("keeps_priority").Bool(l.order.KeepsPriority)
	}
}
