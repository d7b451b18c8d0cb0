package runs_test

import (
	"log/slog"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	. "graphconductor/conductor/internal/enginetest/layertest"
	"graphconductor/conductor/runs"
	"graphconductor/internal/base/slicesx"
)

// answerWithCodeInPath answers with the code that the path ends in, and drops the connection for 0.
func answerWithCodeInPath(w http.ResponseWriter, r *http.Request) {
	code, _ := strconv.Atoi(path.Base(r.URL.Path))
	if code == 0 {
		panic(http.ErrAbortHandler)
	}
	w.Header().Set("Location", "/moved/200")
	w.WriteHeader(code)
}

func TestAWebhookGoesToTheRunsURLElseTheServers(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		const nextSecret = "whsec_YW5vdGhlciBzZWNyZXQgb2YgZW5vdWdoIGJ5dGVzIQ=="
		receiver := NewWebhookReceiver(t, nil)
		config := WebhookConfig(receiver.URL + "/server")
		config.WebhookSecrets = append(config.WebhookSecrets, nextSecret)
		r, bare := NewRunClient(env, config), NewRunClient(env.Peer(), runs.Config{})
		r.Start("own", WithWebhook(receiver.URL+"/own"), `"input":"private"`)
		r.Start("ended elsewhere")
		bare.Start("started elsewhere")
		bare.Start("unheard")
		assert.Empty(t, r.Read("own").Webhooks)
		r.Finish("own", `"error":{"code":"DNS","message":"private"}`)
		delivery, run := r.AwaitDelivery("own"), r.Read("own")
		post := receiver.Received()[0]
		assert.JSONEq(t, ToJSON(t, map[string]any{
			"event":          "run.failed",
			"delivery_id":    delivery.DeliveryID,
			"workspace_id":   "default",
			"correlation_id": "own",
			"name":           "own",
			"state":          "failed",
			"error_code":     "DNS",
			"created_at":     run.CreatedAt,
			"started_at":     run.StartedAt,
			"ended_at":       run.EndedAt,
		}), post.Body)
		assert.Equal(t, delivery.DeliveryID, post.Header.Get("Webhook-Id"))
		for _, secret := range config.WebhookSecrets {
			verifier, err := standardwebhooks.NewWebhook(secret)
			require.NoError(t, err)
			assert.NoError(t, verifier.Verify([]byte(post.Body), post.Header))
			assert.Error(t, verifier.Verify([]byte(post.Body+" "), post.Header))
		}

		bare.Abort("ended elsewhere")
		r.Finish("started elsewhere")
		bare.Finish("unheard")
		assert.Equal(t, []string{"run.aborted", "run.completed"},
			[]string{r.AwaitDelivery("ended elsewhere").Event, r.AwaitDelivery("started elsewhere").Event})
		assert.Empty(t, r.Read("unheard").Webhooks)
		assert.Equal(t, []string{"/own", "/server", "/server"},
			slicesx.Map(receiver.Received(), func(post WebhookPost) string { return post.Path }))
	})
}

func TestOnlyTemporaryFailuresAreRetriedAndNoRedirectIsFollowed(t *testing.T) {
	EachStoreWithRuns(t, WebhookConfig(""), func(t *testing.T, r RunClient) {
		receiver := NewWebhookReceiver(t, answerWithCodeInPath)
		NewRunClient(r.Env.Peer(), WebhookConfig("")) // a second sender must not double any attempt
		attempts := map[int]int{
			200: 1, 204: 1, 302: 1, 307: 1, 400: 1, 404: 1, 410: 1, 0: 5, 408: 5, 429: 5, 500: 5, 503: 5,
		}
		for code := range attempts {
			r.Start(strconv.Itoa(code), WithWebhook(receiver.URL+"/"+strconv.Itoa(code)))
			r.Finish(strconv.Itoa(code))
		}
		want, got := map[string]int{}, map[string]int{}
		for code, count := range attempts {
			delivery := r.AwaitDelivery(strconv.Itoa(code))
			assert.Equal(t, code/100 == 2, delivery.State == "delivered", code)
			assert.Equal(t, slices.Repeat([]int{code}, count),
				slicesx.Map(delivery.Attempts, func(a *runs.Attempt) int { return a.StatusCode }))
			assert.Zero(t, delivery.NextAttemptAt)
			want["/"+strconv.Itoa(code)+delivery.DeliveryID] = count
		}
		for _, post := range receiver.Received() {
			got[post.Path+post.Header.Get("Webhook-Id")]++
		}
		assert.Equal(t, want, got)
	})
}

