package packettext

import (
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

func (c *content) date() string { return when(c.entry.Date != 0, c.entry.Date.String()) }

func labelled(label, text string) string { return when(text != "", label+" "+text) }

// marks puts into words the fields of II that most issues leave empty.
func marks(l *spec.Listing) string {
	return words(number("size", int64(l.SizeCode)), when(l.Growth250, "growth-250"), when(l.REITIndex, "reit-index"),
		when(l.NewListing, "new-listing"), when(l.WhenIssued, "when-issued"), number("loan-margin", int64(l.LoanMargin)),
		number("ex-rights", int64(l.ExRights)), number("supervision", int64(l.Supervision)))
}

func (w *Writer) writeIssue(c *content) error {
	l := &c.listing
	if w.text != nil {
		return w.writeWords("II", c.date(), number("serial", int64(c.entry.Serial)), number("unit", l.Unit),
			labelled("classification", l.Classification), labelled("security-type", l.SecurityType), labelled("isin", l.ISIN),
			labelled("industry", l.Industry), marks(l), when(l.ShortRestricted, "short-restricted"), labelled("name", l.Name))
	}
	r := w.beginRecord(c, "II", standard.Clock{})
	r.at("short_restricted").Bool(l.ShortRestricted)
	r.text("date", c.date())
	r.header(c)
	r.number("serial", int64(c.entry.Serial))
	r.text("name", l.Name)
	r.number("unit", l.Unit)
	r.text("security_type", l.SecurityType)
	r.text("isin", l.ISIN)
	r.text("industry", l.Industry)
	r.text("marks", marks(l))
	return r.EndRow()
}

func (w *Writer) writeBasePrice(c *content) error {
	l := &c.listing
	if w.text != nil {
		return w.writeWords("BP", c.date(), price("base", l.BasePrice), price("lower", l.LowerLimit), price("upper", l.UpperLimit),
			number("tick-table", int64(l.TickTable)))
	}
	r := w.beginRecord(c, "BP", standard.Clock{})
	r.text("date", c.date())
	r.header(c)
	r.at("base_price").Price(l.BasePrice)
	r.at("lower_limit").Price(l.LowerLimit)
	r.at("upper_limit").Price(l.UpperLimit)
	r.number("tick_table", int64(l.TickTable))
	return r.EndRow()
}

func (w *Writer) writeGroups(c *content) error {
	standardGroup, mboGroup := int64(c.listing.StandardGroup), int64(c.listing.MBOGroup)
	if w.text != nil {
		return w.writeWords("MG", c.date(), number("standard group", standardGroup), number("mbo group", mboGroup))
	}
	r := w.beginRecord(c, "MG", standard.Clock{})
	r.text("date", c.date())
	r.header(c)
	r.number("standard_group", standardGroup)
	r.number("mbo_group", mboGroup)
	return r.EndRow()
}
