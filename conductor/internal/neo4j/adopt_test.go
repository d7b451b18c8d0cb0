package neo4j_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
)

const graphToAdopt = `CREATE
	(ann:Person:Employee {n: 1, born: date('1990-02-03'),
		seen: datetime('2020-01-01T10:00:00.000000001[Europe/Paris]'), old: datetime('1850-01-01T00:00[Europe/Paris]'),
		at: datetime('2020-01-01T10:00+02:00'), utc: datetime('2020-01-01T10:00Z'),
		local: localdatetime('2020-01-01T10:00'), wakes: localtime('07:30'), calls: time('07:30-05:00'),
		waits: [duration('P1M2DT3.5S'), duration('PT-0.25S')],
		home: point({latitude: 48.8, longitude: 2.3}), desk: point({x: 1, y: 2, z: 3}),
		weight: 70.0, odd: [1.5, 0.0 / 0.0, -1.0 / 0.0], id: 9007199254740993, tags: ['a']}),
	(bare {n: 2}), (plain:Person {n: 3}), (twin:Person {n: 3}), (lower:person {n: 4}),
	(spaced:` + "` odd `" + ` {n: 5}),
	(site:Domain {n: 6, domain: 'site.example'}), (again:Domain {n: 7, domain: 'site.example'}),
	(shapeless:Domain {n: 8}),
	(ann)-[:KNOWS {n: 9, since: date('2001-01-01')}]->(bare), (ann)-[:KNOWS {n: 10}]->(bare),
	(ann)-[:KNOWS {n: 10}]->(bare), (bare)-[:LOOP {n: 11}]->(bare)`

// userData describes every node and edge by element id, without what the conductor adds.
func (env *neo4jEnv) userData() []any {
	const own = `[k IN keys(x) WHERE NOT k STARTS WITH '_' | [k, valueType(x[k]), ` +
		`CASE WHEN x[k] IS :: LIST<ANY> THEN toStringList(x[k]) ELSE toString(x[k]) END]]`
	return env.cypher(`CALL () { MATCH (x) WHERE NOT x:_Cursor RETURN x, labels(x) AS names
		UNION ALL MATCH ()-[x]->() RETURN x, [type(x)] AS names }
		UNWIND [name IN names WHERE name <> '_Entity'] + ` + own + ` AS fact RETURN [elementId(x), fact]`)
}

func TestNeo4jAdoptionIsInPlaceAndLosesNothing(t *testing.T) {
	env := newNeo4jEnv(t, conductor.Config{})
	env.cypher(graphToAdopt)
	before := env.userData()

	preview, err := env.admin.AdoptNeo4j(t.Context(), conductor.AdoptOptions{DryRun: true})
	require.NoError(t, err)
	assert.Empty(t, env.cypher(`MATCH (n) WHERE n:_Entity OR EXISTS { (n)-[{_unadopted: true}]-() } RETURN n`))
	report, err := env.admin.AdoptNeo4j(t.Context(), conductor.AdoptOptions{})
	require.NoError(t, err)
	assert.Equal(t, conductor.ImportCounts{Nodes: 9, Edges: 3, Created: 12, Skipped: 1}, report.Counts)
	assert.Equal(t, report.Counts, preview.Counts)
	assert.Equal(t, []conductor.Skipped{{
		ID:     env.cypherOne(`MATCH ()-[r:LOOP]->() RETURN 'elementId ' + elementId(r)`).(string),
		Reason: "it leads from a node to itself",
	}}, report.Skipped)
	assert.ElementsMatch(t, before, env.userData())
	assert.EqualValues(t, 9, env.cypherOne(`MATCH (n:_Entity {_version: 1}) RETURN count(n)`))
	requireMirrored(env.admin)
	assert.JSONEq(t, `{"n":3}`,
		string(env.admin.Entity(env.cypher(`MATCH (n {n: 3}) RETURN n._id`)[0].(string)).Properties))

	again, err := env.admin.AdoptNeo4j(t.Context(), conductor.AdoptOptions{})
	require.NoError(t, err)
	assert.Equal(t, conductor.ImportCounts{Skipped: 1}, again.Counts)
	require.NoError(t, env.admin.RebuildNeo4j(t.Context()))
	assert.ElementsMatch(t, before, env.userData())

	_, err = env.admin.RevertRun(t.Context(), conductor.RevertRunRequest{CorrelationID: report.CorrelationID})
	require.NoError(t, err)
	requireMirrored(env.admin)
	assert.Empty(t, env.userData())
}