func TestWebhooksBackOffAndKeepTheirURLsOutOfSight(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		log, err := os.Create(filepath.Join(t.TempDir(), "log"))
		require.NoError(t, err)
		t.Cleanup(func() { assert.NoError(t, log.Close()) })
		env.Config.Logger = slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug}))
		config, receiver := WebhookConfig(""), NewWebhookReceiver(t, answerWithCodeInPath)
		config.WebhookRetries = nil
		r := NewRunClient(env.Peer(), config)
		r.Start("job", WithWebhook(strings.Replace(receiver.URL, "//", "//hidden:hidden@", 1)+"/hidden/0?key=hidden"))
		r.Finish("job")
		for i, pause := range []time.Duration{2 * time.Second, 10 * time.Second, 2 * time.Minute, 30 * time.Minute} {
			var delivery runs.Delivery
			r.Await("an attempt", func() bool {
				delivery = r.Read("job").Webhooks[0]
				return len(delivery.Attempts) > i && delivery.Attempts[i].Seconds > 0
			})
			// On a slow machine the next attempt may have happened already.
			if len(delivery.Attempts) == i+1 {
				assert.GreaterOrEqual(t, delivery.NextAttemptAt.Sub(delivery.Attempts[i].At), pause)
				env.Advance(pause)
			}
		}
		delivery := r.AwaitDelivery("job")
		assert.Equal(t, []any{"failed", 5, receiver.URL + "/…"},
			[]any{delivery.State, len(delivery.Attempts), delivery.URL})
		var shown []byte
		PollUntil(t, "the log to tell of it", func() bool {
			shown, err = os.ReadFile(log.Name())
			return err == nil && strings.Contains(string(shown), "given up")
		})
		refusal := RequireStatus(t, conductor.ValidationError,
			ErrorOf(r.TryStart("bad", WithWebhook("ftp://hidden/hidden"))))
		assert.NotRegexp(t, "hidden|"+WebhookSecret[6:],
			string(shown)+ToJSON(t, []any{r.Read("job", `"whole":true`), r.List(`{}`), refusal}))
	})
}

func TestAnAttemptThatItsServerCutShortIsMadeAgain(t *testing.T) {
	EachStoreWithRuns(t, WebhookConfig(""), func(t *testing.T, r RunClient) {
		var posts atomic.Int64
		receiver := NewWebhookReceiver(t, func(_ http.ResponseWriter, request *http.Request) {
			if posts.Add(1) <= 2 {
				<-request.Context().Done()
			}
		})
		r.Start("job", WithWebhook(receiver.URL))
		r.Finish("job")
		PollUntil(t, "the first attempt", func() bool { return posts.Load() == 1 })
		r.Env.Advance(20 * time.Second) // to the others, its server now looks dead
		PollUntil(t, "the second attempt", func() bool { return posts.Load() == 2 })
		r.Runs.Close()
		noRetries := WebhookConfig("")
		noRetries.WebhookRetries = []time.Duration{}
		delivery := NewRunClient(r.Env.Peer(), noRetries).AwaitDelivery("job")
		assert.Equal(t, []string{"its server stopped", "its server stopped", ""},
			slicesx.Map(delivery.Attempts, func(a *runs.Attempt) string { return a.Error }))
	})
}

func TestBadWebhookSettingsAreRefusedWithoutBeingRepeated(t *testing.T) {
	t.Parallel()
	for cause, config := range map[string]runs.Config{
		"whsec_ and at least": {WebhookSecrets: []string{"whsec_hidden"}},
		"no secret":           {WebhookURL: "https://hooks.example/hidden"},
		"http or https":       WebhookConfig("hidden"),
		"not a host name":     {WebhookAllow: []string{"*.example"}},
		"pause":               {WebhookRetries: []time.Duration{-1}},
		"cap":                 CappedAt(-1),
	} {
		err := config.Check()
		require.ErrorContains(t, err, cause)
		assert.NotContains(t, err.Error(), "hidden")
	}
}
