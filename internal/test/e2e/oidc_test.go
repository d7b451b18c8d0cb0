package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/base64"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	goidc "github.com/coreos/go-oidc/v3/oidc"
	"github.com/coreos/go-oidc/v3/oidc/oidctest"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

// issuer is an OpenID provider on loopback, whose key can be replaced.
type issuer struct {
	*httptest.Server
	key      *ecdsa.PrivateKey
	keyID    string
	handler  atomic.Pointer[oidctest.Server]
	requests atomic.Int64
}

func newKey(t *testing.T) *ecdsa.PrivateKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	return key
}

func newIssuer(t *testing.T) *issuer {
	i := &issuer{}
	i.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		i.requests.Add(1)
		i.handler.Load().ServeHTTP(w, r)
	}))
	t.Cleanup(i.Close)
	i.rotate(t)
	return i
}

func (i *issuer) rotate(t *testing.T) {
	i.key, i.keyID = newKey(t), rand.Text()
	handler := &oidctest.Server{
		Algorithms: []string{goidc.ES256},
		PublicKeys: []oidctest.PublicKey{{PublicKey: i.key.Public(), KeyID: i.keyID, Algorithm: goidc.ES256}},
	}
	handler.SetIssuer(i.URL)
	i.handler.Store(handler)
}

func (i *issuer) claims(audience string, changes object) string {
	claims := object{
		"iss": i.URL, "aud": audience, "sub": "ann", "exp": time.Now().Add(time.Hour).Unix(), "jti": rand.Text(),
		"graph_conductor_role": "editor", "graph_conductor_workspaces": []string{"mine"},
	}
	maps.Copy(claims, changes)
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	return jsonx.Encode(claims)
}

func (i *issuer) token(audience string, changes object) string {
	return oidctest.SignIDToken(i.key, i.keyID, goidc.ES256, i.claims(audience, changes))
}

func TestAnIssuersTokenWorksAtTheAdvertisedResource(t *testing.T) {
	t.Parallel()
	login, store := newIssuer(t), mcptest.NewStore(t)
	server := store.HTTP("--oidc-issuer", login.URL)
	nobody := newAPI(t, server, "")
	challenge := nobody.expect(401, "POST", "/mcp", "{}").header.Get("WWW-Authenticate")
	_, location, _ := strings.Cut(strings.TrimSuffix(challenge, `"`), `resource_metadata="`+nobody.base)
	metadata := nobody.get(location)
	assert.Equal(t, []string{login.URL}, texts(metadata.Get("authorization_servers")))
	require.Equal(t, server.URL, metadata.Get("resource").Str)

	token := login.token(server.URL, nil)
	ann := server.Connect(token, mcpclient.Options{})
	ann.Must("submit_command", createDomain("r", "a.example"))
	ann.Expect(conductor.PermissionDenied, "read_timeline", object{"workspace": "theirs"})
	event := newAPI(t, server, token).get(timelinePath).Get("events.0")
	assert.Equal(t, []string{"oidc:ann", "editor", "mine"}, texts(event.Get("[agent_id,agent_role,workspace_id]")))
	reader := newAPI(t, server, login.token(server.URL, object{"graph_conductor_role": "readonly"}))
	reader.expect(403, "POST", commandPath, createDomain("r", "b.example"))
	newAPI(t, server, store.Token("own", "readonly")).get(timelinePath)

	session := connect(t, server, handshake, token)
	session = session.with("Authorization", "Bearer "+login.token(server.URL, nil))
	assert.Equal(t, http.StatusOK, session.post(session.status(1)).code, "a renewed token keeps its session")
	session = session.with("Authorization", "Bearer "+login.token(server.URL, object{"sub": "bob"}))
	assert.Equal(t, http.StatusNotFound, session.post(session.status(2)).code)

	login.rotate(t)
	rotated := newAPI(t, server, login.token(server.URL, nil))
	waitUntil(t, "the new key", func() bool { return rotated.do("GET", timelinePath, nil).code == http.StatusOK })
	assert.Less(t, login.requests.Load(), int64(25), "tokens with an unknown key must not each reach the issuer")
}

