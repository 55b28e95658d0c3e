package standard_test

import (
	"bufio"
	"bytes"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/realdata"
	"github.com/kehai/kehai/spec/standard"
)

func TestRealMessagesEncodeBackToTheSameBytes(t *testing.T) {
	data, err := os.ReadFile(realdata.Path(t, "flex-standard/three-messages.bin"))
	require.NoError(t, err)
	scanner := bufio.NewScanner(bytes.NewReader(data))
	scanner.Split(standard.Split)
	count := 0
	for ; scanner.Scan(); count++ {
		m, err := standard.Parse(scanner.Bytes())
		require.NoError(t, err)
		var board standard.Board
		changes, err := board.Apply(m)
		require.NoError(t, err)
		require.Equal(t, string(m), string(board.Append(nil, m.Type(), m.Sequence(), changes)))
		require.Len(t, board.AppendWhole(nil, standard.Backup), standard.BoardBytes)
	}
	require.NoError(t, scanner.Err())
	require.Equal(t, 3, count)
}
