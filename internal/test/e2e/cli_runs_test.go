package e2e

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

// startSampleRuns starts runs under a cap of 1. The run "crawl" is running, with a child and a grandchild, and the root
// runs "next" and "last" are queued. It returns the client that started them.
func startSampleRuns(store *mcptest.Store) *mcptest.Client {
	lead := store.Stdio(mcpclient.Options{Name: "lead"}, "--toolsets", "graph,runs", "--max-concurrent-runs", "1")
	for _, run := range [][2]string{{"crawl", ""}, {"fetch", "crawl"}, {"parse", "fetch"}, {"next", ""}, {"last", ""}} {
		lead.Must("start_run", object{
			"name": "the " + run[0], "correlation_id": run[0], "parent_id": run[1], "input": "seed",
		})
	}
	lead.Must("submit_command", createDomain("fetch", "a.example"))
	lead.Must("submit_command", createDomain("parse", "b.example"))
	lead.Must("submit_command", createDomain("label", "c.example"))
	return lead
}

func TestRunsCommandListsShowsAndReorders(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		assert.Equal(t, "No runs.\nRoot runs under way: 0, cap: none, queued: 0.\n", store.Run("runs"))
		startSampleRuns(store)
		assert.Regexp(t, `(?s)^RUN .*\nlast +the last +queued \(at_capacity\) +lead .*\nparse .* fetch\n`+
			`.*under way: 1, cap: 1, queued: 2`, store.Run("runs"))
		assert.Equal(t, "Run last is queued, with priority 7.\n", store.Run("runs", "prioritise", "last", "7"))
		assert.Contains(t, store.Run("runs", "prioritise", "crawl", "7"), "nothing changed")
		assert.EqualValues(t, 8, runJSON(t, store, "runs", "prioritise", "last", "8").Get("priority").Int())
		for flags, want := range map[string]string{
			"--state queued":               `["last","next"]`,
			"list --roots --state running": `["crawl"]`,
			"--parent crawl":               `["fetch"]`,
		} {
			assert.Equal(t, want,
				runJSON(t, store, strings.Fields("runs "+flags)...).Get("runs.#.correlation_id").Raw, flags)
		}

		assert.Regexp(t, `(?s)Input +"seed".*\ncrawl +the crawl +running.*\n  fetch .*\n    parse .*\n`+
			`TIME +STATE.* running`, store.Run("runs", "show", "crawl"))
		assert.Contains(t, store.Run("runs", "show", "crawl", "--limit", "2"), "and 1 more")
		assert.Regexp(t, `Place in line +2`, store.Run("runs", "show", "next"))
		assert.EqualValues(t, 2, runJSON(t, store, "runs", "show", "crawl").Get("total_descendants").Int())

		assert.Regexp(t, `\nlabel .* 0 of 1 +-\nparse .* 0 of 1 +running\nfetch .*\n`+
			`last +lead +- +0 +0 +0 of 0 +queued \(at_capacity\)\nnext .*\ncrawl .*\n$`,
			store.Run("timeline", "--runs"))
		for flags, want := range map[string]string{
			"--run next": `[["next","queued"]]`, "--node domain:a.example": `[["fetch","running"]]`, "--run none": `[]`,
		} {
			listed := runJSON(t, store, strings.Fields("timeline --runs "+flags)...)
			assert.Equal(t, want, listed.Get("runs.#.[correlation_id,state]").Raw, flags)
		}
		for args, want := range map[string]string{
			"runs --state done":                   `"done" is not known`,
			"runs show label":                     "no run was started",
			"runs prioritise next soon":           "not a whole number",
			"runs abort crawl --role readonly":    "readonly",
			"runs abort crawl --on-conflict keep": "goes with --revert",
			"runs shwo":                           "did you mean show",
		} {
			assert.Contains(t, runFailing(t, store, strings.Fields(args)...), want, args)
		}
	})
}

func TestRunsCommandAbortsAndRevertsATree(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store *mcptest.Store) {
		lead := startSampleRuns(store)
		assert.Contains(t, runFailing(t, store, "revert", "crawl"), "no event")
		assert.EqualValues(t, 2,
			runJSON(t, store, "revert", "crawl", "--include-children", "--dry-run").Get("total_changes").Int())
		update := updateDomain("label", "a.example", object{"kept": true})
		event := lead.Must("submit_command", update).Get("event_id").Str
		assert.Contains(t, runFailing(t, store, "revert", event, "--include-children"), "not an event")

		stdout, stderr, err := store.Try("runs", "abort", "crawl", "--revert", "--reason", "wrong target")
		require.Error(t, err)
		assert.Regexp(t, `conflict +domain:a.example`, stdout)
		assert.Regexp(t, `(?s)aborted, but its writes stay.*--on-conflict keep`, stderr)
		assert.Regexp(t, `(?s)had ended already.*deleted +node +domain:b.example.*Committed as`,
			store.Run("runs", "abort", "crawl", "--revert", "--on-conflict", "keep"))
		assert.Equal(t, []string{"domain:a.example", "domain:c.example"}, exportedNodes(t, store))
		assert.Regexp(t, `aborted .* wrong target\n`, store.Run("runs", "show", "crawl"))

		assert.Equal(t, `["queued","running"]`, runJSON(t, store, "runs", "--limit", "2").Get("runs.#.state").Raw,
			"the server's cap holds")
		assert.Equal(t, "cancelled_in_queue", runJSON(t, store, "runs", "abort", "last").Get("reason").Str)
	})
}

func TestRunsShowListsWebhookAttempts(t *testing.T) {
	t.Parallel()
	var attempts atomic.Int64
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if attempts.Add(1) == 1 {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}))
	defer receiver.Close()
	store := mcptest.NewStore(t)
	lead := store.Stdio(mcpclient.Options{}, "--toolsets", "runs",
		"--webhook-secret", "whsec_"+strings.Repeat("A", 32),
		"--webhook-allow", "127.0.0.1", "--webhook-retries", "1ms")
	started := lead.Must("start_run", object{"name": "n", "webhook_url": receiver.URL + "/hunter2"})
	run := object{"correlation_id": started.Get("correlation_id").Str}
	store.Run("runs", "abort", run["correlation_id"].(string))
	waitUntil(t, "the server to deliver it", func() bool {
		return lead.Must("read_run", run).Get("webhooks.0.state").Str == "delivered"
	})
	shown := store.Run("runs", "show", run["correlation_id"].(string))
	assert.Regexp(t, `run.aborted .* delivered +1 .* answered 503\nrun.aborted .* delivered +2 .* 200\n$`, shown)
	assert.NotContains(t, shown, "hunter2")
}
