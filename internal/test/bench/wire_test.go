package bench

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

// rawClient calls tools over one HTTP connection. It does as little work as possible, because it shares the cores with
// the server, and an SDK's client uses as much CPU as the server does.
type rawClient struct {
	host    string
	conn    net.Conn
	in      *bufio.Reader
	headers string
	modern  bool
	body    bytes.Buffer
	sent    int
}

const currentRevision = "2026-07-28"

func dial(b *testing.B, endpoint, token string) *rawClient {
	return dialAs(b, endpoint, token, currentRevision)
}

func dialAs(b *testing.B, endpoint, token, revision string) *rawClient {
	address, err := url.Parse(endpoint)
	require.NoError(b, err)
	headers := "POST " + address.Path + " HTTP/1.1\r\nHost: " + address.Host + "\r\n" +
		"Authorization: Bearer " + token + "\r\n" +
		"Content-Type: application/json\r\nAccept: application/json, text/event-stream\r\n" +
		"MCP-Protocol-Version: " + revision + "\r\n"
	w := &rawClient{host: address.Host, headers: headers, modern: revision == currentRevision}
	b.Cleanup(func() {
		if w.conn != nil {
			w.conn.Close()
		}
	})
	return w
}

const requestMeta = `"_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28",` +
	`"io.modelcontextprotocol/clientCapabilities":{}},`

// post sends one message and returns the answer, taking it out of an event stream if need be.
func (w *rawClient) post(headers, message string) (_ []byte, err error) {
	if w.conn == nil { // connect on first use, because a server drops a connection that stays silent
		if w.conn, err = net.Dial("tcp", w.host); err != nil {
			return nil, err
		}
		w.in = bufio.NewReader(w.conn)
	}
	_, err = fmt.Fprintf(w.conn, "%s%sContent-Length: %d\r\n\r\n%s", w.headers, headers, len(message), message)
	if err != nil {
		return nil, err
	}
	response, err := http.ReadResponse(w.in, nil)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if session := response.Header.Get("Mcp-Session-Id"); session != "" && !strings.Contains(w.headers, session) {
		w.headers += "Mcp-Session-Id: " + session + "\r\n"
	}
	w.body.Reset()
	_, err = w.body.ReadFrom(response.Body)
	return w.body.Bytes()[max(bytes.IndexByte(w.body.Bytes(), '{'), 0):], err
}

// initialize starts a session of an older revision.
func (w *rawClient) initialize(revision string) error {
	_, err := w.post("", `{"jsonrpc":"2.0","id":0,"method":"initialize","params":{"protocolVersion":"`+revision+`",`+
		`"capabilities":{},"clientInfo":{"name":"bench","version":"1"}}}`)
	if err != nil {
		return err
	}
	_, err = w.post("", `{"jsonrpc":"2.0","method":"notifications/initialized"}`)
	return err
}

// call calls a tool, and returns the JSON in the result's text.
func (w *rawClient) call(tool, arguments string) (gjson.Result, error) {
	w.sent++
	headers, meta := "", ""
	if w.modern {
		headers, meta = "Mcp-Method: tools/call\r\nMcp-Name: "+tool+"\r\n", requestMeta
	}
	message := fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":"tools/call","params":{%s"name":%q,"arguments":%s}}`,
		w.sent, meta, tool, arguments)
	answer, err := w.post(headers, message)
	result := gjson.Parse(gjson.GetBytes(answer, "result.content.0.text").Str)
	if err == nil && !result.IsObject() {
		err = fmt.Errorf("%s answered: %s", tool, &w.body)
	}
	return result, err
}
