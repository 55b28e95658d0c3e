package standard

import "github.com/kehai/kehai/spec"

// Apply sets what m's header and tags say, and leaves the rest. It does not ask
// whether m is for this issue or is newer. An all-day message has the day's
// prices where others have the session's, so give it a Board of its own.
//
// After an error b is safe to use, but is not the exchange's.
func (b *Board) Apply(m Message) (Changes, error) {
	h := m.Header()
	b.Issue, b.Group, b.Exchange, b.Session, b.Classification = h.Issue, h.Group, h.Exchange, h.Session, h.Classification
	var r boardReader
	for tag := range m.Tags() {
		if r.read(b, tag); r.failed() {
			return Changes{}, r.fault(tag)
		}
	}
	return r.Changes, nil
}

type boardReader struct {
	reader
	Changes
}

func (r *boardReader) read(b *Board, tag Tag) {
	switch id := tag.ID(); string(id[:]) {
	case "NO":
		if r.holds(tag, noBytes) {
			b.Update = uint32(r.eight(tag[2:noBytes]))
		}
	case "ST":
		if r.holds(tag, statusBytes) {
			r.note(StatusPart, tag[4])
			flag := spec.FlagOf([2]byte{max(tag[7], ' '), max(tag[8], ' ')})
			b.Status = Status{State(r.number(tag[5:7])), flag, tag[9] == '1', r.clock(tag[10:22])}
		}
	case "4P":
		if r.holds(tag, pricesBytes) {
			r.prices(&b.Prices, tag)
		}
	case "Q1", "Q2", "Q3", "Q4", "Q5", "Q6", "Q7", "Q8", "Q9", "QA":
		if i := min(id[1]-'1', Depth-1); r.holds(tag, levelsBytes) {
			r.level(&b.Asks.Levels[i], tag[4:], AskLevel<<i)
			r.level(&b.Bids.Levels[i], tag[50:], BidLevel<<i)
		}
	case "QM":
		if r.holds(tag, totalsBytes) {
			r.total(&b.Asks.Market, tag[4:], AskMarket)
			r.total(&b.Bids.Market, tag[33:], BidMarket)
		}
	case "QO":
		if r.holds(tag, totalsBytes) {
			r.total(&b.Asks.Beyond, tag[4:], Over)
			r.total(&b.Bids.Beyond, tag[33:], Under)
		}
	case "VL":
		r.cumulated(&b.Volume, tag, VolumePart)
	case "VA":
		r.cumulated(&b.Turnover, tag, TurnoverPart)
	case "VW":
		if r.holds(tag, vwapBytes) {
			r.Sent |= VWAPPart
			b.VWAP, b.SessionVWAP = r.stamped(tag[5:27]), r.stamped(tag[29:51])
		}
	}
}

func (r *boardReader) note(part Parts, changeFlag byte) {
	r.Sent |= part
	if changeFlag == '1' {
		r.Flagged |= part
	}
}

func (r *boardReader) stamped(field []byte) Stamped {
	return Stamped{r.price(field), r.clock(field[16:])}
}

func (r *boardReader) prices(p *Prices, tag Tag) {
	r.note(OpenPart, tag[26])
	r.note(HighPart, tag[50])
	r.note(LowPart, tag[74])
	r.Sent, r.Move = r.Sent|CurrentPart, Move(letter(tag[103]))
	*p = Prices{
		Open: r.stamped(tag[4:26]), High: r.stamped(tag[28:50]), Low: r.stamped(tag[52:74]), Current: r.stamped(tag[75:103]),
		LimitUp: tag[27] == '1', LimitDown: tag[51] == '1', Anchor: tag[104] == '1', Closing: Closing(letter(tag[106])),
	}
}

func (r *boardReader) level(l *Level, field []byte, part Parts) {
	r.note(part, field[0])
	l.Price = r.price(field[1:])
	r.fullClock(&l.Time, field[17:])
	l.Flag, l.Quantity = QuoteFlag(letter(field[29])), r.quantity(field[30:])
}

func (r *boardReader) total(t *Total, field []byte, part Parts) {
	r.note(part, field[0])
	t.Value = r.quantity(field[13:])
	r.fullClock(&t.Time, field[1:])
}

func (r *boardReader) cumulated(t *Total, tag Tag, part Parts) {
	if r.holds(tag, amountBytes) {
		r.Sent |= part
		*t = Total{r.amount(tag[5:]), r.clock(tag[20:26])}
	}
}
