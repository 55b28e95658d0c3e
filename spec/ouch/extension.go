package ouch

import "github.com/kehai/kehai/spec"

// The bits of an ExtAmend's Flags. A field whose bit is clear stays as it is.
const (
	AmendPrice = 1 << iota
	AmendQuantity
	AmendCondition
	AmendIncludesFills // Quantity counts the fills so far, as in Replace
)

// The bits of an ExtNotice's Flags.
const (
	NoticeAnswer    = 1 << iota // this is the one answer to a request
	NoticeAggressor             // the order arrived and took a resting one
)

// The types of the extension's messages. A venue sends the last four.
const (
	TypeExtEnter  = 'o'
	TypeExtAmend  = 'u'
	TypeExtCancel = 'x'
	TypeExtSync   = 'y'
	TypeExtNotice = 'n'
	TypeExtSynced = 'z'
	TypeExtMarket = 'm'
	TypeExtCopy   = 'c'
)

// Their sizes.
const (
	ExtEnterBytes  = 47
	ExtAmendBytes  = 43
	ExtCancelBytes = 17
	ExtSyncBytes   = 9
	ExtNoticeBytes = 94
	ExtSyncedBytes = 17
	ExtMarketBytes = 46
	ExtCopyBytes   = 7 + ExtNoticeBytes
)

// ExtEnter enters an order.
type ExtEnter struct {
	Token     uint64 // the request's number, or zero, which makes it unsafe to resend
	Order     uint64 // the client's number for the order
	Issue     spec.IssueCode
	Side      byte
	Condition spec.Condition
	Price     spec.Price // or spec.Market
	Quantity  int64
}

// Append appends the message.
func (m *ExtEnter) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeExtEnter, ExtEnterBytes)
	be.PutUint64(b[1:], m.Token)
	be.PutUint64(b[9:], m.Order)
	copy(b[17:], m.Issue[:])
	b[29] = m.Side
	b[30] = byte(m.Condition)
	be.PutUint64(b[31:], uint64(m.Price))
	be.PutUint64(b[39:], uint64(m.Quantity))
	return dst
}

// Decode reads a whole message.
func (m *ExtEnter) Decode(b []byte) error {
	if err := check(b, TypeExtEnter, ExtEnterBytes); err != nil {
		return err
	}
	m.Token = be.Uint64(b[1:])
	m.Order = be.Uint64(b[9:])
	m.Issue = spec.IssueCode(b[17:])
	m.Side = b[29]
	m.Condition = spec.Condition(b[30])
	m.Price = spec.Price(be.Uint64(b[31:]))
	m.Quantity = int64(be.Uint64(b[39:]))
	return nil
}

// ExtAmend amends an order.
type ExtAmend struct {
	Token     uint64
	Order     uint64
	NewOrder  uint64 // the number that the order goes by afterwards, or zero to keep it
	Flags     uint8
	Condition spec.Condition
	Price     spec.Price
	Quantity  int64 // the new open quantity
}

// Append appends the message.
func (m *ExtAmend) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeExtAmend, ExtAmendBytes)
	be.PutUint64(b[1:], m.Token)
	be.PutUint64(b[9:], m.Order)
	be.PutUint64(b[17:], m.NewOrder)
	b[25] = m.Flags
	b[26] = byte(m.Condition)
	be.PutUint64(b[27:], uint64(m.Price))
	be.PutUint64(b[35:], uint64(m.Quantity))
	return dst
}

// Decode reads a whole message.
func (m *ExtAmend) Decode(b []byte) error {
	if err := check(b, TypeExtAmend, ExtAmendBytes); err != nil {
		return err
	}
	m.Token = be.Uint64(b[1:])
	m.Order = be.Uint64(b[9:])
	m.NewOrder = be.Uint64(b[17:])
	m.Flags = b[25]
	m.Condition = spec.Condition(b[26])
	m.Price = spec.Price(be.Uint64(b[27:]))
	m.Quantity = int64(be.Uint64(b[35:]))
	return nil
}

// ExtCancel cancels an order.
type ExtCancel struct {
	Token uint64
	Order uint64
}

// Append appends the message.
func (m *ExtCancel) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeExtCancel, ExtCancelBytes)
	be.PutUint64(b[1:], m.Token)
	be.PutUint64(b[9:], m.Order)
	return dst
}

// Decode reads a whole message.
func (m *ExtCancel) Decode(b []byte) error {
	if err := check(b, TypeExtCancel, ExtCancelBytes); err != nil {
		return err
	}
	m.Token = be.Uint64(b[1:])
	m.Order = be.Uint64(b[9:])
	return nil
}

// ExtSync asks for an ExtSynced.
type ExtSync struct {
	Nonce uint64
}

// Append appends the message.
func (m *ExtSync) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeExtSync, ExtSyncBytes)
	be.PutUint64(b[1:], m.Nonce)
	return dst
}

// Decode reads a whole message.
func (m *ExtSync) Decode(b []byte) error {
	if err := check(b, TypeExtSync, ExtSyncBytes); err != nil {
		return err
	}
	m.Nonce = be.Uint64(b[1:])
	return nil
}

