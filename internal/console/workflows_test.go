package console

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor/workflows"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

const review = `
entryStepId: enrich
parameters: {depth: {type: integer, default: 1}}
steps:
  - {id: enrich, kind: agent, agentId: enrichers, prompt: "Look up {{ctx.domain}}\nto depth {depth}", position: {x: 1, y: 2}}
  - id: approve
    kind: human
    fallbackTransitionId: rejected
    human:
      principal: {kind: role, ref: reviewers}
      message: "Keep {{steps.enrich.summary}}?"
      deadline: P2D
      responseSchema:
        type: object
        required: [severity]
        properties: {approved: {type: boolean}, severity: {enum: [1, 2, "2"]}, a.b: {type: string}, score: {type: number}, tags: {type: array}}
  - {id: announce, kind: agent, agentId: notifiers}
  - {id: undo, kind: action, actionId: revert_run, input: {correlation_id: "{{ctx.run.id}}", note: null}}
transitions:
  - id: found
    source: enrich
    target: approve
    guard: {op: and, args: [{op: gt, path: stepResult.found, value: 0}, {op: not, arg: {op: eq, path: ctx.mode, value: null}}]}
  - {id: again, source: enrich, target: enrich, guard: {op: eq, path: stepResult.found, value: 0}}
  - {id: approved, source: approve, target: announce, guard: {op: eq, path: stepResult.approved, value: true}}
  - {id: rejected, source: approve, target: undo, guard: {op: eq, path: stepResult.note, value: "12"}}
triggers:
  - {id: drop, kind: graph, entityType: Phone, op: deleted, maxDepth: 2, filter: {op: ne, path: ctx.id, value: null}}
`

// withWorkflows adds two workflows, a flow, and a run that waits for root or the operator to answer.
func (w *world) withWorkflows() *world {
	w.withRuns()
	w.publish("review", review)
	w.publish("spare", review)
	w.manage(workflows.ManageRequest{Action: "set_role", Name: "reviewers", Holders: []string{"root", "operator"}})
	w.manage(workflows.ManageRequest{Action: "put_blueprint", Name: "tagging", Definition: workflows.Value(
		`{"flow":{"tagger":{"input":"texts:{id}","output":"tags:{id}"}},"interfaces":{"in":"texts:{id}"}}`)})
	w.manage(workflows.ManageRequest{Action: "start_flow", Name: "mail", Blueprint: "tagging"})

	layer, lead := w.layers.Workflows, w.as("lead", "editor")
	started, err := layer.Run(w.t.Context(), lead, workflows.StartRequest{Name: "review", ParentID: "survey"})
	require.NoError(w.t, err)
	for _, found := range []int{0, 2} {
		leased, err := layer.Next(w.t.Context(), lead, workflows.NextRequest{Queue: "enrichers"})
		require.NoError(w.t, err)
		result := jsonx.Encode(map[string]any{"found": found, "summary": markup})
		_, err = layer.Complete(w.t.Context(), lead, workflows.CompleteRequest{TaskID: leased.Task.TaskID, Result: workflows.Value(result)})
		require.NoError(w.t, err)
	}
	w.asking, w.await = started.CorrelationID, w.openAwaits()[0].AwaitID
	return w
}

func (w *world) publish(name, graph string) {
	_, err := w.layers.Workflows.Publish(w.t.Context(), w.as("lead", "editor"), workflows.PublishRequest{Name: name, Graph: workflows.Value(jsonx.Quote(graph))})
	require.NoError(w.t, err)
}

func (w *world) manage(request workflows.ManageRequest) {
	_, err := w.layers.Workflows.Manage(w.t.Context(), w.as("lead", "admin"), request)
	require.NoError(w.t, err)
}

func (w *world) definitions(request workflows.ListRequest) *workflows.List {
	list, err := w.layers.Workflows.List(w.t.Context(), w.as("test", "readonly"), request)
	require.NoError(w.t, err)
	return list
}

func (w *world) workflow(name string) workflows.Workflow {
	return w.definitions(workflows.ListRequest{Name: name}).Workflows[0]
}

func (w *world) openAwaits() []workflows.OpenAwait {
	list, err := w.layers.Workflows.Awaits(w.t.Context(), w.as("test", "readonly"), workflows.AwaitsRequest{})
	require.NoError(w.t, err)
	return list.Awaits
}

func adminOfWorkflows(t *testing.T) *person {
	w := newWorld(t).withWorkflows().served()
	return w.signIn(w.token("root", "admin", "default", "empty"))
}

