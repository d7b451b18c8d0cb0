package resources

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor/runs"
	"graphconductor/internal/base/jsonx"
)

const runsURI, runQueueURI, runTreesURI = "conductor://w/runs", "conductor://w/run-queue", "conductor://w/run-tree"

// runner starts and ends runs in the workspace "w", under a cap of 1.
type runner struct {
	writer
	layer *runs.Runs
}

func newRunsFixture(t *testing.T) (*fixture, runner) {
	t.Parallel()
	r := openFixture(t, func(r *fixture) {
		layer, err := runs.Open(t.Context(), r.engine, runs.Config{MaxConcurrent: new(int64(1))})
		require.NoError(t, err)
		t.Cleanup(layer.Close)
		r.resources.AddRuns(layer)
	})
	return r, runner{r.writer("lead", "editor", "w"), r.resources.runs}
}

func (w runner) start(id, parent string, dependsOn ...string) {
	_, err := w.layer.Start(w.t.Context(), w.Session,
		runs.StartRequest{Name: id, CorrelationID: id, ParentID: parent, DependsOn: dependsOn})
	require.NoError(w.t, err)
}

func (w runner) finish(id string, failure runs.Value) {
	_, err := w.layer.Finish(w.t.Context(), w.Session, runs.FinishRequest{CorrelationID: id, Error: failure})
	require.NoError(w.t, err)
}

func TestWithoutTheToolsetThereAreNoRunResources(t *testing.T) {
	p := newFixture(t).connect(false, "w")
	assert.NotContains(t, p.call("resources/templates/list", object{}).Raw+p.call("resources/list", object{}).Raw,
		"run-")
	assert.Contains(t, p.try("resources/read", object{"uri": runQueueURI}).Get("error.message").Str,
		"names no resource")
}

func TestTheRunTreeShowsParentsAndDependencies(t *testing.T) {
	r, w := newRunsFixture(t)
	p := r.connect(true, "w")
	w.start("earlier", "")
	w.finish("earlier", nil)
	w.start("root", "")
	w.start("fetch", "root", "earlier")
	w.start("report", "root", "fetch")
	w.start("page", "fetch")

	markdown, tree := p.read(runTreesURI + "/root")
	assert.Equal(t, `[["root",0,"running"],["fetch",1,"running"],["page",2,"running"],["report",1,"queued"]]`,
		tree.Get("runs.#.[correlation_id,depth,state]").Raw)
	assert.Regexp(t, "\n- `root`.*\n  - `fetch`.*depends on `earlier`\n"+
		"    - `page`.*\n  - `report`.*awaiting_dependencies", markdown)
	assert.Contains(t, markdown, strings.Join([]string{
		"flowchart TD", `n0["root (running)"]:::running`, `n1["fetch (running)"]:::running`, "n0 --> n1",
		`n2["page (running)"]:::running`, "n1 --> n2",
		`n3["report (queued)"]:::queued`, "n0 --> n3", `n4["earlier (completed)"]:::completed`,
		"n4 -.-> n1", "n1 -.-> n3",
	}, "\n  "))

	markdown, tree = p.read(runTreesURI + "/root?limit=3")
	assert.Equal(t, `[4,["root","fetch","report"]]`, tree.Get("[total_runs,runs.#.correlation_id]").Raw)
	assert.Contains(t, markdown, "has more children: `"+runTreesURI+"/fetch`")
	_, tree = p.read(runTreesURI + "/fetch")
	assert.Equal(t, `[["root"],[0,1]]`, tree.Get("[lineage.#.correlation_id,runs.#.depth]").Raw)
	_, trees := p.read(runTreesURI)
	assert.Equal(t, `[["root","fetch","page","report"],["earlier"]]`, trees.Get("trees.#.runs.#.correlation_id").Raw)
	_, trees = p.read(runTreesURI + "?limit=1")
	_, trees = p.read(runTreesURI + "?cursor=" + trees.Get("next_cursor").Str)
	assert.Equal(t, `["earlier"]`, trees.Get("trees.#.runs.0.correlation_id").Raw)

	w.domain("label", "a.com")
	assert.Contains(t, p.try("resources/read", object{"uri": runTreesURI + "/label"}).Get("error.message").Str,
		"no run was started")
}

