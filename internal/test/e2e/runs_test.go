package e2e

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

func serveRuns(store *mcptest.Store, flags ...string) *mcptest.Process {
	return store.HTTP(append([]string{"--toolsets", "graph,runs"}, flags...)...)
}

func runNamed(id string) object { return object{"correlation_id": id} }

// cappedServers is two servers that allow 3 concurrent runs. When a call to one fails, it is resent to the other.
type cappedServers struct {
	t       *testing.T
	clients [2]atomic.Pointer[mcptest.Client]
}

func (f *cappedServers) call(server int, tool string, arguments object) mcpclient.Reply {
	for deadline := time.Now().Add(hangTimeout); time.Now().Before(deadline) && f.t.Context().Err() == nil; server++ {
		if reply, err := f.clients[server%2].Load().Call(f.t.Context(), tool, arguments); err == nil {
			assert.Contains(f.t, []conductor.Status{conductor.Success, conductor.Duplicate}, reply.Status, reply.Raw)
			return reply
		}
	}
	assert.Fail(f.t, "no server answered", tool)
	return mcpclient.Reply{}
}

func TestFiftyRunsOnTwoServersKeepACapOfThreeInOrderThroughAKill(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		const total, maxRuns = 50, 3
		servers, token := &cappedServers{t: t}, store.Token("orchestrator", "editor")
		launch := func(server int) {
			process := serveRuns(store, "--max-concurrent-runs", "3")
			servers.clients[server].Store(process.Connect(token, mcpclient.Options{Name: "agent"}))
		}
		launch(0)
		launch(1)
		var ids []string
		for i := range total {
			ids = append(ids, fmt.Sprint("run-", i))
			state := servers.call(i, "start_run", object{"name": "scan", "correlation_id": ids[i]}).Get("state").Str
			require.Equal(t, i < maxRuns, state == "running")
		}

		var agents sync.WaitGroup
		defer agents.Wait()
		var working atomic.Int64
		finished, restarted := make(chan struct{}, total), make(chan struct{})
		allowRest := sync.OnceFunc(func() { close(restarted) })
		defer allowRest()
		for i, id := range ids {
			agents.Go(func() {
				servers.call(i, "read_run", object{"correlation_id": id, "until": "started", "wait_seconds": 50})
				assert.LessOrEqual(t, working.Add(1), int64(maxRuns), "agents at work")
				write := createDomain(id, id+".example")
				write["idempotency_key"] = id
				servers.call(i, "submit_command", write)
				running := servers.call(i+1, "list_runs", object{"state": "running"}).Get("runs").Array()
				assert.LessOrEqual(t, len(running), maxRuns, "as the other server sees it")
				if i >= 35 {
					<-restarted
				}
				working.Add(-1)
				servers.call(i, "finish_run", runNamed(id))
				finished <- struct{}{}
			})
		}
		for server := range 2 {
			for range 10 {
				receive(t, finished)
			}
			servers.clients[server].Load().Server.Kill()
			launch(server)
		}
		allowRest()
		agents.Wait()

		stored := servers.call(0, "list_runs", object{"limit": total}).Get("runs").Array()
		slices.Reverse(stored)
		require.Len(t, stored, total)
		assert.Equal(t, maxRuns, peakConcurrency(stored))
		for i, run := range stored {
			assert.Equal(t, []string{ids[i], "completed"}, texts(run.Get("[correlation_id,state]")))
			assert.False(t, run.Get("started_at").Time().Before(stored[max(i-1, 0)].Get("started_at").Time()),
				"%s started out of turn", ids[i])
		}
		assert.Len(t, exportedNodes(t, store), total)
		store.Run("verify")
	})
}

// peakConcurrency returns the largest number of runs that were running at the same time, according to their stored
// times.
func peakConcurrency(stored []gjson.Result) (peak int) {
	for _, run := range stored {
		at, together := run.Get("started_at").Time(), 0
		for _, other := range stored {
			if !other.Get("started_at").Time().After(at) && other.Get("ended_at").Time().After(at) {
				together++
			}
		}
		peak = max(peak, together)
	}
	return peak
}

func TestAbortingAThreeLevelTreeWithRevertLeavesOnlyAnUnrelatedAgentsWrites(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		server := serveRuns(store)
		client := func(name string) *mcptest.Client {
			return server.Connect(store.Token(name, "editor"), mcpclient.Options{Name: name})
		}
		lead, helper, unrelated := client("lead"), client("helper"), client("unrelated")
		link := func(run, source, target string) object {
			return command("create_edge", run, object{
				"source_id": "domain:" + source, "target_id": "domain:" + target, "edge_type": "LINKS",
			})
		}
		content := func(store *mcptest.Store) string {
			graph := runJSON(t, store, "export")
			return graph.Get("[nodes.#.[id,properties],edges.#.[id,source_id,target_id,properties]]").Raw
		}
		// The twin store gets only the unrelated agent's writes, so it shows what the revert must leave.
		twin := mcptest.NewStore(t)
		twinClient := twin.Stdio(mcpclient.Options{Name: "unrelated"})
		writeUnrelated := func(writes ...object) {
			for _, write := range writes {
				unrelated.Must("submit_command", write)
				twinClient.Must("submit_command", write)
			}
		}
		writeUnrelated(createDomain("", "old.example"), createDomain("", "doomed.example"),
			link("", "old.example", "doomed.example"), updateDomain("", "old.example", object{"risk": 1}))

		lead.Must("start_run", object{"name": "top", "correlation_id": "top"})
		helper.Must("start_run", object{"name": "middle", "correlation_id": "middle", "parent_id": "top"})
		for _, id := range []string{"leaf", "done"} {
			helper.Must("start_run", object{"name": id, "correlation_id": id, "parent_id": "middle"})
		}
		lead.Must("submit_command", createDomain("top", "new.example"))
		helper.Must("submit_command", updateDomain("leaf", "old.example", object{"risk": 2}))
		writeUnrelated(updateDomain("", "old.example", object{"seen": true}), createDomain("", "own.example"))
		helper.Must("submit_command", link("middle", "new.example", "own.example"))
		helper.Must("submit_command", command("delete_node", "done", object{"id": "domain:doomed.example"}))
		helper.Must("finish_run", runNamed("done"))
		lead.Must("submit_command", updateDomain("top", "old.example", object{"risk": 3}))
		writeUnrelated(link("", "own.example", "old.example"))
		helper.Must("claim_region", object{"node_ids": []string{"domain:new.example"}, "correlation_id": "leaf"})
		queued := updateDomain("middle", "new.example", object{"late": true})
		queued["queue"] = true
		helper.Expect(conductor.Queued, "submit_command", queued)
		require.NotEqual(t, content(twin), content(store))

		before := lead.Must("read_timeline", object{}).Get("events.0.seq").Int()
		reply := lead.Must("abort_run", object{"correlation_id": "top", "revert": true})
		assert.JSONEq(t, `[["top","middle","leaf"],1]`, reply.Get("[aborted,cancelled_commands]").Raw)
		assert.JSONEq(t, content(twin), content(store))
		assert.Equal(t, []string{"REVERT"},
			texts(lead.Must("read_timeline", object{"after_seq": before}).Get("events.#.event_type")))

		plain := store.Stdio(mcpclient.Options{Name: "helper"})
		plain.Expect(conductor.RunNotActive, "submit_command", createDomain("leaf", "after.example"))
		store.Run("verify")
	})
}
