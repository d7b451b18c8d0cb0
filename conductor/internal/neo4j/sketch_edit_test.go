package neo4j_test

import (
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/conductor/internal/flowsint"
	"graphconductor/internal/test/testservers"
)

const externalAgent = "system:external"

// smallSketch is what Flowsint shows of the sketch that newSmallSketch makes.
var smallSketch = []string{
	"a.example", "b.example", "192.0.2.1", "a.example LINKS b.example", "b.example RESOLVES_TO 192.0.2.1",
}

func newSmallSketch(t *testing.T, config conductor.Config) *sketchEnv {
	t.Helper()
	config.Passive = true
	s := newSketchEnv(t, config)
	s.addDomain("a.example")
	s.addDomain("b.example")
	s.add("ip", "192.0.2.1", "address", `"192.0.2.1"`, "city", `"Lyon"`)
	s.connect("a.example", "LINKS", "b.example")
	s.connect("b.example", "RESOLVES_TO", "192.0.2.1")
	s.adopt()
	return s
}

func TestEachEditInFlowsintIsJournalledAndCanBeUndone(t *testing.T) {
	t.Parallel()
	s := newSmallSketch(t, conductor.Config{PostgresURL: NewPostgresURL(t)})
	place := s.eval("b.example", "elementId(n)")
	for name, test := range map[string]struct {
		edit         func()
		nodes, edges int64
		check        func()
	}{
		"add": {func() { s.addDomain("c.example"); s.connect("a.example", "LINKS", "c.example") }, 4, 3, func() {
			assert.Equal(t, []string{externalAgent}, s.authors("domain:c.example"))
		}},
		"edit": {func() {
			s.edit("192.0.2.1", "192.0.2.1", "city", `""`, "latitude", `"45.5"`, "isp", `"Acme"`)
		}, 3, 2, func() {
			s.requireProperties("ip:192.0.2.1", `{"address":"192.0.2.1","latitude":45.5,"isp":"Acme"}`)
		}},
		"title": {func() { s.edit("a.example", "The shop") }, 3, 2, func() {
			s.requireProperties("domain:a.example", `{"domain":"a.example","nodeLabel":"The shop"}`)
		}},
		"rename": {func() { s.edit("b.example", "d.example", "domain", `"d.example"`) }, 3, 2, func() {
			assert.Nil(t, s.bot.Entity("domain:b.example"))
			s.requireShown("a.example", "d.example", "192.0.2.1", "a.example LINKS d.example",
				"d.example RESOLVES_TO 192.0.2.1")
		}},
		"delete": {func() { s.remove("b.example") }, 2, 0, func() {
			assert.Nil(t, s.bot.Entity("domain:b.example"))
		}},
		"delete edge": {func() { s.cypher("MATCH ()-[r:LINKS]->() SET r.deleted_at = 'then'") }, 3, 1, func() {}},
		"rename edge": {func() {
			s.cypher("MATCH (a)-[r:RESOLVES_TO]->(b) WITH a, b, r, properties(r) AS old DELETE r " +
				"CREATE (a)-[s:POINTS_AT]->(b) SET s = old")
		}, 3, 2, func() {
			s.requireShown("a.example", "b.example", "192.0.2.1", "a.example LINKS b.example",
				"b.example POINTS_AT 192.0.2.1")
		}},
		"merge": {func() { s.connect("a.example", "RELATED_TO", "192.0.2.1"); s.remove("b.example") }, 2, 1, func() {
			s.requireShown("a.example", "192.0.2.1", "a.example RELATED_TO 192.0.2.1")
		}},
	} {
		t.Log(name)
		test.edit()
		run := s.importEdits()
		overview, err := s.admin.Status(t.Context())
		require.NoError(t, err)
		assert.Equal(t, conductor.GraphCounts{Nodes: test.nodes, Edges: test.edges}, overview.Counts, name)
		test.check()
		s.undo(run)
		s.requireShown(smallSketch...)
		assert.Equal(t, []any{place, 7.0, "red"}, s.eval("b.example", "[elementId(n), n.x, n.nodeColor]"), name)
		assert.Equal(t, "Lyon", s.eval("192.0.2.1", "n.`nodeProperties.city`"), name)
	}
	s.requireInSync()

	s.remove("a.example")
	s.importEdits()
	s.cypher(matchLabel("n", "a.example") + "SET n.deleted_at = null")
	s.importEdits()
	s.requireProperties("domain:a.example", `{"domain":"a.example"}`)
}

