package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

// release is the STIX objects of one ATT&CK release, by id.
type release map[string]object

func decodeExactly(t *testing.T, text []byte, into any) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	require.NoError(t, decoder.Decode(into))
}

func readRelease(t *testing.T, version string) release {
	path := filepath.Join(mcptest.Root(), "..", "shared", "data", "ics-attack-"+version+".json")
	text, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) {
		t.Skipf("needs MITRE's ATT&CK for ICS at %s", path)
	}
	require.NoError(t, err)
	var bundle struct{ Objects []object }
	decodeExactly(t, text, &bundle)
	objects := release{}
	for _, stix := range bundle.Objects {
		objects[stix["id"].(string)] = stix
	}
	return objects
}

func kindOf(stix object) string {
	if stix["type"] == "relationship" {
		return "edge"
	}
	return "node"
}

// entityOf returns a STIX object as a create payload. An export shows the same, plus versions and times.
func entityOf(stix object) object {
	if kindOf(stix) == "node" {
		return object{"id": stix["id"], "entity_type": "StixObject", "properties": stix}
	}
	return object{
		"id": stix["id"], "edge_type": stix["relationship_type"], "source_id": stix["source_ref"],
		"target_id": stix["target_ref"], "properties": stix,
	}
}

func patchOf(before, after object) object {
	properties, unset := object{}, []string{}
	for name, value := range after {
		if !reflect.DeepEqual(before[name], value) {
			properties[name] = value
		}
	}
	for name := range before {
		if _, kept := after[name]; !kept {
			unset = append(unset, name)
		}
	}
	return object{"id": after["id"], "properties": properties, "unset": unset}
}

// changes returns the operations that turn one release into another, by command type.
func changes(from, to release) map[string][]object {
	operations := map[string][]object{}
	add := func(verb string, stix, payload object) {
		commandType := verb + "_" + kindOf(stix)
		operations[commandType] = append(operations[commandType],
			object{"command_type": commandType, "payload": payload})
	}
	for _, id := range slices.Sorted(maps.Keys(from)) {
		if to[id] == nil {
			add("delete", from[id], object{"id": id})
		} else if !reflect.DeepEqual(from[id], to[id]) {
			add("update", to[id], patchOf(from[id], to[id]))
		}
	}
	for _, id := range slices.Sorted(maps.Keys(to)) {
		if from[id] == nil {
			add("create", to[id], entityOf(to[id]))
		}
	}
	return operations
}

// applyRun sends the operations in batches, and returns how many changes the server reported for each verb.
func applyRun(client *mcptest.Client, run string, operations map[string][]object) map[string]int64 {
	counts := map[string]int64{}
	for _, commandType := range []string{
		"delete_edge", "delete_node", "create_node", "create_edge", "update_node", "update_edge",
	} {
		verb, _, _ := strings.Cut(commandType, "_")
		for batch := range slices.Chunk(operations[commandType], 200) {
			reply := client.Must("submit_command", command("batch_mutation", run, object{"operations": batch}))
			counts[verb] += reply.Get("total_changes").Int()
		}
	}
	return counts
}

type graph struct{ Nodes, Edges []object }

func exportWithoutMetadata(t *testing.T, store *mcptest.Store) (g graph) {
	decodeExactly(t, []byte(store.Run("export")), &g)
	for _, entity := range slices.Concat(g.Nodes, g.Edges) {
		for _, field := range []string{"version", "created_at", "updated_at"} {
			require.Contains(t, entity, field)
			delete(entity, field)
		}
	}
	return g
}

func (r release) graph() (g graph) {
	for _, id := range slices.Sorted(maps.Keys(r)) {
		if kindOf(r[id]) == "node" {
			g.Nodes = append(g.Nodes, entityOf(r[id]))
		} else {
			g.Edges = append(g.Edges, entityOf(r[id]))
		}
	}
	return g
}

// requireSameGraph compares entity by entity, so that a failure prints one entity instead of megabytes.
func requireSameGraph(t *testing.T, want, got graph) {
	t.Helper()
	require.Equal(t, []int{len(want.Nodes), len(want.Edges)}, []int{len(got.Nodes), len(got.Edges)})
	entities := slices.Concat(got.Nodes, got.Edges)
	for i, entity := range slices.Concat(want.Nodes, want.Edges) {
		require.Equal(t, entity, entities[i])
	}
}

func TestAttackReleaseIsAppliedAndReverted(t *testing.T) { onEveryStore(t, attackReleaseIsReverted) }

func attackReleaseIsReverted(t *testing.T, store *mcptest.Store) {
	older, newer := readRelease(t, "17.1"), readRelease(t, "18.1")
	client := store.Stdio(mcpclient.Options{Name: "attack-loader"})
	client.Must("define_type", object{"name": "StixObject"})

	require.Equal(t, map[string]int64{"create": 284 + 1367}, applyRun(client, "17.1", changes(nil, older)))
	first := exportWithoutMetadata(t, store)
	requireSameGraph(t, older.graph(), first)

	require.Equal(t, map[string]int64{"create": 413, "delete": 238, "update": 147},
		applyRun(client, "18.1", changes(older, newer)))
	requireSameGraph(t, newer.graph(), exportWithoutMetadata(t, store))

	reverted := client.Must("revert_run", object{"correlation_id": "18.1"})
	require.EqualValues(t, 413+238+147, reverted.Get("total_changes").Int())
	requireSameGraph(t, first, exportWithoutMetadata(t, store))

	client.Must("revert_run", object{"correlation_id": reverted.Get("correlation_id").Str})
	requireSameGraph(t, newer.graph(), exportWithoutMetadata(t, store))
	store.Run("verify")
}
