package conductor_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/internal/base/slicesx"
)

func TestIDsFollowFromNaturalKeys(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		created := ann.Do("create_node",
			`{"entity_type":"dOMAIN","properties":{"domain":" Example.COM. ","extra":1,"nothing":null}}`)
		assert.Equal(t, []conductor.Change{{Kind: "node", ID: "domain:example.com", Op: "created", Version: 1}},
			created.Changes)
		node := ann.Entity("Domain:EXAMPLE.com.")
		assert.Equal(t, "Domain", node.EntityType)
		assert.Equal(t, `{"domain":"example.com","extra":1}`, string(node.Properties))
		assert.Equal(t, node, ann.MustReadNode(`{"entity_type":"domain","key":"Example.com"}`).Node)
		assert.Equal(t, node.ID,
			ann.Refused(conductor.AlreadyExists, "create_node", NewDomain("example.com")).Details["id"])
		assert.Equal(t, "ip:2001:db8::1",
			ann.Do("create_node", `{"entity_type":"Ip","properties":{"address":"2001:0DB8:0::1"}}`).Changes[0].ID)

		const namesake = `{"entity_type":"Organization","properties":{"name":"Acme"},"if_exists":"merge"}`
		namesakes := ann.Do("batch_mutation", BatchOf("create_node", namesake, namesake))
		ann.Do("create_node", namesake)
		assert.Len(t, namesakes.Changes, 2)
		assert.EqualValues(t, 5, ann.Overview().Counts.Nodes)

		for _, change := range []string{
			`"properties":{"domain":"other.com"}`, `"unset":["domain"]`, `"add_to_set":{"domain":["x"]}`,
		} {
			refusal := ann.Refused(conductor.ValidationError, "update_node", `{"id":"domain:example.com",`+change+`}`)
			assert.Contains(t, refusal.Message, "key")
		}
		restated := ann.Do("update_node", `{"id":"domain:example.com","properties":{"domain":"EXAMPLE.com"}}`)
		assert.Equal(t, "unchanged", restated.Changes[0].Op)
	})
}

func TestACustomIDIsKeptAndItsKeyStaysUnique(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		withID := func(id, name string) string {
			return fmt.Sprintf(`{"entity_type":"Domain","id":%q,"properties":{"domain":%q}}`, id, name)
		}
		assert.Equal(t, "mine", ann.Do("create_node", withID("mine", "a.com")).Changes[0].ID)
		ann.CreateDomain("b.com")
		for payload, holder := range map[string]string{
			NewDomain("A.com"):       "mine",
			withID("other", "a.com"): "mine",
			withID("mine", "c.com"):  "mine",
			withID("other", "b.com"): DomainB,
			`{"entity_type":"Individual","id":"mine","if_exists":"merge"}`: "mine",
		} {
			assert.Equal(t, holder, ann.Refused(conductor.AlreadyExists, "create_node", payload).Details["id"], payload)
		}
		ann.Refused(conductor.AlreadyExists, "batch_mutation",
			BatchOf("create_node", withID("x", "c.com"), withID("y", "c.com")))

		assert.Equal(t, "mine", ann.Do("update_node", Increment(DomainA), WithVersion(DomainA, 1)).Changes[0].ID)
		assert.Equal(t, "mine", ann.Entity(ann.Link(DomainA, DomainB)).SourceID)
		deleted := ann.Do("delete_node", IDOnly(DomainA))
		assert.Equal(t, DomainA, ann.CreateDomain("a.com"), "deleting frees the key")
		assert.Equal(t, "mine",
			ann.MustReadNode(`{"entity_type":"Domain","key":"a.com","at_seq":%d}`, deleted.Seq-1).Node.ID)
	})
}

