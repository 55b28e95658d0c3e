package standard

import "github.com/kehai/kehai/spec"

// Depth is how many price levels of each side are sent.
const Depth = 10

// Board is everything that the tags say of one issue. It is a plain value:
// copy it to keep it, and compare it with ==. A zero field is absent.
type Board struct {
	// These are from the latest message's header.
	Issue          spec.IssueCode
	Group          uint8
	Exchange       byte
	Session        Session
	Classification Classification

	Update uint32 // NO
	Status Status // ST
	Asks   Side   // Q1 to QA, QM and QO
	Bids   Side

	Prices      Prices  // 4P: of this session, or in an all-day message of the day
	Volume      Total   // VL: shares in the day
	Turnover    Total   // VA: yen in the day
	VWAP        Stamped // VW: of the day
	SessionVWAP Stamped
}

// Side is the sell or the buy half of a board.
type Side struct {
	Market Total        // shares in market orders
	Beyond Total        // OVER or UNDER: shares at prices past the tenth
	Levels [Depth]Level // the best first
}

// Level is one price of one side, with the time at which it last changed.
type Level struct {
	Price    spec.Price
	Quantity int64 // shares
	Time     Clock
	Flag     QuoteFlag
}

// Total is a number of shares or yen, with the time at which it last changed.
type Total struct {
	Value int64
	Time  Clock
}

// Stamped is a price with its time.
type Stamped struct {
	Price spec.Price
	Time  Clock
}

// QuoteFlag says what kind of quote a level is, as FLEX's digit. Zero is no quote.
type QuoteFlag byte

// The quote flags. All but Ordinary occur only on the first level.
const (
	BeforeOpening         QuoteFlag = '0'
	Ordinary              QuoteFlag = '1'
	Sweeping              QuoteFlag = '2' // an order is still trading its way through this side
	SpecialQuote          QuoteFlag = '3'
	SequentialQuote       QuoteFlag = '4'
	PreClosingQuote       QuoteFlag = '5' // as pre-closing starts
	AfterSpecialExecution QuoteFlag = '6'
	HaltedSpecialQuote    QuoteFlag = '7' // it was showing when a halt began
	HaltedSequentialQuote QuoteFlag = '8'
)

// Status is the content of the ST tag.
type Status struct {
	State           State
	Flag            spec.Flag
	ShortRestricted bool
	Time            Clock // of the last change
}

// State is FLEX's issue status.
type State uint8

// The states.
const (
	OutsideSession State = 0
	Accepting      State = 10
	Trading        State = 20
	NotAccepting   State = 30
	PreClosing     State = 35
	Closed         State = 40
)

// Prices is the content of the 4P tag. Only Current's time has a fraction of a second.
type Prices struct {
	Open, High, Low, Current Stamped

	LimitUp   bool // High is the daily limit
	LimitDown bool
	Anchor    bool // Current is the reference for a sequential trade quote
	Closing   Closing
}

// Closing says how a session ended, as FLEX's digit. Zero is before its end.
type Closing byte

// The ways to end.
const (
	ZarabaClose  Closing = '1' // with no closing trade
	ClosingTrade Closing = '2'
)

// Move is the change flag of the current price, as FLEX's digit. Zero is no change.
type Move byte

// The moves.
const (
	Up          Move = '1'
	Down        Move = '2'
	Same        Move = '3'
	NoDirection Move = '4' // a session's first trade, or a zaraba close
)

// Parts is a set of the parts of a board.
type Parts uint64

// The parts. The level of index i is AskLevel<<i or BidLevel<<i.
const (
	AskLevel Parts = 1
	BidLevel Parts = 1 << Depth

	AskMarket Parts = 1 << (2*Depth + iota - 2)
	BidMarket
	Over
	Under
	StatusPart
	OpenPart
	HighPart
	LowPart
	CurrentPart
	VolumePart
	TurnoverPart
	VWAPPart

	// QuoteParts are those of Q1 to QA, QM and QO.
	QuoteParts = StatusPart - 1
	// TradeParts are those of 4P, VL, VA and VW.
	TradeParts = priceParts | VolumePart | TurnoverPart | VWAPPart
	AllParts   = QuoteParts | StatusPart | TradeParts

	priceParts = OpenPart | HighPart | LowPart | CurrentPart
)

// Changes is what one message has besides values.
type Changes struct {
	// Sent chooses the tags: one is sent whole if any of its parts is here. NO is always sent.
	Sent Parts
	// Flagged are the parts whose change flag is 1. VL, VA and VW have no flag, and the current price has Move.
	Flagged Parts
	Move    Move
}

const (
	noBytes     = 10
	statusBytes = 26
	pricesBytes = 107
	levelsBytes = 96
	totalsBytes = 62
	amountBytes = 27
	vwapBytes   = 52
)

