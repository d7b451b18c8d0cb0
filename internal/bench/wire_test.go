package bench

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

// wire calls tools over one HTTP connection, in the current protocol revision. It does as little as
// a client can, because it shares the cores with the server: an SDK's client costs as much as the server does.
type wire struct {
	conn    net.Conn
	in      *bufio.Reader
	headers string
	body    bytes.Buffer
	sent    int
}

func dial(b *testing.B, endpoint, token string) *wire {
	address, err := url.Parse(endpoint)
	require.NoError(b, err)
	conn, err := net.Dial("tcp", address.Host)
	require.NoError(b, err)
	b.Cleanup(func() { conn.Close() })
	return &wire{conn: conn, in: bufio.NewReader(conn), headers: "POST " + address.Path + " HTTP/1.1\r\nHost: " + address.Host +
		"\r\nAuthorization: Bearer " + token + "\r\nContent-Type: application/json\r\nAccept: application/json, text/event-stream" +
		"\r\nMCP-Protocol-Version: 2026-07-28\r\nMcp-Method: tools/call\r\n"}
}

const requestMeta = `{"io.modelcontextprotocol/protocolVersion":"2026-07-28","io.modelcontextprotocol/clientCapabilities":{}}`

// call returns the structured result.
func (w *wire) call(tool, arguments string) (gjson.Result, error) {
	w.sent++
	message := fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":"tools/call","params":{"_meta":%s,"name":%q,"arguments":%s}}`, w.sent, requestMeta, tool, arguments)
	if _, err := fmt.Fprintf(w.conn, "%sMcp-Name: %s\r\nContent-Length: %d\r\n\r\n%s", w.headers, tool, len(message), message); err != nil {
		return gjson.Result{}, err
	}
	response, err := http.ReadResponse(w.in, nil)
	if err != nil {
		return gjson.Result{}, err
	}
	defer response.Body.Close()
	w.body.Reset()
	if _, err := w.body.ReadFrom(response.Body); err != nil {
		return gjson.Result{}, err
	}
	result := gjson.GetBytes(w.body.Bytes(), "result.structuredContent")
	if !result.Exists() {
		return result, fmt.Errorf("%s: %s", response.Status, &w.body)
	}
	return result, nil
}
