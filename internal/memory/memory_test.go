package memory_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/memory"
	"graphconductor/internal/test/mcptest"
	"graphconductor/internal/test/testservers"
)

func TestParallelCallsFromTwoProcessesLoseNothingAndReportEachChangeOnce(t *testing.T) {
	onBothStores(t, func(t *testing.T, store *mcptest.Store) {
		agents := []agent{start(t, store, "ann", "editor"), start(t, store, "bob", "editor")}
		agents[0].createPeople("Ada")
		// race makes parallel calls, and returns the total number of changes that their replies report.
		race := func(calls int, tool, changes string, arguments func(i int) string) int {
			var reported atomic.Int64
			var all sync.WaitGroup
			for i := range calls {
				all.Go(func() {
					text, failed := agents[i%2].try(tool, "%s", arguments(i))
					assert.False(t, failed, text)
					reported.Add(gjson.Get(text, changes).Int())
				})
			}
			all.Wait()
			return int(reported.Load())
		}
		const added = "0.addedObservations.#"
		assert.Equal(t, 200, race(200, "add_observations", added, func(i int) string {
			return fmt.Sprintf(oneObservation, "Ada", fmt.Sprint(i))
		}))
		assert.Len(t, agents[1].readGraph("entities.0.observations"), 200)
		assert.Equal(t, 1, race(40, "add_observations", added, func(int) string {
			return fmt.Sprintf(oneObservation, "Ada", "same")
		}))
		assert.Equal(t, 10, race(40, "create_entities", "#", func(i int) string {
			return fmt.Sprintf(oneEntity, fmt.Sprint(i/4), fmt.Sprint("type", i%7))
		}))
		assert.Equal(t, 10, race(40, "create_relations", "#", func(i int) string {
			return fmt.Sprintf(oneRelation, "Ada", fmt.Sprint(i/4))
		}))
		assert.EqualValues(t, 1+200+1+10+10, agents[0].seq())
		store.Run("verify")
	})
}

func TestACallIsOneEventOrNone(t *testing.T) {
	onBothStores(t, func(t *testing.T, store *mcptest.Store) {
		ann := start(t, store, "ann", "editor")
		ann.do("create_entities", `{"entities":[{"name":"z","entityType":"a","observations":["x"]},
				{"name":"y","entityType":"b","observations":[]}]}`)
		ann.do("create_relations", oneRelation, "z", "y")

		ann.createPeople("z")
		ann.do("create_entities", `{"entities":[]}`)
		ann.do("create_relations", oneRelation, "z", "y")
		ann.do("add_observations", oneObservation, "z", "x")
		ann.do("delete_observations",
			`{"deletions":[{"entityName":"z","observations":["X"]},{"entityName":"q","observations":["x"]}]}`)
		ann.do("delete_relations", oneRelation, "y", "z")
		ann.do("delete_entities", `{"entityNames":["Z"]}`)
		ann.refused("add_observations",
			`{"observations":[{"entityName":"z","contents":["new"]},{"entityName":"q","contents":[]}]}`)
		assert.EqualValues(t, 2, ann.seq())
		assert.Equal(t, []string{"z", "y"}, ann.readGraph("entities.#.name"))
	})
}

func TestACallOrASessionCanBeUndone(t *testing.T) {
	onBothStores(t, func(t *testing.T, store *mcptest.Store) {
		ann, bob := start(t, store, "ann", "editor"), start(t, store, "bob", "editor")
		ann.createPeople("Cy", "Ada")
		ann.do("create_relations", oneRelation, "Cy", "Ada")
		ann.do("add_observations", oneObservation, "Ada", "first")
		first := ann.lastEvent()
		assert.Equal(t, "add_observations", first.Get("metadata.note").Str)
		bob.do("add_observations", oneObservation, "Ada", "wrong")
		bob.do("delete_entities", `{"entityNames":["Cy"]}`)
		session := bob.lastEvent().Get("correlation_id").Str
		ann.do("add_observations", oneObservation, "Ada", "last")

		store.Run("revert", session)
		assert.Equal(t, []string{"Cy", "Ada"}, ann.readGraph("entities.#.name"))
		assert.Equal(t, []string{"Cy"}, ann.readGraph("relations.#.from"))
		assert.Equal(t, []string{"first", "last"}, ann.readGraph("entities.1.observations"))

		bob.createPeople("Dee") // a session can still write after it was reverted
		store.Run("revert", session)
		store.Run("revert", first.Get("event_id").Str)
		assert.Equal(t, []string{"Cy", "Ada"}, ann.readGraph("entities.#.name"))
		assert.Equal(t, []string{"last"}, ann.readGraph("entities.1.observations"))

		store.Run("compact", "--before", fmt.Sprint(ann.seq()))
		assert.Equal(t, []string{"Cy", "Ada"}, ann.readGraph("entities.#.name"))
	})
}

