package tostnet

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// Kind is what a Request asks for. The words are stored.
type Kind string

// The kinds of trade.
const (
	Single        Kind = "single"
	Basket        Kind = "basket"
	PreviousClose Kind = "previous-close"
	MorningClose  Kind = "morning-close"
	Close         Kind = "close"
)

// The operator's kinds.
const (
	Halt    Kind = "halt" // of an issue
	Resume  Kind = "resume"
	Suspend Kind = "suspend" // of a market
	Reopen  Kind = "reopen"
)

// TradeKinds lists the kinds of trade, for a message.
const TradeKinds = "single, basket, previous-close, morning-close or close"

var priceCodes = map[Kind]standard.PriceCode{PreviousClose: standard.PreviousClose, MorningClose: standard.MorningClose, Close: standard.TodaysClose}

// IsTrade reports whether k is a kind of trade.
func (k Kind) IsTrade() bool { return k.market() != 0 }

func (k Kind) market() standard.ToSTNeTMarket {
	switch {
	case k == Single:
		return standard.SingleIssueMarket
	case k == Basket:
		return standard.BasketMarket
	case priceCodes[k] != 0:
		return standard.ClosingPriceMarket
	default:
		return 0
	}
}

var markets = [...]standard.ToSTNeTMarket{standard.SingleIssueMarket, standard.BasketMarket, standard.ClosingPriceMarket}

const (
	// MaxBasketIssues is more than are listed, and keeps a basket within one batch.
	MaxBasketIssues = 10_000

	usualSettlementDays = 2
	maxNameBytes        = 64
)

// Request is an agreed trade, or an action of the operator.
type Request struct {
	Kind        Kind   `json:"kind"`
	Participant string `json:"participant,omitempty"`
	// ID is the participant's own. A trade that has one is made once, however often it is asked for.
	ID             string                 `json:"id,omitempty"`
	Legs           []Leg                  `json:"legs,omitempty"` // one, except in a basket. A halt has only the issue
	SettlementDays int                    `json:"settlement_days,omitempty"`
	Market         standard.ToSTNeTMarket `json:"market,omitempty"` // to suspend or reopen; zero for all

	// Line and Row are set if it comes from a table. Row identifies it, wherever it stands.
	Line int    `json:"line,omitempty"`
	Row  uint64 `json:"row,omitempty"`
}

// Leg is one issue's part in a trade.
type Leg struct {
	Issue  spec.IssueCode `json:"issue"`
	Price  spec.Price     `json:"price,omitempty"` // a closing-price trade needs none
	Shares int64          `json:"shares,omitempty"`
}

// Name returns the ID, or else the line of the table.
func (r *Request) Name() string {
	if r.ID == "" {
		return "line " + strconv.Itoa(r.Line)
	}
	return r.ID
}

// terms identifies what is asked for.
func (r *Request) terms() uint64 {
	return digest(fmt.Appendf(nil, "%s %d %d %v", r.Kind, r.SettlementDays, byte(r.Market), r.Legs))
}

func digest(text []byte) uint64 {
	sum := sha256.Sum256(text)
	return binary.LittleEndian.Uint64(sum[:])
}

const nameAdvice = "write at most 64 bytes, with no control characters"

func isName(name string) bool {
	return len(name) <= maxNameBytes && utf8.ValidString(name) && !strings.ContainsFunc(name, unicode.IsControl)
}

const settlementAdvice = "write same-day, or T+1 to T+9"

// ParseSettlement reads the likes of T+3, 3 and same-day as business days. Nothing is the usual T+2.
func ParseSettlement(text string) (days int, err error) {
	switch word := strings.ToLower(text); word {
	case "":
		return usualSettlementDays, nil
	case "same-day", "当日":
		return 0, nil
	default:
		digits := strings.TrimPrefix(word, "t+")
		if days, err = strconv.Atoi(digits); err != nil || digits[0] == '-' {
			return 0, fmt.Errorf("%.40q is not a settlement: %s", text, settlementAdvice)
		}
		return days, nil
	}
}

const marketAdvice = "write single, basket or closing, or nothing for all"

// ParseMarket reads a market's word. Nothing is zero, which stands for all.
func ParseMarket(word string) (standard.ToSTNeTMarket, error) {
	for _, market := range markets {
		if market.String() == word {
			return market, nil
		}
	}
	if word != "" {
		return 0, fmt.Errorf("%.40q is not one of ToSTNeT's markets: %s", word, marketAdvice)
	}
	return 0, nil
}
