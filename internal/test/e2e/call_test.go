package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	gorilla "github.com/gorilla/websocket"
	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

func TestCallProtocol(t *testing.T) {
	callScenarios(t, map[string]func(*testing.T, func(string, string) *callPeer){
		"tools":         toolsAreOperations,
		"parents":       callsJoinTheirParentsRun,
		"subscriptions": callSubscriptions,
		"frames":        badFramesHarmNoOtherCall,
	})
}

func toolsAreOperations(t *testing.T, dial func(string, string) *callPeer) {
	ann := dial("ann", "editor")
	ann.request("write", "submit_command", createDomain("", "a.example"), "callerId", "forged")
	assert.Equal(t, []string{"SUCCESS", "tool", "submit_command"},
		texts(ann.expect("call.responded", "write").Get("output.[data.status,meta.source,meta.operationId]")))
	assert.Equal(t, "tools-ann", ann.must("graph.read_timeline", nil).Get("events.0.agent_id").Str)
	assert.NotEmpty(t,
		ann.refused("ALREADY_EXISTS", "submit_command", createDomain("", "a.example")).Get("details.hint").Str)
	ann.refused("OPERATION_NOT_FOUND", "nothing", nil)
	ann.refused("VALIDATION_ERROR", "read_run", object{"colour": 1})
	ann.refused("ACCESS_DENIED", "get_status", object{"workspace": "default"})
	dial("reader", "readonly").refused("ACCESS_DENIED", "start_run", object{"name": "scan"})
	ann.refused("TIMEOUT", "submit_command", createDomain("", "late.example"), "deadline", 1)
	ann.refused("NOT_FOUND", "read_node_with_version", object{"node_id": "domain:late.example"})
	ann.requireNoFrames()
}

func callsJoinTheirParentsRun(t *testing.T, dial func(string, string) *callPeer) {
	ann := dial("ann", "editor")
	ann.must("start_run", object{"name": "scan", "correlation_id": "job"})
	unnamed := func(name string, absent any) object {
		write := createDomain("", name)
		write["correlation_id"] = absent
		return write
	}
	inputs := []any{unnamed("a.example", nil), unnamed("b.example", ""), jsonx.Encode(unnamed("c.example", nil))}
	for _, input := range inputs {
		assert.Equal(t, "job", ann.must("submit_command", input, "parentRequestId", "job").Get("correlation_id").Str)
	}
	own := ann.must("submit_command", createDomain("own", "d.example"), "parentRequestId", "job")
	assert.Equal(t, "own", own.Get("correlation_id").Str)
	child := ann.must("start_run", object{"name": "child"}, "parentRequestId", "one")
	assert.Equal(t, "job", child.Get("parent_id").Str, "through a call that has ended")
	ann.refused("VALIDATION_ERROR", "submit_command", createDomain("", "e.example"), "parentRequestId", "unheard of")
}

func callSubscriptions(t *testing.T, dial func(string, string) *callPeer) {
	ann := dial("ann", "editor")
	ann.must("submit_command", createDomain("", "a.example"))
	ann.request("events", "timeline.subscribe", object{"after_seq": 0})
	ann.request("under it", "timeline.subscribe", object{"after_seq": 1}, "parentRequestId", "events")
	ann.must("submit_command", createDomain("", "b.example"))
	assert.Equal(t, []int64{1, 2, 2}, []int64{
		ann.data("events").Get("seq").Int(), ann.data("events").Get("seq").Int(), ann.data("under it").Get("seq").Int(),
	})
	ann.send("call.aborted", "events")
	ann.expect("call.aborted", "events")
	ann.failsWith("ABORTED", "under it")
	ann.must("submit_command", createDomain("", "c.example"))

	ann.must("start_run", object{"name": "first", "correlation_id": "first"})
	ann.must("start_run", object{"name": "second", "correlation_id": "second", "depends_on": []string{"first"}})
	ann.request("run", "run.subscribe", runNamed("second"))
	assert.Equal(t, "queued", ann.data("run").Get("state").Str)
	for _, step := range [][2]string{{"first", "running"}, {"second", "completed"}} {
		ann.must("finish_run", runNamed(step[0]))
		assert.Equal(t, step[1], ann.data("run").Get("state").Str)
	}
	ann.expect("call.completed", "run")
	ann.refused("NOT_FOUND", "run.subscribe", runNamed("nobody"))
	ann.refused("VALIDATION_ERROR", "run.subscribe", nil)
	ann.refused("VALIDATION_ERROR", "timeline.subscribe", object{"after": 1})
	ann.requireNoFrames()
}

