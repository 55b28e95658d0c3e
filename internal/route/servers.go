// Package route is how every client finds its server: the part of the market
// that has a group, and among that part's replicas one that answers and is not
// behind. docs/scale-out.md describes what users see of it.
package route

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"time"
)

const (
	// patience is how long a replica is waited for when another could answer, or has.
	patience = time.Second
	// glance stands for patience for as long as a replica is shunned for having exhausted it.
	glance  = 50 * time.Millisecond
	shunFor = 10 * time.Second
	// stagger is the head start of each replica over the next, where any one's answer will do.
	stagger = 200 * time.Millisecond
)

// Replicas are servers that hold the same data, some perhaps behind the others.
// T is what a client needs to reach one. Many goroutines may use them.
type Replicas[T any] struct {
	all []*replica[T]

	mu    sync.Mutex
	first int // the one that is asked first
}

type replica[T any] struct {
	server   T
	silentAt time.Time
}

// NewReplicas takes one server or more. It begins at any of them, so that clients spread their load.
func NewReplicas[T any](servers ...T) *Replicas[T] {
	r := &Replicas[T]{first: rand.IntN(len(servers))}
	for _, server := range servers {
		r.all = append(r.all, &replica[T]{server: server})
	}
	return r
}

// Several reports whether there is more than one.
func (r *Replicas[T]) Several() bool { return len(r.all) > 1 }

// Servers returns them as they were given.
func (r *Replicas[T]) Servers() []T {
	servers := make([]T, len(r.all))
	for i, one := range r.all {
		servers[i] = one.server
	}
	return servers
}

// MoveOn has the next replica asked first.
func (r *Replicas[T]) MoveOn() { r.failed(r.inOrder()[0], false) }

func (r *Replicas[T]) inOrder() []*replica[T] {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Concat(r.all[r.first:], r.all[:r.first])
}

func (r *Replicas[T]) failed(one *replica[T], silent bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.all[r.first] == one {
		r.first = (r.first + 1) % len(r.all)
	}
	if silent && time.Since(one.silentAt) > shunFor {
		one.silentAt = time.Now()
	}
}

func (r *Replicas[T]) heard(one *replica[T]) {
	r.mu.Lock()
	defer r.mu.Unlock()
	one.silentAt = time.Time{}
}

func (r *Replicas[T]) shunned(one *replica[T]) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return time.Since(one.silentAt) <= shunFor
}

type answer[T, V any] struct {
	from  *replica[T]
	value V
	err   error
}

// First returns the first answer that is no error, or else all the errors. Several
// may be asked at once, so asking must change nothing. ask must heed its context.
func First[T, V any](ctx context.Context, r *Replicas[T], ask func(context.Context, T) (V, error)) (none V, err error) {
	if !r.Several() {
		return ask(ctx, r.all[0].server)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	unasked, answers := r.inOrder(), make(chan answer[T, V], len(r.all))
	for open := 0; open > 0 || len(unasked) > 0; {
		var next <-chan time.Time
		if len(unasked) > 0 {
			go put(ctx, answers, unasked[0], ask)
			unasked, open, next = unasked[1:], open+1, time.After(stagger)
		}
		select {
		case <-next:
		case a := <-answers:
			if open--; a.err == nil {
				r.mu.Lock()
				defer r.mu.Unlock()
				r.first = slices.Index(r.all, a.from)
				return a.value, nil
			}
			err = errors.Join(err, a.err)
		}
	}
	return none, err
}

// Newest asks them all, and returns the greatest answer. One that is far slower
// than another is not waited for. ask must heed its context.
func Newest[T, V any](ctx context.Context, r *Replicas[T], ask func(context.Context, T) (V, error), compare func(a, b V) int) (V, error) {
	return greatest(gather(ctx, r, r.inOrder(), ask), compare)
}

func put[T, V any](ctx context.Context, answers chan<- answer[T, V], one *replica[T], ask func(context.Context, T) (V, error)) {
	value, err := ask(ctx, one.server)
	answers <- answer[T, V]{one, value, err}
}

func greatest[T, V any](answers []answer[T, V], compare func(a, b V) int) (best V, err error) {
	found := false
	for _, a := range answers {
		if err = errors.Join(err, a.err); a.err == nil && (!found || compare(a.value, best) > 0) {
			best, found = a.value, true
		}
	}
	if found {
		return best, nil
	}
	return best, err
}

var errSilent = errors.New("a server did not answer")

// gather asks some of the replicas at once, and returns their answers in the same order.
func gather[T, V any](ctx context.Context, r *Replicas[T], among []*replica[T], ask func(context.Context, T) (V, error)) []answer[T, V] {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	began, coming, answers := time.Now(), make(chan answer[T, V], len(among)), make([]answer[T, V], len(among))
	for i, one := range among {
		answers[i] = answer[T, V]{from: one, err: errSilent}
		go put(ctx, coming, one, ask)
	}
	var took time.Duration // the first good answer
	for open := slices.Clone(among); len(open) > 0; {
		var enough <-chan time.Time
		if took > 0 {
			wait := glance
			if slices.ContainsFunc(open, func(one *replica[T]) bool { return !r.shunned(one) }) {
				wait = patience
			}
			enough = time.After(time.Until(began.Add(2*took + wait)))
		}
		select {
		case a := <-coming:
			answers[slices.Index(among, a.from)] = a
			open = slices.DeleteFunc(open, func(one *replica[T]) bool { return one == a.from })
			if a.err == nil {
				r.heard(a.from)
				took = cmp.Or(took, time.Since(began)+1)
			} else if ctx.Err() == nil {
				r.failed(a.from, isSilence(a.err))
			}
		case <-enough:
			for _, one := range open {
				r.failed(one, true)
			}
			return answers
		}
	}
	return answers
}

func isSilence(err error) bool {
	failure, ok := errors.AsType[net.Error](err)
	return ok && failure.Timeout() || errors.Is(err, errSilent)
}
