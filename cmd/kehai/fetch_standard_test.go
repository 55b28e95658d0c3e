package main

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
	"github.com/kehai/kehai/tcp/resend"
)

// rolledSource has, for each of its groups, one issue with message 1 and then, after a roll-forward, 100001.
type rolledSource map[uint8]string

func (s rolledSource) board(group uint8) standard.Board {
	return standard.Board{Issue: spec.MustIssueCode(s[group]), Group: group, Session: standard.Morning, Update: 2, Volume: standard.Total{Value: 300}}
}

func (rolledSource) Status() (resend.Status, error) { return resend.Status{Day: 20_210}, nil }

func (s rolledSource) Messages(_ spec.Date, group uint8, first uint32, count int, emit func([]byte) error, rolled func(uint32) error) (err error) {
	if s[group] == "" {
		return resend.ErrUnknownGroup
	}
	board := s.board(group)
	for n := first; n < min(first+uint32(count), 100_002) && err == nil; n++ {
		if n == 1 || n == 100_001 {
			err = emit(board.Append(nil, standard.Realtime, n, standard.Changes{}))
		} else {
			n, err = 100_000, rolled(100_001)
		}
	}
	return err
}

func (s rolledSource) Refresh(_ spec.Date, group uint8) (*resend.Refresh, error) {
	if s[group] == "" {
		return nil, resend.ErrUnknownGroup
	}
	return &resend.Refresh{Next: 100_002, Boards: []standard.Board{s.board(group)}}, nil
}

func (rolledSource) Reference(spec.Date) (*spec.Reference, uint32, error) {
	return nil, 0, errors.ErrUnsupported
}

func TestFetchStandard(t *testing.T) {
	fetch, _ := serveForFetch(t, resend.NewStandardServer(rolledSource{1: "7203", 3: "130A"}, resend.Config{}), feed.StandardRecoveryPort)

	const header = "issue,item,side,level,price,quantity,flag,time\n"
	const group1, group3 = "7203,status,,,,,outside-session,\n7203,volume,,,,300,,\n", "130A,status,,,,,outside-session,\n130A,volume,,,,300,,\n"
	require.Equal(t, header+group3+group1, fetch("snapshot --feed standard --format csv", exitGood, `"group":3,"date":"2025-05-02","next":100002`))
	require.Equal(t, header+group1, fetch("snapshot --group 1 --date 2025-05-02 --format csv", exitGood, ""))
	require.Contains(t, fetch("snapshot --group 3 --packets", exitGood, ""), "group 3 standard backup issue 130A update 2 session 01\n")

	const before, after = "group 1 standard realtime sequence 1 issue 7203 update 2 session 01\n", "group 1 standard realtime sequence 100001 issue 7203 update 2 session 01\n"
	require.Equal(t, before+after, fetch("packets --group 1", exitGood, `"from":2,"to":100001`))
	require.Equal(t, before, fetch("packets --group 1 --count 5", exitGood, "roll forward"))
	require.Equal(t, after, fetch("packets --group 1 --from 100001 --count 2", exitGood, "no more packets"))
	for line, want := range map[string]string{
		"packets --group 2": "no such group", "packets --group 1 --reboots 0": "leave out --reboots", "packets --group 1 --from 100000000": "at most 99999999",
		"packets --group 1 --date 2025-05-01": "its day is 2025-05-02", "packets --group 51 --date 2025-05-02": "leave out --date",
		"snapshot --date 2025-05-02": "leave out --date", "snapshot --group 1,51": "group 51 is of another feed",
		"snapshot --feed mbo --group 1": "group 1 is of another feed", "snapshot --feed reference": "write mbo, standard or itch",
	} {
		require.Empty(t, fetch(line, exitBadInput, want))
	}
}
