package store_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	. "graphconductor/conductor/internal/enginetest"
	. "graphconductor/conductor/internal/enginetest/layertest"
	"graphconductor/conductor/runs"
)

// useEveryRunQuery is the part of useEveryQuery that calls the runs layer.
func useEveryRunQuery(t *testing.T, env *Env) {
	config := WebhookConfig(NewWebhookReceiver(t, nil).URL)
	config.MaxConcurrent = new(int64(1))
	r := NewRunClient(env, config)
	defer r.Runs.Close()
	r.Start("root", `"input":1`)
	r.Start("child", ChildOf("root"))
	r.Start("queued")
	r.Start("under queued", ChildOf("queued"))
	r.Start("waits", ChildOf("root"), DependsOn("queued"))
	r.Read("queued")
	r.Read("root")
	r.Do("create_node", NewDomain("run.com"), InRun("child"))
	r.MustClaim(`{"node_ids":["domain:run.com"],"correlation_id":"child"}`)
	r.Enqueue(Increment("domain:run.com"), InRun("child"))
	for _, filter := range []string{`"limit":9`, `"roots":true`, `"parent_id":"root"`} {
		for _, state := range []string{"", "queued", "completed"} {
			r.List(fmt.Sprintf(`{%s,"state":%q}`, filter, state))
		}
	}
	worker, answered := r.RegisterWorker(runs.Operation{ID: "echo"}), errors.New("answered")
	r.Call(runs.CallRequest{OperationID: "echo", ParentID: "root"})
	require.ErrorIs(t, worker.Serve(t.Context(), func(call runs.Assignment) error {
		return errors.Join(worker.Answer(t.Context(), call.CorrelationID, nil, nil), answered)
	}, nil), answered)
	require.NoError(t, ErrorOf(r.Runs.Operations(t.Context(), r.Session)))
	require.NoError(t, worker.Close(t.Context()))
	r.Fail("root")
	r.Abort("root", `"revert":true`)
	r.AwaitDelivery("root")
}

// fillWithRuns gives a workspace a history: mostly ended runs, most of them under one parent.
func fillWithRuns(r RunClient, size int) {
	r.Start("root")
	var all sync.WaitGroup
	for _, id := range Numbered(size, "run %d") {
		all.Go(func() {
			r.Start(id, ChildOf("root"), `"input":1`)
			r.Start("after "+id, DependsOn(id))
			r.Finish(id)
		})
	}
	all.Wait()
}

func TestRunRequestsReadNoMoreAsEndedRunsPileUp(t *testing.T) {
	t.Parallel()
	env, log := recordQueries(NewSQLiteEnv(t))
	r := NewRunClient(env, runs.Config{Passive: true})
	statements := func(workspace string, size int) int {
		r := r.With(env.AgentIn(workspace, "ann", "editor"))
		fillWithRuns(r, size)
		before := log.count
		r.Start("late", ChildOf("root"))
		assert.Equal(t, size+1, r.Read("root").TotalDescendants)
		r.Finish("late")
		r.Finish("root")
		return log.count - before
	}
	assert.Equal(t, statements("small", 60), statements("large", 240))
	for query, args := range log.args {
		if strings.Contains(query, "r.parent_id = ") && !searchesByParentAndState(query) {
			require.Contains(t, query, "LIMIT")
			assert.Less(t, args[len(args)-1], int64(60), "it reads every child: %s", query)
		}
	}
}
