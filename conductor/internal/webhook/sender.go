// Package webhook delivers signed HTTP messages at least once, in the Standard Webhooks format. A message is stored
// in the same transaction as the change that it reports, and an alarm sends it afterwards.
package webhook

import (
	"context"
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

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"graphconductor/conductor/internal/model"
)

const (
	sendTimeout = 10 * time.Second
	// dialTimeout is shorter than sendTimeout, to leave time for trying a host's next address.
	dialTimeout    = 4 * time.Second
	minSecretBytes = 24
)

// Sender signs and posts deliveries. It is safe for concurrent use.
type Sender struct {
	signers     []*standardwebhooks.Webhook
	guard       *guard
	client      *http.Client
	retryDelays []time.Duration
}

// NewSender returns a sender that signs each delivery with every one of the secrets. allowed lists the host names,
// addresses and ranges that it may reach although they are not public. retryDelays are the pauses between attempts.
func NewSender(secrets, allowed []string, retryDelays []time.Duration) (*Sender, error) {
	g, err := newGuard(allowed)
	if err != nil {
		return nil, err
	}
	s := &Sender{guard: g, retryDelays: retryDelays, client: &http.Client{
		Timeout: sendTimeout,
		// The transport uses no proxy and reuses no connection, because either would bypass the guard.
		Transport: &http.Transport{
			DialContext:       g.dialContext,
			DisableKeepAlives: true,
			// Without a timeout of its own, a handshake would continue after its request has timed out.
			TLSHandshakeTimeout:    sendTimeout,
			MaxResponseHeaderBytes: 64 << 10,
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	for _, secret := range secrets {
		signer, err := newSigner(secret)
		if err != nil {
			return nil, err
		}
		s.signers = append(s.signers, signer)
	}
	return s, nil
}

// newSigner decodes a secret in the same way as standardwebhooks.NewWebhook, which cannot enforce a minimum length.
func newSigner(secret string) (*standardwebhooks.Webhook, error) {
	key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(secret, "whsec_"))
	if err != nil || len(key) < minSecretBytes {
		return nil, fmt.Errorf("a secret must be whsec_ and at least %d random bytes in base64: "+
			"echo whsec_$(openssl rand -base64 32)", minSecretBytes)
	}
	return standardwebhooks.NewWebhookRaw(key)
}

// HasSecret reports whether the sender has a secret to sign with. Without one it must not deliver anything.
func (s *Sender) HasSecret() bool { return len(s.signers) > 0 }

// CheckURL refuses a URL that the sender could never deliver to. An empty URL is accepted. The error does not quote
// the URL, which may contain a secret.
func (s *Sender) CheckURL(field, text string) error {
	if text == "" {
		return nil
	}
	if !s.HasSecret() {
		return model.Invalid(field, "Leave it out, or have the server started with --webhook-secret.",
			"cannot be used, since this server has no secret to sign with")
	}
	if err := s.guard.checkURL(text); err != nil {
		return model.Invalid(field, "Use a public http or https URL.", "is refused: %v", err)
	}
	return nil
}

// sign returns the value of the signature header, which has one signature for each secret.
func (s *Sender) sign(d *Delivery, at time.Time) (string, error) {
	var signatures []string
	for _, signer := range s.signers {
		signature, err := signer.Sign(d.ID, at, []byte(d.Payload))
		if err != nil {
			return "", err
		}
		signatures = append(signatures, signature)
	}
	return strings.Join(signatures, " "), nil
}

// outcome is the result of one attempt.
type outcome struct {
	// code is the HTTP status, or 0 if there was no response.
	code int
	// problem is empty if the message was delivered.
	problem string
	// retry is true if a later attempt may succeed.
	retry bool
}

func (s *Sender) post(ctx context.Context, d *Delivery) outcome {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, d.URL, strings.NewReader(d.Payload))
	if err != nil {
		return outcome{problem: "the URL is not valid"}
	}
	now := time.Now()
	signature, err := s.sign(d, now)
	if err != nil {
		return outcome{problem: "the payload could not be signed"}
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "graph-conductor")
	request.Header.Set(standardwebhooks.HeaderWebhookID, d.ID)
	request.Header.Set(standardwebhooks.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
	request.Header.Set(standardwebhooks.HeaderWebhookSignature, signature)
	response, err := s.client.Do(request)
	if err != nil {
		return outcome{problem: describeTransportError(err), retry: !errors.Is(err, errForbidden)}
	}
	defer response.Body.Close()
	switch code := response.StatusCode; code / 100 {
	case 2:
		return outcome{code: code}
	case 3:
		return outcome{code: code, problem: "the receiver redirected, and redirects are not followed"}
	default:
		retry := code >= 500 || code == http.StatusRequestTimeout || code == http.StatusTooManyRequests
		return outcome{code: code, problem: fmt.Sprint("the receiver answered ", code), retry: retry}
	}
}

// describeTransportError returns a description that is safe to show to agents. It leaves out the URL, the server's
// own addresses and the response's bytes.
func describeTransportError(err error) string {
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
