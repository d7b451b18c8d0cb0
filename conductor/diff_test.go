package conductor_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/internal/base/slicesx"
	"graphconductor/internal/test/testservers"
)

// diffLines describes a page of a diff, with one line for each entity.
func diffLines(t *testing.T, diff *conductor.Diff) []string {
	return slices.Concat(
		slicesx.Map(diff.Added, func(e conductor.Entity) string { return "+" + e.ID + " " + string(e.Properties) }),
		slicesx.Map(diff.Removed, func(e conductor.Entity) string { return "-" + e.ID + " " + string(e.Properties) }),
		slicesx.Map(diff.Changed, func(e conductor.Edit) string { return "~" + e.ID + " " + ToJSON(t, e.Delta) }))
}

func TestADiffBetweenTwoSeqsIsNet(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "admin")
		createNotes(ann, "edited", `{"a":1,"b":1}`, "back", `{"a":1}`, "gone", `{"a":1}`, "again", `{"a":1}`,
			"retyped", `{}`)
		from := ann.Do("create_edge", `{"id":"e","source_id":"gone","target_id":"back","edge_type":"X"}`).Seq
		ann.Do("update_node", `{"id":"edited","properties":{"a":2,"c":3},"unset":["b"]}`)
		changed := ann.Do("update_node", `{"id":"back","properties":{"a":2}}`).Seq
		ann.Do("update_node", `{"id":"back","properties":{"a":1.0}}`)
		createNotes(ann, "new", `{"a":1}`, "fleeting", `{}`)
		ann.Do("batch_mutation",
			BatchOf("delete_node", slicesx.Map([]string{"gone", "fleeting", "again", "retyped"}, IDOnly)...))
		createNotes(ann, "again", `{"a":1}`)
		ann.Do("create_node", `{"entity_type":"Domain","id":"retyped","properties":{"domain":"a.com"}}`)

		diff := ann.MustDiff(`{"from_seq":%d}`, from)
		assert.ElementsMatch(t, []string{
			`+new {"a":1}`, `+retyped {"domain":"a.com"}`, `-gone {"a":1}`, `-e {}`, `-retyped {}`,
			`~edited {"a":{"before":1,"after":2},"b":{"before":1},"c":{"after":3}}`,
		}, diffLines(t, diff))
		assert.Equal(t, []int{2, 3, 1}, []int{diff.TotalAdded, diff.TotalRemoved, diff.TotalChanged})
		assert.Equal(t, []string{`~back {"a":{"before":1,"after":2}}`},
			diffLines(t, ann.MustDiff(`{"from_seq":%d,"to_seq":%d}`, changed-1, changed)))
		assert.Equal(t, 5, ann.MustDiff(`{"from_seq":0}`).TotalAdded)
		assert.Empty(t, diffLines(t, ann.MustDiff(`{"from_seq":%d}`, diff.ToSeq)))

		first := ann.MustTimeline(`{"after_seq":0}`).Events[0].CorrelationID
		require.NoError(t, ErrorOf(ann.Compact(t.Context(), conductor.CompactRequest{BeforeSeq: from + 1})))
		assert.Equal(t, diff, ann.MustDiff(`{"from_seq":%d}`, from))
		for request, status := range map[string]conductor.Status{
			`"from_seq":1`:                      conductor.Compacted,
			`"correlation_id":"` + first + `"`:  conductor.Compacted,
			`"correlation_id":"none"`:           conductor.NotFound,
			``:                                  conductor.ValidationError,
			`"to_seq":3`:                        conductor.ValidationError,
			`"from_seq":4,"to_seq":3`:           conductor.ValidationError,
			`"from_seq":3,"to_seq":99`:          conductor.ValidationError,
			`"from_seq":3,"correlation_id":"x"`: conductor.ValidationError,
		} {
			RequireStatus(t, status, ErrorOf(ann.Diff(t.Context(), FromJSON[conductor.DiffRequest](`{%s}`, request))))
		}
	})
}

