package packettext

import (
	"fmt"

	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

func checkIndices(m standard.Message) error {
	for tag := range m.Tags() {
		if tag.ID() != [2]byte{'4', 'I'} {
			continue
		}
		if _, err := tag.Index(); err != nil {
			return err
		}
	}
	return nil
}

// hundredths spells a number of them.
func hundredths(n int64) string {
	return fmt.Sprintf("%s%d.%02d", when(n < 0, "-"), max(n, -n)/100, max(n, -n)%100)
}

func indexValue(value spec.Price) string { return hundredths(int64(value / (spec.Yen / 100))) }

// writeIndex shows a 4I tag that has been checked: as one line, or as a record for each of its values, with the index's code as the name.
func (w *Writer) writeIndex(c *content, tag standard.Tag) (err error) {
	x, _ := tag.Index()
	code, line := records.Printable(string(x.Code[:])), ""
	record := func(item, value string, point standard.IndexPoint) {
		r := w.beginRecord(c, "4I", point.Time)
		r.at("price").Decimal(value)
		r.text("flag", point.Flag.String())
		r.header(c)
		r.text("item", item)
		r.text("name", code)
		err = r.EndRow()
	}
	items := [...]string{"open", "high", "low", "current"}
	for i, point := range [...]standard.IndexPoint{x.Open, x.High, x.Low, x.Current} {
		value := when(!point.Time.IsZero(), indexValue(point.Value))
		if w.text == nil {
			record(items[i], value, point)
		} else if value != "" {
			line = words(line, items[i], value, "at", point.Time.String()[:len("09:00:00")], point.Flag.String())
		}
	}
	if w.text != nil {
		return w.writeWords("4I", code, line, "change", indexValue(x.Change), hundredths(x.BasisPoints)+"%")
	}
	record("change", indexValue(x.Change), x.Current)
	record("change-percent", hundredths(x.BasisPoints), x.Current)
	return err
}
