package conductor_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
)

func TestReadRunTellsOfARunAndItsRelatives(t *testing.T) {
	eachRunner(t, runs.Config{}, func(t *testing.T, r runner) {
		const exact = `{"z":12345678901234567890,"a":"\u0000é<'\""}`
		r.start("root")
		r.start("upper", childOf("root"))
		r.start("first")
		r.finish("first")
		r.by(r.world.as(conductor.Identity{Agent: "dns", Owner: "ops"}, "triage")).start("it", childOf("upper"), dependsOn("first"), `"input":`+exact)
		r.start("x", childOf("it"))
		r.start("x1", childOf("x"))
		r.start("y", childOf("it"))
		r.start("next", dependsOn("it"))
		r.world.pass(time.Hour)
		r.finish("it", `"output":`+exact)
		run := r.read("it")
		assert.Equal(t, [][]string{{"root", "upper"}, {"x", "y"}, {"x", "y", "x1"}, {"first"}, {"next"}},
			each([][]runs.Relative{run.Lineage, run.Children, run.Descendants, run.DependsOn, run.Dependents}, relativeIDs))
		assert.Equal(t, []int{3, 5}, []int{run.TotalDescendants, r.read("root").TotalDescendants})
		assert.Equal(t, []string{"dns", "triage", "ops", exact, exact}, []string{run.AgentID, run.AgentRole, run.OwnerID, string(run.Input), string(run.Output)})
		assert.InDelta(t, run.EndedAt.Sub(run.StartedAt).Seconds(), run.DurationSeconds, 1e-6)
		assert.GreaterOrEqual(t, run.DurationSeconds, 3600.0)
		assert.NotContains(t, encoded(t, r.read("y")), "null", "an empty list is a list")
	})
}

func TestLargeRunsAreCutAndPaged(t *testing.T) {
	eachRunner(t, cappedAt(1), func(t *testing.T, r runner) {
		large := `"` + strings.Repeat("é", 50_000) + `"`
		r.start("root", `"input":`+large)
		children, queued := numbered(60, "child %d"), numbered(7, "queued %d")
		for _, id := range children {
			r.start(id, childOf("root"))
		}
		for _, id := range queued {
			r.start(id)
		}
		for _, id := range children[:5] {
			r.finish(id)
		}
		for request, want := range map[string][]string{
			`{}`: newestFirst(append(append([]string{"root"}, children...), queued...)), `{"state":"queued"}`: queued,
			`{"parent_id":"root"}`: newestFirst(children), `{"parent_id":"root","state":"completed"}`: newestFirst(children[:5]),
			`{"roots":true}`: append(newestFirst(queued), "root"), `{"roots":true,"state":"running"}`: {"root"}, `{"state":"completed"}`: newestFirst(children[:5]),
		} {
			for _, limit := range []int{0, 3} {
				assert.Equal(t, want, pageThrough(t, limit, func(page conductor.Page) (any, []string, string) {
					filter := parsed[runs.ListRequest]("%s", request)
					filter.Page = page
					list := r.list(encoded(t, filter))
					return list, runIDs(list), list.NextCursor
				}), request)
			}
		}
		r.finish("root", `"output":`+large)
		cut, whole := r.read("root"), r.read("root", `"whole":true`)
		assert.Less(t, len(encoded(t, cut)), smallReply)
		assert.Empty(t, cut.Input)
		assert.Contains(t, cut.Cut["output"], "éé…")
		assert.Contains(t, cut.Notice, "whole: true")
		assert.Equal(t, 60, cut.TotalDescendants)
		assert.Equal(t, []any{large, large, children, ""}, []any{string(whole.Input), string(whole.Output), relativeIDs(whole.Children), whole.Notice})
	})
}

func TestStartAndFinishCanBeResent(t *testing.T) {
	eachRunner(t, runs.Config{}, func(t *testing.T, r runner) {
		keyed := func(r runner, input string) (*runs.Standing, error) {
			return r.tryStart("", `"name":"job","idempotency_key":"k","input":`+input)
		}
		first, err := keyed(r, `{"a":1,"b":2}`)
		require.NoError(t, err)
		again, err := keyed(r.world.peer().runner(runs.Config{}), `{"b":2, "a":1}`)
		require.NoError(t, err)
		assert.Equal(t, []any{conductor.Success, conductor.Duplicate, first.CorrelationID}, []any{first.Status, again.Status, again.CorrelationID})
		requireStatus(t, conductor.IdempotencyKeyReused, errorOf(keyed(r, `3`)))
		require.NoError(t, errorOf(keyed(r.as("bob", "editor"), `3`)), "a key belongs to its agent")
		assert.NotEqual(t, r.start("", `"name":"job"`).CorrelationID, r.start("", `"name":"job"`).CorrelationID)

		for i, outcome := range []string{`"output":{"n":1}`, `"error":"it broke"`, `"error":{"code":"DNS","message":"m","details":{"a": 1}}`} {
			id := fmt.Sprint("own ", i)
			assert.Equal(t, []conductor.Status{conductor.Success, conductor.Duplicate, conductor.Success, conductor.Duplicate},
				[]conductor.Status{r.start(id).Status, r.start(id).Status, r.finish(id, outcome).Status, r.finish(id, outcome).Status})
		}
		requireStatus(t, conductor.AlreadyExists, errorOf(r.tryStart("own 0", `"input":1`)))
		requireStatus(t, conductor.AlreadyExists, errorOf(r.as("bob", "editor").tryStart("own 0")))
		r.do("create_node", newDomain("a.com"), inRun("written"))
		r.hold(`{"node_ids":[%q],"correlation_id":"claimed"}`, aCom)
		requireStatus(t, conductor.AlreadyExists, errorOf(r.tryStart("written")))
		requireStatus(t, conductor.AlreadyExists, errorOf(r.tryStart("claimed")))
	})
}

