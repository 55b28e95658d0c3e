package console_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// startBrowser starts the one Chromium of all tests, or skips.
func startBrowser(t *testing.T) context.Context {
	path, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("there is no chromium on the PATH: install it to test the pages")
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.DisableGPU,
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true))
	if os.Geteuid() == 0 { // as the tests are in their own namespace; Chromium has no sandbox for root
		options = append(options, chromedp.NoSandbox)
	}
	allocator, stopAllocator := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	browser, stop := chromedp.NewContext(allocator)
	t.Cleanup(func() { stop(); stopAllocator() })
	require.NoError(t, chromedp.Do(browser))
	return browser
}

// tab is a page, used as a person would. Any error of its scripts, or breach of its policy, fails the test.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func openTab(browser context.Context, t *testing.T, url string) *tab {
	ctx, closeTab := chromedp.NewContext(browser)
	messages := chromedp.Console(ctx)
	var listening sync.WaitGroup
	listening.Go(func() {
		for message, err := range messages {
			if err == nil && message.Source != "network" {
				t.Errorf("the page complains: %v", message)
			}
		}
	})
	t.Cleanup(func() { closeTab(); listening.Wait() })
	p := &tab{t, ctx}
	p.do(chromedp.EmulateViewport(1440, 900), chromedp.Navigate(url))
	return p
}

func (p *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	require.NoError(p.t, chromedp.Do(ctx, steps...))
}

// until waits for a script's value, which is text, to match.
func (p *tab) until(script, pattern string) {
	p.t.Helper()
	require.EventuallyWithT(p.t, func(t *assert.CollectT) {
		value, err := chromedp.Run(p.ctx, chromedp.Evaluate[string]("String("+script+")"))
		require.NoError(t, err)
		assert.Regexp(t, pattern, value, script)
	}, patience/3, glance)
}

// see waits for the words of all that a selector finds, with one space between them, to match.
func (p *tab) see(selector, pattern string) {
	p.t.Helper()
	p.until(fmt.Sprintf(`[...document.querySelectorAll(%q)].flatMap((e) => e.innerText.split(/\s+/)).filter(Boolean).join(' ')`, selector), pattern)
}

func (p *tab) focus(selector string) {
	p.t.Helper()
	p.until(fmt.Sprintf(`((e) => (e?.focus(), e === document.activeElement))(document.querySelector(%q))`, selector), "true")
}

// press works a button or a link, by keyboard.
func (p *tab) press(selector string) {
	p.t.Helper()
	p.write(selector, "\r")
}

func (p *tab) write(selector, keys string) {
	p.t.Helper()
	p.focus(selector)
	p.do(chromedp.KeyEvent(keys))
}

func (p *tab) awaitClosed() {
	p.t.Helper()
	p.until(`document.querySelector('dialog').open`, "false")
}

// confirm reads the open dialog, and agrees to it.
func (p *tab) confirm(pattern string) {
	p.t.Helper()
	p.see("dialog[open]", pattern)
	p.press("#confirm")
}
