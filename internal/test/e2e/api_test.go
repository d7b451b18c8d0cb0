package e2e

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/test/mcptest"
)

// apiClient is a plain HTTP client that calls one server with one token.
type apiClient struct {
	t           *testing.T
	base, token string
	client      *http.Client
}

func newAPI(t *testing.T, server *mcptest.Process, token string) apiClient {
	return apiClient{t, strings.TrimSuffix(server.URL, "/mcp"), token, http.DefaultClient}
}

type apiResponse struct {
	gjson.Result
	code   int
	header http.Header
	text   string
}

// do sends a request. A string body is sent as it is, and any other as JSON. headers alternates names and values.
func (a apiClient) do(method, path string, body any, headers ...string) apiResponse {
	a.t.Helper()
	text, isText := body.(string)
	if !isText && body != nil {
		text = jsonx.Encode(body)
	}
	request, err := http.NewRequestWithContext(a.t.Context(), method, a.base+path, strings.NewReader(text))
	require.NoError(a.t, err)
	if a.token != "" {
		request.Header.Set("Authorization", "Bearer "+a.token)
	}
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := a.client.Do(request)
	require.NoError(a.t, err)
	defer response.Body.Close()
	got, err := io.ReadAll(response.Body)
	require.NoError(a.t, err)
	return apiResponse{gjson.ParseBytes(bytes.TrimSpace(got)), response.StatusCode, response.Header, string(got)}
}

func (a apiClient) expect(code int, method, path string, body any, headers ...string) apiResponse {
	a.t.Helper()
	got := a.do(method, path, body, headers...)
	require.Equal(a.t, code, got.code, "%s %s: %s", method, path, got.text)
	return got
}

func (a apiClient) get(path string) apiResponse {
	a.t.Helper()
	return a.expect(http.StatusOK, http.MethodGet, path, nil)
}

func (a apiClient) post(path string, body any) apiResponse {
	a.t.Helper()
	return a.expect(http.StatusOK, http.MethodPost, path, body)
}

// socket is an ordinary WebSocket client.
type socket struct {
	*websocket.Conn
	t *testing.T
}

// tryDial returns the HTTP status of the handshake. The socket is usable only if that is 101.
func (a apiClient) tryDial(path string, subprotocols ...string) (socket, int) {
	a.t.Helper()
	options := &websocket.DialOptions{HTTPClient: a.client, HTTPHeader: http.Header{}, Subprotocols: subprotocols}
	if a.token != "" {
		options.HTTPHeader.Set("Authorization", "Bearer "+a.token)
	}
	conn, response, err := websocket.Dial(a.t.Context(), a.base+path, options) //nolint:bodyclose // Dial closes it
	require.NotNil(a.t, response, err)
	if err == nil {
		conn.SetReadLimit(-1)
		a.t.Cleanup(func() { _ = conn.CloseNow() })
	}
	return socket{conn, a.t}, response.StatusCode
}

func (a apiClient) dial(path string, subprotocols ...string) socket {
	a.t.Helper()
	s, code := a.tryDial(path, subprotocols...)
	require.Equal(a.t, http.StatusSwitchingProtocols, code)
	return s
}

func (s socket) read() (gjson.Result, error) {
	ctx, cancel := context.WithTimeout(s.t.Context(), hangTimeout)
	defer cancel()
	_, message, err := s.Read(ctx)
	return gjson.ParseBytes(message), err
}

func (s socket) next() gjson.Result {
	s.t.Helper()
	message, err := s.read()
	require.NoError(s.t, err)
	return message
}

// requireClose requires that the server closes the socket next.
func (s socket) requireClose() websocket.CloseError {
	s.t.Helper()
	message, err := s.read()
	var closing websocket.CloseError
	require.ErrorAs(s.t, err, &closing, message.Raw)
	return closing
}

func clientWithSmallBuffers(t *testing.T) *http.Client {
	dial := func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return conn, conn.(*net.TCPConn).SetReadBuffer(128 << 10)
	}
	transport := &http.Transport{MaxIdleConnsPerHost: 16, DialContext: dial}
	t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{Transport: transport}
}
