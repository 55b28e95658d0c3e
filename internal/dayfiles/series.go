package dayfiles

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// series is files whose versions are numbered together.
type series struct {
	prefix string
	names  []string
}

var (
	referenceSeries = series{"reference-", []string{IssuesName, BasePricesName, GroupsName}}
	closeSeries     = series{"edition-", []string{OHLCName, DifferencesName, IndicesName, IndexDifferencesName, SettlementName}}
)

func (s series) folder(number int) string { return s.prefix + strconv.Itoa(number) }

// number is the inverse of folder. It is zero for any other name.
func (s series) number(folder string) int {
	if n, _ := strconv.Atoi(strings.TrimPrefix(folder, s.prefix)); n > 0 && s.folder(n) == folder {
		return n
	}
	return 0
}

// numbers returns those of a series' folders, finished or not, in rising order.
func (f *Folder) numbers(date spec.Date, s series) (numbers []int, err error) {
	names, err := f.list(f.path(date))
	for _, name := range names {
		if number := s.number(name); number > 0 {
			numbers = append(numbers, number)
		}
	}
	slices.Sort(numbers)
	return numbers, err
}

func (f *Folder) readManifest(date spec.Date, folder string) (*Manifest, error) {
	path := f.path(date, folder, ManifestName)
	content, err := disk.ReadFile(f.fs, path)
	if err != nil {
		return nil, err
	}
	manifest, err := ParseManifest(content, date)
	if err != nil {
		return nil, fmt.Errorf("%s: %w: restore it from a copy", path, err)
	}
	return manifest, nil
}

// newest returns a series' last finished version, or zero and an empty manifest.
func (f *Folder) newest(date spec.Date, s series) (int, *Manifest, error) {
	numbers, err := f.numbers(date, s)
	for _, number := range slices.Backward(numbers) {
		if manifest, err := f.readManifest(date, s.folder(number)); !errors.Is(err, fs.ErrNotExist) {
			return number, manifest, err
		}
	}
	return 0, new(Manifest), err
}
