package e2e

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

var everyMethod = []string{
	http.MethodPost, http.MethodGet, http.MethodDelete, http.MethodOptions, http.MethodPut, http.MethodHead,
}

func TestHTTPNeedsAValidToken(t *testing.T) { onEveryStore(t, httpNeedsAValidToken) }

func httpNeedsAValidToken(t *testing.T, store *mcptest.Store) {
	server := store.HTTP("--log-level", "debug")
	token, revoked := store.Token("dns", "editor"), store.Token("gone", "editor")
	connect(t, server, current, revoked)
	store.Run("agent", "revoke", "gone")

	anonymous := newHTTPCaller(t, server, current, "")
	write := current.call(1, "submit_command", createDomain("", "a.example"))
	for _, header := range []string{
		"",
		"Bearer",
		"Bearer " + token + "x",
		"Bearer " + token[:len(token)-1],
		"Basic " + token,
		token,
		"Bearer " + revoked,
	} {
		for _, method := range everyMethod {
			refused := anonymous.with("Authorization", header).do(method, write)
			assert.Equal(t, http.StatusUnauthorized, refused.code, "%s with %q", method, header)
			assert.Contains(t, refused.header.Get("WWW-Authenticate"), "Bearer")
			assert.NotContains(t, refused.Raw, "gc_")
		}
	}
	assert.Contains(t, anonymous.post(write).Get("hint").Str, "agent add")
	inURL := anonymous
	inURL.url += "?access_token=" + token
	assert.Equal(t, http.StatusUnauthorized, inURL.post(write).code)
	assert.Empty(t, exportedNodes(t, store))

	assert.Equal(t, "SUCCESS", statusOf(anonymous.with("Authorization", "bearer "+token).post(write).Result))
	assert.Equal(t, http.StatusBadRequest, connect(t, server, handshake, token).post("{").code)
	connect(t, server, current, store.Token("gone", "editor"))
	assert.Equal(t, http.StatusUnauthorized, newHTTPCaller(t, server, current, revoked).post(write).code,
		"a new token does not bring back the old")

	require.NoError(t, server.Process.Signal(syscall.SIGTERM))
	require.NoError(t, server.Wait())
	assert.Contains(t, server.Log(), "stopped")
	for _, secret := range []string{token, revoked} {
		assert.NotContains(t, server.Log()+store.Run("agent", "list", "--json"), secret[3:20])
	}
}

func TestOnlyAHashOfATokenIsStored(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	store := mcptest.StoreAt(t, "--data", folder)
	server := store.HTTP()
	token := store.Token("dns", "editor")
	server.Connect(token, mcpclient.Options{}).Must("submit_command", createDomain("", "a.example"))

	files, err := os.ReadDir(folder)
	require.NoError(t, err)
	var stored []byte
	for _, file := range files {
		content, err := os.ReadFile(filepath.Join(folder, file.Name()))
		require.NoError(t, err)
		stored = append(stored, content...)
	}
	hash := sha256.Sum256([]byte(token))
	assert.True(t, bytes.Contains(stored, []byte(hex.EncodeToString(hash[:]))))
	assert.False(t, bytes.Contains(stored, []byte(token[3:20])))
}

func TestRevocationEndsWhatIsUnderWay(t *testing.T) { onBothProtocols(t, revocationEndsWhatIsUnderWay) }

func revocationEndsWhatIsUnderWay(t *testing.T, store *mcptest.Store, options mcpclient.Options) {
	server, claim := store.HTTP(), newBlockingClaim(t, store)
	writer := server.Connect(store.Token("writer", "editor"), options)
	c := connect(t, server, rpcBuilderFor(options), store.Token("dns", "editor"))
	stream := c.watchTimeline()
	writer.Must("submit_command", createDomain("", "before.example"))
	require.Equal(t, "notifications/resources/updated", receive(t, stream))
	reading := c.postInBackground(c.call(2, "read_timeline", object{"after_seq": 1, "wait_seconds": 50}))
	claiming := c.postInBackground(c.call(1, "claim_region", blockedClaimRequest))
	claim.awaitWaiters(1)

	store.Run("agent", "revoke", "dns")
	writer.Must("submit_command", createDomain("", "after.example"))
	assert.Equal(t, http.StatusUnauthorized, c.post(c.status(3)).code)
	assert.Empty(t, receive(t, stream), "the stream ends without telling of the later write")
	for _, waiting := range []<-chan httpReply{reading, claiming} {
		refused := receive(t, waiting)
		assert.Equal(t, http.StatusUnauthorized, refused.code, refused.Raw)
		assert.Contains(t, refused.header.Get("WWW-Authenticate"), "Bearer")
	}
	claim.awaitWaiters(0)
}

