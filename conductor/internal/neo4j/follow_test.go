package neo4j_test

import (
	"fmt"
	"math/rand/v2"
	"net/url"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/internal/test/testservers"
)

func TestNeo4jFollowsEitherStore(t *testing.T) {
	for _, store := range []string{"sqlite", "postgres"} {
		t.Run(store, func(t *testing.T) {
			var config conductor.Config
			if store == "postgres" {
				config.PostgresURL = NewPostgresURL(t)
			}
			env := newNeo4jEnv(t, config)
			env.admin.CreateDomain("a.example", "b.example", "c.example")
			env.admin.Link("domain:a.example", "domain:b.example")
			env.admin.Link("domain:a.example", "domain:c.example")
			env.GlobalAdmin("other").CreateDomain("a.example")
			awaitNeo4j(env.admin)
			env.admin.Do("update_node", `{"id":"domain:a.example","properties":{"score":7}}`)
			env.admin.Do("delete_node", `{"id":"domain:c.example"}`)
			awaitNeo4j(env.admin)

			assert.EqualValues(t, 7, *neo4jStatus(env.admin).Seq)
			assert.Equal(t, []any{
				map[string]any{
					"_id": "domain:a.example", "_workspace": "default", "_version": int64(2), "domain": "a.example",
					"score": int64(7),
				},
				int64(1), "default", "b.example",
			}, env.cypherOne(
				`MATCH (a:Domain:_Entity)-[r:LINKS]->(b:Domain) `+
					`RETURN [properties(a), r._version, r._workspace, b.domain]`))
			requireMirrored(env.admin)
			requireMirrored(env.GlobalAdmin("other"))

			_, err := env.admin.Purge(t.Context())
			require.NoError(t, err)
			assert.Equal(t, []any{"other", "other"}, env.cypher(`MATCH (n) RETURN coalesce(n._workspace, n.workspace)`))
		})
	}
}

func TestNeo4jFollowsAnIDThatComesBackAsSomethingElse(t *testing.T) {
	env := newNeo4jEnv(t, conductor.Config{Passive: true})
	createNodes(env.admin, "Old", "a", "b", "c", "x")
	createNodes(env.admin, "New")
	const shape = `MATCH (n {_id: 'x'}) RETURN [l IN labels(n) WHERE l <> '_Entity'][0] AS s UNION ALL ` +
		`MATCH (a)-[r {_id: 'x'}]->(b) RETURN a._id + type(r) + b._id AS s`
	for _, step := range []struct{ drop, put, want string }{
		{"node", createNodeOp("x", "New", `{}`), "New"},
		{"node", createEdgeOp("x", "a", "ONE", "b"), "aONEb"},
		{"edge", createEdgeOp("x", "a", "TWO", "b"), "aTWOb"},
		{"edge", createEdgeOp("x", "c", "TWO", "a"), "cTWOa"},
		{"edge", createNodeOp("x", "Old", `{}`), "Old"},
	} {
		env.admin.Do("batch_mutation", operationsOf(deleteOp(step.drop, "x"), step.put))
		requireMirrored(env.admin)
		assert.Equal(t, step.want, env.cypherOne(shape))
	}
}

func TestNeo4jStaysRightWithTwoServersAndVerifiesWhileTheyWrite(t *testing.T) {
	env := newNeo4jEnv(t, conductor.Config{})
	createNodes(env.admin, "A")
	createNodes(env.admin, "B")
	var writers sync.WaitGroup
	for seed, writer := range []Agent{env.admin, env.Peer().GlobalAdmin("default")} {
		writers.Go(func() { sendRandomCommands(writer, rand.New(rand.NewPCG(uint64(seed), 1)), 1500) })
	}
	done := make(chan struct{})
	go func() { writers.Wait(); close(done) }()
	for writing := true; writing; {
		select {
		case <-done:
			writing = false
		default:
		}
		assert.Empty(t, neo4jProblems(env.admin))
	}
	overview, err := env.admin.Status(t.Context())
	require.NoError(t, err)
	assert.Greater(t, overview.Seq, int64(500))
	assert.Equal(t, overview.Counts.Nodes, env.cypherOne(`MATCH (n:_Entity) RETURN count(n)`))
	assert.Equal(t, overview.Counts.Edges, env.cypherOne(`MATCH ()-[r]->() RETURN count(r)`))
}

