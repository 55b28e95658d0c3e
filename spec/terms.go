package spec

import "strconv"

// Side is the side of an order, as MBO's letter. Zero means neither.
type Side byte

// The two sides.
const (
	Buy  Side = 'B'
	Sell Side = 'S'
)

// Opposite returns the side that s trades with. Neither stays neither.
func (s Side) Opposite() Side {
	if s == 0 {
		return 0
	}
	return Buy + Sell - s
}

// String gives "buy", "sell", or nothing.
func (s Side) String() string {
	switch s {
	case Buy:
		return "buy"
	case Sell:
		return "sell"
	default:
		return ""
	}
}

// Condition says when an order may trade. The values are MBO's.
type Condition uint8

// The conditions of TSE's auction market.
const (
	Day     Condition = 0 // no condition: good for the day
	OnOpen  Condition = 2 // only in the next opening auction
	OnClose Condition = 4 // only in the session's closing auction
	Funari  Condition = 6 // a limit order whose rest becomes a market order at the close
	IOC     Condition = 8 // at once or not at all; it never rests, so MBO has no value for it
)

// The further conditions of the PTS. They matter only as an order arrives, and no feed has them.
const (
	FOK      Condition = 9  // all at once, or not at all
	PostOnly Condition = 10 // it rests as a day order, unless it would trade
)

// String gives the word used in order files and book files: nothing for Day.
func (c Condition) String() string {
	switch c {
	case Day:
		return ""
	case OnOpen:
		return "on-open"
	case OnClose:
		return "on-close"
	case Funari:
		return "funari"
	case IOC:
		return "ioc"
	case FOK:
		return "fok"
	case PostOnly:
		return "post-only"
	default:
		return strconv.Itoa(int(c))
	}
}
