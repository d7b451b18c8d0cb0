package console

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/base/jsonx"
)

// findChromium returns the browser's path. Without a browser it skips the test, or fails it in CI.
func findChromium(t *testing.T) string {
	if testing.Short() {
		t.Skip("-short leaves out the browser tests")
	}
	for _, name := range []string{
		"chromium", "chromium-browser", "google-chrome", "chrome",
		"/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
	} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	const advice = "The browser tests cannot run: no Chromium or Chrome is on the PATH. " +
		"Install one; as root on Debian, 'make servers' does."
	if os.Getenv("CI") != "" {
		t.Fatal("CI needs a browser. " + advice)
	}
	t.Skip(advice)
	return ""
}

// tab is a headless browser. Its test fails on any policy violation, script error or dialog.
type tab struct {
	t   *testing.T
	ctx context.Context

	mu       sync.Mutex
	problems []string
}

func newTab(t *testing.T) *tab {
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]),
		chromedp.ExecPath(findChromium(t)), chromedp.WindowSize(1280, 800),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), 3*time.Minute)
	ctx, stop := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	b := &tab{t: t, ctx: ctx}
	t.Cleanup(func() {
		closeTab()
		stop()
		cancel()
		assert.Empty(t, b.takeProblems())
	})
	require.NoError(t, chromedp.Listen(ctx, b.recordProblem))
	return b
}

func (b *tab) recordProblem(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch event := event.(type) {
	case *log.EventEntryAdded:
		if event.Entry.Level == "error" || event.Entry.Level == "warning" {
			b.problems = append(b.problems, event.Entry.Text+" "+event.Entry.URL)
		}
	case *runtime.EventExceptionThrown, *runtime.EventConsoleAPICalled, *page.EventJavascriptDialogOpening:
		b.problems = append(b.problems, jsonx.Encode(event))
	}
}

func (b *tab) takeProblems() (problems []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	problems, b.problems = b.problems, nil
	return problems
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	require.NoError(b.t, chromedp.Do(b.ctx, steps...))
}

// load performs an action that leads to another page, and waits for that page.
func (b *tab) load(step chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	_, err := chromedp.RunResponse(b.ctx, step)
	require.NoError(b.t, err)
}

func (b *tab) click(selector string) {
	b.t.Helper()
	b.load(chromedp.Click(chromedp.CSS(selector)))
}

func (b *tab) value(expression string) string {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	require.NoError(b.t, err)
	return value
}

func (b *tab) text() string { return b.value("document.body.innerText") }

// await waits until a script expression is true. It evaluates the expression again after each change to the page.
func (b *tab) await(format string, args ...any) {
	b.t.Helper()
	expression := fmt.Sprintf(format, args...)
	_, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](`new Promise((resolve) => {
		const look = () => (`+expression+`) && resolve(true);
		new MutationObserver(look).observe(document,
			{subtree: true, childList: true, attributes: true, characterData: true});
		look();
	})`, chromedp.EvalAwaitPromise))
	require.NoError(b.t, err, expression)
}

func (b *tab) awaitText(text string) {
	b.t.Helper()
	b.await("document.body.textContent.includes(%s)", jsonx.Quote(text))
}

// tabTo presses Tab until the focus is on a control with that text or label.
func (b *tab) tabTo(label string) {
	b.t.Helper()
	for range 80 {
		b.do(chromedp.KeyEvent(kb.Tab))
		focused := b.value("document.activeElement.labels?.[0]?.textContent ?? document.activeElement.textContent")
		if strings.HasPrefix(focused, label) {
			outline := b.value("getComputedStyle(document.activeElement).outlineStyle")
			assert.Equal(b.t, "solid", outline, "the focus must show")
			return
		}
	}
	b.t.Fatalf("Tab never reached %q", label)
}
