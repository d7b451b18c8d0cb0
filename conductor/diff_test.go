package conductor_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

func (a agent) diffPage(format string, args ...any) *conductor.Diff {
	a.t.Helper()
	reply, err := a.Diff(a.t.Context(), parsed[conductor.DiffRequest](format, args...))
	require.NoError(a.t, err)
	return reply
}

// diffLines spells a page out, an entity a line.
func diffLines(t *testing.T, diff *conductor.Diff) []string {
	return slices.Concat(
		each(diff.Added, func(e conductor.Entity) string { return "+" + e.ID + " " + string(e.Properties) }),
		each(diff.Removed, func(e conductor.Entity) string { return "-" + e.ID + " " + string(e.Properties) }),
		each(diff.Changed, func(e conductor.Edit) string { return "~" + e.ID + " " + encoded(t, e.Delta) }))
}

func TestADiffBetweenTwoSeqsIsNet(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann := w.agent("ann", "admin")
		ann.notes("edited", `{"a":1,"b":1}`, "back", `{"a":1}`, "gone", `{"a":1}`, "again", `{"a":1}`, "retyped", `{}`)
		from := ann.do("create_edge", `{"id":"e","source_id":"gone","target_id":"back","edge_type":"X"}`).Seq
		ann.do("update_node", `{"id":"edited","properties":{"a":2,"c":3},"unset":["b"]}`)
		changed := ann.do("update_node", `{"id":"back","properties":{"a":2}}`).Seq
		ann.do("update_node", `{"id":"back","properties":{"a":1.0}}`)
		ann.notes("new", `{"a":1}`, "fleeting", `{}`)
		ann.do("batch_mutation", batchOf("delete_node", each([]string{"gone", "fleeting", "again", "retyped"}, idOnly)...))
		ann.notes("again", `{"a":1}`)
		ann.do("create_node", `{"entity_type":"Domain","id":"retyped","properties":{"domain":"a.com"}}`)

		diff := ann.diffPage(`{"from_seq":%d}`, from)
		assert.ElementsMatch(t, []string{
			`+new {"a":1}`, `+retyped {"domain":"a.com"}`, `-gone {"a":1}`, `-e {}`, `-retyped {}`,
			`~edited {"a":{"before":1,"after":2},"b":{"before":1},"c":{"after":3}}`,
		}, diffLines(t, diff))
		assert.Equal(t, []int{2, 3, 1}, []int{diff.TotalAdded, diff.TotalRemoved, diff.TotalChanged})
		assert.Equal(t, []string{`~back {"a":{"before":1,"after":2}}`}, diffLines(t, ann.diffPage(`{"from_seq":%d,"to_seq":%d}`, changed-1, changed)))
		assert.Equal(t, 5, ann.diffPage(`{"from_seq":0}`).TotalAdded)
		assert.Empty(t, diffLines(t, ann.diffPage(`{"from_seq":%d}`, diff.ToSeq)))

		first := ann.timelinePage(`{"after_seq":0}`).Events[0].CorrelationID
		require.NoError(t, errorOf(ann.Compact(t.Context(), conductor.CompactRequest{BeforeSeq: from + 1})))
		assert.Equal(t, diff, ann.diffPage(`{"from_seq":%d}`, from))
		for request, status := range map[string]conductor.Status{
			`"from_seq":1`: conductor.Compacted, `"correlation_id":"` + first + `"`: conductor.Compacted, `"correlation_id":"none"`: conductor.NotFound,
			``: conductor.ValidationError, `"to_seq":3`: conductor.ValidationError, `"from_seq":4,"to_seq":3`: conductor.ValidationError,
			`"from_seq":3,"to_seq":99`: conductor.ValidationError, `"from_seq":3,"correlation_id":"x"`: conductor.ValidationError,
		} {
			requireStatus(t, status, errorOf(ann.Diff(t.Context(), parsed[conductor.DiffRequest](`{%s}`, request))))
		}
	})
}

