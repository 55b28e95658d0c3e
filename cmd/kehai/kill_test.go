package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"hash/maphash"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
	"github.com/kehai/kehai/tcp/gateway"
)

var (
	kills    = flag.Int("kills", 20, "how often TestKills kills the exchange")
	killSeed = flag.Uint64("kill-seed", 1, "the seed of its moments and orders")
)

const (
	killsPerFolder = 50 // each uses two of a day's 255 reboot counts
	killIssues     = 20
)

// TestKills kills a real exchange at random moments, with a vendor and a trader at work.
func TestKills(t *testing.T) {
	for folder, left := 0, *kills; left > 0; folder++ {
		count, durability := min(left, killsPerFolder, (*kills+1)/2), []string{"sync", "write"}[folder%2]
		left -= count
		t.Run(fmt.Sprintf("%d-%s", folder, durability), func(t *testing.T) {
			t.Parallel()
			newKillRig(t, durability, *killSeed+uint64(folder)).run(count)
		})
	}
}

// identity is what must never name two messages.
type identity struct {
	kind          recovery.Kind
	group         uint8
	epoch, number uint64
}

// witness remembers every message that reached someone outside the exchange.
type witness struct {
	mu    sync.Mutex
	seed  maphash.Seed
	seen  map[identity]uint64
	twice []identity
}

func (w *witness) see(id identity, message []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	sum := maphash.Bytes(w.seed, message)
	if before, seen := w.seen[id]; seen && before != sum {
		w.twice = append(w.twice, id)
	}
	w.seen[id] = sum
}

func (w *witness) seeDatagram(group uint8, _ feed.Line, datagram []byte) {
	if feed.IsMBOGroup(group) {
		packet := mbo.Packet(datagram)
		w.see(identity{recovery.MBO, group, uint64(packet.Reboots()), uint64(packet.Sequence())}, datagram)
	} else if number := standard.Message(datagram).Sequence(); number != 0 {
		w.see(identity{recovery.Standard, group, 0, uint64(number)}, datagram)
	}
}

// requireStored checks that each message that was seen is in the journal, under its number.
func (w *witness) requireStored(t *testing.T, dir string) {
	require.Empty(t, w.twice, "numbers that named two messages")
	unstored := maps.Clone(w.seen)
	require.NoError(t, recovery.ReadBatches(disk.OS(), dir, 0, func(batch *recovery.Batch) error {
		for _, run := range batch.Runs {
			id := identity{run.Stream.Kind, uint8(run.Stream.Index), uint64(run.Stream.Epoch), run.First}
			switch id.kind {
			case recovery.Standard:
				id.epoch = 0
			case recovery.Notices:
				id.group = 0 // there is one login
			default:
			}
			for message := range run.Messages() {
				if w.seen[id] == maphash.Bytes(w.seed, message) {
					delete(unstored, id)
				}
				id.number++
			}
		}
		return nil
	}))
	require.Empty(t, unstored, "messages that were sent, and are not stored")
}

type killRig struct {
	*testing.T
	witness
	random  *rand.Rand
	data    string
	args    []string
	network config.Network

	sent     uint64          // the last order's ID
	standing map[uint64]bool // orders that were accepted and cannot trade
	moments  map[string]int  // how many kills fell where
}

func newKillRig(t *testing.T, durability string, seed uint64) *killRig {
	dir := t.TempDir()
	r := &killRig{
		T: t, witness: witness{seed: maphash.MakeSeed(), seen: map[identity]uint64{}}, random: rand.New(rand.NewPCG(seed, 0)),
		data: filepath.Join(dir, "data"), network: config.Default().Network, standing: map[uint64]bool{}, moments: map[string]int{},
	}
	r.network.PortOffset = takeOffset()
	settings := filepath.Join(dir, "kehai.toml")
	require.NoError(t, os.WriteFile(settings, fmt.Appendf(nil,
		"checkpoint_kib = 64\ndisk_timeout_ms = 60000\n[limits]\nissues = %d\n[[accounts]]\nuser = 'TEST'\npassword = 'not-public'\n", killIssues), 0o600))
	r.args = []string{
		"serve", "--config", settings, "--data", r.data, "--durability", durability, "--port-offset", strconv.Itoa(r.network.PortOffset),
		"--date", crashDate.String(), "--clock", "09:00", "--seed", strconv.FormatUint(seed, 10),
	}
	return r
}

func (r *killRig) run(kills int) {
	vendor, err := subscriber.Join(subscriber.Config{
		Plan: r.network.Plan(), Groups: exchange.Feeds{MBO: true, Standard: true}.NumberedGroups(), Raw: r.seeDatagram,
	}, subscriber.Handler{})
	require.NoError(r, err)
	var listening, trading sync.WaitGroup
	listen, stopListening := context.WithCancel(r.Context())
	trade, stopTrading := context.WithCancel(r.Context())
	defer func() { stopTrading(); stopListening(); trading.Wait(); listening.Wait(); _ = vendor.Close() }()
	listening.Go(func() { assert.NoError(r, vendor.Run(listen)) })
	trading.Go(func() {
		for ; trade.Err() == nil; time.Sleep(5 * time.Millisecond) {
			r.trade(trade)
		}
	})
	startup := time.Second
	for i := range kills {
		if startup = r.startAndKill(i, startup); i%25 == 5 {
			r.requireVerified(r.data)
		}
	}
	stopTrading()
	trading.Wait()

	server := newProcess(r, append(r.args, "--until", "09:00")...)
	require.NoError(r, server.Start())
	server.await(r, "ready\n")
	r.cancelStanding()
	require.NoError(r, vendor.CatchUp(r.Context()))
	r.requireVerified(r.data)
	stopListening()
	listening.Wait()
	server.stop(r.T)
	r.Logf("kills: %v; %d messages seen, %d standing orders", r.moments, len(r.seen), len(r.standing))
	r.requireKept(r.data, vendor)
}

