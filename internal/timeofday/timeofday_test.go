package timeofday

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/spec"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"0:00": "0s", "9:05": "9h5m0s", "25:30": "25h30m0s", "15:25:30": "15h25m30s", "08:00:02.25": "8h0m2.25s", "23:59:59.999999999": "23h59m59.999999s",
	} {
		got, err := Parse(text)
		require.NoError(t, err, text)
		require.Equal(t, want, got.String())
	}
	for _, text := range []string{"", "9", "48:00", "09:60", "09:00:60", "09:00.5", "09:00:00.", "09:00\n", "-1:00"} {
		_, err := Parse(text)
		require.ErrorContains(t, err, "write HH:MM", text)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("8:00:02.25")
	f.Fuzz(func(t *testing.T, text string) {
		if sinceMidnight, err := Parse(text); err == nil {
			again, err := Parse(spec.Date(20_000).At(sinceMidnight).String())
			require.NoError(t, err)
			require.Equal(t, sinceMidnight%(24*time.Hour), again)
		}
	})
}
