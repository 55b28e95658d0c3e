package packettext

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/spec/soup"
)

var soupWords = map[byte]string{
	soup.TypeLoginRequest: "login-request", soup.TypeLoginAccepted: "login-accepted", soup.TypeLoginRejected: "login-rejected",
	soup.TypeUnsequenced: "unsequenced", soup.TypeSequenced: "sequenced", soup.TypeLogout: "logout", soup.TypeEndOfSession: "end-of-session",
	soup.TypeClientHeartbeat: "client-heartbeat", soup.TypeServerHeartbeat: "server-heartbeat", soup.TypeDebug: "debug",
}

var ouchSides = map[byte]string{ouch.Buy: "buy", ouch.Sell: "sell", ouch.SellShort: "sell-short", ouch.SellShortExempt: "sell-short-exempt"}

// soupLine is what is shown of a SoupBinTCP packet. What has no column of its own is in rest.
type soupLine struct {
	letter, name, session, rest, raw string

	timestamp    uint64
	book         ouch.Book
	side         byte
	quantity     uint32
	price        ouch.Price
	order, match uint64
}

// WriteSegment shows a TCP segment if it is whole SoupBinTCP packets, and reports whether it is. A password is never shown.
func (w *Writer) WriteSegment(d capture.Datagram) bool {
	var packets []soup.Packet
	for rest := d.Payload; len(rest) > 0; {
		var packet soup.Packet
		if packet, rest, _ = soup.Cut(rest); packet == nil || soupWords[packet.Type()] == "" {
			return false
		}
		packets = append(packets, packet)
	}
	for _, packet := range packets {
		_ = w.writeSoup(&d, soupWords[packet.Type()], readSoup(packet)) // Flush gives the error again
	}
	return packets != nil
}

func readSoup(packet soup.Packet) soupLine {
	var request soup.LoginRequest
	var accepted soup.LoginAccepted
	switch payload := packet.Payload(); {
	case request.Decode(packet) == nil:
		return soupLine{session: request.Session.String(), rest: fmt.Sprintf("user %s sequence %d", request.Credentials.User(), request.Sequence)}
	case accepted.Decode(packet) == nil:
		return soupLine{session: accepted.Session.String(), rest: fmt.Sprintf("sequence %d", accepted.Sequence)}
	case packet.Type() == soup.TypeLoginRequest:
		return soupLine{name: "unreadable"}
	case len(payload) == 0:
		return soupLine{}
	case packet.Type() == soup.TypeUnsequenced, packet.Type() == soup.TypeSequenced:
		line := readInbound(payload)
		if packet.Type() == soup.TypeSequenced {
			line = cmp.Or(readOutbound(payload), readITCH(payload))
		}
		if line.letter = string(payload[:1]); line.name == "" {
			line.name, line.raw = "unknown", hex.EncodeToString(payload[1:])
		}
		return line
	default:
		return soupLine{rest: string(payload)}
	}
}

func letter(label string, c byte) string { return labelled(label, trimmed([]byte{c})) }

func token(label string, n uint32) string { return fmt.Sprintf("%s %d", label, n) }

func terms(timeInForce, minQuantity uint32, display byte) string {
	return words(cmp.Or(map[uint32]string{ouch.Immediate: "immediate", ouch.Day: "day"}[timeInForce], token("time-in-force", timeInForce)),
		number("min-quantity", int64(minQuantity)), letter("display", display))
}

func entered(m *ouch.Enter) soupLine {
	return soupLine{name: "enter", book: m.Book, side: m.Side, quantity: m.Quantity, price: m.Price, rest: words(
		token("token", m.Token), labelled("in", trimmed(m.Group[:])), terms(m.TimeInForce, m.MinQuantity, m.Display), number("firm", int64(m.Firm)),
		letter("capacity", m.Capacity), letter("class", m.Class), letter("margin", m.Margin), labelled("reference", trimmed(m.ClientRef[:])))}
}

func readInbound(message []byte) soupLine {
	if m := new(ouch.Enter); m.Decode(message) == nil {
		return entered(m)
	}
	if m := new(ouch.Replace); m.Decode(message) == nil {
		return soupLine{name: "replace", quantity: m.Quantity, price: m.Price,
			rest: words(token("token", m.Token), token("new-token", m.NewToken), terms(m.TimeInForce, m.MinQuantity, m.Display))}
	}
	if m := new(ouch.Cancel); m.Decode(message) == nil {
		return soupLine{name: "cancel", rest: token("token", m.Token)}
	}
	return soupLine{}
}

