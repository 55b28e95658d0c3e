// Package metrics shows Prometheus the counters that others keep. They are read
// when it asks, so the code that counts pays nothing for being watched.
package metrics

import (
	"maps"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

const (
	namespace         = "kehai"
	mostScrapesAtOnce = 16
)

// Handler answers each request with what collect reports, and the process's use of
// the host. Several goroutines may call collect at once.
func Handler(collect func(Scrape)) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(collect), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{Namespace: namespace}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: mostScrapesAtOnce})
}

type collector func(Scrape)

// Describe declares nothing, as groups and so series change from day to day.
func (collector) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (c collector) Collect(out chan<- prometheus.Metric) { c(Scrape{out: out}) }

// Scrape takes the samples of one request. Their names are given without "kehai_".
type Scrape struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

// With returns a Scrape whose samples have one more label.
func (s Scrape) With(label, value string) Scrape {
	labels := prometheus.Labels{label: value}
	maps.Copy(labels, s.labels)
	return Scrape{s.out, labels}
}

// Counter reports a count that only rises. Its name gets "_total".
func (s Scrape) Counter(name, help string, count uint64) {
	s.report(name+"_total", help, prometheus.CounterValue, float64(count))
}

// CounterBy reports a Counter for each value of a label.
func (s Scrape) CounterBy(label, name, help string, counts map[string]uint64) {
	for value, count := range counts {
		s.With(label, value).Counter(name, help, count)
	}
}

// Gauge reports a value that may fall.
func (s Scrape) Gauge(name, help string, value float64) {
	s.report(name, help, prometheus.GaugeValue, value)
}

// Flag reports a gauge of 1 or 0.
func (s Scrape) Flag(name, help string, set bool) {
	var value float64
	if set {
		value = 1
	}
	s.Gauge(name, help, value)
}

func (s Scrape) report(name, help string, kind prometheus.ValueType, value float64) {
	description := prometheus.NewDesc(namespace+"_"+name, help, nil, s.labels)
	metric, err := prometheus.NewConstMetric(description, kind, value)
	if err != nil {
		metric = prometheus.NewInvalidMetric(description, err) // the request fails, and says why
	}
	s.out <- metric
}