func TestIdentityComesFromTheToken(t *testing.T) { onBothProtocols(t, identityComesFromTheToken) }

func identityComesFromTheToken(t *testing.T, store *mcptest.Store, options mcpclient.Options) {
	server := store.HTTP("--role", "admin", "--agent", "root", "--workspace", "other")
	assert.Contains(t, server.Log(), "--no-auth", "flags that tokens override get a warning")
	token := store.Token("dns", "enrichment",
		"--workspace", "a", "--workspace", "b", "--types", "Domain", "--owner", "blue-team")
	dns := server.Connect(token, options)
	dns.Must("submit_command", createDomain("", "a.example"))
	assert.JSONEq(t, `["dns","enrichment","blue-team","a"]`,
		dns.Must("read_timeline", nil).Get("events.0.[agent_id,agent_role,owner_id,workspace_id]").Raw)
	assert.Zero(t, dns.Must("get_status", object{"workspace": "b"}).Get("seq").Int())
	dns.Expect(conductor.PermissionDenied, "get_status", object{"workspace": "other"})
	dns.Expect(conductor.PermissionDenied, "submit_command",
		command("delete_node", "", object{"id": "domain:a.example"}))
	dns.Expect(conductor.PermissionDenied, "submit_command",
		command("create_node", "", object{"entity_type": "Ip", "properties": object{"address": "192.0.2.1"}}))

	reader := server.Connect(store.Token("reader", "readonly", "--workspace", "b"), options)
	reader.Expect(conductor.NotFound, "read_node_with_version", object{"node_id": "domain:a.example"})
	reader.Expect(conductor.PermissionDenied, "submit_command", createDomain("", "b.example"))
	read := mcp.ReadResourceRequest{Params: mcp.ReadResourceParams{URI: "conductor://a/timeline"}}
	_, err := reader.ReadResource(t.Context(), read)
	assert.ErrorContains(t, err, "does not hold")
	_, err = dns.ReadResource(t.Context(), read)
	assert.NoError(t, err)
	listed, err := reader.ListTools(t.Context(), mcp.ListToolsRequest{})
	require.NoError(t, err)
	require.NotEmpty(t, listed.Tools)
	for _, tool := range listed.Tools {
		assert.True(t, *tool.Annotations.ReadOnlyHint, tool.Name)
	}
}

func TestNoAuthGivesTheFlagsIdentity(t *testing.T) { onBothProtocols(t, noAuthGivesTheFlagsIdentity) }

func noAuthGivesTheFlagsIdentity(t *testing.T, store *mcptest.Store, options mcpclient.Options) {
	for flags, want := range map[string]string{
		"--no-auth": `["client","editor","default"]`,
		"--no-auth --agent dns --role triage --workspace a": `["dns","triage","a"]`,
	} {
		status := store.HTTP(strings.Fields(flags)...).Connect("", options).Must("get_status", nil)
		assert.JSONEq(t, want, status.Get("[identity.agent_id,identity.role,workspace]").Raw)
	}
}

func TestNoAuthIsRefusedOffLoopback(t *testing.T) { onEveryStore(t, noAuthIsRefusedOffLoopback) }

func noAuthIsRefusedOffLoopback(t *testing.T, store *mcptest.Store) {
	// The port is taken, so that even a broken check could not open it to the network.
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer taken.Close()
	_, port, _ := net.SplitHostPort(taken.Addr().String())
	for _, host := range []string{"", "0.0.0.0", "::"} {
		assert.Contains(t, runFailing(t, store, "serve", "--no-auth", "--http", net.JoinHostPort(host, port)),
			"refused off loopback")
	}
	assert.Contains(t, runFailing(t, store, "serve", "--no-auth", "--http", taken.Addr().String()), "in use")
}