func TestTokensThatAreNotForThisServerAreRefused(t *testing.T) {
	t.Parallel()
	login := newIssuer(t)
	server := mcptest.NewStore(t).HTTP("--oidc-issuer", login.URL, "--public-url", "https://graph.example")
	const audience = "https://graph.example/mcp"
	newAPI(t, server, login.token(audience, nil)).get(timelinePath)
	encode := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
	noWorkspaces := login.token(audience, object{"graph_conductor_workspaces": []string{}})
	wrongKey := oidctest.SignIDToken(newKey(t), login.keyID, goidc.ES256, login.claims(audience, nil))
	unsigned := encode(`{"alg":"none"}`) + "." + encode(login.claims(audience, nil)) + "."
	for token, want := range map[string]string{
		login.token("https://other.example/mcp", nil):                           "audience",
		login.token(audience, object{"iss": "https://other.example"}):           "different provider",
		login.token(audience, object{"exp": time.Now().Add(-time.Hour).Unix()}): "expired",
		login.token(audience, object{"exp": nil}):                               "expired",
		login.token(audience, object{"nbf": time.Now().Add(time.Hour).Unix()}):  "nbf",
		login.token(audience, object{"graph_conductor_role": nil}):              "graph_conductor_role",
		login.token(audience, object{"graph_conductor_role": "emperor"}):        "graph_conductor_role",
		noWorkspaces: "graph_conductor_workspaces",
		login.token(audience, object{"sub": "line\nbreak"}): "control characters",
		wrongKey: "signature",
		unsigned: "not valid",
	} {
		got := newAPI(t, server, token).expect(401, "GET", timelinePath, nil)
		assert.Contains(t, got.Get("message").Str, want)
		assert.Contains(t, got.header.Get("WWW-Authenticate"), `error="invalid_token"`)
	}
}

func TestClaimsCanBeNamedAndTheIssuerMayBeDown(t *testing.T) {
	t.Parallel()
	login, store := newIssuer(t), mcptest.NewStore(t)
	flags := []string{
		"--oidc-issuer", login.URL, "--oidc-audience", "graph", "--oidc-name-claim", "https://team.example/name",
		"--oidc-role-claim", "realm_access.roles", "--oidc-workspaces-claim", "absent", "--oidc-workspaces", "shared",
	}
	token := login.token("graph", object{
		"https://team.example/name": "dns", "realm_access": object{"roles": []string{"offline_access", "triage"}},
	})
	status := newAPI(t, store.HTTP(flags...), token).post("/api/graph/get_status", nil)
	assert.Equal(t, []string{"oidc:dns", "triage", "shared"},
		texts(status.Get("[identity.agent_id,identity.role,workspace]")))

	login.CloseClientConnections()
	login.handler.Store(&oidctest.Server{}) // it now names no issuer
	server := store.HTTP(flags...)
	newAPI(t, server, token).expect(503, "GET", timelinePath, nil)
	newAPI(t, server, store.Token("own", "readonly")).get(timelinePath)
}

func TestHTTPFlagsThatCannotWorkAreRefused(t *testing.T) {
	t.Parallel()
	store := mcptest.NewStore(t)
	for flags, want := range map[string]string{
		"--oidc-issuer http://login.example": "https", "--oidc-role editor": "need --oidc-issuer",
		"--oidc-issuer https://login.example --no-auth":           "everyone",
		"--oidc-issuer https://login.example --oidc-role emperor": "--oidc-role",
		"--public-url https://graph.example/path":                 "no path",
		"--tls-cert only.pem":                                     "go together",
		"--tls-cert no.pem --tls-key no.pem":                      "no.pem",
	} {
		_, stderr, err := store.Try(append([]string{"serve", "--http", "127.0.0.1:0"}, strings.Fields(flags)...)...)
		require.Error(t, err, flags)
		assert.Contains(t, stderr, want)
	}
	_, stderr, err := store.Try("agent", "add", "oidc:ann", "--role", "admin")
	require.Error(t, err)
	assert.Contains(t, stderr, "oidc:")
}
