package faultsim

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"slices"
	"strings"

	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// checkOHLC sums up the trades without package eod, and compares the file's columns for the whole day.
func (t *tradeWitness) checkOHLC(files disk.FS) {
	content, err := disk.ReadFile(files, dayFile(date, dayfiles.OHLCName))
	t.must(EndOfDay, err)
	rows, fills := strings.Fields(string(content))[1:], t.fills()
	if len(rows) != len(t.day.Issues) {
		t.fail(EndOfDay, "it has %d rows for %d issues", len(rows), len(t.day.Issues))
	}
	for _, issue := range t.day.Issues {
		var prices []spec.Price
		var volume, value spec.Price
		for _, n := range fills {
			if n.Issue == issue.Code {
				prices, volume, value = append(prices, n.Price), volume+spec.Price(n.Quantity), value+n.Price*spec.Price(n.Quantity)
			}
		}
		want := fmt.Sprintf("%v,,,,,0,0,,", issue.Code)
		if volume > 0 {
			want = fmt.Sprintf("%v,%v,%v,%v,%v,%d,%v,%v,", issue.Code,
				prices[0], slices.Max(prices), slices.Min(prices), prices[len(prices)-1], int64(volume), value, (2*value+volume)/(2*volume))
		}
		if !slices.ContainsFunc(rows, func(row string) bool { return strings.HasPrefix(row+",", want) }) {
			t.fail(EndOfDay, "no row begins %s in\n%s", want, content)
		}
	}
	t.result.Counts["fills summed"] += len(fills)
}

// columns reads some columns of one of the day's tables, with a comma between them.
func (t *tradeWitness) columns(files disk.FS, name string, wanted ...string) (rows []string) {
	content, err := disk.ReadFile(files, dayFile(date, name))
	t.must(EndOfDay, err)
	table, err := csv.NewReader(bytes.NewReader(content)).ReadAll()
	t.must(EndOfDay, err)
	for _, row := range table[1:] {
		var cells []string
		for _, column := range wanted {
			cells = append(cells, row[slices.Index(table[0], column)])
		}
		rows = append(rows, strings.Join(cells, ","))
	}
	return rows
}

// checkSettlement sums up the trades of each session, which are all of the day on which that began.
func (t *tradeWitness) checkSettlement(files disk.FS) {
	var want []string
	fills := t.fills()
	day, _ := t.day.Market.Sessions()
	for _, code := range t.day.Codes() {
		for session, settles := range map[string]spec.Date{"day": t.day.Settlement.Day, "night": t.day.Settlement.Night} {
			var volume, value spec.Price
			for _, n := range fills {
				if n.Issue == code && (n.Time > date.At(day.Close)) == (session == "night") {
					volume, value = volume+spec.Price(n.Quantity), value+n.Price*spec.Price(n.Quantity)
				}
			}
			if volume > 0 {
				want = append(want, fmt.Sprintf("%v,%s,%v,%v,%d,%v", code, session, date, settles, int64(volume), value))
			}
		}
	}
	slices.Sort(want)
	got := t.columns(files, dayfiles.SettlementName, "code", "session", "trade_date", "settlement_date", "volume", "value")
	if !slices.Equal(got, want) {
		t.fail(EndOfDay, "%s has\n%q, and not\n%q", dayfiles.SettlementName, got, want)
	}
}
