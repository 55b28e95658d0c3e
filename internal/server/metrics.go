package server

import (
	"context"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/metrics"
	"github.com/kehai/kehai/internal/orderentry"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/resend"
)

// Any vendor can ask for the metrics, and none may slow matching by it.
const mostLooksPerSecond = 10

// look is what only the goroutine that owns the books can tell.
type look struct {
	status      *control.Status
	answered    bool // otherwise the rest is from an earlier look
	batches     uint64
	numbersLeft int64
	filesBehind bool

	longestTidy, longestArchiveWait time.Duration
	// ordersFrom and tradingFrom are of the next opening.
	ordersFrom, tradingFrom spec.Time
}

func (s *Server) metrics() http.Handler {
	var latest atomic.Pointer[look]
	latest.Store(&look{status: s.status.Load()})
	looks := rate.NewLimiter(mostLooksPerSecond, mostLooksPerSecond)
	return metrics.Handler(func(m metrics.Scrape) {
		if looks.Allow() {
			latest.Store(s.lookAgain(*latest.Load()))
		}
		latest.Load().report(m)
		s.alarms.report(m)
		reportReplicas(m, s.Replicas())
		m.Counter("archive_mends", "Times today that the archive was found damaged, and checked against the journal.", s.day.Load().archive.Mends())
		m.Gauge("inbox_commands", "Commands that wait for the matcher.", float64(s.inbox.waiting.Load()))
		m.Counter("inbox_stalls", "Times that the gateway found the matcher's queue full.", s.inbox.stalls.Load())
		m.Counter("reference_dropped", "Messages of reference data that were not multicast, as too many waited.", s.outlet.pacer.dropped.Load())
		for _, line := range []feed.Line{feed.LineA, feed.LineB} {
			reportLine(m.With("line", line.String()), s.lines.Stats(line))
		}
		reportRecovery(m.With("service", "mbo"), s.mbo.Stats())
		reportRecovery(m.With("service", "standard"), s.standard.Stats())
		for _, services := range s.itch {
			services.report(m)
		}
		reportGateway(m, s.gateway.Stats())
	})
}

func (s *Server) lookAgain(l look) *look {
	ctx, cancel := context.WithTimeout(context.Background(), statusPatience)
	defer cancel()
	var fresh look // apart from l, as the job may still be running when Do fails
	answered := s.Do(ctx, func(e *exchange.Engine) {
		fresh = look{batches: s.batches, numbersLeft: e.NumbersLeft(), filesBehind: !s.fileRetryAt.IsZero()}
		fresh.longestTidy, fresh.longestArchiveWait = s.longestTidy, e.Archive().LongestWait()
		fresh.ordersFrom, fresh.tradingFrom = e.NextOpening()
	}) == nil
	if answered {
		l = fresh
	}
	l.status, l.answered = s.Status(ctx), answered
	return &l
}

func (l *look) report(m metrics.Scrape) {
	status := l.status
	m.Flag("matcher_responsive", "1 if the matcher answered within a second.", l.answered)
	m.Flag("journal_failed", "1 once the journal has failed: matching has stopped until a restart.", status.Failure != "")
	m.Flag("multicast_on", "0 while the operator has turned multicast off.", status.Multicast)
	m.Flag("outside_hours", "1 while the operator has declared the market outside hours.", status.OutsideHours)
	m.Flag("gateway_disconnected", "1 while the gateway refuses all logins.", status.Disconnected)
	m.Gauge("banned", "Participants and logins that are banned.", float64(len(status.Banned)))
	m.Counter("batches", "Batches stored and published.", l.batches)
	if l.batches > 0 { // otherwise it has never answered
		m.Gauge("sequence_numbers_left", "Packets that the busiest group can send before orders are refused.", float64(l.numbersLeft))
	}
	m.Gauge("longest_checkpoint_pause_seconds", "The longest that matching has paused for a step of a checkpoint.", l.longestTidy.Seconds())
	m.Gauge("longest_archive_wait_seconds", "The longest that matching has waited today for a reader of the archive.", l.longestArchiveWait.Seconds())
	m.Flag("files_behind", "1 while the day's files cannot be written.", l.filesBehind)
	m.With("date", status.Date.String()).With("phase", status.Phase).Flag("market_info", "The business day and the market's phase.", true)
	m.With("market", status.Market).With("stage", status.Stage).Flag("venue_info", "The market, and its phase in its own words.", true)
	if t := status.ToSTNeT; t != nil {
		m.Gauge("tostnet_trades", "ToSTNeT's trades today.", float64(t.Trades))
		m.Gauge("tostnet_issues_halted", "Issues that are halted on ToSTNeT.", float64(len(t.Halted)))
		m.Gauge("tostnet_markets_suspended", "How many of ToSTNeT's three markets are suspended.", float64(len(t.Suspended)))
	}
	m.Gauge("resting_orders", "Orders on all books.", float64(status.RestingOrders))
	m.Gauge("reboots", "The feed's reboot count.", float64(status.Reboots))
	m.Gauge("journal_bytes", "The size of the day's journal.", float64(status.JournalBytes))

	flagged := map[spec.Flag]int{}
	for i := range status.Issues {
		flagged[status.Issues[i].Status.Flag]++
	}
	m.Gauge("issues", "Issues listed today.", float64(len(status.Issues)))
	m.Gauge("issues_halted", "Issues that are halted. On TSE they accept orders.", float64(flagged[spec.Halted]))
	m.Gauge("issues_refusing_orders", "Issues that are halted, and refuse orders.", float64(flagged[spec.OrdersRefused]))
	for _, group := range status.Groups {
		m.With("group", strconv.Itoa(int(group.Number))).Gauge("last_sequence_number", "The latest that the group has stored.", float64(group.Last))
	}
}

