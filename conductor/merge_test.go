package conductor_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
)

const (
	mergeTarget, mergeSource, mergeOther = "domain:kept.example", "domain:gone.example", "domain:other.example"
	mergeBoth                            = `{"id":"domain:kept.example","from_ids":["domain:gone.example"]}`
)

func TestMergeLosesNoPropertyOrEdgeAndIsRevertible(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		ann.CreateDomain("kept.example", "gone.example", "other.example")
		ann.Do("update_node", `{"id":"domain:kept.example","properties":{"tags":["a"],"score":1,"same":true}}`)
		ann.Do("update_node",
			`{"id":"domain:gone.example",`+
				`"properties":{"tags":["b","a"],"score":2,"same":true,"only":9007199254740993}}`)
		edge := func(id, source, target, properties string) {
			ann.Do("create_edge", fmt.Sprintf(`{"id":%q,"source_id":%q,"target_id":%q,"edge_type":"L","properties":%s}`,
				id, source, target, properties))
		}
		edge("", mergeTarget, mergeOther, `{"w":1}`)
		edge("", mergeSource, mergeOther, `{"w":2,"x":3}`)
		edge("", mergeOther, mergeSource, `{"in":1}`)
		edge("own", mergeSource, mergeOther, `{"parallel":1}`)
		edge("", mergeSource, mergeTarget, `{"inner":1}`)
		before := graphByID(ann)

		merge := ann.Do("merge_nodes", mergeBoth)
		after := graphByID(ann)
		assert.JSONEq(t, `{"domain":"kept.example","tags":["a","b"],"score":1,"same":true,
				"only":9007199254740993,"merged_from":[
			{"id":"domain:gone.example","properties":{"domain":"gone.example","score":2},
			 "edges":[{"edge_type":"L","source_id":"domain:gone.example","target_id":"domain:kept.example",
				"properties":{"inner":1}}]}]}`,
			string(ann.Entity(mergeTarget).Properties))
		assert.Len(t, after, 5)
		assert.Equal(t, mergeTarget+"L"+mergeOther+`{"parallel":1}`, after["own"])
		edges := strings.Join(slices.Collect(maps.Values(after)), "\n")
		assert.Contains(t, edges, mergeOther+"L"+mergeTarget+`{"in":1}`)
		assert.Regexp(t, `\{"w":1,"x":3,"merged_from":\[\{"id":"edge:\w+","properties":\{"w":2\}\}\]\}`, edges)
		ann.Refused(conductor.AlreadyExists, "create_edge",
			`{"source_id":"domain:other.example","target_id":"domain:kept.example","edge_type":"L"}`)

		undo, err := ann.RevertEvent(t.Context(), conductor.RevertEventRequest{EventID: merge.EventID})
		require.NoError(t, err)
		assert.Equal(t, before, graphByID(ann))
		assert.Equal(t, mergeSource, ann.Entity(mergeSource).ID)
		_, err = ann.RevertEvent(t.Context(), conductor.RevertEventRequest{EventID: undo.EventID})
		require.NoError(t, err)
		assert.Equal(t, after, graphByID(ann))
		assert.Equal(t, mergeTarget, ann.Entity(mergeSource).ID)
	})
}

func TestOldIDsAndKeysLeadToTheMergedNode(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, bob := env.Agent("ann", "editor"), env.Agent("bob", "editor")
		ann.CreateDomain("kept.example", "gone.example", "other.example")
		ann.Do("create_node", `{"id":"mine","entity_type":"Domain","properties":{"domain":"first.example"}}`)
		first := ann.Do("merge_nodes", `{"id":"domain:gone.example","from_ids":["mine"]}`)
		ann.Do("merge_nodes", mergeBoth)

		for _, old := range []string{"mine", "Domain:FIRST.example", mergeSource} {
			assert.Equal(t, mergeTarget, ann.Entity(old).ID)
			assert.Equal(t, mergeTarget,
				ann.Do("update_node", fmt.Sprintf(`{"id":%q,"increment":{"n":1}}`, old)).Changes[0].ID)
			assert.Equal(t, mergeTarget,
				ann.Refused(conductor.NotFound, "delete_node", fmt.Sprintf(`{"id":%q}`, old)).Details["merged_into"])
		}
		past, err := ann.ReadNode(t.Context(), conductor.NodeRequest{
			EntityType: "Domain", Key: "first.example", Moment: conductor.Moment{AtSeq: &first.Seq},
		})
		require.NoError(t, err)
		assert.Equal(t, mergeSource, past.Node.ID)

		ann.Refused(conductor.AlreadyExists, "create_node",
			`{"entity_type":"Domain","properties":{"domain":"first.example"}}`)
		ann.Do("create_node",
			`{"entity_type":"Domain","if_exists":"merge","properties":{"domain":"gone.example","found":true}}`)
		assert.Contains(t, string(ann.Entity(mergeTarget).Properties), `"domain":"kept.example"`)
		assert.Contains(t, string(ann.Entity(mergeTarget).Properties), `"found":true`)
		assert.Equal(t, mergeTarget, ann.Entity(ann.Link(mergeOther, "mine")).TargetID)
		again := mustImport(ann, conductor.ImportOptions{},
			importedNode("mine", "Domain", `{"domain":"first.example"}`))
		assert.Equal(t, conductor.ImportCounts{Repeated: 1}, again.Counts)

		lease, err := bob.Claim(t.Context(), conductor.ClaimRequest{NodeIDs: []string{mergeSource}})
		require.NoError(t, err)
		ann.Refused(conductor.RegionBusy, "delete_node", `{"id":"domain:kept.example"}`)
		bob.Do("delete_node", `{"id":"domain:kept.example"}`, fmt.Sprintf(`{"claim_id":%q}`, lease.ClaimID))
		assert.Equal(t, mergeSource, ann.CreateDomain("gone.example"), "the key is free once the merge target is gone")
	})
}

