package console_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/server"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/gateway"
	"github.com/kehai/kehai/tcp/resend"
)

const motorsPath = "api/market/issues/7203"

func TestBoardsAreTheSameWithEitherFeed(t *testing.T) {
	for name, feeds := range map[string]exchange.Feeds{"mbo": {MBO: true}, "standard": {Standard: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, withFeeds(feeds))
			r.trade("2500", 100)
			r.order(spec.Sell, "2500.5", 300)
			for yen := range 12 {
				r.order(spec.Buy, fmt.Sprint(2499-yen), 100)
			}
			bids := ""
			for yen := range 10 {
				bids += fmt.Sprintf(`,{"price":"%d","quantity":100,"mark":""}`, 2499-yen)
			}
			r.await(motorsPath, `{"asks":{"market":0,"beyond":0,"levels":[{"price":"2500.5","quantity":300,"mark":""}]},
				"bids":{"market":0,"beyond":200,"levels":[`+bids[1:]+`]}}`)

			r.do(exchange.Operation{Action: "cancel-all"})
			r.do(exchange.Operation{Action: "reset-feed"})
			r.order(spec.Buy, "market", 500)
			r.await(motorsPath, `{"method":"buy-special-quote","asks":{"market":0,"beyond":0,"levels":[]},
				"bids":{"market":500,"beyond":0,"levels":[{"price":"2550","quantity":500,"mark":"special"}]}}`)
		})
	}
}

func TestTradesOutlastARebootButNotACancellation(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.trade("2500", 100)
	r.order(spec.Sell, "2510", 100)
	r.order(spec.Sell, "2510", 100)
	r.order(spec.Buy, "2510", 200)
	r.do(exchange.Operation{Action: "reboot"})
	r.playUntil(pastTen(31))
	r.trade("2490.5", 300)
	r.await(motorsPath, `{"open":"2500","high":"2510","low":"2490.5","last":"2490.5","volume":600,"value":1499150,"minutes":[
		{"time":"10:00","open":"2500","high":"2510","low":"2500","close":"2510","volume":300},
		{"time":"10:31","open":"2490.5","high":"2490.5","low":"2490.5","close":"2490.5","volume":300}]}`)

	r.do(exchange.Operation{Action: "cancel-trade", Issue: motors, Match: 2})
	r.await(motorsPath, `{"high":"2500","volume":400,"trades":[
		{"time":"10:31:00.000000","price":"2490.5","quantity":300,"match_id":10000001},
		{"time":"10:00:00.000000","price":"2500","quantity":100,"match_id":1}]}`)
}

func TestOnlyAnOperatorLearnsOfParticipantsAndVendors(t *testing.T) {
	t.Parallel()
	var network *config.Network
	r := newRig(t, func(o *server.Options) {
		o.Settings.Accounts, o.Day.Issues[0].ListedShares, network = o.Settings.Accounts[:2], 10_000, &o.Settings.Network
	})
	network.PortOffset = r.Plan.PortOffset
	r.order(spec.Buy, "2400", 1000) // a tenth of the issue, which raises an alarm that names the participant
	client, err := gateway.Dial(t.Context(), network.DialAddress(config.Orders), gateway.Login{User: "demo2", Password: "kehai2"})
	require.NoError(t, err)
	defer func() { _ = client.Close() }()
	vendor := resend.Client{Address: network.DialAddress(config.Recovery)}
	require.NoError(t, vendor.Packets(t.Context(), r.mboGroup(), 0, 1, 2, func(mbo.Packet) error { return nil }))

	r.await("api/market", `{"loss":{"verdict":"one","vendors":1},"logged_in":1,"resting_orders":1}`)
	r.await("api/market/connections", `{"logins":[{"user":"demo1","participant":"A","drop_copy":false,"connected":false,"notices":2},
		{"user":"demo2","participant":"B","drop_copy":false,"connected":true,"notices":1}]}`)
	_, fields := r.get(t, "api/market/connections", r.Token())
	require.Regexp(t, `^\[\{"address":"127.0.0.1","requests":1,"snapshots":0,"failed":0,"packets":2,`, string(fields["vendors"]))
	status, _ := r.get(t, "api/market/connections", "")
	require.Equal(t, http.StatusUnauthorized, status)
	_, fields = r.get(t, "api/market", "")
	require.Regexp(t, `^\[\{"number":1,"kind":"large_order","detail":"",`, string(fields["alarms"]))
}

func TestOrdersAreTimedAndCounted(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		r.order(spec.Buy, "2400", 100)
		_, fields := r.get(t, "api/market", "")
		var latest struct {
			Orders    int
			Datagrams [2]int
			Median    int `json:"p50_us"`
		}
		require.NoError(t, json.Unmarshal(fields["latest"], &latest))
		assert.Positive(t, min(latest.Orders, latest.Datagrams[0], latest.Datagrams[1], latest.Median), "%+v", latest)
	}, patience, glance)
}

func TestBadRequests(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for path, want := range map[string]string{
		"api/market/issues/9999":       `404 "not_found"`,
		"api/market/issues/%3Cb%3E%20": `400 "bad_request"`,
		"api/market/history?after=now": `400 "bad_request"`,
	} {
		status, fields := r.get(t, path, "")
		assert.Equal(t, want, fmt.Sprintf("%d %s", status, fields["error"]), path)
	}
}
