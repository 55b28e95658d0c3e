package route

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
	"github.com/kehai/kehai/tcp/resend"
)

// Replicas hold only what is committed, so within a day any one's packets are
// right. Only its word that there are no more cannot be taken: the others are
// then asked for the rest. MBO's requests name no day, so the replicas are first
// asked for theirs, and those in an earlier one are passed over.

// survey is which replicas were found to be in the latest day.
type survey struct {
	day     spec.Date // zero if none said
	current map[*replica[Server]]bool
}

var errNewDay = errors.New("the business day changed during the request: try again")

func behindError(day, known spec.Date) error {
	return fmt.Errorf("the servers that answer are in %v, and the exchange has been in %v: wait for the others", day, known)
}

// stop is an error of the caller's own, which no other replica can mend.
type stop struct{ error }

func (s stop) Unwrap() error { return s.error }

func stopping(err error) error {
	if err != nil {
		return stop{err}
	}
	return nil
}

func (p *Part) status(ctx context.Context, server Server) (resend.Status, error) {
	return resend.StandardClient{Address: server.Standard, SilenceTimeout: p.silence(3)}.Status(ctx)
}

// silence is how long one replica is waited for. Of several, each gets only a share of the caller's time.
func (p *Part) silence(share time.Duration) time.Duration {
	if p.Several() {
		return p.timeout / share
	}
	return p.timeout
}

// current returns the replicas that are worth asking, the preferred one first.
// known is a day that the caller has seen the exchange in, or zero.
func (p *Part) current(ctx context.Context, known spec.Date) (found *survey, among []*replica[Server], err error) {
	found = &survey{current: map[*replica[Server]]bool{}}
	if !p.Several() {
		return found, p.all, nil
	}
	answers, answered := gather(ctx, p.Replicas, p.inOrder(), p.status), 0
	for _, a := range answers {
		if a.err == nil {
			found.day, answered = max(found.day, a.value.Day), answered+1
		}
	}
	if last := p.days.Load(); last != nil {
		known = max(known, last.day)
	}
	if answered > 0 && found.day < known && 2*answered <= len(answers) {
		return nil, nil, behindError(found.day, known)
	}
	var undated []*replica[Server]
	for _, a := range answers {
		switch {
		case a.err == nil && a.value.Day == found.day:
			among, found.current[a.from] = append(among, a.from), true
		case a.err != nil && (answered == 0 || !isSilence(a.err)):
			undated = append(undated, a.from)
		}
	}
	if answered > 0 {
		p.days.Store(found)
	}
	return found, append(among, undated...), ctx.Err()
}

// walk has replicas go on with a range of packets, until it is full or each has given all that it has.
// begun reports whether any packet has been passed on.
func (p *Part) walk(ctx context.Context, day spec.Date, begun func() bool, goOn func(Server) (full bool, err error)) error {
	if !p.Several() {
		_, err := goOn(p.all[0].server)
		return err
	}
	ask := func(one *replica[Server]) (over bool, err error) {
		full, err := goOn(one.server)
		if over = full && err == nil || errors.As(err, new(stop)) || ctx.Err() != nil; !over && err != nil && !isDenial(err) {
			p.failed(one, isSilence(err))
		}
		return over, err
	}
	walked := day
	if last, first := p.days.Load(), p.inOrder()[0]; last != nil && last.day == day && last.current[first] && !p.shunned(first) {
		if over, err := ask(first); over {
			return err
		}
	}
	// A replica that breaks off may have had more. A second round finds it dead, or asks it again.
	for round := 1; ; round++ {
		found, among, err := p.current(ctx, day)
		if err != nil {
			return err
		}
		if begun() && found.day != walked {
			return errNewDay
		}
		walked = found.day
		var answered bool
		var denial, doubt, failure error
		for _, one := range among {
			switch over, err := ask(one); {
			case over:
				return err
			case err == nil:
				answered = true
			case isDenial(err):
				denial = err
			case !isSilence(err) && !errors.Is(err, resend.ErrOutOfService) && (found.current[one] || errors.As(err, new(*resend.RejectedError))):
				doubt = err
			default:
				failure = errors.Join(failure, err)
			}
		}
		switch {
		case doubt != nil && round == 1:
		case doubt != nil, answered:
			return doubt
		default:
			return cmp.Or(denial, failure)
		}
	}
}

// isDenial reports whether an error is a server's word that it does not have what was asked for.
func isDenial(err error) bool {
	return errors.Is(err, resend.ErrBadSequence) || errors.Is(err, resend.ErrWrongDay) || errors.Is(err, resend.ErrUnknownGroup)
}

