package console

import (
	"fmt"
	"net/url"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

// fill types into controls, given as pairs of name and text. In a select, typing picks the option that starts with
// the text.
func (b *tab) fill(pairs ...string) {
	b.t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		b.do(chromedp.SendKeys(chromedp.CSS(fmt.Sprintf("main [name=%q]", pairs[i])), pairs[i+1]))
	}
}

// awaitErrorSteps waits until the drawing marks exactly these steps as wrong.
func (b *tab) awaitErrorSteps(steps string) {
	b.t.Helper()
	const names = `[...document.querySelectorAll(".step.faulty.bad .name")].map((name) => name.textContent)`
	b.await(`String(%s) === %q`, names, steps)
}

func TestBrowserBuildsAWorkflowByFormsAndApprovesItsAwait(t *testing.T) {
	findChromium(t)
	fx := newFixture(t).withRuns()
	for _, id := range []string{"survey", "first", "second"} {
		fx.finish(runs.FinishRequest{CorrelationID: id})
	}
	_, b := fx.inBrowser()
	b.click("#nav-workflows")
	b.click(`a[href="roles"]`)
	b.fill("name", "leads", "holders", "operator")
	b.click("#add-role button")
	b.click("#nav-workflows")
	b.fill("name", "sign-off")
	b.click("#new button")

	b.click("#add-step")
	b.fill("id", "ask", "kind", "A person", "human.principal.ref", "leads",
		"human.message", "Block {{ctx.domain}} and/or its hosts?", "human.deadline", "P2")
	b.awaitErrorSteps("ask")
	b.awaitText(`"P2"`)
	assert.Empty(t, fx.definitions(workflows.ListRequest{}).Workflows, "typing stores nothing")
	b.do(chromedp.KeyEvent(kb.Backspace + kb.Backspace))
	b.awaitErrorSteps("")
	b.awaitText("Save the form before you publish")
	assert.Equal(t, "human.deadline,false",
		b.value(`[document.activeElement.name, document.querySelector("[name=prompt]").checkVisibility()]`))
	b.click("#save")

	b.click("#add-step")
	b.fill("id", "block", "agentId", "blockers")
	b.awaitErrorSteps("block")
	b.click("#save")
	assert.Equal(t, "true", b.value(`document.getElementById("publish").disabled`), "nothing leads to the second step")
	b.click("#" + elementID("step ask"))
	b.click(`a[href$="from=ask"]`)
	b.fill("target", "block", "guard.form", "Compare", "guard.path", "stepResult.approved", "guard.value", "true")
	b.awaitText("approved = true")
	b.awaitErrorSteps("")
	b.click("#save")
	b.click("#publish")
	assert.JSONEq(t, `{"entryStepId": "ask", "steps": [
		{"id": "ask", "kind": "human", "human": {
			"principal": {"kind": "role", "ref": "leads"}, "message": "Block {{ctx.domain}} and/or its hosts?"}},
		{"id": "block", "kind": "agent", "agentId": "blockers"}],
		"transitions": [{"id": "ask-block", "source": "ask", "target": "block",
			"guard": {"op": "eq", "path": "stepResult.approved", "value": true}}]}`,
		jsonx.Encode(fx.workflow("sign-off").Graph))

	b.fill("input", `{"domain": "login.example"}`)
	b.do(chromedp.Focus(chromedp.CSS("#start-run button")))
	b.load(chromedp.KeyEvent(kb.Enter))
	assert.Equal(t, "Inbox 1", b.value(`document.getElementById("nav-inbox").textContent`))
	run := b.value("location.href")
	b.click("#nav-inbox")
	assert.Contains(t, b.text(), "Block login.example and/or its hosts?")
	b.fill("note", "confirmed"+kb.Enter)
	require.Len(t, fx.openAwaits(), 1, "Enter must not approve")
	b.tabTo("Approve")
	b.load(chromedp.KeyEvent(kb.Enter))
	assert.Contains(t, b.text(), "Nothing waits for operator")
	b.do(chromedp.Navigate(run))
	assert.Regexp(t, `(?s)ask\s+operator\s+approved\s+ask-block → block.*waits for an agent to pull from blockers`,
		b.text())
}

func TestBrowserShowsMarkupInWorkflowsAsText(t *testing.T) {
	findChromium(t)
	fx := newFixture(t).withWorkflows()
	prompt := "\n</textarea>" + markup + oddID
	fx.publish("odd", jsonx.Encode(flow.Graph{
		EntryStepID: markup, Description: markup,
		Steps: []flow.Step{
			{ID: markup, Kind: "agent", AgentID: markup, Prompt: prompt},
			{ID: "end", Kind: "agent", AgentID: "q"},
		},
		Transitions: []flow.Transition{{
			ID: markup, Source: markup, Target: "end",
			Guard: &flow.Predicate{Op: "eq", Path: "ctx.a", Value: jsonx.Value(jsonx.Quote(markup))},
		}},
	}))
	fx.manage(workflows.ManageRequest{Action: "set_role", Name: "odd", Holders: []string{markup}})
	fx.start(runs.StartRequest{CorrelationID: oddID, Name: markup})
	_, b := fx.inBrowser()
	b.do(chromedp.EmulateViewport(380, 700))
	odd, step := url.QueryEscape(oddID), "editor?name=odd&part=step&id="+url.QueryEscape(markup)
	for _, page := range []string{
		"runs", "run-queue", "run?id=" + odd, "abort?run=" + odd, "run?id=" + fx.workflowRunID,
		"inbox", "roles", "workflows", "workflow?name=odd", "editor?name=odd", step,
	} {
		b.do(chromedp.Navigate(fx.base + "/w/default/" + page))
		assert.Contains(t, b.value(`document.getElementById("main").textContent`), markup, page)
		assert.Equal(t, "0", b.value(`document.querySelectorAll("main img, main script").length`), page)
		assert.Equal(t, "true", b.value(fitsWindow), "%s must fit a narrow window", page)
	}
	b.fill("timeout", "<img src=x>")
	b.awaitText(`"<img src=x>"`)
	assert.Equal(t, "0", b.value(`document.querySelectorAll("main img, main script").length`))
	b.click("#save")
	assert.Equal(t, prompt, fx.workflow("odd").Draft.Graph.Steps[0].Prompt)
}