func TestAnEditJustBeforeADeletionIsJournalledToo(t *testing.T) {
	t.Parallel()
	s := newSmallSketch(t, conductor.Config{})
	s.edit("b.example", "d.example", "domain", `"d.example"`, "note", `"last"`)
	s.remove("d.example")
	s.importEdits()
	timeline, err := s.bot.Timeline(t.Context(), conductor.TimelineRequest{})
	require.NoError(t, err)
	_, err = s.bot.RevertEvent(t.Context(), conductor.RevertEventRequest{EventID: timeline.Events[0].EventID})
	require.NoError(t, err)
	s.bot.CreateDomain("b.example")
	s.requireInSync()
	s.requireProperties("domain:d.example", `{"domain":"d.example","note":"last"}`)
	s.requireShown("a.example", "b.example", "d.example", "192.0.2.1", "a.example LINKS d.example",
		"d.example RESOLVES_TO 192.0.2.1")
}

func TestLargeHubOfASketchIsRenamedInOneRunOfSeveralEvents(t *testing.T) {
	testservers.SkipUnderRace(t)
	t.Parallel()
	// One batch cannot hold this many edges.
	const edges = 10_001
	s := newSmallSketch(t, conductor.Config{})
	for i := 0; i < edges-1; i += 2500 {
		var operations []string
		for n := range 2500 {
			operations = append(operations,
				createEdgeOp(fmt.Sprint("e", i+n), "domain:a.example", "LINKS", "domain:b.example"))
		}
		s.bot.Do("batch_mutation", operationsOf(operations...))
	}
	s.edit("a.example", "c.example", "domain", `"c.example"`)
	before := s.head()
	run := s.importEdits()
	overview, err := s.admin.Status(t.Context())
	require.NoError(t, err)
	assert.Equal(t, []int64{before + 2, edges + 1}, []int64{overview.Seq, overview.Counts.Edges})
	s.undo(run)
	s.requireShown(smallSketch...)
}

func TestMovingStylingAndLagAreNoEdits(t *testing.T) {
	t.Parallel()
	s := newSmallSketch(t, conductor.Config{})
	s.cypher("MATCH (n:domain) SET n.x = 1.5, n.y = 2.5, n.nodeColor = 'blue', n.nodeFlag = 'red', " +
		"n.`nodeMetadata.created_at` = 'now', n.`nodeProperties.note` = ''")
	s.bot.Do("update_node",
		`{"id":"domain:a.example","properties":{"owner":{"name":"Acme"},"scores":[1,2.5],"people":[{"a":1}]}}`)
	s.bot.Do("delete_node", `{"id":"ip:192.0.2.1"}`)
	s.bot.Link("domain:b.example", s.bot.CreateDomain("c.example"))
	s.requireInSync()
	s.requireInSync()
	s.requireShown("a.example", "b.example", "c.example", "a.example LINKS b.example", "b.example LINKS c.example")
	assert.Equal(t, []any{1.5, "blue", "Acme", []any{1.0, 2.5}},
		s.eval("a.example", "[n.x, n.nodeColor, n.`nodeProperties.owner.name`, n.`nodeProperties.scores`]"))
	assert.Equal(t, []any{[]any{"sketch_id"}}, s.cypher("MATCH ()-[r:LINKS]->() RETURN DISTINCT keys(r)"))
}

