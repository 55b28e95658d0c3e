package console_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/index"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/server"
	"github.com/kehai/kehai/internal/table"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/tcp/resend"
)

func clockAt(hour, minute time.Duration) spec.Time {
	return friday.At(hour*time.Hour + minute*time.Minute)
}

func from(start spec.Time) func(*server.Options) {
	return func(o *server.Options) { o.Start, o.Until = start, start }
}

func onPTS(market *rules.Market) func(*server.Options) {
	return func(o *server.Options) {
		o.Settings.Market, o.Day = market.Continuous.Name, exchange.NewPTSDay(friday, market, issuefile.BuiltinOn(market, 20))
	}
}

// onlyToSTNeT follows an auction market that is not there.
func onlyToSTNeT(o *server.Options) {
	o.Settings.Market, o.Day.Feeds = config.ToSTNeTName, exchange.Feeds{ToSTNeT: true}
}

// withIndex has ToSTNeT too, and an index of motors alone that closed at 1,000.
func withIndex(t *testing.T) func(*server.Options) {
	path := filepath.Join(t.TempDir(), "constituents.csv")
	require.NoError(t, os.WriteFile(path, []byte("index,index_name,issue,shares,previous_value\n0000,Cars,7203,100,1000\n"), 0o600))
	return func(o *server.Options) {
		table, _, err := index.Load(path, table.Limits{}, friday, o.Day.Issues)
		require.NoError(t, err)
		require.NoError(t, o.Day.SetConstituents(table))
		o.Day.Feeds.ToSTNeT = true
	}
}

// call returns the body of an operator's request, which is a POST if it has one itself.
func (r *rig) call(path, body string) string {
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(r.t.Context(), method, r.URL()+path, strings.NewReader(body))
	require.NoError(r.t, err)
	request.Header.Set("Authorization", "Bearer "+r.Token())
	response, err := http.DefaultClient.Do(request)
	require.NoError(r.t, err)
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(response.Body)
	require.NoError(r.t, err)
	return string(bytes.TrimSpace(answer))
}

func (r *rig) tostnetTrade(id, price string) {
	r.do(exchange.Operation{Action: exchange.ToSTNeTTrade, Issue: motors, Shares: 200, ToSTNeTTerms: exchange.ToSTNeTTerms{ID: id, Price: price}})
}

func TestEachMarketOffersItsOwnActions(t *testing.T) {
	const (
		books   = "halt halt-news disclose refuse-orders resume cancel-all "
		day     = "cancel-trade delay-open outside-hours ban unban disconnect reconnect reset-feed multicast-off multicast-on reboot "
		tostnet = "tostnet-trade tostnet-halt tostnet-resume tostnet-suspend tostnet-reopen"
	)
	for want, market := range map[string]func(*server.Options){
		books + day + "change-issues load-issues load-primary": onPTS(rules.PTSX()),
		"reset-feed multicast-off multicast-on " + tostnet:     onlyToSTNeT,
		books + "hold halt-error apply-to-cancel no-application decide-cancel decide-stand " + day +
			"send-reference change-issues load-issues " + tostnet: withFeeds(exchange.Feeds{MBO: true, ToSTNeT: true}),
	} {
		r := newRig(t, market)
		var listed struct{ Actions []struct{ Action string } }
		require.NoError(t, json.Unmarshal([]byte(r.call("api/actions", "")), &listed))
		var words []string
		for _, action := range listed.Actions {
			words = append(words, action.Action)
		}
		require.Equal(t, want, strings.Join(words, " "))
	}
}

