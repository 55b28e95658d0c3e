package server

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/netns"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
	"github.com/kehai/kehai/tcp/gateway"
	"github.com/kehai/kehai/tcp/resend"
)

func TestMain(m *testing.M) { os.Exit(netns.Wrap(m).Run()) }

const friday spec.Date = 20028 // 2024-11-01, before a holiday on Monday

// rig is an exchange whose clock stands still until the test moves it.
type rig struct {
	*Local
	t        *testing.T
	ctx      context.Context
	endsWith error
}

func newRig(t *testing.T, start time.Duration, flowPerSecond float64, adjust ...func(*Options)) *rig {
	options := Options{
		Settings: config.Default(), Day: exchange.NewDay(friday, issuefile.Builtin(20)), Script: exchange.ScriptConfig{FlowPerSecond: flowPerSecond},
		Start: friday.At(start), Until: friday.At(start), Speed: MaxSpeed, Log: zerolog.Nop(),
	}
	options.Settings.Durability = config.Write
	for _, f := range adjust {
		f(&options)
	}
	local, err := NewLocal(options, t.TempDir())
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	r := &rig{Local: local, t: t, ctx: ctx}
	t.Cleanup(func() { require.ErrorIs(t, local.Stop(), r.endsWith); cancel() })
	require.NoError(t, local.Start(ctx))
	return r
}

func (r *rig) playUntil(at spec.Time) {
	r.t.Helper()
	require.NoError(r.t, r.RunUntil(r.ctx, at))
}

func (r *rig) do(op exchange.Operation) {
	r.t.Helper()
	_, err := r.Operate(r.ctx, &op)
	require.NoError(r.t, err)
}

func (r *rig) address(service config.Service) string { return r.listeners[service].Addr().String() }

func (r *rig) subscribe(config subscriber.Config, handler subscriber.Handler) *subscriber.Subscriber {
	if config.Plan = r.Plan; config.Groups == nil {
		config.Groups = exchange.Feeds{MBO: true, Standard: true}.NumberedGroups()
	}
	vendor, err := subscriber.Join(config, handler)
	require.NoError(r.t, err)
	r.t.Cleanup(func() { _ = vendor.Close() })
	go func() { _ = vendor.Run(r.ctx) }()
	return vendor
}

func (r *rig) requireAgrees(vendor *subscriber.Subscriber) {
	r.t.Helper()
	require.NoError(r.t, vendor.CatchUp(r.ctx))
	books, err := r.Books(r.ctx)
	require.NoError(r.t, err)
	require.NoError(r.t, exchange.CompareBooks(books, vendor.Books()))
	var boards []standard.Board
	require.NoError(r.t, r.Do(r.ctx, func(e *exchange.Engine) { boards = e.Boards() }))
	require.Equal(r.t, boards, vendor.Boards())
}

func (r *rig) logIn(login gateway.Login) *gateway.Client {
	r.t.Helper()
	login.User, login.Password = "demo2", "kehai2"
	client, err := gateway.Dial(r.ctx, r.address(config.Orders), login)
	require.NoError(r.t, err)
	r.t.Cleanup(func() { _ = client.Close() })
	return client
}

func (r *rig) receive(client *gateway.Client) (m gateway.Message) {
	r.t.Helper()
	require.NoError(r.t, client.Receive(&m))
	return m
}

func TestVendorSurvivesThreeChangesOfDayWithRegroupedIssues(t *testing.T) {
	r := newRig(t, 7*time.Hour, 0.2)
	random := rand.New(rand.NewPCG(1, 1))
	vendor := r.subscribe(subscriber.Config{Drop: func(uint8, feed.Line, []byte) bool { return random.Float64() < 0.1 }}, subscriber.Handler{})
	for i, date := range []spec.Date{friday, friday + 4, friday + 5, friday + 6} {
		r.playUntil(date.At(time.Duration(13-i) * time.Hour))
		r.requireAgrees(vendor)
		day := r.Listed().Day
		require.Equal(t, date, day.Date)
		if i > 0 {
			require.NotEqual(t, r.options.Day.Issues[0].BasePrice, day.Issues[0].BasePrice)
			require.Equal(t, uint8(feed.FirstMBOGroup+i-1), day.Issues[0].Group)
		}
		regrouped := slices.Clone(day.Issues[:len(day.Issues)-1])
		for j := range regrouped {
			regrouped[j].BasePrice, regrouped[j].Group = 0, uint8(feed.FirstMBOGroup+(i+j)%feed.GroupCount)
		}
		r.do(exchange.Operation{Action: exchange.LoadIssues, Date: day.NextDate, Issues: regrouped})
	}
}

func TestReferenceDataIsTheSameByAllThreeWays(t *testing.T) {
	r := newRig(t, 6*time.Hour, 0)
	byTCP, _, err := resend.StandardClient{Address: r.address(config.StandardRecovery)}.Reference(r.ctx, 0)
	require.NoError(t, err, "before the first packet of the day")
	require.Len(t, byTCP.Listings, 20)
	byFile, err := dayfiles.In(nil, r.Dir).Reference(friday)
	require.NoError(t, err)
	require.Equal(t, &byTCP, byFile)

	var withoutMulticast atomic.Pointer[spec.Reference]
	deaf := r.subscribe(subscriber.Config{Drop: func(group uint8, _ feed.Line, _ []byte) bool { return group == feed.ReferenceGroup }},
		subscriber.Handler{Reference: withoutMulticast.Store})
	r.playUntil(friday.At(8 * time.Hour))
	require.NoError(t, deaf.CatchUp(r.ctx))
	require.Equal(t, byFile, withoutMulticast.Load())

	multicast := map[spec.IssueCode]*spec.Listing{}
	require.NoError(t, r.day.Load().archive.Read(recovery.Stream{Kind: recovery.Unnumbered, Index: feed.ReferenceGroup}, 1, 1000, func(data []byte) (err error) {
		if m := standard.Message(data); m.Type().IsReference() {
			multicast[m.Issue()] = cmp.Or(multicast[m.Issue()], &spec.Listing{})
			_, err = m.Describe(multicast[m.Issue()])
		}
		return err
	}))
	for _, listing := range byFile.Listings {
		require.Equal(t, standard.AsSent(listing), *multicast[listing.Code])
	}
}

func TestLoginsHearOfActionsAndGetANewSessionEachDay(t *testing.T) {
	r := newRig(t, 9*time.Hour, 0)
	client, issue := r.logIn(gateway.Login{}), r.options.Day.Issues[0]
	r.do(exchange.Operation{Action: "halt", Issue: issue.Code})
	require.Equal(t, gateway.MarketMessage{Time: friday.At(9 * time.Hour), Action: order.Halt, Issue: issue.Code}, r.receive(client).Market)

	buy := order.Command{Action: order.New, ID: 1, Issue: issue.Code, Side: spec.Buy, Price: issue.BasePrice, Quantity: issue.Unit}
	for _, date := range []spec.Date{friday, friday + 4} {
		r.playUntil(date.At(9 * time.Hour))
		client = r.logIn(gateway.Login{})
		require.Equal(t, exchange.Session{}.Name(date), client.Session())
		require.NoError(t, errors.Join(client.Send(&buy), client.Flush()))
		require.Equal(t, order.Accepted, r.receive(client).Notice.Event)
	}
}
