package resources

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor/runs"
	"graphconductor/conductor/workflows"
	"graphconductor/internal/base/jsonx"
)

const (
	workflowsURI = "conductor://w/workflows"
	reviewURI    = "conductor://w/workflows/review"
	awaitsURI    = "conductor://w/awaits"
)

// author publishes and works through the workflow "review" in the workspace "w".
type author struct {
	writer
	layer *workflows.Workflows
}

func newWorkflowsFixture(t *testing.T) (*fixture, author) {
	t.Parallel()
	r := openFixture(t, func(r *fixture) {
		base, err := runs.Open(t.Context(), r.engine, runs.Config{Passive: true})
		require.NoError(t, err)
		t.Cleanup(base.Close)
		r.resources.AddRuns(base)
		r.resources.AddWorkflows(workflows.New(r.engine, base))
	})
	return r, author{r.writer("lead", "editor", "w"), r.resources.workflows}
}

// publish publishes the workflow with text in every place where a graph takes free text.
func (w author) publish(text string) {
	work, ask, redo := "work"+escapeControls(text), "ask"+escapeControls(text), "redo"+escapeControls(text)
	graph := workflows.Value(jsonx.Encode(object{
		"entryStepId": work, "description": text,
		"steps": []object{
			{"id": work, "kind": "agent", "agentId": "workers", "prompt": "Look" + text},
			{"id": ask, "kind": "human", "fallbackTransitionId": redo,
				"human": object{"principal": object{"kind": "user", "ref": "lead"}, "message": "Keep?" + text}},
		},
		"transitions": []object{
			{"id": "on", "source": work, "target": ask,
				"guard": object{"op": "ne", "path": "stepResult.no", "value": text}},
			{"id": redo, "source": ask, "target": work, "guard": object{"op": "never"}},
		},
	}))
	_, err := w.layer.Publish(w.t.Context(), w.Session, workflows.PublishRequest{Name: "review", Graph: graph})
	require.NoError(w.t, err)
}

func (w author) start() (uri string) {
	started, err := w.layer.Run(w.t.Context(), w.Session, workflows.StartRequest{Name: "review"})
	require.NoError(w.t, err)
	return runsURI + "/" + started.CorrelationID
}

func (w author) work(text string) {
	leased, err := w.layer.Next(w.t.Context(), w.Session, workflows.NextRequest{Queue: "workers"})
	require.NoError(w.t, err)
	_, err = w.layer.Complete(w.t.Context(), w.Session,
		workflows.CompleteRequest{TaskID: leased.Task.TaskID, Result: workflows.Value(jsonx.Quote(text))})
	require.NoError(w.t, err)
}

func (w author) draft(name string, step object) {
	_, err := w.layer.Edit(w.t.Context(), w.Session, workflows.EditRequest{
		Name: name, Patches: []workflows.Patch{{Op: "add_step", Value: workflows.Value(jsonx.Encode(step))}},
	})
	require.NoError(w.t, err)
}

func TestWithoutTheToolsetThereAreNoWorkflowResources(t *testing.T) {
	r, _ := newRunsFixture(t)
	p := r.connect(false, "w")
	assert.NotRegexp(t, "workflows|/awaits",
		p.call("resources/templates/list", object{}).Raw+p.call("resources/list", object{}).Raw)
	assert.Contains(t, p.try("resources/read", object{"uri": awaitsURI}).Get("error.message").Str, "names no resource")
}

