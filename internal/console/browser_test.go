package console_test

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/server"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

func TestInABrowser(t *testing.T) {
	browser := startBrowser(t)
	for name, test := range map[string]func(context.Context, *testing.T){
		"a board changes":              boardChanges,
		"a halt needs the token":       haltNeedsTheToken,
		"a whole reboot":               wholeReboot,
		"forms with parameters":        formsWithParameters,
		"hostile names stay text":      hostileNames,
		"replicas lose their majority": lostMajority,
		"a failed disk, and then none": failedDisk,
		"a night on the PTS":           nightOnThePTS,
		"ToSTNeT by itself":            tostnetByItself,
		"indices beside ToSTNeT":       indicesBesideToSTNeT,
	} {
		t.Run(name, func(t *testing.T) { t.Parallel(); test(browser, t) })
	}
}

func (r *rig) signedIn(browser context.Context) *tab {
	p := openTab(browser, r.t, r.URL()+"?lang=en#token="+r.Token())
	p.see("#sign-out", "Sign out")
	p.until("location.hash", "^#overview$")
	return p
}

func boardChanges(browser context.Context, t *testing.T) {
	r := newRig(t)
	r.trade("2500", 100)
	r.order(spec.Sell, "2510", 1200)
	r.order(spec.Buy, "2499.5", 300)
	p := openTab(browser, t, r.URL()+"?lang=ja#issues/130A")
	p.write("#search", "７２０３")
	p.see(".list li", "^7203 2,500 Imaginary Motors ±0.00%$")
	p.do(chromedp.KeyEvent(kb.ArrowDown + "\r"))
	p.see("#board", "^売数量 値段 買数量 成行 OVER 1,200 2,510.0 2,499.5 300 UNDER$")

	r.order(spec.Buy, "market", 1500)
	p.see("#board", "^売数量 値段 買数量 成行 300 OVER 2,560.0 特 300 2,499.5 300 UNDER$")
	p.see(".trades tbody", "^10:00:00.000 ▲ 2,510 1,200 2 10:00:00.000 2,500 100 1$")
	p.see(".quote .last.up", `^2,510 ?\+10 \(\+0.40%\)$`)
	p.press("#language")
	p.see("#board thead, #issue-state", "^Special bid Sell Price Buy$")
}

func haltNeedsTheToken(browser context.Context, t *testing.T) {
	r := newRig(t)
	vendor, err := subscriber.Join(subscriber.Config{Plan: r.Plan, Groups: []uint8{r.mboGroup()}}, subscriber.Handler{})
	require.NoError(t, err)
	defer vendor.Close()
	go func() { _ = vendor.Run(t.Context()) }()
	flagOnTheFeed := func() spec.Flag {
		require.NoError(t, vendor.CatchUp(t.Context()))
		b, trusted := vendor.Book(motors)
		require.True(t, trusted)
		return b.Status().Flag
	}

	p := openTab(browser, t, r.URL()+"?lang=en#audit")
	p.see("#view", "Only an operator can see this")
	p.do(chromedp.Evaluate[chromedp.Void](`void fetch('/api/actions', {method: 'POST', body: '{"action":"halt"}'}).then((r) => { window.refusal = r.status })`))
	p.until("window.refusal", "401")
	p.do(chromedp.Evaluate[chromedp.Void](`location.hash = 'issues/7203'`))
	p.press("[data-action=halt]")
	p.write("[name=token]", "guess\r")
	p.see("dialog .complaint", "^You were not let in")
	require.NotEqual(t, spec.Halted, flagOnTheFeed())

	p.do(chromedp.KeyEvent(kb.Escape))
	p.press("[data-action=halt]")
	p.until("document.activeElement.value", "^$")
	p.write("[name=token]", r.Token()+"\r")
	p.confirm(`^Halt\? Stop matching; orders are still accepted Issue 7203 Issues affected 1 `)
	p.see("#outcome", "^halt of 7203: done at 10:00")
	require.Equal(t, spec.Halted, flagOnTheFeed())
	p.do(chromedp.KeyEvent("\r"))
	p.see("#situation, #issue-state", "1 issue is stopped .* Halted$")
	p.press("nav [href='#audit']")
	p.see(".audit tbody", "operator http 127.0.0.1 Halt issue=7203 Done .* Denied")
}

