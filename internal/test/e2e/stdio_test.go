package e2e

import (
	"fmt"
	"io"
	"strings"
	"syscall"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/server/mcpserver"
	"graphconductor/internal/test/mcptest"
)

func TestStdioServesEveryRevision(t *testing.T) { onEveryStore(t, stdioServesEveryRevision) }

func stdioServesEveryRevision(t *testing.T, store *mcptest.Store) {
	require.ElementsMatch(t, revisions, texts(runJSON(t, store, "version").Get("mcp_revisions")))
	for _, revision := range revisions {
		s := rpcBuilder{revision, "host-" + revision}
		w := openStdio(t, store, "--log-level", "debug")
		assert.Contains(t, w.roundTrip(s.hello()).Get("result.[protocolVersion,supportedVersions]").Raw, revision)
		assert.Contains(t, texts(w.roundTrip(s.request(1, "tools/list", nil)).Get("result.tools.#.name")),
			"submit_command")

		create := createDomain("run", revision+".example")
		create["payload"].(object)["properties"].(object)["big"] = int64(9007199254740993)
		for _, status := range []string{"SUCCESS", "ALREADY_EXISTS"} {
			reply := w.roundTrip(s.call(2, "submit_command", create))
			assert.Equal(t, status, statusOf(reply))
			assert.Equal(t, status != "SUCCESS", reply.Get("result.isError").Bool())
			assert.JSONEq(t, reply.Get("result.content.0.text").Str, reply.Get("result.structuredContent").Raw)
		}
		read := w.roundTrip(s.call(3, "read_node_with_version", object{"node_id": "domain:" + revision + ".example"}))
		assert.Equal(t, read.Get("result.content.0.text").Str, read.Get("result.structuredContent").Raw)
		assert.Equal(t, "9007199254740993", read.Get("result.structuredContent.node.properties.big").Raw)
		assert.Equal(t, s.name,
			w.roundTrip(s.call(4, "read_timeline", nil)).Get("result.structuredContent.events.0.agent_id").Str)
		assert.Empty(t, w.closeAndDrain())
		assert.Contains(t, w.Log(), "serving MCP on stdio")
	}
}

func TestStdioIdentity(t *testing.T) { onBothProtocols(t, stdioIdentity) }

func stdioIdentity(t *testing.T, store *mcptest.Store, options mcpclient.Options) {
	for _, c := range []struct{ client, flags, want string }{
		{"Claude Code", "", `["Claude Code","editor","default"]`},
		{"Claude Code", "--agent dns --role triage --workspace case-7", `["dns","triage","case-7"]`},
		{"", "--agent dns", `["dns","editor","default"]`},
		{"", "", fmt.Sprintf(`[%q,"editor","default"]`, mcpserver.OSUser())},
		{"two\nlines", "", `["two lines","editor","default"]`},
		{strings.Repeat("€", 100), "", `["` + strings.Repeat("€", 42) + `","editor","default"]`},
	} {
		options.Name = c.client
		status := store.Stdio(options, strings.Fields(c.flags)...).Must("get_status", nil)
		assert.JSONEq(t, c.want, status.Get("[identity.agent_id,identity.role,workspace]").Raw)
	}
}

func TestStdioSurvivesBadLines(t *testing.T) { onEveryStore(t, stdioSurvivesBadLines) }