func TestAWorkflowIsListedCompletedAndDrawn(t *testing.T) {
	r, w := newWorkflowsFixture(t)
	p := r.connect(true, "w")
	w.publish("")
	w.publish("2")
	w.draft("sketch", object{"id": "someone", "kind": "human"})

	markdown, first := p.read(reviewURI + "?version=1")
	assert.Equal(t, `[1,2,"work"]`, first.Get("workflows.0.[version,latest_version,graph.entryStepId]").Raw)
	assert.Contains(t, markdown, strings.Join([]string{
		`n0["work (agent)"]`, `n1["ask (human)"]`, "start --> n0", `n0 -->|"on"| n1`, `n1 -.->|"redo"| n0`,
	}, "\n  "))
	assert.Contains(t, markdown, "- `ask`: asks `lead`: `Keep?`\n  - falls back to `work`")
	markdown, _ = p.read(workflowsURI + "/sketch")
	assert.Regexp(t, "(?s)only a draft.*## Draft.*`someone`: unfinished", markdown)
	_, page := p.read(workflowsURI + "?limit=1")
	_, page = p.read(workflowsURI + "?cursor=" + page.Get("next_cursor").Str)
	assert.Equal(t, `["sketch"]`, page.Get("workflows.#.name").Raw)
	for uri, want := range map[string]string{
		workflowsURI + "/reviews": "The nearest is review", reviewURI + "?version=3": "has no version 3",
	} {
		assert.Contains(t, p.try("resources/read", object{"uri": uri}).Get("error.message").Str, want)
	}

	listed := texts(p.call("resources/list", object{}).Get("resources.#.uri"))
	assert.Subset(t, listed,
		[]string{workflowsURI, awaitsURI, reviewURI, "skill://graph-conductor/references/workflows.md"})
	for _, uri := range listed {
		p.read(uri)
	}
	assert.Equal(t, []string{"sketch"}, texts(p.call("completion/complete", object{
		"ref":      object{"type": "ref/resource", "uri": "conductor://{workspace}/workflows/{name}"},
		"argument": object{"name": "name", "value": "s"},
	}).Get("completion.values")))
}

func TestWorkflowsAwaitsAndTracesNotify(t *testing.T) {
	r, w := newWorkflowsFixture(t)
	p, holder := r.connect(true, "w"), r.connect(false, "w")
	holder.who = w.Identity()
	w.domain("label", "a.com")
	p.subscribe(workflowsURI, reviewURI, awaitsURI, typesURI)
	w.publish("")
	p.expectUpdates(workflowsURI, reviewURI)
	run := w.start()
	p.expectNothingMore(w.writer)

	w.work("found")
	p.expectUpdates(awaitsURI)
	markdown, awaits := holder.read(awaitsURI)
	assert.Regexp(t, "asks `lead`: `Keep\\?`\n  - waits for any of `lead` until .*\n.*"+run, markdown)
	assert.True(t, awaits.Get("awaits.0.can_answer").Bool())
	p.expectNothingMore(w.writer) // what only one reader can do is no change
	markdown, traced := p.read(run)
	assert.Equal(t, `["work","ask"]`, traced.Get("run.workflow.steps.#.step_id").Raw)
	assert.Regexp(t, "`work` \\(agent\\): done by `lead`, then `on` to `ask`\n.*found.*\n"+
		".*`ask` \\(human\\): not ended\n  - await: `awt_", markdown)

	p.subscribe(run)
	_, err := w.layer.Respond(t.Context(), w.Session,
		workflows.RespondRequest{AwaitID: awaits.Get("awaits.0.await_id").Str, Approved: new(false)})
	require.NoError(t, err)
	p.expectUpdates(awaitsURI, run)
	_, err = w.layer.Next(t.Context(), w.Session, workflows.NextRequest{Queue: "workers"})
	require.NoError(t, err)
	p.expectUpdates(run)
}

func TestAWorkflowsTextStaysText(t *testing.T) {
	r, w := newWorkflowsFixture(t)
	p := r.connect(false, "w")
	const quoted = `"[^"<>%|` + "`" + `\]]*"`
	statement := regexp.MustCompile(`^  (start\(\["start"\]\)|start --> n\d+|n\d+\[` + quoted + `\]|` +
		`n\d+ -\.?->\|` + quoted + `\| n\d+)$`)
	for _, awkward := range awkwardTexts {
		w.publish(awkward)
		run := w.start()
		w.work(awkward)
		for _, uri := range []string{workflowsURI, reviewURI, awaitsURI, run} {
			markdown, _ := p.read(uri)
			assertOnlyInCode(t, markdown)
			if _, diagram, drawn := strings.Cut(markdown, "\nflowchart TD\n"); drawn {
				diagram, _, _ = strings.Cut(diagram, "\n```\n")
				for line := range strings.SplitSeq(diagram, "\n") {
					assert.Regexp(t, statement, line)
				}
			}
		}
	}
}
