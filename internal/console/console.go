// Package console is the pages that the exchange serves, and the market API
// behind them. It reads counters and the archive. Only its look at the status
// reaches the matcher, and all viewers share that.
package console

import (
	"context"
	"time"

	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/web"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/resend"
)

// Exchange is what the console watches. Any goroutine may call it, and only Look may wait.
type Exchange interface {
	// Look is called by one goroutine at a time. It answers also when the journal hangs.
	Look() Look
	Day() Day
	Counters() Counters
	Logins() []Login
}

// Look is what the matcher last said.
type Look struct {
	*control.Status
	Responsive              bool      // otherwise the matcher did not answer this time
	OrdersFrom, TradingFrom spec.Time // of the next opening; spec.Never or zero if there is none
	Durability              string
}

// Day is the current business day, and all that has been stored of it.
type Day struct {
	*exchange.Day
	Reference *spec.Reference
	Archive   *recovery.Archive
	Standard  *publisher.StandardRecovery
	ITCH      *publisher.ITCHRecovery
}

// Counters run from the start of the process, but for Waiting and ITCHClients.
type Counters struct {
	Lines   [2]publisher.LineStats
	Latency LatencyCounts
	Waiting int64  // orders, for the matcher
	Resent  uint64 // packets that vendors have fetched

	ITCHClients map[uint8]int // connected now over SoupBinTCP, by group
}

// Login is one login of the order gateway.
type Login struct {
	User        string `json:"user"`
	Participant string `json:"participant"`
	DropCopy    bool   `json:"drop_copy"`
	Connected   bool   `json:"connected"`
	Notices     uint64 `json:"notices"` // in this session
}

// Console answers the pages' requests.
type Console struct {
	exchange Exchange
	history  history
	vendors  vendors
	disk     diskGauge

	look   *shared[Look]
	losses *shared[losses]
	copies *copies
}

// However many ask, nothing is made again sooner than this.
const (
	lookFreshFor     = 400 * time.Millisecond
	overviewFreshFor = 100 * time.Millisecond
	lossesFreshFor   = time.Second
	issuesFreshFor   = time.Second
)

// New returns a console that is yet to Run.
func New(e Exchange, dataDir string) *Console {
	c := &Console{exchange: e, disk: diskGauge{dir: dataDir}, copies: newCopies()}
	c.look = share(lookFreshFor, func(context.Context) (Look, error) { return e.Look(), nil })
	c.losses = share(lossesFreshFor, func(context.Context) (losses, error) { return c.vendors.judge(time.Now()), nil })
	return c
}

// Run keeps the histories until ctx ends.
func (c *Console) Run(ctx context.Context) {
	ticker := time.NewTicker(sampleEvery)
	defer ticker.Stop()
	for {
		c.history.add(time.Now(), c.exchange.Counters(), positionsOf(c.exchange.Day()))
		c.disk.measure()
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// Served is for resend.Config.OnServed.
func (c *Console) Served(served resend.Served) { c.vendors.add(time.Now(), served) }

// Mount adds the pages and the market API.
func (c *Console) Mount(router *web.Router) {
	mountPages(router)
	router.Open("GET /api/market", answerAll(overviewFreshFor, c.overview))
	router.Open("GET /api/market/history", answer(c.history.since))
	router.Open("GET /api/market/issues", answerAll(issuesFreshFor, c.listIssues))
	router.Open("GET /api/market/issues/{code}", answer(c.showIssue))
	router.Open("GET /api/market/tostnet", answerAll(copyFreshFor, c.showToSTNeT))
	router.Open("GET /api/market/indices", answerAll(copyFreshFor, c.listIndices))
	router.Operator("GET /api/market/connections", answer(c.connections))
}
