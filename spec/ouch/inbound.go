package ouch

// The types of the messages that a client sends.
const (
	TypeEnter   = 'O'
	TypeReplace = 'U'
	TypeCancel  = 'X'
)

// Their sizes.
const (
	EnterBytes   = 48
	ReplaceBytes = 26
	CancelBytes  = 9
)

// Enter is Enter Order.
type Enter struct {
	Token       uint32
	ClientRef   [10]byte // free text, echoed
	Side        byte
	Quantity    uint32
	Book        Book
	Group       [4]byte
	Price       Price
	TimeInForce uint32
	Firm        uint32
	Display     byte // P for post-only, or a space
	Capacity    byte // A for agency, P for principal
	MinQuantity uint32
	Class       byte
	Margin      byte
}

// Append appends the message.
func (m *Enter) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeEnter, EnterBytes)
	be.PutUint32(b[1:], m.Token)
	copy(b[5:], m.ClientRef[:])
	b[15] = m.Side
	be.PutUint32(b[16:], m.Quantity)
	copy(b[20:], m.Book[:])
	copy(b[24:], m.Group[:])
	be.PutUint32(b[28:], uint32(m.Price))
	be.PutUint32(b[32:], m.TimeInForce)
	be.PutUint32(b[36:], m.Firm)
	b[40] = m.Display
	b[41] = m.Capacity
	be.PutUint32(b[42:], m.MinQuantity)
	b[46] = m.Class
	b[47] = m.Margin
	return dst
}

// Decode reads a whole message.
func (m *Enter) Decode(b []byte) error {
	if err := check(b, TypeEnter, EnterBytes); err != nil {
		return err
	}
	m.Token = be.Uint32(b[1:])
	m.ClientRef = [10]byte(b[5:])
	m.Side = b[15]
	m.Quantity = be.Uint32(b[16:])
	m.Book = Book(b[20:])
	m.Group = [4]byte(b[24:])
	m.Price = Price(be.Uint32(b[28:]))
	m.TimeInForce = be.Uint32(b[32:])
	m.Firm = be.Uint32(b[36:])
	m.Display = b[40]
	m.Capacity = b[41]
	m.MinQuantity = be.Uint32(b[42:])
	m.Class = b[46]
	m.Margin = b[47]
	return nil
}

// Replace is Replace Order.
type Replace struct {
	Token       uint32
	NewToken    uint32
	Quantity    uint32 // the open quantity wanted, plus every fill so far
	Price       Price
	TimeInForce uint32
	Display     byte
	MinQuantity uint32
}

// Append appends the message.
func (m *Replace) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeReplace, ReplaceBytes)
	be.PutUint32(b[1:], m.Token)
	be.PutUint32(b[5:], m.NewToken)
	be.PutUint32(b[9:], m.Quantity)
	be.PutUint32(b[13:], uint32(m.Price))
	be.PutUint32(b[17:], m.TimeInForce)
	b[21] = m.Display
	be.PutUint32(b[22:], m.MinQuantity)
	return dst
}

// Decode reads a whole message.
func (m *Replace) Decode(b []byte) error {
	if err := check(b, TypeReplace, ReplaceBytes); err != nil {
		return err
	}
	m.Token = be.Uint32(b[1:])
	m.NewToken = be.Uint32(b[5:])
	m.Quantity = be.Uint32(b[9:])
	m.Price = Price(be.Uint32(b[13:]))
	m.TimeInForce = be.Uint32(b[17:])
	m.Display = b[21]
	m.MinQuantity = be.Uint32(b[22:])
	return nil
}

// Cancel is Cancel Order.
type Cancel struct {
	Token    uint32
	Quantity uint32 // reserved
}

// Append appends the message.
func (m *Cancel) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeCancel, CancelBytes)
	be.PutUint32(b[1:], m.Token)
	be.PutUint32(b[5:], m.Quantity)
	return dst
}

// Decode reads a whole message.
func (m *Cancel) Decode(b []byte) error {
	if err := check(b, TypeCancel, CancelBytes); err != nil {
		return err
	}
	m.Token = be.Uint32(b[1:])
	m.Quantity = be.Uint32(b[5:])
	return nil
}