// sendRandomCommands sends random commands on a few ids. Many of them are refused, which is expected.
func sendRandomCommands(a Agent, random *rand.Rand, count int) {
	id := func() string { return fmt.Sprint("id", random.IntN(30)) }
	for range count {
		kind := string("AB"[random.IntN(2)])
		choices := []string{
			createNodeOp(id(), kind, `{}`), createNodeOp(id(), kind, `{"a":1}`),
			deleteOp("node", id()), deleteOp("edge", id()),
			createEdgeOp(id(), id(), kind, id()), createEdgeOp(id(), id(), kind, id()),
			createEdgeOp(id(), id(), kind, id()),
			fmt.Sprintf(`{"command_type":"update_node","payload":{"id":%q,"increment":{"n":1}}}`, id()),
			fmt.Sprintf(`{"command_type":"update_edge","payload":{"id":%q,"increment":{"n":1}}}`, id()),
		}
		result, err := a.Try("batch_mutation", operationsOf(choices[random.IntN(len(choices))]))
		switch draw := random.IntN(50); {
		case err == nil && draw < 5:
			_, _ = a.RevertEvent(a.T.Context(), conductor.RevertEventRequest{EventID: result.EventID})
		case err == nil && draw == 5:
			_, err = a.Compact(a.T.Context(), conductor.CompactRequest{BeforeSeq: result.Seq})
			assert.NoError(a.T, err)
		}
	}
}

func TestLargeEventsAreCopiedToNeo4jInSeveralTransactions(t *testing.T) {
	testservers.SkipUnderRace(t)
	// This is more than a page of history records, and more than the edges that one transaction deletes.
	const spokes = 11_000
	env := newNeo4jEnv(t, conductor.Config{Passive: true})
	createNodes(env.admin, "Thing")
	const run = `{"correlation_id":"star"}`
	env.admin.Do("batch_mutation", operationsOf(createNodeOp("hub", "Thing", `{}`)), run)
	var operations []string
	for i := range spokes {
		id := fmt.Sprint("n", i)
		operations = append(operations, createNodeOp(id, "Thing", `{}`), createEdgeOp("e"+id, "hub", "HAS", id))
		if len(operations) == spokes/2 {
			env.admin.Do("batch_mutation", operationsOf(operations...), run)
			operations = nil
		}
	}
	for i := range 6 {
		env.admin.Do("batch_mutation",
			operationsOf(createNodeOp(fmt.Sprint("fat", i), "Thing", `{"text":"`+strings.Repeat("x", 1e6)+`"}`)), run)
	}
	requireEdges := func(count int64) {
		requireMirrored(env.admin)
		require.Equal(t, count, env.cypherOne(`MATCH ()-[r:HAS]->() RETURN count(r)`))
	}
	requireEdges(spokes)
	undone, err := env.admin.RevertRun(t.Context(), conductor.RevertRunRequest{CorrelationID: "star"})
	require.NoError(t, err)
	requireEdges(0)
	_, err = env.admin.RevertEvent(t.Context(), conductor.RevertEventRequest{EventID: undone.EventID})
	require.NoError(t, err)
	requireEdges(spokes)
	_, err = env.admin.Purge(t.Context())
	require.NoError(t, err)
	assert.Empty(t, env.cypher(`MATCH (n) RETURN n LIMIT 1`))
}

