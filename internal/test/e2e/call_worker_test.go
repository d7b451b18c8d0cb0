package e2e

import (
	"encoding/json"
	"os"
	"testing"
	"time"

	gorilla "github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/test/mcptest"
)

var echoOperation = object{"operationId": "echo"}

func TestAStockWorkerServesAnOperationAndItsDisconnectFailsTheCall(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		const exact = `{"z":12345678901234567890,"a":"\u0000é"}`
		near, far, token := serveRuns(store), serveRuns(store), store.Token("ann", "editor")
		workerToken := store.Token("dns", "enrichment")
		for _, server := range []*mcptest.Process{near, far} {
			worker, caller := dialCalls(t, near, workerToken).register(echoOperation), dialCalls(t, server, token)
			parent := caller.must("start_run", object{"name": "scan"}).Get("correlation_id").Str
			caller.request("first", "echo", json.RawMessage(exact), "parentRequestId", parent)
			call := worker.nextWith("type", "call.requested")
			id := call.Get("requestId").Str
			assert.Equal(t, []string{"echo", exact, "ann", parent},
				texts(call.Get("[operationId,input,callerId,parentRequestId]")))
			worker.respond(id, json.RawMessage(call.Get("input").Raw))
			assert.Equal(t, []string{exact, "worker", id},
				texts(caller.expect("call.responded", "first").Get("output.[data,meta.source,meta.correlationId]")))
			assert.Equal(t, []string{id, "echo", "completed"},
				texts(caller.must("read_run", runNamed(parent)).Get("children.0.[correlation_id,name,state]")))
			worker.requireNoFrames()

			caller.request("answered", "echo", 1)
			answered := worker.nextCallID()
			caller.request("dropped", "echo", 2)
			dropped := worker.nextCallID()
			worker.respond(answered, "in time")
			require.NoError(t, worker.Close())
			assert.Equal(t, "in time", caller.data("answered").Str)
			assert.Contains(t, caller.failsWith("EXECUTION_ERROR", "dropped").Get("message").Str, "disconnected")
			assert.Equal(t, []string{"failed", "EXECUTION_ERROR"}, caller.awaitRunEnd(dropped))
			caller.refused("OPERATION_NOT_FOUND", "echo", 3)
			caller.requireNoFrames()
		}
	})
}

func TestACallFailsWhenItsWorkersServerIsKilled(t *testing.T) {
	onEveryStoreAtOnce(t, workersServerEnds)
}

func workersServerEnds(t *testing.T, store *mcptest.Store) {
	token, server := store.Token("ann", "editor"), serveRuns(store)
	caller := dialCalls(t, server, token)
	survivor := dialCalls(t, server, token).register(object{"operationId": "lasting"})
	for signal, cause := range map[os.Signal]string{os.Interrupt: "disconnected", os.Kill: "stopped answering"} {
		victim := serveRuns(store)
		worker := dialCalls(t, victim, token).register(echoOperation)
		caller.request("call", "echo", 1)
		worker.nextCallID()
		require.NoError(t, victim.Process.Signal(signal))
		assert.Contains(t, caller.failsWith("EXECUTION_ERROR", "call").Get("message").Str, cause)
	}
	caller.request("call", "lasting", 1)
	survivor.respond(survivor.nextCallID(), "its lease was renewed")
	caller.data("call")
}

// callScenarios runs scenarios on one server, each in a workspace of its own.
func callScenarios(t *testing.T, scenarios map[string]func(t *testing.T, dial func(agent, role string) *callPeer)) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		server := serveRuns(store)
		for name, scenario := range scenarios {
			t.Run(name, func(t *testing.T) {
				scenario(t, func(agent, role string) *callPeer {
					return dialCalls(t, server, store.Token(name+"-"+agent, role, "--workspace", name))
				})
			})
		}
	})
}

