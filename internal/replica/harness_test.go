package replica

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/faultsim/simdisk"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/replica/raftlog"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

const (
	firstDate spec.Date = 20032 // 2024-11-05, a Tuesday
	dataDir             = "data"
)

var founders = []string{"a", "b", "c"}

// world runs replicas on one goroutine, and holds them to one story.
type world struct {
	t        *testing.T
	random   *rand.Rand
	hosts    []*host
	inFlight []Envelope
	loss     float64
	date     spec.Date // that a leader is to reach
	trading  bool
	// sent is every message that any leader has multicast, by its number.
	sent map[number]string
}

type number struct {
	date   spec.Date
	stream recovery.Stream
	number uint64
}

type host struct {
	name    string
	disk    *simdisk.Disk
	cutOff  bool
	stalled bool // it applies nothing
	corrupt bool // it reports wrong digests
	failure error

	log    *raftlog.Log
	books  *Books
	node   *Node // nil while it is down
	writes []*pb.Message
	lead   *Lead
	script *exchange.Script
}

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{t: t, random: rand.New(rand.NewPCG(seed, 0)), date: firstDate, trading: true, sent: map[number]string{}}
	for _, name := range founders {
		w.add(name)
	}
	return w
}

func (w *world) add(name string) *host {
	h := &host{name: name, disk: simdisk.New(w.random)}
	w.hosts = append(w.hosts, h)
	require.NoError(w.t, w.start(h))
	return h
}

func (h *host) options() exchange.Options {
	return exchange.Options{Store: recovery.Options{Dir: dataDir, FS: h.disk}, InlineCheckpoints: true, CheckpointBytes: 64 << 10}
}

func (w *world) start(h *host) (err error) {
	if h.log, err = raftlog.Open(h.disk, dataDir, w.random.Uint64()>>8+1); err != nil {
		return err
	}
	if h.books, err = OpenBooks(h.log, h.options()); err != nil {
		return err
	}
	h.node, err = NewNode(Config{Host: h.name, Founders: founders, NewCluster: w.random.Uint64() | 1}, h.log, h.books)
	return err
}

func (w *world) cutPower(h *host) {
	h.disk.CutPower()
	h.disk.Mend()
	h.node, h.writes, h.lead, h.script = nil, nil, nil, nil
}

func (w *world) up() []*host {
	return slices.DeleteFunc(slices.Clone(w.hosts), func(h *host) bool { return h.node == nil })
}

func (w *world) tick() {
	arriving := w.inFlight
	w.inFlight = nil
	for _, h := range w.up() {
		h.node.Tick()
		for _, e := range arriving {
			if e.To == h.name && !h.cutOff && w.random.Float64() >= w.loss {
				h.node.Receive(e)
			}
		}
		if h.failure = w.work(h); h.failure != nil {
			if !h.disk.Down() {
				require.ErrorIs(w.t, h.failure, ErrDiffers)
			}
			w.cutPower(h)
		}
	}
}

func (w *world) work(h *host) error {
	if len(h.writes) > 0 && w.random.IntN(4) > 0 { // the disk is sometimes slow
		if err := h.log.Store(h.writes); err != nil {
			return err
		}
		h.node.Stored(h.writes)
		h.writes = nil
	}
	view := h.node.View()
	if view.Failure != nil {
		return view.Failure
	}
	if err := w.apply(h, &view); err != nil {
		return err
	}
	if h.lead != nil && h.lead.HasRoom(&view) && w.trading {
		data, err := w.word(h)
		if err != nil {
			return err
		}
		if data != nil {
			h.node.Propose(h.lead.Tenure, data)
		}
	}
	work := h.node.Work()
	if h.writes = append(h.writes, work.Writes...); !h.cutOff {
		w.inFlight = append(w.inFlight, work.Send...)
	}
	return nil
}

func (w *world) apply(h *host, view *View) error {
	for !h.stalled {
		lead, unsent := h.books.Lead(view)
		if lead != h.lead {
			h.lead, h.script = lead, nil
		}
		for _, runs := range unsent {
			w.multicast(h, runs)
		}
		applied, err := h.books.Next(view.Committed)
		if applied == nil {
			return err
		}
		if h.corrupt {
			applied.Digest++
		}
		if h.node.Applied(applied); applied.Output == nil {
			continue
		}
		if h.lead != nil {
			w.multicast(h, applied.Output.Multicast)
		}
		if err := h.books.Engine().File(); err != nil {
			return err
		}
		if _, err := h.books.Engine().Tidy(); err != nil {
			return err
		}
	}
	return nil
}

