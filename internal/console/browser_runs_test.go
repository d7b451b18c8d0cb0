package console

import (
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"

	"graphconductor/conductor/runs"
)

func TestBrowserReordersTheRunQueueAndAbortsATreeWithUndo(t *testing.T) {
	findChromium(t)
	fx, b := newFixture(t).withRuns().inBrowser()
	b.click("#nav-runs")
	b.click(`a[href="run-queue"]`)
	fx.start(runs.StartRequest{CorrelationID: "third", Name: markup})
	b.awaitText(markup)
	const order = `[...document.querySelectorAll("#run-queue td:nth-child(2) > a")].map((a) => a.title)`
	assert.Equal(t, "first,second,third,survey/ports", b.value(order))

	b.do(chromedp.Reload()) // a button that has just appeared takes no click
	b.click("#" + elementID("third") + " button[name=priority]")
	assert.Equal(t, "third,first,second,survey/ports", b.value(order))
	b.click("#" + elementID("first") + " button.danger")
	assert.Equal(t, "third,second,survey/ports", b.value(order))

	b.click("#nav-runs")
	b.click(`a[href="run?id=survey"]`)
	b.click(`a[href="abort?run=survey"]`)
	b.click(`.options a[href^="undo"]`)
	assert.Regexp(t, `Now\s+After the undo\s+seen\s+2\s+not set`, b.text())
	assert.Equal(t, []string{"running"}, fx.states("survey"), "a preview stops nothing")
	b.click("#confirm button")
	assert.Equal(t, []string{"aborted", "aborted", "running", "queued"},
		fx.states("survey", "survey/dns/mx", "third", "second"))
	assert.NotContains(t, fx.properties(host), "seen")
	assert.Empty(t, fx.properties("ip:192.0.2.25"))

	b.click("#nav-runs")
	fx.finish(runs.FinishRequest{CorrelationID: "third"})
	b.await(`document.getElementById(%q).textContent.includes("running")`, elementID("member second"))
	assert.Equal(t, "0", b.value(`document.querySelectorAll("main img, main script").length`))
}
