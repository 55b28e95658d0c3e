package ouch

// The types of the messages that a venue sends.
const (
	TypeSystemEvent = 'S'
	TypeAccepted    = 'A'
	TypeReplaced    = 'U'
	TypeCanceled    = 'C'
	TypeSelfTrade   = 'D'
	TypeExecuted    = 'E'
	TypeRejected    = 'J'
)

// Their sizes.
const (
	SystemEventBytes = 10
	AcceptedBytes    = 65
	ReplacedBytes    = 52
	CanceledBytes    = 18
	SelfTradeBytes   = 27
	ExecutedBytes    = 30
	RejectedBytes    = 14
)

// SystemEvent marks the start or the end of the day.
type SystemEvent struct {
	Timestamp uint64 // nanoseconds since midnight
	Event     byte
}

// Append appends the message.
func (m *SystemEvent) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeSystemEvent, SystemEventBytes)
	be.PutUint64(b[1:], m.Timestamp)
	b[9] = m.Event
	return dst
}

// Decode reads a whole message.
func (m *SystemEvent) Decode(b []byte) error {
	if err := check(b, TypeSystemEvent, SystemEventBytes); err != nil {
		return err
	}
	m.Timestamp = be.Uint64(b[1:])
	m.Event = b[9]
	return nil
}

// Accepted is Order Accepted.
type Accepted struct {
	Timestamp   uint64 // nanoseconds since midnight
	Token       uint32
	ClientRef   [10]byte
	Side        byte
	Quantity    uint32
	Book        Book
	Group       [4]byte
	Price       Price
	TimeInForce uint32
	Firm        uint32
	Display     byte
	Capacity    byte
	OrderNumber uint64
	MinQuantity uint32
	State       byte
	Class       byte
	Margin      byte
}

// Append appends the message.
func (m *Accepted) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeAccepted, AcceptedBytes)
	be.PutUint64(b[1:], m.Timestamp)
	be.PutUint32(b[9:], m.Token)
	copy(b[13:], m.ClientRef[:])
	b[23] = m.Side
	be.PutUint32(b[24:], m.Quantity)
	copy(b[28:], m.Book[:])
	copy(b[32:], m.Group[:])
	be.PutUint32(b[36:], uint32(m.Price))
	be.PutUint32(b[40:], m.TimeInForce)
	be.PutUint32(b[44:], m.Firm)
	b[48] = m.Display
	b[49] = m.Capacity
	be.PutUint64(b[50:], m.OrderNumber)
	be.PutUint32(b[58:], m.MinQuantity)
	b[62] = m.State
	b[63] = m.Class
	b[64] = m.Margin
	return dst
}

// Decode reads a whole message.
func (m *Accepted) Decode(b []byte) error {
	if err := check(b, TypeAccepted, AcceptedBytes); err != nil {
		return err
	}
	m.Timestamp = be.Uint64(b[1:])
	m.Token = be.Uint32(b[9:])
	m.ClientRef = [10]byte(b[13:])
	m.Side = b[23]
	m.Quantity = be.Uint32(b[24:])
	m.Book = Book(b[28:])
	m.Group = [4]byte(b[32:])
	m.Price = Price(be.Uint32(b[36:]))
	m.TimeInForce = be.Uint32(b[40:])
	m.Firm = be.Uint32(b[44:])
	m.Display = b[48]
	m.Capacity = b[49]
	m.OrderNumber = be.Uint64(b[50:])
	m.MinQuantity = be.Uint32(b[58:])
	m.State = b[62]
	m.Class = b[63]
	m.Margin = b[64]
	return nil
}

// Replaced is Order Replaced.
type Replaced struct {
	Timestamp     uint64 // nanoseconds since midnight
	Token         uint32
	Side          byte
	Quantity      uint32 // shares open
	Book          Book
	Group         [4]byte
	Price         Price
	TimeInForce   uint32
	Display       byte
	OrderNumber   uint64
	MinQuantity   uint32
	State         byte
	PreviousToken uint32
}

// Append appends the message.
func (m *Replaced) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeReplaced, ReplacedBytes)
	be.PutUint64(b[1:], m.Timestamp)
	be.PutUint32(b[9:], m.Token)
	b[13] = m.Side
	be.PutUint32(b[14:], m.Quantity)
	copy(b[18:], m.Book[:])
	copy(b[22:], m.Group[:])
	be.PutUint32(b[26:], uint32(m.Price))
	be.PutUint32(b[30:], m.TimeInForce)
	b[34] = m.Display
	be.PutUint64(b[35:], m.OrderNumber)
	be.PutUint32(b[43:], m.MinQuantity)
	b[47] = m.State
	be.PutUint32(b[48:], m.PreviousToken)
	return dst
}

