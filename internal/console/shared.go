package console

import (
	"context"
	"time"
)

// turn is a lock that a viewer who has left stops waiting for.
type turn chan struct{}

func newTurn() turn { return make(turn, 1) }

func (t turn) take(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t turn) give() { <-t }

// shared is a value that is made when someone asks, and then serves everyone for a while.
type shared[T any] struct {
	freshFor time.Duration
	build    func(context.Context) (T, error)

	turn   turn
	madeAt time.Time
	value  T
}

func share[T any](freshFor time.Duration, build func(context.Context) (T, error)) *shared[T] {
	return &shared[T]{freshFor: freshFor, build: build, turn: newTurn()}
}

// get returns a value that must not be changed.
func (s *shared[T]) get(ctx context.Context) (value T, err error) {
	if err := s.turn.take(ctx); err != nil {
		return value, err
	}
	defer s.turn.give()
	if time.Since(s.madeAt) >= s.freshFor {
		if value, err = s.build(ctx); err != nil {
			return value, err
		}
		s.value, s.madeAt = value, time.Now()
	}
	return s.value, nil
}
