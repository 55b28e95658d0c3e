package exchange

import (
	"errors"
	"fmt"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// BoardlessGroups returns those of the index's and ToSTNeT's groups that are on.
func (f Feeds) BoardlessGroups() (groups []uint8) {
	if f.Index {
		groups = append(groups, feed.IndexGroup)
	}
	if f.ToSTNeT {
		groups = append(groups, feed.ToSTNeTGroup)
	}
	return groups
}

// boardless is the publishers of the BoardlessGroups, in their order.
type boardless []*boardlessGroup

func newBoardless(day *Day) (all boardless, err error) {
	for _, group := range day.Feeds.BoardlessGroups() {
		if !day.Feeds.Part.Whole() {
			return nil, fmt.Errorf("a split market cannot publish group %d, which needs every issue: run the market in one process", group)
		}
		all = append(all, newBoardlessGroup(group, day.Test))
	}
	return all, nil
}

// of returns nil for a group that is off.
func (all boardless) of(group uint8) *boardlessGroup {
	for _, b := range all {
		if b.Group() == group {
			return b
		}
	}
	return nil
}

// next is zero for a group that is off.
func (all boardless) next(group uint8) uint32 {
	if b := all.of(group); b != nil {
		return b.Place().Next
	}
	return 0
}

func (all boardless) checkHealth(group uint8, at spec.Time) {
	if b := all.of(group); b != nil {
		b.Signal(standard.HealthCheck, at)
	}
}

func (all boardless) signal(signal standard.Signal, at spec.Time) {
	for _, b := range all {
		b.Signal(signal, at)
	}
}

func (all boardless) rollForward(from Numbers, at spec.Time) error {
	for _, b := range all {
		if err := b.RollForward(from.Reboots, from.Boardless[b.Group()-feed.IndexGroup], at); err != nil {
			return err
		}
	}
	return nil
}

func (all boardless) flush(runs []recovery.Run) []recovery.Run {
	for _, b := range all {
		runs = b.Flush(runs)
	}
	return runs
}

func (all boardless) places() (places []boardlessPlace) {
	for _, b := range all {
		places = append(places, b.Place())
	}
	return places
}

func (all boardless) restore(places []boardlessPlace) (err error) {
	if len(places) != len(all) {
		return fmt.Errorf("it has the numbers of %d groups without boards, and the day has %d", len(places), len(all))
	}
	for i, b := range all {
		err = errors.Join(err, b.Restore(places[i]))
	}
	return err
}
