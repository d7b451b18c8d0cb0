package conductor_test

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
	"graphconductor/conductor/runs"
)

// answerAsNamed answers with the code that the path ends in, and drops the connection for 0.
func answerAsNamed(w http.ResponseWriter, r *http.Request) {
	code, _ := strconv.Atoi(path.Base(r.URL.Path))
	if code == 0 {
		panic(http.ErrAbortHandler)
	}
	w.Header().Set("Location", "/moved/200")
	w.WriteHeader(code)
}

func TestAWebhookGoesToTheRunsURLElseTheServers(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		const nextSecret = "whsec_YW5vdGhlciBzZWNyZXQgb2YgZW5vdWdoIGJ5dGVzIQ=="
		receiver := newWebhookReceiver(t, nil)
		config := hooked(receiver.URL + "/server")
		config.WebhookSecrets = append(config.WebhookSecrets, nextSecret)
		r, bare := w.runner(config), w.peer().runner(runs.Config{})
		r.start("own", hookedTo(receiver.URL+"/own"), `"input":"private"`)
		r.start("ended elsewhere")
		bare.start("started elsewhere")
		bare.start("unheard")
		assert.Empty(t, r.read("own").Webhooks)
		r.finish("own", `"error":{"code":"DNS","message":"private"}`)
		delivery, run := r.settledDelivery("own"), r.read("own")
		post := receiver.received()[0]
		assert.JSONEq(t, encoded(t, map[string]any{
			"event": "run.failed", "delivery_id": delivery.DeliveryID, "workspace_id": "default", "correlation_id": "own", "name": "own", "state": "failed",
			"error_code": "DNS", "created_at": run.CreatedAt, "started_at": run.StartedAt, "ended_at": run.EndedAt,
		}), post.body)
		assert.Equal(t, delivery.DeliveryID, post.header.Get("Webhook-Id"))
		for _, secret := range config.WebhookSecrets {
			verifier, err := standardwebhooks.NewWebhook(secret)
			require.NoError(t, err)
			assert.NoError(t, verifier.Verify([]byte(post.body), post.header))
			assert.Error(t, verifier.Verify([]byte(post.body+" "), post.header))
		}

		bare.abort("ended elsewhere")
		r.finish("started elsewhere")
		bare.finish("unheard")
		assert.Equal(t, []string{"run.aborted", "run.completed"}, []string{r.settledDelivery("ended elsewhere").Event, r.settledDelivery("started elsewhere").Event})
		assert.Empty(t, r.read("unheard").Webhooks)
		assert.Equal(t, []string{"/own", "/server", "/server"}, each(receiver.received(), func(post webhookPost) string { return post.path }))
	})
}

func TestOnlyPassingFailuresAreRetriedAndNoRedirectIsFollowed(t *testing.T) {
	eachRunner(t, hooked(""), func(t *testing.T, r runner) {
		receiver := newWebhookReceiver(t, answerAsNamed)
		r.world.peer().runner(hooked("")) // a second sender must not double any attempt
		attempts := map[int]int{200: 1, 204: 1, 302: 1, 307: 1, 400: 1, 404: 1, 410: 1, 0: 5, 408: 5, 429: 5, 500: 5, 503: 5}
		for code := range attempts {
			r.start(strconv.Itoa(code), hookedTo(receiver.URL+"/"+strconv.Itoa(code)))
			r.finish(strconv.Itoa(code))
		}
		want, got := map[string]int{}, map[string]int{}
		for code, count := range attempts {
			delivery := r.settledDelivery(strconv.Itoa(code))
			assert.Equal(t, code/100 == 2, delivery.State == "delivered", code)
			assert.Equal(t, slices.Repeat([]int{code}, count), each(delivery.Attempts, func(a *runs.Attempt) int { return a.StatusCode }))
			assert.Zero(t, delivery.NextAttemptAt)
			want["/"+strconv.Itoa(code)+delivery.DeliveryID] = count
		}
		for _, post := range receiver.received() {
			got[post.path+post.header.Get("Webhook-Id")]++
		}
		assert.Equal(t, want, got)
	})
}