func TestRemoteOperations(t *testing.T) {
	callScenarios(t, map[string]func(*testing.T, func(string, string) *callPeer){
		"declarations": callsFollowTheirDeclaration,
		"aborts":       abortsReachAWorkerAndItsCalls,
		"deadlines":    callDeadlinesAndLostCallers,
		"room":         idleOperationsAreEvicted,
	})
}

func callsFollowTheirDeclaration(t *testing.T, dial func(string, string) *callPeer) {
	caller, stranger := dial("ann", "editor"), dial("eve", "editor")
	worker := dial("dns", "enrichment").register(object{
		"operationId":  "dns.resolve",
		"inputSchema":  object{"type": "string"},
		"outputSchema": object{"type": "array"},
		"errors":       []object{{"code": "NO_SUCH_HOST"}},
	})
	assert.JSONEq(t, `["worker",1,"string","NO_SUCH_HOST"]`,
		caller.must("operations.list", nil).
			Get(`operations.#(operationId=="dns.resolve").[source,workers,inputSchema.type,errors.0.code]`).Raw)
	caller.refused("VALIDATION_ERROR", "dns.resolve", 7)
	dial("reader", "readonly").refused("ACCESS_DENIED", "dns.resolve", "a.example")
	stranger.refused("ACCESS_DENIED", "operations.register",
		object{"operations": []object{{"operationId": "dns.resolve"}}})
	for _, taken := range []string{"submit_command", "graph.submit_command", "operations.list"} {
		stranger.refused("VALIDATION_ERROR", "operations.register",
			object{"operations": []object{{"operationId": taken}}})
	}
	for _, c := range []struct {
		answer     string
		members    []any
		code, want string
	}{
		{
			"call.error",
			[]any{"code", "NO_SUCH_HOST", "details", object{"host": "a"}},
			"NO_SUCH_HOST",
			`"details":{"host":"a"}`,
		},
		{"call.error", []any{"code", "UNKNOWN_ERROR", "message", "who knows"}, "UNKNOWN_ERROR", "who knows"},
		{"call.error", []any{"code", "UNDECLARED"}, "EXECUTION_ERROR", `"details":{"code":"UNDECLARED"}`},
		{"call.responded", []any{"output", object{"data": "no list"}}, "EXECUTION_ERROR", "was refused"},
		{"call.completed", nil, "EXECUTION_ERROR", "no output"},
		{"call.aborted", nil, "ABORTED", "gave it up"},
		{"call.responded", []any{"output", []string{"no envelope"}}, "EXECUTION_ERROR", "cannot be read"},
		{"call.responded", []any{"output", object{"hosts": "no envelope"}}, "EXECUTION_ERROR", "must be {data, meta?}"},
	} {
		caller.request("call", "dns.resolve", "a.example")
		id := worker.nextCallID()
		stranger.respond(id, []string{"forged"})
		stranger.requireNoFrames()
		worker.send(c.answer, id, c.members...)
		assert.Contains(t, caller.failsWith(c.code, "call").Raw, c.want)
	}
}

func idleOperationsAreEvicted(t *testing.T, dial func(string, string) *callPeer) {
	many := make([]object, 1000)
	for i := range many {
		many[i] = object{"operationId": "old." + jsonx.Encode(i)}
	}
	worker, admin, stranger := dial("dns", "enrichment").register(many...), dial("root", "admin"), dial("eve", "editor")
	fresh := object{"operations": []object{{"operationId": "fresh"}}}
	admin.refused("LIMIT_EXCEEDED", "operations.register", fresh)
	admin.request("call", "old.0", nil)
	worker.nextCallID()
	require.NoError(t, worker.Close())
	admin.failsWith("EXECUTION_ERROR", "call")
	stranger.refused("LIMIT_EXCEEDED", "operations.register", fresh)
	admin.must("operations.register", fresh)
	assert.Len(t, admin.must("operations.list", nil).Get(`operations.#(source=="worker")#`).Array(), 1000)
}