func TestNeo4jHoldsEveryValueOrSaysHow(t *testing.T) {
	env := newNeo4jEnv(t, conductor.Config{Passive: true})
	long := strings.Repeat("k", 20_000)
	createNodes(env.admin, "Thing")
	env.admin.Do("batch_mutation", operationsOf(createNodeOp("odd", "Thing", `{
		"text":"a\u0000\ud83d\ude00","int":-9223372036854775808,"float":1.0,"yes":true,
		"list":["a"],"empty":[],"floats":[1,0.5],"a.b c":1,"nested":{"z":1,"a":[2]},
		"mixed":[1,"a"],"nulls":[null],"lists":[[1]],
		"big":9223372036854775808,"huge":1e999,"precise":0.10000000000000000001,
		"lone":"\ud800x","lossy":[9007199254740993,0.5],
		"":1,"_id":"mine","_version":"9","nul\u0000":2,"`+long+`":3}`)))
	requireMirrored(env.admin)
	assert.Equal(t, map[string]any{
		"_id":        "odd",
		"_workspace": "default",
		"_version":   int64(1),
		"text":       "a\x00😀",
		"int":        int64(-1 << 63),
		"float":      1.0,
		"yes":        true,
		"list":       []any{"a"},
		"empty":      []any{},
		"floats":     []any{1.0, 0.5},
		"a.b c":      int64(1),
		"nested":     `{"z":1,"a":[2]}`,
		"mixed":      `[1,"a"]`,
		"nulls":      `[null]`,
		"lists":      `[[1]]`,
		"big":        "9223372036854775808",
		"huge":       "1e999",
		"precise":    "0.10000000000000000001",
		"lone":       `"\ud800x"`,
		"lossy":      `[9007199254740993,0.5]`,
		"_json":      []any{"nested", "mixed", "nulls", "lists", "big", "huge", "precise", "lone", "lossy"},
		"_more":      `{"":1,"_id":"mine","_version":"9","nul\u0000":2,"` + long + `":3}`,
	}, env.cypherOne(`MATCH (n:Thing) RETURN properties(n)`))
}

func TestNeo4jTakesOddTypeNamesAsText(t *testing.T) {
	env := newNeo4jEnv(t, conductor.Config{Passive: true})
	createNodes(env.admin, "Thing", "end")
	for name, label := range map[string]string{
		"a`) DETACH DELETE n //": "", `b\u0060c`: "", "two words": "", "A:B&C": "", "$x": "", "`q`": "", "日本": "",
		"_Entity": "_Entity_", "_Entity_": "_Entity__", "_Cursor": "_Cursor_",
	} {
		if label == "" {
			label = name
		}
		createNodes(env.admin, name, "odd")
		env.admin.Do("batch_mutation", operationsOf(createEdgeOp("edge", "odd", " "+name, "end")))
		requireMirrored(env.admin)
		assert.ElementsMatch(t, []any{"_Entity", label, " " + name},
			env.cypherOne(`MATCH (n)-[r]->() RETURN labels(n) + type(r)`))
		env.admin.Do("delete_node", `{"id":"odd"}`)
	}
}

