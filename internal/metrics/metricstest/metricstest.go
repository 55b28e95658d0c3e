// Package metricstest reads metrics back, for tests.
package metricstest

import (
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/metrics"
)

// Scrape returns the value of each series at a URL, by its name and labels as they are written there.
func Scrape(t *testing.T, url string) map[string]float64 {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	require.NoError(t, err)
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	require.Equal(t, http.StatusOK, response.StatusCode, string(body))
	return parse(t, string(body))
}

func parse(t *testing.T, text string) map[string]float64 {
	series := map[string]float64{}
	for line := range strings.Lines(text) {
		if name, number, _ := strings.Cut(strings.TrimSpace(line), " "); name != "#" {
			value, err := strconv.ParseFloat(number, 64)
			require.NoError(t, err, line)
			series[name] = value
		}
	}
	return series
}

// ReportsEveryField fails unless each count among the fields of Stats is the value of exactly one series.
func ReportsEveryField[Stats any](t *testing.T, report func(metrics.Scrape, Stats)) {
	t.Helper()
	const telltale = 1_234_567
	for field := range reflect.TypeFor[Stats]().Fields() {
		if field.Type != reflect.TypeFor[uint64]() && field.Type != reflect.TypeFor[int]() {
			continue
		}
		var stats Stats
		reflect.ValueOf(&stats).Elem().FieldByIndex(field.Index).Set(reflect.ValueOf(telltale).Convert(field.Type))
		reply := httptest.NewRecorder()
		metrics.Handler(func(m metrics.Scrape) { report(m, stats) }).ServeHTTP(reply, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil))
		var showing []string
		for name, value := range parse(t, reply.Body.String()) {
			if value == telltale {
				showing = append(showing, name)
			}
		}
		require.Len(t, showing, 1, "the metrics of %T.%s", stats, field.Name)
	}
}