// AppendWhole appends a message with every tag and no change flag, as for a
// backup or a refresh. Applied to any board, it gives b.
func (b *Board) AppendWhole(dst []byte, as Type) []byte {
	return b.Append(dst, as, 0, Changes{Sent: AllParts})
}

// Append appends a message with some of b's tags. A sequence of zero leaves it unnumbered.
func (b *Board) Append(dst []byte, as Type, sequence uint32, c Changes) []byte {
	start := len(dst)
	header := Header{b.Group, sequence, as, b.Exchange, b.Session, b.Classification, b.Issue}
	dst, tag := addTag(header.begin(dst), "NO", noBytes)
	le.PutUint64(tag[2:], aligned(uint64(min(b.Update, MaxSequence))))
	if c.Sent&StatusPart != 0 {
		dst, tag = addTag(dst, "ST", statusBytes)
		b.Status.put(tag, c.Flagged&StatusPart != 0)
	}
	if c.Sent&priceParts != 0 {
		dst, tag = addTag(dst, "4P", pricesBytes)
		b.Prices.put(tag, c)
	}
	const ids = "Q1Q2Q3Q4Q5Q6Q7Q8Q9QA"
	for i, levels := 0, (c.Sent|c.Sent>>Depth)&(BidLevel-1); levels != 0; i, levels = i+1, levels>>1 {
		if levels&1 != 0 {
			dst, tag = addTag(dst, ids[2*i:], levelsBytes)
			b.Asks.Levels[i].put(tag[4:], c.Flagged&(AskLevel<<i) != 0)
			b.Bids.Levels[i].put(tag[50:], c.Flagged&(BidLevel<<i) != 0)
		}
	}
	if c.Sent&(AskMarket|BidMarket) != 0 {
		dst, tag = addTag(dst, "QM", totalsBytes)
		b.Asks.Market.put(tag[4:], c.Flagged&AskMarket != 0)
		b.Bids.Market.put(tag[33:], c.Flagged&BidMarket != 0)
	}
	if c.Sent&(Over|Under) != 0 {
		dst, tag = addTag(dst, "QO", totalsBytes)
		b.Asks.Beyond.put(tag[4:], c.Flagged&Over != 0)
		b.Bids.Beyond.put(tag[33:], c.Flagged&Under != 0)
	}
	if c.Sent&VolumePart != 0 {
		dst = b.Volume.appendTag(dst, "VL")
	}
	if c.Sent&TurnoverPart != 0 {
		dst = b.Turnover.appendTag(dst, "VA")
	}
	if c.Sent&VWAPPart != 0 {
		dst, tag = addTag(dst, "VW", vwapBytes)
		putAverage(tag[5:], b.VWAP.Price)
		putSeconds(tag[21:], &b.VWAP.Time)
		putAverage(tag[29:], b.SessionVWAP.Price)
		putSeconds(tag[45:], &b.SessionVWAP.Time)
	}
	return end(dst, start)
}

func (s *Status) put(tag []byte, changed bool) {
	putFlag(&tag[4], changed)
	putPair(tag[5:], uint64(s.State))
	letters := s.Flag.Letters()
	putLetter(&tag[7], letters[0])
	putLetter(&tag[8], letters[1])
	tag[9] = '0'
	putFlag(&tag[9], s.ShortRestricted)
	putClock(tag[10:], &s.Time)
}

func (p *Prices) put(tag []byte, c Changes) {
	p.Open.put(tag[4:], c.Flagged&OpenPart != 0)
	putFlag(&tag[27], p.LimitUp)
	p.High.put(tag[28:], c.Flagged&HighPart != 0)
	putFlag(&tag[51], p.LimitDown)
	p.Low.put(tag[52:], c.Flagged&LowPart != 0)
	putPrice(tag[75:], p.Current.Price)
	putClock(tag[91:], &p.Current.Time)
	putLetter(&tag[103], byte(c.Move))
	putFlag(&tag[104], p.Anchor)
	putLetter(&tag[106], byte(p.Closing))
}

func (s *Stamped) put(field []byte, changed bool) {
	putPrice(field, s.Price)
	putSeconds(field[16:], &s.Time)
	putFlag(&field[22], changed)
}

func (l *Level) put(field []byte, changed bool) {
	putFlag(&field[0], changed)
	putPrice(field[1:], l.Price)
	putClock(field[17:], &l.Time)
	putLetter(&field[29], byte(l.Flag))
	putQuantity(field[30:], l.Quantity)
}

func (t *Total) put(field []byte, changed bool) {
	putFlag(&field[0], changed)
	putClock(field[1:], &t.Time)
	putQuantity(field[13:], t.Value)
}

func (t *Total) appendTag(dst []byte, id string) []byte {
	dst, tag := addTag(dst, id, amountBytes)
	putAmount(tag[5:], t.Value)
	putSeconds(tag[20:], &t.Time)
	return dst
}
