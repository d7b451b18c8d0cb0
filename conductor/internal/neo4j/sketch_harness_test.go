package neo4j_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/internal/base/slicesx"
)

const sketchID = "5ce7c400-0000-4000-8000-000000000001"

// sketchEnv is a workspace with the Flowsint layout. Its methods do in Cypher what Flowsint's page does.
type sketchEnv struct {
	*neo4jEnv
	bot Agent
}

// newSketchEnv starts no background follower if config is passive. The test then decides when the sketch and the
// graph learn of each other's changes.
func newSketchEnv(t *testing.T, config conductor.Config) *sketchEnv {
	t.Helper()
	env := newNeo4jEnv(t, config)
	env.admin = env.GlobalAdmin(sketchID)
	return &sketchEnv{env, env.AgentIn(sketchID, "bot", "editor")}
}

func (s *sketchEnv) adopt() *conductor.ImportReport {
	s.T.Helper()
	report, err := s.admin.AdoptNeo4j(s.T.Context(), conductor.AdoptOptions{Sketch: sketchID})
	require.NoError(s.T, err)
	return report
}

// catchUp copies the journal's changes to the sketch, without scanning the sketch for edits.
func (s *sketchEnv) catchUp() {
	s.T.Helper()
	_, err := s.admin.QueryCypher(s.T.Context(), conductor.CypherRequest{Query: "RETURN 1"})
	require.NoError(s.T, err)
}

func matchLabel(variable, label string) string {
	return fmt.Sprintf("MATCH (%[1]s {sketch_id: %[2]q, nodeLabel: %[3]q}) ", variable, sketchID, label)
}

// assignments turns "name", "value in Cypher" pairs into the tail of a SET clause.
func assignments(fields []string) (text string) {
	for pair := range slices.Chunk(fields, 2) {
		text += fmt.Sprintf(", n.`nodeProperties.%s` = %s", pair[0], pair[1])
	}
	return text
}

// add creates a node as Flowsint does, and returns its element id.
func (s *sketchEnv) add(nodeType, label string, fields ...string) any {
	s.T.Helper()
	return s.cypherOne(fmt.Sprintf(
		"CREATE (n:%[1]s {nodeType: %[1]q, nodeLabel: %[2]q, sketch_id: %[3]q}) SET n.x = 7.0, "+
			"n.nodeColor = 'red'%[4]s RETURN elementId(n)",
		nodeType, label, sketchID, assignments(fields)))
}

func (s *sketchEnv) addDomain(name string) any {
	s.T.Helper()
	return s.add("domain", name, "domain", fmt.Sprintf("%q", name))
}

func (s *sketchEnv) edit(label, newLabel string, fields ...string) {
	s.T.Helper()
	s.cypherOne(matchLabel("n", label) + fmt.Sprintf("SET n.nodeLabel = %q%s RETURN 1", newLabel, assignments(fields)))
}

func (s *sketchEnv) remove(label string) {
	s.T.Helper()
	s.cypherOne(matchLabel("n", label) +
		"OPTIONAL MATCH (n)-[r]-() SET n.deleted_at = 'then', r.deleted_at = 'then' RETURN count(n)")
}

func (s *sketchEnv) connect(source, edgeType, target string) {
	s.T.Helper()
	s.cypherOne(matchLabel("a", source) + matchLabel("b", target) +
		fmt.Sprintf("MERGE (a)-[r:%s {sketch_id: %q}]->(b) SET r.deleted_at = null RETURN 1", edgeType, sketchID))
}

// eval evaluates a Cypher expression on the one node n that has a label, whether or not that node is deleted.
func (s *sketchEnv) eval(label, expression string) any {
	s.T.Helper()
	return s.cypherOne(matchLabel("n", label) + "RETURN " + expression)
}

// requireShown compares the labels and edges that Flowsint's reader would get.
func (s *sketchEnv) requireShown(expected ...string) {
	s.T.Helper()
	shown := s.cypher(strings.ReplaceAll(`MATCH (n) WHERE n.sketch_id = ID AND n.deleted_at IS NULL
		RETURN n.nodeLabel AS text UNION ALL
		MATCH (a)-[r]->(b) WHERE a.sketch_id = ID AND b.sketch_id = ID
		AND coalesce(a.deleted_at, b.deleted_at, r.deleted_at) IS NULL
		RETURN a.nodeLabel + ' ' + type(r) + ' ' + b.nodeLabel AS text`, "ID", "'"+sketchID+"'"))
	require.ElementsMatch(s.T, expected, shown)
}

func (s *sketchEnv) head() int64 {
	s.T.Helper()
	overview, err := s.admin.Status(s.T.Context())
	require.NoError(s.T, err)
	return overview.Seq
}

// importEdits scans the sketch, requires it to have edits, and returns the run that journalled them.
func (s *sketchEnv) importEdits() string {
	s.T.Helper()
	before := s.head()
	run := s.adopt().CorrelationID
	require.Greater(s.T, s.head(), before)
	s.requireInSync()
	return run
}

// requireInSync requires that the sketch and the graph agree, and that a scan finds no edit.
func (s *sketchEnv) requireInSync() {
	s.T.Helper()
	before := s.head()
	requireMirrored(s.admin)
	require.Equal(s.T, before, s.head())
}

func (s *sketchEnv) undo(run string) {
	s.T.Helper()
	_, err := s.admin.RevertRun(s.T.Context(), conductor.RevertRunRequest{CorrelationID: run})
	require.NoError(s.T, err)
	s.catchUp()
}

func (s *sketchEnv) requireProperties(id, expected string) {
	s.T.Helper()
	entity := s.bot.Entity(id)
	require.NotNil(s.T, entity, id)
	require.JSONEq(s.T, expected, string(entity.Properties))
}

// authors lists who wrote an entity, newest first.
func (s *sketchEnv) authors(id string) []string {
	s.T.Helper()
	reply, err := s.bot.ReadNode(s.T.Context(), conductor.NodeRequest{NodeID: id, Include: []string{"history"}})
	require.NoError(s.T, err)
	return slicesx.Map(reply.History, func(revision conductor.Revision) string { return revision.AgentID })
}
