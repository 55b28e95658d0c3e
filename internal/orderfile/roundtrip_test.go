package orderfile_test

import (
	"bytes"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/internal/flow"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/orderfile"
	"github.com/kehai/kehai/internal/realdata"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

// exchange is a matcher and its feed, captured on both lines.
type exchange struct {
	*match.Matcher
	t       *testing.T
	issues  []rules.Issue
	feed    *publisher.MBO
	pcap    bytes.Buffer
	writer  *capture.Writer
	notices map[order.Event]int
	volume  int64
}

func newExchange(t *testing.T, issues []rules.Issue) *exchange {
	e := &exchange{t: t, issues: issues, notices: map[order.Event]int{}}
	config := publisher.MBOConfig{Groups: feed.MBOGroups()}
	for _, issue := range issues {
		config.Listings = append(config.Listings, publisher.Listing{Issue: issue.Code, Group: issue.Group})
	}
	var err error
	e.feed, err = publisher.NewMBO(config)
	require.NoError(t, err)
	e.Matcher, err = match.New(match.Config{Market: rules.TSE(), Date: date, Issues: issues}, e)
	require.NoError(t, err)
	e.writer = capture.NewWriter(&e.pcap)
	return e
}

func (e *exchange) Notice(n *order.Notice) { e.notices[n.Event]++ }

func (e *exchange) Transaction(issue int, tx *book.Transaction) {
	e.volume += tx.Summary.Volume
	e.feed.Publish(issue, tx)
}

func (e *exchange) flush() {
	for _, run := range e.feed.Flush(nil) {
		for _, line := range []feed.Line{feed.LineA, feed.LineB} {
			for packet := range run.Messages() {
				require.NoError(e.t, e.writer.Write(e.Now(), feed.Plan{}.Address(mbo.Packet(packet).Group(), line), packet))
			}
		}
	}
	require.NoError(e.t, e.writer.Flush())
}

// play applies the commands, resets the feed now and then if asked to, and
// returns the books at every half hour.
func (e *exchange) play(commands []order.Command, resets bool) (books []book.Transaction) {
	for until := date.At(8 * time.Hour); until <= date.At(16*time.Hour); until = until.Add(30 * time.Minute) {
		for ; len(commands) > 0 && commands[0].Time < until; commands = commands[1:] {
			if e.Apply(&commands[0]); len(commands)%100 == 0 {
				e.flush()
			}
		}
		e.Advance(until - 1)
		for i := range e.issues {
			var snapshot book.Transaction
			e.Snapshot(i, &snapshot)
			books = append(books, snapshot)
		}
		if e.flush(); resets {
			e.feed.Reset(e.feed.Reboots()+1, e.Snapshot)
			e.flush()
		}
	}
	return books
}

func requireSameReplay(t *testing.T, issues []rules.Issue, commands []order.Command, resets bool) {
	t.Helper()
	original, again := newExchange(t, issues), newExchange(t, issues)
	want := original.play(commands, resets)
	got := again.play(readAll(t, write(t, original.pcap.String())), false)
	for i := range want {
		require.Equal(t, want[i], got[i], "at half hour %d", i/len(issues))
	}
	require.Positive(t, original.volume)
	require.Equal(t, original.volume, again.volume)
	require.Zero(t, again.notices[order.Rejected])
}

func TestOwnFeedOfTheGeneratedFlowGivesTheSameBooks(t *testing.T) {
	issues := issuefile.Builtin(40)
	g, err := flow.New(flow.Config{Market: rules.TSE(), Issues: issues, Date: date, PerSecond: 2})
	require.NoError(t, err)
	var commands []order.Command
	for c := (order.Command{}); g.Next(&c) == nil; {
		commands = append(commands, c)
	}
	requireSameReplay(t, issues, commands, false)
	requireSameReplay(t, issues, commands, true)
}

// A wild day has quotes, halts, every condition, and amendments that trade.
func TestOwnFeedOfAWildDayGivesTheSameBooks(t *testing.T) {
	issues := issuefile.Builtin(2)
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 0))
		var commands []order.Command
		for at := date.At(8 * time.Hour); at < date.At(16*time.Hour); at = at.Add(time.Duration(random.IntN(20)) * time.Second) {
			issue, id := issues[random.IntN(2)], uint64(len(commands)+20)
			c := order.Command{
				Time: at, Action: order.New, ID: id, Issue: issue.Code, Side: []spec.Side{spec.Buy, spec.Sell}[random.IntN(2)],
				Price: issue.BasePrice + spec.Price(random.IntN(41)-20)*spec.Yen, Quantity: int64(1+random.IntN(6)) * issue.Unit,
			}
			if random.IntN(15) == 0 {
				c.Price = spec.Market
			}
			if random.IntN(3) == 0 {
				c.Condition = spec.Condition(2 * random.IntN(5))
			}
			switch kind := random.IntN(200); {
			case kind < 50:
				c.Action, c.ID, c.Changes = order.Amend, id-random.Uint64N(20), order.Changes(random.IntN(8))
			case kind < 80:
				c.Action, c.ID = order.Cancel, id-random.Uint64N(20)
			case kind < 82:
				c.Action = order.Halt + order.Action(random.IntN(5))
			case kind < 90:
				c.Action = order.Resume
			}
			commands = append(commands, c)
		}
		t.Log("seed", seed)
		requireSameReplay(t, issues, commands, seed%2 == 0)
	}
}

func TestSamplesTrade(t *testing.T) {
	issues, warnings, err := issuefile.Load([]string{write(t, issuefile.SampleIssues)}, issuefile.Options{})
	require.NoError(t, err)
	assert.Empty(t, warnings)
	assert.Equal(t, issuefile.Builtin(len(issues)), issues)
	e := newExchange(t, issues)
	e.play(readAll(t, write(t, issuefile.SampleOrders)), false)
	assert.Zero(t, e.notices[order.Rejected])
	assert.EqualValues(t, 100+600+5+1400+100+300+300, e.volume)
}

func TestRealMorningGivesTheRealBooks(t *testing.T) {
	path := realdata.Path(t, "tse-20241105/group51.pcap.gz")
	issues, _, err := issuefile.Load([]string{realdata.Path(t, "tse-20241105/issues.csv")}, issuefile.Options{})
	require.NoError(t, err)
	own, err := orderfile.CaptureDate(path)
	require.NoError(t, err)
	require.Equal(t, date, own)
	summary, err := orderfile.Limits{}.Check(path, date)
	require.NoError(t, err)
	assert.Empty(t, summary.Warnings)

	e := newExchange(t, issues)
	commands := readAll(t, path)
	require.True(t, slices.IsSortedFunc(commands, func(a, b order.Command) int { return int(a.Time - b.Time) }))
	for i := range commands {
		e.Apply(&commands[i])
	}
	assert.Equal(t, map[order.Event]int{order.Accepted: 83_071, order.Cancelled: 7_621, order.Amended: 3_927}, e.notices)

	file, err := os.Open(path)
	require.NoError(t, err)
	defer func() { assert.NoError(t, file.Close()) }()
	datagrams, err := capture.NewReader(file)
	require.NoError(t, err)
	packets, tokyo := capture.NewMBOReader(datagrams), rebuild.NewMBO()
	for packet, err := packets.Next(); err == nil; packet, err = packets.Next() {
		_, _, err := tokyo.Apply(packet.Packet)
		require.NoError(t, err)
	}
	for i, issue := range issues {
		var want, got book.Transaction
		tokyo.Book(issue.Code).Snapshot(&want)
		e.Snapshot(i, &got)
		require.Equal(t, want.Events, got.Events, issue.Code)
	}
}
