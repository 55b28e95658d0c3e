package standard

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
)

func requireReadsAsByteByByte(t *testing.T, text []byte) {
	field := fmt.Appendf(nil, "0%s%s", text, spaces)[:1+valueDigits]
	var quick, plain reader
	require.Equal(t, plain.number(field[1:]), quick.value(field), "%q", field)
	require.Equal(t, plain, quick, "%q", field)
}

func TestValuesAreWrittenAndReadAsByteByByte(t *testing.T) {
	for power := uint64(1); power <= maxValue; power *= 10 {
		for _, n := range []uint64{power - 1, power, power + 1, 12345678901234 % power} {
			field := []byte(spaces[:1+valueDigits])
			putValue(field, n)
			require.Equal(t, fmt.Sprintf("%15d", n), string(field))
			requireReadsAsByteByByte(t, field[1:])
		}
	}
	for at := range valueDigits {
		for other := range 256 {
			field := []byte("         12345")
			field[at] = byte(other)
			requireReadsAsByteByByte(t, field)
		}
	}
}

func FuzzValue(f *testing.F) {
	f.Add([]byte("      00123456"))
	f.Fuzz(requireReadsAsByteByByte)
}
