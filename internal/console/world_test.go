package console

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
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
	// markup would run, or break out of its place, if any page took it for HTML or SVG.
	markup = `</title></text><img src=x onerror=alert(1)>"'<script>alert(2)</script>`
	// oddID would lead elsewhere in a path, and reverse the text after it.
	oddID = "../a/b?c=d&e#f %2F \u202etxt.exe"
)

// world is a store with something on every page. The test writes to it as a peer of the real binary.
type world struct {
	t      *testing.T
	engine *conductor.Engine
	store  *mcptest.Store
	// base is the server's address, once it is started.
	base string

	noisy                 *conductor.Result
	claim, queued, letter string
	// layers is nil until withRuns.
	layers *service.Service
	// asking is a workflow's run that waits for an answer to await.
	asking, await string
}

func newWorld(t *testing.T) *world {
	folder := t.TempDir()
	engine, err := conductor.Open(t.Context(), conductor.Config{DataDir: folder})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, engine.Close()) })
	w := &world{t: t, engine: engine, store: mcptest.StoreAt(t, "--data", folder)}

	w.write("lead", "case", "create_node", `{"entity_type":"Domain","properties":{"domain":"login.example","verdict":"phishing"}}`)
	w.write("lead", "case", "create_node", `{"entity_type":"Ip","properties":{"address":%q}}`, "192.0.2.10")
	w.noisy = w.write("crawler", "crawl-1", "batch_mutation", `{"operations":[
		{"command_type":"create_node","payload":{"entity_type":"Ip","properties":{"address":"203.0.113.1"}}},
		{"command_type":"create_edge","payload":{"source_id":%[1]q,"edge_type":"LINKS_TO","target_id":"ip:203.0.113.1"}},
		{"command_type":"update_node","payload":{"id":%[1]q,"properties":{"verdict":"benign"}}}]}`, site)
	w.letter = w.deadLetter(host)
	w.claim = w.hold("domain:held.example")
	w.queued = w.enqueue()
	return w
}

// served starts the real binary on the world.
func (w *world) served(flags ...string) *world {
	if w.layers != nil {
		flags = append(flags, "--toolsets", "graph,workflows")
	}
	w.base = strings.TrimSuffix(w.store.HTTP(flags...).URL, "/mcp")
	return w
}

func (w *world) identity(agent, roleName string) conductor.Identity {
	role, err := w.engine.Role(roleName)
	require.NoError(w.t, err)
	return conductor.Identity{Agent: agent, Role: role, Workspaces: []string{"default"}}
}

func (w *world) as(agent, role string) *conductor.Session {
	session, err := w.engine.Session(w.identity(agent, role), "")
	require.NoError(w.t, err)
	return session
}

func (w *world) command(run, commandType, payload string, args ...any) conductor.Command {
	command := conductor.Command{Type: commandType, CorrelationID: run}
	require.NoError(w.t, json.Unmarshal(fmt.Appendf(nil, payload, args...), &command.Payload))
	return command
}

func (w *world) write(agent, run, commandType, payload string, args ...any) *conductor.Result {
	result, err := w.as(agent, "editor").Submit(w.t.Context(), w.command(run, commandType, payload, args...))
	require.NoError(w.t, err)
	return result
}

// writeMarkup adds a node, an edge, an agent and a run whose names are all hostile.
func (w *world) writeMarkup() *conductor.Result {
	return w.write(markup, oddID, "batch_mutation", `{"operations":[
		{"command_type":"create_node","payload":{"id":%[1]s,"entity_type":"Organization","properties":{"name":%[2]s,%[2]s:[%[1]s]}}},
		{"command_type":"create_edge","payload":{"source_id":%[3]q,"edge_type":%[2]s,"target_id":%[1]s}}]}`,
		jsonx.Quote(oddID), jsonx.Quote(markup), host)
}

func (w *world) deadLetter(id string) string {
	_, err := w.as("crawler", "enrichment").Submit(w.t.Context(), w.command("crawl-1", "delete_node", `{"id":%s}`, jsonx.Quote(id)))
	require.Equal(w.t, conductor.PermissionDenied, conductor.StatusOf(err))
	return refusalOf(err).Details["command_id"].(string)
}

func (w *world) hold(id string) string {
	lease, err := w.as("dns", "enrichment").Claim(w.t.Context(), conductor.ClaimRequest{NodeIDs: []string{id}, Purpose: "DNS lookup " + markup, TTLSeconds: 3600})
	require.NoError(w.t, err)
	return lease.ClaimID
}

func (w *world) enqueue() string {
	command := w.command("late", "create_node", `{"entity_type":"Domain","if_exists":"merge","properties":{"domain":%q}}`, "held.example")
	command.Queue, command.TTLSeconds, command.Note = true, 3600, markup
	result, err := w.as("triage", "enrichment").Submit(w.t.Context(), command)
	require.NoError(w.t, err)
	require.Equal(w.t, conductor.Queued, result.Status)
	return result.CommandID
}

