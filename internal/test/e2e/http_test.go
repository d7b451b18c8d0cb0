package e2e

import (
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

func TestHTTPServesEveryRevision(t *testing.T) { onEveryStore(t, httpServesEveryRevision) }

func httpServesEveryRevision(t *testing.T, store *mcptest.Store) {
	server, token := store.HTTP(), store.Token("dns", "editor")
	for _, revision := range revisions {
		c := connect(t, server, rpcBuilder{revision, "client"}, token)
		reply := c.post(c.call(1, "submit_command", createDomain("<run>", revision+".example")))
		assert.Equal(t, "SUCCESS", statusOf(reply.Result), revision)
		assert.JSONEq(t, reply.Get("result.content.0.text").Str, reply.Get("result.structuredContent").Raw)
	}
}

func TestHealthNeedsNoToken(t *testing.T) { onEveryStore(t, healthNeedsNoToken) }

func healthNeedsNoToken(t *testing.T, store *mcptest.Store) {
	c := newHTTPCaller(t, store.HTTP(), current, "")
	base := strings.TrimSuffix(c.url, "/mcp")
	c.url = base + "/healthz"
	health := c.do(http.MethodGet, "")
	assert.Equal(t, http.StatusOK, health.code)
	assert.JSONEq(t, `{"status":"ok"}`, health.Raw)

	c.url = base + "/sse"
	lost := c.do(http.MethodGet, "")
	assert.Equal(t, http.StatusNotFound, lost.code)
	assert.Contains(t, lost.Get("hint").Str, "/mcp")
}

func TestOriginAndHostAreChecked(t *testing.T) { onEveryStore(t, originAndHostAreChecked) }

// The names here are only header text: every request goes to the test's server on loopback.
func originAndHostAreChecked(t *testing.T, store *mcptest.Store) {
	server := store.HTTP("--no-auth", "--allowed-hosts", "graph.example", "--allowed-origins", "https://App.example/")
	c := connect(t, server, handshake, "")
	for header, values := range map[string][]string{
		"Origin": {
			"https://other.example",
			"null",
			"",
			"http://app.example",
			"https://app.example.other.example",
			"http://localhost.other.example",
			"file://",
		},
		"Host": {"other.example", "other.example:80", "localhost.other.example", "127.0.0.1.other.example"},
	} {
		for _, value := range values {
			for _, method := range everyMethod {
				refused := c.with(header, value).do(method, c.status(1))
				assert.Equal(t, http.StatusForbidden, refused.code, "%s with %s: %s", method, header, value)
				assert.Empty(t, refused.header.Get("Access-Control-Allow-Origin"))
			}
		}
	}
	assert.Equal(t, http.StatusForbidden,
		c.with("Host", "other.example").with("Origin", "http://other.example").post(c.status(1)).code, "DNS rebinding")
	for _, allowed := range []httpCaller{
		c.with("Host", "localhost:1"), c.with("Host", "[::1]:1"), c.with("Origin", "http://localhost:6274"),
		c.with("Origin", "https://app.example"),
		c.with("Host", "GRAPH.example:443"),
		c.with("Host", "graph.example").with("Origin", "https://graph.example"),
	} {
		assert.Equal(t, "SUCCESS", statusOf(allowed.post(c.status(1)).Result), allowed.headers)
	}
}

func TestCORSForAListedOrigin(t *testing.T) { onEveryStore(t, corsForAListedOrigin) }

func corsForAListedOrigin(t *testing.T, store *mcptest.Store) {
	const origin = "https://app.example"
	page := newHTTPCaller(t, store.HTTP("--allowed-origins", origin), handshake, "").with("Origin", origin)
	preflight := page.with("Access-Control-Request-Method", "POST").do(http.MethodOptions, "")
	assert.Equal(t, http.StatusNoContent, preflight.code)
	assert.Subset(t, strings.Split(preflight.header.Get("Access-Control-Allow-Headers"), ", "),
		[]string{"Authorization", "Content-Type", "Mcp-Session-Id", "Mcp-Protocol-Version", "Mcp-Method", "Mcp-Name"})

	refused := page.post(page.hello())
	served := page.with("Authorization", "Bearer "+store.Token("page", "readonly")).post(page.hello())
	assert.Equal(t, []int{http.StatusUnauthorized, http.StatusOK}, []int{refused.code, served.code})
	for _, reply := range []httpReply{preflight, refused, served} {
		assert.Equal(t, origin, reply.header.Get("Access-Control-Allow-Origin"))
		assert.Equal(t, "Origin", reply.header.Get("Vary"))
		assert.Contains(t, reply.header.Get("Access-Control-Expose-Headers"), "Mcp-Session-Id")
	}
}

func TestHTTPRefusesBadBodies(t *testing.T) { onEveryStore(t, httpRefusesBadBodies) }

func httpRefusesBadBodies(t *testing.T, store *mcptest.Store) {
	c := connect(t, store.HTTP("--no-auth"), handshake, "")
	atTheLimit := c.status(1) + strings.Repeat(" ", sixteenMiB-len(c.status(1)))
	chunked := c.prepare(http.MethodPost, atTheLimit+" ")
	chunked.ContentLength = -1
	for _, refused := range []httpReply{c.post(atTheLimit + " "), c.exchange(chunked)} {
		assert.Equal(t, http.StatusRequestEntityTooLarge, refused.code)
		assert.Equal(t, "LIMIT_EXCEEDED", refused.Get("error.data.status").Str)
		assert.Contains(t, refused.Get("error.message").Str, "16 MiB")
	}
	for _, bad := range []struct {
		body, want string
		code       int
	}{
		{"", "JSON", mcp.PARSE_ERROR},
		{"hello?", "JSON", mcp.PARSE_ERROR},
		{"[" + c.status(1) + "]", "batch", mcp.INVALID_REQUEST},
		{strings.Repeat("[", 1<<20), "nest", mcp.PARSE_ERROR},
	} {
		refused := c.post(bad.body)
		assert.Equal(t, http.StatusBadRequest, refused.code)
		assert.EqualValues(t, bad.code, refused.Get("error.code").Int())
		assert.Contains(t, refused.Get("error.message").Str, bad.want)
	}
	assert.Equal(t, http.StatusAccepted, c.post(`{"jsonrpc":"2.0","id":1,"result":{}}`).code,
		"a client answers the server's pings")
	assert.Equal(t, "SUCCESS", statusOf(c.post(atTheLimit).Result))
}

func TestRateLimitIsForEachAgent(t *testing.T) { onEveryStore(t, rateLimitIsForEachAgent) }

func rateLimitIsForEachAgent(t *testing.T, store *mcptest.Store) {
	// This rate allows one request at once, and the next after about a quarter of an hour.
	server := store.HTTP("--rate-limit", "0.001")
	noisy := connect(t, server, current, store.Token("noisy", "editor"))
	limited := noisy.post(noisy.call(1, "submit_command", createDomain("", "noisy.example")))
	assert.Equal(t, "RATE_LIMITED", statusOf(limited.Result))
	assert.True(t, limited.Get("result.isError").Bool())
	listing := noisy.post(noisy.request(2, "tools/list", nil))
	assert.Equal(t, http.StatusTooManyRequests, listing.code)
	assert.NotEmpty(t, listing.header.Get("Retry-After"))
	assert.EqualValues(t, 2, listing.Get("id").Int())

	quiet := newHTTPCaller(t, server, current, store.Token("quiet", "editor"))
	assert.Equal(t, "SUCCESS",
		statusOf(quiet.post(quiet.call(1, "submit_command", createDomain("", "quiet.example"))).Result))
	assert.Equal(t, []string{"domain:quiet.example"}, exportedNodes(t, store))
}

func TestShutdownLetsACallFinish(t *testing.T) { onBothProtocols(t, shutdownLetsACallFinish) }

func shutdownLetsACallFinish(t *testing.T, store *mcptest.Store, options mcpclient.Options) {
	server, claim := store.HTTP("--no-auth"), newBlockingClaim(t, store)
	c := connect(t, server, rpcBuilderFor(options), "")
	stream, waiting := c.watchTimeline(), c.postInBackground(c.call(1, "claim_region", blockedClaimRequest))
	claim.awaitWaiters(1)

	require.NoError(t, server.Process.Signal(syscall.SIGTERM))
	for receive(t, stream) != "" { // wait for the stream to end
	}
	waitUntil(t, "the shutdown to begin", func() bool { return strings.Contains(server.Log(), "shutting down") })
	claim.release()
	assert.Equal(t, "SUCCESS", statusOf(receive(t, waiting).Result))
	assert.NoError(t, receive(t, background(server.Wait)))
}

func TestShutdownAnswersACallThatWouldNotFinish(t *testing.T) {
	onEveryStoreAtOnce(t, shutdownAnswersAWaiter)
}

func shutdownAnswersAWaiter(t *testing.T, store *mcptest.Store) {
	server, claim := store.HTTP("--no-auth"), newBlockingClaim(t, store)
	c := connect(t, server, current, "")
	waiting := c.postInBackground(c.call(1, "claim_region", blockedClaimRequest))
	claim.awaitWaiters(1)
	require.NoError(t, server.Process.Signal(syscall.SIGTERM))
	interrupted := receive(t, waiting)
	assert.Equal(t, http.StatusServiceUnavailable, interrupted.code)
	assert.Equal(t, "UNAVAILABLE", interrupted.Get("status").Str)
	assert.NoError(t, receive(t, background(server.Wait)))
	claim.awaitWaiters(0)
}