func TestMergeRefusals(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		ann.CreateDomain("kept.example", "gone.example", "other.example")
		ann.Link(mergeSource, mergeOther)
		ann.Do("create_node", `{"entity_type":"Ip","properties":{"address":"::1"}}`)
		before := graphByID(ann)
		for from, status := range map[string]conductor.Status{
			``:                      conductor.ValidationError,
			`"Domain:KEPT.example"`: conductor.ValidationError,
			`"ip:::1"`:              conductor.ValidationError,
			`"domain:gone.example","domain:none.example"`: conductor.NotFound,
		} {
			ann.Refused(status, "merge_nodes", `{"id":"domain:kept.example","from_ids":[`+from+`]}`)
		}
		ann.Refused(conductor.VersionConflict, "merge_nodes", mergeBoth,
			`{"expected_versions":{"domain:gone.example":2}}`)
		for _, role := range []string{"enrichment", "cleanup"} {
			env.Agent(role, role).Refused(conductor.PermissionDenied, "merge_nodes", mergeBoth)
		}
		_, err := env.Agent("bob", "editor").Claim(t.Context(), conductor.ClaimRequest{NodeIDs: []string{mergeOther}})
		require.NoError(t, err)
		ann.Refused(conductor.RegionBusy, "merge_nodes", mergeBoth)
		assert.Equal(t, before, graphByID(ann))
	})
}

func TestMergeInABatchSeesItsEarlierOperations(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		ann.CreateDomain("kept.example", "gone.example")
		ann.Do("batch_mutation", `{"operations":[
			{"command_type":"update_node","payload":{"id":"domain:gone.example","properties":{"late":1}}},
			{"command_type":"merge_nodes","payload":{"id":"domain:kept.example","from_ids":["domain:gone.example"]}},
			{"command_type":"update_node","payload":{"id":"domain:gone.example","increment":{"late":1}}}]}`)
		assert.Contains(t, string(ann.Entity(mergeTarget).Properties), `"late":2`)
		ann.Refused(conductor.ValidationError, "batch_mutation", `{"operations":[
			{"command_type":"create_node","ref":"new",
				"payload":{"entity_type":"Domain","properties":{"domain":"new.example"}}},
			{"command_type":"merge_nodes","payload":{"id":"domain:kept.example","from_ids":["@new"]}}]}`)
		assert.Len(t, graphByID(ann), 1)
	})
}

func TestAMergeHidesNothingFromRevertsOrVersions(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		ann.CreateDomain("kept.example", "gone.example", "other.example")
		earlier := map[string]*conductor.Result{
			"the same value on the survivor": ann.Do("update_node",
				`{"id":"domain:kept.example","properties":{"country":"US"}}`),
			"the merged node's creation": ann.Do("create_node",
				`{"entity_type":"Domain","properties":{"domain":"third.example","country":"US"}}`),
			"an update of the merged node": ann.Do("update_node",
				`{"id":"domain:gone.example","properties":{"junk":1}}`),
			"an edge that moved": ann.Do("create_edge",
				`{"source_id":"domain:gone.example","target_id":"domain:other.example","edge_type":"L"}`),
			"one that kept its id": ann.Do("create_edge",
				`{"id":"own","source_id":"domain:gone.example","target_id":"domain:other.example","edge_type":"L"}`),
		}
		merge := ann.Do("merge_nodes",
			`{"id":"domain:kept.example","from_ids":["domain:gone.example","domain:third.example"]}`)
		for name, write := range earlier {
			_, err := ann.RevertEvent(t.Context(), conductor.RevertEventRequest{EventID: write.EventID})
			require.Equal(t, conductor.RevertConflict, conductor.StatusOf(err), name)
			conflicts := RequireStatus(t, conductor.RevertConflict, err).Conflicts
			assert.Equal(t, merge.EventID, conflicts[len(conflicts)-1].EventID, name)
		}

		stale := ann.Refused(conductor.VersionConflict, "update_node",
			`{"id":"domain:gone.example","properties":{"junk":2},"merge_strategy":"additive"}`,
			fmt.Sprintf(`{"expected_versions":{"domain:gone.example":%d}}`, ann.Entity(mergeTarget).Version))
		assert.Contains(t, stale.Message, "was merged into")

		for _, write := range []*conductor.Result{merge, earlier["an update of the merged node"]} {
			_, err := ann.RevertEvent(t.Context(), conductor.RevertEventRequest{EventID: write.EventID})
			require.NoError(t, err)
		}
		assert.NotContains(t, fmt.Sprint(graphByID(ann)), "junk")
	})
}

func TestABatchStopsAtTheOperationThatOutgrowsTheLimit(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		ann.CreateDomain("kept.example")
		operations := make([]string, 20)
		for i := range operations {
			operations[i] = fmt.Sprintf(
				`{"command_type":"update_node","payload":{"id":%q,"add_to_set":{"list":["%d%s"]}}}`,
				mergeTarget, i, strings.Repeat("x", 300<<10))
		}
		refusal := ann.Refused(conductor.LimitExceeded, "batch_mutation",
			`{"operations":[`+strings.Join(operations, ",")+`]}`)
		assert.Equal(t, "payload.operations[3].payload.properties", refusal.Details["field"])
	})
}