func (w *world) token(name, role string, workspaces ...string) string {
	token, err := w.engine.AddAgent(w.t.Context(), conductor.Agent{Name: name, Role: role, Workspaces: workspaces})
	require.NoError(w.t, err)
	return token
}

// properties returns a node's, or "" if it does not exist.
func (w *world) properties(id string) string {
	reply, err := w.as("test", "readonly").ReadNode(w.t.Context(), conductor.NodeRequest{NodeID: id})
	if conductor.StatusOf(err) == conductor.NotFound {
		return ""
	}
	require.NoError(w.t, err)
	return string(reply.Node.Properties)
}

func (w *world) stored(id string) *conductor.CommandInfo {
	info, err := w.as("test", "readonly").Command(w.t.Context(), conductor.CommandRequest{CommandID: id})
	require.NoError(w.t, err)
	return info
}

// state differs after any action of the console.
func (w *world) state() string {
	status, err := w.as("test", "admin").Status(w.t.Context())
	require.NoError(w.t, err)
	return jsonx.Encode([]any{status.WorkspaceInfo, status.Claims, w.stored(w.queued), w.layerState()})
}

// person is a browser without script: it keeps cookies, and follows no redirect unasked.
type person struct {
	*world
	client    *http.Client
	header    http.Header
	formToken string
}

type answer struct {
	code   int
	header http.Header
	body   string
}

func (w *world) stranger() *person {
	jar, err := cookiejar.New(nil)
	require.NoError(w.t, err)
	client := &http.Client{Jar: jar, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	return &person{world: w, client: client, header: http.Header{}}
}

func (w *world) signIn(token string) *person {
	p := w.stranger()
	require.Equal(w.t, http.StatusSeeOther, p.post("/signin", "token", token).code)
	return p.withFormToken()
}

func (w *world) bearer(token string) *person {
	p := w.stranger()
	p.header.Set("Authorization", "Bearer "+token)
	return p.withFormToken()
}

var formTokenField = regexp.MustCompile(`name="form_token" value="(\w+)"`)

// withFormToken takes the token from the first page, if that has a form.
func (p *person) withFormToken() *person {
	for _, page := range []string{p.get("/").header.Get("Location"), "/w/default/claims"} {
		if match := formTokenField.FindStringSubmatch(p.get(page).body); match != nil {
			p.formToken = match[1]
		}
	}
	return p
}

func (p *person) open(method, path string, form url.Values) *http.Response {
	request, err := http.NewRequestWithContext(p.t.Context(), method, p.base+path, strings.NewReader(form.Encode()))
	require.NoError(p.t, err)
	request.Header = p.header.Clone()
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := p.client.Do(request)
	require.NoError(p.t, err)
	return response
}

// send posts fields, given as names and values, along with the form token. It does not read a stream.
func (p *person) send(method, path string, fields ...string) answer {
	form := url.Values{}
	if method == http.MethodPost {
		form.Set("form_token", p.formToken)
		for i := 0; i < len(fields); i += 2 {
			form.Set(fields[i], fields[i+1])
		}
	}
	response := p.open(method, path, form)
	defer response.Body.Close()
	var body []byte
	if response.Header.Get("Content-Type") != "text/event-stream" {
		var err error
		body, err = io.ReadAll(response.Body)
		require.NoError(p.t, err)
	}
	return answer{response.StatusCode, response.Header, string(body)}
}

func (p *person) get(path string) answer { return p.send(http.MethodGet, path) }

func (p *person) post(path string, fields ...string) answer {
	return p.send(http.MethodPost, path, fields...)
}

// read returns the text of a page of the default workspace, which must be there.
func (p *person) read(page string) string {
	p.t.Helper()
	got := p.get("/w/default/" + strings.TrimPrefix(page, "/w/default/"))
	require.Equal(p.t, http.StatusOK, got.code, got.body)
	return got.text()
}

// act posts a form that must be accepted, and returns the text of the page that it leads to.
func (p *person) act(action string, fields ...string) string {
	p.t.Helper()
	got := p.post("/w/default/"+action, fields...)
	require.Equal(p.t, http.StatusSeeOther, got.code, got.body)
	return p.read(got.header.Get("Location"))
}

func (a answer) document() *html.Node {
	document, _ := html.Parse(strings.NewReader(a.body)) // it fails only if the reader does
	return document
}

func (a answer) text() string {
	var words []string
	for node := range a.document().Descendants() {
		if node.Type == html.TextNode {
			words = append(words, strings.Fields(node.Data)...)
		}
	}
	return strings.Join(words, " ")
}

// attributes lists an attribute's values on all elements of a kind.
func (a answer) attributes(element, name string) (values []string) {
	for node := range a.document().Descendants() {
		for _, attribute := range node.Attr {
			if node.Data == element && attribute.Key == name {
				values = append(values, attribute.Val)
			}
		}
	}
	return values
}
