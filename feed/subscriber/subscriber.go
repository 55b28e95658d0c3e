// Package subscriber receives Kehai's feeds and keeps the exchange's MBO and ITCH books,
// Standard boards and reference data. It takes each packet from whichever line
// brings it first, fetches over TCP what both lose, joins late from a snapshot,
// follows resets and changes of day, and says when a book is not to be trusted.
//
// A Subscriber does this on real sockets. Machine is the same logic without
// I/O. docs/subscriber.md is the guide to both.
package subscriber

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/multicast"
	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/internal/route"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// Config says what to subscribe to. The zero Config takes every group of an
// exchange that runs on this host with its defaults.
type Config struct {
	Plan feed.Plan
	// Groups may be of any feed. None means all of Tokyo's: Standard's if the
	// Handler has Board, and MBO's if it has Transaction or neither.
	// feed.ReferenceGroup is added if it has Reference.
	Groups     []uint8
	Interfaces [2]string // by feed.Line: a name or an IPv4 address; empty for loopback
	// Server is the recovery server's host, or its host:port if the port is not
	// the Plan's. That port is MBO's, and the others move with it. Default 127.0.0.1.
	// Name all replicas, with commas between. Of a split market, any one part will do.
	Server  string
	Limits  Limits
	Digests Digests
	// TLS is for the HTTP port, which gives digests and a split market's parts. Leave it nil if that port is in the clear.
	TLS *tls.Config

	// SoupBinTCP takes ITCH groups from the Server over TCP alone, which counts as line A. No multicast is joined.
	SoupBinTCP bool

	BufferBytes int  // the kernel's buffer for each group on each line; 0 for 4 MiB
	BusyPoll    bool // on Linux, spin instead of sleeping: less latency, for a whole core
	NoGRO       bool // have the kernel cut merged runs into datagrams

	// Drop, if set, is asked about every datagram. Those that it picks are treated as lost.
	Drop func(group uint8, line feed.Line, datagram []byte) bool
	// Raw, if set, sees every datagram that was not dropped, well-formed or not.
	// Like Drop it runs where the Handler does, and must not keep the bytes.
	Raw func(group uint8, line feed.Line, datagram []byte)
}

// Subscriber is a Machine on real sockets. The Handler is called on the
// goroutine that is in Run, Poll or CatchUp. Every method may be called from any
// goroutine, but from within a callback only Stats and Buffer.
type Subscriber struct {
	config   Config
	receiver receiver
	fetcher  *fetcher
	prover   *prover
	started  time.Time
	members  []member

	turn chan struct{} // holds a token while a goroutine drives the machine
	pass pass
	// pollWait is how long the machine's timers let the next Poll wait.
	pollWait time.Duration

	mu      sync.Mutex // held while the machine runs
	machine *Machine
	waiting []chan error // calls of CatchUp

	statsMu sync.Mutex // apart from mu, so that a slow callback hides nothing
	stats   []GroupStats
	statsAt time.Duration
}

// receiver is the multicast sockets, or what stands in for them.
type receiver interface {
	ReceiveBatches(timeout time.Duration, each func(member int, payloads [][]byte)) (int, error)
	Wake()
	Drops(member int) uint64
	Buffer() multicast.Buffer
	Close() error
}

type member struct {
	group uint8
	line  feed.Line
}

// pass is the state of one round of receiving.
type pass struct {
	each   func(member int, payloads [][]byte)
	locked bool
	now    time.Duration
}

// Join joins the groups on both lines. The exchange need not be up yet. Call
// Run next: until then datagrams wait in the kernel's buffers.
func Join(config Config, handler Handler) (*Subscriber, error) {
	machine, err := NewMachine(config.Groups, config.Limits, handler)
	if err != nil {
		return nil, err
	}
	s := &Subscriber{config: config, machine: machine, started: time.Now(), turn: make(chan struct{}, 1)}
	s.stats, s.pass.each = machine.AppendStats(nil, 0), s.datagrams
	market := route.NewMarket(config.servers(), config.Limits.ReplyTimeout, config.TLS)
	if config.SoupBinTCP {
		s.receiver, err = s.followSoup(market)
	} else {
		s.receiver, err = s.joinLines()
	}
	if err != nil {
		return nil, err
	}
	s.fetcher = newFetcher(market, s.receiver.Wake)
	s.fetcher.noUDP = config.SoupBinTCP
	s.prover = startProver(config.Digests, s.fetcher.market, machine, s.receiver.Wake, func() time.Duration { return s.pass.now })
	return s, nil
}

