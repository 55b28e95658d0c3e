package server

import (
	"encoding/base64"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/spec"
)

func TestToSTNeTTakesTradesOverHTTP(t *testing.T) {
	r := newRig(t, 9*time.Hour, 0, func(o *Options) {
		o.Settings.Feeds, o.Day.Feeds.ToSTNeT = append(o.Settings.Feeds, config.ToSTNeTName), true
	})
	post := func(body string) string {
		return decoded[control.Outcome](t, r.asOperator("/api/actions", body)).Message
	}
	require.Contains(t, r.ask("/api/actions", "").body, `"action":"tostnet-trade"`)

	const trade = `{"action":"tostnet-trade","id":"T1","issue":"7203","price":"2500.5","shares":100,"settlement":"same-day"}`
	require.Contains(t, r.asOperator("/api/actions/preview", trade).body, `"possible":true`)
	require.Equal(t, "T1 traded at 09:00:00.000000: trade 1, 100 shares of 7203 at 2500.5, 250050 yen, settled T+0", post(trade))
	require.Equal(t, "T1 is a repeat, and was traded once at 09:00:00.000000: trade 1, 100 shares of 7203 at 2500.5, 250050 yen, settled T+0", post(trade))

	basket, yen := "code,price,quantity\n", int64(0)
	for _, issue := range r.options.Day.Issues[:15] {
		basket += fmt.Sprintf("%v,%v,1000000\n", issue.Code, issue.BasePrice)
		yen += int64(issue.BasePrice) * 1_000_000 / int64(spec.Yen)
	}
	require.Equal(t, fmt.Sprintf("B1 traded at 09:00:00.000000: trades 2 to 16, a basket of 15 issues, %d yen, settled T+2", yen),
		post(fmt.Sprintf(`{"action":"tostnet-trade","id":"B1","files":[{"name":"b.csv","content":%q}]}`, base64.StdEncoding.EncodeToString([]byte(basket)))))

	for body, cause := range map[string]string{
		`{"action":"tostnet-trade","issue":"7203","price":"2500","shares":100}`:                           "give the trade an ID",
		`{"action":"tostnet-trade","id":"X","kind":"halt","issue":"7203"}`:                                "not a kind of trade",
		`{"action":"tostnet-trade","id":"X","issue":"7203","price":"market","shares":100}`:                "needs a price in yen",
		`{"action":"tostnet-trade","id":"X","basket":[{"issue":"7203","price":"2500","shares":1000000}]}`: "too-few-issues",
		`{"action":"tostnet-suspend","issue":"7203"}`:                                                     "does not take issue",
		`{"action":"tostnet-halt"}`: "name one issue",
	} {
		r.asOperator("/api/actions", body).requireError(t, 400, "refused", cause)
	}
	r.do(exchange.Operation{Action: exchange.ToSTNeTHalt, Issue: spec.MustIssueCode("7203")})
	require.Equal(t, &tostnet.Status{Trades: 16, Halted: []spec.IssueCode{spec.MustIssueCode("7203")}, Suspended: []string{}}, r.Status(r.ctx).ToSTNeT)
}