func TestADiffOfARunLeavesOutWhatOthersWroteMeanwhile(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		const run = `{"correlation_id":"run"}`
		ann, bob := env.Agent("ann", "editor"), env.Agent("bob", "editor")
		createNotes(ann, "shared", `{"n":10,"tags":["old"],"x":0,"y":0}`, "gone", `{"a":1}`, "back", `{"a":1}`,
			"asserted", `{"a":1}`)
		ann.Do("update_node",
			`{"id":"shared","properties":{"x":1},"increment":{"n":1},"add_to_set":{"tags":["a1"]}}`, run)
		ann.Do("create_node", newNote("made", `{"a":1}`), run)
		ann.Do("update_node", `{"id":"back","properties":{"a":2}}`, run)

		bob.Do("update_node",
			`{"id":"shared","properties":{"y":5,"z":5},"increment":{"n":100},"add_to_set":{"tags":["b"]}}`)
		bob.Do("batch_mutation", BatchOf("update_node", Increment("made"), Increment("back"), Increment("asserted")))
		createNotes(bob, "theirs", `{}`)

		ann.Do("update_node",
			`{"id":"shared","properties":{"y":6},"increment":{"n":1},"add_to_set":{"tags":["a2"]}}`, run)
		ann.Do("batch_mutation", BatchOf("update_node",
			`{"id":"made","properties":{"b":2}}`, `{"id":"back","properties":{"a":1}}`,
			`{"id":"asserted","properties":{"a":1}}`), run)
		ann.Do("delete_node", IDOnly("gone"), run)
		bob.Do("delete_node", IDOnly("made"))

		want := []string{
			`+made {"a":1,"b":2}`, `-gone {"a":1}`,
			`~shared {"n":{"before":10,"after":12},"tags":{"before":["old"],"after":["old","a1","a2"]},` +
				`"x":{"before":0,"after":1},"y":{"before":5,"after":6}}`,
		}
		assert.Equal(t, want, diffLines(t, ann.MustDiff(`{"correlation_id":"run"}`)))

		ann.Do("update_node", Increment("shared"), `{"correlation_id":"undone"}`)
		revert, err := ann.RevertRun(t.Context(), conductor.RevertRunRequest{CorrelationID: "undone"})
		require.NoError(t, err)
		assert.Equal(t, []string{`~shared {"n":{"before":112,"after":113}}`},
			diffLines(t, ann.MustDiff(`{"correlation_id":"undone"}`)))
		assert.Equal(t, []string{`~shared {"n":{"before":113,"after":112}}`},
			diffLines(t, ann.MustDiff(`{"correlation_id":%q}`, revert.CorrelationID)))
	})
}

func TestLargeDiffHasItsTotalsOnEveryPage(t *testing.T) {
	testservers.SkipUnderRace(t)
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		const run = `{"correlation_id":"run"}`
		ann := env.Agent("ann", "editor")
		createNotes(ann, "big", `{}`)
		from := ann.Do("batch_mutation", BatchOf("create_node", Numbered(300, newNote("old%d", `{}`))...)).Seq
		ann.Do("batch_mutation", BatchOf("update_node", append(Numbered(300, Increment("old%d")),
			`{"id":"big","properties":{"a":"`+strings.Repeat("x", 50_000)+`"}}`)...), run)
		ann.Do("batch_mutation", BatchOf("delete_node", Numbered(50, IDOnly("old%d"))...), run)
		to := ann.Do("batch_mutation", BatchOf("create_node", Numbered(120, newNote("new%d", `{}`))...), run).Seq
		for _, limit := range []int{0, 7, 1000} {
			for _, request := range []conductor.DiffRequest{{FromSeq: &from, ToSeq: &to}, {CorrelationID: "run"}} {
				lines := ReadAllPages(t, limit, func(page conductor.Page) (any, []string, string) {
					request.Page = page
					diff, err := ann.Diff(t.Context(), request)
					require.NoError(t, err)
					assert.Equal(t, []int{120, 50, 251}, []int{diff.TotalAdded, diff.TotalRemoved, diff.TotalChanged})
					return diff, diffLines(t, diff), diff.NextCursor
				})
				assert.Len(t, lines, 421)
				assert.Len(t, slices.Compact(slices.Sorted(slices.Values(lines))), 421)
			}
		}
		first := ann.MustDiff(`{"correlation_id":"run","limit":400}`)
		ann.Do("delete_node", IDOnly("new119"), run)
		assert.Len(t, ann.MustDiff(`{"correlation_id":"run","limit":400,"cursor":%q}`, first.NextCursor).Added, 21,
			"later pages are of the same seq")
	})
}