func TestEntitiesAreNodesOfATypeThatFits(t *testing.T) {
	onBothStores(t, func(t *testing.T, store *mcptest.Store) {
		start(t, store, "ann", "editor").Must("define_type", `{"name":"strict","schema":{"required":["size"]}}`)
		scout := start(t, store, "scout", "expansion")
		for entityType, nodeType := range map[string]string{
			"pet": "pet", "individual": "Individual", "domain": "foreign-domain",
			"location": "foreign-location", "strict": "foreign-strict",
			"": "Entity", strings.Repeat("t", 300): "Entity",
		} {
			name := "@" + entityType
			scout.do("create_entities", oneEntity, name, entityType)
			node := scout.Must("read_node_with_version", map[string]string{"node_id": name}).Get("node")
			assert.Equal(t, nodeType, node.Get("entity_type").Str)
			assert.JSONEq(t, fmt.Sprintf(`{"name":%q,"entityType":%q,"observations":[]}`, name, entityType),
				node.Get("properties").Raw)
		}
		scout.Expect(conductor.PermissionDenied, "define_type", `{"name":"pet","key":"name"}`)
	})
}

func TestTheGraphToolsShareTheGraph(t *testing.T) {
	onBothStores(t, func(t *testing.T, store *mcptest.Store) {
		ann := start(t, store, "ann", "editor")
		ann.createPeople("Ada")
		ann.Must("submit_command", `{"command_type":"batch_mutation","payload":{"operations":[
			{"command_type":"create_node","payload":{"entity_type":"Domain",
				"properties":{"domain":"example.com","name":"other"}}},
			{"command_type":"create_edge","payload":{"id":"one","source_id":"Ada",
				"target_id":"domain:example.com","edge_type":"knows"}},
			{"command_type":"create_edge","payload":{"id":"two","source_id":"Ada",
				"target_id":"domain:example.com","edge_type":"knows"}}]}}`)
		ann.do("add_observations", oneObservation, "domain:example.com", "parked")
		assert.JSONEq(t, `{"entities":[{"name":"domain:example.com","entityType":"Domain","observations":["parked"]}],
			"relations":[{"from":"Ada","to":"domain:example.com","relationType":"knows"}]}`,
			ann.do("search_nodes", `{"query":"PARK"}`).Raw)

		ann.do("delete_entities", `{"entityNames":["Domain:Example.com","one"]}`)
		ann.refused("add_observations", oneObservation, "Domain:Example.com", "x")
		assert.Empty(t, ann.do("create_relations", oneRelation, "Ada", "domain:example.com").Array())
		ann.do("delete_relations", oneRelation, "Ada", "domain:example.com")
		assert.Empty(t, ann.readGraph("relations"))
		ann.createPeople("Domain:Example.com")
		assert.Equal(t, []string{"Ada", "domain:example.com", "Domain:Example.com"}, ann.readGraph("entities.#.name"))
	})
}

func TestTheEnginesRefusalsAreReadableAndLeaveNothing(t *testing.T) {
	onBothStores(t, func(t *testing.T, store *mcptest.Store) {
		ann, bob := start(t, store, "ann", "editor"), start(t, store, "bob", "triage")
		ann.createPeople("Ada")
		assert.Contains(t, bob.refused("create_entities", oneEntity, "Bo", "robot"),
			`PERMISSION_DENIED: agent "bob" with role triage may not`)
		petsOnly := store.Token("vet", "editor", "--types", "pet")
		vet := agent{store.HTTP("--toolsets", "memory").Connect(petsOnly, mcpclient.Options{}), t}
		assert.Contains(t, vet.refused("create_entities", oneEntity, "Bo", "robot"), `nodes of type "robot"`)
		vet.do("create_entities", oneEntity, "Rex", "pet")

		ann.Must("claim_region", `{"node_ids":["Ada","Bo"]}`)
		assert.Equal(t,
			`REGION_BUSY: "Ada" is claimed by "ann". Nothing was written. Try again when that agent is done.`,
			bob.refused("add_observations", oneObservation, "Ada", "x"))
		assert.Contains(t, ann.refused("create_entities", oneEntity, "Bo", "robot"), "REGION_BUSY")
		ann.Expect(conductor.ValidationError, "describe_types", `{"names":["robot"]}`)
		assert.EqualValues(t, 2, ann.seq())
	})
}

