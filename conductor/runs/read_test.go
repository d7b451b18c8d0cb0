package runs_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	. "graphconductor/conductor/internal/enginetest/layertest"
	"graphconductor/conductor/runs"
	"graphconductor/internal/base/slicesx"
)

func TestReadRunDescribesARunAndItsRelatives(t *testing.T) {
	EachStoreWithRuns(t, runs.Config{}, func(t *testing.T, r RunClient) {
		const exact = `{"z":12345678901234567890,"a":"\u0000é<'\""}`
		r.Start("root")
		r.Start("upper", ChildOf("root"))
		r.Start("first")
		r.Finish("first")
		r.With(r.Env.AgentAs(conductor.Identity{Agent: "dns", Owner: "ops"}, "triage")).Start("it", ChildOf("upper"),
			DependsOn("first"), `"input":`+exact)
		r.Start("x", ChildOf("it"))
		r.Start("x1", ChildOf("x"))
		r.Start("y", ChildOf("it"))
		r.Start("next", DependsOn("it"))
		r.Env.Advance(time.Hour)
		r.Finish("it", `"output":`+exact)
		run := r.Read("it")
		assert.Equal(t, [][]string{{"root", "upper"}, {"x", "y"}, {"x", "y", "x1"}, {"first"}, {"next"}},
			slicesx.Map([][]runs.Relative{run.Lineage, run.Children, run.Descendants, run.DependsOn, run.Dependents},
				relativeIDs))
		assert.Equal(t, []int{3, 5}, []int{run.TotalDescendants, r.Read("root").TotalDescendants})
		assert.Equal(t, []string{"dns", "triage", "ops", exact, exact},
			[]string{run.AgentID, run.AgentRole, run.OwnerID, string(run.Input), string(run.Output)})
		assert.InDelta(t, run.EndedAt.Sub(run.StartedAt).Seconds(), run.DurationSeconds, 1e-6)
		assert.GreaterOrEqual(t, run.DurationSeconds, 3600.0)
		assert.NotContains(t, ToJSON(t, r.Read("y")), "null", "an empty list is a list")
	})
}

func TestLongValuesOfRunsAreCutAndListsArePaged(t *testing.T) {
	EachStoreWithRuns(t, CappedAt(1), func(t *testing.T, r RunClient) {
		large := `"` + strings.Repeat("é", 50_000) + `"`
		r.Start("root", `"input":`+large)
		children, queued := Numbered(60, "child %d"), Numbered(7, "queued %d")
		for _, id := range children {
			r.Start(id, ChildOf("root"))
		}
		for _, id := range queued {
			r.Start(id)
		}
		for _, id := range children[:5] {
			r.Finish(id)
		}
		for request, want := range map[string][]string{
			`{}`:                   Reversed(append(append([]string{"root"}, children...), queued...)),
			`{"state":"queued"}`:   queued,
			`{"parent_id":"root"}`: Reversed(children),
			`{"parent_id":"root","state":"completed"}`: Reversed(children[:5]),
			`{"roots":true}`:                   append(Reversed(queued), "root"),
			`{"roots":true,"state":"running"}`: {"root"},
			`{"state":"completed"}`:            Reversed(children[:5]),
		} {
			for _, limit := range []int{0, 3} {
				assert.Equal(t, want, ReadAllPages(t, limit, func(page conductor.Page) (any, []string, string) {
					filter := FromJSON[runs.ListRequest]("%s", request)
					filter.Page = page
					list := r.List(ToJSON(t, filter))
					return list, runIDs(list), list.NextCursor
				}), request)
			}
		}
		r.Finish("root", `"output":`+large)
		cut, whole := r.Read("root"), r.Read("root", `"whole":true`)
		assert.Less(t, len(ToJSON(t, cut)), MaxReplySize)
		assert.Empty(t, cut.Input)
		assert.Contains(t, cut.Cut["output"], "éé…")
		assert.Contains(t, cut.Notice, "whole: true")
		assert.Equal(t, 60, cut.TotalDescendants)
		assert.Equal(t, []any{large, large, children, ""},
			[]any{string(whole.Input), string(whole.Output), relativeIDs(whole.Children), whole.Notice})
	})
}

func TestStartAndFinishCanBeResent(t *testing.T) {
	EachStoreWithRuns(t, runs.Config{}, func(t *testing.T, r RunClient) {
		keyed := func(r RunClient, input string) (*runs.Standing, error) {
			return r.TryStart("", `"name":"job","idempotency_key":"k","input":`+input)
		}
		first, err := keyed(r, `{"a":1,"b":2}`)
		require.NoError(t, err)
		again, err := keyed(NewRunClient(r.Env.Peer(), runs.Config{}), `{"b":2, "a":1}`)
		require.NoError(t, err)
		assert.Equal(t, []any{conductor.Success, conductor.Duplicate, first.CorrelationID},
			[]any{first.Status, again.Status, again.CorrelationID})
		RequireStatus(t, conductor.IdempotencyKeyReused, ErrorOf(keyed(r, `3`)))
		require.NoError(t, ErrorOf(keyed(r.As("bob", "editor"), `3`)), "a key belongs to its agent")
		assert.NotEqual(t, r.Start("", `"name":"job"`).CorrelationID, r.Start("", `"name":"job"`).CorrelationID)

		for i, outcome := range []string{
			`"output":{"n":1}`, `"error":"it broke"`, `"error":{"code":"DNS","message":"m","details":{"a": 1}}`,
		} {
			id := fmt.Sprint("own ", i)
			assert.Equal(t,
				[]conductor.Status{conductor.Success, conductor.Duplicate, conductor.Success, conductor.Duplicate},
				[]conductor.Status{
					r.Start(id).Status, r.Start(id).Status, r.Finish(id, outcome).Status, r.Finish(id, outcome).Status,
				})
		}
		RequireStatus(t, conductor.AlreadyExists, ErrorOf(r.TryStart("own 0", `"input":1`)))
		RequireStatus(t, conductor.AlreadyExists, ErrorOf(r.As("bob", "editor").TryStart("own 0")))
		r.Do("create_node", NewDomain("a.com"), InRun("written"))
		r.MustClaim(`{"node_ids":[%q],"correlation_id":"claimed"}`, DomainA)
		RequireStatus(t, conductor.AlreadyExists, ErrorOf(r.TryStart("written")))
		RequireStatus(t, conductor.AlreadyExists, ErrorOf(r.TryStart("claimed")))
	})
}