// requireKept checks a stopped exchange's folder against all that was seen, and against a vendor's books.
func (r *killRig) requireKept(data string, vendor *subscriber.Subscriber) {
	r.requireStored(r.T, data)
	r.requireVerified(data)

	engine, err := exchange.Open(exchange.Options{Store: recovery.Options{Dir: data}, Day: exchange.Day{Date: crashDate}})
	require.NoError(r, err)
	defer func() { require.NoError(r, engine.Close()) }()
	books, err := engine.Books()
	require.NoError(r, err)
	require.NoError(r, exchange.CompareBooks(books, vendor.Books()))
	require.Equal(r, engine.Boards(), vendor.Boards())
}

// startAndKill takes and returns how long the last whole start took.
func (r *killRig) startAndKill(turn int, startup time.Duration) time.Duration {
	server, began := newProcess(r, append(r.args, "--flow", "1000")...), time.Now()
	draft := filepath.Join(r.data, "journal", crashDate.String(), "draft-next-checkpoint")
	require.NoError(r, server.Start())
	if turn%4 == 1 {
		time.Sleep(time.Duration(r.random.Int64N(int64(startup))))
	} else {
		server.await(r, "ready\n")
		startup = time.Since(began)
		for ; r.standingOrders() == 0; time.Sleep(time.Millisecond) {
			require.Less(r, time.Since(began), time.Minute, "no order is accepted")
		}
		time.Sleep(time.Duration(r.random.Int64N(int64(400 * time.Millisecond))))
	}
	for deadline := time.Now().Add(time.Second); turn%4 == 3 && !exists(draft) && time.Now().Before(deadline); {
		time.Sleep(100 * time.Microsecond)
	}
	server.kill(r)
	log := server.String()
	require.NotContains(r, log, "cannot use")
	switch {
	case !strings.Contains(log, "ready\n"):
		r.moments["starting"]++
	case exists(draft):
		r.moments["checkpointing"]++
	default:
		r.moments["trading"]++
	}
	if strings.Contains(log, "torn tail") {
		r.moments["after a torn tail"]++
	}
	return startup
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func (r *killRig) requireVerified(data string) {
	verify := newProcess(r, "verify", data)
	require.NoError(r, verify.Run(), "%v", verify)
}

func (r *killRig) standingOrders() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.standing)
}

// logIn reads the session from its start, so that every notice is seen again after every restart.
func (r *killRig) logIn(ctx context.Context) (*gateway.Client, error) {
	return gateway.Dial(ctx, r.network.ListenAddress(config.Orders), gateway.Login{User: "TEST", Password: "not-public", Sequence: 1})
}

func (r *killRig) receive(client *gateway.Client, m *gateway.Message) error {
	if err := client.Receive(m); err != nil {
		return err
	}
	epoch, err := strconv.ParseUint(client.Session()[len("YYYYMMDD"):], 16, 8)
	r.see(identity{recovery.Notices, 0, epoch, m.Sequence}, m.Bytes)
	return err
}

func (r *killRig) noteStanding(m *gateway.Message) {
	if m.Kind == gateway.KindNotice && m.Notice.Event == order.Accepted && m.Notice.ID%2 == 0 {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.standing[m.Notice.ID] = true
	}
}

var killMarket = sync.OnceValue(func() []rules.Issue { return issuefile.Builtin(killIssues) })

// numberedOrder takes what rests if its ID is odd, and otherwise waits for the close.
func numberedOrder(id uint64) *order.Command {
	issue := killMarket()[id/4%killIssues]
	command := &order.Command{Action: order.New, ID: id, Issue: issue.Code, Side: spec.Buy, Price: issue.BasePrice, Quantity: issue.Unit}
	if id%4 < 2 {
		command.Side = spec.Sell
	}
	if id%2 == 0 {
		command.Condition = spec.OnClose
	}
	return command
}

// trade sends orders until the connection ends.
func (r *killRig) trade(ctx context.Context) {
	client, err := r.logIn(ctx)
	if err != nil {
		return
	}
	var receiving sync.WaitGroup
	receiving.Go(func() {
		for m := (gateway.Message{}); r.receive(client, &m) == nil; {
			r.noteStanding(&m)
		}
	})
	for ; err == nil && ctx.Err() == nil; time.Sleep(3 * time.Millisecond) {
		r.sent++
		err = errors.Join(client.Send(numberedOrder(r.sent)), client.Flush())
	}
	_ = client.Close() // the exchange may be gone
	receiving.Wait()
}

// cancelStanding shows that the matcher still has every order that it acknowledged.
func (r *killRig) cancelStanding() {
	client, err := r.logIn(r.Context())
	require.NoError(r, err)
	defer func() { _ = client.Close() }()
	require.NotEmpty(r, r.standing)
	go func() {
		for id := range r.standing {
			_ = client.Send(&order.Command{Action: order.Cancel, ID: id}) // a failure leaves the answers missing
		}
		_ = errors.Join(client.Sync(1), client.Flush())
	}()
	cancelled := map[uint64]bool{}
	for m := (gateway.Message{}); m.Kind != gateway.KindSynced; {
		require.NoError(r, r.receive(client, &m))
		if m.Kind == gateway.KindNotice && m.Notice.Event == order.Cancelled {
			cancelled[m.Notice.ID] = true
		}
	}
	require.Equal(r, r.standing, cancelled)
}
