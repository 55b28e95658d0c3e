package console_test

import (
	"context"
	"encoding/json"
	"net/http"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/netns"
	"github.com/kehai/kehai/internal/server"
	"github.com/kehai/kehai/spec"
)

func TestMain(m *testing.M) { netns.Main(m) }

const (
	friday   spec.Date = 20028 // 2024-11-01
	patience           = time.Minute
	glance             = 20 * time.Millisecond
)

var motors = spec.MustIssueCode("7203") // its base price is 2,500 yen

// rig is an exchange whose clock stands at 10:00 until the test moves it.
type rig struct {
	*server.Local
	t      *testing.T
	lastID uint64
}

func rigOptions() server.Options {
	options := server.Options{
		Settings: config.Default(), Day: exchange.NewDay(friday, issuefile.Builtin(20)),
		Start: pastTen(0), Until: pastTen(0), Speed: server.MaxSpeed, Log: zerolog.Nop(),
	}
	options.Settings.Durability = config.Write
	return options
}

func newRig(t *testing.T, adjust ...func(*server.Options)) *rig {
	options := rigOptions()
	for _, f := range adjust {
		f(&options)
	}
	local, err := server.NewLocal(options, t.TempDir())
	require.NoError(t, err)
	r := &rig{Local: local, t: t}
	t.Cleanup(func() { require.NoError(t, local.Stop()) })
	require.NoError(t, local.Start(context.WithoutCancel(t.Context())))
	return r
}

func pastTen(minutes time.Duration) spec.Time { return friday.At(10*time.Hour + minutes*time.Minute) }

func (r *rig) playUntil(until spec.Time) { require.NoError(r.t, r.RunUntil(r.t.Context(), until)) }

func (r *rig) do(op exchange.Operation) {
	_, err := r.Operate(r.t.Context(), &op)
	require.NoError(r.t, err)
}

// order enters one for motors, as the first login.
func (r *rig) order(side spec.Side, price string, shares int64) {
	limit, err := spec.ParsePrice(price)
	require.NoError(r.t, err)
	r.lastID++
	command := order.Command{Action: order.New, ID: r.lastID, Issue: motors, Side: side, Price: limit, Quantity: shares}
	require.NoError(r.t, r.Submit(r.t.Context(), []order.Command{command}))
	require.NoError(r.t, r.Drain(r.t.Context()))
}

func (r *rig) trade(price string, shares int64) {
	r.order(spec.Sell, price, shares)
	r.order(spec.Buy, price, shares)
}

// get returns an answer's status, and its fields as they were written.
func (r *rig) get(t require.TestingT, path, token string) (status int, fields map[string]json.RawMessage) {
	request, err := http.NewRequestWithContext(r.t.Context(), http.MethodGet, r.URL()+path, nil)
	require.NoError(t, err)
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	require.NoError(t, json.NewDecoder(response.Body).Decode(&fields))
	return response.StatusCode, fields
}

// await waits until an answer has these fields, as answers are shared for a while.
func (r *rig) await(path, want string) {
	r.t.Helper()
	var wanted map[string]json.RawMessage
	require.NoError(r.t, json.Unmarshal([]byte(want), &wanted))
	require.EventuallyWithT(r.t, func(t *assert.CollectT) {
		_, fields := r.get(t, path, r.Token())
		for name, value := range wanted {
			assert.JSONEq(t, string(value), string(fields[name]), name)
		}
	}, patience/4, glance)
}

func (r *rig) mboGroup() uint8 { return r.Listed().Day.Issues[0].Group }

func withFeeds(feeds exchange.Feeds) func(*server.Options) {
	return func(o *server.Options) { o.Day.Feeds = feeds }
}