func badFramesHarmNoOtherCall(t *testing.T, dial func(string, string) *callPeer) {
	ann, long := dial("ann", "editor"), strings.Repeat("x", 513)
	ann.request("open", "timeline.subscribe", object{"after_seq": 0})
	for text, id := range map[string]string{
		``: "", `{`: "", `[]`: "", `null`: "", `{"type":"call.requested"}`: "", strings.Repeat("[", 100_000): "",
		`{"type":"call.requested","requestId":"` + long + `"}`: "", `{"type":7,"requestId":"` + long + `"}`: "",
		`{"type":"call.requested","requestId":7}`: "7", `{"type":"hello","requestId":"a"}`: "a",
		`{"type":"call.requested","requestId":"b","operationId":"get_status","deadline":"soon"}`:        "b",
		"{\"type\":\"call.requested\",\"requestId\":\"c\",\"operationId\":\"echo\",\"input\":\"\xff\"}": "c",
		`{"type":"call.requested","requestId":"d","operationId":"get_status","parentRequestId":"d"}`:    "d",
		`{"type":"call.requested","requestId":"open","operationId":"get_status"}`:                       "open",
	} {
		ann.sendText(text)
		ann.failsWith("VALIDATION_ERROR", id)
	}
	ann.send("call.aborted", "never opened")
	ann.must("submit_command", createDomain("", "a.example"))
	ann.data("open")
	ann.requireNoFrames()
	for i := range 256 {
		ann.request(fmt.Sprint(i), "timeline.subscribe", nil)
	}
	ann.failsWith("LIMIT_EXCEEDED", "255")
}

func TestACallSocketLastsOnlyAsLongAsItsToken(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		server, token := serveRuns(store), store.Token("ann", "editor")
		newAPI(t, server, "").expect(http.StatusUnauthorized, http.MethodGet, callSocketPath, nil)
		newAPI(t, server, token).expect(http.StatusForbidden, http.MethodGet, callSocketPath+"?workspace=other", nil)
		newAPI(t, server, token).expect(http.StatusBadRequest, http.MethodGet,
			callSocketPath+"?workspace_id=other", nil)
		caller, revoked := dialCalls(t, server, token), store.Token("dns", "editor")
		listed := texts(caller.must("operations.list", nil).Get(`operations.#(source=="tool")#.operationId`))
		tools, err := server.Connect(token, mcpclient.Options{}).ListTools(t.Context(), mcp.ListToolsRequest{})
		require.NoError(t, err)
		assert.ElementsMatch(t, texts(gjson.Get(jsonx.Encode(tools.Tools), "#.name")), listed,
			"every tool is an operation")

		worker, writer := dialCalls(t, server, revoked).register(echoOperation), dialCalls(t, server, revoked)
		caller.request("call", "echo", nil)
		worker.nextCallID()
		store.Run("agent", "revoke", "dns")
		// The socket may have been closed already.
		_ = writer.WriteJSON(object{
			"type":        "call.requested",
			"requestId":   "late",
			"operationId": "submit_command",
			"input":       createDomain("", "late.example"),
		})
		for _, peer := range []*callPeer{writer, worker} {
			frame, err := peer.read()
			assert.True(t, gorilla.IsCloseError(err, gorilla.ClosePolicyViolation), "%s %v", frame.Raw, err)
		}
		caller.failsWith("EXECUTION_ERROR", "call")
		assert.Empty(t, exportedNodes(t, store))
	})
}