// word has every batch take a second of the market's time.
func (w *world) word(h *host) (data []byte, err error) {
	e, lead := h.books.Engine(), h.lead
	if beginning := e == nil || e.Day().Date < w.date; (beginning || h.script == nil) && !lead.Settled() {
		return nil, nil
	} else if beginning {
		day := exchange.NewDay(w.date, issuefile.Builtin(3))
		h.script = nil
		return lead.BeginDay(&day, func(*exchange.Proposer) error { return nil })
	}
	opening := e.Day().Date.At(9 * time.Hour)
	if h.script == nil {
		if h.script, err = lead.NewScript(exchange.ScriptConfig{FlowPerSecond: 3, FlowStart: opening}); err != nil {
			return nil, err
		}
	}
	in := exchange.Input{Until: max(lead.Now(), opening).Add(time.Second)}
	if err := h.script.Take(&in, in.Until, 1000); err != nil {
		return nil, err
	}
	return lead.Batch(&in, 0)
}

func (w *world) multicast(h *host, runs []recovery.Run) {
	for i := range runs {
		if runs[i].Stream.Kind == recovery.Unnumbered {
			continue
		}
		at := number{h.books.Engine().Day().Date, runs[i].Stream, runs[i].First}
		for message := range runs[i].Messages() {
			if before, again := w.sent[at]; again && before != string(message) {
				require.Failf(w.t, "one number names two messages", "%+v", at)
			}
			w.sent[at] = string(message)
			at.number++
		}
	}
}

func (w *world) run(ticks int) {
	for range ticks {
		w.tick()
	}
}

// until returns how many ticks it took.
func (w *world) until(what string, done func() bool) (ticks int) {
	w.t.Helper()
	for ; !done(); ticks++ {
		require.Less(w.t, ticks, 2000, "waiting until %s", what)
		w.tick()
	}
	return ticks
}

func (w *world) leader() *host {
	w.t.Helper()
	var leaders []*host
	w.until("one leads", func() bool {
		leaders = slices.DeleteFunc(w.up(), func(h *host) bool { return h.script == nil || h.cutOff })
		return len(leaders) == 1
	})
	return leaders[0]
}

func (w *world) followers() []*host {
	leader := w.leader()
	return slices.DeleteFunc(w.up(), func(h *host) bool { return h == leader })
}

// requireOneStory checks that every replica that is up comes to hold all that was multicast today.
func (w *world) requireOneStory() {
	w.t.Helper()
	w.leader()
	w.trading = false
	w.until("all are in step", func() bool {
		return !slices.ContainsFunc(w.up(), func(h *host) bool { return h.books.Engine() == nil || h.books.Index() != w.up()[0].node.last })
	})
	w.trading = true
	for _, h := range w.up() {
		require.Zero(w.t, h.books.Engine().Reboots())
		for at, want := range w.sent {
			if at.date == w.date {
				var got string
				require.NoError(w.t, h.books.Engine().Archive().Read(at.stream, at.number, 1, func(message []byte) error { got = string(message); return nil }))
				if got != want {
					require.Failf(w.t, "a replica lacks what was multicast", "%s: %+v", h.name, at)
				}
			}
		}
	}
}

// requireNoHole checks that all that a replica has stored today was multicast by some leader.
func (w *world) requireNoHole(h *host) {
	for _, group := range h.books.Engine().Day().Feeds.MBOGroups() {
		stream, next := h.books.Engine().Archive().Latest(recovery.MBO, uint16(group))
		for n := uint64(1); n < next; n++ {
			if _, sent := w.sent[number{w.date, stream, n}]; !sent {
				require.Failf(w.t, "a packet was never multicast", "%d of %v", n, stream)
			}
		}
	}
}

func roles(h *host) (text string) {
	for _, r := range h.node.Status().Replicas {
		text += fmt.Sprintf("%s:%s ", r.Host, r.Role)
	}
	return text
}
