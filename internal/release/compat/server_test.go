package compat

import (
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

func TestServerKeepsItsSurface(t *testing.T) {
	ForEachRelease(t, func(t *testing.T, release Release) {
		toolsets := toolsetsOf(t, release)
		released := startFullServer(t, storeOf(t, release, "--data", t.TempDir()), toolsets)
		current := startFullServer(t, mcptest.NewStore(t), toolsets)

		t.Run("tools", func(t *testing.T) { compareTools(t, released, current) })
		t.Run("resources", func(t *testing.T) { compareResources(t, released, current) })
		t.Run("prompts", func(t *testing.T) { comparePrompts(t, released, current) })
		t.Run("openapi", func(t *testing.T) { compareOpenAPI(t, released, current) })
		t.Run("routes", func(t *testing.T) { compareRoutes(t, release, released, current) })
		t.Run("metrics", func(t *testing.T) { compareMetrics(t, released, current) })
	})
}

var toolsetsHelp = regexp.MustCompile(`--toolsets .*any of ([\w, ]+\w)`)

// toolsetsOf returns all of a release's toolsets, as a value for --toolsets.
func toolsetsOf(t *testing.T, release Release) string {
	match := toolsetsHelp.FindStringSubmatch(storeOf(t, release).Run("serve", "--help"))
	require.NotNil(t, match, "serve --help does not list the toolsets")
	return strings.ReplaceAll(match[1], " ", "")
}

// server is a running HTTP server, with a client that is an admin of every workspace.
type server struct {
	*mcptest.Client
	origin, token string
}

// startFullServer starts a server that offers all that it can. query_cypher is listed only with Neo4j, and the OAuth
// metadata is served only with an issuer. Neither has to work for that, so one empty local server stands in for both.
func startFullServer(t *testing.T, store *mcptest.Store, toolsets string) server {
	standIn := httptest.NewServer(http.NotFoundHandler())
	t.Cleanup(standIn.Close)
	token := store.Token("admin", "admin", "--workspace", "*")
	process := store.HTTP("--toolsets", toolsets,
		"--neo4j", "bolt://"+standIn.Listener.Addr().String(), "--oidc-issuer", standIn.URL)
	client := process.Connect(token, mcpclient.Options{})
	client.Must("submit_command", createNode("seed", "Domain", object{"domain": "example.com"}))
	return server{Client: client, origin: strings.TrimSuffix(process.URL, "/mcp"), token: token}
}

// request sends a request without a body, and does not follow redirects. token may be empty.
func (s server) request(t *testing.T, method, path, token string) (code int, body string) {
	request, err := http.NewRequestWithContext(t.Context(), method, s.origin+path, nil)
	require.NoError(t, err)
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := http.DefaultTransport.RoundTrip(request)
	require.NoError(t, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return response.StatusCode, string(content)
}

func (s server) get(t *testing.T, path string) string {
	code, body := s.request(t, http.MethodGet, path, s.token)
	require.Equal(t, http.StatusOK, code, "GET %s: %s", path, body)
	return body
}

// reportRemoved fails the test for each released name that the current version lacks.
func reportRemoved(t *testing.T, what string, released, current []string) {
	t.Helper()
	require.NotEmpty(t, released, "the release has no %s to compare", what)
	for _, name := range missing(released, current) {
		t.Errorf("%s %s: removed", what, name)
	}
}
