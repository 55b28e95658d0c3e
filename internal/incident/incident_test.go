package incident

import (
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/spec"
)

const day spec.Date = 20032

var noon = Moment{time.Unix(1e9, 0), day.At(12 * time.Hour)}

func TestRebootTooLateEndsWithTheNextDaysTrading(t *testing.T) {
	ended := Market{Phase: spec.AfternoonEnded, OrdersFrom: spec.Never, TradingFrom: spec.Never, NextDayOpens: (day + 1).At(9 * time.Hour)}
	h := History{}.Observe(ended, Events{Rebooted: true}, noon)
	require.Equal(t, Closed, h.State(ended))
	require.Contains(t, h.Latest().Text.EN, "On the next business day, 2024-11-06, it is expected to open at 09:00 JST.")
	require.False(t, h.UpdateDue(Moment{noon.Real.Add(time.Hour), noon.Market}))
	require.Equal(t, h, h.Observe(Market{Phase: spec.MorningAcceptance}, Events{}, noon))
	resumed := h.Observe(Market{Phase: spec.MorningTrading}, Events{}, noon)
	require.Equal(t, Resumed, resumed.Latest().Kind)
	require.Equal(t, []bool{true, false}, []bool{h.Incidents[0].Open, resumed.Incidents[0].Open})
}

func TestOperatorsNoticesAreCheckedBoundedAndFallDue(t *testing.T) {
	for _, draft := range []Draft{{"news", Text{EN: "x"}}, {Update, Text{" ", ""}}, {Resolved, Text{EN: "x"}}} {
		_, err := History{}.Post(draft, noon)
		require.Error(t, err)
	}
	h, err := History{}.Post(Draft{Detected, Text{JA: "障害"}}, noon)
	require.NoError(t, err)
	almost := Moment{noon.Real.Add(UpdateEvery - 1), noon.Market.Add(UpdateEvery - 1)}
	require.False(t, h.UpdateDue(almost))
	require.True(t, h.UpdateDue(Moment{almost.Real.Add(1), noon.Market}))
	require.True(t, h.UpdateDue(Moment{noon.Real, almost.Market + 1}))
	for range mostNotices {
		h = h.Announce(Draft{Kind: Update}, noon)
	}
	require.Len(t, h.Incidents[0].Notices, mostNotices)
	require.Equal(t, Detected, h.Incidents[0].Notices[0].Kind)
	for range mostIncidents + 1 {
		h = h.Announce(Draft{Kind: Detected}, noon).Announce(Draft{Kind: Resolved}, noon)
	}
	require.Len(t, h.Incidents, mostIncidents)
}

func TestWebhookFollowsNoRedirectAndGivesUp(t *testing.T) {
	var posts, redirected atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/elsewhere" {
			redirected.Add(1)
			return
		}
		posts.Add(1)
		http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
	}))
	defer server.Close()
	require.EqualError(t, Webhook{URL: server.URL + "/secret"}.Send(t.Context(), Delivery{}), "it answered 307 Temporary Redirect")
	require.Equal(t, []int32{tries, 0}, []int32{posts.Load(), redirected.Load()})
}
