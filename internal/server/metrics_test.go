package server

import (
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/metrics/metricstest"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/tcp/gateway"
)

func TestMetricsFollowTheExchangeAndOutlastAStuckMatcher(t *testing.T) {
	r := newRig(t, 10*time.Hour, 0)
	r.logIn(gateway.Login{})
	r.do(exchange.Operation{Action: "halt"})
	url := "http://" + r.address(config.HTTP) + "/metrics"
	want := map[string]float64{
		"kehai_matcher_responsive": 1, "kehai_issues": 20, "kehai_issues_halted": 20, "kehai_issues_refusing_orders": 0,
		"kehai_journal_failed": 0, "kehai_multicast_on": 1, "kehai_gateway_logins_total": 1,
		`kehai_market_info{date="2024-11-01",phase="morning-trading"}`: 1,
	}
	assert.Subset(t, metricstest.Scrape(t, url), want)

	stuck, release := make(chan struct{}), make(chan struct{})
	defer close(release)
	go func() { _ = r.Do(r.ctx, func(*exchange.Engine) { close(stuck); <-release }) }()
	<-stuck
	want["kehai_matcher_responsive"] = 0
	assert.Subset(t, metricstest.Scrape(t, url), want)
}

func TestMetricsShowAFailedJournal(t *testing.T) {
	files := &faultyDisk{FS: disk.OS()}
	r := newRig(t, 10*time.Hour, 0, func(o *Options) { o.FS, o.Settings.Strict = files, true })
	r.endsWith = exchange.ErrJournal
	r.do(exchange.Operation{Action: "multicast-off"})
	client := r.logIn(gateway.Login{})
	files.fault.Store(new(func() error { return syscall.ENOSPC }))
	r.buy(client, 1)
	<-r.failed
	assert.Subset(t, metricstest.Scrape(t, "http://"+r.address(config.HTTP)+"/metrics"), map[string]float64{
		"kehai_journal_failed": 1, "kehai_matcher_responsive": 0, "kehai_issues_refusing_orders": 20, "kehai_multicast_on": 0,
		`kehai_alarms_total{kind="journal"}`: 1, `kehai_alarm_standing{kind="journal"}`: 1, `kehai_alarms_total{kind="files"}`: 0,
	})
}

func TestEveryCounterIsAMetric(t *testing.T) {
	metricstest.ReportsEveryField(t, reportLine)
	metricstest.ReportsEveryField(t, reportRecovery)
	metricstest.ReportsEveryField(t, reportGateway)
}