func TestSessionBelongsToItsToken(t *testing.T) { onEveryStore(t, sessionBelongsToItsToken) }

func sessionBelongsToItsToken(t *testing.T, store *mcptest.Store) {
	server, otherToken := store.HTTP(), store.Token("other", "editor")
	owner := connect(t, server, handshake, store.Token("owner", "editor"))
	for _, c := range []httpCaller{
		owner.with("Authorization", "Bearer "+otherToken), owner.with("Mcp-Session-Id", "made.up"),
	} {
		for _, method := range []string{http.MethodPost, http.MethodGet, http.MethodDelete} {
			assert.Equal(t, http.StatusNotFound, c.do(method, c.status(1)).code, method)
		}
	}
	assert.Equal(t, http.StatusMethodNotAllowed,
		newHTTPCaller(t, server, handshake, otherToken).do(http.MethodGet, "").code)
	assert.Equal(t, "SUCCESS", statusOf(owner.post(owner.status(1)).Result))

	onOtherServer := owner
	onOtherServer.url = store.HTTP().URL
	assert.Equal(t, "SUCCESS", statusOf(onOtherServer.post(owner.status(1)).Result))

	assert.Equal(t, http.StatusOK, owner.do(http.MethodDelete, "").code)
	assert.Equal(t, http.StatusNotFound, owner.post(owner.status(1)).code)
}

func TestOneCallerCannotCancelAnother(t *testing.T) { onBothProtocols(t, oneCallerCannotCancelAnother) }

func oneCallerCannotCancelAnother(t *testing.T, store *mcptest.Store, options mcpclient.Options) {
	server, claim, otherToken := store.HTTP(), newBlockingClaim(t, store), store.Token("other", "editor")
	c := connect(t, server, rpcBuilderFor(options), store.Token("dns", "editor"))
	waiting := c.postInBackground(c.call(7, "claim_region", blockedClaimRequest))
	claim.awaitWaiters(1)

	sessionless, withSession := newHTTPCaller(t, server, current, otherToken), connect(t, server, handshake, otherToken)
	assert.Equal(t, http.StatusAccepted, sessionless.post(current.cancel(7)).code)
	for _, other := range []httpCaller{
		sessionless,
		withSession,
		newHTTPCaller(t, server, handshake, otherToken),
		sessionless.with("Mcp-Session-Id", "made.up"),
	} {
		other.post(current.cancel(7))
		other.post(handshake.cancel(7))
		// JSON parsers differ on which of two equal members counts.
		other.post(`{"method":"notifications/initialized",` + current.cancel(7)[1:])
	}
	claim.release()
	assert.Equal(t, "SUCCESS", statusOf(receive(t, waiting).Result))
}

func TestCallerCancelsItsOwnCall(t *testing.T) { onEveryStore(t, callerCancelsItsOwnCall) }

func callerCancelsItsOwnCall(t *testing.T, store *mcptest.Store) {
	server, claim := store.HTTP("--no-auth"), newBlockingClaim(t, store)
	c := connect(t, server, handshake, "")
	waiting := c.postInBackground(c.call(7, "claim_region", blockedClaimRequest))
	claim.awaitWaiters(1)
	assert.Equal(t, http.StatusAccepted, c.post(c.cancel(7)).code)
	assert.NotEqual(t, "SUCCESS", statusOf(receive(t, waiting).Result))
	claim.awaitWaiters(0)

	// In the current revision a client cancels by closing the connection.
	request := newHTTPCaller(t, server, current, "").prepare(http.MethodPost,
		current.call(7, "claim_region", blockedClaimRequest))
	connection, err := net.Dial("tcp", request.URL.Host)
	require.NoError(t, err)
	require.NoError(t, request.Write(connection))
	claim.awaitWaiters(1)
	require.NoError(t, connection.Close())
	claim.awaitWaiters(0)
}
