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
  - {id: enrich, kind: agent, agentId: enrichers, prompt: "Look up {{ctx.domain}}\nto depth {depth}",
     position: {x: 1, y: 2}}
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
        properties: {approved: {type: boolean}, severity: {enum: [1, 2, "2"]}, a.b: {type: string},
          score: {type: number}, tags: {type: array}}
  - {id: announce, kind: agent, agentId: notifiers}
  - {id: undo, kind: action, actionId: revert_run, input: {correlation_id: "{{ctx.run.id}}", note: null}}
transitions:
  - id: found
    source: enrich
    target: approve
    guard: {op: and, args: [{op: gt, path: stepResult.found, value: 0},
      {op: not, arg: {op: eq, path: ctx.mode, value: null}}]}
  - {id: again, source: enrich, target: enrich, guard: {op: eq, path: stepResult.found, value: 0}}
  - {id: approved, source: approve, target: announce, guard: {op: eq, path: stepResult.approved, value: true}}
  - {id: rejected, source: approve, target: undo, guard: {op: eq, path: stepResult.note, value: "12"}}
triggers:
  - {id: drop, kind: graph, entityType: Phone, op: deleted, maxDepth: 2, filter: {op: ne, path: ctx.id, value: null}}
`

// withWorkflows adds two workflows, a flow, and a run that waits for root or the operator to answer.
func (fx *fixture) withWorkflows() *fixture {
	fx.withRuns()
	fx.publish("review", review)
	fx.publish("spare", review)
	fx.manage(workflows.ManageRequest{Action: "set_role", Name: "reviewers", Holders: []string{"root", "operator"}})
	fx.manage(workflows.ManageRequest{Action: "put_blueprint", Name: "tagging", Definition: workflows.Value(
		`{"flow":{"tagger":{"input":"texts:{id}","output":"tags:{id}"}},"interfaces":{"in":"texts:{id}"}}`)})
	fx.manage(workflows.ManageRequest{Action: "start_flow", Name: "mail", Blueprint: "tagging"})

	layer, lead := fx.layers.Workflows, fx.as("lead", "editor")
	started, err := layer.Run(fx.t.Context(), lead, workflows.StartRequest{Name: "review", ParentID: "survey"})
	require.NoError(fx.t, err)
	for _, found := range []int{0, 2} {
		leased, err := layer.Next(fx.t.Context(), lead, workflows.NextRequest{Queue: "enrichers"})
		require.NoError(fx.t, err)
		result := jsonx.Encode(map[string]any{"found": found, "summary": markup})
		request := workflows.CompleteRequest{TaskID: leased.Task.TaskID, Result: workflows.Value(result)}
		_, err = layer.Complete(fx.t.Context(), lead, request)
		require.NoError(fx.t, err)
	}
	fx.workflowRunID, fx.awaitID = started.CorrelationID, fx.openAwaits()[0].AwaitID
	return fx
}

func (fx *fixture) publish(name, graph string) {
	request := workflows.PublishRequest{Name: name, Graph: workflows.Value(jsonx.Quote(graph))}
	_, err := fx.layers.Workflows.Publish(fx.t.Context(), fx.as("lead", "editor"), request)
	require.NoError(fx.t, err)
}

func (fx *fixture) manage(request workflows.ManageRequest) {
	_, err := fx.layers.Workflows.Manage(fx.t.Context(), fx.as("lead", "admin"), request)
	require.NoError(fx.t, err)
}

func (fx *fixture) definitions(request workflows.ListRequest) *workflows.List {
	list, err := fx.layers.Workflows.List(fx.t.Context(), fx.as("test", "readonly"), request)
	require.NoError(fx.t, err)
	return list
}

func (fx *fixture) workflow(name string) workflows.Workflow {
	return fx.definitions(workflows.ListRequest{Name: name}).Workflows[0]
}

func (fx *fixture) openAwaits() []workflows.OpenAwait {
	list, err := fx.layers.Workflows.Awaits(fx.t.Context(), fx.as("test", "readonly"), workflows.AwaitsRequest{})
	require.NoError(fx.t, err)
	return list.Awaits
}

func adminOfWorkflows(t *testing.T) *testUser {
	fx := newFixture(t).withWorkflows().served()
	return fx.signIn(fx.token("root", "admin", "default", "empty"))
}

func TestAWorkflowsPageDrawsItStartsItAndSwitchesIt(t *testing.T) {
	u := adminOfWorkflows(t)
	assert.Regexp(t, `found > 0 and not \(ctx.mode = null\) .* approved = true .* otherwise, or after 2 d .* `+
		`ask reviewers .* Recent runs .* waiting .* when Phone is deleted, if ctx.id ≠ null`,
		u.read("workflow?name=review"))

	start := []string{"name", "review", "input", `{"domain": "a.example"}`, "parameter.depth", "3", "key", "once"}
	assert.Regexp(t, `review queued .* No step has begun.* "domain": "a.example"`, u.act("workflow/start", start...))
	before := u.state()
	u.act("workflow/start", start...)
	assert.Equal(t, before, u.state(), "a double click starts one run")
	reused := u.post("/w/default/workflow/start", "name", "review", "parameter.depth", "4", "key", "once")
	assert.Contains(t, reused.text(), "IDEMPOTENCY_KEY_REUSED")
	assert.Equal(t, http.StatusConflict, reused.code)
	assert.Contains(t, u.post("/w/default/workflow/start", "name", "review", "input", "{").text(), "Input is not JSON")
	assert.Contains(t, u.post("/w/default/workflow/start", "name", "review", "parameter.depth", "deep").text(), "depth")

	u.publish("review", strings.Replace(review, "notifiers", "heralds", 1))
	assert.Regexp(t, "agent heralds .* Start a run", u.read("workflow?name=review"))
	for _, page := range []string{"workflow?name=review&version=1", "run?id=" + u.workflowRunID} {
		assert.Contains(t, u.read(page), "agent notifiers", "a run keeps its version")
		assert.NotContains(t, u.read(page), "Start a run")
	}
	assert.NotContains(t, u.act("workflow/switch", "name", "review", "enabled", "false"), "Start a run")
	assert.Contains(t, u.read("workflows"), "review disabled")
	assert.Regexp(t, "mail from the blueprint tagging.* texts:mail tagger 0", u.read("flows"))
}

func TestARunsPageDrawsItsPathBesideItsTrace(t *testing.T) {
	u := adminOfWorkflows(t)
	page := u.get("/w/default/run?id=" + u.workflowRunID)
	assert.Regexp(t, "done ×2 .* 1 enrich lead done again → enrich .* 2 enrich lead done found → approve .* "+
		"3 approve now waits for an answer", page.text())
	classes := strings.Join(page.attributes("a", "class"), "|")
	assert.Equal(t, 2, strings.Count(classes, "transition taken"))
	assert.Equal(t, 2, strings.Count(classes, "transition untouched"))
}

func TestAnAnswerIsReadByItsSchemaAndOnlyFromAHolder(t *testing.T) {
	u := adminOfWorkflows(t)
	answer := []string{"await_id", u.awaitID, "run", u.workflowRunID, "from", "run", "approved", "true", "note", "fine"}
	other := u.signIn(u.token("other", "admin"))
	assert.Regexp(t, "Inbox Graph .* Nothing waits for other .* Waits for operator, root", other.read("inbox"))
	assert.NotContains(t, other.read("inbox"), "Approve")
	assert.Equal(t, http.StatusForbidden, other.post("/w/default/inbox/answer", answer...).code)
	assert.Contains(t, u.post("/w/default/inbox/answer", answer...).text(), "severity")
	assert.Contains(t, u.post("/w/default/inbox/answer", answer[:6]...).text(), "approved: is required")

	assert.Contains(t, other.act("roles/set", "name", "reviewers", "holders", " other \r\n\r\nSmith, Jo"),
		"reviewers Smith, Jo other")
	assert.Contains(t, other.read("timeline"), "Inbox 1")
	answer = append(answer, "response.0", `"2"`, "response.1", "12", "response.2", "0.5", "response.3", `["x"]`)
	assert.Regexp(t, `approve other approved approved → announce .* `+
		`"severity": "2", "a.b": "12", "score": 0.5, "tags": \["x"\]`, other.act("inbox/answer", answer...))
	late := other.post("/w/default/inbox/answer", "await_id", u.awaitID, "approved", "false")
	assert.Contains(t, late.text(), "no longer open")
}

func TestSavingAFormUntouchedChangesNothing(t *testing.T) {
	graph, verdict := flow.Parse([]byte(review))
	require.True(t, verdict.OK, verdict)
	for part, ids := range map[string][]string{
		"step":       {"enrich", "approve", "announce", "undo"},
		"transition": {"found", "again", "approved", "rejected"},
		"trigger":    {"drop"},
		"parameters": {""},
	} {
		for _, id := range ids {
			form, e := url.Values{}, &editor{Saved: &workflows.Edited{Graph: graph}, Part: part, ID: id}
			for _, f := range e.fields("") {
				for _, control := range append(f.Parts, f) {
					if control.Value != "" {
						form.Set(control.Name, strings.ReplaceAll(control.Value, "\n", "\r\n"))
					}
				}
			}
			patches, err := partKinds[part].patchesFor(graph, id, form)
			require.NoError(t, err)
			saved, err := graph.Apply(patches)
			require.NoError(t, err)
			assert.JSONEq(t, jsonx.Encode(graph), jsonx.Encode(saved), id)
		}
	}
}

func TestTheEditorRenamesRemovesAndMovesTheEntry(t *testing.T) {
	u := adminOfWorkflows(t)
	const editor = "editor?name=review&part="
	u.act(editor+"step&id=approve", "revision", "0", "id", "pause", "kind", "timer", "timer.duration", "PT5M",
		"human.message", "left over", "fallbackTransitionId", "rejected", "role", "on")
	u.act(editor+"transition&id=rejected", "revision", "1", "source", "pause", "target", "enrich", "role", "on")
	assert.Contains(t, u.act(editor+"trigger", "revision", "2", "kind", "cron", "cron", "often", "entityType", "Ip"),
		`error trigger "cron"`)
	u.act(editor+"trigger&id=drop", "revision", "3", "remove", "1")

	draft := u.workflow("review").Draft.Graph
	assert.JSONEq(t, `["pause",
		{"id":"pause","kind":"timer","timer":{"duration":"PT5M"},"fallbackTransitionId":"pause-enrich"},
		{"id":"pause-enrich","source":"pause","target":"enrich"},
		"pause", [{"id":"cron","kind":"cron","cron":"often"}]]`,
		jsonx.Encode([]any{
			draft.EntryStepID, draft.Steps[1], draft.Transitions[3], draft.Transitions[0].Target, draft.Triggers,
		}))
	assert.Contains(t, u.post("/w/default/editor/publish?name=review", "revision", "4").text(), "not valid")
	assert.Contains(t, u.act("editor/discard?name=review", "revision", "4"), "is discarded")
	assert.Nil(t, u.workflow("review").Draft)
}

func TestTheEditorKeepsWhatWasTypedAndPublishesOnlyWhatWasSeen(t *testing.T) {
	u := adminOfWorkflows(t)
	const step = "/w/default/editor?name=review&part=step"
	before := u.state()
	for cause, fields := range map[string][]string{
		`the name "enrich" is taken`:       {"id", "enrich"},
		"give it a name":                   {"id", " "},
		"Schema of the result is not JSON": {"resultSchema", "{"},
		"pth": {
			"postcondition.form", "json", "postcondition.json", `{"op":"exists","pth":"ctx.a"}`,
		},
		"someone has edited": {"revision", "7"},
	} {
		valid := []string{"revision", "0", "id", "new", "kind", "agent", "prompt", "a long text"}
		got := u.post(step, append(valid, fields...)...)
		assert.Equal(t, http.StatusBadRequest, got.code, cause)
		assert.Regexp(t, "cannot be saved .*"+cause+".* Prompt a long text", got.text())
	}
	require.Equal(t, before, u.state())

	u.publish("review", strings.Replace(review, "notifiers", "heralds", 1))
	assert.Contains(t, u.act("editor/publish?name=review", "revision", "0", "version", "1"), "Nothing was changed")
	u.act("editor?name=review&part=trigger", "revision", "0", "kind", "manual")
	assert.Contains(t, u.act("editor/publish?name=review", "revision", "0", "version", "2"), "Nothing was changed")
	assert.Regexp(t, "is published.* Version 3, published .* rights of root",
		u.act("editor/publish?name=review", "revision", "1"))
}

func TestEveryLinkOfWorkflowsWorks(t *testing.T) {
	u := adminOfWorkflows(t)
	u.act("editor?name=draft&part=step", "revision", "0", "id", markup,
		"kind", "agent", "agentId", oddID, "prompt", markup)
	u.followEveryLink(90)
	for page, cause := range map[string]string{
		"workflow":                          "name: is required",
		"workflow?name=reviews":             "nearest is review",
		"workflow?name=review&version=9":    "no version 9",
		"editor?name=a+b":                   "not a valid name",
		"editor?name=review&part=x":         "part:",
		"editor?name=review&part=step&id=x": "has no step",
		"runs?state=x":                      "state:",
		"runs?id=x":                         "x",
		"inbox?mine=x":                      "cursor:",
	} {
		got := u.get("/w/default/" + page)
		assert.True(t, got.code >= 400 && got.code < 500, "%s gave %d", page, got.code)
		assert.Contains(t, got.text(), cause, page)
	}
}
