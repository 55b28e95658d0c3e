package dayfiles

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

var (
	groupsHeader = []string{"code", "feed", "group", "line_a", "line_b"}
	routesHeader = []string{"recovery", "orders", "http"} // added in a split market
)

// groupsFile has the columns of a split market if layout is not nil.
func groupsFile(reference *spec.Reference, plan feed.Plan, layout *parts.Layout) File {
	header := groupsHeader
	if layout != nil {
		header = slices.Concat(groupsHeader, routesHeader)
	}
	groups := newTable(GroupsName, header...)
	for i := range reference.Listings {
		l := &reference.Listings[i]
		row := func(feedName string, group uint8, recoveryPort int) {
			if group == 0 {
				return
			}
			cells := groupCells(l.Code, feedName, group, plan)
			if layout != nil {
				var part parts.Part // with no hosts, if the settings list no parts
				if at := layout.Of(group); at >= 0 {
					part = layout.Parts[at]
				}
				for _, port := range [...]int{recoveryPort, feed.OrderPort, feed.HTTPPort} {
					cells = append(cells, strings.Join(part.Addresses(port), " "))
				}
			}
			groups.row(cells...)
		}
		row("mbo", l.MBOGroup, feed.MBORecoveryPort)
		row("standard", l.StandardGroup, feed.StandardRecoveryPort)
	}
	return groups.file()
}

func groupCells(code spec.IssueCode, feedName string, group uint8, plan feed.Plan) []string {
	return []string{code.String(), feedName, strconv.Itoa(int(group)), plan.Address(group, feed.LineA).String(), plan.Address(group, feed.LineB).String()}
}

// PartFiles is ReferenceFiles for a market that may be split. It has the issues and
// base prices of the served groups, and in groups.csv the whole market.
func PartFiles(market *spec.Reference, plan feed.Plan, served parts.Groups, layout parts.Layout) []File {
	files := ReferenceFiles(served.Share(market), plan)
	if !served.Whole() || len(layout.Parts) > 1 {
		files[indexOf(files, GroupsName)] = groupsFile(market, plan, &layout)
	}
	return files
}

// PublishPart makes these the reference files of their day. A market that is not split has zero groups and layout.
func (f *Folder) PublishPart(market *spec.Reference, plan feed.Plan, served parts.Groups, layout parts.Layout) error {
	_, err := f.publish(market.Date, referenceSeries, PartFiles(market, plan, served, layout), func(number int, _ *Manifest) Manifest {
		return Manifest{Revision: number, Groups: served}
	})
	return err
}

func indexOf(files []File, name string) int {
	return slices.IndexFunc(files, func(f File) bool { return f.Name == name })
}

// listsOtherParts reports whether groups.csv is that of a split market.
func listsOtherParts(files []File) bool {
	at := indexOf(files, GroupsName)
	return at >= 0 && bytes.HasPrefix(files[at].Content, []byte(strings.Join(slices.Concat(groupsHeader, routesHeader), ",")))
}

// IssueGroups reads from groups.csv a group of each issue, on either feed.
func IssueGroups(files []File) (map[spec.IssueCode]uint8, error) {
	groups := map[spec.IssueCode]uint8{}
	return groups, readRows(files, GroupsName, groupsHeader, func(cells []string) error {
		code, err := spec.ParseIssueCode(cells[0])
		group, groupErr := strconv.ParseUint(cells[2], 10, 8)
		groups[code] = uint8(group)
		return cmp.Or(err, groupErr)
	})
}

// Set is files that have been checked against their manifest.
type Set struct {
	Manifest *Manifest
	Files    []File
}

// ReadSet reads the end-of-day files in a download, or in a data folder those of
// a day. A zero date is the download's own, or the folder's latest that has closed.
func ReadSet(dir string, date spec.Date) (*Set, error) {
	if _, err := os.Stat(dir); err != nil {
		return nil, err
	}
	content, err := disk.ReadFile(disk.OS(), filepath.Join(dir, ManifestName))
	if errors.Is(err, fs.ErrNotExist) {
		return In(nil, dir).closedSet(date)
	}
	if err != nil {
		return nil, err
	}
	set := &Set{}
	if set.Manifest, err = ParseManifest(content, cmp.Or(date, dateOfManifest(content))); err != nil {
		return nil, fmt.Errorf("%s: %w", filepath.Join(dir, ManifestName), err)
	}
	for _, entry := range set.Manifest.Files {
		path := filepath.Join(dir, entry.Name)
		content, err := disk.ReadFile(disk.OS(), path)
		if file := (File{entry.Name, content}); err == nil && file.Entry() == entry {
			set.Files = append(set.Files, file)
			continue
		}
		return nil, cmp.Or(err, fmt.Errorf("%s does not match its checksum: fetch it again", path))
	}
	return set, nil
}

