package e2e

import (
	"bufio"
	"encoding/json"
	"io"
	"maps"
	"testing"
	"unicode/utf8"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/test/mcptest"
)

const (
	currentRevision   = "2026-07-28"
	handshakeRevision = "2025-11-25"
	sixteenMiB        = 16 << 20
)

var revisions = []string{currentRevision, handshakeRevision, "2025-06-18", "2025-03-26", "2024-11-05"}

// rpcBuilder builds JSON-RPC messages for one MCP revision, so that tests can send what a client library would not.
type rpcBuilder struct{ revision, name string }

var (
	current   = rpcBuilder{currentRevision, "client"}
	handshake = rpcBuilder{handshakeRevision, "client"}
)

func (s rpcBuilder) info() object { return object{"name": s.name, "version": "1"} }

// request returns a request, or a notification if id is nil.
func (s rpcBuilder) request(id any, method string, params object) string {
	all := object{}
	maps.Copy(all, params)
	if s.revision == currentRevision {
		all["_meta"] = object{
			mcp.MetaKeyProtocolVersion:    s.revision,
			mcp.MetaKeyClientInfo:         s.info(),
			mcp.MetaKeyClientCapabilities: object{},
		}
	}
	message := object{"jsonrpc": "2.0", "method": method, "params": all}
	if id != nil {
		message["id"] = id
	}
	return jsonx.Encode(message)
}

// hello returns the first request of a connection.
func (s rpcBuilder) hello() string {
	if s.revision == currentRevision {
		return s.request("hello", "server/discover", nil)
	}
	return s.request("hello", "initialize", object{
		"protocolVersion": s.revision, "clientInfo": s.info(), "capabilities": object{},
	})
}

func (s rpcBuilder) call(id any, tool string, arguments any) string {
	return s.request(id, "tools/call", object{"name": tool, "arguments": arguments})
}

func (s rpcBuilder) status(id any) string { return s.call(id, "get_status", object{}) }

func (s rpcBuilder) cancel(id any) string {
	return s.request(nil, "notifications/cancelled", object{"requestId": id})
}

// callWithIDLast returns a tool call with the id as its last member, as the TypeScript SDK sends it. It inserts the id
// and arguments verbatim, so they may be invalid JSON.
func callWithIDLast(id, tool, arguments string) string {
	return `{"method":"tools/call","params":{"name":"` + tool + `","arguments":` + arguments + `},` +
		`"jsonrpc":"2.0","id":` + id + `}`
}

func statusOf(response gjson.Result) string {
	return response.Get("result.structuredContent.status").Str
}

// stdioConn talks to a stdio server through its pipes. Every line that it reads must be a JSON-RPC message.
type stdioConn struct {
	*mcptest.Process
	t     *testing.T
	input io.WriteCloser
	lines chan string
}

func openStdio(t *testing.T, store *mcptest.Store, flags ...string) *stdioConn {
	process, output, input := store.Pipes(flags...)
	w := &stdioConn{process, t, input, make(chan string, 1024)}
	go func() {
		defer close(w.lines)
		reader := bufio.NewReader(output)
		for {
			line, err := reader.ReadString('\n')
			if line != "" {
				w.lines <- line
			}
			if err != nil {
				return
			}
		}
	}()
	return w
}

// connectStdio starts a stdio server and completes the revision's opening exchange.
func connectStdio(t *testing.T, store *mcptest.Store, s rpcBuilder) *stdioConn {
	w := openStdio(t, store)
	require.True(t, w.roundTrip(s.hello()).Get("result.capabilities.tools").Exists())
	if s.revision != currentRevision {
		w.send(s.request(nil, "notifications/initialized", nil))
	}
	return w
}

func (w *stdioConn) write(text string) {
	w.t.Helper()
	_, err := io.WriteString(w.input, text)
	require.NoError(w.t, err)
}

func (w *stdioConn) send(line string) { w.write(line + "\n") }

func (w *stdioConn) parse(line string) gjson.Result {
	w.t.Helper()
	require.True(w.t, json.Valid([]byte(line)) && utf8.ValidString(line),
		"stdout ended, or holds what is not JSON: %.300q", line)
	require.Equal(w.t, "2.0", gjson.Get(line, "jsonrpc").Str)
	return gjson.Parse(line)
}

func (w *stdioConn) next() gjson.Result {
	w.t.Helper()
	return w.parse(receive(w.t, w.lines))
}

func (w *stdioConn) roundTrip(line string) gjson.Result {
	w.t.Helper()
	w.send(line)
	return w.next()
}

// drain reads to the end of the output, and requires a clean exit.
func (w *stdioConn) drain() (messages []gjson.Result) {
	w.t.Helper()
	for line := receive(w.t, w.lines); line != ""; line = receive(w.t, w.lines) {
		messages = append(messages, w.parse(line))
	}
	require.NoError(w.t, w.Wait())
	return messages
}

func (w *stdioConn) closeAndDrain() []gjson.Result {
	w.t.Helper()
	require.NoError(w.t, w.input.Close())
	return w.drain()
}
