package server

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/orderentry"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/tcp/gateway"
)

// Each read of a journal starts at its beginning, so it takes many notices.
const maxNoticesPerScan = 1 << 16

var errScanDone = errors.New("enough has been read")

// endedSession is a login's stream in a session that is over.
type endedSession struct {
	orderentry.Session
	day    *tradingDay
	stream recovery.Stream
}

// endedSessions lists the sessions before the current one, oldest first. They
// are found in the archives, so a restart forgets none of the day's.
func (s *session) endedSessions(account order.Account) (ended []endedSession) {
	for _, d := range []*tradingDay{s.dayBefore, s.day} {
		for epoch := 0; d != nil && epoch <= math.MaxUint8; epoch++ {
			of := exchange.Session{Epoch: uint8(epoch)}
			stream := of.Stream(d.logins[account].Number)
			if d == s.day && stream == s.logins[account].stream {
				break // a later one is stored, but has not been released
			}
			if first, next := d.archive.Range(stream); next > first {
				ended = append(ended, endedSession{orderentry.Session{Name: of.Name(d.date), Date: d.date, First: first, Next: next}, d, stream})
			}
		}
	}
	return ended
}

func (g *gatewayView) readEnded(ctx context.Context, s *endedSession, from uint64, emit func([]byte) error) error {
	if from >= s.Next {
		return gateway.ErrSessionEnded
	}
	next := from
	counted := func(message []byte) error { next++; return emit(message) }
	err := s.day.archive.Read(s.stream, from, maxNoticesPerRead, counted)
	if !errors.Is(err, fs.ErrClosed) {
		return err
	}
	// The archive was closed with its day.
	err = recovery.ReadBatches(g.options.FS, g.options.Settings.Data, s.Date, func(batch *recovery.Batch) error {
		for i := range batch.Runs {
			run := &batch.Runs[i]
			if run.Stream != s.stream || run.Next() <= next {
				continue
			}
			number := run.First
			for message := range run.Messages() {
				if number++; number <= next {
					continue
				}
				if err := counted(message); err != nil {
					return err
				}
			}
		}
		if next >= min(s.Next, from+maxNoticesPerScan) {
			return errScanDone
		}
		return ctx.Err()
	})
	switch {
	case errors.Is(err, errScanDone):
		return nil
	case err == nil:
		return fmt.Errorf("the journal of %v lacks message %d of session %s", s.Date, next, s.Name)
	default:
		return err
	}
}
