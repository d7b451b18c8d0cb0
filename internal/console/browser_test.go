package console

import (
	"context"
	"fmt"
	"net/url"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// fitsWindow is a script that is true if the page needs no horizontal scrolling.
const fitsWindow = "document.documentElement.scrollWidth <= innerWidth"

// openConsole follows the link that the real ui command prints.
func openConsole(t *testing.T) (*fixture, *tab) {
	findChromium(t)
	return newFixture(t).inBrowser()
}

func (fx *fixture) inBrowser() (*fixture, *tab) {
	link, b := fx.startUI(), newTab(fx.t)
	b.do(chromedp.Navigate(link.String()))
	b.await(`document.getElementById("live").dataset.state === "live"`)
	return fx, b
}

func TestBrowserWatchesUndoesAndApproves(t *testing.T) {
	fx, b := openConsole(t)
	assert.Equal(t, fx.base+"/w/default/timeline", b.value("location.href + document.referrer + document.cookie"))

	fx.write("crawler", "crawl-1", "create_node", `{"entity_type":"Ip","properties":{"address":%q}}`, "203.0.113.2")
	b.awaitText("created ip:203.0.113.2")

	b.click(`a[href="undo?run=crawl-1"]`)
	assert.Contains(t, b.text(), "4 changes, no conflicts")
	require.Contains(t, fx.properties(site), "benign", "a preview changes nothing")
	b.do(chromedp.SendKeys(chromedp.CSS("#confirm [name=note]"), "unrelated hosts"))
	b.click("#confirm button")
	assert.Regexp(t, "reverted run crawl-1.*unrelated hosts", b.text())
	assert.Contains(t, fx.properties(site), "phishing")
	assert.Empty(t, fx.properties("ip:203.0.113.2"))

	// From here on, by keyboard alone.
	b.tabTo("Dead letters")
	b.load(chromedp.KeyEvent(kb.Enter))
	b.tabTo("Approve")
	b.load(chromedp.KeyEvent(kb.Enter))
	assert.Contains(t, b.text(), "No dead letters")
	assert.Empty(t, fx.properties(host))
	b.tabTo("Timeline")
	b.load(chromedp.KeyEvent(kb.Enter))
	assert.Contains(t, b.text(), "approved by operator")
}

func TestBrowserShowsMarkupAsText(t *testing.T) {
	fx, b := openConsole(t)
	written := fx.writeMarkup()
	b.awaitText(markup)
	const injected = `document.querySelectorAll("main img, main script").length`
	assert.Equal(t, "0", b.value(injected))

	b.do(chromedp.KeyEvent("/onerror"))
	b.load(chromedp.KeyEvent(kb.Enter))
	b.click(".result .button")
	assert.Contains(t, b.value(`document.querySelector(".node.centre text").textContent`), "</title></text>")
	b.click(".node.centre")
	assert.Equal(t, markup, b.value(`document.querySelector("h1 span").textContent`))
	assert.Equal(t, oddID, b.value(`new URL(location).searchParams.get("id")`))

	b.do(chromedp.EmulateViewport(380, 700))
	odd := url.QueryEscape(oddID)
	for _, page := range []string{
		"timeline", "node?id=" + odd, "region?id=" + odd, "run?id=" + odd, "undo?run=" + odd,
		"event?id=" + written.EventID, "search", "claims", "queue",
	} {
		b.do(chromedp.Navigate(fx.base + "/w/default/" + page))
		assert.Contains(t, b.text(), markup, page)
		assert.Equal(t, "0", b.value(injected), page)
		assert.Equal(t, "true", b.value(fitsWindow), "%s must fit a narrow window", page)
	}
}

func TestBrowserUpdatesWithoutDisturbingTheReader(t *testing.T) {
	fx, b := openConsole(t)
	touch := func(run string) { fx.write("busy", run, "update_node", `{"id":%q,"increment":{"seen":1}}`, host) }
	for range maxLatestEvents + 1 {
		touch("long")
	}
	for i := range 15 {
		touch(fmt.Sprint("early-", i))
	}
	b.awaitText("early-14")
	b.do(chromedp.SendKeys(chromedp.CSS("[name=agent]"), "half-typed"),
		chromedp.Focus(chromedp.CSS(".run summary")), chromedp.KeyEvent(kb.Enter))
	const reader = `[document.activeElement.textContent,
		Math.round(document.activeElement.getBoundingClientRect().top / 4),
		document.querySelector(".run details").open, document.querySelector("[name=agent]").value, scrollY > 0]`
	before := b.value(reader)
	require.Regexp(t, `^Earlier events,\d+,true,half-typed,true$`, before)

	touch("newcomer")
	b.awaitText("newcomer")
	assert.Equal(t, before, b.value(reader))

	for i := range maxTimelineRuns {
		touch(fmt.Sprint("flood-", i))
	}
	b.awaitText("Show new")
	assert.Equal(t, before, b.value(reader), "the open run must not be pushed off the page")
	b.do(chromedp.Click(chromedp.CSS("#live")))
	b.awaitText(fmt.Sprint("flood-", maxTimelineRuns-1))
}

func TestBrowserIgnoresAClickOnAButtonThatHasJustMoved(t *testing.T) {
	fx, b := openConsole(t)
	b.click("#nav-dead-letters")
	// The click comes in the same instant as the new row, so that no clock decides the test.
	b.value(`new MutationObserver(() => {
		const click = new MouseEvent("click", {bubbles: true, cancelable: true, detail: 1});
		document.title = document.querySelector("#letters .primary").dispatchEvent(click) ? "sent" : "ignored";
	}).observe(document.querySelector("#letters tbody"), {childList: true})`)
	newcomer := fx.addDeadLetter(site)
	b.await(`document.title === "ignored"`)
	assert.Equal(t, "dead_lettered", fx.storedCommand(newcomer).State)
}

func TestBrowserFiltersInItsOwnZoneAndLeavesWhenRevoked(t *testing.T) {
	findChromium(t)
	fx := newFixture(t).served()
	b := newTab(t)
	_, err := chromedp.Call(b.ctx, emulation.SetTimezoneOverride,
		emulation.SetTimezoneOverrideParams{TimezoneID: "Asia/Kolkata"})
	require.NoError(t, err)
	b.do(chromedp.Navigate(fx.base+"/signin"),
		chromedp.SendKeys(chromedp.CSS("[name=token]"), fx.token("viewer", "readonly")))
	b.click("main button")
	b.value(`document.querySelector("[name=since]").value = "2001-01-01T10:00"`)
	b.click("#filters button")
	assert.Equal(t, "+05:30", b.value(`new URL(location).searchParams.get("since_zone")`))
	assert.Contains(t, b.text(), "crawl-1")

	b.load(chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
		return fx.engine.RevokeAgent(ctx, "viewer")
	}))
	b.awaitText("Sign in")
	assert.NotContains(t, b.text(), "crawl-1")
	problems := b.takeProblems()
	assert.NotEmpty(t, problems, "the browser's log must be captured, or no test would see a policy violation")
	for _, problem := range problems {
		assert.Contains(t, problem, "401")
	}
}

