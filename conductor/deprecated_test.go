package conductor_test

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

func TestDeprecatedNamesStillWork(t *testing.T) {
	t.Parallel()
	engine, closeEngine := openExampleEngine()
	defer closeEngine()
	session := exampleSession(engine, "ann")
	createExampleDomain(session)
	const domain, ip = "domain:example.com", "ip:192.0.2.1"

	linkIfMissing := conductor.Derivation{
		Nodes: []string{ip}, CorrelationID: "link",
		Operations: func(facts conductor.Facts) ([]conductor.Operation, error) {
			if facts.Node(ip) != nil {
				return nil, nil
			}
			node := conductor.Payload{EntityType: "Ip", Properties: json.RawMessage(`{"address":"192.0.2.1"}`)}
			edge := conductor.Payload{EdgeType: "RESOLVES_TO", SourceID: domain, TargetID: ip}
			return []conductor.Operation{
				{Type: "create_node", Payload: node}, {Type: "create_edge", Payload: edge},
			}, nil
		},
	}
	result, err := session.Derive(t.Context(), linkIfMissing)
	require.NoError(t, err)
	assert.Equal(t, "link", result.CorrelationID)
	assert.Equal(t, 2, result.TotalChanges)

	// The old and the new name are one type, so either method takes the same value.
	result, err = session.ReadModifyWrite(t.Context(), linkIfMissing)
	require.NoError(t, err)
	assert.Nil(t, result, "the batch must see the node that Derive created")

	isDomain := func(node conductor.Entity) bool { return node.EntityType == "Domain" }
	gathered, err := session.Gather(t.Context(), nil, isDomain)
	require.NoError(t, err)
	require.Len(t, gathered.Nodes, 1)
	require.Len(t, gathered.Beyond, 1)
	assert.Equal(t, domain, gathered.Nodes[0].ID)
	assert.Equal(t, ip, gathered.Beyond[0].ID)

	subgraph, err := session.ReadSubgraph(t.Context(), nil, isDomain)
	require.NoError(t, err)
	want := &conductor.Gathered{Nodes: subgraph.Nodes, Edges: subgraph.Edges, Beyond: subgraph.Beyond}
	assert.Equal(t, want, gathered)
}
