package conductor_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/internal/base/slicesx"
)

func stamp(at time.Time) string { return at.Format(time.RFC3339Nano) }

func TestReadsOfThePast(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		type view struct {
			whole, near *conductor.Region
			node        *conductor.NodeReply
			exported    []conductor.Entity
		}
		look := func(moment string) view {
			v := view{
				whole: ann.MustReadRegion(`{%s"limit":99}`, moment),
				near:  ann.MustReadRegion(`{%s"node_ids":[%q]}`, moment, DomainA),
				node:  ann.MustReadNode(`{%s"node_id":%q,"include":["edges","history","blame"]}`, moment, DomainA),
			}
			v.whole.TotalNodes, v.whole.TotalEdges = nil, nil
			at := FromJSON[conductor.RegionRequest](`{%s"limit":1}`, moment).Moment
			require.NoError(t, ErrorOf(ann.Export(t.Context(), at, func(e conductor.Entity) error {
				v.exported = append(v.exported, e)
				return nil
			})))
			return v
		}
		edge := func(id, source, target string) string {
			return fmt.Sprintf(`{"id":%q,"source_id":%q,"target_id":%q,"edge_type":"X"}`, id, source, target)
		}
		seen := map[string]view{}
		for i, step := range [][2]string{
			{"batch_mutation", BatchOf("create_node", NewDomain("a.com"), NewDomain("b.com"), NewDomain("c.com"))},
			{"batch_mutation", BatchOf("create_edge", edge("e", DomainA, DomainB), edge("f", DomainC, DomainA),
				edge("g", DomainB, DomainC))},
			{"update_node", Increment(DomainA)},
			{"batch_mutation", `{"operations":[{"command_type":"delete_edge","payload":{"id":"e"}},` +
				`{"command_type":"create_edge","payload":` + edge("e", DomainC, DomainB) + `}]}`},
			{"delete_node", IDOnly(DomainC)},
			{"create_node", `{"entity_type":"Individual","id":"f"}`}, // an edge's id until now
		} {
			result := ann.Do(step[0], step[1])
			moment := fmt.Sprintf(`"at_seq":%d,`, result.Seq)
			if i%2 == 1 {
				moment = fmt.Sprintf(`"at_time":%q,`, stamp(ann.EventOf(result).Timestamp))
			}
			seen[moment] = look("")
		}
		for moment, then := range seen {
			assert.Equal(t, then, look(moment), moment)
		}
		assert.Empty(t, ann.MustReadRegion(`{"at_seq":0}`).Nodes)
		assert.Empty(t, ann.MustReadRegion(`{"at_time":"2001-01-01T00:00:00Z"}`).Nodes)
		gone := RequireStatus(t, conductor.NotFound,
			ErrorOf(ann.ReadNode(t.Context(), conductor.NodeRequest{NodeID: DomainC})))
		assert.EqualValues(t, 5, gone.Details["deleted_at_seq"])
	})
}

