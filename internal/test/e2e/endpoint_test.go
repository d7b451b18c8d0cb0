package e2e

import (
	"bufio"
	"cmp"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/test/mcptest"
)

// httpCaller sends MCP messages over HTTP without a client library, so that a test controls every header.
type httpCaller struct {
	rpcBuilder
	t       *testing.T
	url     string
	headers http.Header
}

func newHTTPCaller(t *testing.T, server *mcptest.Process, s rpcBuilder, token string) httpCaller {
	c := httpCaller{s, t, server.URL, http.Header{
		"Content-Type":         {"application/json"},
		"Accept":               {"application/json, text/event-stream"},
		"Mcp-Protocol-Version": {s.revision},
	}}
	if token != "" {
		c = c.with("Authorization", "Bearer "+token)
	}
	return c
}

// connect opens a session if the revision has them.
func connect(t *testing.T, server *mcptest.Process, s rpcBuilder, token string) httpCaller {
	c := newHTTPCaller(t, server, s, token)
	hello := c.post(s.hello())
	require.Equal(t, http.StatusOK, hello.code, hello.Raw)
	if id := hello.header.Get("Mcp-Session-Id"); id != "" {
		return c.with("Mcp-Session-Id", id)
	}
	return c
}

func (c httpCaller) with(name, value string) httpCaller {
	c.headers = c.headers.Clone()
	c.headers.Set(name, value)
	return c
}

func (c httpCaller) prepare(method, body string) *http.Request {
	request, err := http.NewRequestWithContext(c.t.Context(), method, c.url, strings.NewReader(body))
	require.NoError(c.t, err)
	request.Header, request.Host = c.headers.Clone(), cmp.Or(c.headers.Get("Host"), request.Host)
	for header, path := range map[string]string{"Mcp-Method": "method", "Mcp-Name": "params.name"} {
		if value := gjson.Get(body, path).Str; value != "" && c.revision == currentRevision {
			request.Header.Set(header, value)
		}
	}
	return request
}

// noProxyClient uses no proxy, whatever the environment says.
var noProxyClient = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

type httpReply struct {
	gjson.Result
	code   int
	header http.Header
}

// exchange sends a request and reads the response. It never stops the test, so it may run in any goroutine.
func (c httpCaller) exchange(request *http.Request) httpReply {
	response, err := noProxyClient.Do(request)
	if !assert.NoError(c.t, err) {
		return httpReply{}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	assert.NoError(c.t, err)
	return httpReply{gjson.ParseBytes(body), response.StatusCode, response.Header}
}

func (c httpCaller) do(method, body string) httpReply { return c.exchange(c.prepare(method, body)) }
func (c httpCaller) post(body string) httpReply       { return c.do(http.MethodPost, body) }

func (c httpCaller) postInBackground(body string) <-chan httpReply {
	request := c.prepare(http.MethodPost, body)
	return background(func() httpReply { return c.exchange(request) })
}

// watchTimeline subscribes to the timeline in the way that the caller's revision prescribes. The channel receives the
// method of each later notification, and is closed when the stream ends.
func (c httpCaller) watchTimeline() <-chan string {
	request := c.prepare(http.MethodPost, listenToTimeline)
	if c.revision != currentRevision {
		subscribed := c.post(c.request("subscribe", "resources/subscribe", object{"uri": timelineURI}))
		require.True(c.t, subscribed.Get("result").Exists())
		request = c.prepare(http.MethodGet, "")
	}
	response, err := noProxyClient.Do(request) //nolint:bodyclose // the goroutine closes it
	require.NoError(c.t, err)
	require.Equal(c.t, "text/event-stream", response.Header.Get("Content-Type"))
	methods := make(chan string, 64)
	go func() {
		defer close(methods)
		defer response.Body.Close()
		for lines := bufio.NewScanner(response.Body); lines.Scan(); {
			if method := gjson.Get(strings.TrimPrefix(lines.Text(), "data: "), "method").Str; method != "" {
				methods <- method
			}
		}
	}()
	if c.revision == currentRevision {
		require.Equal(c.t, "notifications/subscriptions/acknowledged", receive(c.t, methods))
	}
	return methods
}
