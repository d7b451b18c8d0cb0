package conductor_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor/runs"
)

// furnishRuns leaves a row in each of the layer's tables, and no work going on.
func furnishRuns(w *world, workspace, mark string) {
	r := w.runner(hooked("")).by(w.agentIn(workspace, "ann", "admin"))
	defer r.runs.Close()
	r.start("done", fmt.Sprintf(`"name":%q,"input":%[1]q`, mark), hookedTo(newWebhookReceiver(w.t, nil).URL+"/"+mark))
	r.finish("done", fmt.Sprintf(`"error":%q`, mark))
	r.settledDelivery("done")
	r.runs.Close()
	r.start("open", fmt.Sprintf(`"assignee":%q`, mark))
	r.start("dependent", dependsOn("open"))
	r.serving(runs.Operation{ID: "echo", Description: mark})
	r.call(runs.CallRequest{OperationID: "echo", ParentID: "open"})
}

// useEveryRunQuery is the layer's share of useEveryQuery.
func useEveryRunQuery(t *testing.T, w *world) {
	config := hooked(newWebhookReceiver(t, nil).URL)
	config.MaxConcurrent = new(int64(1))
	r := w.runner(config)
	defer r.runs.Close()
	r.start("root", `"input":1`)
	r.start("child", childOf("root"))
	r.start("queued")
	r.start("under queued", childOf("queued"))
	r.start("waits", childOf("root"), dependsOn("queued"))
	r.read("queued")
	r.read("root")
	r.do("create_node", newDomain("run.com"), inRun("child"))
	r.hold(`{"node_ids":["domain:run.com"],"correlation_id":"child"}`)
	r.enqueue(bump("domain:run.com"), inRun("child"))
	for _, filter := range []string{`"limit":9`, `"roots":true`, `"parent_id":"root"`} {
		for _, state := range []string{"", "queued", "completed"} {
			r.list(fmt.Sprintf(`{%s,"state":%q}`, filter, state))
		}
	}
	worker, answered := r.serving(echoOperation), errors.New("answered")
	r.call(runs.CallRequest{OperationID: "echo", ParentID: "root"})
	require.ErrorIs(t, worker.Serve(t.Context(), func(call runs.Assignment) error {
		return errors.Join(worker.Answer(t.Context(), call.CorrelationID, nil, nil), answered)
	}, nil), answered)
	require.NoError(t, errorOf(r.runs.Operations(t.Context(), r.Session)))
	require.NoError(t, worker.Close(t.Context()))
	r.fail("root")
	r.abort("root", `"revert":true`)
	r.settledDelivery("root")
}

// fillWithRuns gives a workspace a history: mostly ended runs, most of them under one parent.
func fillWithRuns(r runner, size int) {
	r.start("root")
	var all sync.WaitGroup
	for _, id := range numbered(size, "run %d") {
		all.Go(func() {
			r.start(id, childOf("root"), `"input":1`)
			r.start("after "+id, dependsOn(id))
			r.finish(id)
		})
	}
	all.Wait()
}

func TestRunRequestsReadNoMoreAsEndedRunsPileUp(t *testing.T) {
	t.Parallel()
	w, log := newSQLiteWorld(t).recorded()
	r := w.runner(runs.Config{Passive: true})
	statements := func(workspace string, size int) int {
		r := r.by(w.agentIn(workspace, "ann", "editor"))
		fillWithRuns(r, size)
		before := log.runs
		r.start("late", childOf("root"))
		assert.Equal(t, size+1, r.read("root").TotalDescendants)
		r.finish("late")
		r.finish("root")
		return log.runs - before
	}
	assert.Equal(t, statements("small", 60), statements("large", 240))
	for query, args := range log.args {
		if strings.Contains(query, "r.parent_id = ") && !searchesByParentAndState(query) {
			require.Contains(t, query, "LIMIT")
			assert.Less(t, args[len(args)-1], int64(60), "it reads every child: %s", query)
		}
	}
}
