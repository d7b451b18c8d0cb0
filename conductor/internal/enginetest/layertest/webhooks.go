package layertest

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor/runs"
)

// WebhookSecret signs the webhooks of WebhookConfig.
const WebhookSecret = "whsec_MDEyMzQ1Njc4OWFiY2RlZmdoaWprbG1ub3BxcnN0dXY="

// WebhookConfig lets webhooks reach the test's own receivers, and retries without a pause. If serverURL is not
// empty, it receives the webhooks of runs that name no URL.
func WebhookConfig(serverURL string) runs.Config {
	return runs.Config{
		WebhookURL: serverURL, WebhookSecrets: []string{WebhookSecret}, WebhookAllow: []string{"127.0.0.1"},
		WebhookRetries: make([]time.Duration, 4),
	}
}

// WithWebhook is the member of a request that names a run's webhook URL.
func WithWebhook(url string) string { return fmt.Sprintf(`"webhook_url":%q`, url) }

// WebhookPost is one request that a receiver got.
type WebhookPost struct {
	Path, Body string
	Header     http.Header
}

// WebhookReceiver is an HTTP server on loopback that keeps the requests it gets.
type WebhookReceiver struct {
	URL string

	mu    sync.Mutex
	posts []WebhookPost
}

// NewWebhookReceiver starts a receiver. If answer is nil, it answers every request with 200.
func NewWebhookReceiver(t *testing.T, answer http.HandlerFunc) *WebhookReceiver {
	receiver := &WebhookReceiver{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a cut body fails the checks on it
		receiver.mu.Lock()
		receiver.posts = append(receiver.posts, WebhookPost{r.URL.Path, string(body), r.Header})
		receiver.mu.Unlock()
		if answer != nil {
			answer(w, r)
		}
	}))
	t.Cleanup(server.Close)
	receiver.URL = server.URL
	return receiver
}

// Received returns the requests so far, oldest first.
func (r *WebhookReceiver) Received() []WebhookPost {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.posts
}

// AwaitDelivery waits until a run's only webhook has been delivered or has failed for good.
func (r RunClient) AwaitDelivery(id string) runs.Delivery {
	r.T.Helper()
	require.Len(r.T, r.Read(id).Webhooks, 1)
	r.Await("the webhook of "+id, func() bool { return r.Read(id).Webhooks[0].State != "pending" })
	return r.Read(id).Webhooks[0]
}