func TestNeo4jChangesBehindItsBackAreReportedAndStallNothing(t *testing.T) {
	env := newNeo4jEnv(t, conductor.Config{})
	createNodes(env.admin, "Thing", "a", "b", "changed", "relabelled", "gone")
	env.admin.Do("batch_mutation", operationsOf(createEdgeOp("cut", "a", "T", "b"),
		createEdgeOp("doubled", "a", "T", "b"), createEdgeOp("edited", "a", "T", "b")))
	awaitNeo4j(env.admin)
	env.cypher(`MATCH (n {_id: 'changed'}) SET n.sneaked = date()`)
	env.cypher(`MATCH (n {_id: 'relabelled'}) SET n:Other`)
	env.cypher(`MATCH (n {_id: 'gone'}) DELETE n`)
	env.cypher(`MATCH ()-[r {_id: 'cut'}]->() DELETE r`)
	env.cypher(`MATCH ()-[r {_id: 'edited'}]->() SET r._version = 'x'`)
	env.cypher(`MATCH (a)-[r {_id: 'doubled'}]->(b) CREATE (a)-[twin:T]->(b) SET twin = properties(r)`)
	env.cypher(`CREATE (:Thing {_workspace: 'default', _id: 'rogue'}), (:Bystander)`)
	stray := env.cypherOne(
		`MATCH (a {_id: 'a'}), (b:Bystander) CREATE (b)-[r:T]->(a) RETURN 'elementId ' + elementId(r)`).(string)
	assert.Equal(t, map[string]string{
		"changed":    `the node is changed in Neo4j: "sneaked"`,
		"relabelled": "the node is changed in Neo4j: its labels",
		"gone":       "the node is missing in Neo4j",
		"cut":        "the edge is missing in Neo4j",
		"edited":     `the edge is changed in Neo4j: "_version"`,
		"doubled":    "the edge has extra copies in Neo4j: it is there 2 times",
		"rogue":      "the node is extra in Neo4j",
		stray:        "the edge is extra in Neo4j",
	}, neo4jProblems(env.admin))

	env.admin.Link("gone", "a")
	env.admin.Do("update_edge", `{"id":"cut","properties":{"back":true}}`)
	awaitNeo4j(env.admin)
	assert.Equal(t, true, env.cypherOne(`MATCH ()-[r {_id: 'cut'}]->() RETURN r.back`))

	env.cypher(`DROP CONSTRAINT conductor_entity`)
	env.cypher(`MATCH (n {_id: 'b'}) CREATE (twin:_Entity:Thing) SET twin = properties(n)`)
	require.NoError(t, env.admin.RebuildNeo4j(t.Context()))
	requireMirrored(env.admin)
	assert.Len(t, env.cypher(`MATCH (n:Bystander) RETURN n`), 1)
	assert.Contains(t, env.cypher(`SHOW CONSTRAINTS YIELD name`), "conductor_entity")

	for _, damage := range []string{`MATCH (c:_Cursor) SET c.seq = 'seven'`, `MATCH (n) DETACH DELETE n`} {
		env.cypher(damage)
		awaitNeo4j(env.admin)
		requireMirrored(env.admin)
	}
}

func TestNeo4jIsNotStalledBySomeoneElsesConstraintOrIndex(t *testing.T) {
	env := newNeo4jEnv(t, conductor.Config{})
	env.cypher(`CREATE CONSTRAINT theirs IF NOT EXISTS FOR (n:Badge) REQUIRE n.code IS UNIQUE`)
	defer env.cypher(`DROP CONSTRAINT theirs`)
	createNodes(env.admin, "Badge")
	env.admin.Do("batch_mutation",
		operationsOf(createNodeOp("first", "Badge", `{"code":1}`), createNodeOp("second", "Badge", `{"code":1}`),
			createNodeOp("long", "Badge", `{"code":"`+strings.Repeat("x", 20_000)+`"}`),
			createNodeOp("last", "Badge", `{"code":2}`)))
	awaitNeo4j(env.admin)
	assert.Equal(t, `{"code":1}`, env.cypherOne(`MATCH (n:Badge {_id: 'second'}) RETURN n._more`))
	problems := neo4jProblems(env.admin)
	assert.Len(t, problems, 2)
	assert.Contains(t, problems["long"], "a constraint or an index refused them")
}

func TestNeo4jKeepsACopyFromAnotherHistoryUntilItIsRebuilt(t *testing.T) {
	env := newNeo4jEnv(t, conductor.Config{Passive: true})
	env.admin.CreateDomain("both.example")
	backup := filepath.Join(t.TempDir(), "backup")
	require.NoError(t, env.Engine.Backup(t.Context(), backup))
	env.admin.CreateDomain("lost.example")
	for _, dir := range []string{backup, NewDataDir(t)} {
		require.NoError(t, env.admin.RebuildNeo4j(t.Context()))
		other := NewEnv(t, conductor.Config{DataDir: dir, Neo4jURL: env.Config.Neo4jURL})
		admin := other.GlobalAdmin("default")
		for _, name := range []string{"one.example", "two.example", "three.example"} {
			assert.Contains(t, neo4jStatus(admin).Error, "neo4j rebuild")
			admin.CreateDomain(name)
		}
		unaffected := other.GlobalAdmin("in-" + filepath.Base(dir))
		unaffected.CreateDomain("free.example")
		awaitNeo4j(unaffected)
		assert.Contains(t, neo4jProblems(admin)["default"], "neo4j rebuild")
		assert.Len(t, env.cypher(`MATCH (n {domain: 'lost.example'}) RETURN n`), 1)

		require.NoError(t, admin.RebuildNeo4j(t.Context()))
		requireMirrored(admin)
		assert.Empty(t, env.cypher(`MATCH (n {domain: 'lost.example'}) RETURN n`))
		require.NoError(t, other.Engine.Close())
	}
}