func TestAnEditWinsOverAnAgentAndBothAreJournalled(t *testing.T) {
	t.Parallel()
	s := newSmallSketch(t, conductor.Config{})
	_, err := s.admin.Configure(t.Context(), func(settings *conductor.Settings) { settings.RequireVersions = true })
	require.NoError(t, err)
	lease, err := s.bot.Claim(t.Context(), conductor.ClaimRequest{WholeWorkspace: true})
	require.NoError(t, err)
	claimed := fmt.Sprintf(`{"claim_id":%q}`, lease.ClaimID)

	s.edit("192.0.2.1", "192.0.2.1", "city", `"Nice"`)
	s.bot.Do("update_node", `{"id":"ip:192.0.2.1","properties":{"city":"Metz","isp":"Acme"}}`, claimed)
	s.edit("a.example", "a.example", "note", `"keep"`)
	s.bot.Do("delete_node", `{"id":"domain:a.example"}`, claimed)
	s.remove("b.example")
	s.bot.Do("update_node", `{"id":"domain:b.example","properties":{"seen":true}}`, claimed)
	s.catchUp()

	s.requireProperties("ip:192.0.2.1", `{"address":"192.0.2.1","city":"Nice","isp":"Acme"}`)
	assert.Equal(t, []string{externalAgent, "bot", externalAgent}, s.authors("ip:192.0.2.1"))
	assert.Equal(t, []any{"Nice", "Acme"}, s.eval("192.0.2.1", "[n.`nodeProperties.city`, n.`nodeProperties.isp`]"))
	s.requireProperties("domain:a.example", `{"domain":"a.example","note":"keep"}`)
	s.requireShown("a.example", "192.0.2.1")
	s.requireInSync()
	s.admin.Refused(conductor.RegionBusy, "delete_node", `{"id":"domain:a.example"}`)
}

func TestAWriteFindsTheNodeThatFlowsintAlreadyHas(t *testing.T) {
	t.Parallel()
	s := newSmallSketch(t, conductor.Config{})
	spare := s.addDomain("old.example")
	s.remove("old.example")
	mail := s.add("email", "Ann@a.example", "email", `"Ann@a.example"`)
	person := s.add("individual", "Ann Lee", "full_name", `"Ann Lee"`)
	renamed := s.eval("b.example", "elementId(n)")
	s.edit("b.example", "b.example", "domain", `"new.example"`)
	s.bot.Do("batch_mutation", operationsOf(
		createNodeOp("email:ann@a.example", "Email", `{"email":"ann@a.example","found":1}`),
		createNodeOp(flowsint.LabelID("individual", "Ann Lee"), "Individual", `{"full_name":"Ann Lee","found":1}`),
		createNodeOp("own-id", "Domain", `{"domain":"new.example","found":1}`),
		createNodeOp("domain:old.example", "Domain", `{"domain":"old.example","found":1}`),
	))
	s.catchUp()
	assert.ElementsMatch(t, []any{mail, person, renamed, spare},
		s.cypher("MATCH (n {`nodeProperties.found`: 1}) WHERE n.deleted_at IS NULL RETURN elementId(n)"))
	s.requireShown(append([]string{"Ann@a.example", "Ann Lee", "old.example"}, smallSketch...)...)
	s.requireInSync()
}

func TestNoEditIsLostWhileAgentsWriteTheSameNode(t *testing.T) {
	t.Parallel()
	const rounds = 20
	s := newSketchEnv(t, conductor.Config{})
	s.addDomain("a.example")
	s.adopt()
	var writers sync.WaitGroup
	writers.Go(func() {
		for i := range rounds {
			_, err := s.bot.Try("update_node",
				fmt.Sprintf(`{"id":"domain:a.example","properties":{"bot%d":1,"last":%[1]d}}`, i))
			_, unread := s.admin.QueryCypher(t.Context(), conductor.CypherRequest{Query: "RETURN 1"})
			assert.NoError(t, err)
			assert.NoError(t, unread)
		}
	})
	for i := range rounds {
		s.edit("a.example", "a.example", fmt.Sprint("person", i), "1")
	}
	writers.Wait()
	requireMirrored(s.admin)
	var fields int64 = 2*rounds + 2
	assert.Equal(t, []any{fields, int64(rounds - 1)},
		s.eval("a.example", "[size([k IN keys(n) WHERE k STARTS WITH 'nodeProperties.']), n.`nodeProperties.last`]"))
	reply, err := s.bot.ReadNode(t.Context(),
		conductor.NodeRequest{NodeID: "domain:a.example", Include: []string{"blame"}})
	require.NoError(t, err)
	for i := range rounds {
		assert.Equal(t, externalAgent, reply.Blame[fmt.Sprint("person", i)].AgentID)
		assert.Equal(t, "bot", reply.Blame[fmt.Sprint("bot", i)].AgentID)
	}
	assert.Equal(t, "bot", reply.Blame["last"].AgentID)
}
