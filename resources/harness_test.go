package resources

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	"go.uber.org/goleak"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// waitTimeout ends a test that would otherwise hang.
const waitTimeout = 30 * time.Second

type (
	object      = map[string]any
	identityKey struct{}
)

// fixture is a real engine behind a real MCP server, which tests call in JSON-RPC.
type fixture struct {
	*testing.T
	engine    *conductor.Engine
	resources *Resources
	server    *server.MCPServer
	ids       atomic.Int64
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	return openFixture(t)
}

// openFixture calls each function in layers before it registers the resources.
func openFixture(t *testing.T, layers ...func(*fixture)) *fixture {
	log := slog.New(slog.NewTextHandler(t.Output(), nil))
	engine, err := conductor.Open(t.Context(), conductor.Config{DataDir: t.TempDir(), Logger: log})
	require.NoError(t, err)
	r, hooks := &fixture{T: t, engine: engine}, &server.Hooks{}
	identify := func(ctx context.Context) conductor.Identity { return ctx.Value(identityKey{}).(conductor.Identity) }
	r.resources = New(engine, identify, log)
	r.server = server.NewMCPServer("test", "1", append(r.resources.Options(), server.WithHooks(hooks))...)
	t.Cleanup(func() {
		r.resources.Close()
		require.NoError(t, engine.Close())
	})
	for _, add := range layers {
		add(r)
	}
	r.resources.Register(r.server, hooks)
	return r
}

func (r *fixture) identity(agent, roleName string, workspaces ...string) conductor.Identity {
	role, err := r.engine.Role(roleName)
	require.NoError(r, err)
	return conductor.Identity{Agent: agent, Role: role, Workspaces: workspaces}
}

// writer changes the graph directly through the engine, without the MCP server.
type writer struct {
	*conductor.Session
	t *testing.T
}

func (r *fixture) writer(agent, role, workspace string) writer {
	session, err := r.engine.Session(r.identity(agent, role, workspace), "")
	require.NoError(r, err)
	return writer{session, r.T}
}

func (w writer) submit(command conductor.Command) *conductor.Result {
	result, err := w.Submit(w.t.Context(), command)
	require.NoError(w.t, err)
	return result
}

func createCommand(entityType string, properties object) conductor.Command {
	return conductor.Command{Type: "create_node", Payload: conductor.Payload{
		EntityType: entityType, Properties: json.RawMessage(jsonx.Encode(properties)), IfExists: "merge",
	}}
}

func (w writer) domain(run, name string) *conductor.Result {
	command := createCommand("Domain", object{"domain": name})
	command.CorrelationID = run
	return w.submit(command)
}

func (w writer) link(source, edgeType, target string) {
	w.submit(conductor.Command{Type: "create_edge", Payload: conductor.Payload{
		SourceID: source, EdgeType: edgeType, TargetID: target,
	}})
}

func (w writer) claim(request conductor.ClaimRequest) *conductor.Lease {
	lease, err := w.Claim(w.t.Context(), request)
	require.NoError(w.t, err)
	return lease
}

// peer is one client's session.
type peer struct {
	*fixture
	id     string
	who    conductor.Identity
	modern bool
	inbox  chan mcp.JSONRPCNotification
}

func (p *peer) Initialize()                                         {}
func (p *peer) Initialized() bool                                   { return true }
func (p *peer) SessionID() string                                   { return p.id }
func (p *peer) NotificationChannel() chan<- mcp.JSONRPCNotification { return p.inbox }

func (r *fixture) connect(modern bool, workspaces ...string) *peer {
	p := &peer{
		fixture: r, id: fmt.Sprint("session-", r.ids.Add(1)), who: r.identity("reader", "readonly", workspaces...),
		modern: modern, inbox: make(chan mcp.JSONRPCNotification, 8),
	}
	require.NoError(r, r.server.RegisterSession(r.Context(), p))
	return p
}

func inBothProtocols(t *testing.T, test func(*fixture, *peer)) {
	for name, modern := range map[string]bool{"legacy": false, "modern": true} {
		t.Run(name, func(t *testing.T) {
			r := newFixture(t)
			test(r, r.connect(modern, "w"))
		})
	}
}

func (p *peer) send(ctx context.Context, id int64, method string, params object) gjson.Result {
	if p.modern {
		params["_meta"] = object{
			mcp.MetaKeyProtocolVersion: mcp.ProtocolVersion20260728, mcp.MetaKeyClientCapabilities: object{},
		}
	}
	ctx = p.server.WithContext(context.WithValue(ctx, identityKey{}, p.who), p)
	request := jsonx.Encode(object{"jsonrpc": "2.0", "id": id, "method": method, "params": params})
	return gjson.Parse(jsonx.Encode(p.server.HandleMessage(ctx, json.RawMessage(request))))
}

func (p *peer) try(method string, params object) gjson.Result {
	return p.send(p.Context(), p.ids.Add(1), method, params)
}

func (p *peer) call(method string, params object) gjson.Result {
	p.Helper()
	response := p.try(method, params)
	require.True(p, response.Get("result").Exists(), "%s %v: %s", method, params, response.Raw)
	return response.Get("result")
}

func (p *peer) read(uri string) (markdown string, reply gjson.Result) {
	p.Helper()
	contents := p.call("resources/read", object{"uri": uri}).Get("contents")
	require.Equal(p, []string{markdownType, jsonType}, texts(contents.Get("#.mimeType")))
	require.Equal(p, []string{uri, uri}, texts(contents.Get("#.uri")))
	require.True(p, json.Valid([]byte(contents.Get("1.text").Str)))
	return contents.Get("0.text").Str, gjson.Parse(contents.Get("1.text").Str)
}

func texts(list gjson.Result) (values []string) {
	for _, value := range list.Array() {
		values = append(values, value.String())
	}
	return values
}

func (p *peer) next() gjson.Result {
	p.Helper()
	select {
	case notification := <-p.inbox:
		return gjson.Parse(jsonx.Encode(notification))
	case <-time.After(waitTimeout):
		require.FailNow(p, "no notification came")
		return gjson.Result{}
	}
}

// listen opens a subscriptions/listen and returns its first message, which must be the acknowledgement.
func (p *peer) listen(filter object) (ack gjson.Result, stop func()) {
	ctx, cancel := context.WithCancel(p.Context())
	id, ended := p.ids.Add(1), make(chan struct{})
	go func() {
		defer close(ended)
		p.send(ctx, id, "subscriptions/listen", object{"notifications": filter})
	}()
	ack = p.next()
	require.Equal(p, mcp.MethodNotificationSubscriptionsAcknowledged, ack.Get("method").Str)
	require.Equal(p, id, listenIDOf(ack))
	return ack, func() { cancel(); <-ended }
}

func listenIDOf(notification gjson.Result) int64 {
	return notification.Get("params._meta." + gjson.Escape(mcp.MetaKeySubscriptionID)).Int()
}

// subscribe subscribes to URIs in the way of the peer's MCP revision.
func (p *peer) subscribe(uris ...string) (stop func()) {
	if p.modern {
		_, stop = p.listen(object{"resourceSubscriptions": uris})
		return stop
	}
	each := func(method string) {
		for _, uri := range uris {
			p.call(method, object{"uri": uri})
		}
	}
	each("resources/subscribe")
	return func() { each("resources/unsubscribe") }
}

// expectUpdates takes one notification for each URI, in any order.
func (p *peer) expectUpdates(uris ...string) {
	p.Helper()
	var got []string
	for range uris {
		got = append(got, p.next().Get("params.uri").Str)
	}
	require.ElementsMatch(p, uris, got)
}
