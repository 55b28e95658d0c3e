package main

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/calendar"
	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/resend"
)

const filesDay spec.Date = 20210 // Friday 2025-05-02

const filesPortOffset = 7310

// filesExchange offers one day's reference data over TCP and as files.
type filesExchange struct {
	*testing.T
	resend.StandardSource // the rest is never asked for
	reference             *spec.Reference
	dir                   string
	stopTCP, stopHTTP     func()
}

func (*filesExchange) Status() (resend.Status, error) {
	return resend.Status{Day: filesDay, Edition: 1}, nil
}

func (e *filesExchange) Reference(spec.Date) (*spec.Reference, uint32, error) {
	return e.reference, 1, nil
}

func newFilesExchange(t *testing.T) *filesExchange {
	e := &filesExchange{T: t, dir: t.TempDir(), reference: &spec.Reference{Date: filesDay, Listings: []spec.Listing{{
		Code: spec.MustIssueCode("130A"), Name: "=二十バイトには収まらない長い名前", Unit: 100, Profile: spec.Profile{Industry: "0050"},
		BasePrice: 5_005_000, LowerLimit: 4_005_000, UpperLimit: 601 * spec.Yen, TickTable: 3, MBOGroup: 52, StandardGroup: 2,
	}}}}
	plan := feed.Plan{PortOffset: filesPortOffset}
	require.NoError(t, dayfiles.In(nil, e.dir).PublishPart(e.reference, plan, 0, parts.Layout{}))
	serve := func(port uint16, run func(context.Context, net.Listener) error) (stop func()) {
		listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", plan.Port(port)))
		require.NoError(t, err)
		ctx, cancel := context.WithCancel(t.Context())
		ended := make(chan struct{})
		go func() { _ = run(ctx, listener); close(ended) }()
		stop = func() { cancel(); <-ended }
		t.Cleanup(stop)
		return stop
	}
	e.stopTCP = serve(feed.StandardRecoveryPort, resend.NewStandardServer(e, resend.Config{}).Serve)
	e.stopHTTP = serve(feed.HTTPPort, func(ctx context.Context, listener net.Listener) error {
		today := func() spec.Date { return filesDay }
		server := http.Server{Handler: &dayfiles.Handler{DataDir: e.dir, Calendar: calendar.Default(), Today: today}, ReadHeaderTimeout: time.Minute}
		server.SetKeepAlivesEnabled(false)
		context.AfterFunc(ctx, func() { _ = server.Close() })
		return server.Serve(listener)
	})
	t.Chdir(t.TempDir())
	return e
}

func (e *filesExchange) fetch(line string, status int, printed, logged string) {
	e.Helper()
	var stdout, stderr bytes.Buffer
	got := execute(e.Context(), strings.Fields(fmt.Sprintf("fetch %s --port-offset=%d", line, filesPortOffset)), nil, &stdout, &stderr)
	require.Equal(e, status, got, stderr.String())
	require.Equal(e, printed, stdout.String())
	require.Contains(e, stderr.String(), logged)
}

// requireCopy checks that dir holds a number of files, each the same as the exchange's.
func (e *filesExchange) requireCopy(dir string, count int) {
	entries, err := os.ReadDir(dir)
	require.NoError(e, err)
	require.Len(e, entries, count)
	for _, entry := range entries {
		want, err := os.ReadFile(filepath.Join(e.dir, "files", filesDay.String(), entry.Name()))
		require.NoError(e, err)
		got, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		require.NoError(e, err)
		require.Equal(e, string(want), string(got))
	}
}

func TestFetchReference(t *testing.T) {
	const text = "code   unit  base_price  lower_limit  upper_limit  tick_table  mbo_group  standard_group  name\n" +
		"130A   100   500.5       400.5        601          3           52         2               =二十バイトには収まらない長い名前\n"
	const jsonl = `{"code":"130A","name":"=二十バイトには収まらない長い名前","unit":100,"base_price":"500.5","lower_limit":"400.5","upper_limit":"601",` +
		`"tick_table":3,"mbo_group":52,"standard_group":2,"classification":"","security_type":"","isin":"","industry":"0050","size_code":null,` +
		`"growth_250":false,"reit_index":false,"new_listing":false,"when_issued":false,"loan_margin":null,"ex_rights":null,"supervision":null,` +
		`"short_restricted":false}` + "\n"
	e := newFilesExchange(t)
	for _, via := range []string{"tcp", "http"} {
		e.fetch("reference --via "+via, exitGood, text, `"date":"2025-05-02"`)
		e.fetch("reference --date 2025-05-02 --format jsonl --via "+via, exitGood, jsonl, "")
		e.fetch("reference --out "+via+" --via "+via, exitGood, "", "")
		e.requireCopy(via, 3)
	}
	require.NoError(t, os.WriteFile("tcp/groups.csv", nil, 0o600))
	e.fetch("reference --out tcp", exitBadInput, "", "add --force")
	e.fetch("reference --out tcp --force", exitGood, "", "")
	e.requireCopy("tcp", 3)
	e.fetch("reference --date 2025-05-03", exitHoliday, "", "is a holiday")
	e.fetch("reference --date 2025-05-07", exitNotYet, "", "try again later")
	e.fetch("reference --date 2025-05-01 --via tcp", exitBadInput, "", "try --via http")
	e.fetch("reference --via udp", exitBadInput, "", "write tcp or http")
	require.NoError(t, os.WriteFile("tse.toml", []byte("[network]\nplan = 'tse'\n"), 0o600))
	e.fetch("reference --via http --config tse.toml", exitGood, text, "other addresses")

	e.stopTCP()
	e.fetch("reference", exitGood, text, "trying HTTP")
	e.fetch("reference --via tcp", exitFailed, "", "Start `kehai serve`")
}

func TestFetchEOD(t *testing.T) {
	e := newFilesExchange(t)
	publish := func(code string) {
		_, err := dayfiles.In(nil, e.dir).PublishClose(filesDay, &eod.Day{Issues: []eod.Issue{{Code: spec.MustIssueCode(code)}}}, "")
		require.NoError(t, err)
	}
	const today = "eod --date 2025-05-02 --out out"
	e.fetch(today+" --wait 50ms", exitNotYet, "not-yet\n", "has not made those files of 2025-05-02 yet")
	e.fetch("eod --date 2025-05-05 --out out --wait 1h", exitHoliday, "holiday\n", "is a holiday")
	e.fetch("eod --date 2025-05-01 --out out --wait 1h", exitFailed, "gone\n", "it has removed them")
	e.fetch("eod --out out", exitBadInput, "failed\n", "name the business day")
	require.NoDirExists(t, "out")

	publish("1")
	e.fetch(today, exitGood, "fetched\n", `"edition":1,"reason":"close"`)
	e.fetch(today, exitGood, "unchanged\n", "")
	publish("2")
	e.fetch(today, exitGood, "fetched\n", `"edition":2`)
	e.requireCopy("out", 7)
	require.NoError(t, os.WriteFile("out/ohlc.csv", nil, 0o600))
	e.fetch(today, exitBadInput, "failed\n", "add --force")
	e.fetch(today+"/ohlc.csv --wait 1h", exitBadInput, "failed\n", "name a folder")
	e.fetch(today+" --force", exitGood, "fetched\n", "")

	e.stopHTTP()
	e.fetch(today+" --wait 50ms", exitFailed, "failed\n", "Start `kehai serve`")
	e.requireCopy("out", 7)
}
