package console

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/html"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/server/service"
	"graphconductor/internal/test/mcptest"
)

const (
	site = "domain:login.example"
	host = "ip:192.0.2.10"
	// markup would run a script or break out of its element if any page treated it as HTML or SVG.
	markup = `</title></text><img src=x onerror=alert(1)>"'<script>alert(2)</script>`
	// oddID would change the meaning of an unescaped URL, and contains a right-to-left override.
	oddID = "../a/b?c=d&e#f %2F \u202etxt.exe"
)

// fixture is a store with something to show on every page. The test writes to it through its own engine, as a peer
// of the server.
type fixture struct {
	t      *testing.T
	engine *conductor.Engine
	store  *mcptest.Store
	// base is the server's address, once it is started.
	base string

	// crawl is the result of the batch that tests undo, which the run crawl-1 wrote.
	crawl                           *conductor.Result
	claimID, queuedID, deadLetterID string
	// layers is nil until withRuns.
	layers *service.Service
	// workflowRunID is a workflow's run that waits for an answer to the await awaitID.
	workflowRunID, awaitID string
}

func newFixture(t *testing.T) *fixture {
	folder := t.TempDir()
	require.NoError(t, os.CopyFS(folder, os.DirFS(emptyStore)))
	engine, err := conductor.Open(t.Context(), conductor.Config{DataDir: folder})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, engine.Close()) })
	fx := &fixture{t: t, engine: engine, store: mcptest.StoreAt(t, "--data", folder)}

	fx.write("lead", "case", "create_node",
		`{"entity_type":"Domain","properties":{"domain":"login.example","verdict":"phishing"}}`)
	fx.write("lead", "case", "create_node", `{"entity_type":"Ip","properties":{"address":%q}}`, "192.0.2.10")
	fx.crawl = fx.write("crawler", "crawl-1", "batch_mutation", `{"operations":[
		{"command_type":"create_node","payload":{"entity_type":"Ip","properties":{"address":"203.0.113.1"}}},
		{"command_type":"create_edge",
			"payload":{"source_id":%[1]q,"edge_type":"LINKS_TO","target_id":"ip:203.0.113.1"}},
		{"command_type":"update_node","payload":{"id":%[1]q,"properties":{"verdict":"benign"}}}]}`, site)
	fx.deadLetterID = fx.addDeadLetter(host)
	fx.claimID = fx.claim("domain:held.example")
	fx.queuedID = fx.enqueue()
	return fx
}

// binary returns a way to run the real binary on the fixture's store. Under -short it skips the test, because
// linking the binary is slow.
func (fx *fixture) binary() *mcptest.Store {
	if testing.Short() {
		fx.t.Skip("-short leaves out the tests that need the binary")
	}
	return fx.store
}

// served starts the real binary on the fixture's store. Under -short, it serves the console from this process
// instead, which is much cheaper, and skips a test that needs the binary's flags.
func (fx *fixture) served(flags ...string) *fixture {
	if testing.Short() && len(flags) == 0 {
		fx.serveInProcess(fx.layerOptions())
		return fx
	}
	if fx.layers != nil {
		flags = append(flags, "--toolsets", "graph,workflows")
	}
	fx.base = strings.TrimSuffix(fx.binary().HTTP(flags...).URL, "/mcp")
	return fx
}

// layerOptions returns the options of a console that serves the fixture's layers, if it has any.
func (fx *fixture) layerOptions() Options {
	if fx.layers == nil {
		return Options{}
	}
	return Options{Runs: fx.layers.Runs, Workflows: fx.layers.Workflows}
}

func (fx *fixture) identity(agent, roleName string) conductor.Identity {
	role, err := fx.engine.Role(roleName)
	require.NoError(fx.t, err)
	return conductor.Identity{Agent: agent, Role: role, Workspaces: []string{"default"}}
}

