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
	// minFetchInterval spaces out requests to the issuer. Without it, every token with an unknown key would cause
	// one.
	minFetchInterval = 2 * time.Second
	// keysTTL limits how long a key is still trusted after the issuer has withdrawn it.
	keysTTL          = 15 * time.Minute
	maxResponseBytes = 1 << 20
)

var errNoKeys = errors.New("the issuer's keys could not be fetched")

// keyCache holds a verifier with the issuer's signing keys, and replaces it every keysTTL.
type keyCache struct {
	issuer, audience string
	log              *slog.Logger

	mu       sync.Mutex
	verifier *goidc.IDTokenVerifier
	renewAt  time.Time
}

func discover(ctx context.Context, issuer string) (*goidc.Provider, error) {
	transport := &cachingTransport{last: map[string]cachedResponse{}}
	client := &http.Client{Timeout: fetchTimeout, Transport: transport}
	return goidc.NewProvider(goidc.ClientContext(ctx, client), issuer)
}

func (k *keyCache) verify(ctx context.Context, token string) (*goidc.IDToken, error) {
	verifier := k.current(ctx)
	if verifier == nil {
		return nil, errNoKeys
	}
	verified, err := verifier.Verify(ctx, token)
	// go-oidc has no error type for a failure to fetch the keys.
	if err != nil && strings.HasPrefix(err.Error(), "failed to verify signature: fetching keys") {
		k.log.Warn("cannot fetch the OIDC issuer's keys", "error", err)
		return nil, errNoKeys
	}
	return verified, err
}

// current returns the verifier, or nil if the issuer has never been reached. It renews one that has expired, and
// keeps the old one if the issuer is unreachable. Once there is a verifier, only the request that renews it waits.
func (k *keyCache) current(ctx context.Context) *goidc.IDTokenVerifier {
	k.mu.Lock()
	defer k.mu.Unlock()
	if time.Now().Before(k.renewAt) {
		return k.verifier
	}
	provider, err := k.rediscover(context.WithoutCancel(ctx))
	if err != nil {
		k.log.Warn("cannot reach the OIDC issuer", "error", err)
		k.renewAt = time.Now().Add(minFetchInterval)
		if k.verifier != nil {
			k.renewAt = time.Now().Add(time.Minute)
		}
		return k.verifier
	}
	k.verifier, k.renewAt = provider.Verifier(&goidc.Config{ClientID: k.audience}), time.Now().Add(keysTTL)
	return k.verifier
}

// rediscover fetches the issuer's metadata. The caller must hold k.mu. If there is a verifier that other requests can
// use meanwhile, the lock is released during the fetch.
func (k *keyCache) rediscover(ctx context.Context) (*goidc.Provider, error) {
	if k.verifier != nil {
		k.renewAt = time.Now().Add(2 * fetchTimeout)
		k.mu.Unlock()
		defer k.mu.Lock()
	}
	return discover(ctx, k.issuer)
}

// cachingTransport repeats the last response or error for a URL until minFetchInterval has passed.
type cachingTransport struct {
	mu   sync.Mutex
	last map[string]cachedResponse
}

type cachedResponse struct {
	at       time.Time
	response http.Response
	body     []byte
	err      error
}

func (t *cachingTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	last := t.last[r.URL.String()]
	if time.Since(last.at) > minFetchInterval {
		last = fetch(r)
		t.last[r.URL.String()] = last
	}
	if last.err != nil {
		return nil, last.err
	}
	last.response.Body = io.NopCloser(bytes.NewReader(last.body))
	return &last.response, nil
}

func fetch(r *http.Request) cachedResponse {
	response, err := http.DefaultTransport.RoundTrip(r)
	if err != nil {
		return cachedResponse{at: time.Now(), err: err}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxResponseBytes))
	if err != nil {
		err = fmt.Errorf("read the issuer's response: %w", err)
	}
	return cachedResponse{time.Now(), *response, body, err}
}