func reportLine(m metrics.Scrape, s publisher.LineStats) {
	m.Counter("line_datagrams", "Datagrams that the kernel took.", s.Datagrams)
	m.Counter("line_sends", "Sends that carried them: fewer, with offload.", s.Sends)
	m.Counter("line_errors", "Sends that failed.", s.Errors)
	m.Counter("line_dropped_datagrams", "Datagrams that were not sent.", s.Dropped)
	m.Counter("line_stalls", "Times that a socket's buffer was full.", s.Stalls)
	m.Counter("line_offload_fallbacks", "Runs that the kernel refused to segment, and that were sent again.", s.Fallbacks)
	m.Flag("line_offload", "1 if every group sends with segmentation offload.", s.Offload)
}

func reportRecovery(m metrics.Scrape, s resend.Stats) {
	m.Gauge("recovery_connections", "Connections being served.", float64(s.Open))
	m.Counter("recovery_accepted_connections", "Connections accepted.", s.Accepted)
	m.Counter("recovery_refused_connections", "Connections beyond a limit.", s.Refused)
	m.Counter("recovery_accept_errors", "Times that a connection could not be accepted, as for want of file descriptors.", s.AcceptErrors)
	m.Counter("recovery_packets", "Packets or messages in complete replies.", s.Packets)
	m.Counter("recovery_bytes", "Bytes in all replies.", s.Bytes)
	m.CounterBy("kind", "recovery_replies", "Complete replies.", map[string]uint64{
		"retransmission": s.Retransmissions, "snapshot": s.Snapshots, "reference": s.References, "status": s.Statuses,
	})
	m.CounterBy("cause", "recovery_failures", "Connections that got no complete reply.", map[string]uint64{
		"rejected": s.Rejected, "timeout": s.RequestTimeouts, "slow_client": s.SlowClients, "client_left": s.Disconnects, "exchange": s.SourceErrors,
	})
}

func reportGateway(m metrics.Scrape, s orderentry.Stats) {
	m.Gauge("gateway_connections", "Connections open.", float64(s.Connections))
	m.Gauge("gateway_logged_in", "Connections that are logged in.", float64(s.LoggedIn))
	m.Counter("gateway_refused_connections", "Connections beyond a limit.", s.Refused)
	m.Counter("gateway_logins", "Logins accepted.", s.Logins)
	m.Counter("gateway_rejected_logins", "Logins rejected.", s.RejectedLogins)
	m.Counter("gateway_requests", "Requests submitted to the exchange, resent ones included.", s.Requests)
	m.Counter("gateway_throttled_requests", "Requests beyond an account's rate.", s.Throttled)
	m.Counter("gateway_inquiries", "Inquiries answered.", s.Inquiries)
	m.Counter("gateway_messages", "Sequenced messages written, replayed ones included.", s.Messages)
	m.CounterBy("cause", "gateway_disconnects", "Connections that the gateway ended.", map[string]uint64{
		"replaced": s.Replaced, "malformed": s.Malformed, "timeout": s.Timeouts, "slow_client": s.Stalls, "exchange": s.Failures,
	})
}
