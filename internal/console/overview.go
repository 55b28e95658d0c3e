package console

import (
	"context"
	"net/http"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/spec"
)

// overview is how the exchange stands, as anyone may know it.
type overview struct {
	Market      string    `json:"market"`
	Date        spec.Date `json:"date"`
	NextDate    spec.Date `json:"next_date"`
	Clock       string    `json:"clock"`
	ClockDate   spec.Date `json:"clock_date"`
	Phase       string    `json:"phase"`
	Stage       string    `json:"stage"`
	OrdersFrom  string    `json:"orders_from"`
	TradingFrom string    `json:"trading_from"`
	Test        bool      `json:"test"`

	Responsive   bool `json:"responsive"`
	Multicast    bool `json:"multicast"`
	OutsideHours bool `json:"outside_hours"`
	Disconnected bool `json:"disconnected"`

	Issues        issueCounts     `json:"issues"`
	RestingOrders int             `json:"resting_orders"`
	Reboots       uint8           `json:"reboots"`
	LoggedIn      int             `json:"logged_in"`
	Latest        sample          `json:"latest"`
	Lines         []line          `json:"lines"`
	Groups        []group         `json:"groups"`
	Journal       journal         `json:"journal"`
	Alarms        []control.Alarm `json:"alarms"` // without their details
	Loss          lossSummary     `json:"loss"`
	Cluster       *cluster        `json:"cluster,omitempty"`
	ToSTNeT       *tostnetSummary `json:"tostnet,omitempty"`
	Indices       int             `json:"indices"`
}

type issueCounts struct {
	Listed   int `json:"listed"`
	Halted   int `json:"halted"`   // or suspended, and accepting orders
	Refusing int `json:"refusing"` // orders
}

type line struct {
	Name      string `json:"name"`
	Rate      uint64 `json:"rate"`
	Datagrams uint64 `json:"datagrams"`
	Dropped   uint64 `json:"dropped"`
	Stalls    uint64 `json:"stalls"`
}

type group struct {
	Number  uint8      `json:"number"`
	Feed    string     `json:"feed"`
	Last    uint64     `json:"last"`
	Reboots uint32     `json:"reboots"` // in Standard, the count at its last roll-forward
	Rate    uint64     `json:"rate"`
	ITCH    *itchGroup `json:"itch,omitempty"`
}

type journal struct {
	Failed     bool   `json:"failed"`
	Bytes      int64  `json:"bytes"`
	Durability string `json:"durability"`
	Disk       *space `json:"disk"`
}

func (c *Console) overview(ctx context.Context) (*overview, error) {
	look, losses, err := c.lookAndLosses(ctx)
	if err != nil {
		return nil, err
	}
	latest, groupRates := c.history.latest()
	day := c.exchange.Day()
	o := &overview{
		Market: look.Market, Stage: look.Stage, ClockDate: look.Now.Date(), Indices: len(day.Indices), ToSTNeT: tostnetSummaryOf(day, look),
		Date: look.Date, NextDate: look.NextDate, Clock: look.Clock, Phase: look.Phase, Test: day.Test,
		OrdersFrom: timeOfDay(look.OrdersFrom), TradingFrom: timeOfDay(look.TradingFrom),
		Responsive: look.Responsive, Multicast: look.Multicast, OutsideHours: look.OutsideHours, Disconnected: look.Disconnected,
		Issues: countIssues(look.Issues), RestingOrders: look.RestingOrders, Reboots: look.Reboots, LoggedIn: look.LoggedIn,
		Journal: journal{look.Failure != "", look.JournalBytes, look.Durability, c.disk.latest.Load()},
		Latest:  latest, Alarms: append([]control.Alarm{}, look.Alarms...), Loss: losses.summary, Cluster: clusterOf(look.Replicas),
	}
	for i := range o.Alarms {
		o.Alarms[i].Detail = ""
	}
	if day.Feeds.OnlyToSTNeT() { // the openings are those of a matcher that has no orders
		o.OrdersFrom, o.TradingFrom = "", ""
	}
	counters := c.exchange.Counters()
	for i, stats := range counters.Lines {
		o.Lines = append(o.Lines, line{feed.Line(i).String(), latest.Datagrams[i], stats.Datagrams, stats.Dropped, stats.Stalls})
	}
	positions := positionsOf(day)
	for _, number := range day.Feeds.NumberedGroups() {
		at := positions[number]
		g := group{Number: number, Feed: "standard", Last: max(at.next, 1) - 1, Reboots: at.stream.Epoch, Rate: groupRates[number]}
		switch {
		case feed.IsMBOGroup(number):
			g.Feed = "mbo"
		case feed.IsBoardlessGroup(number):
			g.Feed = [...]string{"index", "tostnet"}[number-feed.IndexGroup]
		case feed.IsITCHGroup(number):
			var reboots uint8
			g.ITCH, reboots = itchGroupOf(day, number, counters.ITCHClients[number])
			g.Feed, g.Reboots = "itch", uint32(reboots)
		}
		o.Groups = append(o.Groups, g)
	}
	return o, nil
}

func (c *Console) lookAndLosses(ctx context.Context) (look Look, l losses, err error) {
	if look, err = c.look.get(ctx); err == nil {
		l, err = c.losses.get(ctx)
	}
	return look, l, err
}

func timeOfDay(t spec.Time) string {
	if t == 0 || t == spec.Never {
		return ""
	}
	return t.Std().Format(time.TimeOnly)
}

func countIssues(issues []control.Issue) issueCounts {
	counts := issueCounts{Listed: len(issues)}
	for i := range issues {
		switch issues[i].Status.Flag {
		case spec.Halted, spec.Suspended:
			counts.Halted++
		case spec.OrdersRefused:
			counts.Refusing++
		default:
		}
	}
	return counts
}

// connections is what names participants and vendors.
type connections struct {
	Session  string    `json:"session"`
	Logins   []Login   `json:"logins"`
	Vendors  []vendor  `json:"vendors"`
	Requests []request `json:"requests"`
}

func (c *Console) connections(r *http.Request) (*connections, error) {
	look, losses, err := c.lookAndLosses(r.Context())
	if err != nil {
		return nil, err
	}
	return &connections{look.Session, c.exchange.Logins(), losses.vendors, losses.requests}, nil
}