func (s *Subscriber) joinLines() (*multicast.Receiver, error) {
	c := &s.config
	sockets := multicast.ReceiverConfig{BufferBytes: c.BufferBytes, BusyPoll: c.BusyPoll, NoGRO: c.NoGRO}
	for _, stats := range s.stats {
		for _, line := range [...]feed.Line{feed.LineA, feed.LineB} {
			s.members = append(s.members, member{stats.Group, line})
			sockets.Members = append(sockets.Members, multicast.Member{Address: c.Plan.Address(stats.Group, line), Interface: c.Interfaces[line]})
		}
	}
	return multicast.Listen(sockets)
}

func (s *Subscriber) followSoup(market *route.Market) (*soupLine, error) {
	for _, stats := range s.stats {
		if !feed.IsITCHGroup(stats.Group) {
			return nil, fmt.Errorf("group %d is not served over SoupBinTCP: only ITCH's are, %v", stats.Group, feed.ITCHGroups())
		}
		s.members = append(s.members, member{stats.Group, feed.LineA})
		s.machine.byGroup[stats.Group].oneLine = true
	}
	return newSoupLine(market, s.members), nil
}

func (c *Config) servers() (servers []route.Server) {
	web := splitList(c.Digests.Server)
	for i, address := range splitList(c.Server) {
		host, service, err := net.SplitHostPort(address)
		if err != nil {
			host, service = cmp.Or(address, "127.0.0.1"), strconv.Itoa(int(c.Plan.Port(feed.MBORecoveryPort)))
		}
		port, _ := strconv.Atoi(service) // dialling says what is wrong with a bad one
		server := route.ServersOf(&parts.Part{Hosts: []string{host}, PortOffset: port - feed.MBORecoveryPort})[0]
		server.MBO, server.HTTP = net.JoinHostPort(host, service), cmp.Or(web[i%len(web)], server.HTTP)
		servers = append(servers, server)
	}
	return servers
}

func splitList(list string) []string { return strings.Split(strings.ReplaceAll(list, " ", ""), ",") }

// Run receives and recovers until ctx ends, and then returns nil. Nothing that
// the exchange or the network does ends it: only a failure of the sockets
// themselves, or Close, with net.ErrClosed. It may be called again.
func (s *Subscriber) Run(ctx context.Context) error {
	select {
	case s.turn <- struct{}{}:
		return s.drive(ctx, func() bool { return false })
	case <-ctx.Done():
		return nil
	}
}

// Poll does one round of Run's work, for a caller that has other work on the same
// thread. It returns once something has arrived, or after wait at the latest.
// While Run or CatchUp is receiving, it does nothing.
func (s *Subscriber) Poll(wait time.Duration) (err error) {
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
		s.pollWait, err = s.step(min(wait, s.pollWait))
	default:
	}
	return err
}

// CatchUp fetches and delivers everything that has been published so far, so
// that not even a lost last packet is missing. It may be called during Run or
// after it, and ends also under a live flow. If it returns nil, every book is
// the exchange's as of the call or later. It fails if ctx ends, or if a group's
// requests fail six times in a row.
func (s *Subscriber) CatchUp(ctx context.Context) error {
	outcome := make(chan error, 1)
	s.mu.Lock()
	s.machine.CatchUp()
	s.waiting = append(s.waiting, outcome)
	s.mu.Unlock()
	s.receiver.Wake()

	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
	case s.turn <- struct{}{}:
		if err := s.drive(ctx, func() bool { return len(outcome) > 0 }); err != nil {
			return err
		}
	}
	if len(outcome) > 0 {
		return <-outcome
	}
	return fmt.Errorf("catching up was not finished: %w", context.Cause(ctx))
}

// drive runs the machine for a caller that has taken the turn.
func (s *Subscriber) drive(ctx context.Context, finished func() bool) error {
	defer func() { <-s.turn }()
	defer context.AfterFunc(ctx, s.receiver.Wake)()
	var wait time.Duration
	for ctx.Err() == nil && !finished() {
		var err error
		if wait, err = s.step(wait); err != nil {
			return err
		}
	}
	return nil
}