func TestARunsErrorIsTextOrAnObject(t *testing.T) {
	eachRunner(t, runs.Config{}, func(t *testing.T, r runner) {
		for given, want := range map[string]string{
			`"no\u0000pe"`: `{"code":"EXECUTION_ERROR","message":"no\u0000pe"}`,
			`{"code":"DNS","message":"m","details":[1]}`: `{"code":"DNS","message":"m","details":[1]}`,
			`{"why":1}`:                  `{"code":"EXECUTION_ERROR","message":"{\"why\":1}"}`,
			`"got {\"code\":1} and [2]"`: `{"code":"EXECUTION_ERROR","message":"got {\"code\":1} and [2]"}`,
		} {
			r.start(given)
			r.finish(given, `"error":`+given)
			assert.JSONEq(t, want, encoded(t, r.read(given).Error))
		}
		r.start("wordy")
		r.finish("wordy", fmt.Sprintf(`"error":{"code":%q,"message":%[1]q,"details":%[1]q}`, strings.Repeat("x", 100_000)))
		assert.Less(t, len(encoded(t, r.read("wordy"))), smallReply)
	})
}

func TestBadRunRequestsNameTheirField(t *testing.T) {
	eachRunner(t, runs.Config{}, func(t *testing.T, r runner) {
		r.start("0")
		for depth := range 63 {
			r.start(fmt.Sprint(depth+1), childOf(fmt.Sprint(depth)))
		}
		start := func(extra string) error { return errorOf(r.tryStart("new", extra)) }
		list := func(request string) error {
			return errorOf(r.runs.List(t.Context(), r.Session, parsed[runs.ListRequest]("%s", request)))
		}
		huge, deep := `"`+strings.Repeat("x", 1<<20)+`"`, strings.Repeat("[", 33)+strings.Repeat("]", 33)
		for status, byField := range map[conductor.Status]map[string]error{
			conductor.ValidationError: {
				"name": start(`"name":""`), "failure_policy": start(`"failure_policy":"retry"`), "deadline_seconds": start(`"deadline_seconds":-1`),
				"assignee": start(`"assignee":"\u0000"`), "input": start("\"input\":\"\xff\""), "webhook_url": start(hookedTo("https://hooks.example/x")),
				"error": errorOf(r.tryFinish("0", `"output":1,"error":"x"`)), "on_conflict": errorOf(r.tryAbort("0", `"on_conflict":"x"`)),
				"until": errorOf(r.tryRead("0", `"until":"x"`)), "known_state": errorOf(r.tryRead("0", `"known_state":"x"`)),
				"state": list(`{"state":"x"}`), "cursor": list(`{"cursor":"x"}`), "limit": list(`{"limit":-1}`), "roots": list(`{"roots":true,"parent_id":"0"}`),
			},
			conductor.LimitExceeded: {
				"name": start(`"name":` + huge), "input": start(`"input":` + huge), "output": errorOf(r.tryFinish("0", `"output":`+deep)),
				"parent_id": start(childOf("63")), "depends_on": start(`"depends_on":` + encoded(t, numbered(1001, "%d"))),
				"deadline_seconds": start(`"deadline_seconds":1e300`), "wait_seconds": errorOf(r.tryRead("0", `"wait_seconds":51`)),
				"reason": errorOf(r.tryAbort("0", `"reason":`+huge)),
			},
			conductor.NotFound: {"correlation_id": errorOf(r.tryFinish("nobody")), "parent_id": list(`{"parent_id":"nobody"}`)},
		} {
			for field, err := range byField {
				require.Error(t, err, field)
				assert.Equal(t, field, requireStatus(t, status, err).Details["field"])
			}
		}
		assert.Len(t, r.list(`{"state":"running","limit":100}`).Runs, 64)
		require.NoError(t, errorOf(r.world.bare().ExecContext(t.Context(), "UPDATE run_slots SET queued = 100000")))
		assert.Contains(t, requireStatus(t, conductor.LimitExceeded, errorOf(r.tryStart("new"))).Message, "100000 queued runs")
	})
}