func TestAWorkflowsPageDrawsItStartsItAndSwitchesIt(t *testing.T) {
	p := adminOfWorkflows(t)
	assert.Regexp(t, `found > 0 and not \(ctx.mode = null\) .* approved = true .* otherwise, or after 2 d .* ask reviewers .* `+
		`Recent runs .* waiting .* when Phone is deleted, if ctx.id ≠ null`, p.read("workflow?name=review"))

	start := []string{"name", "review", "input", `{"domain": "a.example"}`, "parameter.depth", "3", "key", "once"}
	assert.Regexp(t, `review queued .* No step has begun.* "domain": "a.example"`, p.act("workflow/start", start...))
	before := p.state()
	p.act("workflow/start", start...)
	assert.Equal(t, before, p.state(), "a double click starts one run")
	assert.Contains(t, p.post("/w/default/workflow/start", "name", "review", "input", "{").text(), "Input is not JSON")
	assert.Contains(t, p.post("/w/default/workflow/start", "name", "review", "parameter.depth", "deep").text(), "depth")

	p.publish("review", strings.Replace(review, "notifiers", "heralds", 1))
	assert.Regexp(t, "agent heralds .* Start a run", p.read("workflow?name=review"))
	for _, page := range []string{"workflow?name=review&version=1", "run?id=" + p.asking} {
		assert.Contains(t, p.read(page), "agent notifiers", "a run keeps its version")
		assert.NotContains(t, p.read(page), "Start a run")
	}
	assert.NotContains(t, p.act("workflow/switch", "name", "review", "enabled", "false"), "Start a run")
	assert.Contains(t, p.read("workflows"), "review disabled")
	assert.Regexp(t, "mail from the blueprint tagging.* texts:mail tagger 0", p.read("flows"))
}

func TestARunsPageDrawsItsPathBesideItsTrace(t *testing.T) {
	p := adminOfWorkflows(t)
	page := p.get("/w/default/run?id=" + p.asking)
	assert.Regexp(t, "done ×2 .* 1 enrich lead done again → enrich .* 2 enrich lead done found → approve .* 3 approve now waits for an answer", page.text())
	classes := strings.Join(page.attributes("a", "class"), "|")
	assert.Equal(t, 2, strings.Count(classes, "transition taken"))
	assert.Equal(t, 2, strings.Count(classes, "transition untouched"))
}

func TestAnAnswerIsReadByItsSchemaAndOnlyFromAHolder(t *testing.T) {
	p := adminOfWorkflows(t)
	answer := []string{"await_id", p.await, "run", p.asking, "from", "run", "approved", "true", "note", "fine"}
	other := p.signIn(p.token("other", "admin"))
	assert.Regexp(t, "Inbox Graph .* Nothing waits for other .* Waits for operator, root", other.read("inbox"))
	assert.NotContains(t, other.read("inbox"), "Approve")
	assert.Equal(t, http.StatusForbidden, other.post("/w/default/inbox/answer", answer...).code)
	assert.Contains(t, p.post("/w/default/inbox/answer", answer...).text(), "severity")
	assert.Contains(t, p.post("/w/default/inbox/answer", answer[:6]...).text(), "approved: is required")

	assert.Contains(t, other.act("roles/set", "name", "reviewers", "holders", " other \r\n\r\nSmith, Jo"), "reviewers Smith, Jo other")
	assert.Contains(t, other.read("timeline"), "Inbox 1")
	answer = append(answer, "response.0", `"2"`, "response.1", "12", "response.2", "0.5", "response.3", `["x"]`)
	assert.Regexp(t, `approve other approved approved → announce .* "severity": "2", "a.b": "12", "score": 0.5, "tags": \["x"\]`, other.act("inbox/answer", answer...))
	assert.Contains(t, other.post("/w/default/inbox/answer", "await_id", p.await, "approved", "false").text(), "no longer open")
}

func TestSavingAFormUntouchedChangesNothing(t *testing.T) {
	graph, verdict := flow.Parse([]byte(review))
	require.True(t, verdict.OK, verdict)
	for noun, ids := range map[string][]string{
		"step": {"enrich", "approve", "announce", "undo"}, "transition": {"found", "again", "approved", "rejected"}, "trigger": {"drop"}, "parameters": {""},
	} {
		for _, id := range ids {
			form, e := url.Values{}, &editor{Saved: &workflows.Edited{Graph: graph}, Noun: noun, ID: id}
			for _, f := range e.fields("") {
				for _, control := range append(f.Parts, f) {
					if control.Value != "" {
						form.Set(control.Name, strings.ReplaceAll(control.Value, "\n", "\r\n"))
					}
				}
			}
			patches, err := partKinds[noun].patchesFor(graph, id, form)
			require.NoError(t, err)
			saved, err := graph.Apply(patches)
			require.NoError(t, err)
			assert.JSONEq(t, jsonx.Encode(graph), jsonx.Encode(saved), id)
		}
	}
}

