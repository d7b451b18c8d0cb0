package e2e

import (
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

func TestAReceiverThatFailsTwiceGetsTheThirdDeliveryAfterARestart(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		const key = "MDEyMzQ1Njc4OWFiY2RlZmdoaWprbG1ub3BxcnN0dXY="
		verifier, err := standardwebhooks.NewWebhook("whsec_" + key)
		require.NoError(t, err)
		var failures atomic.Int64
		var restarted atomic.Bool
		bodies := make(chan string, 9)
		receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			body, err := io.ReadAll(r.Body)
			assert.NoError(t, err)
			assert.NoError(t, verifier.Verify(body, r.Header))
			switch {
			case failures.Add(1) <= 2:
				w.WriteHeader(http.StatusServiceUnavailable)
			case !restarted.Load():
				<-r.Context().Done() // on a slow machine, the first server may get this far before its kill
				return
			}
			bodies <- string(body)
		}))
		t.Cleanup(receiver.Close)
		token := store.Token("ann", "editor")
		launch := func() *mcptest.Client {
			server := serveRuns(store.WithEnv("GRAPH_CONDUCTOR_WEBHOOK_SECRET=whsec_"+key),
				"--webhook-url", receiver.URL+"/hidden", "--webhook-allow", "127.0.0.1",
				"--webhook-retries", "1ms,1s,1s,1s")
			return server.Connect(token, mcpclient.Options{})
		}
		first := launch()
		first.Must("start_run", object{"name": "scan", "correlation_id": "job"})
		first.Must("finish_run", runNamed("job"))
		waitUntil(t, "the second failure to be stored", func() bool {
			return first.Must("read_run", runNamed("job")).Get("webhooks.0.attempts.1.status_code").Exists()
		})
		first.Server.Kill()
		restarted.Store(true)
		second := launch()

		body := receive(t, bodies)
		assert.Equal(t, []string{body, body}, []string{receive(t, bodies), receive(t, bodies)})
		var delivery gjson.Result
		waitUntil(t, "the delivery to be stored", func() bool {
			delivery = second.Must("read_run", runNamed("job")).Get("webhooks.0")
			return delivery.Get("state").Str == "delivered"
		})
		assert.Equal(t, []string{"503", "503", "200"}, texts(delivery.Get("attempts.#.status_code")))
		assert.Equal(t, []string{"run.completed", delivery.Get("delivery_id").Str, "job", "completed"},
			texts(gjson.Get(body, "[event,delivery_id,correlation_id,state]")))
		assert.NotRegexp(t, "hidden|"+key, first.Server.Log()+second.Server.Log()+delivery.Raw)
	})
}
