package neo4j_test

import (
	"fmt"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/conductor/internal/flowsint"
	"graphconductor/internal/test/testservers"
)

// flowsintData lists all that Flowsint has put in Neo4j, deleted or not.
const flowsintData = `MATCH (n) WHERE n.sketch_id IS NOT NULL UNWIND keys(n) AS key
	WITH n, key WHERE NOT key STARTS WITH '_' RETURN [elementId(n), key, n[key]] AS fact
	UNION ALL MATCH ()-[r]->() RETURN [elementId(r), type(r), properties(r)] AS fact`

func TestAdoptingASketchChangesNothingThatFlowsintHas(t *testing.T) {
	t.Parallel()
	s := newSketchEnv(t, conductor.Config{Passive: true})
	s.addDomain("a.example")
	s.addDomain("gone.example")
	s.add("username", "Ann", "value", `"Ann"`)
	s.add("username", "ann", "value", `"ann"`)
	s.add("individual", "Ann (mother)", "full_name", `"Ann Lee"`, "age", `"unknown"`)
	s.add("individual", "Ann (daughter)", "full_name", `"Ann Lee"`)
	s.add("vehicle", "The van", "plate", `"AB-1"`)
	s.connect("Ann (mother)", "OWNS", "a.example")
	s.connect("Ann (mother)", "OWNS", "The van")
	s.connect("a.example", "LINKS", "a.example")
	s.connect("a.example", "LINKS", "gone.example")
	s.remove("gone.example")
	s.cypher("CREATE (:domain {nodeType: 'domain', nodeLabel: 'x.example', `nodeProperties.domain`: 'x.example', " +
		"sketch_id: 'other'})")
	before := s.cypher(flowsintData)

	preview, err := s.admin.AdoptNeo4j(t.Context(), conductor.AdoptOptions{Sketch: sketchID, DryRun: true})
	require.NoError(t, err)
	assert.Empty(t, s.cypher("MATCH (n:_Sketched|_Cursor) RETURN n"))
	report := s.adopt()
	assert.Equal(t, preview.Counts, report.Counts)
	assert.Equal(t, conductor.ImportCounts{Nodes: 4, Edges: 1, Skipped: 4}, report.Counts, report.Skipped)
	overview, err := s.admin.Status(t.Context())
	require.NoError(t, err)
	assert.Equal(t, conductor.GraphCounts{Nodes: 4, Edges: 1}, overview.Counts)
	assert.EqualValues(t, 2, neo4jStatus(s.admin).Skipped)
	assert.NotNil(t, s.bot.Entity(flowsint.LabelID("individual", "Ann Lee")+"-2"))
	assert.Zero(t, s.adopt().Counts.Nodes)
	s.requireInSync()
	require.NoError(t, s.admin.RebuildNeo4j(t.Context()))
	assert.ElementsMatch(t, before, s.cypher(flowsintData))
	others, err := s.admin.UnadoptedSketches(t.Context())
	require.NoError(t, err)
	assert.Equal(t, []string{"other"}, others)

	s.undo(report.CorrelationID)
	s.requireShown("ann", "The van")
	before = s.cypher(flowsintData)
	_, err = s.admin.Purge(t.Context())
	require.NoError(t, err)
	assert.ElementsMatch(t, before, s.cypher(flowsintData))
	assert.Empty(t, s.cypher("MATCH (n) WHERE any(name IN keys(n) + labels(n) WHERE name STARTS WITH '_') RETURN n"))
}

