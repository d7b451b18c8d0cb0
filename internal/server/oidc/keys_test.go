package oidc

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"

	goidc "github.com/coreos/go-oidc/v3/oidc"
	"github.com/stretchr/testify/assert"
)

func TestASilentIssuerHoldsUpOnlyTheRequestThatRenews(t *testing.T) {
	asked, release := make(chan *http.Request, 1), make(chan struct{})
	issuer := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		asked <- r
		<-release
	}))
	defer issuer.Close()
	known := goidc.NewVerifier(issuer.URL, &goidc.StaticKeySet{}, &goidc.Config{})
	k := &keyCache{issuer: issuer.URL, log: slog.New(slog.DiscardHandler), verifier: known}
	renewed := make(chan *goidc.IDTokenVerifier, 1)
	go func() { renewed <- k.current(t.Context()) }()
	renewal := <-asked
	assert.Same(t, known, k.current(t.Context()))
	assert.NoError(t, renewal.Context().Err(), "the second request waited until the first gave up")
	assert.Empty(t, renewed, "the second request waited until the first gave up")
	close(release)
	assert.Same(t, known, <-renewed)
}