func TestBrowserSlidesThroughHistory(t *testing.T) {
	fx, b := openConsole(t)
	b.click("#nav-region")
	place := fmt.Sprintf(`document.getElementById(%q).getAttribute("transform")`, elementID(site))
	before := b.value(place)
	fx.claim(site)
	b.await(`document.querySelector(".node.claimed .lock")`)

	b.tabTo("History")
	b.do(chromedp.KeyEvent(kb.ArrowLeft))
	b.await(`document.querySelectorAll(".node").length === 2`)
	assert.Equal(t, before, b.value(place))
	assert.Contains(t, b.value("location.search"), "at=2")

	b.do(chromedp.KeyEvent(kb.End))
	fx.write("lead", "case", "create_node", `{"entity_type":"Ip","properties":{"address":%q}}`, "192.0.2.11")
	b.await(`document.querySelectorAll(".node").length === 4`)
	assert.Equal(t, before+",4", b.value("["+place+`, document.getElementById("at").value]`))
}

func TestBrowserSignsInAndActsWithoutScript(t *testing.T) {
	findChromium(t)
	fx := newFixture(t).served()
	b := newTab(t)
	_, err := chromedp.Call(b.ctx, emulation.SetScriptExecutionDisabled,
		emulation.SetScriptExecutionDisabledParams{Value: true})
	require.NoError(t, err)
	b.do(chromedp.Navigate(fx.base+"/signin"),
		chromedp.SendKeys(chromedp.CSS("[name=token]"), fx.token("root", "admin")))
	b.click("main button")
	assert.Contains(t, b.text(), " UTC")
	b.click("#nav-queue")
	b.click(`[action="queue/cancel"] button`)
	assert.Equal(t, "cancelled", fx.storedCommand(fx.queuedID).State)

	b.do(chromedp.Click(chromedp.CSS("#account summary")))
	b.click("#account button")
	assert.Contains(t, b.text(), "You are signed out")
}