func TestADiffOfARunLeavesOutWhatOthersWroteMeanwhile(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		const run = `{"correlation_id":"run"}`
		ann, bob := w.agent("ann", "editor"), w.agent("bob", "editor")
		ann.notes("shared", `{"n":10,"tags":["old"],"x":0,"y":0}`, "gone", `{"a":1}`, "back", `{"a":1}`, "asserted", `{"a":1}`)
		ann.do("update_node", `{"id":"shared","properties":{"x":1},"increment":{"n":1},"add_to_set":{"tags":["a1"]}}`, run)
		ann.do("create_node", newNote("made", `{"a":1}`), run)
		ann.do("update_node", `{"id":"back","properties":{"a":2}}`, run)

		bob.do("update_node", `{"id":"shared","properties":{"y":5,"z":5},"increment":{"n":100},"add_to_set":{"tags":["b"]}}`)
		bob.do("batch_mutation", batchOf("update_node", bump("made"), bump("back"), bump("asserted")))
		bob.notes("theirs", `{}`)

		ann.do("update_node", `{"id":"shared","properties":{"y":6},"increment":{"n":1},"add_to_set":{"tags":["a2"]}}`, run)
		ann.do("batch_mutation", batchOf("update_node",
			`{"id":"made","properties":{"b":2}}`, `{"id":"back","properties":{"a":1}}`, `{"id":"asserted","properties":{"a":1}}`), run)
		ann.do("delete_node", idOnly("gone"), run)
		bob.do("delete_node", idOnly("made"))

		want := []string{
			`+made {"a":1,"b":2}`, `-gone {"a":1}`,
			`~shared {"n":{"before":10,"after":12},"tags":{"before":["old"],"after":["old","a1","a2"]},"x":{"before":0,"after":1},"y":{"before":5,"after":6}}`,
		}
		assert.Equal(t, want, diffLines(t, ann.diffPage(`{"correlation_id":"run"}`)))

		ann.do("update_node", bump("shared"), `{"correlation_id":"undone"}`)
		revert, err := ann.RevertRun(t.Context(), conductor.RevertRunRequest{CorrelationID: "undone"})
		require.NoError(t, err)
		assert.Equal(t, []string{`~shared {"n":{"before":112,"after":113}}`}, diffLines(t, ann.diffPage(`{"correlation_id":"undone"}`)))
		assert.Equal(t, []string{`~shared {"n":{"before":113,"after":112}}`}, diffLines(t, ann.diffPage(`{"correlation_id":%q}`, revert.CorrelationID)))
	})
}

func TestEveryPageOfADiffHasItsTotals(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		const run = `{"correlation_id":"run"}`
		ann := w.agent("ann", "editor")
		ann.notes("big", `{}`)
		from := ann.do("batch_mutation", batchOf("create_node", numbered(300, newNote("old%d", `{}`))...)).Seq
		ann.do("batch_mutation", batchOf("update_node", append(numbered(300, bump("old%d")), `{"id":"big","properties":{"a":"`+strings.Repeat("x", 50_000)+`"}}`)...), run)
		ann.do("batch_mutation", batchOf("delete_node", numbered(50, idOnly("old%d"))...), run)
		to := ann.do("batch_mutation", batchOf("create_node", numbered(120, newNote("new%d", `{}`))...), run).Seq
		for _, limit := range []int{0, 7, 1000} {
			for _, request := range []conductor.DiffRequest{{FromSeq: &from, ToSeq: &to}, {CorrelationID: "run"}} {
				lines := pageThrough(t, limit, func(page conductor.Page) (any, []string, string) {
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
		first := ann.diffPage(`{"correlation_id":"run","limit":400}`)
		ann.do("delete_node", idOnly("new119"), run)
		assert.Len(t, ann.diffPage(`{"correlation_id":"run","limit":400,"cursor":%q}`, first.NextCursor).Added, 21, "later pages are of the same seq")
	})
}
