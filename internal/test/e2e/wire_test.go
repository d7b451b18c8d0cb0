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

// speaker writes JSON-RPC by hand, for what a client library will not send.
type speaker struct{ revision, name string }

var (
	current   = speaker{currentRevision, "client"}
	handshake = speaker{handshakeRevision, "client"}
)

func (s speaker) info() object { return object{"name": s.name, "version": "1"} }

// request is a notification if id is nil.
func (s speaker) request(id any, method string, params object) string {
	all := object{}
	maps.Copy(all, params)
	if s.revision == currentRevision {
		all["_meta"] = object{mcp.MetaKeyProtocolVersion: s.revision, mcp.MetaKeyClientInfo: s.info(), mcp.MetaKeyClientCapabilities: object{}}
	}
	message := object{"jsonrpc": "2.0", "method": method, "params": all}
	if id != nil {
		message["id"] = id
	}
	return jsonx.Encode(message)
}

func (s speaker) hello() string {
	if s.revision == currentRevision {
		return s.request("hello", "server/discover", nil)
	}
	return s.request("hello", "initialize", object{"protocolVersion": s.revision, "clientInfo": s.info(), "capabilities": object{}})
}

func (s speaker) call(id any, tool string, arguments any) string {
	return s.request(id, "tools/call", object{"name": tool, "arguments": arguments})
}

func (s speaker) status(id any) string { return s.call(id, "get_status", object{}) }

func (s speaker) cancel(id any) string {
	return s.request(nil, "notifications/cancelled", object{"requestId": id})
}

// callWithIDLast takes its arguments as they are, and orders the members as the TypeScript SDK does.
func callWithIDLast(id, tool, arguments string) string {
	return `{"method":"tools/call","params":{"name":"` + tool + `","arguments":` + arguments + `},"jsonrpc":"2.0","id":` + id + `}`
}

func statusOf(response gjson.Result) string {
	return response.Get("result.structuredContent.status").Str
}

// wire is a stdio server's pipes. Every line read from it must be protocol.
type wire struct {
	*mcptest.Process
	t     *testing.T
	input io.WriteCloser
	lines chan string
}

func openWire(t *testing.T, store *mcptest.Store, flags ...string) *wire {
	process, output, input := store.Pipes(flags...)
	w := &wire{process, t, input, make(chan string, 1024)}
	go func() {
		defer close(w.lines)
		for reader := bufio.NewReader(output); ; {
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

func greet(t *testing.T, store *mcptest.Store, s speaker) *wire {
	w := openWire(t, store)
	require.True(t, w.ask(s.hello()).Get("result.capabilities.tools").Exists())
	if s.revision != currentRevision {
		w.send(s.request(nil, "notifications/initialized", nil))
	}
	return w
}

func (w *wire) write(text string) {
	w.t.Helper()
	_, err := io.WriteString(w.input, text)
	require.NoError(w.t, err)
}

func (w *wire) send(line string) { w.write(line + "\n") }

func (w *wire) parse(line string) gjson.Result {
	w.t.Helper()
	require.True(w.t, json.Valid([]byte(line)) && utf8.ValidString(line), "stdout ended, or holds what is not JSON: %.300q", line)
	require.Equal(w.t, "2.0", gjson.Get(line, "jsonrpc").Str)
	return gjson.Parse(line)
}

func (w *wire) next() gjson.Result {
	w.t.Helper()
	return w.parse(receive(w.t, w.lines))
}

func (w *wire) ask(line string) gjson.Result {
	w.t.Helper()
	w.send(line)
	return w.next()
}

// rest reads to the end of the output, and requires a clean exit.
func (w *wire) rest() (messages []gjson.Result) {
	w.t.Helper()
	for line := receive(w.t, w.lines); line != ""; line = receive(w.t, w.lines) {
		messages = append(messages, w.parse(line))
	}
	require.NoError(w.t, w.Wait())
	return messages
}

func (w *wire) hangUp() []gjson.Result {
	w.t.Helper()
	require.NoError(w.t, w.input.Close())
	return w.rest()
}