func stdioSurvivesBadLines(t *testing.T, store *mcptest.Store) {
	deep, huge := strings.Repeat("[", 3<<20)+strings.Repeat("]", 3<<20), strings.Repeat("x", sixteenMiB)
	create := func(value string) string {
		return callWithIDLast("7", "submit_command",
			`{"command_type":"create_node",`+
				`"payload":{"entity_type":"Domain","properties":{"domain":"a.example","v":`+value+`}}}`)
	}
	// want is the JSON-RPC code or the tool's status.
	cases := []struct {
		name, line, id string
		want           any
		message        string
	}{
		{"garbage", "hello?", "null", mcp.PARSE_ERROR, "JSON"},
		{"binary", "\x00\xff\xfe\x1b", "null", mcp.PARSE_ERROR, "JSON"},
		{
			"cut short",
			`{"jsonrpc":"2.0","id":7,"method":"tools/call","params":{"name":"get_status","arguments":{"a":`,
			"7",
			mcp.PARSE_ERROR,
			"JSON",
		},
		{
			"a cancel cut short",
			`{"jsonrpc":"2.0","method":"notifications/cancelled","params":{`,
			"null",
			mcp.PARSE_ERROR,
			"JSON",
		},
		{"two on a line", handshake.status(7) + handshake.status(8), "7", mcp.PARSE_ERROR, "JSON"},
		{"a number", "42", "null", mcp.INVALID_REQUEST, "object"},
		{"null", "null", "null", mcp.INVALID_REQUEST, "object"},
		{"batch", "[" + handshake.status(7) + "," + handshake.status(8) + "]", "null", mcp.INVALID_REQUEST, "batch"},
		{"no method", `{"jsonrpc":"2.0","id":7}`, "7", mcp.INVALID_REQUEST, "method"},
		{"no version", `{"id":7,"method":"ping"}`, "7", mcp.INVALID_REQUEST, "version"},
		{"an object as id", `{"jsonrpc":"2.0","id":{"a":[]},"method":"ping"}`, "null", mcp.INVALID_REQUEST, "id"},
		{"null as id", `{"jsonrpc":"2.0","id":null,"method":"ping"}`, "null", mcp.INVALID_REQUEST, "id"},
		{"unknown method", handshake.request(7, "nonsense", nil), "7", mcp.METHOD_NOT_FOUND, "nonsense"},
		{"unknown tool", handshake.call(7, "nonsense", nil), "7", mcp.INVALID_PARAMS, "nonsense"},
		{"broken arguments", callWithIDLast("7", "get_status", `{"a":tru}`), "7", "VALIDATION_ERROR", "JSON"},
		{"a list as arguments", callWithIDLast("7", "get_status", `[1]`), "7", "VALIDATION_ERROR", "object"},
		{"invalid UTF-8 in a value", create("\"caf\xe9\""), "7", "VALIDATION_ERROR", "UTF-8"},
		{"invalid UTF-8 in the id", callWithIDLast("\"\xff\"", "get_status", "{}"), "null", mcp.PARSE_ERROR, "UTF-8"},
		{"deep value", create(deep), "7", "LIMIT_EXCEEDED", "nest"},
		{
			"deep params",
			`{"jsonrpc":"2.0","method":"ping","params":{"a":` + deep + `},"id":7}`,
			"7",
			mcp.PARSE_ERROR,
			"nest",
		},
		{"deep line", deep, "null", mcp.PARSE_ERROR, "nest"},
		{"huge value", create(`"` + huge + `"`), "7", "LIMIT_EXCEEDED", "16 MiB"},
		{
			"huge arguments in a string",
			callWithIDLast(`"s"`, "get_status", `"`+huge+`"`),
			`"s"`,
			"LIMIT_EXCEEDED",
			"16 MiB",
		},
		{
			"huge params",
			`{"jsonrpc":"2.0","method":"ping","params":{"a":[` + strings.Repeat("1,", sixteenMiB/2) + `1]},"id":7}`,
			"7",
			mcp.INVALID_REQUEST,
			"16 MiB",
		},
		{"huge garbage", huge + "x", "null", mcp.INVALID_REQUEST, "16 MiB"},
	}
	for _, s := range []rpcBuilder{current, {"2025-03-26", "client"}} {
		w := connectStdio(t, store, s)
		for _, c := range cases {
			reply := w.roundTrip(c.line)
			assert.Equal(t, c.id, reply.Get("id").Raw, c.name)
			assert.Equal(t, fmt.Sprint(c.want), reply.Get("error.code").Raw+statusOf(reply), "%s: %.400s",
				c.name, reply.Raw)
			assert.Contains(t, reply.Get("[error.message,result.structuredContent.message]").Raw, c.message, c.name)
			require.Equal(t, "0", w.roundTrip(s.status(1)).Get("result.structuredContent.seq").Raw, "after %s", c.name)
		}
		assert.Empty(t, w.closeAndDrain())
	}
}

func TestStdioReadsLooseFraming(t *testing.T) { onEveryStore(t, stdioReadsLooseFraming) }

func stdioReadsLooseFraming(t *testing.T, store *mcptest.Store) {
	w := openStdio(t, store)
	assert.Equal(t, "SUCCESS", statusOf(w.roundTrip("\ufeff"+current.status(1)+"\r")))
	w.write("\n\r\n \t \n")
	w.send(`{"jsonrpc":"2.0","id":5,"result":{}}`)
	w.send(`{"jsonrpc":"2.0","id":null,"error":{"code":-32700,"message":"a stray reply"}}`)
	w.send(current.request(nil, "notifications/unknown", nil))
	w.send(current.cancel("never sent"))
	atTheLimit := current.status(2)
	assert.Equal(t, "SUCCESS", statusOf(w.roundTrip(atTheLimit+strings.Repeat(" ", sixteenMiB-len(atTheLimit))+"\r")))
	assert.Empty(t, w.closeAndDrain())
}

func TestPipedInputGetsItsReplies(t *testing.T) { onEveryStore(t, pipedInputGetsItsReplies) }

