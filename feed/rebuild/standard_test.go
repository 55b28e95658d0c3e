package rebuild_test

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

func boardAt(code string, update uint32) *standard.Board {
	b := standard.NewBoard(&spec.Listing{Code: spec.MustIssueCode(code), StandardGroup: 1})
	b.Update, b.Volume.Value = update, int64(100*update)
	return &b
}

func TestStandardKeepsTheNewestBoardAndAllDayApart(t *testing.T) {
	s := rebuild.NewStandard()
	apply := func(message []byte) *standard.Board {
		b, _, err := s.Apply(message)
		require.NoError(t, err)
		return b
	}
	require.Nil(t, apply(standard.Control{Signal: standard.HealthCheck}.Append(nil, 1, 1)))
	require.Equal(t, boardAt("2222", 5), apply(boardAt("2222", 5).AppendWhole(nil, standard.Realtime)))
	require.Equal(t, boardAt("1111", 7), apply(boardAt("1111", 7).AppendWhole(nil, standard.Backup)))
	require.Nil(t, apply(boardAt("2222", 4).AppendWhole(nil, standard.Backup)))
	require.Equal(t, boardAt("2222", 9), apply(boardAt("2222", 9).AppendWhole(nil, standard.AllDay)))
	require.Equal(t, []*standard.Board{boardAt("1111", 7), boardAt("2222", 5)}, s.Boards())
	require.Equal(t, []*standard.Board{boardAt("2222", 9)}, s.AllDay())

	_, _, err := s.Apply(bytes.Replace(boardAt("1111", 8).AppendWhole(nil, standard.Realtime), []byte("800"), []byte("8x0"), 1))
	require.ErrorContains(t, err, `issue 1111: tag "VL" has the bad field`)
	s.Clear()
	require.Nil(t, s.Board(spec.MustIssueCode("2222")))
}
