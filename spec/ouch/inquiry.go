package ouch

import "github.com/kehai/kehai/spec"

// The types of the extension's inquiries, and of the answers, which are not numbered.
const (
	TypeExtAskOrders   = 'q'
	TypeExtAskSessions = 'l'
	TypeExtStatus      = 'r'
	TypeExtSession     = 's'
	TypeExtAnswered    = 'e'
)

// Their sizes.
const (
	ExtAskOrdersBytes   = 9
	ExtAskSessionsBytes = 1
	ExtStatusBytes      = 71
	ExtSessionBytes     = 27
	ExtAnsweredBytes    = 19
)

// ExtAskOrders asks for the status of orders.
type ExtAskOrders struct {
	Order uint64 // the client's number for one, or zero for all that are live
}

// Append appends the message.
func (m *ExtAskOrders) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeExtAskOrders, ExtAskOrdersBytes)
	be.PutUint64(b[1:], m.Order)
	return dst
}

// Decode reads a whole message.
func (m *ExtAskOrders) Decode(b []byte) error {
	if err := check(b, TypeExtAskOrders, ExtAskOrdersBytes); err != nil {
		return err
	}
	m.Order = be.Uint64(b[1:])
	return nil
}

// ExtAskSessions asks which sessions can be read.
type ExtAskSessions struct{}

// Append appends the message.
func (*ExtAskSessions) Append(dst []byte) []byte { return append(dst, TypeExtAskSessions) }

// Decode reads a whole message.
func (*ExtAskSessions) Decode(b []byte) error {
	return check(b, TypeExtAskSessions, ExtAskSessionsBytes)
}

// ExtStatus is an order as its latest notice left it.
type ExtStatus struct {
	Time        spec.Time // of that notice
	Event       uint8
	User        [6]byte // whose order it is, padded with spaces
	Order       uint64
	OrderNumber uint64
	Issue       spec.IssueCode
	Side        byte
	Condition   spec.Condition
	Price       spec.Price
	Open        int64
	Executed    int64
	Reason      uint8
}

// Append appends the message.
func (m *ExtStatus) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeExtStatus, ExtStatusBytes)
	be.PutUint64(b[1:], uint64(m.Time))
	b[9] = m.Event
	b[10] = m.Reason
	copy(b[11:], m.User[:])
	be.PutUint64(b[17:], m.Order)
	be.PutUint64(b[25:], m.OrderNumber)
	copy(b[33:], m.Issue[:])
	b[45] = m.Side
	b[46] = byte(m.Condition)
	be.PutUint64(b[47:], uint64(m.Price))
	be.PutUint64(b[55:], uint64(m.Open))
	be.PutUint64(b[63:], uint64(m.Executed))
	return dst
}

// Decode reads a whole message.
func (m *ExtStatus) Decode(b []byte) error {
	if err := check(b, TypeExtStatus, ExtStatusBytes); err != nil {
		return err
	}
	m.Time = spec.Time(be.Uint64(b[1:]))
	m.Event = b[9]
	m.Reason = b[10]
	m.User = [6]byte(b[11:])
	m.Order = be.Uint64(b[17:])
	m.OrderNumber = be.Uint64(b[25:])
	m.Issue = spec.IssueCode(b[33:])
	m.Side = b[45]
	m.Condition = spec.Condition(b[46])
	m.Price = spec.Price(be.Uint64(b[47:]))
	m.Open = int64(be.Uint64(b[55:]))
	m.Executed = int64(be.Uint64(b[63:]))
	return nil
}

// ExtSession describes the account's stream in one session.
type ExtSession struct {
	Session     [10]byte // as in Login Accepted
	First, Next uint64   // the number of its first message, and the one after its last
}

// Append appends the message.
func (m *ExtSession) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeExtSession, ExtSessionBytes)
	copy(b[1:], m.Session[:])
	be.PutUint64(b[11:], m.First)
	be.PutUint64(b[19:], m.Next)
	return dst
}

// Decode reads a whole message.
func (m *ExtSession) Decode(b []byte) error {
	if err := check(b, TypeExtSession, ExtSessionBytes); err != nil {
		return err
	}
	m.Session = [10]byte(b[1:])
	m.First = be.Uint64(b[11:])
	m.Next = be.Uint64(b[19:])
	return nil
}

// ExtAnswered ends the answer to an inquiry, which took in every message before Next in Session.
type ExtAnswered struct {
	Session [10]byte
	Next    uint64
}

// Append appends the message.
func (m *ExtAnswered) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeExtAnswered, ExtAnsweredBytes)
	copy(b[1:], m.Session[:])
	be.PutUint64(b[11:], m.Next)
	return dst
}

// Decode reads a whole message.
func (m *ExtAnswered) Decode(b []byte) error {
	if err := check(b, TypeExtAnswered, ExtAnsweredBytes); err != nil {
		return err
	}
	m.Session = [10]byte(b[1:])
	m.Next = be.Uint64(b[11:])
	return nil
}