func TestFlowsintNeverGetsANodeThatItCannotRead(t *testing.T) {
	t.Parallel()
	s := newSmallSketch(t, conductor.Config{})
	createNodes(s.bot, "Vehicle", "van")
	s.bot.Do("batch_mutation", operationsOf(
		createNodeOp("account", "SocialAccount", `{"display_name":"Ann"}`),
		createNodeOp("dmarc", "Domain", `{"domain":"_dmarc.a.example"}`),
		createNodeOp("russian", "Domain", `{"domain":"пример.рф"}`),
		createNodeOp("dotted", "Domain", `{"domain":"c.example","domain.x":1}`),
		createEdgeOp("e1", "domain:a.example", "HAS", "account"), createEdgeOp("e2", "van", "HAS", "domain:a.example"),
	))
	problems := neo4jProblems(s.admin)
	assert.Len(t, problems, 4)
	assert.Contains(t, problems["account"], "kept out of the sketch: a display_name needs a username")
	assert.Contains(t, problems["van"], "not built into Flowsint")
	status := neo4jStatus(s.admin)
	assert.EqualValues(t, 4, status.TotalWithheld)
	assert.Equal(t, "account", status.Withheld[0].ID)
	shown := append([]string{"c.example"}, smallSketch...)
	s.requireShown(shown...)
	assert.Len(t, s.cypher("MATCH (n) WHERE n.sketch_id IS NOT NULL RETURN 1"), 4)

	corrected := s.bot.Do("update_node", `{"id":"account","properties":{"username":"ann"}}`)
	s.catchUp()
	s.requireShown(append(shown, "Ann (@ann)", "a.example HAS Ann (@ann)")...)
	s.cypher(matchLabel("n", "Ann (@ann)") + "SET n.x = 3.0")
	s.undo(corrected.CorrelationID)
	s.requireShown(shown...)
	s.bot.Do("update_node", `{"id":"account","properties":{"username":{"value":"lee"}}}`)
	s.catchUp()
	assert.Equal(t, []any{3.0, nil, nil}, s.eval("Ann (@lee)", "[n.x, n.deleted_at, n.`nodeProperties.username`]"))

	// What a person types can break the sketch too.
	s.edit("c.example", "c_d.example", "domain", `"c_d.example"`)
	assert.Contains(t, neo4jProblems(s.admin), "domain:c_d.example")
	assert.NotNil(t, s.eval("c_d.example", "n.deleted_at"))
}

func TestAUsersConstraintBlocksOnlyItsNodeOfASketch(t *testing.T) {
	t.Parallel()
	s := newSmallSketch(t, conductor.Config{})
	s.cypher("CREATE CONSTRAINT one_city FOR (n:ip) REQUIRE n.`nodeProperties.city` IS UNIQUE")
	defer s.cypher("DROP CONSTRAINT one_city")
	s.bot.Do("batch_mutation", operationsOf(createNodeOp("second", "Ip", `{"address":"192.0.2.2","city":"Lyon"}`),
		createNodeOp("c", "Domain", `{"domain":"c.example"}`)))
	s.catchUp()
	s.requireShown(append([]string{"c.example"}, smallSketch...)...)
	assert.Contains(t, neo4jStatus(s.admin).Withheld[0].Problem, "a constraint")
	s.bot.Do("update_node", `{"id":"second","properties":{"city":"Nice"}}`)
	s.requireInSync()
}

func TestAnEditThatTheGraphCannotHoldIsReportedAndKept(t *testing.T) {
	t.Parallel()
	s := newSmallSketch(t, conductor.Config{})
	s.edit("b.example", "twin", "domain", `"a.example"`)
	s.bot.Do("update_node", `{"id":"domain:b.example","properties":{"found":1}}`)
	assert.Contains(t, neo4jProblems(s.admin)["domain:b.example"],
		"cannot be journalled: another node of the sketch has the same key")
	assert.Equal(t, []any{"a.example", nil}, s.eval("twin", "[n.`nodeProperties.domain`, n.`nodeProperties.found`]"))
	s.edit("twin", "c.example", "domain", `"c.example"`)
	s.importEdits()
	assert.EqualValues(t, 1, s.eval("c.example", "n.`nodeProperties.found`"))
}

