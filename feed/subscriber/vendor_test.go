package subscriber_test

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// vendor is a rig for a venue. It fails the test on being given a book or a board that the venue never had.
type vendor struct {
	*venue
	driver
	down bool // the servers refuse

	days       []spec.Date
	delivered  []string // boards
	unnumbered []string
	references []*spec.Reference
	mirror     map[spec.IssueCode]standard.Board // kept from the callbacks alone
}

var (
	bothFeeds     = []uint8{boardGroup, group}
	onlyBoards    = []uint8{boardGroup}
	onlyReference = []uint8{feed.ReferenceGroup}
	everything    = []uint8{boardGroup, group, feed.ReferenceGroup}
)

func newVendor(t testing.TB, groups []uint8) *vendor {
	v := &vendor{venue: newVenue(), driver: driver{t: t, label: labelVenueRequest}, mirror: map[spec.IssueCode]standard.Board{}}
	handler := subscriber.Handler{
		Transaction: func(_ uint8, _ *book.Transaction, b *book.Book) {
			image := images([]*book.Book{b})[0]
			require.True(t, v.everHeld[image], "a book that never was: %s", image)
		},
		Board: func(_ uint8, b *standard.Board, _ standard.Changes) {
			require.True(t, v.everHeld[describeBoard(b)], "a board that never was: %s", describeBoard(b))
			v.delivered, v.mirror[b.Issue] = append(v.delivered, describeBoard(b)), *b
		},
		BoardsReplaced: func(_ uint8, boards []*standard.Board) {
			clear(v.mirror)
			for _, b := range boards {
				v.mirror[b.Issue] = *b
			}
		},
		Unnumbered: func(_ uint8, kind standard.Type, b *standard.Board) {
			v.unnumbered = append(v.unnumbered, fmt.Sprint(kind, " ", b.Update))
		},
		Day: func(date spec.Date) { v.days = append(v.days, date-firstDay) },
	}
	if slices.Contains(groups, feed.ReferenceGroup) {
		handler.Reference = func(reference *spec.Reference) { v.references = append(v.references, reference) }
	}
	var err error
	v.machine, err = subscriber.NewMachine(groups, defaults, handler)
	require.NoError(t, err)
	return v
}

// openVendor has heard the day's start and 100 packets of each feed.
func openVendor(t testing.TB, groups []uint8) *vendor {
	v := newVendor(t, groups)
	v.run(time.Second)
	v.open()
	v.trade(100)
	v.hearAll()
	v.run(gapWait)
	v.asked = nil
	return v
}

func labelVenueRequest(request subscriber.Request) string {
	switch {
	case request.Snapshot:
		return fmt.Sprint(request.Group, " snapshot")
	case request.Group == feed.ReferenceGroup:
		return "status"
	default:
		return fmt.Sprintf("%d %d+%d", request.Group, request.First, request.Count)
	}
}

func (v *vendor) hear(line feed.Line, datagrams ...datagram) {
	for _, d := range datagrams {
		v.machine.Datagram(v.now, d.group, line, d.bytes)
		v.tick()
	}
}

func (v *vendor) both(datagrams ...datagram) {
	for _, d := range datagrams {
		v.hear(lineA, d)
		v.hear(lineB, d)
	}
}

func (v *vendor) hearAll() { v.both(v.flush()...) }

// answer has the servers answer a request as things stand.
func (v *vendor) answer(request subscriber.Request) (a answer) {
	a.request = request
	keep := func(packet []byte) error {
		a.packets = append(a.packets, packet)
		return nil
	}
	switch {
	case v.down:
		a.result.Err = errOutage
	case request.Group == feed.ReferenceGroup && request.Snapshot:
		a.result.Reference, _, a.result.Err = v.Reference(request.Date)
	case request.Group == feed.ReferenceGroup:
		status, _ := v.Status()
		a.result = subscriber.Result{Date: status.Day, Edition: status.Edition, NextDate: status.NextDay}
	case request.Group == group:
		return (&rig{exchange: v.orders, driver: driver{t: v.t, pending: []subscriber.Request{request}}}).take()
	case request.Snapshot:
		for _, b := range v.liveBoards() {
			a.packets = append(a.packets, b.AppendWhole(nil, standard.Backup))
		}
		a.result = subscriber.Result{Date: v.date, Next: uint64(v.next)}
	default:
		err := v.Messages(cmp.Or(request.Date, v.date), boardGroup, uint32(request.First), int(request.Count), keep, func(next uint32) error {
			a.result.Next = uint64(next)
			return errors.New("rolled forward")
		})
		if a.result.Next == 0 {
			a.result.Date, a.result.Err = v.date, err
		}
	}
	return a
}

func (v *vendor) takePending() (requests []subscriber.Request) {
	requests, v.pending = v.pending, nil
	return requests
}

// run lets time pass, ticks only when the Machine asked for it, and answers at once.
func (v *vendor) run(d time.Duration) {
	until := v.now + d
	for v.tick(); len(v.pending) > 0 || v.again <= until; v.tick() {
		require.Less(v.t, len(v.asked), 10_000, "requests do not stop")
		if len(v.pending) == 0 {
			v.now = v.again
		}
		for _, request := range v.takePending() {
			v.give(v.answer(request))
		}
	}
	v.now = until
}

func (v *vendor) stats() []subscriber.GroupStats { return v.machine.AppendStats(nil, v.now) }

func (v *vendor) requireInSync() {
	v.t.Helper()
	for _, stats := range v.stats() {
		require.Equal(v.t, subscriber.Trust{Group: stats.Group, State: subscriber.InSync}, stats.Trust)
		switch stats.Group {
		case group:
			require.Equal(v.t, images(v.orders.liveBooks()), images(v.machine.Books()))
		case boardGroup:
			require.Equal(v.t, v.liveBoards(), v.machine.Boards())
			require.ElementsMatch(v.t, v.liveBoards(), slices.Collect(maps.Values(v.mirror)), "the boards that the callbacks give")
		default:
			ofToday := slices.DeleteFunc(slices.Clone(v.references), func(r *spec.Reference) bool { return r.Date != v.date })
			require.NotEmpty(v.t, ofToday)
			require.Equal(v.t, v.today, ofToday[len(ofToday)-1])
		}
	}
}