func readOutbound(message []byte) soupLine {
	if m := new(ouch.Accepted); m.Decode(message) == nil {
		line := entered(&ouch.Enter{
			Token: m.Token, ClientRef: m.ClientRef, Side: m.Side, Quantity: m.Quantity, Book: m.Book, Group: m.Group, Price: m.Price, TimeInForce: m.TimeInForce,
			Firm: m.Firm, Display: m.Display, Capacity: m.Capacity, MinQuantity: m.MinQuantity, Class: m.Class, Margin: m.Margin,
		})
		line.name, line.timestamp, line.order, line.rest = "accepted", m.Timestamp, m.OrderNumber, words(letter("state", m.State), line.rest)
		return line
	}
	if m := new(ouch.Replaced); m.Decode(message) == nil {
		return soupLine{name: "replaced", timestamp: m.Timestamp, order: m.OrderNumber, book: m.Book, side: m.Side, quantity: m.Quantity, price: m.Price, rest: words(
			letter("state", m.State), token("token", m.Token), token("previous-token", m.PreviousToken), labelled("in", trimmed(m.Group[:])),
			terms(m.TimeInForce, m.MinQuantity, m.Display))}
	}
	if m := new(ouch.Executed); m.Decode(message) == nil {
		return soupLine{name: "executed", timestamp: m.Timestamp, quantity: m.Quantity, price: m.Price, match: m.MatchNumber,
			rest: words(token("token", m.Token), letter("liquidity", m.Liquidity))}
	}
	if m := new(ouch.Canceled); m.Decode(message) == nil {
		return soupLine{name: "canceled", timestamp: m.Timestamp, quantity: m.Quantity, rest: words(token("token", m.Token), letter("reason", m.Reason))}
	}
	if m := new(ouch.SelfTrade); m.Decode(message) == nil {
		return soupLine{name: "self-trade", timestamp: m.Timestamp, quantity: m.Quantity, price: m.Price,
			rest: words(token("token", m.Token), token("prevented", m.Prevented), letter("liquidity", m.Liquidity))}
	}
	if m := new(ouch.Rejected); m.Decode(message) == nil {
		return soupLine{name: "rejected", timestamp: m.Timestamp, rest: words(token("token", m.Token), letter("reason", m.Reason))}
	}
	if m := new(ouch.SystemEvent); m.Decode(message) == nil && !namesITCHGroup(message[5:9]) {
		return soupLine{name: "system-event", timestamp: m.Timestamp, rest: letter("event", m.Event)}
	}
	return soupLine{}
}

// readITCH takes a message of the feed or of GLIMPSE. Streams are not joined, so its second is not known.
func readITCH(message []byte) soupLine {
	l := itchLine{ITCHPacket: &capture.ITCHPacket{}}
	switch {
	case l.Decode(message) != nil:
		return soupLine{}
	case l.Type == itch.TypeSeconds:
		return soupLine{name: "itch", rest: spec.Date(1).At(time.Duration(l.Seconds) * time.Second).Std().Format(time.TimeOnly)}
	default:
		return soupLine{name: "itch", book: l.Book, rest: words(l.clock(), l.describe(), l.signal(), labelled("in", trimmed(l.Message.Group[:])))}
	}
}

// namesITCHGroup tells ITCH's system event from OUCH's, which has the same type and size.
func namesITCHGroup(field []byte) bool {
	return string(field[:3]) == "DAY" || string(field) == "NGHT" || string(field) == "    "
}

func (w *Writer) writeSoup(d *capture.Datagram, kind string, l soupLine) error {
	var at spec.Time
	var issue spec.IssueCode
	if l.timestamp != 0 {
		at = spec.Date(1).At(time.Duration(l.timestamp % uint64(24*time.Hour)))
	}
	if l.book != (ouch.Book{}) {
		issue = l.book.Issue()
	}
	side := cmp.Or(ouchSides[l.side], letter("side", l.side))
	if w.text != nil {
		_, err := fmt.Fprintln(w.text, records.Printable(words(fmt.Sprintf("soup %s from %s to %s", kind, d.Source, d.Destination),
			labelled("session", l.session), labelled("issue", issue.String()), when(d.Time > 0, "captured "+d.Time.String()))))
		if l.name+l.rest == "" {
			return err
		}
		return w.writeWords(l.letter, when(at != 0, at.Std().Format(nanoClock)), l.name, when(l.order != 0, fmt.Sprint("order ", l.order)), side,
			number("", int64(l.quantity)), price("at", l.price.Spec()), when(l.match != 0, fmt.Sprint("match ", l.match)), l.rest, l.raw)
	}
	r := messageRecord{w.rows}
	r.Time(d.Time)
	r.at("issue").Issue(issue)
	r.at("tag").Text(l.letter)
	r.Time(at)
	if l.order != 0 {
		r.Digits(l.order)
	}
	r.text("side", side)
	r.number("quantity", int64(l.quantity))
	if l.price != 0 {
		r.at("price").Price(l.price.Spec())
	}
	if l.match != 0 {
		r.at("match_id").Digits(l.match)
	}
	r.text("signal", l.name)
	r.text("hex", l.raw)
	r.text("feed", "soup")
	r.text("type", kind)
	r.text("session", l.session)
	r.text("marks", l.rest)
	return r.EndRow()
}
