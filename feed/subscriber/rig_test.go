package subscriber_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/spec"
)

const (
	lineA   = feed.LineA
	lineB   = feed.LineB
	gapWait = 10 * time.Millisecond
)

var errOutage = errors.New("connection refused")

// rig is a Machine and an exchange, with a network and a clock that are worked by hand.
type rig struct {
	*exchange
	driver

	news      []string // of trust, replaced books and lines
	delivered []string
	mirror    map[spec.IssueCode]*book.Book // kept from the callbacks alone
}

func newRig(t testing.TB, limits subscriber.Limits) *rig {
	r := &rig{exchange: newExchange(1), driver: driver{t: t, label: labelRequest}, mirror: map[spec.IssueCode]*book.Book{}}
	var err error
	r.machine, err = subscriber.NewMachine([]uint8{group}, limits, subscriber.Handler{
		Transaction: func(_ uint8, tx *book.Transaction, _ *book.Book) {
			r.delivered = append(r.delivered, describe(tx))
			if r.mirror[tx.Issue] == nil {
				r.mirror[tx.Issue] = book.New(tx.Issue)
			}
			require.NoError(t, r.mirror[tx.Issue].Apply(tx))
		},
		Replaced: func(_ uint8, books []*book.Book) {
			r.news = append(r.news, fmt.Sprint(len(books), " books"))
			clear(r.mirror)
			for _, b := range books {
				r.mirror[b.Issue()] = b.Clone()
			}
		},
		Trust: func(trust subscriber.Trust) { r.news = append(r.news, trust.String()[len("group 51: "):]) },
		Line: func(_ uint8, line feed.Line, silent bool) {
			r.news = append(r.news, fmt.Sprintf("line %s silent: %t", line, silent))
		},
	})
	require.NoError(t, err)
	return r
}

// joinedRig has joined before the day's first packet, and forgotten that.
func joinedRig(t testing.TB, limits subscriber.Limits) *rig {
	r := newRig(t, limits)
	r.settle()
	require.Equal(t, []string{"0 books", "in-sync"}, r.news)
	r.asked, r.news = nil, nil
	return r
}

func labelRequest(request subscriber.Request) string {
	if request.Snapshot {
		return "snapshot"
	}
	return fmt.Sprintf("%d:%d+%d", request.Epoch, request.First, request.Count)
}

// wait lets time pass, and ticks only when the Machine asked for it.
func (r *rig) wait(d time.Duration) {
	until := r.now + d
	for r.tick(); r.again <= until; r.tick() {
		r.now = r.again
	}
	r.now = until
}

func (r *rig) raw(line feed.Line, packets ...[]byte) {
	for _, packet := range packets {
		r.machine.Datagram(r.now, group, line, packet)
		r.tick()
	}
}

func (r *rig) hear(line feed.Line, numbers ...int) {
	for _, number := range numbers {
		r.raw(line, r.packet(number))
	}
}

func (r *rig) both(packets ...[]byte) {
	for _, packet := range packets {
		r.raw(lineA, packet)
		r.raw(lineB, packet)
	}
}

// take has the server answer the oldest pending request.
func (r *rig) take() answer {
	require.NotEmpty(r.t, r.pending)
	a := answer{request: r.pending[0]}
	r.pending = r.pending[1:]
	if a.request.Snapshot {
		a.packets = r.image(false)
		a.result = subscriber.Result{Epoch: uint32(len(r.epochs) - 1), Next: uint64(len(r.packets()) + 1)}
	} else if r.Packets(group, uint8(a.request.Epoch), uint32(a.request.First), int(a.request.Count), func(packet []byte) error {
		a.packets = append(a.packets, packet)
		return nil
	}) != nil {
		a.result.Err = subscriber.ErrNoSuchPackets
	}
	return a
}

func (r *rig) failNext(err error) {
	r.give(answer{request: r.take().request, result: subscriber.Result{Err: err}})
}

// settle answers every request for three seconds.
func (r *rig) settle() {
	for range 300 {
		for r.wait(gapWait); len(r.pending) > 0; {
			require.Less(r.t, len(r.asked), 10_000, "requests do not stop")
			r.give(r.take())
		}
	}
}

func (r *rig) stats() subscriber.GroupStats { return r.machine.AppendStats(nil, r.now)[0] }

func (r *rig) requireSameBooks() {
	r.t.Helper()
	require.Equal(r.t, subscriber.Trust{Group: group, State: subscriber.InSync}, r.stats().Trust)
	require.Equal(r.t, images(r.liveBooks()), images(r.machine.Books()))
	var mirror []*book.Book
	for _, b := range r.mirror {
		mirror = append(mirror, b)
	}
	slices.SortFunc(mirror, func(a, b *book.Book) int { return a.Issue().Compare(b.Issue()) })
	require.Equal(r.t, images(r.liveBooks()), images(mirror), "the books that the callbacks give")
}

func (r *rig) requireEverything() {
	r.t.Helper()
	r.requireSameBooks()
	require.Equal(r.t, r.history, r.delivered)
}

func (r *rig) requireCaughtUp() {
	r.t.Helper()
	over, err := r.machine.CaughtUp()
	require.NoError(r.t, err)
	require.True(r.t, over)
}
