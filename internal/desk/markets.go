package desk

import (
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/incident"
	"github.com/kehai/kehai/spec"
)

type marketStatus struct {
	ID          string         `json:"id"`
	Name        incident.Text  `json:"name"`
	State       incident.State `json:"state"`
	OrdersFrom  string         `json:"orders_from"`
	TradingFrom string         `json:"trading_from"`
	Session     string         `json:"session,omitempty"`   // of a PTS, while it trades
	Suspended   []string       `json:"suspended,omitempty"` // of ToSTNeT's markets
}

var ptsNames = map[string]incident.Text{
	config.PTSJ: {JA: "PTS J-Market", EN: "PTS J-Market"},
	config.PTSX: {JA: "PTS X-Market", EN: "PTS X-Market"},
	config.PTSU: {JA: "PTS U-Market", EN: "PTS U-Market"},
}

// marketsOf lists what the process runs, for the public.
func marketsOf(day *exchange.Day, market *incident.Market, history incident.History, now spec.Time) (markets []marketStatus) {
	if !day.Feeds.OnlyToSTNeT() {
		own := marketStatus{ID: "equities", Name: incident.Text{JA: "株式市場", EN: "Equities"}, State: history.State(*market)}
		if own.State == incident.Resuming && history.Rebooted {
			own.OrdersFrom, own.TradingFrom = incident.Clock(market.OrdersFrom), incident.Clock(market.TradingFrom)
		}
		if day.IsPTS() {
			own.ID, own.Name = day.MarketName(), ptsNames[day.MarketName()]
			own.Session = map[string]string{"day-trading": "day", "night-trading": "night"}[day.Stage(market.Phase, now)]
		}
		markets = append(markets, own)
	}
	if day.Feeds.ToSTNeT {
		markets = append(markets, tostnetStatus(day, market, now))
	}
	return markets
}

func tostnetStatus(day *exchange.Day, market *incident.Market, now spec.Time) marketStatus {
	status := marketStatus{ID: config.ToSTNeTName, Name: incident.Text{JA: "立会外取引（ToSTNeT）", EN: "ToSTNeT"}, State: incident.Trading}
	switch {
	case market.Stop == incident.Failed:
		status.State = incident.Failed
	case !day.ToSTNeTOpen(now):
		status.State = incident.Closed
	case market.Suspensions.All():
		status.State = incident.Suspended
	default:
		status.Suspended = market.Suspensions.Names()
	}
	return status
}