func (fx *fixture) as(agent, role string) *conductor.Session {
	session, err := fx.engine.Session(fx.identity(agent, role), "")
	require.NoError(fx.t, err)
	return session
}

func (fx *fixture) command(run, commandType, payload string, args ...any) conductor.Command {
	command := conductor.Command{Type: commandType, CorrelationID: run}
	require.NoError(fx.t, json.Unmarshal(fmt.Appendf(nil, payload, args...), &command.Payload))
	return command
}

func (fx *fixture) write(agent, run, commandType, payload string, args ...any) *conductor.Result {
	result, err := fx.as(agent, "editor").Submit(fx.t.Context(), fx.command(run, commandType, payload, args...))
	require.NoError(fx.t, err)
	return result
}

// writeMarkup adds a node, an edge, an agent and a run whose names are all hostile.
func (fx *fixture) writeMarkup() *conductor.Result {
	return fx.write(markup, oddID, "batch_mutation", `{"operations":[
		{"command_type":"create_node",
			"payload":{"id":%[1]s,"entity_type":"Organization","properties":{"name":%[2]s,%[2]s:[%[1]s]}}},
		{"command_type":"create_edge","payload":{"source_id":%[3]q,"edge_type":%[2]s,"target_id":%[1]s}}]}`,
		jsonx.Quote(oddID), jsonx.Quote(markup), host)
}

func (fx *fixture) addDeadLetter(id string) string {
	command := fx.command("crawl-1", "delete_node", `{"id":%s}`, jsonx.Quote(id))
	_, err := fx.as("crawler", "enrichment").Submit(fx.t.Context(), command)
	require.Equal(fx.t, conductor.PermissionDenied, conductor.StatusOf(err))
	return conductor.RefusalOf(err).Details["command_id"].(string)
}

func (fx *fixture) claim(id string) string {
	request := conductor.ClaimRequest{NodeIDs: []string{id}, Purpose: "DNS lookup " + markup, TTLSeconds: 3600}
	lease, err := fx.as("dns", "enrichment").Claim(fx.t.Context(), request)
	require.NoError(fx.t, err)
	return lease.ClaimID
}

func (fx *fixture) enqueue() string {
	command := fx.command("late", "create_node",
		`{"entity_type":"Domain","if_exists":"merge","properties":{"domain":%q}}`, "held.example")
	command.Queue, command.TTLSeconds, command.Note = true, 3600, markup
	result, err := fx.as("triage", "enrichment").Submit(fx.t.Context(), command)
	require.NoError(fx.t, err)
	require.Equal(fx.t, conductor.Queued, result.Status)
	return result.CommandID
}

func (fx *fixture) token(name, role string, workspaces ...string) string {
	token, err := fx.engine.AddAgent(fx.t.Context(), conductor.Agent{Name: name, Role: role, Workspaces: workspaces})
	require.NoError(fx.t, err)
	return token
}

// properties returns a node's properties as JSON, or "" if it does not exist.
func (fx *fixture) properties(id string) string {
	reply, err := fx.as("test", "readonly").ReadNode(fx.t.Context(), conductor.NodeRequest{NodeID: id})
	if conductor.StatusOf(err) == conductor.NotFound {
		return ""
	}
	require.NoError(fx.t, err)
	return string(reply.Node.Properties)
}

func (fx *fixture) storedCommand(id string) *conductor.CommandInfo {
	info, err := fx.as("test", "readonly").Command(fx.t.Context(), conductor.CommandRequest{CommandID: id})
	require.NoError(fx.t, err)
	return info
}

// state returns a summary of the store that every action of the console changes.
func (fx *fixture) state() string {
	status, err := fx.as("test", "admin").Status(fx.t.Context())
	require.NoError(fx.t, err)
	return jsonx.Encode([]any{status.WorkspaceInfo, status.Claims, fx.storedCommand(fx.queuedID), fx.layerState()})
}

// testUser acts like a browser without scripts. It keeps cookies, but does not follow redirects.
type testUser struct {
	*fixture
	client    *http.Client
	header    http.Header
	formToken string
}