func TestEdges(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		ann.CreateDomain("a.com", "b.com", "c.com")
		const ab = `{"source_id":"domain:A.com","target_id":"domain:b.com","edge_type":"LINKS"`
		edge, back, apart := ann.Link(DomainA, DomainB), ann.Link(DomainB, DomainA), ann.Link(DomainB, DomainC)
		assert.Equal(t, edge, ann.Refused(conductor.AlreadyExists, "create_edge", ab+`}`).Details["id"])
		ann.Do("create_edge", ab+`,"id":"parallel"}`)
		ann.Do("create_edge", ab+`,"properties":{"w":1},"if_exists":"merge"}`)
		ann.Do("update_edge", fmt.Sprintf(`{"id":%q,"increment":{"w":2}}`, edge))
		assert.Equal(t, "3", ann.Property(edge, "w"))
		assert.EqualValues(t, 1, ann.Entity(DomainA).Version, "an edge leaves its ends' versions alone")

		deleted := ann.Do("delete_node", IDOnly(DomainA))
		assert.ElementsMatch(t, []string{DomainA, edge, back, "parallel"},
			slicesx.Map(deleted.Changes, func(c conductor.Change) string { return c.ID }))
		assert.Equal(t, "NODE_DELETED", ann.EventOf(deleted).EventType)
		assert.Nil(t, ann.Entity(edge))
		assert.Equal(t, "EDGE_DELETED", ann.EventOf(ann.Do("delete_edge", IDOnly(apart))).EventType)
		assert.Equal(t, conductor.GraphCounts{Nodes: 2}, ann.Overview().Counts)

		assert.EqualValues(t, 3, ann.Entity(ann.CreateDomain("a.com")).Version,
			"versions rise through delete and re-create")
		assert.Equal(t, edge, ann.Link(DomainA, DomainB))
	})
}

func TestUpdates(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		const create, update = `{"id":"x","entity_type":"Individual",`, `{"id":"x",`
		version := int64(0)
		for _, step := range []struct {
			commandType, payload, op, properties string
			overwrote                            []string
		}{
			{"create_node", create + `"properties":{"a":1,"b":2},"if_exists":"skip"}`, "created", `{"a":1,"b":2}`, nil},
			{"create_node", create + `"properties":{"a":9},"if_exists":"skip"}`, "unchanged", `{"a":1,"b":2}`, nil},
			{"create_node", create + `"properties":{"a":3,"c":4},"if_exists":"merge"}`, "updated",
				`{"a":3,"b":2,"c":4}`, []string{"a"}},
			{"update_node", update + `"properties":{"a":null,"b":2}}`, "unchanged", `{"a":3,"b":2,"c":4}`, nil},
			{"update_node", update + `"properties":{"b":{"x":1}},"unset":["c","absent"]}`, "updated",
				`{"a":3,"b":{"x":1}}`, []string{"b", "c"}},
			{"update_node", update + `"unset":["b"],"increment":{"a":0.1,"n":"2"}}`, "updated", `{"a":3.1,"n":2}`,
				[]string{"b"}},
			{"update_node", update + `"increment":{"a":0.2,"n":-5}}`, "updated", `{"a":3.3,"n":-3}`, nil},
			{"update_node", update + `"add_to_set":{"s":[1,"1",1.0,{"p":1,"q":2}]}}`, "updated",
				`{"a":3.3,"n":-3,"s":[1,"1",{"p":1,"q":2}]}`, nil},
			{"update_node", update + `"add_to_set":{"s":[{"q":2,"p":1}]}}`, "unchanged",
				`{"a":3.3,"n":-3,"s":[1,"1",{"p":1,"q":2}]}`, nil},
			{"update_node", update + `"remove_from_set":{"s":[1,{"q":2,"p":1},7],"absent":[1]}}`, "updated",
				`{"a":3.3,"n":-3,"s":["1"]}`, nil},
		} {
			if step.op != "unchanged" {
				version++
			}
			want := conductor.Change{Kind: "node", ID: "x", Op: step.op, Version: version, Overwrote: step.overwrote}
			assert.Equal(t, []conductor.Change{want}, ann.Do(step.commandType, step.payload).Changes, step.payload)
			assert.Equal(t, step.properties, string(ann.Entity("x").Properties), step.payload)
		}
		assert.True(t, ann.Entity("x").UpdatedAt.After(ann.Entity("x").CreatedAt))
	})
}