// step reads the lines, then the replies, and only then looks at the timers,
// with the time at which it began: a slow callback must not look like silence.
func (s *Subscriber) step(wait time.Duration) (next time.Duration, err error) {
	defer s.unlock()
	if _, err := s.receiver.ReceiveBatches(wait, s.pass.each); err != nil {
		return 0, err
	}
	s.lock()
	s.prover.deliver()
	more := s.fetcher.deliver(s.machine, s.pass.now)
	requests, again := s.machine.Tick(s.pass.now)
	now := time.Since(s.started)
	for _, request := range requests {
		s.fetcher.send(request)
	}
	s.publishStats()
	if len(s.waiting) > 0 {
		if over, err := s.machine.CaughtUp(); over {
			for _, outcome := range s.waiting {
				outcome <- err
			}
			s.waiting = nil
		}
	}
	if more {
		return 0, nil
	}
	return min(again-now, time.Minute), nil
}

// lock is put off until something arrives, so that the books can be read while the feed is quiet.
func (s *Subscriber) lock() {
	if !s.pass.locked {
		s.mu.Lock()
		s.pass.locked, s.pass.now = true, time.Since(s.started)
	}
}

func (s *Subscriber) unlock() {
	if s.pass.locked {
		s.pass.locked = false
		s.mu.Unlock()
	}
}

func (s *Subscriber) datagrams(index int, payloads [][]byte) {
	if s.pass.locked {
		s.pass.now = time.Since(s.started) // once a batch, not once a datagram
	}
	s.lock()
	from := s.members[index]
	if s.config.Drop == nil && s.config.Raw == nil {
		s.machine.datagrams(s.pass.now, from.group, from.line, payloads)
		return
	}
	for _, payload := range payloads {
		if s.config.Drop != nil && s.config.Drop(from.group, from.line, payload) {
			continue
		}
		if s.config.Raw != nil {
			s.config.Raw(from.group, from.line, payload)
		}
		s.machine.Datagram(s.pass.now, from.group, from.line, payload)
	}
}

func (s *Subscriber) publishStats() {
	s.statsMu.Lock()
	defer s.statsMu.Unlock()
	s.stats, s.statsAt = s.machine.AppendStats(s.stats[:0], s.pass.now), s.pass.now
}

// Stats returns each group's state and counters as of the latest round of
// receiving, in the order of their numbers. It never waits for a callback.
func (s *Subscriber) Stats() []GroupStats {
	s.statsMu.Lock()
	stats, age := append([]GroupStats(nil), s.stats...), time.Since(s.started)-s.statsAt
	s.statsMu.Unlock()
	for index, from := range s.members {
		if at := slices.IndexFunc(stats, func(g GroupStats) bool { return g.Group == from.group }); at >= 0 {
			line := &stats[at].Lines[from.line]
			line.Silence += age
			line.BufferDrops = s.receiver.Drops(index)
		}
	}
	return stats
}

// Leave forgets groups of books or boards, such as those that the exchange has turned out not to have.
// Their sockets stay open until Close.
func (s *Subscriber) Leave(groups ...uint8) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, group := range groups {
		s.machine.leave(group)
	}
	s.publishStats()
	s.receiver.Wake()
}

// Books returns copies of all books, sorted by code. Receiving pauses while they are made.
func (s *Subscriber) Books() []*book.Book {
	s.mu.Lock()
	defer s.mu.Unlock()
	books := s.machine.Books()
	for i, b := range books {
		books[i] = b.Clone()
	}
	return books
}

// Book returns a copy of an issue's book and whether it is trusted, or nil if no group has it.
func (s *Subscriber) Book(code spec.IssueCode) (b *book.Book, trusted bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if b, trusted = s.machine.Book(code); b != nil {
		b = b.Clone()
	}
	return b, trusted
}

// Boards returns copies of all Standard boards, sorted by code.
func (s *Subscriber) Boards() []standard.Board {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.machine.Boards()
}

// Board returns a copy of an issue's board and whether it is trusted, or nil if no group has it.
func (s *Subscriber) Board(code spec.IssueCode) (b *standard.Board, trusted bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.machine.Board(code)
}

// Close leaves the groups and ends every request. Books, Boards and Stats still answer.
func (s *Subscriber) Close() error {
	s.prover.close()
	err := s.receiver.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.fetcher.close()
	return err
}