func TestQueuedRunsShowWhereverRunsShow(t *testing.T) {
	r, w := newRunsFixture(t)
	p := r.connect(false, "w")
	w.domain("label", "a.com")
	w.start("first", "")
	w.start("second", "")
	w.start("third", "")
	w.domain("first", "b.com")
	_, err := w.layer.Prioritise(t.Context(), w.Session,
		runs.PriorityRequest{CorrelationID: "third", Priority: new(int64(5))})
	require.NoError(t, err)

	markdown, queue := p.read(runQueueURI)
	assert.Equal(t, []string{"third", "second"}, texts(queue.Get("runs.#.correlation_id")))
	assert.Contains(t, markdown, "1 root run under way, with a cap of 1.")
	markdown, list := p.read(runsURI)
	assert.Equal(t, `[["first",1,"running"],["third",0,"queued"],["second",0,"queued"],["label",1]]`,
		list.Get("runs.#.[correlation_id,total_events,state]").Raw)
	assert.Contains(t, markdown, "`third` is queued (`at_capacity`), with no events")
	assert.NotContains(t, list.Raw, "0001-01-01")
	markdown, run := p.read(runsURI + "/second")
	assert.Equal(t, `["queued",[]]`, run.Get("[run.state,events]").Raw)
	assert.Contains(t, markdown, "number 2 in line")

	listed := p.call("resources/list", object{}).Get("resources")
	assert.Subset(t, texts(listed.Get("#.name")), []string{
		"w: run-queue", "w: run-trees", "w: run second (queued)", "w: run first (running)", "w: run label",
	})
	for _, uri := range texts(listed.Get("#.uri")) {
		p.read(uri)
	}
	for segment, want := range map[string][]string{
		"runs": {"first", "label", "third", "second"}, "run-tree": {"third", "second", "first"},
	} {
		template := "conductor://{workspace}/" + segment + "/{correlation_id}"
		assert.Equal(t, want, texts(p.call("completion/complete", object{
			"ref":      object{"type": "ref/resource", "uri": template},
			"argument": object{"name": "correlation_id", "value": ""},
		}).Get("completion.values")), segment)
	}
}

func TestEveryRunIsOnOnePageOfAnySize(t *testing.T) {
	r, w := newRunsFixture(t)
	p := r.connect(false, "w")
	w.start("root", "")
	for i, sort := range "sslwlssswwllswsll" { // started, label, or started and writing
		id := fmt.Sprint("run", i)
		if sort != 'l' {
			w.start(id, "root")
		}
		if sort != 's' {
			w.domain(id, "a.com")
		}
	}
	w.domain("run0", "a.com")
	_, whole := p.read(runsURI)
	require.EqualValues(t, 18, whole.Get("runs.#").Int())
	for limit := 1; limit <= 19; limit++ {
		var paged []string
		cursor := ""
		for {
			_, page := p.read(fmt.Sprintf("%s?limit=%d&cursor=%s", runsURI, limit, url.QueryEscape(cursor)))
			assert.LessOrEqual(t, page.Get("runs.#").Int(), int64(limit))
			paged = append(paged, texts(page.Get("runs.#.correlation_id"))...)
			cursor = page.Get("next_cursor").Str
			if cursor == "" {
				break
			}
		}
		assert.Equal(t, texts(whole.Get("runs.#.correlation_id")), paged, limit)
	}
}

func TestRunsNotifyOfChangesAndNotOfTime(t *testing.T) {
	for name, modern := range map[string]bool{"legacy": false, "modern": true} {
		t.Run(name, func(t *testing.T) {
			r, w := newRunsFixture(t)
			p := r.connect(modern, "w")
			const firstRun, firstTree, secondRun = runsURI + "/first", runTreesURI + "/first", runsURI + "/second"
			all := []string{runsURI, runQueueURI, runTreesURI, firstRun, firstTree, secondRun}
			w.domain("label", "a.com")
			p.subscribe(append(all, typesURI)...)

			w.start("first", "")
			p.expectUpdates(runsURI, runQueueURI, runTreesURI, firstRun, firstTree)
			for _, uri := range all[:5] { // a read is a check too
				p.read(uri)
			}
			p.expectNothingMore(w.writer)
			w.start("second", "")
			p.expectUpdates(runsURI, runQueueURI, runTreesURI, secondRun)
			p.expectNothingMore(w.writer)
			w.finish("first", nil)
			p.expectUpdates(all...)
		})
	}
}

func TestARunsTextStaysText(t *testing.T) {
	r, w := newRunsFixture(t)
	p := r.connect(false, "w")
	statement := regexp.MustCompile(`^  (n\d+\["[^"<>%|` + "`" + `\]]*"\]:::[a-z]+|` +
		`n\d+ -\.?-> n\d+|classDef [a-z]+ fill:.*)$`)
	for _, awkward := range awkwardTexts {
		id := "x" + escapeControls(awkward) + "x"
		w.start(id, "")
		w.start(id+"1", id)
		w.start(id+"2", id)
		w.start(id+"3", id, id+"2")
		w.start(id+"4", id, id+"3")
		w.start(id+"5", id)
		w.finish(id+"1", runs.Value(jsonx.Encode(object{"code": awkward, "message": awkward})))
		_, err := w.layer.Abort(t.Context(), w.Session, runs.AbortRequest{CorrelationID: id + "5", Reason: awkward})
		require.NoError(t, err)

		escaped := url.PathEscape(id)
		for _, path := range []string{
			"runs", "run-queue", "run-tree", "run-tree/" + escaped, "runs/" + escaped + "1", "runs/" + escaped + "5",
		} {
			markdown, _ := p.read("conductor://w/" + path)
			assertOnlyInCode(t, markdown)
			if _, diagram, drawn := strings.Cut(markdown, "\nflowchart TD\n"); drawn {
				diagram, _, _ = strings.Cut(diagram, "\n```\n")
				for line := range strings.SplitSeq(diagram, "\n") {
					assert.Regexp(t, statement, line)
				}
			}
		}
		w.finish(id, nil)
	}
}
