package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/rs/zerolog"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/spec"
)

// nextDayFolder is where in --reference the next business day's files go.
const nextDayFolder = "next"

// referenceKeeper holds the newest reference data of the current day and of the next.
type referenceKeeper struct {
	log    *zerolog.Logger
	today  spec.Date
	byDate map[spec.Date]*spec.Reference
}

func (k *referenceKeeper) day(date spec.Date) {
	k.log.Info().Stringer("date", date).Msg("business day")
	k.today = date
	for held := range k.byDate {
		if held < date {
			delete(k.byDate, held)
		}
	}
}

func (k *referenceKeeper) reference(reference *spec.Reference) {
	k.log.Info().Stringer("date", reference.Date).Int("issues", len(reference.Listings)).Msg("reference data")
	k.byDate[reference.Date] = reference
}

// checkReferenceFolder refuses, before the listening, what write would have to overwrite.
func checkReferenceFolder(dir string, force bool) error {
	if dir == "" {
		return badInputf("--reference is empty: name a folder")
	}
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return badInputf("--reference: %s is a file: name a folder", dir)
	}
	for _, folder := range []string{dir, filepath.Join(dir, nextDayFolder)} {
		for _, name := range []string{dayfiles.IssuesName, dayfiles.BasePricesName, dayfiles.GroupsName} {
			if _, err := os.Lstat(filepath.Join(folder, name)); err == nil && !force {
				return errExists(filepath.Join(folder, name))
			}
		}
	}
	return nil
}

func (k *referenceKeeper) write(dir string, plan feed.Plan, layout parts.Layout) error {
	dates := slices.Sorted(maps.Keys(k.byDate))
	if len(dates) == 0 {
		return errors.New("no reference data has come, by multicast or by TCP")
	}
	// If nothing has said which day it is, the last is taken.
	today, last := cmp.Or(k.today, dates[len(dates)-1]), k.byDate[dates[len(dates)-1]]
	var err error
	if current := k.byDate[today]; current != nil {
		err = dayfiles.WriteReference(dir, current, plan, layout)
	}
	if last.Date > today {
		err = errors.Join(err, dayfiles.WriteReference(filepath.Join(dir, nextDayFolder), last, plan, layout))
	}
	if err != nil {
		return fmt.Errorf("cannot write the reference data: %w", err)
	}
	return nil
}