func TestANameThatWasMergedAwayIsNeitherFoundNorReused(t *testing.T) {
	onBothStores(t, func(t *testing.T, store *mcptest.Store) {
		ann := start(t, store, "ann", "editor")
		ann.createPeople("Ada", "ada", "Bo")
		ann.do("add_observations", oneObservation, "ada", "likes tea")
		ann.do("create_relations", oneRelation, "ada", "Bo")
		ann.Must("submit_command", `{"command_type":"merge_nodes","payload":{"id":"Ada","from_ids":["ada"]}}`)

		assert.Empty(t, ann.do("create_relations", oneRelation, "Ada", "Bo").Array())
		ann.do("delete_entities", `{"entityNames":["ada"]}`)
		assert.Contains(t, ann.refused("create_entities", oneEntity, "ada", "person"), `ALREADY_EXISTS: node "Ada"`)
		assert.JSONEq(t, `{"entities":[{"name":"Ada","entityType":"person","observations":["likes tea"]}],
			"relations":[{"from":"Ada","to":"Bo","relationType":"knows"}]}`,
			ann.do("open_nodes", `{"names":["ada","Ada"]}`).Raw)
	})
}

func TestLargeReadPastTheLimitIsRefused(t *testing.T) {
	testservers.SkipUnderRace(t)
	t.Parallel()
	engine, err := conductor.Open(t.Context(), conductor.Config{DataDir: t.TempDir()})
	require.NoError(t, err)
	defer engine.Close()
	role, err := engine.Role("editor")
	require.NoError(t, err)
	session, err := engine.Session(conductor.Identity{Agent: "ann", Role: role, Workspaces: []string{"default"}}, "")
	require.NoError(t, err)
	entities, observations := make([]memory.Entity, 68), []string{strings.Repeat(" ", 1_000_000)}
	for i := range entities {
		entities[i] = memory.Entity{Name: fmt.Sprint(i), Observations: observations}
	}
	_, err = memory.NewWriter().CreateEntities(t.Context(), session, entities)
	require.NoError(t, err)

	_, err = memory.Read(t.Context(), session)
	assert.Contains(t, memory.Explain(err), "LIMIT_EXCEEDED: the reply is past the limit")
	some, err := memory.Open(t.Context(), session, []string{"67"})
	require.NoError(t, err)
	assert.Len(t, some.Entities, 1)
}

func TestTheExampleConfigServesOnlyMemoryAndSaysSo(t *testing.T) {
	t.Parallel()
	config, err := os.ReadFile(filepath.Join(mcptest.Root(), "examples", "memory", "stdio.json"))
	require.NoError(t, err)
	args := stringsOf(gjson.GetBytes(config, "mcpServers.memory.args"))
	require.Equal(t, "serve", args[0])
	client := mcptest.NewStore(t).Stdio(mcpclient.Options{Name: "host", Legacy: true}, args[1:]...)
	agent{client, t}.createPeople("Ada")
	listed, err := client.ListTools(t.Context(), mcp.ListToolsRequest{})
	require.NoError(t, err)
	assert.Len(t, listed.Tools, 9)
	hello, err := client.Initialize(t.Context(), mcp.InitializeRequest{})
	require.NoError(t, err)
	assert.Contains(t, hello.Instructions, "search_nodes")
	assert.NotContains(t, hello.Instructions, "claim_region")
}

func TestARealMemoryFileReadsBackInItsOrder(t *testing.T) {
	path := filepath.Join(mcptest.Root(), "..", "shared", "data", "dmetrics-go.memory.jsonl")
	lines, err := os.ReadFile(path)
	if err != nil {
		t.Skip("the sample memory file is absent")
	}
	var names []string
	seen := map[string]bool{}
	for _, name := range stringsOf(gjson.GetBytes(lines, `..#(type=="entity")#.name`)) {
		if !seen[name] {
			names, seen[name] = append(names, name), true
		}
	}
	onBothStores(t, func(t *testing.T, store *mcptest.Store) {
		store.Run("import", path)
		ann := start(t, store, "ann", "readonly")
		assert.Equal(t, names, ann.readGraph("entities.#.name"))
		assert.Len(t, ann.readGraph("relations"), 86)
	})
}
