package conductor_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

const sketchID = "5ce7c400-0000-4000-8000-000000000001"

// sketched is a workspace with the Flowsint layout. Its methods do in Cypher what Flowsint's page does.
type sketched struct {
	*mirrored
	bot agent
}

// newSketched has no background follower if config is passive, so that a test says when each side hears of the other.
func newSketched(t *testing.T, config conductor.Config) *sketched {
	t.Helper()
	m := newMirrored(t, config)
	m.admin = m.overseer(sketchID)
	return &sketched{m, m.agentIn(sketchID, "bot", "editor")}
}

func (s *sketched) adopt() *conductor.ImportReport {
	s.t.Helper()
	report, err := s.admin.AdoptNeo4j(s.t.Context(), conductor.AdoptOptions{Sketch: sketchID})
	require.NoError(s.t, err)
	return report
}

// catchUp copies the journal without a scan.
func (s *sketched) catchUp() {
	s.t.Helper()
	_, err := s.admin.QueryCypher(s.t.Context(), conductor.CypherRequest{Query: "RETURN 1"})
	require.NoError(s.t, err)
}

func labelled(variable, label string) string {
	return fmt.Sprintf("MATCH (%[1]s {sketch_id: %[2]q, nodeLabel: %[3]q}) ", variable, sketchID, label)
}

// assignments turns "name", "value in Cypher" pairs into the tail of a SET clause.
func assignments(fields []string) (text string) {
	for pair := range slices.Chunk(fields, 2) {
		text += fmt.Sprintf(", n.`nodeProperties.%s` = %s", pair[0], pair[1])
	}
	return text
}

// add returns the node's element id.
func (s *sketched) add(nodeType, label string, fields ...string) any {
	s.t.Helper()
	return s.directOne(fmt.Sprintf("CREATE (n:%[1]s {nodeType: %[1]q, nodeLabel: %[2]q, sketch_id: %[3]q}) SET n.x = 7.0, n.nodeColor = 'red'%[4]s RETURN elementId(n)",
		nodeType, label, sketchID, assignments(fields)))
}

func (s *sketched) addDomain(name string) any {
	s.t.Helper()
	return s.add("domain", name, "domain", fmt.Sprintf("%q", name))
}

func (s *sketched) edit(label, newLabel string, fields ...string) {
	s.t.Helper()
	s.directOne(labelled("n", label) + fmt.Sprintf("SET n.nodeLabel = %q%s RETURN 1", newLabel, assignments(fields)))
}

func (s *sketched) remove(label string) {
	s.t.Helper()
	s.directOne(labelled("n", label) + "OPTIONAL MATCH (n)-[r]-() SET n.deleted_at = 'then', r.deleted_at = 'then' RETURN count(n)")
}

func (s *sketched) connect(source, edgeType, target string) {
	s.t.Helper()
	s.directOne(labelled("a", source) + labelled("b", target) + fmt.Sprintf("MERGE (a)-[r:%s {sketch_id: %q}]->(b) SET r.deleted_at = null RETURN 1", edgeType, sketchID))
}

// of returns an expression about the one node n that has a label, deleted or not.
func (s *sketched) of(label, expression string) any {
	s.t.Helper()
	return s.directOne(labelled("n", label) + "RETURN " + expression)
}

// requireShown compares the labels and edges that Flowsint's reader would get.
func (s *sketched) requireShown(expected ...string) {
	s.t.Helper()
	shown := s.direct(strings.ReplaceAll(`MATCH (n) WHERE n.sketch_id = ID AND n.deleted_at IS NULL RETURN n.nodeLabel AS text UNION ALL
		MATCH (a)-[r]->(b) WHERE a.sketch_id = ID AND b.sketch_id = ID AND coalesce(a.deleted_at, b.deleted_at, r.deleted_at) IS NULL
		RETURN a.nodeLabel + ' ' + type(r) + ' ' + b.nodeLabel AS text`, "ID", "'"+sketchID+"'"))
	require.ElementsMatch(s.t, expected, shown)
}

func (s *sketched) head() int64 {
	s.t.Helper()
	overview, err := s.admin.Status(s.t.Context())
	require.NoError(s.t, err)
	return overview.Seq
}

// noticed scans, and returns the one run that this journals.
func (s *sketched) noticed() string {
	s.t.Helper()
	before := s.head()
	run := s.adopt().CorrelationID
	require.Greater(s.t, s.head(), before)
	s.requireQuiet()
	return run
}

// requireQuiet checks that the sides agree, and that a scan finds nothing.
func (s *sketched) requireQuiet() {
	s.t.Helper()
	before := s.head()
	s.admin.requireMirrored()
	require.Equal(s.t, before, s.head())
}

func (s *sketched) undo(run string) {
	s.t.Helper()
	_, err := s.admin.RevertRun(s.t.Context(), conductor.RevertRunRequest{CorrelationID: run})
	require.NoError(s.t, err)
	s.catchUp()
}

func (s *sketched) requireProperties(id, expected string) {
	s.t.Helper()
	entity := s.bot.entity(id)
	require.NotNil(s.t, entity, id)
	require.JSONEq(s.t, expected, string(entity.Properties))
}

// authors lists who wrote an entity, newest first.
func (s *sketched) authors(id string) []string {
	s.t.Helper()
	reply, err := s.bot.ReadNode(s.t.Context(), conductor.NodeRequest{NodeID: id, Include: []string{"history"}})
	require.NoError(s.t, err)
	return each(reply.History, func(revision conductor.Revision) string { return revision.AgentID })
}