func (f *Folder) closedSet(wanted spec.Date) (*Set, error) {
	dates, err := f.Dates()
	if err != nil {
		return nil, err
	}
	for _, date := range slices.Backward(dates) {
		if wanted != 0 && date != wanted {
			continue
		}
		manifest, err := f.Manifest(date)
		if err != nil {
			return nil, err
		}
		if manifest.Edition > 0 {
			files, err := f.read(date, manifest)
			return &Set{manifest, files}, err
		}
	}
	return nil, fmt.Errorf("%s has no such end-of-day files: name a download or a data folder, and a day that has closed", filepath.Dir(f.root))
}

// Join makes of the parts' end-of-day files those of one process. The edition
// and the revision count every part's changes, so each rises when any part's does.
func Join(sets []*Set) (*Set, error) {
	if err := checkParts(sets); err != nil {
		return nil, err
	}
	sets = slices.SortedFunc(slices.Values(sets), func(a, b *Set) int { return cmp.Compare(a.Manifest.Groups, b.Manifest.Groups) })
	m := &Manifest{Version: formatVersion, Date: sets[0].Manifest.Date, Edition: 1, Revision: 1}
	var reasons []string
	for _, set := range sets {
		m.Edition, m.Revision = m.Edition+set.Manifest.Edition-1, m.Revision+set.Manifest.Revision-1
		m.Cancelled = append(m.Cancelled, set.Manifest.Cancelled...)
		if reason := set.Manifest.Reason; reason != closeReason && !slices.Contains(reasons, reason) {
			reasons = append(reasons, reason)
		}
	}
	m.Reason = cmp.Or(strings.Join(reasons, "; "), closeReason)
	slices.SortFunc(m.Cancelled, func(a, b trades.ID) int { return cmp.Or(a.Issue.Compare(b.Issue), cmp.Compare(a.MatchID, b.MatchID)) })

	groups, err := commonGroups(sets)
	if err != nil {
		return nil, err
	}
	files := []File{groups}
	for _, name := range []string{IssuesName, BasePricesName, OHLCName, DifferencesName} {
		file, err := joinTable(sets, name)
		if err != nil {
			return nil, err
		}
		files = append(files, file)
	}
	m.Files = entriesOf(files)
	return &Set{m, files}, nil
}

func checkParts(sets []*Set) error {
	var served []parts.Groups
	for _, set := range sets {
		m := set.Manifest
		if m.Date != sets[0].Manifest.Date {
			return fmt.Errorf("groups %v are of %s, and groups %v of %s: join the files of one day", sets[0].Manifest.Groups, sets[0].Manifest.Date, m.Groups, m.Date)
		}
		if m.Edition == 0 || m.Revision == 0 {
			return fmt.Errorf("the files of groups %v are not a whole end-of-day set: wait for the close", m.Groups)
		}
		served = append(served, m.Groups)
	}
	if err := parts.CheckCover(served); err != nil {
		return fmt.Errorf("%w: give each part once", err)
	}
	return nil
}

// commonGroups returns groups.csv without the parts' addresses. Every part must have the same.
func commonGroups(sets []*Set) (common File, err error) {
	for i, set := range sets {
		groups := newTable(GroupsName, groupsHeader...)
		if err := readRows(set.Files, GroupsName, groupsHeader, func(cells []string) error {
			groups.row(cells[:len(groupsHeader)]...)
			return nil
		}); err != nil {
			return File{}, err
		}
		file := groups.file()
		if i > 0 && !bytes.Equal(file.Content, common.Content) {
			return File{}, fmt.Errorf("the parts of groups %v and %v differ in %s: they must have the same issue files, feeds and multicast addresses",
				sets[0].Manifest.Groups, set.Manifest.Groups, GroupsName)
		}
		common = file
	}
	return common, nil
}

// joinTable merges the rows by code, and keeps the bytes of each.
func joinTable(sets []*Set, name string) (File, error) {
	type row struct {
		code string
		text []byte
	}
	var header []byte
	var rows []row
	for _, set := range sets {
		content := set.Files[indexOf(set.Files, name)].Content // its manifest lists it
		in := csv.NewReader(bytes.NewReader(content))
		for start := int64(0); start == 0 || start < int64(len(content)); start = in.InputOffset() {
			cells, err := in.Read()
			if err != nil {
				return File{}, fmt.Errorf("%s of groups %v: %w", name, set.Manifest.Groups, err)
			}
			switch text := content[start:in.InputOffset()]; {
			case start > 0:
				rows = append(rows, row{cells[0], text})
			case header != nil && !bytes.Equal(header, text):
				return File{}, fmt.Errorf("the parts have different columns in %s: make them with one release", name)
			default:
				header = text
			}
		}
	}
	slices.SortStableFunc(rows, func(a, b row) int { return strings.Compare(a.code, b.code) })
	content := slices.Clone(header)
	for _, r := range rows {
		content = append(content, r.text...)
	}
	return File{name, content}, nil
}
