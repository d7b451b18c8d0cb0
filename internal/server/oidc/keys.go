package oidc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"time"

	goidc "github.com/coreos/go-oidc/v3/oidc"
)

const (
	fetchTimeout = 10 * time.Second
	// fetchRest spaces out requests to the issuer, which each token with an unknown key would cause.
	fetchRest = 2 * time.Second
	// keysLife bounds how long a key that the issuer has withdrawn is trusted.
	keysLife       = 15 * time.Minute
	longestKeyList = 1 << 20
)

var errNoKeys = errors.New("the issuer's keys could not be fetched")

// keys holds the issuer's verifier, which it renews.
type keys struct {
	issuer, audience string
	log              *slog.Logger

	mu       sync.Mutex
	verifier *goidc.IDTokenVerifier
	renewAt  time.Time
}

func discover(ctx context.Context, issuer string) (*goidc.Provider, error) {
	client := &http.Client{Timeout: fetchTimeout, Transport: &restingTransport{last: map[string]fetched{}}}
	return goidc.NewProvider(goidc.ClientContext(ctx, client), issuer)
}

func (k *keys) verify(ctx context.Context, token string) (*goidc.IDToken, error) {
	verifier := k.current(ctx)
	if verifier == nil {
		return nil, errNoKeys
	}
	verified, err := verifier.Verify(ctx, token)
	if err != nil && strings.HasPrefix(err.Error(), "failed to verify signature: fetching keys") { // go-oidc has no type for it
		k.log.Warn("cannot fetch the OIDC issuer's keys", "error", err)
		return nil, errNoKeys
	}
	return verified, err
}

// current keeps the last verifier while the issuer is out of reach. Only the request that renews it waits.
func (k *keys) current(ctx context.Context) *goidc.IDTokenVerifier {
	k.mu.Lock()
	defer k.mu.Unlock()
	if time.Now().Before(k.renewAt) {
		return k.verifier
	}
	provider, err := k.ask(context.WithoutCancel(ctx))
	if err != nil {
		k.log.Warn("cannot reach the OIDC issuer", "error", err)
		if k.renewAt = time.Now().Add(fetchRest); k.verifier != nil {
			k.renewAt = time.Now().Add(time.Minute)
		}
		return k.verifier
	}
	k.verifier, k.renewAt = provider.Verifier(&goidc.Config{ClientID: k.audience}), time.Now().Add(keysLife)
	return k.verifier
}

// ask needs k.mu, and lets go of it meanwhile if other requests have a verifier to go on with.
func (k *keys) ask(ctx context.Context) (*goidc.Provider, error) {
	if k.verifier != nil {
		k.renewAt = time.Now().Add(2 * fetchTimeout)
		k.mu.Unlock()
		defer k.mu.Lock()
	}
	return discover(ctx, k.issuer)
}

// restingTransport repeats a URL's last answer until fetchRest has passed.
type restingTransport struct {
	mu   sync.Mutex
	last map[string]fetched
}

type fetched struct {
	at       time.Time
	response http.Response
	body     []byte
	err      error
}

func (t *restingTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	last := t.last[r.URL.String()]
	if time.Since(last.at) > fetchRest {
		last = fetch(r)
		t.last[r.URL.String()] = last
	}
	if last.err != nil {
		return nil, last.err
	}
	last.response.Body = io.NopCloser(bytes.NewReader(last.body))
	return &last.response, nil
}

func fetch(r *http.Request) fetched {
	response, err := http.DefaultTransport.RoundTrip(r)
	if err != nil {
		return fetched{at: time.Now(), err: err}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, longestKeyList))
	if err != nil {
		err = fmt.Errorf("read the issuer's answer: %w", err)
	}
	return fetched{time.Now(), *response, body, err}
}
