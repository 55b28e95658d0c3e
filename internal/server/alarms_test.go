package server

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"

	"github.com/kehai/kehai/internal/control"
)

func TestAStandingAlarmSoundsOnceUntilItIsCleared(t *testing.T) {
	var log strings.Builder
	now := time.Unix(1, 0)
	a := newAlarms(zerolog.New(&log), func() time.Time { return now })
	a.clear(alarmFiles, "nothing stood")
	a.hold(alarmFiles, "no room")
	a.raise(alarmLargeOrder, "6%")
	a.hold(alarmFiles, "still no room")
	now = time.Unix(2, 0)
	a.clear(alarmFiles, "mended")
	a.hold(alarmFiles, "again")

	assert.Equal(t, []control.Alarm{
		{Number: 1, Kind: "files", Detail: "still no room", Raised: time.Unix(1, 0), Cleared: now},
		{Number: 2, Kind: "large_order", Detail: "6%", Raised: time.Unix(1, 0)},
		{Number: 3, Kind: "files", Detail: "again", Raised: now, Standing: true},
	}, a.list())
	assert.Equal(t, `{"level":"error","alarm":"files","message":"no room"}
{"level":"warn","alarm":"large_order","message":"6%"}
{"level":"info","cleared":"files","message":"mended"}
{"level":"error","alarm":"files","message":"again"}
`, log.String())
}

func TestAFloodOfAlarmsIsCountedButHidesNoOther(t *testing.T) {
	var log strings.Builder
	now := time.Unix(1, 0)
	a := newAlarms(zerolog.New(&log), func() time.Time { return now })
	a.raise(alarmCheckpoint, "failed")
	for i := range 1000 {
		a.raise(alarmLargeOrder, strconv.Itoa(i))
	}
	list := a.list()
	assert.Len(t, list, 1+mostPastAlarms)
	assert.Equal(t, []string{"failed", "984", "999"}, []string{list[0].Detail, list[1].Detail, list[mostPastAlarms].Detail})
	assert.EqualValues(t, 1000, a.kinds[alarmLargeOrder].count)
	assert.Equal(t, 1+loggedAlarmsAtOnce, strings.Count(log.String(), "\n"))

	log.Reset()
	now = time.Unix(2, 0)
	a.raise(alarmLargeOrder, "later")
	assert.JSONEq(t, `{"level":"warn","alarm":"large_order","earlier_not_logged":900,"message":"later"}`, log.String())
}
