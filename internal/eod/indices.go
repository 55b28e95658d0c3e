package eod

import (
	"math/big"

	"github.com/kehai/kehai/internal/index"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/spec"
)

// Index is one index's corrected figures.
type Index struct {
	*index.Index
	Whole        index.Figures
	MorningClose index.Point
	MarketValue  *index.Amount // at the last value; nil if there is none
	Differences  []Difference
}

// Hundredths spells an index's value or change, which has two decimals.
func Hundredths(value spec.Price) string {
	return big.NewRat(int64(value), int64(spec.Yen)).FloatString(2)
}

// IndexCell spells a value, or gives nothing if there is none.
func IndexCell(p index.Point) string {
	if p.At == 0 {
		return ""
	}
	return Hundredths(p.Value)
}

// indexReader computes the indices again, once for each set of causes that is put right.
type indexReader struct {
	versions     map[Causes]*index.Calculator // without Unpublished, which needs none of its own
	cancelled    map[trades.ID]bool
	morning      []index.Figures
	heard        map[Causes][]index.Figures // when multicast went off; nil while it is on
	rebootedLast spec.Time                  // zero if they have been computed since
}

// AddIndices computes the indices from the log that the Day came from, at the
// seconds at which they were published, and without the Cancelled trades.
func (d *Day) AddIndices(log trades.Log, indices []index.Index) (err error) {
	if len(indices) == 0 {
		return nil
	}
	r := indexReader{versions: map[Causes]*index.Calculator{}, cancelled: map[trades.ID]bool{}, morning: make([]index.Figures, len(indices))}
	for _, id := range d.Cancelled {
		r.cancelled[id] = true
	}
	for _, corrected := range []Causes{0, Reboot, Cancelled, Reboot | Cancelled} {
		if r.versions[corrected], err = index.New(indices); err != nil {
			return err
		}
	}
	if err := log(trades.Visitor{Fill: r.fill, Event: r.event, Mark: r.mark}); err != nil {
		return err
	}
	for corrected, c := range r.versions {
		// Trading never resumed, so the day ends on the trades that stand, as the next one begins.
		if r.rebootedLast != 0 && corrected&Reboot != 0 && !c.Figures()[0].IsZero() {
			c.Compute(r.rebootedLast)
		}
	}
	whole := r.whole()
	for i := range indices {
		x := Index{Index: &indices[i], Whole: whole.Figures()[i], MorningClose: r.morning[i].Current, Differences: r.differences(i)}
		if !x.Whole.IsZero() {
			x.MarketValue = whole.MarketValue(i)
		}
		d.Indices = append(d.Indices, x)
	}
	return nil
}

func (r *indexReader) whole() *index.Calculator { return r.versions[Reboot|Cancelled] }

func (r *indexReader) fill(fill *trades.Fill) error {
	if fill.Side != spec.Buy {
		return nil
	}
	if slot, counts := r.whole().Slot(fill.Issue); counts {
		cancelled := r.cancelled[trades.ID{Issue: fill.Issue, MatchID: fill.MatchID}]
		for corrected, c := range r.versions {
			if !cancelled || corrected&Cancelled == 0 {
				c.Change(slot).Last = fill.Price
			}
		}
	}
	return nil
}

func (r *indexReader) mark(mark trades.Mark) error {
	slot, counts := r.whole().Slot(mark.Issue)
	for _, c := range r.versions {
		switch {
		case mark.Issue.IsZero():
			c.Compute(mark.Time)
			r.rebootedLast = 0
		case counts && mark.Kind == trades.Quote:
			c.Change(slot).Quote = mark.Price
		case counts && mark.Kind == trades.Base:
			c.Change(slot).Base = mark.Price
		}
	}
	if mark.Kind == trades.MorningClose {
		copy(r.morning, r.whole().Figures())
	}
	return nil
}

func (r *indexReader) event(event trades.Event) error {
	switch event.Kind {
	case trades.Reboot:
		r.rebootedLast = event.Time
		for corrected, c := range r.versions {
			if corrected&Reboot == 0 {
				c.Reboot()
			} else {
				c.DropQuotes() // their orders are gone
			}
		}
	case trades.MulticastOff:
		r.heard = map[Causes][]index.Figures{}
		for corrected, c := range r.versions {
			r.heard[corrected] = c.State().Figures
		}
	case trades.MulticastOn:
		r.heard = nil
	default:
	}
	return nil
}

func (r *indexReader) differences(i int) (found []Difference) {
	var cells [allCauses + 1][4]string
	for corrected := range allCauses + 1 {
		f := r.versions[corrected&^Unpublished].Figures()[i]
		if r.heard != nil && corrected&Unpublished == 0 {
			f = r.heard[corrected][i]
		}
		cells[corrected] = [...]string{IndexCell(f.Open), IndexCell(f.High), IndexCell(f.Low), IndexCell(f.Current)}
	}
	for field, corrected := range cells[allCauses] {
		if sent := cells[0][field]; sent != corrected {
			found = append(found, Difference{Fields[field], sent, corrected, causesOf(func(c Causes) string { return cells[c][field] })})
		}
	}
	return found
}
