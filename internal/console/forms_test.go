package console_test

import (
	"context"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/require"
)

func formsWithParameters(browser context.Context, t *testing.T) {
	r := newRig(t)
	r.trade("2500", 100)
	p := r.signedIn(browser)
	p.press("nav [href='#actions']")
	finish := func(confirmation, outcome string) {
		t.Helper()
		p.see("dialog[open] .consequences", "Logins connected")
		p.confirm(confirmation)
		p.see("#outcome", outcome)
		p.do(chromedp.KeyEvent(kb.Escape))
		p.awaitClosed()
	}
	fill := func(action, first, keys string) {
		t.Helper()
		p.press("#view [data-action=" + action + "]")
		p.until("document.activeElement.name", "^"+first+"$")
		p.do(chromedp.KeyEvent(keys))
	}

	fill("cancel-trade", "issue", "７２０３\t1\r")
	finish("Issue 7203 Match ID or number 1 ", "^cancel-trade")
	r.await("api/market/issues/7203", `{"volume":0}`)

	fill("ban", "participant", "B\r")
	finish("Participant B ", "^ban")
	require.Equal(t, []string{"B"}, r.Status(t.Context()).Banned)

	fill("change-issues", "issue", "130A\tRenamed\t1200\r")
	finish("Issue 130A Name Renamed Base price 1200 ", "^change-issues")
	r.await("api/market/issues/130A", `{"name":"Renamed","base_price":"1200"}`)

	path := filepath.Join(t.TempDir(), "銘柄.csv")
	require.NoError(t, os.WriteFile(path, []byte("code,name,base_price\n7203,自動車,2600\n"), 0o600))
	fill("load-issues", "date", "")
	p.do(chromedp.SetUploadFiles("[name=files]", []string{path}))
	p.press("#confirm")
	finish("銘柄.csv .*Day 2024-11-05", "^load-issues")
	require.Len(t, r.Status(t.Context()).Staged, 1)

	fill("reboot", "orders_from", "１０：２０\t10:40\r")
	finish("Orders accepted from 10:20 Trading from 10:40", "^reboot")
	r.await("api/market", `{"reboots":1,"orders_from":"10:20:00","trading_from":"10:40:00"}`)
}