func TestJMarketFromDayIntoNight(t *testing.T) {
	t.Parallel()
	var network *config.Network
	r := newRig(t, onPTS(rules.PTSJ()), from(clockAt(16, 29)), func(o *server.Options) { network = &o.Settings.Network })
	network.PortOffset = r.Plan.PortOffset
	r.order(spec.Sell, "2500.1", 300)
	r.await(motorsPath, `{"base_price":"2500","asks":{"market":0,"beyond":0,"levels":[{"price":"2500.1","quantity":300,"mark":""}]}}`)
	r.await("api/market", `{"market":"pts-j","phase":"morning-trading","stage":"day-trading"}`)

	r.playUntil(clockAt(16, 31))
	r.await("api/market", `{"stage":"before-night","trading_from":"17:00:00"}`)
	require.Contains(t, r.call("api/actions", `{"action":"load-primary"}`), "the exchange has no --primary")
	load := func(table string) string {
		return r.call("api/actions", fmt.Sprintf(`{"action":"load-primary","files":[{"name":"c.csv","content":%q}]}`, base64.StdEncoding.EncodeToString([]byte(table))))
	}
	require.Regexp(t, `^\{"error":"refused","message":"c.csv`, load("code,close\n7203,dear\n"))
	require.Contains(t, load("code,close\n7203,2900\n"), "They count for the night session")

	r.playUntil(clockAt(24, 1))
	for yen := range 11 {
		r.order(spec.Buy, fmt.Sprint(2890-yen), 100)
	}
	r.await(motorsPath, `{"base_price":"2900","upper_limit":"3400","asks":{"market":0,"beyond":0,"levels":[]}}`)
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		assert.Contains(t, r.call(motorsPath, ""), `"bids":{"market":0,"beyond":100,"levels":[{"price":"2890",`)
	}, patience, glance)
	r.await("status.json", `{"date":"2024-11-01","clock_date":"2024-11-02","clock":"00:01:00","markets":[
		{"id":"pts-j","name":{"ja":"PTS J-Market","en":"PTS J-Market"},"state":"trading","orders_from":"","trading_from":"","session":"night"}]}`)
	require.Contains(t, r.call("metrics", ""), `kehai_venue_info{market="pts-j",stage="night-trading"} 1`)

	vendor := resend.ITCHClient{Address: network.RecoveryAddress(feed.ITCHPort(feed.JNightGroup))}
	require.NoError(t, vendor.Rerequest(t.Context(), mold.SessionOf(friday, 0), 2, 3, func(mold.Packet) error { return nil }))
	r.await("api/market", `{"loss":{"verdict":"one","vendors":1}}`)
	require.Contains(t, r.call("api/market/connections", ""), `"group":102,"snapshot":false,"reboots":0,"first":2,"packets":3,"complete":true`)
}

func TestToSTNeTKeepsItsOwnHoursAndItsTradesThroughAReset(t *testing.T) {
	t.Parallel()
	r := newRig(t, onlyToSTNeT, from(clockAt(17, 58))) // the auction market has long closed
	public := func(state string) {
		t.Helper()
		r.await("status.json", `{"markets":[{"id":"tostnet","name":{"ja":"立会外取引（ToSTNeT）","en":"ToSTNeT"},"orders_from":"","trading_from":"",`+state+`}]}`)
	}
	public(`"state":"trading"`)
	r.tostnetTrade("T1", "2500.25")
	r.do(exchange.Operation{Action: "reset-feed"})
	r.tostnetTrade("T2", "2510")
	r.await("api/market/tostnet", `{"value":1002050,"behind":false,"trades":[
		{"trade":2,"time":"17:58:00.00","code":"7203","market":"single","price_code":"","settlement":"T+2","price":"2510","volume":200,"turnover":502000},
		{"trade":1,"time":"17:58:00.00","code":"7203","market":"single","price_code":"","settlement":"T+2","price":"2500.25","volume":200,"turnover":500050}]}`)
	r.await(motorsPath, `{"asks":{"market":0,"beyond":0,"levels":[]}}`)

	r.do(exchange.Operation{Action: exchange.ToSTNeTSuspend})
	public(`"state":"suspended"`)
	require.Contains(t, r.call("status.json", ""), `"open":true`)
	r.do(exchange.Operation{Action: exchange.ToSTNeTReopen, ToSTNeTTerms: exchange.ToSTNeTTerms{Market: "single"}})
	public(`"state":"trading","suspended":["basket","closing"]`)
	require.Contains(t, r.call("metrics", ""), "kehai_tostnet_markets_suspended 2\n")
	r.playUntil(clockAt(18, 0))
	public(`"state":"closed"`)
	r.await("api/market", `{"market":"tostnet","stage":"closed","tostnet":{"trades":2,"halted":[],"suspended":["basket","closing"],"hours":"08:20-18:00","open":false,"closing_open":false}}`)
}

func TestAnIndexIsFoundBehindTheHealthChecksThatFollowTheClose(t *testing.T) {
	t.Parallel()
	r := newRig(t, withIndex(t), from(clockAt(15, 20)))
	r.trade("2525", 100)
	r.playUntil(clockAt(17, 55))
	require.JSONEq(t, `[{"code":"0000","name":"Cars","constituents":1,"previous":"1000","time":"15:30:00",
		"value":"1010","open":"1000","high":"1010","low":"1000","final":true}]`, r.call("api/market/indices", ""))
}