func TestNeo4jAdoptionKeepsReservedNamesAndStaysInItsWorkspace(t *testing.T) {
	env := newNeo4jEnv(t, conductor.Config{Passive: true})
	other := env.GlobalAdmin("other")
	env.admin.CreateDomain("ours.example")
	other.CreateDomain("ours.example")
	requireMirrored(env.admin)
	requireMirrored(other)
	env.cypher(`MATCH (d:Domain) CREATE (:Domain {domain: d._workspace + '.EXAMPLE', _id: 7, _version: 0, ` +
		`_neo4j: 'x'})-[:SEES {_id: 'mine'}]->(d)`)

	report, err := env.admin.AdoptNeo4j(t.Context(), conductor.AdoptOptions{})
	require.NoError(t, err)
	assert.Equal(t, conductor.ImportCounts{Nodes: 2, Edges: 1, Created: 3, Skipped: 1}, report.Counts)
	assert.Contains(t, report.Skipped[0].Reason, "another workspace")
	assert.JSONEq(t,
		`{"domain":"default.example","_id":7,"_version":0,`+
			`"_neo4j":{"labels":["Domain"],"was":{"domain":"default.EXAMPLE","_neo4j":"x"}}}`,
		string(env.admin.Entity("domain:default.example").Properties))
	assert.Equal(t, `{"_id":"mine"}`, env.cypherOne(`MATCH ()-[r {_workspace: 'default'}]->() RETURN r._more`))
	requireMirrored(env.admin)
	requireMirrored(other)
}

func TestNeo4jAdoptionGoesOnAfterAnInterruption(t *testing.T) {
	env := newNeo4jEnv(t, conductor.Config{})
	env.cypher(`UNWIND range(1, 20) AS i CREATE (:Left {i: i, _id: i})-[:TO {i: i}]->(:Right {i: i})`)
	before := env.userData()

	// A claim blocks the first attempt after it has marked its nodes, and before any of them is in the journal.
	lease, err := env.Agent("blocker", "admin").Claim(t.Context(), conductor.ClaimRequest{WholeWorkspace: true})
	require.NoError(t, err)
	ctx, interrupt := context.WithCancel(t.Context())
	failed := make(chan error)
	go func() { failed <- ErrorOf(env.admin.AdoptNeo4j(ctx, conductor.AdoptOptions{})) }()
	for len(env.cypher(`MATCH (n {_version: 0}) RETURN n LIMIT 1`)) == 0 {
		require.NoError(t, ctx.Err())
	}
	interrupt()
	require.Error(t, <-failed)
	_, err = env.admin.ReleaseClaim(t.Context(), conductor.ReleaseRequest{ClaimID: lease.ClaimID, Force: true})
	require.NoError(t, err)
	assert.Contains(t, fmt.Sprint(neo4jProblems(env.admin)), "half adopted")
	require.NoError(t, env.admin.RebuildNeo4j(t.Context()))

	// The second attempt is interrupted between the nodes and the edges.
	ctx, interrupt = context.WithCancel(t.Context())
	defer interrupt()
	first, err := env.admin.AdoptNeo4j(ctx, conductor.AdoptOptions{Progress: func(int, int) { interrupt() }})
	require.Error(t, err)
	require.NoError(t, env.admin.RebuildNeo4j(t.Context()))

	last, err := env.admin.AdoptNeo4j(t.Context(), conductor.AdoptOptions{})
	require.NoError(t, err)
	assert.Equal(t, first.CorrelationID, last.CorrelationID)
	assert.Equal(t, []int{40, 20}, []int{first.Counts.Created, last.Counts.Created})
	assert.ElementsMatch(t, before, env.userData())
	assert.Equal(t, `{"_id":7}`, env.cypherOne(`MATCH (n:Left {i: 7}) RETURN n._more`))
	requireMirrored(env.admin)
}
