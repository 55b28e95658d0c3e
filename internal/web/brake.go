package web

import (
	"maps"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	guessesAtOnce = 10
	guessEvery    = 5 * time.Second
	mostAddresses = 4096 // beyond these, all others share one allowance
)

// brake limits each address's wrong guesses. Once they are used up, a right guess is turned away like a
// wrong one, but for callers who had got in from there before: a guesser cannot lock out an open console.
type brake struct {
	now func() time.Time

	mu      sync.Mutex
	guesses map[string]*rate.Limiter
	trusted map[visit]bool
}

type visit struct{ address, caller string }

func (b *brake) allow(address, caller string, right bool) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if ip, err := netip.ParseAddr(address); err == nil && ip.Is6() {
		address = netip.PrefixFrom(ip, 64).Masked().String() // one host has them all
	}
	if right && b.trusted[visit{address, caller}] {
		return true
	}
	now := b.now()
	guesses := b.allowance(address, now)
	if !right {
		return guesses.AllowN(now, 1)
	}
	if guesses.TokensAt(now) < 1 {
		return false
	}
	if b.trusted == nil || len(b.trusted) >= mostAddresses {
		b.trusted = map[visit]bool{}
	}
	b.trusted[visit{address, caller}] = true
	return true
}

func (b *brake) allowance(address string, now time.Time) *rate.Limiter {
	if b.guesses == nil {
		b.guesses = map[string]*rate.Limiter{}
	}
	if b.guesses[address] == nil && len(b.guesses) >= mostAddresses {
		maps.DeleteFunc(b.guesses, func(_ string, l *rate.Limiter) bool { return l.TokensAt(now) >= guessesAtOnce })
		if len(b.guesses) >= mostAddresses {
			address = ""
		}
	}
	if b.guesses[address] == nil {
		b.guesses[address] = rate.NewLimiter(rate.Every(guessEvery), guessesAtOnce)
	}
	return b.guesses[address]
}