func TestANodesHistoryBlameAndEvents(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, bob := env.Agent("ann", "editor"), env.AgentAs(conductor.Identity{Agent: "bob", Owner: "ops"}, "triage")
		created := ann.Do("create_node",
			`{"entity_type":"Individual","id":"x","properties":{"kept":1,"changed":1,"removed":1}}`)
		before := ann.Entity("x")
		updated := bob.Do("update_node", `{"id":"x","properties":{"kept":1,"changed":2},"unset":["removed"]}`,
			`{"correlation_id":"run","causation_id":"why"}`)
		edge := ann.Link("x", ann.CreateDomain("a.com"))

		reply := ann.MustReadNode(`{"node_id":"x","include":["edges","history","blame"]}`)
		assert.EqualValues(t, 4, reply.Seq)
		assert.Equal(t, []string{edge}, EntityIDs(reply.Edges))
		require.Len(t, reply.History, 2)
		const delta = `{"changed":{"before":1,"after":2},"removed":{"before":1}}`
		assert.JSONEq(t, delta, ToJSON(t, reply.History[0].Delta))
		assert.Equal(t, map[string]conductor.Author{
			"kept": {
				AgentID: "ann", CorrelationID: created.CorrelationID, EventID: created.EventID, Seq: 1,
				Timestamp: before.CreatedAt,
			},
			"changed": {
				AgentID: "bob", CorrelationID: "run", EventID: updated.EventID, Seq: 2, Timestamp: reply.Node.UpdatedAt,
			},
		}, reply.Blame)

		event := ann.EventOf(updated)
		assert.Equal(t, []string{
			"NODE_UPDATED", updated.CommandID, "update_node", "default", "ops", "bob", "triage", "run", "why", "x",
		}, append([]string{
			event.EventType, event.CommandID, event.CommandType, event.WorkspaceID, event.OwnerID, event.AgentID,
			event.AgentRole, event.CorrelationID, event.CausationID,
		}, event.TargetNodeIDs...))
		assert.Equal(t, []*conductor.Entity{before, reply.Node},
			[]*conductor.Entity{event.BeforeState["x"], event.AfterState["x"]})
		assert.JSONEq(t, delta, ToJSON(t, event.Delta["x"]))
		assert.Equal(t, map[string]*conductor.Entity{"x": nil}, ann.EventOf(created).BeforeState)
		assert.Equal(t, updated.EventID, ann.CommandInfo(updated.CommandID).EventID)

		overview := bob.Overview()
		assert.Equal(t, []any{"bob", "triage", int64(4), conductor.GraphCounts{Nodes: 2, Edges: 1}},
			[]any{overview.Identity.AgentID, overview.Identity.Role, overview.Seq, overview.Counts})
	})
}

func TestACutValueSaysSoAndCanBeReadWhole(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, large := env.Agent("ann", "editor"), `"`+strings.Repeat("é", 20_000)+`"`
		created := ann.Do("create_node",
			`{"entity_type":"Individual","id":"x","properties":{"small":1,"large":`+large+`}}`)
		stale := ann.Refused(conductor.VersionConflict, "delete_node", IDOnly("x"), WithVersion("x", 0))
		for _, shown := range []*conductor.Entity{
			ann.MustReadNode(`{"node_id":"x"}`).Node, &ann.MustReadRegion(`{}`).Nodes[0],
			&ann.MustReadRegion(`{"node_ids":["x"]}`).Nodes[0],
			ann.EventOf(created).AfterState["x"], &stale.Details["current"].([]conductor.Entity)[0],
		} {
			assert.Equal(t, `{"small":1}`, string(shown.Properties))
			require.NotNil(t, shown.Cut)
			assert.Contains(t, shown.Cut.Properties, "large")
			assert.Contains(t, shown.Cut.Hint, "properties")
		}
		assert.NotEmpty(t, ann.EventOf(created).Delta["x"]["large"].Cut)
		assert.Equal(t, `{"large":`+large+`}`,
			string(ann.MustReadNode(`{"node_id":"x","properties":["large","absent"]}`).Node.Properties))

		ann.Do("create_node",
			`{"entity_type":"Individual","id":"wide","properties":{`+strings.Join(Numbered(99, `"p%d":1`), ",")+`}}`)
		blamed := ann.MustReadNode(`{"node_id":"wide","include":["blame"]}`)
		assert.Less(t, len(ToJSON(t, blamed)), MaxReplySize)
		assert.NotEmpty(t, blamed.Notice)
		assert.Len(t, ann.MustReadNode(`{"node_id":"wide","include":["blame"],"limit":99}`).Blame, 99)
	})
}

