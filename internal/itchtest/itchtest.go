// Package itchtest makes ITCH messages and their packets for tests.
package itchtest

import (
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/ouch"
)

// Book is the issue that the messages are about, in J-Market's day session.
var (
	Book  = ouch.Book([]byte("130A"))
	Group = [4]byte([]byte("DAY "))
)

// Seconds returns a T.
func Seconds(seconds uint32) itch.Message {
	return itch.Message{Type: itch.TypeSeconds, Seconds: seconds}
}

// State returns an S, H or Y.
func State(messageType, state byte) itch.Message {
	return itch.Message{Type: messageType, State: state, Book: Book, Group: Group}
}

// Add returns an A. Its price is in tenths of a yen.
func Add(order uint64, side byte, quantity, price uint32) itch.Message {
	return itch.Message{Type: itch.TypeAdded, Order: order, Side: side, Quantity: quantity, Price: price, Book: Book, Group: Group}
}

// Execute returns an E whose match number ends in 7.
func Execute(order uint64, quantity uint32) itch.Message {
	return itch.Message{Type: itch.TypeExecuted, Order: order, Quantity: quantity, Match: 10_000_000_007}
}

// Delete returns a D.
func Delete(order uint64) itch.Message { return itch.Message{Type: itch.TypeDeleted, Order: order} }

// Replace returns a U.
func Replace(order, by uint64, quantity, price uint32) itch.Message {
	return itch.Message{Type: itch.TypeReplaced, Order: order, NewOrder: by, Quantity: quantity, Price: price}
}

// Opening returns the eight messages that start a day and open Book at 09:00.
func Opening() []itch.Message {
	return []itch.Message{
		Seconds(9 * 3600), State('S', itch.MessagesStart), {Type: itch.TypeTickSize, Table: 1, Tick: 1},
		{Type: itch.TypeDirectory, Book: Book, Group: Group, ISIN: [12]byte([]byte("JP0000000000")), RoundLot: 100, Table: 1, PriceDecimals: 1, LowerLimit: 4000, UpperLimit: 6000},
		Add(0, ' ', 0, 5000), State('H', itch.Trading), State('S', itch.OrdersAccepted), State('S', itch.SessionStarts),
	}
}

// Packet returns a MoldUDP64 packet of a session whose name has ten characters. With no message it is a heartbeat.
func Packet(session string, sequence uint64, messages ...itch.Message) []byte {
	packet := mold.Header{Session: mold.Session([]byte(session)), Sequence: sequence, Count: uint16(len(messages))}.Append(nil)
	for i := range messages {
		packet = mold.AppendMessage(packet, messages[i].Append(nil))
	}
	return packet
}
