package standard

import (
	"fmt"
	"strings"

	"github.com/kehai/kehai/spec"
)

// ToSTNeTMarket is one of the three markets off the auction, as FLEX's digit.
type ToSTNeTMarket byte

// The markets.
const (
	SingleIssueMarket  ToSTNeTMarket = '1'
	BasketMarket       ToSTNeTMarket = '2'
	ClosingPriceMarket ToSTNeTMarket = '3'
)

// String gives "single", "basket" or "closing".
func (m ToSTNeTMarket) String() string {
	if m < SingleIssueMarket || m > ClosingPriceMarket {
		return fmt.Sprintf("market-%d", byte(m))
	}
	return [...]string{"single", "basket", "closing"}[m-SingleIssueMarket]
}

// PriceCode says which of the auction market's prices a trade was made at. Zero is none.
type PriceCode uint8

// The price codes.
const (
	PreviousClose PriceCode = 1
	PreviousVWAP  PriceCode = 5
	MorningClose  PriceCode = 11
	MorningVWAP   PriceCode = 15
	AfternoonVWAP PriceCode = 25
	TodaysClose   PriceCode = 31
	AllDayVWAP    PriceCode = 35
)

var priceCodeNames = map[PriceCode]string{
	0: "", PreviousClose: "previous-close", PreviousVWAP: "previous-vwap", MorningClose: "morning-close",
	MorningVWAP: "morning-vwap", AfternoonVWAP: "afternoon-vwap", TodaysClose: "close", AllDayVWAP: "vwap",
}

// String gives words such as "morning-close", or nothing.
func (c PriceCode) String() string {
	if name, known := priceCodeNames[c]; known {
		return name
	}
	return fmt.Sprintf("code-%02d", uint8(c))
}

// MaxSettlementDays is the latest settlement that TI can carry.
const MaxSettlementDays = 9

// settlementLetters has a plain and a VWAP letter for each number of days.
const settlementLetters = "13AB 2CDEFGHIJKLMNOP"

// TI is a trade of one issue on ToSTNeT or, if Halt is set, its halt or the end of that.
type TI struct {
	Market ToSTNeTMarket
	Halt   spec.Flag // spec.Halted or spec.HaltLifted; the fields after Time are then zero
	Time   Clock     // of a trade, in hundredths of a second; of a halt, in whole minutes

	SettlementDays uint8 // business days after the trade, up to MaxSettlementDays
	VWAP           bool  // the price was agreed from a VWAP
	PriceCode      PriceCode
	Price          spec.Price
	Volume         int64 // shares in this trade
	Turnover       int64 // yen
}

// TM is the suspension of a whole market of ToSTNeT, or the end of that.
type TM struct {
	Market    ToSTNeTMarket
	Suspended bool
	Time      Clock // in whole minutes
}

const (
	tiBytes = 74
	tmBytes = 13

	minuteDigits    = 4
	hundredthDigits = 8
)

func putDigits(field []byte, c *Clock, digits int) {
	if !c.IsZero() {
		copy(field, c[:digits])
	}
}

// Tag encodes t.
func (t *TI) Tag() Tag {
	tag := Tag("TI" + spaces[:tiBytes-2])
	putLetter(&tag[4], byte(t.Market))
	if t.Halt != 0 {
		*(*[2]byte)(tag[5:]) = t.Halt.Letters()
		putDigits(tag[7:], &t.Time, minuteDigits)
		return tag
	}
	kind := 2 * min(t.SettlementDays, MaxSettlementDays)
	if t.VWAP {
		kind++
	}
	if tag[13] = settlementLetters[kind]; t.PriceCode != 0 {
		putPair(tag[14:], uint64(t.PriceCode))
	}
	putPrice(tag[16:], t.Price)
	putDigits(tag[32:], &t.Time, hundredthDigits)
	putAmount(tag[44:], t.Volume)
	putAmount(tag[59:], t.Turnover)
	return tag
}

// Tag encodes t.
func (t *TM) Tag() Tag {
	tag := Tag("TM" + spaces[:tmBytes-2])
	putLetter(&tag[4], byte(t.Market))
	if copy(tag[5:], "D1"); t.Suspended {
		tag[6] = '0'
	}
	putDigits(tag[7:], &t.Time, minuteDigits)
	return tag
}

// TI reads a tag whose ID is TI.
func (t Tag) TI() (TI, error) {
	var r reader
	if !r.holds(t, tiBytes) {
		return TI{}, r.fault(t)
	}
	ti := TI{Market: r.market(t[4:5]), Halt: spec.FlagOf([2]byte(t[5:7]))}
	switch kind := strings.IndexByte(settlementLetters, t[13]); {
	case ti.Halt == spec.Halted || ti.Halt == spec.HaltLifted:
		ti.Time = r.clock(t[7 : 7+minuteDigits])
	case !isBlank(t[5:7]):
		r.bad = t[5:7]
	case kind < 0:
		r.bad = t[13:14]
	default:
		ti.SettlementDays, ti.VWAP, ti.PriceCode = uint8(kind/2), kind%2 == 1, PriceCode(r.number(t[14:16]))
		ti.Price, ti.Time = r.price(t[16:]), r.clock(t[32:32+hundredthDigits])
		ti.Volume, ti.Turnover = r.amount(t[44:]), r.amount(t[59:])
	}
	if r.failed() {
		return TI{}, r.fault(t)
	}
	return ti, nil
}

// TM reads a tag whose ID is TM.
func (t Tag) TM() (TM, error) {
	var r reader
	if !r.holds(t, tmBytes) {
		return TM{}, r.fault(t)
	}
	tm := TM{r.market(t[4:5]), string(t[5:7]) == "D0", r.clock(t[7 : 7+minuteDigits])}
	if !tm.Suspended && string(t[5:7]) != "D1" {
		r.bad = t[5:7]
	}
	if r.failed() {
		return TM{}, r.fault(t)
	}
	return tm, nil
}

func (r *reader) market(field []byte) ToSTNeTMarket {
	market := ToSTNeTMarket(field[0])
	if market < SingleIssueMarket || market > ClosingPriceMarket {
		r.bad = field
	}
	return market
}