func pipedInputGetsItsReplies(t *testing.T, store *mcptest.Store) {
	const writes = 100
	lines := []string{handshake.hello()}
	for i := range writes {
		lines = append(lines, handshake.call(i, "submit_command", createDomain("piped", fmt.Sprintf("d%d.example", i))))
	}
	w := openStdio(t, store)
	w.write(strings.Join(lines, "\n")) // the last line has no newline
	replies := w.closeAndDrain()
	require.Len(t, replies, 1+writes)
	for _, reply := range replies[1:] {
		assert.Equal(t, "SUCCESS", statusOf(reply), reply.Raw)
	}
	assert.JSONEq(t, `["client",100]`,
		runJSON(t, store, "timeline", "--runs").Get("runs.0.[agent_id,total_events]").Raw)
}

func TestCancelledRequestGetsNoReply(t *testing.T) { onEveryStore(t, cancelledRequestGetsNoReply) }

func cancelledRequestGetsNoReply(t *testing.T, store *mcptest.Store) {
	claim := newBlockingClaim(t, store)
	for id, s := range map[any]rpcBuilder{7: current, "seven": handshake} {
		w := connectStdio(t, store, s)
		w.send(s.call(id, "claim_region", blockedClaimRequest))
		claim.awaitWaiters(1)
		w.send(s.cancel(id))
		claim.awaitWaiters(0)
		assert.EqualValues(t, 8, w.roundTrip(s.status(8)).Get("id").Int())
		assert.Empty(t, w.closeAndDrain())
	}
}

func TestWaitingCallsBlockNothing(t *testing.T) { onBothProtocols(t, waitingCallsBlockNothing) }

func waitingCallsBlockNothing(t *testing.T, store *mcptest.Store, options mcpclient.Options) {
	const waiting = 150
	s := rpcBuilderFor(options)
	w := connectStdio(t, store, s)
	for i := range waiting {
		w.send(s.call(i, "read_timeline", object{"after_seq": 0, "wait_seconds": 50}))
	}
	require.Equal(t, "list", w.roundTrip(s.request("list", "tools/list", nil)).Get("id").Str)
	require.Equal(t, "status", w.roundTrip(s.status("status")).Get("id").Str)
	w.send(s.call("write", "submit_command", createDomain("wake", "a.example")))
	woken := map[int64]bool{}
	for range waiting + 1 {
		if reply := w.next(); reply.Get("result.structuredContent.events.0.correlation_id").Str == "wake" {
			woken[reply.Get("id").Int()] = true
		}
	}
	assert.Len(t, woken, waiting)
}

func rpcBuilderFor(options mcpclient.Options) rpcBuilder {
	if options.Legacy {
		return handshake
	}
	return current
}

func TestStdioEndsCleanly(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*stdioConn) error{
		"EOF":     func(w *stdioConn) error { return w.input.Close() },
		"SIGTERM": func(w *stdioConn) error { return w.Process.Process.Signal(syscall.SIGTERM) },
	} {
		t.Run(name, func(t *testing.T) {
			onEveryStoreAtOnce(t, func(t *testing.T, store *mcptest.Store) { stdioEndsCleanly(t, store, end) })
		})
	}
}

func stdioEndsCleanly(t *testing.T, store *mcptest.Store, end func(*stdioConn) error) {
	claim, w := newBlockingClaim(t, store), connectStdio(t, store, current)
	w.roundTrip(listenToTimeline)
	w.send(current.call("wait", "claim_region", blockedClaimRequest))
	claim.awaitWaiters(1)
	require.NoError(t, end(w))
	statuses := map[string]string{}
	for _, reply := range w.drain() {
		statuses[reply.Get("id").Str] = statusOf(reply)
	}
	assert.EqualValues(t, conductor.Unavailable, statuses["wait"])
	claim.awaitWaiters(0)
}

const timelineURI = "conductor://default/timeline"

var listenToTimeline = current.request("listen", "subscriptions/listen", object{
	"notifications": object{"resourceSubscriptions": []string{timelineURI}},
})

func TestStdioEndsThoughItsClientStoppedReading(t *testing.T) { onEveryStoreAtOnce(t, stdioEndsUnread) }

func stdioEndsUnread(t *testing.T, store *mcptest.Store) {
	process, output, input := store.Pipes()
	// The replies are far more than a pipe holds.
	for i := range 40 {
		fmt.Fprintln(input, current.request(i, "tools/list", nil))
	}
	_, err := io.ReadFull(output, make([]byte, 1))
	require.NoError(t, err)
	require.NoError(t, process.Process.Signal(syscall.SIGTERM))
	assert.NoError(t, receive(t, background(process.Wait)))
}

func TestStdioEndsCleanlyWhenItsClientDies(t *testing.T) { onEveryStore(t, stdioOutlivesItsClient) }

func stdioOutlivesItsClient(t *testing.T, store *mcptest.Store) {
	process, output, input := store.Pipes()
	require.NoError(t, output.(io.Closer).Close())
	fmt.Fprintln(input, current.status(1))
	require.NoError(t, input.Close())
	assert.NoError(t, receive(t, background(process.Wait)))
}
