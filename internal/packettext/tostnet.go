package packettext

import (
	"strconv"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// isOfToSTNeT goes by the first tag, as the group's number is our own. No tag of a board begins with T.
func isOfToSTNeT(m standard.Message) bool {
	return m.Type() == standard.Realtime && m[standard.HeaderBytes] == 'T'
}

func checkToSTNeT(m standard.Message) (err error) {
	for tag := range m.Tags() {
		switch tag.ID() {
		case [2]byte{'T', 'I'}:
			_, err = tag.TI()
		case [2]byte{'T', 'M'}:
			_, err = tag.TM()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// writeTI shows a tag that has been checked. In a record, the market is its item.
func (w *Writer) writeTI(c *content, tag standard.Tag) error {
	ti, _ := tag.TI()
	if ti.Halt != 0 {
		return w.writeState(c, "TI", ti.Time, ti.Market, ti.Halt.String(), map[spec.Flag]string{spec.Halted: "halted", spec.HaltLifted: "halt-lifted"}[ti.Halt])
	}
	terms := words("T+"+strconv.Itoa(int(ti.SettlementDays)), when(ti.VWAP, "vwap"), ti.PriceCode.String(), number("turnover", ti.Turnover))
	if w.text != nil {
		return w.writeWords("TI", ti.Time.String(), ti.Market.String(), number("", ti.Volume), price("at", ti.Price), terms)
	}
	r := w.beginRecord(c, "TI", ti.Time)
	r.number("quantity", ti.Volume)
	r.at("price").Price(ti.Price)
	r.header(c)
	r.text("item", ti.Market.String())
	r.text("marks", terms)
	return r.EndRow()
}

func (w *Writer) writeTM(c *content, tag standard.Tag) error {
	tm, _ := tag.TM()
	if tm.Suspended {
		return w.writeState(c, "TM", tm.Time, tm.Market, "D0", "suspended")
	}
	return w.writeState(c, "TM", tm.Time, tm.Market, "D1", "suspension-lifted")
}

func (w *Writer) writeState(c *content, id string, at standard.Clock, market standard.ToSTNeTMarket, flag, meaning string) error {
	if w.text != nil {
		return w.writeWords(id, at.String(), market.String(), meaning)
	}
	r := w.beginRecord(c, id, at)
	r.text("flag", flag)
	r.header(c)
	r.text("item", market.String())
	return r.EndRow()
}
