package main

import (
	"context"
	"encoding/json"
	"io"
	"maps"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/metrics/metricstest"
	"github.com/kehai/kehai/internal/server"
)

// loggedURL passes on the URL that a log names.
type loggedURL chan string

func (c loggedURL) Write(line []byte) (int, error) {
	var entry struct{ URL string }
	if json.Unmarshal(line, &entry) == nil && entry.URL != "" {
		c <- entry.URL
	}
	return len(line), nil
}

// scrapeBoth returns the series of an exchange, and of a listener that is in sync with it.
func scrapeBoth(t *testing.T) map[string]float64 {
	at := quietDay.At(10 * time.Hour)
	local, err := server.NewLocal(server.Options{
		Settings: config.Default(), Day: exchange.NewDay(quietDay, issuefile.Builtin(5)), Start: at, Until: at, Speed: 1, Log: zerolog.Nop(),
	}, t.TempDir())
	require.NoError(t, err)
	defer func() { assert.NoError(t, local.Stop()) }()
	require.NoError(t, local.Start(t.Context()))

	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	var listening sync.WaitGroup
	defer listening.Wait()
	defer stop()
	urls := make(loggedURL, 1)
	listening.Go(func() {
		defer close(urls)
		args := []string{"listen", "--port-offset", strconv.Itoa(local.Plan.PortOffset), "--groups", "51", "--metrics", "127.0.0.1:0"}
		assert.Equal(t, exitGood, execute(ctx, args, nil, io.Discard, urls))
	})
	var series map[string]float64
	for url := <-urls; series[`kehai_listen_in_sync{group="51"}`] != 1; {
		series = metricstest.Scrape(t, url) // it fails once the listener has ended
	}
	network := config.Default().Network
	network.PortOffset = local.Plan.PortOffset
	maps.Copy(series, metricstest.Scrape(t, "http://"+network.DialAddress(config.HTTP)+"/metrics"))
	return series
}

func TestAlertRulesAndManualNameTheMetricsThatExist(t *testing.T) {
	series := scrapeBoth(t)
	manual, err := os.ReadFile("../../docs/monitoring.md")
	require.NoError(t, err)
	exists := map[string]bool{}
	for labelled := range series {
		name, _, _ := strings.Cut(labelled, "{")
		exists[name] = true
		short, prefixed := strings.CutPrefix(name, "kehai_")
		assert.True(t, prefixed, name)
		assert.True(t, strings.HasPrefix(short, "process_") || strings.Contains(string(manual), "`"+short+"`"), "the manual lacks %s", name)
	}
	rules, err := os.ReadFile("../../examples/deploy/alerts.yml")
	require.NoError(t, err)
	named := regexp.MustCompile(`kehai_\w+`).FindAllString(string(rules), -1)
	require.NotEmpty(t, named)
	for _, name := range named {
		assert.True(t, exists[name], "the rules name %s", name)
	}
}

func TestEveryCounterOfTheSubscriberIsAMetric(t *testing.T) {
	metricstest.ReportsEveryField(t, reportListenGroup)
	metricstest.ReportsEveryField(t, reportListenLine)
}
