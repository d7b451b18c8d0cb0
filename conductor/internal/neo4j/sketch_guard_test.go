package neo4j_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

func TestAnotherWorkspaceCannotPutANodeIntoASketch(t *testing.T) {
	t.Parallel()
	s := newSmallSketch(t, conductor.Config{})
	s.AgentIn("other", "stranger", "editor").Do("create_node",
		fmt.Sprintf(`{"entity_type":"Domain","properties":{"domain":"x.example","nodeLabel":"planted","sketch_id":%q}}`,
			sketchID))
	requireMirrored(s.GlobalAdmin("other"))
	s.requireShown(smallSketch...)
}

func TestAPlainAdoptionLeavesSketchesToFlowsint(t *testing.T) {
	t.Parallel()
	s := newSketchEnv(t, conductor.Config{Passive: true})
	s.addDomain("a.example")
	s.addDomain("b.example")
	s.connect("a.example", "LINKS", "b.example")
	before := s.cypher(flowsintData)
	s.cypher("CREATE (:Thing)")
	plain := s.GlobalAdmin("plain")
	_, err := plain.AdoptNeo4j(t.Context(), conductor.AdoptOptions{})
	require.NoError(t, err)
	_, err = plain.Purge(t.Context())
	require.NoError(t, err)
	assert.ElementsMatch(t, before, s.cypher(flowsintData))
	assert.Equal(t, conductor.ImportCounts{Nodes: 2, Edges: 1}, s.adopt().Counts)
}

func TestAnUnusualAddressThatFlowsintHasStaysVisible(t *testing.T) {
	t.Parallel()
	const site, mail = "https://ann+shop@a.example/", "☃@a.example"
	s := newSketchEnv(t, conductor.Config{Passive: true})
	s.add("website", site, "url", fmt.Sprintf("%q", site))
	s.add("email", mail, "email", fmt.Sprintf("%q", mail))
	s.connect(site, "HAS_EMAIL", mail)
	before := s.cypher(flowsintData)
	s.adopt()
	assert.ElementsMatch(t, before, s.cypher(flowsintData))
	s.bot.Do("update_node", fmt.Sprintf(`{"id":%q,"properties":{"title":"Shop"}}`, s.eval(site, "n._id")))
	s.requireInSync()
	assert.Equal(t, []any{"Shop", site, nil},
		s.eval(site, "[n.`nodeProperties.title`, n.`nodeProperties.url`, n.deleted_at]"))

	// An address of this kind that an agent creates is still kept out of the sketch.
	s.bot.Do("create_node", `{"entity_type":"Website","properties":{"url":"https://lee+shop@a.example/"}}`)
	s.catchUp()
	s.requireShown(site, mail, site+" HAS_EMAIL "+mail)
}

func TestOddNamesAndValuesDoNotHoldUpASketch(t *testing.T) {
	t.Parallel()
	s := newSmallSketch(t, conductor.Config{})
	for i, field := range [][2]string{
		{"", "1"}, {" ", "1"}, {"_neo4j", "1"}, {strings.Repeat("n", 2000), "1"}, {"a\nb", "1"}, {"a..b", "1"},
		{"nul", `"a\u0000b"`}, {"nan", "0.0/0.0"}, {"day", "date()"}, {"spot", "point({x: 1, y: 2})"}, {"_id", `"x"`},
	} {
		name := fmt.Sprintf("n%d.example", i)
		s.add("domain", name, "domain", fmt.Sprintf("%q", name), field[0], field[1])
		_, err := s.admin.AdoptNeo4j(t.Context(), conductor.AdoptOptions{Sketch: sketchID})
		require.NoError(t, err, "%.20q", field)
	}
	const edgeType = "A`]->(b) DETACH DELETE b //"
	s.bot.Do("batch_mutation", operationsOf(createEdgeOp("odd", "domain:b.example", edgeType, "domain:a.example")))
	s.catchUp()
	assert.Equal(t, []any{edgeType}, s.cypher(matchLabel("a", "a.example")+"MATCH ()-[r]->(a) RETURN type(r)"))
	before := s.head()
	s.adopt()
	assert.Equal(t, before, s.head())
}
