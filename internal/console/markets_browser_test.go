package console_test

import (
	"context"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

func nightOnThePTS(browser context.Context, t *testing.T) {
	r := newRig(t, onPTS(rules.PTSJ()), from(clockAt(23, 59)))
	r.trade("2500", 100)
	r.playUntil(clockAt(24, 1))
	r.trade("2500.1", 100)
	r.order(spec.Buy, "2499.9", 300)
	p := r.signedIn(browser)
	p.see("#market, .clock", "^PTS J-Market Night session Trading day Fri, 1 Nov 2024 00:01:00$")
	p.see(".itch tbody", `^101 DAY 2024110100 Ended \d+ \d+ 0 102 NGHT 2024110100 Open \d+ \d+ 0$`)
	p.press(".busiest a.issue")
	p.see(".depth", "^Sell Price Buy OVER 2,499.9 300 UNDER$")
	p.see(".trades tbody", "^00:01:00.000 ▲ 2,500.1 100 2 23:59:00.000 2,500.0 100 1$")
	p.until(`[...document.querySelectorAll('.candle title')].map((e) => e.textContent.slice(0, 5))`, "^23:59,00:01$")

	step := func(name, says string) {
		t.Helper()
		p.press("#step-" + name + " #onward")
		p.confirm(says)
		p.awaitClosed()
	}
	p.press("nav [href='#resumption']")
	step("stop", "Every resting order expires")
	step("check", "executions have been checked")
	step("poll", "until 30 minutes from now")
	r.call("api/resumption", `{"step":"decide","resume":true,"reason":"a drill"}`)
	step("schedule", "Orders from 00:20 Trading from 00:20")
	step("reboot", "Orders accepted from 00:20 Trading from 00:20")
	step("resume", "Trading restarts at the time announced")
	p.see(".clock b, #situation", "^Before the night session .*Orders and trading from 00:20")

	r.playUntil(clockAt(24, 20))
	p.do(chromedp.Navigate(r.URL() + "status?lang=ja"))
	p.see(".note, .state", "^2024年11月2日.土. 00:20 現在.* PTS J-Market · ナイトタイム・セッション 通常どおり売買中$")
	p.see(".timeline", "00:20に注文受付と売買を再開します")
}

func tostnetByItself(browser context.Context, t *testing.T) {
	r := newRig(t, onlyToSTNeT, from(clockAt(16, 0)))
	p := r.signedIn(browser)
	p.see("#market, nav, .clock b", "^ToSTNeT Overview Connections Actions Notices Audit log Files Trading hours$")
	p.see("#view h2", "^ToSTNeT Alarms Lines and multicast groups Vendors’ losses$")
	p.press(".tostnet [data-action=tostnet-trade]")
	p.until("document.activeElement.name", "^id$")
	p.do(chromedp.KeyEvent("T1\t\t\t7203\t2500.5\t200\r"))
	p.confirm("^Trade on ToSTNeT.* Price 2500.5 Shares 200")
	p.see("#outcome", "^T1 traded")
	p.do(chromedp.KeyEvent(kb.Escape))
	require.Contains(t, r.call("api/actions", `{"action":"tostnet-suspend","market":"basket"}`), "done")
	p.see(".tostnet :is(.facts, tbody)", `^Hours 08:20-18:00 Single issue Open Basket Suspended Closing price Open Trades 1 Value ¥500[kK] Halted None `+
		`1 16:00:00.00 7203 Single issue 2,500.5 200 500,100 T\+2$`)
	p.see("#situation", "Suspended on ToSTNeT: Basket")
	p.press("nav [href='#files']")
	p.see(".files", "^Business days 2024-11-01 Fri, 1 Nov 2024 There are no files yet. ToSTNeT’s trades are filed when it closes.$")
}

func indicesBesideToSTNeT(browser context.Context, t *testing.T) {
	r := newRig(t, withIndex(t))
	r.trade("2525", 100)
	r.tostnetTrade("T1", "2500")
	r.playUntil(pastTen(1))
	p := openTab(browser, t, r.URL()+"?lang=en")
	p.see(".indices tbody", `^0000 Cars 10:01:00 1,010.00 \+10 \(\+1.00%\) 1,000.00 1,010.00 1,000.00 1,000.00$`)
	p.see(".tostnet .facts", "Single issue Open Basket Open Closing price Closed")
	p.see("#market, .tostnet tbody", "^TSE 1 10:00:00.00 7203 ")
}