func TestRebuildingASketchRestoresWhatIsLostAndKeepsEdits(t *testing.T) {
	t.Parallel()
	s := newSmallSketch(t, conductor.Config{})
	s.cypher(matchLabel("n", "b.example") + "DETACH DELETE n")
	assert.Equal(t, map[string]string{
		"domain:a.example": `its edge "LINKS" to domain:b.example is missing in the sketch`,
		"domain:b.example": "the node is missing in the sketch",
	}, neo4jProblems(s.admin))
	s.edit("a.example", "a.example", "note", `"mine"`)
	require.NoError(t, s.admin.RebuildNeo4j(t.Context()))
	s.requireShown(smallSketch...)
	s.requireProperties("domain:a.example", `{"domain":"a.example","note":"mine"}`)
	s.requireInSync()

	// A store that has lost its history takes the sketch as it is.
	before := s.cypher(flowsintData)
	config := s.Config
	config.DataDir = NewDataDir(t)
	restored := NewEnv(t, config).GlobalAdmin(sketchID)
	_, err := restored.Configure(t.Context(), func(settings *conductor.Settings) { settings.Sketch = sketchID })
	require.NoError(t, err)
	assert.Contains(t, neo4jProblems(restored)[sketchID], "another store")
	require.NoError(t, restored.RebuildNeo4j(t.Context()))
	assert.ElementsMatch(t, before, s.cypher(flowsintData))
	assert.JSONEq(t, `{"domain":"a.example","note":"mine"}`, string(restored.Entity("domain:a.example").Properties))
	requireMirrored(restored)
}

func TestALayoutIsChosenBeforeTheFirstWrite(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		choose := func(workspace, sketch string) error {
			_, err := env.GlobalAdmin(workspace).Configure(t.Context(),
				func(settings *conductor.Settings) { settings.Sketch = sketch })
			return err
		}
		require.NoError(t, choose("case-1", sketchID))
		assert.Contains(t, RequireStatus(t, conductor.ValidationError, choose("case-2", sketchID)).Message,
			`already workspace "case-1"`)
		RequireStatus(t, conductor.ValidationError, choose("case-2", "not an id"))
		env.GlobalAdmin("case-1").CreateDomain("a.example")
		assert.Contains(t, RequireStatus(t, conductor.ValidationError, choose("case-1", "")).Message, "has events")
		overview, err := env.Peer().GlobalAdmin("case-1").Status(t.Context())
		require.NoError(t, err)
		assert.Equal(t, []string{"flowsint", sketchID}, []string{overview.Settings.Layout, overview.Settings.SketchID})
	})
}

func TestAServerScansByItselfAndTellsThePageToRefresh(t *testing.T) {
	t.Parallel()
	address := testservers.Redis(t)
	options, err := redis.ParseURL(address)
	require.NoError(t, err)
	client := redis.NewClient(options)
	defer client.Close()
	page := client.Subscribe(t.Context(), sketchID+"_status")
	defer page.Close()
	_, err = page.Receive(t.Context())
	require.NoError(t, err)

	s := newSketchEnv(t, conductor.Config{FlowsintRedisURL: address})
	s.adopt()
	s.addDomain("a.example")
	timeline, err := s.bot.Timeline(t.Context(), conductor.TimelineRequest{AfterSeq: new(int64(0)), WaitSeconds: 50})
	require.NoError(t, err)
	require.Len(t, timeline.Events, 1)
	assert.Equal(t, externalAgent, timeline.Events[0].AgentID)

	const writes = 30
	for i := range writes {
		s.bot.CreateDomain(fmt.Sprintf("n%d.example", i))
		s.catchUp()
	}
	require.NoError(t, s.Engine.Close())
	require.NoError(t, client.Publish(t.Context(), sketchID+"_status", "end").Err())
	notices := 0
	for {
		message, err := page.ReceiveMessage(t.Context())
		require.NoError(t, err)
		if message.Payload == "end" {
			break
		}
		notices++
		assert.Equal(t, []string{"COMPLETED", sketchID},
			[]string{gjson.Get(message.Payload, "type").Str, gjson.Get(message.Payload, "sketch_id").Str})
	}
	assert.Positive(t, notices)
	assert.Less(t, notices, writes)
}
