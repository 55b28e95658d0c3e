package main

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/drill"
	"github.com/kehai/kehai/internal/route"
)

// groupPoll is how often an exchange that is not up yet is asked for its ITCH groups.
const groupPoll = 200 * time.Millisecond

// servedITCHGroups asks twice, so that an exchange which is just opening its ports does not pass for one with fewer.
func servedITCHGroups(ctx context.Context, market *route.Market) ([]uint8, error) {
	groups, err := market.ITCHGroups(ctx)
	if err != nil {
		return nil, err
	}
	again, _ := market.ITCHGroups(ctx) // the first answer stands
	return slices.Compact(slices.Sorted(slices.Values(append(groups, again...)))), nil
}

// chooseITCHGroups sets the groups if --groups has not. If the exchange does not say which it
// has, all are joined, so that the start of its day is not missed, and guessed is true.
func (f *listenFlags) chooseITCHGroups(ctx context.Context, market *route.Market) (guessed bool, err error) {
	if !f.itch() || *f.groups != nil {
		return false, nil
	}
	if *f.groups, err = drill.ITCHGroups(); err != nil || *f.groups != nil {
		return false, badInput(err)
	}
	if *f.groups, err = servedITCHGroups(ctx, market); err != nil {
		*f.groups, guessed = feed.ITCHGroups(), true
	}
	return guessed, nil
}

// narrowITCHGroups leaves the groups that the exchange does not serve, once it is up. If it has not
// said by the time that settle is called, those that were heard are kept.
func narrowITCHGroups(ctx context.Context, market *route.Market, sub *subscriber.Subscriber, news *feedLog) (settle func()) {
	keep := func(groups []uint8) {
		sub.Leave(slices.DeleteFunc(feed.ITCHGroups(), func(group uint8) bool { return slices.Contains(groups, group) })...)
		news.narrowed(groups)
	}
	ctx, cancel := context.WithCancel(ctx)
	told := make(chan bool, 1)
	go func() {
		defer close(told)
		for {
			select {
			case <-time.After(groupPoll):
			case <-ctx.Done():
				return
			}
			if groups, err := servedITCHGroups(ctx, market); err == nil && ctx.Err() == nil {
				keep(groups)
				told <- true
				return
			}
		}
	}()
	return func() {
		if cancel(); <-told {
			return
		}
		var heard []uint8
		for _, g := range sub.Stats() {
			if g.State != subscriber.Joining || g.Lines[feed.LineA].Datagrams+g.Lines[feed.LineB].Datagrams > 0 {
				heard = append(heard, g.Group)
			}
		}
		if heard != nil {
			keep(heard)
		}
	}
}

// itchAddresses names a group's service on each server.
func itchAddresses(market *route.Market, group uint8) string {
	var addresses []string
	for _, server := range market.Of(group).Servers() {
		addresses = append(addresses, server.ITCHAddress(group))
	}
	return strings.Join(addresses, ",")
}