// ExtNotice tells what became of an order. Event and Reason have the values of
// package book/order, whose Notice explains the fields.
type ExtNotice struct {
	Time          spec.Time
	Event         uint8
	Reason        uint8
	Flags         uint8
	Request       uint64 // in an answer, the request's token
	Order         uint64
	PreviousOrder uint64
	Issue         spec.IssueCode
	Side          byte
	Condition     spec.Condition
	Price         spec.Price
	Quantity      int64
	Open          int64
	OrderNumber   uint64
	MatchNumber   uint64
	MatchID       uint32
}

// Append appends the message.
func (m *ExtNotice) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeExtNotice, ExtNoticeBytes)
	be.PutUint64(b[1:], uint64(m.Time))
	b[9] = m.Event
	b[10] = m.Reason
	b[11] = m.Flags
	be.PutUint64(b[12:], m.Request)
	be.PutUint64(b[20:], m.Order)
	be.PutUint64(b[28:], m.PreviousOrder)
	copy(b[36:], m.Issue[:])
	b[48] = m.Side
	b[49] = byte(m.Condition)
	be.PutUint64(b[50:], uint64(m.Price))
	be.PutUint64(b[58:], uint64(m.Quantity))
	be.PutUint64(b[66:], uint64(m.Open))
	be.PutUint64(b[74:], m.OrderNumber)
	be.PutUint64(b[82:], m.MatchNumber)
	be.PutUint32(b[90:], m.MatchID)
	return dst
}

// Decode reads a whole message.
func (m *ExtNotice) Decode(b []byte) error {
	if err := check(b, TypeExtNotice, ExtNoticeBytes); err != nil {
		return err
	}
	m.Time = spec.Time(be.Uint64(b[1:]))
	m.Event = b[9]
	m.Reason = b[10]
	m.Flags = b[11]
	m.Request = be.Uint64(b[12:])
	m.Order = be.Uint64(b[20:])
	m.PreviousOrder = be.Uint64(b[28:])
	m.Issue = spec.IssueCode(b[36:])
	m.Side = b[48]
	m.Condition = spec.Condition(b[49])
	m.Price = spec.Price(be.Uint64(b[50:]))
	m.Quantity = int64(be.Uint64(b[58:]))
	m.Open = int64(be.Uint64(b[66:]))
	m.OrderNumber = be.Uint64(b[74:])
	m.MatchNumber = be.Uint64(b[82:])
	m.MatchID = be.Uint32(b[90:])
	return nil
}

// ExtSynced answers an ExtSync, after all that the account's earlier requests
// caused at once.
type ExtSynced struct {
	Nonce     uint64
	LastToken uint64 // the highest that the account has used
}

// Append appends the message.
func (m *ExtSynced) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeExtSynced, ExtSyncedBytes)
	be.PutUint64(b[1:], m.Nonce)
	be.PutUint64(b[9:], m.LastToken)
	return dst
}

// Decode reads a whole message.
func (m *ExtSynced) Decode(b []byte) error {
	if err := check(b, TypeExtSynced, ExtSyncedBytes); err != nil {
		return err
	}
	m.Nonce = be.Uint64(b[1:])
	m.LastToken = be.Uint64(b[9:])
	return nil
}

// ExtMarket tells every account of an operator's action.
type ExtMarket struct {
	Time   spec.Time
	Action uint8          // a value of package book/order
	Issue  spec.IssueCode // zero for all issues
	// When orders are accepted and trading restarts: zero if the action sets no time, or spec.Never.
	OrdersFrom, TradingFrom spec.Time
	MatchNumber             uint64 // of a cancelled trade
}

// Append appends the message.
func (m *ExtMarket) Append(dst []byte) []byte {
	dst, b := extend(dst, TypeExtMarket, ExtMarketBytes)
	be.PutUint64(b[1:], uint64(m.Time))
	b[9] = m.Action
	copy(b[10:], m.Issue[:])
	be.PutUint64(b[22:], uint64(m.OrdersFrom))
	be.PutUint64(b[30:], uint64(m.TradingFrom))
	be.PutUint64(b[38:], m.MatchNumber)
	return dst
}

// Decode reads a whole message.
func (m *ExtMarket) Decode(b []byte) error {
	if err := check(b, TypeExtMarket, ExtMarketBytes); err != nil {
		return err
	}
	m.Time = spec.Time(be.Uint64(b[1:]))
	m.Action = b[9]
	m.Issue = spec.IssueCode(b[10:])
	m.OrdersFrom = spec.Time(be.Uint64(b[22:]))
	m.TradingFrom = spec.Time(be.Uint64(b[30:]))
	m.MatchNumber = be.Uint64(b[38:])
	return nil
}

// ExtCopy gives a drop-copy login another login's notice.
type ExtCopy struct {
	User   [6]byte // padded with spaces
	Notice ExtNotice
}

// Append appends the message.
func (m *ExtCopy) Append(dst []byte) []byte {
	return m.Notice.Append(append(append(dst, TypeExtCopy), m.User[:]...))
}

// Decode reads a whole message.
func (m *ExtCopy) Decode(b []byte) error {
	if err := check(b, TypeExtCopy, ExtCopyBytes); err != nil {
		return err
	}
	m.User = [6]byte(b[1:])
	return m.Notice.Decode(b[7:])
}
