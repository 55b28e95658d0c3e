package main

import (
	"errors"
	stdlog "log"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/net/netutil"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/metrics"
)

const (
	mostMetricsConnections = 64
	metricsTimeout         = 10 * time.Second
)

// serveListenMetrics serves a subscriber's counters until stop is called.
func serveListenMetrics(address string, sub *subscriber.Subscriber, log *zerolog.Logger) (stop func(), err error) {
	if _, _, err := net.SplitHostPort(address); err != nil {
		return nil, badInputf("--metrics: %q is not an address with a port: write one such as 127.0.0.1:8052", address)
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, badInputf("--metrics: %w: choose an address of this host, and a free port", err)
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", metrics.Handler(func(m metrics.Scrape) {
		for _, group := range sub.Stats() {
			reportListenGroup(m.With("group", strconv.Itoa(int(group.Group))), group)
		}
	}))
	server := &http.Server{Handler: mux, ReadTimeout: metricsTimeout, WriteTimeout: metricsTimeout, ErrorLog: stdlog.New(log, "", 0)}
	go func() {
		if err := server.Serve(netutil.LimitListener(listener, mostMetricsConnections)); !errors.Is(err, http.ErrServerClosed) {
			log.Error().Err(err).Msg("metrics are no longer served")
		}
	}()
	log.Info().Str("url", "http://"+listener.Addr().String()+"/metrics").Msg("serving metrics")
	return func() { _ = server.Close() }, nil
}

func reportListenGroup(m metrics.Scrape, g subscriber.GroupStats) {
	m.Flag("listen_in_sync", "1 if the group's books can be trusted.", g.Trusted())
	m.With("state", g.State.String()).Flag("listen_state_info", "The group's state.", true)
	m.Gauge("listen_reboots", "The reboot count, in MBO and ITCH.", float64(g.Epoch))
	m.Gauge("listen_next_sequence_number", "The number that is awaited.", float64(g.Next))
	m.Gauge("listen_held_packets", "Packets that wait behind a gap or for a snapshot.", float64(g.Held))
	m.Counter("listen_packets", "Packets applied in order.", g.Packets)
	m.Counter("listen_transactions", "Transactions, or Standard's boards, delivered.", g.Transactions)
	m.Counter("listen_recovered_packets", "Packets that TCP brought first.", g.Recovered)
	m.Counter("listen_missed_packets", "Packets skipped since the first books.", g.Missed)
	m.Counter("listen_requests", "Requests over TCP.", g.Requests)
	m.Counter("listen_failed_requests", "Requests that failed, and were tried again.", g.Failures)
	m.Counter("listen_snapshots", "Snapshots completed.", g.Snapshots)
	m.Counter("listen_resets", "Times that the numbering began again.", g.Resets)
	m.Counter("listen_mismatches", "Packets that did not fit the books.", g.Mismatches)
	m.Counter("listen_overflows", "Held packets let go for lack of room, to be fetched again.", g.Overflows)
	m.Counter("listen_strays", "Packets whose numbers the server denied.", g.Strays)
	m.Counter("listen_matched_digests", "Times that the books had the exchange's digest.", g.Digests.Matched)
	m.Counter("listen_wrong_digests", "Times that they had not, and were replaced.", g.Digests.Wrong)
	m.Counter("listen_unanswered_digests", "Times that the exchange gave no digest.", g.Digests.Unanswered)
	for line := range g.Lines {
		reportListenLine(m.With("line", feed.Line(line).String()), g.Lines[line])
	}
}

func reportListenLine(m metrics.Scrape, l subscriber.LineStats) {
	m.Counter("listen_line_datagrams", "Datagrams that the line brought.", l.Datagrams)
	m.Gauge("listen_line_lost_packets", "Packets that the line has not brought. It falls when one comes late.", float64(l.Lost))
	m.Counter("listen_line_duplicates", "Packets that the line brought twice.", l.Duplicates)
	m.Counter("listen_line_old_packets", "Packets from before a reset or a snapshot.", l.Old)
	m.Counter("listen_line_malformed_datagrams", "Datagrams that are no packet of the group.", l.Malformed)
	m.Counter("listen_line_buffer_drops", "Times that the kernel found the socket's buffer full.", l.BufferDrops)
	m.Gauge("listen_line_lag_seconds", "How long after the first copy the latest packet came.", l.Lag.Seconds())
	m.Gauge("listen_line_max_lag_seconds", "The longest such lag of the day.", l.MaxLag.Seconds())
	m.Gauge("listen_line_silence_seconds", "The time since the line's latest packet.", l.Silence.Seconds())
	m.Flag("listen_line_silent", "1 while the other line delivers and this one does not.", l.Silent)
}