// Packets is resend.Client's, of whichever replicas have them. day is one that the exchange has been in, or zero.
func (m *Market) Packets(ctx context.Context, day spec.Date, group, reboots uint8, first uint32, count int, each func(mbo.Packet) error) error {
	got := 0
	return m.at(ctx, group, func(p *Part) error {
		return p.walk(ctx, day, func() bool { return got > 0 }, func(server Server) (bool, error) {
			err := resend.Client{Address: server.MBO, SilenceTimeout: p.silence(5)}.Packets(ctx, group, reboots, first+uint32(got), count-got, func(packet mbo.Packet) error {
				got++
				return stopping(each(packet))
			})
			return got == count || int64(first)+int64(got) > math.MaxUint32, err
		})
	})
}

// Messages is resend.StandardClient's, of whichever replicas have them.
func (m *Market) Messages(ctx context.Context, day spec.Date, group uint8, first uint32, count int,
	each func(standard.Message) error, rolled func(next uint32) error,
) (of spec.Date, err error) {
	next := first
	take := func(message standard.Message) error {
		next++
		return stopping(each(message))
	}
	roll := func(to uint32) error {
		next = to
		return stopping(rolled(to))
	}
	err = m.at(ctx, group, func(p *Part) error {
		return p.walk(ctx, day, func() bool { return next > first }, func(server Server) (bool, error) {
			client := resend.StandardClient{Address: server.Standard, SilenceTimeout: p.silence(5)}
			said, err := client.Messages(ctx, cmp.Or(day, of), group, next, count-int(next-first), take, roll)
			of = cmp.Or(said, of)
			return int(next-first) >= count, err
		})
	})
	if err != nil {
		return 0, err
	}
	return of, nil
}

// Place is that of the first packet after an image of a group. Only Standard says the day, and only MBO has reboots.
type Place struct {
	Day     spec.Date
	Reboots uint8
	Next    uint32
}

func (p *Part) image(ctx context.Context, server Server, day spec.Date, group uint8, each func([]byte) error) (at Place, err error) {
	if feed.IsMBOGroup(group) {
		client := resend.Client{Address: server.MBO, SilenceTimeout: p.silence(2)}
		at.Reboots, at.Next, err = client.Snapshot(ctx, group, func(packet mbo.Packet) error { return each(packet) })
	} else {
		client := resend.StandardClient{Address: server.Standard, SilenceTimeout: p.silence(2)}
		at.Day, at.Next, err = client.Refresh(ctx, day, group, func(message standard.Message) error { return each(message) })
	}
	return at, err
}

// Image passes on one replica's snapshot of an MBO group, or its boards of a Standard
// one. It may be a little old. After an error, discard what each was given.
func (m *Market) Image(ctx context.Context, day spec.Date, group uint8, each func(packet []byte) error) (at Place, err error) {
	err = m.at(ctx, group, func(p *Part) error {
		_, among, err := p.current(ctx, 0)
		for _, one := range among {
			begun := false
			var failure error
			at, failure = p.image(ctx, one.server, day, group, func(packet []byte) error {
				begun = true
				return each(packet)
			})
			if failure == nil || ctx.Err() != nil {
				return failure
			}
			p.failed(one, isSilence(failure))
			if err = errors.Join(err, failure); begun {
				break
			}
		}
		return err
	})
	return at, err
}

// NewestImage is Image, of the replica that is furthest on.
func (m *Market) NewestImage(ctx context.Context, day spec.Date, group uint8, each func(packet []byte) error) (at Place, err error) {
	type image struct {
		Place
		packets [][]byte
	}
	var best image
	err = m.at(ctx, group, func(p *Part) error {
		_, among, err := p.current(ctx, 0)
		if err != nil {
			return err
		}
		best, err = greatest(gather(ctx, p.Replicas, among, func(ctx context.Context, server Server) (got image, err error) {
			got.Place, err = p.image(ctx, server, day, group, func(packet []byte) error {
				got.packets = append(got.packets, bytes.Clone(packet))
				return nil
			})
			return got, err
		}), func(a, b image) int {
			return cmp.Or(cmp.Compare(a.Day, b.Day), cmp.Compare(a.Reboots, b.Reboots), cmp.Compare(a.Next, b.Next))
		})
		return err
	})
	for i := 0; err == nil && i < len(best.packets); i++ {
		err = each(best.packets[i])
	}
	return best.Place, err
}
