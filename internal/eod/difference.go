package eod

import (
	"cmp"
	"strings"
)

// Difference is a figure in which the feed's all-day message is not the corrected one.
type Difference struct {
	Field           string // one of Fields
	Feed, Corrected string // spelled as in ohlc.csv
	Causes          Causes
}

// Causes is a set of reasons for a Difference.
type Causes uint8

// The causes.
const (
	Reboot      Causes = 1 << iota // the feed forgot trades that it had published
	Unpublished                    // trades were made while multicast was off
	Cancelled                      // the feed counts trades that were cancelled

	allCauses = Reboot | Unpublished | Cancelled
)

// String gives words joined by plus signs, such as reboot+cancelled.
func (c Causes) String() string {
	var words []string
	for i, word := range []string{"reboot", "unpublished", "cancelled"} {
		if c&(1<<i) != 0 {
			words = append(words, word)
		}
	}
	return strings.Join(words, "+")
}

// tally sorts one issue's trades by what the feed knows of them.
type tally struct {
	sent, unsent          sinceReboot
	rebooted, unpublished Figures // standing trades that the feed will never count
	morning, afternoon    Figures // standing trades
	shares                int64   // of every trade, so that no sum can overflow unseen
}

type sinceReboot struct{ standing, cancelled Figures }

func (t *tally) publish() {
	t.sent.standing.add(&t.unsent.standing)
	t.sent.cancelled.add(&t.unsent.cancelled)
	t.unsent = sinceReboot{}
}

func (t *tally) abandonUnsent() {
	t.unpublished.add(&t.unsent.standing)
	t.unsent = sinceReboot{}
}

func (t *tally) reboot() {
	t.abandonUnsent()
	t.rebooted.add(&t.sent.standing)
	t.sent = sinceReboot{}
}

// figures returns the feed's last word with some causes put right.
func (t *tally) figures(corrected Causes) Figures {
	f := t.sent.standing
	if corrected&Reboot != 0 {
		f.add(&t.rebooted)
	}
	if corrected&Unpublished != 0 {
		f.add(&t.unpublished)
	}
	if corrected&Cancelled == 0 {
		f.add(&t.sent.cancelled)
	}
	return f
}

func (t *tally) differences() (found []Difference) {
	lastWord := t.figures(0)
	if lastWord == t.figures(allCauses) {
		return nil
	}
	sent := lastWord.sent()
	var cells [allCauses + 1][len(Fields)]string
	for corrected := range allCauses + 1 {
		figures := t.figures(corrected)
		cells[corrected] = figures.Cells()
	}
	for i, field := range Fields {
		corrected := cells[allCauses][i]
		if cells[0][i] == corrected || sent[i] == corrected { // digits that the feed has no room for are no difference
			continue
		}
		found = append(found, Difference{field, sent[i], corrected, causesOf(func(c Causes) string { return cells[c][i] })})
	}
	return found
}

// causesOf explains a figure, given as it is with any set of causes put right. A cause is named if the figure is
// wrong until it is put right. Where none is, as when two hid the same high, those that bear on the figure are.
func causesOf(figure func(corrected Causes) string) Causes {
	var needed, bearing Causes
	for cause := Reboot; cause <= Cancelled; cause <<= 1 {
		if figure(allCauses&^cause) != figure(allCauses) {
			needed |= cause
		}
		for others := range allCauses + 1 {
			if figure(others) != figure(others|cause) {
				bearing |= cause
			}
		}
	}
	return cmp.Or(needed, bearing)
}
