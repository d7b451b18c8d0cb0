// Package webhook delivers signed notices at least once, from rows written with what they tell of.
package webhook

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"

	"graphconductor/conductor/internal/model"
)

const (
	sendTimeout     = 10 * time.Second
	leastSecretSize = 24
	// dialTimeout leaves time to try a host's next address.
	dialTimeout = 4 * time.Second
)

// Sender signs and posts. It is safe for concurrent use.
type Sender struct {
	keys   [][]byte
	guard  *guard
	client *http.Client
	delays []time.Duration
}

// NewSender takes secrets in the Standard Webhooks form; with several, each delivery carries a
// signature for each. delays are the pauses between attempts.
func NewSender(secrets, allowed []string, delays []time.Duration) (*Sender, error) {
	g, err := newGuard(allowed)
	if err != nil {
		return nil, err
	}
	s := &Sender{guard: g, delays: delays, client: &http.Client{
		Timeout: sendTimeout,
		// A proxy or a kept connection would pass by the guard. A handshake outlives its request unless it has its own limit.
		Transport:     &http.Transport{DialContext: g.dialContext, DisableKeepAlives: true, TLSHandshakeTimeout: sendTimeout, MaxResponseHeaderBytes: 64 << 10},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	for _, secret := range secrets {
		key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(secret, "whsec_"))
		if err != nil || len(key) < leastSecretSize {
			return nil, fmt.Errorf("a secret must be whsec_ and at least %d random bytes in base64: echo whsec_$(openssl rand -base64 32)", leastSecretSize)
		}
		s.keys = append(s.keys, key)
	}
	return s, nil
}

// Signs reports whether the sender has a secret, without which it delivers nothing.
func (s *Sender) Signs() bool { return len(s.keys) > 0 }

// CheckURL refuses a URL that could never be delivered to. Its error does not repeat the URL.
func (s *Sender) CheckURL(field, text string) error {
	if text == "" {
		return nil
	}
	if !s.Signs() {
		return model.Invalid(field, "Leave it out, or have the server started with --webhook-secret.", "cannot be used, since this server has no secret to sign with")
	}
	if err := s.guard.checkURL(text); err != nil {
		return model.Invalid(field, "Use a public http or https URL.", "is refused: %v", err)
	}
	return nil
}

func (s *Sender) signature(id, timestamp, payload string) string {
	signatures := make([]string, len(s.keys))
	for i, key := range s.keys {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(id + "." + timestamp + "." + payload))
		signatures[i] = "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
	}
	return strings.Join(signatures, " ")
}

// outcome is what came of one attempt. problem is empty if it was delivered.
type outcome struct {
	code    int
	problem string
	retry   bool
}

func (s *Sender) post(ctx context.Context, d *Delivery) outcome {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, d.URL, strings.NewReader(d.Payload))
	if err != nil {
		return outcome{problem: "the URL is not valid"}
	}
	timestamp := strconv.FormatInt(time.Now().Unix(), 10)
	for name, value := range map[string]string{
		"Content-Type": "application/json", "User-Agent": "graph-conductor",
		"Webhook-Id": d.ID, "Webhook-Timestamp": timestamp, "Webhook-Signature": s.signature(d.ID, timestamp, d.Payload),
	} {
		request.Header.Set(name, value)
	}
	response, err := s.client.Do(request)
	if err != nil {
		return outcome{problem: explain(err), retry: !errors.Is(err, errForbidden)}
	}
	defer response.Body.Close()
	switch code := response.StatusCode; code / 100 {
	case 2:
		return outcome{code: code}
	case 3:
		return outcome{code: code, problem: "the receiver redirected, and redirects are not followed"}
	default:
		return outcome{code, fmt.Sprint("the receiver answered ", code), code >= 500 || code == http.StatusRequestTimeout || code == http.StatusTooManyRequests}
	}
}

// explain words a transport's error without the URL, the server's own addresses or the receiver's bytes.
func explain(err error) string {
	if failure, ok := errors.AsType[*url.Error](err); ok && failure.Timeout() {
		return "no answer in time"
	}
	if _, ok := errors.AsType[*net.DNSError](err); ok {
		return "the host's name did not resolve"
	}
	if failure, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return model.Excerpt(failure.Error(), 200)
	}
	if failure, ok := errors.AsType[*os.SyscallError](err); ok {
		return failure.Error()
	}
	if errors.Is(err, errForbidden) {
		return errForbidden.Error()
	}
	return "the connection failed, or the answer was not HTTP"
}