func TestCallsUnderWayEndBeforeTheServerStops(t *testing.T) {
	store := mcptest.NewStore(t)
	server, token := serveRuns(store), store.Token("ann", "editor")
	caller := dialCalls(t, server, token)
	worker := dialCalls(t, server, token).register(echoOperation)
	watcher := dialCalls(t, server, token)
	watcher.request("all", "timeline.subscribe", nil)
	watcher.requireNoFrames()
	caller.request("call", "echo", nil)
	id := worker.nextCallID()
	require.NoError(t, server.Process.Signal(os.Interrupt))
	requireGoingAway := func(peer *callPeer) {
		frame, err := peer.read()
		require.True(t, gorilla.IsCloseError(err, gorilla.CloseGoingAway), "%s %v", frame.Raw, err)
	}
	requireGoingAway(watcher)
	worker.must("submit_command", createDomain("", "late.example"), "parentRequestId", id)
	worker.respond(id, "done")
	assert.Equal(t, "done", caller.data("call").Str)
	requireGoingAway(caller)
	requireGoingAway(worker)
}

func abortsReachAWorkerAndItsCalls(t *testing.T, dial func(string, string) *callPeer) {
	caller, outer := dial("ann", "editor"), dial("outer", "enrichment").register(object{"operationId": "outer"})
	inner := dial("inner", "enrichment").register(object{"operationId": "inner"})
	for _, byFrame := range []bool{true, false} {
		caller.request("call", "outer", nil)
		outerID := outer.nextCallID()
		write := command("create_node", "", object{"entity_type": "Individual", "properties": object{"full_name": "A"}})
		assert.Equal(t, outerID,
			outer.must("submit_command", write, "parentRequestId", outerID).Get("correlation_id").Str)
		outer.request("child", "inner", nil, "parentRequestId", outerID)
		outer.request("watch", "timeline.subscribe", nil, "parentRequestId", outerID)
		innerID := inner.nextCallID()
		outer.requireNoFrames()
		assert.Equal(t, []string{outerID},
			texts(caller.must("read_run", runNamed(innerID)).Get("lineage.#.correlation_id")))
		if byFrame {
			caller.send("call.aborted", "call")
			caller.expect("call.aborted", "call")
		} else {
			caller.must("abort_run", runNamed(outerID))
			caller.failsWith("ABORTED", "call")
		}
		outer.expect("call.aborted", outerID)
		outer.failsWith("ABORTED", "child")
		outer.failsWith("ABORTED", "watch")
		inner.expect("call.aborted", innerID)
		inner.respond(innerID, "too late")
		inner.requireNoFrames()
		assert.Equal(t, []string{"aborted", "parent_aborted"}, caller.awaitRunEnd(innerID))
		outer.refused("RUN_NOT_ACTIVE", "submit_command", write, "parentRequestId", outerID)
		caller.refused("RUN_NOT_ACTIVE", "submit_command", write, "parentRequestId", "call")
	}
}

func callDeadlinesAndLostCallers(t *testing.T, dial func(string, string) *callPeer) {
	caller, worker := dial("ann", "editor"), dial("dns", "enrichment").register(echoOperation)
	due := time.Now().Add(time.Hour)
	caller.request("left", "echo", nil, "deadline", due)
	call := worker.nextWith("type", "call.requested")
	assert.WithinDuration(t, due, time.UnixMilli(call.Get("deadline").Int()), time.Minute)

	// On a slow machine a deadline may pass before its run is created, so retry with longer ones.
	for within := 50 * time.Millisecond; len(caller.must("list_runs", nil).Get("runs").Array()) < 2; within *= 2 {
		caller.refused("TIMEOUT", "echo", nil, "deadline", time.Now().Add(within).UnixMilli())
	}
	assert.Equal(t, []string{"failed", "TIMEOUT"},
		caller.awaitRunEnd(caller.must("list_runs", nil).Get("runs.0.correlation_id").Str))

	require.NoError(t, caller.Close())
	worker.expect("call.aborted", call.Get("requestId").Str)
	assert.Equal(t, []string{"aborted", "its caller stopped waiting"}, worker.awaitRunEnd(call.Get("requestId").Str))
}
