package e2e

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	gorilla "github.com/gorilla/websocket"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/test/mcptest"
)

const callSocketPath = "/api/call"

// callPeer is a client of the call protocol. It uses a different WebSocket library from the server's.
type callPeer struct {
	*gorilla.Conn
	t *testing.T
	// pending holds the frames that arrived while the test was waiting for a different one.
	pending []gjson.Result
}

func dialCalls(t *testing.T, server *mcptest.Process, token string) *callPeer {
	t.Helper()
	url := "ws" + strings.TrimSuffix(strings.TrimPrefix(server.URL, "http"), "/mcp") + callSocketPath
	header := http.Header{"Authorization": {"Bearer " + token}}
	conn, response, err := new(gorilla.Dialer).DialContext(t.Context(), url, header)
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	t.Cleanup(func() { _ = conn.Close() }) // the test may have closed it
	return &callPeer{Conn: conn, t: t}
}

func (p *callPeer) sendText(text string) {
	p.t.Helper()
	require.NoError(p.t, p.WriteMessage(gorilla.TextMessage, []byte(text)))
}

// send sends a frame. members alternates the names and values of its other members.
func (p *callPeer) send(frameType, id string, members ...any) {
	p.t.Helper()
	frame := object{"type": frameType, "requestId": id}
	for i := 0; i < len(members); i += 2 {
		frame[members[i].(string)] = members[i+1]
	}
	p.sendText(jsonx.Encode(frame))
}

func (p *callPeer) request(id, operation string, input any, members ...any) {
	p.t.Helper()
	p.send("call.requested", id, append(members, "operationId", operation, "input", input)...)
}

func (p *callPeer) respond(id string, data any) {
	p.send("call.responded", id, "output", object{"data": data})
}

func (p *callPeer) read() (gjson.Result, error) {
	require.NoError(p.t, p.SetReadDeadline(time.Now().Add(hangTimeout)))
	_, message, err := p.ReadMessage()
	return gjson.ParseBytes(message), err
}

// nextWith returns the next frame in which a member has the given value, and keeps the others for later.
func (p *callPeer) nextWith(member, value string) gjson.Result {
	p.t.Helper()
	for {
		at := slices.IndexFunc(p.pending, func(frame gjson.Result) bool { return frame.Get(member).Str == value })
		if at >= 0 {
			frame := p.pending[at]
			p.pending = slices.Delete(p.pending, at, at+1)
			return frame
		}
		frame, err := p.read()
		require.NoError(p.t, err, "while waiting for %s %s; others: %v", member, value, p.pending)
		p.pending = append(p.pending, frame)
	}
}

// expect returns a request's next frame, which must have the given type.
func (p *callPeer) expect(frameType, id string) gjson.Result {
	p.t.Helper()
	frame := p.nextWith("requestId", id)
	require.Equal(p.t, frameType, frame.Get("type").Str, frame.Raw)
	return frame
}

func (p *callPeer) data(id string) gjson.Result {
	p.t.Helper()
	return p.expect("call.responded", id).Get("output.data")
}

func (p *callPeer) failsWith(code, id string) gjson.Result {
	p.t.Helper()
	frame := p.expect("call.error", id)
	require.Equal(p.t, code, frame.Get("code").Str, frame.Raw)
	require.NotEmpty(p.t, frame.Get("message").Str)
	return frame
}

func (p *callPeer) must(operation string, input any, members ...any) gjson.Result {
	p.t.Helper()
	p.request("one", operation, input, members...)
	return p.data("one")
}

func (p *callPeer) refused(code, operation string, input any, members ...any) gjson.Result {
	p.t.Helper()
	p.request("one", operation, input, members...)
	return p.failsWith(code, "one")
}

// requireNoFrames makes one round trip, and requires that no other frame has arrived.
func (p *callPeer) requireNoFrames() {
	p.t.Helper()
	p.must("list_runs", nil)
	require.Empty(p.t, p.pending)
}

// register registers the peer as a worker for the operations.
func (p *callPeer) register(operations ...object) *callPeer {
	p.t.Helper()
	p.must("operations.register", object{"operations": operations})
	return p
}

// nextCallID returns the id of the next call that a worker is sent.
func (p *callPeer) nextCallID() string {
	p.t.Helper()
	return p.nextWith("type", "call.requested").Get("requestId").Str
}

// awaitRunEnd waits for a run to end, and returns its state and reason.
func (p *callPeer) awaitRunEnd(run string) []string {
	p.t.Helper()
	reply := p.must("read_run", object{"correlation_id": run, "until": "ended", "wait_seconds": 30})
	return texts(reply.Get("[state,reason]"))
}
