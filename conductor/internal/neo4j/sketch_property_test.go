package neo4j_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
)

var sketchSeed = flag.Uint64("sketch-seed", 1, "seed of the random edits to a Flowsint sketch")

// TestASketchAndItsGraphAlwaysComeToAgree mixes people's edits, agents' writes, reverts, copying and scans.
func TestASketchAndItsGraphAlwaysComeToAgree(t *testing.T) {
	t.Parallel()
	const rounds, steps, names = 25, 8, 5
	s := newSmallSketch(t, conductor.Config{})
	random := rand.New(rand.NewPCG(*sketchSeed, 1))
	name := func() string { return fmt.Sprintf("%c.example", 'a'+random.IntN(names)) }
	live := func(variable, label string) string {
		return matchLabel(variable, label) + "WHERE " + variable + ".deleted_at IS NULL "
	}
	// An agent's write may be refused, since its node may not exist.
	agent := func(commandType, payload string, values ...any) {
		_, err := s.bot.Try(commandType, fmt.Sprintf(payload, values...))
		require.NotEqual(t, conductor.Internal, conductor.StatusOf(err))
	}
	moves := []func(a, b string){
		func(a, _ string) {
			const restore = "WITH n ORDER BY n.deleted_at DESC LIMIT 1 SET n.deleted_at = null RETURN 1"
			if len(s.cypher(matchLabel("n", a)+restore)) == 0 {
				s.addDomain(a)
			}
		},
		func(a, b string) { s.cypher(live("n", a) + "SET n.`nodeProperties.note` = '" + b + "'") },
		func(a, b string) {
			if len(s.cypher(live("n", b)+"RETURN 1")) == 0 {
				s.cypher(live("n", a) + "SET n.nodeLabel = '" + b + "', n.`nodeProperties.domain` = '" + b + "'")
			}
		},
		func(a, _ string) {
			s.cypher(live("n", a) + "OPTIONAL MATCH (n)-[r]-() SET n.deleted_at = 'then', r.deleted_at = 'then'")
		},
		func(a, b string) {
			s.cypher(live("a", a) + live("b", b) +
				"AND a <> b MERGE (a)-[r:LINKS {sketch_id: a.sketch_id}]->(b) SET r.deleted_at = null")
		},
		func(a, _ string) { s.cypher(live("n", a) + "MATCH (n)-[r]->() SET r.deleted_at = 'then'") },
		func(a, b string) {
			agent("create_node",
				`{"entity_type":"Domain","properties":{"domain":%q,"note":%q},"if_exists":"merge"}`, a, b)
		},
		func(a, _ string) { agent("delete_node", `{"id":"domain:%s"}`, a) },
		func(a, b string) {
			agent("create_edge", `{"source_id":"domain:%s","target_id":"domain:%s","edge_type":"LINKS"}`, a, b)
		},
		func(a, b string) { agent("merge_nodes", `{"id":"domain:%s","from_ids":["domain:%s"]}`, a, b) },
		func(string, string) {
			timeline, err := s.bot.Timeline(t.Context(), conductor.TimelineRequest{})
			require.NoError(t, err)
			_, err = s.bot.RevertEvent(t.Context(), conductor.RevertEventRequest{EventID: timeline.Events[0].EventID})
			require.NotEqual(t, conductor.Internal, conductor.StatusOf(err))
		},
		func(string, string) { s.catchUp() },
	}
	for range rounds {
		for range steps {
			move, a, b := random.IntN(len(moves)), name(), name()
			t.Log(move, a, b)
			moves[move](a, b)
		}
		// It takes two scans: the first brings back a node that an agent had deleted, and the second finds the edges
		// that were added to it.
		s.adopt()
		s.adopt()
		s.requireInSync()
		s.requireEqualToGraph()
	}
}

// requireEqualToGraph compares a sketch of domains with the store, without the follower's own comparison.
func (s *sketchEnv) requireEqualToGraph() {
	s.T.Helper()
	found, err := s.bot.Search(s.T.Context(), conductor.SearchRequest{EntityTypes: []string{"Domain", "Ip"}})
	require.NoError(s.T, err)
	labels, shown := map[string]string{}, []string{}
	for _, node := range found.Nodes {
		label := gjson.GetBytes(node.Properties, "domain").Str + gjson.GetBytes(node.Properties, "address").Str
		labels[node.ID], shown = label, append(shown, label)
		note := s.cypherOne(matchLabel("n", label) +
			"WHERE n.deleted_at IS NULL RETURN coalesce(n.`nodeProperties.note`, '')")
		require.Equal(s.T, gjson.GetBytes(node.Properties, "note").Str, note, label)
	}
	for id := range labels {
		reply, err := s.bot.ReadNode(s.T.Context(), conductor.NodeRequest{NodeID: id, Include: []string{"edges"}})
		require.NoError(s.T, err)
		for _, edge := range reply.Edges {
			if edge.SourceID == id {
				shown = append(shown, labels[id]+" "+edge.EdgeType+" "+labels[edge.TargetID])
			}
		}
	}
	s.requireShown(shown...)
}
