package dayfiles

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/spec"
)

// The names of the files.
const (
	IssuesName           = "issues.csv"
	BasePricesName       = "base_prices.csv"
	GroupsName           = "groups.csv"
	OHLCName             = "ohlc.csv"
	DifferencesName      = "differences.csv"
	SettlementName       = "settlement.csv" // only a PTS has it
	IndicesName          = "indices.csv"
	IndexDifferencesName = "index_differences.csv"
	ManifestName         = "manifest.json"
	SumsName             = "SHA256SUMS"
	correctionsName      = "corrections.csv"
)

const (
	formatVersion = 1
	// MaxFileBytes is far above what a million issues need.
	MaxFileBytes = 256 << 20
)

// File is a file's name and all that it holds.
type File struct {
	Name    string
	Content []byte
}

// Manifest describes a consistent set of a day's files.
type Manifest struct {
	Version int    `json:"format_version"`
	Date    string `json:"date"`
	// Groups is set if the files are those of one part of a split market.
	Groups parts.Groups `json:"groups,omitzero"`
	// Edition numbers the end-of-day files from 1. It is zero before the close.
	Edition int    `json:"edition"`
	Reason  string `json:"reason"` // for the edition
	// Revision numbers the reference files from 1. It is zero if the set has none.
	Revision  int         `json:"reference_revision"`
	Cancelled []trades.ID `json:"cancelled_trades,omitempty"` // all that the edition leaves out
	// ToSTNeT numbers the editions of tostnet.csv from 1. It is zero if the set has none.
	ToSTNeT int     `json:"tostnet_edition,omitempty"`
	Files   []Entry `json:"files"` // sorted by name
}

// Entry identifies a file's content.
type Entry struct {
	Name   string `json:"name"`
	Bytes  int64  `json:"bytes"`
	SHA256 string `json:"sha256"`
}

// Entry identifies the file's content.
func (f File) Entry() Entry {
	sum := sha256.Sum256(f.Content)
	return Entry{f.Name, int64(len(f.Content)), hex.EncodeToString(sum[:])}
}

func entriesOf(files []File) []Entry {
	entries := make([]Entry, len(files))
	for i, file := range files {
		entries[i] = file.Entry()
	}
	return sortedByName(entries)
}

func sortedByName(entries []Entry) []Entry {
	slices.SortFunc(entries, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	return entries
}

// ParseManifest reads a day's manifest. It keeps only the entries of files that this
// release knows, so no name in the result can lead out of a folder.
func ParseManifest(content []byte, date spec.Date) (*Manifest, error) {
	m := new(Manifest)
	if err := json.Unmarshal(content, m); err != nil {
		return nil, fmt.Errorf("it is not a manifest: %w", err)
	}
	switch {
	case m.Version != formatVersion:
		return nil, fmt.Errorf("its format is version %d, and this release reads version %d", m.Version, formatVersion)
	case m.Date != date.String():
		return nil, fmt.Errorf("it is for %.20q, not for %s", m.Date, date)
	case m.Edition < 0 || m.Revision < 0 || m.ToSTNeT < 0:
		return nil, errors.New("its edition or revision is below zero")
	}
	var names []string
	if m.Revision > 0 {
		names = append(names, referenceSeries.names...)
	}
	if m.Edition > 0 {
		names = append(names, closeSeries.names...)
	}
	if m.ToSTNeT > 0 {
		names = append(names, tostnetSeries.names...)
	}
	var entries []Entry
	for _, name := range names {
		i := slices.IndexFunc(m.Files, func(e Entry) bool { return e.Name == name })
		if i < 0 && (name == SettlementName || name == IndicesName || name == IndexDifferencesName) {
			continue // not every market or day has them
		}
		if i < 0 {
			return nil, fmt.Errorf("it does not list %s", name)
		}
		entry := m.Files[i]
		if entry.Bytes < 0 || entry.Bytes > MaxFileBytes {
			return nil, fmt.Errorf("it gives %s %d bytes, and the limit is %d", name, entry.Bytes, MaxFileBytes)
		}
		if len(entry.SHA256) != 2*sha256.Size || strings.Trim(entry.SHA256, "0123456789abcdef") != "" {
			return nil, fmt.Errorf("its checksum of %s is not SHA-256", name)
		}
		entries = append(entries, entry)
	}
	m.Files = sortedByName(entries)
	return m, nil
}

// dateOfManifest is zero if the manifest cannot be read.
func dateOfManifest(content []byte) spec.Date {
	var m struct{ Date spec.Date }
	_ = json.Unmarshal(content, &m) // ParseManifest says what is wrong
	return m.Date
}

// DateBeside returns the date of the manifest that lies beside a file and lists it, or zero.
func DateBeside(path string) spec.Date {
	if m := manifestIn(filepath.Dir(path)); m.lists(filepath.Base(path)) {
		date, _ := spec.ParseDate(m.Date) // ParseManifest has checked it
		return date
	}
	return 0
}

// manifestIn returns a folder's manifest, or an empty one: what cannot be read vouches for nothing.
func manifestIn(dir string) *Manifest {
	path := filepath.Join(dir, ManifestName)
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() > MaxFileBytes {
		return &Manifest{}
	}
	content, _ := os.ReadFile(path)
	m, err := ParseManifest(content, dateOfManifest(content))
	if err != nil {
		return &Manifest{}
	}
	return m
}

func (m *Manifest) lists(name string) bool {
	return slices.ContainsFunc(m.Files, func(e Entry) bool { return e.Name == name })
}

// Path returns where in the day's folder one of the manifest's files lies and never changes.
func (m *Manifest) Path(name string) string {
	if IsReference(name) {
		return referenceSeries.folder(m.Revision) + "/" + name
	}
	if name == ToSTNeTName {
		return tostnetSeries.folder(m.ToSTNeT) + "/" + name
	}
	return closeSeries.folder(m.Edition) + "/" + name
}

// IsReference reports whether name is one of the three reference files.
func IsReference(name string) bool { return slices.Contains(referenceSeries.names, name) }

// Seal returns SHA256SUMS and then manifest.json, which go after the files that they describe.
func (m *Manifest) Seal() []File {
	content, _ := json.MarshalIndent(m, "", "  ") // it holds only text and numbers
	manifest := File{ManifestName, append(content, '\n')}
	var sums []byte
	for _, entry := range sortedByName(append(slices.Clone(m.Files), manifest.Entry())) {
		sums = fmt.Appendf(sums, "%s  %s\n", entry.SHA256, entry.Name)
	}
	return []File{{SumsName, sums}, manifest}
}
