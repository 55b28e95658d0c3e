package spec

import "strconv"

// Status is an issue's trading status: the content of MBO's O tag.
type Status struct {
	Phase           Phase
	Flag            Flag
	ShortRestricted bool   // the short-selling price restriction is in force
	Method          Method // how prices are made from now on
	CentrePrice     Price  // set during an auction or while a quote is shown
}

// Phase is the part of the trading day, as MBO's market status. Zero is before the day begins.
type Phase uint8

// The phases, in the order of the day.
const (
	MorningAcceptance   Phase = 11
	MorningTrading      Phase = 12
	MorningEnded        Phase = 19
	AfternoonAcceptance Phase = 21
	AfternoonTrading    Phase = 22
	PreClosing          Phase = 23
	AfternoonEnded      Phase = 29
)

var phaseNames = map[Phase]string{
	0:                   "not-open",
	MorningAcceptance:   "morning-acceptance",
	MorningTrading:      "morning-trading",
	MorningEnded:        "morning-ended",
	AfternoonAcceptance: "afternoon-acceptance",
	AfternoonTrading:    "afternoon-trading",
	PreClosing:          "pre-closing",
	AfternoonEnded:      "afternoon-ended",
}

func (p Phase) String() string { return nameOf(phaseNames, p) }

// Flag is FLEX's two-letter status flag, first letter in the high byte. Zero
// stands for the two spaces of an issue with nothing to report.
type Flag uint16

// The status flags.
const (
	Halted           Flag = 'A'<<8 | '0' // orders are still accepted
	HaltLifted       Flag = 'A'<<8 | '1'
	InItayose        Flag = 'B'<<8 | '0'
	ItayoseOver      Flag = 'B'<<8 | '1'
	Suspended        Flag = 'C'<<8 | '0'
	SuspensionLifted Flag = 'C'<<8 | '1'
	OrdersRefused    Flag = 'D'<<8 | '0' // halted, and orders are refused
)

// FlagOf reads a flag from its two bytes on the wire.
func FlagOf(letters [2]byte) Flag {
	if letters == [2]byte{' ', ' '} {
		return 0
	}
	return Flag(letters[0])<<8 | Flag(letters[1])
}

// Letters gives the flag's two bytes on the wire.
func (f Flag) Letters() [2]byte {
	if f == 0 {
		return [2]byte{' ', ' '}
	}
	return [2]byte{byte(f >> 8), byte(f)}
}

// String gives the two letters, escaped if they are not printable, or nothing.
func (f Flag) String() string {
	letters := f.Letters()
	return IssueCode{letters[0], letters[1]}.String()
}

// Method is how an issue's price is made. Zero is none, as after a close.
type Method uint8

// The pricing methods.
const (
	Itayose             Method = 1 // call auction
	Zaraba              Method = 2 // continuous trading
	SellSpecialQuote    Method = 3
	BuySpecialQuote     Method = 4
	SellSequentialQuote Method = 5
	BuySequentialQuote  Method = 6
)

var methodNames = map[Method]string{
	0:                   "none",
	Itayose:             "itayose",
	Zaraba:              "zaraba",
	SellSpecialQuote:    "sell-special-quote",
	BuySpecialQuote:     "buy-special-quote",
	SellSequentialQuote: "sell-sequential-quote",
	BuySequentialQuote:  "buy-sequential-quote",
}

func (m Method) String() string { return nameOf(methodNames, m) }

// Summary sums up the executions of one transaction: the content of MBO's K tag.
type Summary struct {
	Aggressor   Side   // zero in an auction
	Volume      int64  // shares executed
	Invalidated int64  // shares that lapsed in the same transaction
	LastPrice   Price  // of the transaction's last execution
	MatchID     uint32 // likewise
	BestOffer   Price  // afterwards; zero if the side is empty, and at the close
	BestBid     Price
	Direction   Direction
	Anchor      Price // set when this execution becomes the reference for a sequential trade quote
}

// Direction compares an execution's price with the one before. Zero is none of these.
type Direction uint8

// The price directions.
const (
	Up   Direction = 1
	Down Direction = 2
	Same Direction = 3
)

var directionNames = map[Direction]string{0: "none", Up: "up", Down: "down", Same: "same"}

func (d Direction) String() string { return nameOf(directionNames, d) }

func nameOf[T ~uint8](names map[T]string, value T) string {
	if name, known := names[value]; known {
		return name
	}
	return strconv.Itoa(int(value))
}
