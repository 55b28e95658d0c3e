package console

import (
	"context"
	"errors"
	"time"
)

const (
	restPerWork = 7 // so work takes an eighth of a core
	// longestWork is where work that can be cut short is. Other work earns no longer a rest than this does.
	longestWork = 250 * time.Millisecond
)

// pace has work for viewers rest in proportion to the time that it takes. It
// goes by the real clock, so it rests the more when the host is short of cores.
type pace struct{ restsUntil time.Time }

func (p *pace) rested() bool { return !time.Now().Before(p.restsUntil) }

// work waits until the last rest is over.
func (p *pace) work(ctx context.Context, do func() error) error {
	select {
	case <-time.After(time.Until(p.restsUntil)):
	case <-ctx.Done():
		return ctx.Err()
	}
	began := time.Now()
	err := do()
	p.restsUntil = time.Now().Add(restPerWork * min(time.Since(began), longestWork))
	return err
}

// workAWhile cuts the work short after longestWork, and reports whether it did.
func (p *pace) workAWhile(ctx context.Context, do func(context.Context) error) (unfinished bool, err error) {
	err = p.work(ctx, func() error {
		while, cancel := context.WithTimeout(ctx, longestWork)
		defer cancel()
		return do(while)
	})
	if errors.Is(err, context.DeadlineExceeded) {
		return true, ctx.Err()
	}
	return err != nil, err
}
