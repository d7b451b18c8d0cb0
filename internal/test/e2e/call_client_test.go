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

// callPeer speaks the call protocol through another WebSocket library than the server's.
type callPeer struct {
	*gorilla.Conn
	t *testing.T
	// early are frames that came while another was awaited.
	early []gjson.Result
}

func dialCalls(t *testing.T, server *mcptest.Process, token string) *callPeer {
	t.Helper()
	url := "ws" + strings.TrimSuffix(strings.TrimPrefix(server.URL, "http"), "/mcp") + callSocketPath
	conn, response, err := new(gorilla.Dialer).DialContext(t.Context(), url, http.Header{"Authorization": {"Bearer " + token}})
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	t.Cleanup(func() { _ = conn.Close() }) // the test may have closed it
	return &callPeer{Conn: conn, t: t}
}

func (p *callPeer) sendText(text string) {
	p.t.Helper()
	require.NoError(p.t, p.WriteMessage(gorilla.TextMessage, []byte(text)))
}

// send takes further members as names and values by turns.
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
	require.NoError(p.t, p.SetReadDeadline(time.Now().Add(patience)))
	_, message, err := p.ReadMessage()
	return gjson.ParseBytes(message), err
}

func (p *callPeer) nextWith(member, value string) gjson.Result {
	p.t.Helper()
	for {
		if at := slices.IndexFunc(p.early, func(frame gjson.Result) bool { return frame.Get(member).Str == value }); at >= 0 {
			frame := p.early[at]
			p.early = slices.Delete(p.early, at, at+1)
			return frame
		}
		frame, err := p.read()
		require.NoError(p.t, err, "while waiting for %s %s; others: %v", member, value, p.early)
		p.early = append(p.early, frame)
	}
}

// expect requires the type of a request's next frame.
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

// quiet requires that nothing more has been sent.
func (p *callPeer) quiet() {
	p.t.Helper()
	p.must("list_runs", nil)
	require.Empty(p.t, p.early)
}

func (p *callPeer) offer(operations ...object) *callPeer {
	p.t.Helper()
	p.must("operations.register", object{"operations": operations})
	return p
}

// assigned returns the id of the next call that a worker is sent.
func (p *callPeer) assigned() string {
	p.t.Helper()
	return p.nextWith("type", "call.requested").Get("requestId").Str
}

func (p *callPeer) endOf(run string) []string {
	p.t.Helper()
	return texts(p.must("read_run", object{"correlation_id": run, "until": "ended", "wait_seconds": 30}).Get("[state,reason]"))
}