func wholeReboot(browser context.Context, t *testing.T) {
	r := newRig(t)
	r.trade("2500", 100)
	r.order(spec.Buy, "2400", 100)
	p, public := r.signedIn(browser), openTab(browser, t, r.URL()+"status?lang=ja")
	step := func(name, says string) {
		t.Helper()
		p.press("#step-" + name + " #onward")
		p.confirm(says)
		p.awaitClosed()
	}
	p.press("nav [href='#resumption']")
	step("stop", "Matching stops in every issue.* Issues affected 20 Orders resting in them 1 ")
	p.see("#step-check tbody", "^A 2 0 CSV")
	step("check", "executions have been checked")
	step("poll", "until 30 minutes from now")

	poll := openTab(browser, t, r.URL()+"poll?lang=ja")
	answer := func(login int, word string) {
		t.Helper()
		poll.write("[name=user]", fmt.Sprintf("demo%d\tkehai%d\r", login, login))
		poll.write("[value="+word+"]", " \t\r")
		poll.until("document.querySelector('#received').dataset.answer", word)
		poll.press("#log-out")
	}
	answer(1, "full")
	answer(2, "full")
	answer(3, "full")
	answer(4, "none")
	p.see("#criteria, .criterion", "^Not met .* 54% over 50% ✓ Met .* 15% over 30% Not met .* 2 at least 5 Not met$")
	p.press("#onward")
	p.confirm("This goes against the criteria")
	p.until("document.activeElement.name", "reason") // which is needed
	p.do(chromedp.KeyEvent(kb.Escape))
	public.see(".state, .incident", "売買停止中（注文受付も停止）.* 対応中")

	answer(4, "full")
	answer(5, "retail")
	p.press("[data-participant=F]")
	p.confirm("Note the answer of F")
	p.see("#criteria", "^All met$")
	p.awaitClosed()
	step("decide", "^Decide Trading is to resume today. The times come next. Cancel Confirm$")
	step("schedule", "Orders from 10:20 Trading from 10:35")
	step("reboot", "Every resting order is invalidated.* Orders resting in them 1 .* Trading from 10:35")
	step("resume", "Trading restarts at the time announced")
	p.see("#ended", "set to resume")
	status := r.Status(t.Context())
	require.Equal(t, []int{1, 0}, []int{int(status.Reboots), status.RestingOrders})
	public.see(".state", "準備中 注文受付の開始 10:20 売買の再開 10:35$")

	r.playUntil(pastTen(35))
	p.see("#situation strong", "^All is well$")
}

func hostileNames(browser context.Context, t *testing.T) {
	const hostile = `<img src=x onerror=alert(1)>"'&amp;</script>`
	r := newRig(t, func(o *server.Options) { o.Day.Issues[0].Name, o.Settings.Accounts[0].Participant = hostile, hostile })
	r.trade("2500", 100)
	p := r.signedIn(browser)
	asText := func(p *tab, selector string) {
		t.Helper()
		p.see(selector, regexp.QuoteMeta(hostile))
		p.until("document.querySelectorAll(':is(main, dialog) :is(img, script)').length", "^0$")
	}
	asText(p, ".busiest")
	for _, view := range [][2]string{{"issues", "#issue-name"}, {"connections", ".participants"}} {
		p.press("nav [href='#" + view[0] + "']")
		asText(p, view[1])
	}
	p.press("nav [href='#notices']")
	p.write("[name=en]", hostile)
	p.press("#post")
	asText(p, "dialog[open]")
	p.confirm("cannot be taken back")
	p.awaitClosed()
	asText(openTab(browser, t, r.URL()+"status?lang=ja"), ".timeline [lang=en]")
	p.press("nav [href='#audit']")
	asText(p, ".audit")
}

// fullDisk refuses every write once it is full.
type fullDisk struct {
	disk.FS
	full atomic.Bool
}

type fileOnFullDisk struct {
	disk.File
	full *atomic.Bool
}

func (d *fullDisk) Create(path string) (disk.File, error) {
	file, err := d.FS.Create(path)
	return fileOnFullDisk{file, &d.full}, err
}

func (f fileOnFullDisk) WriteAt(data []byte, offset int64) (int, error) {
	if f.full.Load() {
		return 0, errors.New("no space left on device")
	}
	return f.File.WriteAt(data, offset)
}

func failedDisk(browser context.Context, t *testing.T) {
	files := &fullDisk{FS: disk.OS()}
	r := newRig(t, func(o *server.Options) { o.FS = files })
	r.order(spec.Buy, "2400", 100)
	p := openTab(browser, t, r.URL()+"?lang=en#issues/7203")
	p.see("#situation", "^✓ All is well Morning session$")

	files.full.Store(true)
	_, err := r.Operate(t.Context(), &exchange.Operation{Action: "halt"})
	require.Error(t, err)
	p.see("#situation", "^! The journal has failed, and trading has stopped Next ?Free or mend the disk")
	p.see("#issue-state, #board", "^Refusing orders .* 2,400 .*100 UNDER$")
	openTab(browser, t, r.URL()+"status?lang=en").see(".state", "Stopped by a system failure")

	require.ErrorIs(t, r.Crash(), exchange.ErrJournal)
	p.see("#situation", `^! No connection to the exchange: this is how it stood at \d\d:`)
	p.see("[data-stale] #board", "2,400")
}

func lostMajority(browser context.Context, t *testing.T) {
	cluster, err := server.NewLocalCluster(rigOptions(), t.TempDir(), nil)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, cluster.Stop()) })
	require.NoError(t, cluster.Start(context.WithoutCancel(t.Context())))
	first := cluster.Replicas[0]
	p := openTab(browser, t, first.URL()+"?lang=en")
	p.see(".replicas tbody", `^No. 1 This one \w+ In reach [\d ]+No. 2 \w+ In reach [\d ]+Agrees No. 3 \w+ In reach [\d ]+Agrees$`)
	p.see(".replicas tbody", "Leader")

	p = (&rig{Local: first, t: t}).signedIn(browser)
	for _, other := range cluster.Replicas[1:] {
		require.NoError(t, other.Crash())
	}
	p.see(".finding.bad", "No majority of replicas: orders are refused")
	p.see(".replicas tbody", "^127.0.0.1 This one Follower In reach .* 127.0.0.2 Follower Out of reach .* 127.0.0.3 Follower Out of reach")
	p.press("#language")
	p.see(".finding.bad", "レプリカの過半数に接続できず")
}
