package e2e

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/test/mcptest"
)

// certificateFlags writes a certificate for localhost and returns the flags that use it. It is valid between the days
// from and until, which are counted from today.
func certificateFlags(t *testing.T, from, until int) []string {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{
		DNSNames:  []string{"localhost"},
		NotBefore: time.Now().AddDate(0, 0, from),
		NotAfter:  time.Now().AddDate(0, 0, until),
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	require.NoError(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(t, err)
	file := func(kind string, content []byte) string {
		return writeFile(t, "file.pem", string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: content})))
	}
	return []string{"--tls-cert", file("CERTIFICATE", certificate), "--tls-key", file("PRIVATE KEY", key)}
}

func TestDoctorChecksTheCertificate(t *testing.T) {
	t.Parallel()
	store := mcptest.StoreAt(t, "--data", t.TempDir(), "--http", "127.0.0.1:0")
	valid := func() []string { return certificateFlags(t, -1, 89) }
	for want, flags := range map[string][]string{
		`ok certificate: valid until`:           valid(),
		`ok certificate: valid`:                 certificateFlags(t, -1, 5),
		`warn certificate: it expires`:          certificateFlags(t, -85, 5),
		`fail certificate: it expired`:          certificateFlags(t, -91, -1),
		`fail certificate: .*not valid before`:  certificateFlags(t, 1, 91),
		`fail certificate: .*does not match`:    append(valid()[:2], valid()[2:]...),
		`warn certificate: .*for graph.example`: append(valid(), "--public-url", "https://graph.example"),
	} {
		assert.Regexp(t, want, runDoctor(t, store, flags...))
	}
}

func TestDoctorChecksThePortAndTheIssuer(t *testing.T) {
	t.Parallel()
	routes := http.NewServeMux()
	issuer := httptest.NewServer(routes)
	defer issuer.Close()
	routes.HandleFunc("/.well-known/openid-configuration", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		assert.NoError(t, json.NewEncoder(w).Encode(object{"issuer": issuer.URL, "jwks_uri": issuer.URL + "/keys"}))
	})
	store := mcptest.NewStore(t)
	assert.Regexp(t, `warn port: .* is in use`, runDoctor(t, store, "--http", issuer.Listener.Addr().String()))

	flags := []string{"--http", "127.0.0.1:0", "--public-url", "https://graph.example", "--oidc-issuer"}
	assert.Regexp(t, `(?s)ok port.*ok oidc`, runDoctor(t, store, append(flags, issuer.URL)...))
	assert.Regexp(t, `fail oidc: .*iss claim`, runDoctor(t, store, append(flags, issuer.URL+"/elsewhere")...))
	assert.Regexp(t, `fail http: --oidc-issuer`, runDoctor(t, store, append(flags, urlAs(t, issuer.URL, "user"))...))
	assert.Regexp(t, `fail oidc: --oidc-role: "boss"`,
		runDoctor(t, store, append(flags, issuer.URL, "--oidc-role", "boss")...))
}
