package itch

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzDecode(f *testing.F) {
	for kind, size := range sizes {
		if size > 0 {
			message := []byte{byte(kind)}
			for i := range size - 1 {
				message = append(message, i+1)
			}
			f.Add(message)
			f.Add(message[:size-1])
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var m Message
		err := m.Decode(data)
		require.Equal(t, len(data) > 0 && len(data) == int(sizes[data[0]]), err == nil)
		if err == nil {
			require.True(t, bytes.Equal(data, m.Append(nil)))
		}
	})
}