// Decode reads a whole message.
func (m *Replaced) Decode(b []byte) error {
	if err := check(b, TypeReplaced, ReplacedBytes); err != nil {
		return err
	}
	m.Timestamp = be.Uint64(b[1:])
	m.Token = be.Uint32(b[9:])
	m.Side = b[13]
	m.Quantity = be.Uint32(b[14:])
	m.Book = Book(b[18:])
	m.Group = [4]byte(b[22:])
	m.Price = Price(be.Uint32(b[26:]))
	m.TimeInForce = be.Uint32(b[30:])
	m.Display = b[34]
	m.OrderNumber = be.Uint64(b[35:])
	m.MinQuantity = be.Uint32(b[43:])
	m.State = b[47]
	m.PreviousToken = be.Uint32(b[48:])
	return nil
}

// Canceled is Order Canceled.
type Canceled struct {
	Timestamp uint64 // nanoseconds since midnight
	Token     uint32
	Quantity  uint32 // shares removed
	Reason    byte
}

// Append appends the message.
func (m *Canceled) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeCanceled, CanceledBytes)
	be.PutUint64(b[1:], m.Timestamp)
	be.PutUint32(b[9:], m.Token)
	be.PutUint32(b[13:], m.Quantity)
	b[17] = m.Reason
	return dst
}

// Decode reads a whole message.
func (m *Canceled) Decode(b []byte) error {
	if err := check(b, TypeCanceled, CanceledBytes); err != nil {
		return err
	}
	m.Timestamp = be.Uint64(b[1:])
	m.Token = be.Uint32(b[9:])
	m.Quantity = be.Uint32(b[13:])
	m.Reason = b[17]
	return nil
}

// SelfTrade is Order AIQ Canceled: shares removed to prevent a trade with oneself.
type SelfTrade struct {
	Timestamp uint64 // nanoseconds since midnight
	Token     uint32
	Quantity  uint32 // shares removed
	Reason    byte
	Prevented uint32 // shares that would have traded
	Price     Price
	Liquidity byte
}

// Append appends the message.
func (m *SelfTrade) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeSelfTrade, SelfTradeBytes)
	be.PutUint64(b[1:], m.Timestamp)
	be.PutUint32(b[9:], m.Token)
	be.PutUint32(b[13:], m.Quantity)
	b[17] = m.Reason
	be.PutUint32(b[18:], m.Prevented)
	be.PutUint32(b[22:], uint32(m.Price))
	b[26] = m.Liquidity
	return dst
}

// Decode reads a whole message.
func (m *SelfTrade) Decode(b []byte) error {
	if err := check(b, TypeSelfTrade, SelfTradeBytes); err != nil {
		return err
	}
	m.Timestamp = be.Uint64(b[1:])
	m.Token = be.Uint32(b[9:])
	m.Quantity = be.Uint32(b[13:])
	m.Reason = b[17]
	m.Prevented = be.Uint32(b[18:])
	m.Price = Price(be.Uint32(b[22:]))
	m.Liquidity = b[26]
	return nil
}

// Executed is Order Executed.
type Executed struct {
	Timestamp   uint64 // nanoseconds since midnight
	Token       uint32
	Quantity    uint32 // this fill
	Price       Price
	Liquidity   byte
	MatchNumber uint64
}

// Append appends the message.
func (m *Executed) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeExecuted, ExecutedBytes)
	be.PutUint64(b[1:], m.Timestamp)
	be.PutUint32(b[9:], m.Token)
	be.PutUint32(b[13:], m.Quantity)
	be.PutUint32(b[17:], uint32(m.Price))
	b[21] = m.Liquidity
	be.PutUint64(b[22:], m.MatchNumber)
	return dst
}

// Decode reads a whole message.
func (m *Executed) Decode(b []byte) error {
	if err := check(b, TypeExecuted, ExecutedBytes); err != nil {
		return err
	}
	m.Timestamp = be.Uint64(b[1:])
	m.Token = be.Uint32(b[9:])
	m.Quantity = be.Uint32(b[13:])
	m.Price = Price(be.Uint32(b[17:]))
	m.Liquidity = b[21]
	m.MatchNumber = be.Uint64(b[22:])
	return nil
}

// Rejected is Order Rejected.
type Rejected struct {
	Timestamp uint64 // nanoseconds since midnight
	Token     uint32
	Reason    byte
}

// Append appends the message.
func (m *Rejected) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeRejected, RejectedBytes)
	be.PutUint64(b[1:], m.Timestamp)
	be.PutUint32(b[9:], m.Token)
	b[13] = m.Reason
	return dst
}

// Decode reads a whole message.
func (m *Rejected) Decode(b []byte) error {
	if err := check(b, TypeRejected, RejectedBytes); err != nil {
		return err
	}
	m.Timestamp = be.Uint64(b[1:])
	m.Token = be.Uint32(b[9:])
	m.Reason = b[13]
	return nil
}