func TestTheEditorRenamesRemovesAndMovesTheEntry(t *testing.T) {
	p := adminOfWorkflows(t)
	const editor = "editor?name=review&part="
	p.act(editor+"step&id=approve", "revision", "0", "id", "pause", "kind", "timer", "timer.duration", "PT5M", "human.message", "left over", "fallbackTransitionId", "rejected", "role", "on")
	p.act(editor+"transition&id=rejected", "revision", "1", "source", "pause", "target", "enrich", "role", "on")
	assert.Contains(t, p.act(editor+"trigger", "revision", "2", "kind", "cron", "cron", "often", "entityType", "Ip"), `error trigger "cron"`)
	p.act(editor+"trigger&id=drop", "revision", "3", "remove", "1")

	draft := p.workflow("review").Draft.Graph
	assert.JSONEq(t, `["pause", {"id":"pause","kind":"timer","timer":{"duration":"PT5M"},"fallbackTransitionId":"pause-enrich"},
		{"id":"pause-enrich","source":"pause","target":"enrich"}, "pause", [{"id":"cron","kind":"cron","cron":"often"}]]`,
		jsonx.Encode([]any{draft.EntryStepID, draft.Steps[1], draft.Transitions[3], draft.Transitions[0].Target, draft.Triggers}))
	assert.Contains(t, p.post("/w/default/editor/publish?name=review", "revision", "4").text(), "not valid")
	assert.Contains(t, p.act("editor/discard?name=review", "revision", "4"), "is discarded")
	assert.Nil(t, p.workflow("review").Draft)
}

func TestTheEditorKeepsWhatWasTypedAndPublishesOnlyWhatWasSeen(t *testing.T) {
	p := adminOfWorkflows(t)
	const step = "/w/default/editor?name=review&part=step"
	before := p.state()
	for cause, fields := range map[string][]string{
		`the name "enrich" is taken`: {"id", "enrich"}, "give it a name": {"id", " "}, "Schema of the result is not JSON": {"resultSchema", "{"},
		"pth": {"postcondition.form", "json", "postcondition.json", `{"op":"exists","pth":"ctx.a"}`}, "someone has edited": {"revision", "7"},
	} {
		got := p.post(step, append([]string{"revision", "0", "id", "new", "kind", "agent", "prompt", "a long text"}, fields...)...)
		assert.Equal(t, http.StatusBadRequest, got.code, cause)
		assert.Regexp(t, "cannot be saved .*"+cause+".* Prompt a long text", got.text())
	}
	require.Equal(t, before, p.state())

	p.publish("review", strings.Replace(review, "notifiers", "heralds", 1))
	assert.Contains(t, p.act("editor/publish?name=review", "revision", "0", "version", "1"), "Nothing was changed")
	p.act("editor?name=review&part=trigger", "revision", "0", "kind", "manual")
	assert.Contains(t, p.act("editor/publish?name=review", "revision", "0", "version", "2"), "Nothing was changed")
	assert.Regexp(t, "is published.* Version 3, published .* rights of root", p.act("editor/publish?name=review", "revision", "1"))
}

func TestEveryLinkOfWorkflowsWorks(t *testing.T) {
	p := adminOfWorkflows(t)
	p.act("editor?name=draft&part=step", "revision", "0", "id", markup, "kind", "agent", "agentId", oddID, "prompt", markup)
	assert.Greater(t, p.followEveryLink(), 90)
	for page, cause := range map[string]string{
		"workflow": "name: is required", "workflow?name=reviews": "nearest is review", "workflow?name=review&version=9": "no version 9",
		"editor?name=a+b": "not a valid name", "editor?name=review&part=x": "part:", "editor?name=review&part=step&id=x": "has no step",
		"runs?state=x": "state:", "runs?id=x": "x", "inbox?mine=x": "cursor:",
	} {
		got := p.get("/w/default/" + page)
		assert.True(t, got.code >= 400 && got.code < 500, "%s gave %d", page, got.code)
		assert.Contains(t, got.text(), cause, page)
	}
}