func TestNeo4jDropsAWorkspaceThatWasPurgedWhileItWasAway(t *testing.T) {
	env := newNeo4jEnv(t, conductor.Config{Passive: true})
	env.admin.CreateDomain("old.example")
	// A passive engine, like the command line's, copies its own writes to Neo4j when it closes.
	require.NoError(t, env.Engine.Close())
	assert.Equal(t, "old.example", env.cypherOne(`MATCH (n:Domain) RETURN n.domain`))

	without := NewEnv(t, conductor.Config{DataDir: env.Config.DataDir}).GlobalAdmin("default")
	_, err := without.Purge(t.Context())
	require.NoError(t, err)
	without.CreateDomain("new.example")
	restarted := NewEnv(t, conductor.Config{DataDir: env.Config.DataDir, Neo4jURL: env.Config.Neo4jURL})
	awaitNeo4j(restarted.GlobalAdmin("default"))
	assert.Equal(t, "new.example", env.cypherOne(`MATCH (n:Domain) RETURN n.domain`))
}

func TestNeo4jConstraintsAreMadeByServersThatStartTogether(t *testing.T) {
	env := newNeo4jEnv(t, conductor.Config{Passive: true})
	for _, part := range []string{"CONSTRAINT conductor_entity", "CONSTRAINT conductor_cursor"} {
		env.cypher("DROP " + part + " IF EXISTS")
	}
	env.admin.CreateDomain("a.example")
	var servers sync.WaitGroup
	for range 4 {
		admin := env.Peer().GlobalAdmin("default")
		servers.Go(func() { assert.NoError(t, admin.VerifyNeo4j(t.Context(), &conductor.Verification{})) })
	}
	servers.Wait()
	assert.Subset(t, env.cypher(`SHOW INDEXES YIELD name`), []any{"conductor_entity", "conductor_cursor"})
	assert.Len(t, env.cypher(`MATCH (n) RETURN n`), 2, "one node and one cursor")
}

func TestNeo4jThatRefusesTheLoginCostsOnlyFreshness(t *testing.T) {
	address, err := url.Parse(testservers.Neo4j(t))
	require.NoError(t, err)
	address.User = url.UserPassword("neo4j", "hunter2")
	admin := NewEnv(t, conductor.Config{DataDir: NewDataDir(t), Neo4jURL: address.String()}).GlobalAdmin("default")
	admin.CreateDomain("a.example")
	status := neo4jStatus(admin)
	assert.EqualValues(t, 1, *status.Lag)
	assert.Contains(t, status.Error, "refuses the user or password")
	assert.NotContains(t, RequireStatus(t, conductor.Unavailable, admin.RebuildNeo4j(t.Context())).Message, "hunter2")
}

func TestNeo4jURLIsCheckedWithoutShowingItsPassword(t *testing.T) {
	for _, address := range []string{
		"http://u:hunter2@127.0.0.1", "bolt://u:hunter2%zz@127.0.0.1", "bolt://u:1/hunter2@127.0.0.1",
		"bolt://u:hunter2@", "hunter2",
	} {
		_, err := conductor.Open(t.Context(),
			conductor.Config{DataDir: NewDataDir(t), Neo4jURL: address, Passive: true})
		require.ErrorContains(t, err, "the Neo4j URL is not valid", address)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}
