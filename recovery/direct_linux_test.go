package recovery

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// newDirectDay also returns the count of calls of Meanwhile.
func newDirectDay(t *testing.T) (*testDay, *int) {
	calls := new(int)
	d := &testDay{T: t, options: Options{Dir: t.TempDir(), Date: testDate, Meanwhile: func() { *calls++ }}}
	require.NoError(t, d.open())
	t.Cleanup(d.crash)
	if d.store.journal.direct == nil {
		t.Skip("the temporary folder takes no direct, asynchronous writes")
	}
	return d, calls
}

func TestDirectWritesGiveTheSameJournal(t *testing.T) {
	direct, calls := newDirectDay(t)
	plain, random := newTestDay(t, Sync), rand.New(rand.NewPCG(1, 2))
	const batches = 700
	var total uint64
	for i := range batches {
		count := 1 + random.IntN(25)
		if i%100 == 99 {
			count = 6000 // too large to be written directly
		}
		direct.commit(count)
		plain.commit(count)
		if total += uint64(count); i%50 == 0 { // a reader fills the page cache, and must not be left with old pages
			require.Equal(t, plain.read(journalName), direct.read(journalName))
		}
	}
	require.Greater(t, direct.store.JournalBytes(), int64(zerosAheadBytes))
	require.Greater(t, *calls, batches*9/10)
	require.Equal(t, plain.read(journalName), direct.read(journalName))
	direct.crash()
	require.NoError(t, direct.open())
	direct.requireHolds(batches, total)
}

func TestFailedDirectWriteFailsTheCommit(t *testing.T) {
	d, calls := newDirectDay(t)
	d.commit(1, 1)
	var limit unix.Rlimit
	require.NoError(t, unix.Getrlimit(unix.RLIMIT_FSIZE, &limit))
	batch, before := d.nextBatch(1), *calls
	require.NoError(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &unix.Rlimit{Max: limit.Max}))
	err := d.store.Commit(batch, Reservation{})
	require.NoError(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &limit))

	require.EqualError(t, err, "write "+d.path(journalName)+": file too large")
	require.Greater(t, *calls, before)
	require.Equal(t, err, d.store.Commit(batch, Reservation{}))
	d.requireHolds(2, 2)
}

func TestWorkForMeanwhileIsNotKeptWaitingByAnOrdinarySync(t *testing.T) {
	d, calls := newDirectDay(t)
	d.commit(1)
	before := *calls
	d.commit(6000)
	require.Equal(t, before+1, *calls)
}
