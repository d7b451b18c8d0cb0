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

// caller makes HTTP requests by hand.
type caller struct {
	speaker
	t       *testing.T
	url     string
	headers http.Header
}

func newCaller(t *testing.T, server *mcptest.Process, s speaker, token string) caller {
	c := caller{s, t, server.URL, http.Header{
		"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}, "Mcp-Protocol-Version": {s.revision},
	}}
	if token != "" {
		c = c.with("Authorization", "Bearer "+token)
	}
	return c
}

// connect opens a session if the revision has them.
func connect(t *testing.T, server *mcptest.Process, s speaker, token string) caller {
	c := newCaller(t, server, s, token)
	hello := c.post(s.hello())
	require.Equal(t, http.StatusOK, hello.code, hello.Raw)
	if id := hello.header.Get("Mcp-Session-Id"); id != "" {
		return c.with("Mcp-Session-Id", id)
	}
	return c
}

func (c caller) with(name, value string) caller {
	c.headers = c.headers.Clone()
	c.headers.Set(name, value)
	return c
}

func (c caller) prepare(method, body string) *http.Request {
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

// direct uses no proxy, whatever the environment says.
var direct = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

type answer struct {
	gjson.Result
	code   int
	header http.Header
}

// exchange may run in any goroutine.
func (c caller) exchange(request *http.Request) answer {
	response, err := direct.Do(request)
	if !assert.NoError(c.t, err) {
		return answer{}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	assert.NoError(c.t, err)
	return answer{gjson.ParseBytes(body), response.StatusCode, response.Header}
}

func (c caller) do(method, body string) answer { return c.exchange(c.prepare(method, body)) }
func (c caller) post(body string) answer       { return c.do(http.MethodPost, body) }

func (c caller) postInBackground(body string) <-chan answer {
	request := c.prepare(http.MethodPost, body)
	return background(func() answer { return c.exchange(request) })
}

// watchTimeline subscribes in the way of the caller's revision. The channel gives the method of
// each later notification, and closes with the stream.
func (c caller) watchTimeline() <-chan string {
	request := c.prepare(http.MethodPost, listenToTimeline)
	if c.revision != currentRevision {
		require.True(c.t, c.post(c.request("subscribe", "resources/subscribe", object{"uri": timelineURI})).Get("result").Exists())
		request = c.prepare(http.MethodGet, "")
	}
	response, err := direct.Do(request) //nolint:bodyclose // the goroutine closes it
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