func TestBatches(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		ann.Do("create_node", `{"entity_type":"Domain","id":"mine","properties":{"domain":"a.com"}}`)
		const operations = `{"operations":[
			{"command_type":"create_node","ref":"who","payload":{"entity_type":"Individual"}},
			{"command_type":"create_node","ref":"site",
				"payload":{"entity_type":"Domain","properties":{"domain":"a.com"},"if_exists":"skip"}},
			{"command_type":"create_edge","ref":"owns",
				"payload":{"source_id":"@who","target_id":"@site","edge_type":"OWNS"}},
			{"command_type":"update_edge","payload":{"id":"@owns","properties":{"since":2020}}}`
		refusal := ann.Refused(conductor.NotFound, "batch_mutation",
			operations+`,{"command_type":"delete_node","payload":{"id":"nobody"}}]}`)
		assert.Equal(t, "payload.operations[4].payload.id", refusal.Details["field"])
		assert.Equal(t, conductor.GraphCounts{Nodes: 1}, ann.Overview().Counts, "all or nothing")

		result := ann.Do("batch_mutation", operations+`]}`)
		assert.Equal(t, []string{"who created", "site unchanged", "owns created"},
			slicesx.Map(result.Changes, func(c conductor.Change) string { return c.Ref + " " + c.Op }))
		edge := ann.Entity(result.Changes[2].ID)
		assert.Equal(t, []any{result.Changes[0].ID, "mine", int64(1), `{"since":2020}`},
			[]any{edge.SourceID, edge.TargetID, edge.Version, string(edge.Properties)})
		assert.Equal(t, "BATCH", ann.EventOf(result).EventType)

		replaced := ann.Do("batch_mutation", `{"operations":[
			{"command_type":"create_node","ref":"brief","payload":{"entity_type":"Individual"}},
			{"command_type":"create_edge","payload":{"source_id":"@brief","target_id":"mine","edge_type":"OWNS"}},
			{"command_type":"delete_node","payload":{"id":"@brief"}},
			{"command_type":"delete_node","payload":{"id":"mine"}},
			{"command_type":"create_node","payload":{"entity_type":"Individual","id":"mine"}}]}`)
		assert.Equal(t, 2, replaced.TotalChanges)
		assert.Equal(t, "Individual", ann.Entity("mine").EntityType)
		assert.Equal(t, conductor.GraphCounts{Nodes: 2}, ann.Overview().Counts)
	})
}

func TestTargetIDs(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, bob := env.Agent("ann", "editor"), env.Agent("bob", "editor")
		ann.CreateDomain("a.com", "b.com")
		edge := ann.Link(DomainA, DomainB)
		ann.Do("create_node", NewDomain("c.com"), `{"target_node_ids":["domain:C.com","domain:a.com"]}`)
		assert.Equal(t, DomainC,
			ann.Do("update_node", `{"increment":{"n":1}}`, `{"target_node_ids":["domain:c.com"]}`).Changes[0].ID)
		ann.Refused(conductor.ValidationError, "delete_node", `{}`,
			`{"target_node_ids":["domain:a.com","domain:c.com"]}`)
		ann.Refused(conductor.NotFound, "update_node", Increment(DomainC), `{"target_node_ids":["domain:d.com"]}`)
		ann.Refused(conductor.NotFound, "update_node", Increment(DomainC), `{"target_edge_ids":["nothing"]}`)

		lease := bob.ClaimNode(DomainB)
		onEdge := fmt.Sprintf(`{"target_edge_ids":[%q]}`, edge)
		ann.Refused(conductor.RegionBusy, "update_node", Increment(DomainC), `{"target_node_ids":["domain:b.com"]}`)
		ann.Refused(conductor.RegionBusy, "update_node", Increment(DomainC), onEdge)
		assert.Equal(t, edge, bob.Do("delete_edge", `{}`, onEdge, WithClaim(lease)).Changes[0].ID)
	})
}

func TestADryRunShowsTheOutcomeAndLeavesNoTrace(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		const dry = `{"dry_run":true,"queue":true}`
		ann := env.Agent("ann", "editor")
		ann.Link(ann.CreateDomain("a.com"), ann.CreateDomain("b.com"))
		lease := ann.ClaimNode(DomainC)
		commits := env.Engine.Counters().Commits

		preview := ann.Do("delete_node", IDOnly(DomainA), dry)
		ann.Do("create_node", NewDomain("c.com"), dry, WithClaim(lease))
		ann.Refused(conductor.RegionBusy, "create_node", NewDomain("c.com"), dry)
		ann.Refused(conductor.VersionConflict, "delete_node", IDOnly(DomainA), dry, WithVersion(DomainA, 2))
		env.Agent("bob", "triage").Refused(conductor.PermissionDenied, "delete_node", IDOnly(DomainA), dry)
		require.Equal(t, commits, env.Engine.Counters().Commits)

		assert.True(t, preview.DryRun)
		assert.Empty(t, preview.EventID)
		assert.Equal(t, ann.Do("delete_node", IDOnly(DomainA)).Changes, preview.Changes)
	})
}