func TestARunsErrorIsTextOrAnObject(t *testing.T) {
	EachStoreWithRuns(t, runs.Config{}, func(t *testing.T, r RunClient) {
		for given, want := range map[string]string{
			`"no\u0000pe"`: `{"code":"EXECUTION_ERROR","message":"no\u0000pe"}`,
			`{"code":"DNS","message":"m","details":[1]}`: `{"code":"DNS","message":"m","details":[1]}`,
			`{"why":1}`:                  `{"code":"EXECUTION_ERROR","message":"{\"why\":1}"}`,
			`"got {\"code\":1} and [2]"`: `{"code":"EXECUTION_ERROR","message":"got {\"code\":1} and [2]"}`,
		} {
			r.Start(given)
			r.Finish(given, `"error":`+given)
			assert.JSONEq(t, want, ToJSON(t, r.Read(given).Error))
		}
		r.Start("wordy")
		r.Finish("wordy",
			fmt.Sprintf(`"error":{"code":%q,"message":%[1]q,"details":%[1]q}`, strings.Repeat("x", 100_000)))
		assert.Less(t, len(ToJSON(t, r.Read("wordy"))), MaxReplySize)
	})
}

func TestBadRunRequestsNameTheirField(t *testing.T) {
	EachStoreWithRuns(t, runs.Config{}, func(t *testing.T, r RunClient) {
		r.Start("0")
		for depth := range 63 {
			r.Start(fmt.Sprint(depth+1), ChildOf(fmt.Sprint(depth)))
		}
		start := func(extra string) error { return ErrorOf(r.TryStart("new", extra)) }
		list := func(request string) error {
			return ErrorOf(r.Runs.List(t.Context(), r.Session, FromJSON[runs.ListRequest]("%s", request)))
		}
		huge, deep := `"`+strings.Repeat("x", 1<<20)+`"`, strings.Repeat("[", 33)+strings.Repeat("]", 33)
		for status, byField := range map[conductor.Status]map[string]error{
			conductor.ValidationError: {
				"name":             start(`"name":""`),
				"failure_policy":   start(`"failure_policy":"retry"`),
				"deadline_seconds": start(`"deadline_seconds":-1`),
				"assignee":         start(`"assignee":"\u0000"`),
				"input":            start("\"input\":\"\xff\""),
				"webhook_url":      start(WithWebhook("https://hooks.example/x")),
				"error":            ErrorOf(r.TryFinish("0", `"output":1,"error":"x"`)),
				"on_conflict":      ErrorOf(r.TryAbort("0", `"on_conflict":"x"`)),
				"until":            ErrorOf(r.TryRead("0", `"until":"x"`)),
				"known_state":      ErrorOf(r.TryRead("0", `"known_state":"x"`)),
				"state":            list(`{"state":"x"}`),
				"cursor":           list(`{"cursor":"x"}`),
				"limit":            list(`{"limit":-1}`),
				"roots":            list(`{"roots":true,"parent_id":"0"}`),
			},
			conductor.LimitExceeded: {
				"name":             start(`"name":` + huge),
				"input":            start(`"input":` + huge),
				"output":           ErrorOf(r.TryFinish("0", `"output":`+deep)),
				"parent_id":        start(ChildOf("63")),
				"depends_on":       start(`"depends_on":` + ToJSON(t, Numbered(1001, "%d"))),
				"deadline_seconds": start(`"deadline_seconds":1e300`),
				"wait_seconds":     ErrorOf(r.TryRead("0", `"wait_seconds":51`)),
				"reason":           ErrorOf(r.TryAbort("0", `"reason":`+huge)),
			},
			conductor.NotFound: {
				"correlation_id": ErrorOf(r.TryFinish("nobody")), "parent_id": list(`{"parent_id":"nobody"}`),
			},
		} {
			for field, err := range byField {
				require.Error(t, err, field)
				assert.Equal(t, field, RequireStatus(t, status, err).Details["field"])
			}
		}
		assert.Len(t, r.List(`{"state":"running","limit":100}`).Runs, 64)
		require.NoError(t, ErrorOf(r.Env.DB().ExecContext(t.Context(), "UPDATE run_slots SET queued = 100000")))
		assert.Contains(t, RequireStatus(t, conductor.LimitExceeded, ErrorOf(r.TryStart("new"))).Message,
			"100000 queued runs")
	})
}

func runIDs(list *runs.List) []string {
	return slicesx.Map(list.Runs, func(run runs.Summary) string { return run.CorrelationID })
}

func relativeIDs(relatives []runs.Relative) []string {
	return slicesx.Map(relatives, func(run runs.Relative) string { return run.CorrelationID })
}