type httpReply struct {
	code   int
	header http.Header
	body   string
}

func (fx *fixture) anonymous() *testUser {
	jar, err := cookiejar.New(nil)
	require.NoError(fx.t, err)
	noRedirects := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	client := &http.Client{Jar: jar, CheckRedirect: noRedirects}
	return &testUser{fixture: fx, client: client, header: http.Header{}}
}

func (fx *fixture) signIn(token string) *testUser {
	u := fx.anonymous()
	require.Equal(fx.t, http.StatusSeeOther, u.post("/signin", "token", token).code)
	return u.withFormToken()
}

func (fx *fixture) bearer(token string) *testUser {
	u := fx.anonymous()
	u.header.Set("Authorization", "Bearer "+token)
	return u.withFormToken()
}

var formTokenField = regexp.MustCompile(`name="form_token" value="(\w+)"`)

// withFormToken reads the form token from the claims page, which is cheap to render. That page, or the error page
// in its place, has a form for an admin and for anyone who can sign out.
func (u *testUser) withFormToken() *testUser {
	if match := formTokenField.FindStringSubmatch(u.get("/w/default/claims").body); match != nil {
		u.formToken = match[1]
	}
	return u
}

func (u *testUser) open(method, path string, form url.Values) *http.Response {
	request, err := http.NewRequestWithContext(u.t.Context(), method, u.base+path, strings.NewReader(form.Encode()))
	require.NoError(u.t, err)
	request.Header = u.header.Clone()
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := u.client.Do(request)
	require.NoError(u.t, err)
	return response
}

// send makes a request. A POST carries the fields, given as pairs of name and value, and the form token. The body
// of an event stream is not read.
func (u *testUser) send(method, path string, fields ...string) httpReply {
	form := url.Values{}
	if method == http.MethodPost {
		form.Set("form_token", u.formToken)
		for i := 0; i < len(fields); i += 2 {
			form.Set(fields[i], fields[i+1])
		}
	}
	response := u.open(method, path, form)
	defer response.Body.Close()
	var body []byte
	if response.Header.Get("Content-Type") != "text/event-stream" {
		var err error
		body, err = io.ReadAll(response.Body)
		require.NoError(u.t, err)
	}
	return httpReply{response.StatusCode, response.Header, string(body)}
}

func (u *testUser) get(path string) httpReply { return u.send(http.MethodGet, path) }

func (u *testUser) post(path string, fields ...string) httpReply {
	return u.send(http.MethodPost, path, fields...)
}

// read returns the text of a page of the default workspace, which must be there.
func (u *testUser) read(page string) string {
	u.t.Helper()
	got := u.get("/w/default/" + strings.TrimPrefix(page, "/w/default/"))
	require.Equal(u.t, http.StatusOK, got.code, got.body)
	return got.text()
}

// act posts a form that must be accepted, and returns the text of the page that it leads to.
func (u *testUser) act(action string, fields ...string) string {
	u.t.Helper()
	got := u.post("/w/default/"+action, fields...)
	require.Equal(u.t, http.StatusSeeOther, got.code, got.body)
	return u.read(got.header.Get("Location"))
}

func (a httpReply) document() *html.Node {
	document, _ := html.Parse(strings.NewReader(a.body)) // it fails only if the reader does
	return document
}

func (a httpReply) text() string {
	var words []string
	for node := range a.document().Descendants() {
		if node.Type == html.TextNode {
			words = append(words, strings.Fields(node.Data)...)
		}
	}
	return strings.Join(words, " ")
}

// attributes lists an attribute's values on all elements of a kind.
func (a httpReply) attributes(element, name string) (values []string) {
	for node := range a.document().Descendants() {
		for _, attribute := range node.Attr {
			if node.Data == element && attribute.Key == name {
				values = append(values, attribute.Val)
			}
		}
	}
	return values
}
