package recovery

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/recovery/disk"
)

func TestStoredReservations(t *testing.T) {
	store := &Store{fs: disk.OS(), dayDir: t.TempDir()}
	read := func(content []byte) (Reservation, error) {
		require.NoError(t, os.WriteFile(store.markerPath(), content, 0o600))
		m, _, err := store.readMarker()
		return m.Reservation, err
	}
	var old Reservation
	for i := range old.Standard {
		old.Standard[i] = 199_999
	}
	current := old
	current.Reboots, current.Boardless = 2, [2]uint32{399_999, 299_999}
	for name, want := range map[string]Reservation{"testdata/reservation-v1": old, "testdata/reservation-v2": current} {
		content, err := os.ReadFile(name)
		require.NoError(t, err)
		got, err := read(content)
		require.NoError(t, err)
		require.Equal(t, want, got, name)
	}

	require.NoError(t, store.writeMarker(marker{Reservation: current, Running: true}))
	written, err := os.ReadFile(store.markerPath())
	require.NoError(t, err)
	fixture, err := os.ReadFile("testdata/reservation-v2")
	require.NoError(t, err)
	require.Equal(t, fixture, written)

	_, err = read(seal(append(le.AppendUint32([]byte(reservationMagic), 3), "{}"...)))
	require.ErrorContains(t, err, "has format version 3, and this Kehai reads version 2")
}
