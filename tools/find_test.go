package tools_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestAReaderSearchesFindsPathsAndCompares(t *testing.T) {
	c := newCaller(t)
	c.must("submit_command", `{"command_type":"batch_mutation","correlation_id":"run","payload":{"operations":[
		{"command_type":"create_node","ref":"d","payload":{"entity_type":"Domain",
			"properties":{"domain":"a.example","score":7}}},
		{"command_type":"create_node","ref":"i","payload":{"entity_type":"Ip","properties":{"address":"192.0.2.1"}}},
		{"command_type":"create_edge","payload":{"source_id":"@d","target_id":"@i","edge_type":"RESOLVES_TO"}}]}}`)
	reader := c.as("readonly")
	for _, arguments := range []string{
		`{"query":"Example"}`, `{"where":"{\"score\": 7}","query":null}`, `{"entity_types":"domain","where":{}}`,
	} {
		assert.Equal(t, `["domain:a.example"]`, reader.must("search_graph", arguments).Get("nodes.#.id").Raw, arguments)
	}
	assert.Equal(t, `[["ip:192.0.2.1","domain:a.example"]]`,
		reader.must("find_paths", `{"source_id":"ip:192.0.2.1","target_id":"Domain:A.example","max_hops":"3"}`).
			Get("paths.#.node_ids").Raw)
	for _, arguments := range []string{`{"from_seq":0}`, `{"correlation_id":"run","from_seq":null}`} {
		assert.EqualValues(t, 3, reader.must("diff_graph", arguments).Get("total_added").Int(), arguments)
	}
}