func TestRegions(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		CreateSampleGraph(ann)
		ann.Do("batch_mutation", BatchOf("create_edge",
			`{"id":"ca","source_id":"domain:c.com","target_id":"domain:a.com","edge_type":"Y"}`,
			`{"id":"ipc","source_id":"ip","target_id":"domain:c.com","edge_type":"Y"}`))
		short := strings.NewReplacer("domain:", "", ".com", "")
		for request, want := range map[string]string{
			`{"node_ids":["domain:A.com"],"hops":0}`:                    "a |  | ",
			`{"node_ids":["domain:a.com"]}`:                             "a b c | ab ca bc | ",
			`{"node_ids":["ip:192.0.2.1","nobody"]}`:                    "ip c | ipc | nobody",
			`{"node_ids":["ip"],"hops":2}`:                              "ip c b a | ipc bc ca ab | ",
			`{"node_ids":["domain:a.com"],"hops":9,"edge_types":["Y"]}`: "a c ip | ca ipc | ",
			`{"node_ids":["bc"],"hops":0}`:                              "b c | bc | ",
			`{"edge_types":["X"]}`:                                      "a b c ip | ab bc | ",
		} {
			region := ann.MustReadRegion("%s", request)
			parts := slicesx.Map([][]string{EntityIDs(region.Nodes), EntityIDs(region.Edges), region.Missing},
				func(ids []string) string { return strings.Join(ids, " ") })
			assert.Equal(t, want, short.Replace(strings.Join(parts, " | ")), request)
		}
		RequireStatus(t, conductor.NotFound,
			ErrorOf(ann.ReadRegion(t.Context(), conductor.RegionRequest{NodeIDs: []string{"nobody"}})))

		completions, err := ann.NodeIDs(t.Context(), "domain:", 2)
		require.NoError(t, err)
		assert.Equal(t, []string{DomainA, DomainB}, completions)
		full := errors.New("the disk is full")
		assert.ErrorIs(t,
			ErrorOf(ann.Export(t.Context(), conductor.Moment{}, func(conductor.Entity) error { return full })), full)
	})
}

func TestTimelineFilters(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, bob := env.Agent("ann", "editor"), env.Agent("bob", "editor")
		run := func(name string) string { return fmt.Sprintf(`{"correlation_id":%q}`, name) }
		ann.Do("create_node", NewDomain("a.com"), run("x"))
		second := ann.EventOf(bob.Do("create_node", NewDomain("b.com"), run("y")))
		ann.Do("batch_mutation", BatchOf("update_node", Increment(DomainA), Increment(DomainB)), run("x"))
		fourth := ann.EventOf(ann.Do("update_node", Increment(DomainA), run("z")))
		bob.Do("delete_node", IDOnly(DomainB), run("x"))
		window := fmt.Sprintf(`"since":%q,"until":%q`, stamp(second.Timestamp), stamp(fourth.Timestamp))

		for _, row := range []struct{ filter, seqs, runs string }{
			{`"limit":0`, "[5 4 3 2 1]", "[x z y]"},
			{`"after_seq":2`, "[3 4 5]", "[z x]"},
			{`"after_seq":5`, "[]", "[]"},
			{`"correlation_id":"x"`, "[5 3 1]", "[x]"},
			{`"agent_id":"bob"`, "[5 2]", "[x y]"},
			{`"agent_id":"ann"`, "[4 3 1]", "[z x]"},
			{`"agent_id":"nobody"`, "[]", "[]"},
			{`"agent_id":"bob","correlation_id":"z"`, "[]", "[]"},
			{`"node_id":"domain:B.com"`, "[5 3 2]", "[x y]"},
			{`"node_id":"domain:b.com","agent_id":"ann"`, "[3]", "[x]"},
			{`"node_id":"domain:a.com","agent_id":"bob"`, "[]", "[]"},
			{window, "[4 3 2]", "[z x y]"},
			{window + `,"correlation_id":"x"`, "[3]", "[x]"},
			{`"until":"2001-01-01T00:00:00Z"`, "[]", "[]"},
		} {
			events := ann.MustTimeline(`{%s}`, row.filter).Events
			assert.Equal(t, row.seqs,
				fmt.Sprint(slicesx.Map(events, func(e conductor.Event) int64 { return e.Seq })), row.filter)
			runs := ReadAllPages(t, 1, func(page conductor.Page) (any, []string, string) {
				reply := ann.MustTimeline(`{%s,"group_by":"run","limit":1,"cursor":%q}`, row.filter, page.Cursor)
				items := slicesx.Map(reply.Runs, func(r conductor.Run) string { return r.CorrelationID })
				return reply, items, reply.NextCursor
			})
			assert.Equal(t, row.runs, fmt.Sprint(runs), row.filter)
		}
		x := ann.MustTimeline(`{"group_by":"correlation_id","agent_id":"ann","correlation_id":"x"}`).Runs[0]
		assert.Equal(t, []any{"ann", int64(1), int64(5), int64(3), int64(4)},
			[]any{x.AgentID, x.FirstSeq, x.LastSeq, x.Events, x.Changes})
	})
}