func TestWebhooksBackOffAndKeepTheirURLsOutOfSight(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		log, err := os.Create(filepath.Join(t.TempDir(), "log"))
		require.NoError(t, err)
		t.Cleanup(func() { assert.NoError(t, log.Close()) })
		w.config.Logger = slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug}))
		config, receiver := hooked(""), newWebhookReceiver(t, answerAsNamed)
		config.WebhookRetries = nil
		r := w.peer().runner(config)
		r.start("job", hookedTo(strings.Replace(receiver.URL, "//", "//hidden:hidden@", 1)+"/hidden/0?key=hidden"))
		r.finish("job")
		for i, pause := range []time.Duration{2 * time.Second, 10 * time.Second, 2 * time.Minute, 30 * time.Minute} {
			var delivery runs.Delivery
			r.await("an attempt", func() bool {
				delivery = r.read("job").Webhooks[0]
				return len(delivery.Attempts) > i && delivery.Attempts[i].Seconds > 0
			})
			if len(delivery.Attempts) == i+1 { // else a slow machine has let the pause pass
				assert.GreaterOrEqual(t, delivery.NextAttemptAt.Sub(delivery.Attempts[i].At), pause)
				w.pass(pause)
			}
		}
		delivery := r.settledDelivery("job")
		assert.Equal(t, []any{"failed", 5, receiver.URL + "/…"}, []any{delivery.State, len(delivery.Attempts), delivery.URL})
		var shown []byte
		until(t, "the log to tell of it", func() bool {
			shown, err = os.ReadFile(log.Name())
			return err == nil && strings.Contains(string(shown), "given up")
		})
		refusal := requireStatus(t, conductor.ValidationError, errorOf(r.tryStart("bad", hookedTo("ftp://hidden/hidden"))))
		assert.NotRegexp(t, "hidden|"+webhookSecret[6:], string(shown)+encoded(t, []any{r.read("job", `"whole":true`), r.list(`{}`), refusal}))
	})
}

func TestAnAttemptThatItsServerCutShortIsMadeAgain(t *testing.T) {
	eachRunner(t, hooked(""), func(t *testing.T, r runner) {
		var posts atomic.Int64
		receiver := newWebhookReceiver(t, func(_ http.ResponseWriter, request *http.Request) {
			if posts.Add(1) <= 2 {
				<-request.Context().Done()
			}
		})
		r.start("job", hookedTo(receiver.URL))
		r.finish("job")
		until(t, "the first attempt", func() bool { return posts.Load() == 1 })
		r.world.pass(20 * time.Second) // to the others, its server now looks dead
		until(t, "the second attempt", func() bool { return posts.Load() == 2 })
		r.runs.Close()
		noRetries := hooked("")
		noRetries.WebhookRetries = []time.Duration{}
		delivery := r.world.peer().runner(noRetries).settledDelivery("job")
		assert.Equal(t, []string{"its server stopped", "its server stopped", ""}, each(delivery.Attempts, func(a *runs.Attempt) string { return a.Error }))
	})
}

func TestBadWebhookSettingsAreRefusedWithoutBeingRepeated(t *testing.T) {
	t.Parallel()
	for cause, config := range map[string]runs.Config{
		"whsec_ and at least": {WebhookSecrets: []string{"whsec_hidden"}}, "no secret": {WebhookURL: "https://hooks.example/hidden"},
		"http or https": hooked("hidden"), "not a host name": {WebhookAllow: []string{"*.example"}},
		"pause": {WebhookRetries: []time.Duration{-1}}, "cap": cappedAt(-1),
	} {
		err := config.Check()
		require.ErrorContains(t, err, cause)
		assert.NotContains(t, err.Error(), "hidden")
	}
}
