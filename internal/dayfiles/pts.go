package dayfiles

import (
	"path/filepath"
	"strconv"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/spec"
)

const itchFeed = "itch"

// OfPTS reports whether a PTS wrote what path names: a data folder, a day's end-of-day files, or one of those.
func OfPTS(path string) bool {
	if beside := manifestIn(filepath.Dir(path)); beside.lists(filepath.Base(path)) {
		return beside.lists(SettlementName)
	}
	return manifestIn(path).lists(SettlementName) || In(nil, path).publishesITCH()
}

// publishesITCH goes by the latest reference files, which are there before any close. What cannot be read says no.
func (f *Folder) publishesITCH() (found bool) {
	dates, _ := f.Dates()
	if len(dates) == 0 {
		return false
	}
	files, _ := f.referenceFiles(dates[len(dates)-1])
	_ = readRows(files, GroupsName, []string{"code", "feed"}, func(cells []string) error {
		found = found || cells[1] == itchFeed
		return nil
	})
	return found
}

// PublishITCH is PublishPart for a PTS, where every issue is in the group of each session.
func (f *Folder) PublishITCH(reference *spec.Reference, plan feed.Plan, sessions []uint8) error {
	groups := newTable(GroupsName, groupsHeader...)
	for i := range reference.Listings {
		for _, group := range sessions {
			groups.row(groupCells(reference.Listings[i].Code, itchFeed, group, plan)...)
		}
	}
	files := ReferenceFiles(reference, plan)
	files[indexOf(files, GroupsName)] = groups.file()
	_, err := f.publish(reference.Date, referenceSeries, files, func(number int, _ *Manifest) Manifest { return Manifest{Revision: number} })
	return err
}

// settlementFile has a row for each issue and session with a trade that stands.
func settlementFile(date spec.Date, day *eod.Day) File {
	rows := newTable(SettlementName, "code", "session", "trade_date", "settlement_date", "volume", "value")
	for i := range day.Issues {
		issue := &day.Issues[i]
		for _, figures := range []*eod.Figures{&issue.Morning, &issue.Afternoon} {
			if session, settles := day.Settlement.Of(figures == &issue.Afternoon); figures.Volume > 0 {
				rows.row(issue.Code.String(), session, date.String(), settles.String(), strconv.FormatInt(figures.Volume, 10), figures.Value.String())
			}
		}
	}
	return rows.file()
}
