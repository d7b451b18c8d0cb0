package e2e

import (
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/test/mcptest"
)

// issueCertificate writes a new certificate and its key to one file, and returns a client that trusts only it.
func issueCertificate(t *testing.T, file string) *http.Client {
	key := newKey(t)
	template := &x509.Certificate{
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore:   time.Now().Add(-time.Hour),
		NotAfter:    time.Now().Add(time.Hour),
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	require.NoError(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(t, err)
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
	keyText := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})
	require.NoError(t, os.WriteFile(file, append(text, keyText...), 0o600))
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(text)
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true}
	t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{Transport: transport}
}

func TestTLSServesEverythingAndTakesARenewedCertificate(t *testing.T) {
	t.Parallel()
	store, file := mcptest.NewStore(t), filepath.Join(t.TempDir(), "server.pem")
	client := issueCertificate(t, file)
	ann := newAPI(t, store.HTTP("--tls-cert", file, "--tls-key", file), store.Token("ann", "editor"))
	require.True(t, strings.HasPrefix(ann.base, "https://"))
	ann.client = client
	live := ann.dial(streamPath)
	reply := ann.expect(200, "POST", "/mcp", current.call(1, "submit_command", createDomain("r", "a.example")),
		"Content-Type", "application/json", "MCP-Protocol-Version", currentRevision,
		"Mcp-Method", "tools/call", "Mcp-Name", "submit_command")
	assert.Equal(t, "SUCCESS", statusOf(reply.Result))
	assert.Equal(t, "domain:a.example", live.next().Get("node_id").Str)

	ann.client = issueCertificate(t, file)
	ann.get(timelinePath)
	require.NoError(t, os.WriteFile(file, []byte("half written"), 0o600))
	ann.client.CloseIdleConnections()
	ann.get(timelinePath)
}
