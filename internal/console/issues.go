package console

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"net/http"
	"slices"

	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/spec"
)

// issueRow is an issue in the list.
type issueRow struct {
	Code      spec.IssueCode `json:"code"`
	Name      string         `json:"name"`
	BasePrice yen            `json:"base_price"`
	Last      yen            `json:"last"`
	Volume    int64          `json:"volume"`
	Value     float64        `json:"value"` // whole yen
	Flag      string         `json:"flag"`
	Method    string         `json:"method"`
	Behind    bool           `json:"behind"` // the day's trades are still being read
}

// issuePage is all that is shown of one issue.
type issuePage struct {
	issueRow
	Unit            int64 `json:"unit"`
	LowerLimit      yen   `json:"lower_limit"`
	UpperLimit      yen   `json:"upper_limit"`
	ShortRestricted bool  `json:"short_restricted"`
	Open            yen   `json:"open"`
	High            yen   `json:"high"`
	Low             yen   `json:"low"`

	OffFeed bool        `json:"off_feed,omitempty"` // ITCH cannot carry the issue, so it has no board
	Asks    side        `json:"asks"`
	Bids    side        `json:"bids"`
	Trades  []tradeRow  `json:"trades"` // the latest first
	Minutes []minuteRow `json:"minutes"`
}

type tradeRow struct {
	Time     string `json:"time"`
	Price    yen    `json:"price"`
	Quantity int64  `json:"quantity"`
	MatchID  uint32 `json:"match_id"`
}

type minuteRow struct {
	Time   string `json:"time"`
	Open   yen    `json:"open"`
	High   yen    `json:"high"`
	Low    yen    `json:"low"`
	Close  yen    `json:"close"`
	Volume int64  `json:"volume"`
}

func rowOf(listing *spec.Listing, status spec.Status, t *trading) issueRow {
	return issueRow{
		Code: listing.Code, Name: listing.Name, BasePrice: yen(listing.BasePrice), Last: yen(t.day.close), Volume: t.day.volume,
		Value: math.Round(t.value), Flag: status.Flag.String(), Method: status.Method.String(),
	}
}

// asTraded returns a listing with the present session's terms, if it has its own.
func asTraded(listing *spec.Listing, terms *control.Terms) *spec.Listing {
	if terms == nil {
		return listing
	}
	l := *listing
	l.BasePrice, l.LowerLimit, l.UpperLimit, l.Unit = terms.BasePrice, terms.LowerLimit, terms.UpperLimit, terms.Unit
	return &l
}

func (t *tape) of(code spec.IssueCode) *trading { return cmp.Or(t.issues[code], &trading{}) }

func (c *Console) listIssues(ctx context.Context) ([]issueRow, error) {
	look, err := c.look.get(ctx)
	if err != nil {
		return nil, err
	}
	states := make(map[spec.IssueCode]control.Issue, len(look.Issues))
	for _, issue := range look.Issues {
		states[issue.Code] = issue
	}
	day := c.exchange.Day()
	rows := make([]issueRow, len(day.Reference.Listings))
	err = c.copies.read(ctx, day, func(d *dayCopy) error {
		for i := range rows {
			code := day.Reference.Listings[i].Code
			rows[i] = rowOf(asTraded(&day.Reference.Listings[i], states[code].Terms), states[code].Status, d.tape.of(code))
			rows[i].Behind = d.behind
		}
		return nil
	})
	return rows, err
}

func (c *Console) showIssue(r *http.Request) (*issuePage, error) {
	code, err := spec.ParseIssueCode(r.PathValue("code"))
	if err != nil {
		return nil, badRequest(err.Error())
	}
	day := c.exchange.Day()
	at, listed := slices.BinarySearchFunc(day.Reference.Listings, code, func(l spec.Listing, code spec.IssueCode) int { return l.Code.Compare(code) })
	if !listed {
		return nil, &requestError{http.StatusNotFound, "not_found", fmt.Sprintf("issue %v is not listed on %v", code, day.Date)}
	}
	look, err := c.look.get(r.Context())
	if err != nil {
		return nil, err
	}
	var state control.Issue
	if place := slices.IndexFunc(look.Issues, func(issue control.Issue) bool { return issue.Code == code }); place >= 0 {
		state = look.Issues[place]
	}
	listing := asTraded(&day.Reference.Listings[at], state.Terms)
	var page *issuePage
	err = c.copies.read(r.Context(), day, func(d *dayCopy) error {
		page = pageOf(listing, state.Status, d.tape.of(code))
		page.Behind = d.behind
		return d.showBoard(r.Context(), day, listing, page)
	})
	return page, err
}

func pageOf(listing *spec.Listing, status spec.Status, t *trading) *issuePage {
	page := &issuePage{
		issueRow: rowOf(listing, status, t), Unit: listing.Unit, LowerLimit: yen(listing.LowerLimit), UpperLimit: yen(listing.UpperLimit),
		ShortRestricted: status.ShortRestricted || listing.ShortRestricted, Open: yen(t.day.open), High: yen(t.day.high), Low: yen(t.day.low),
		Trades: []tradeRow{}, Minutes: make([]minuteRow, len(t.minutes)),
	}
	for _, done := range slices.Backward(t.latest[max(len(t.latest)-mostTrades, 0):]) {
		page.Trades = append(page.Trades, tradeRow{done.at.String(), yen(done.price), done.shares, done.matchID})
	}
	for i, b := range t.minutes {
		page.Minutes[i] = minuteRow{b.start.Std().Format("15:04"), yen(b.open), yen(b.high), yen(b.low), yen(b.close), b.volume}
	}
	return page
}
