package e2e

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"graphconductor/internal/cli/mcpclient"
	"graphconductor/internal/test/mcptest"
)

func TestAttackReleasesAreComparedAndSearched(t *testing.T) {
	onEveryStore(t, attackReleasesAreCompared)
}

func attackReleasesAreCompared(t *testing.T, store *mcptest.Store) {
	older, newer := readRelease(t, "17.1"), readRelease(t, "18.1")
	client := store.Stdio(mcpclient.Options{Name: "attack-loader"})
	client.Must("define_type", object{"name": "StixObject"})
	applyRun(client, "17.1", changes(nil, older))
	before := client.Must("get_status", object{}).Get("seq").Int()
	applyRun(client, "18.1", changes(older, newer))

	for _, request := range []object{{"from_seq": before}, {"correlation_id": "18.1"}} {
		listed, want := map[string]int64{}, map[string]int64{"added": 413, "removed": 238, "changed": 147}
		request["limit"] = 300
		for request["cursor"] != "" {
			page := client.Must("diff_graph", request)
			for list, total := range want {
				assert.Equal(t, total, page.Get("total_"+list).Int(), list)
				listed[list] += page.Get(list + ".#").Int()
			}
			request["cursor"] = page.Get("next_cursor").Str
		}
		assert.Equal(t, want, listed)
	}

	found := func(request object) string {
		request["limit"] = 1
		return client.Must("search_graph", request).Get("nodes.0.id").Str
	}
	worm := found(object{"query": "stuxnet"})
	technique := found(object{"query": "which technique is about rootkits?", "where": object{"type": "attack-pattern"}})
	assert.Equal(t, []any{"Stuxnet", "Rootkit"}, []any{newer[worm]["name"], newer[technique]["name"]})
	paths := client.Must("find_paths", object{"source_id": worm, "target_id": technique})
	assert.Equal(t, "uses", paths.Get("paths.0.edges.0.edge_type").Str)

	client.Must("revert_run", object{"correlation_id": "18.1"})
	assert.Equal(t, "[0,0,0]",
		client.Must("diff_graph", object{"from_seq": before}).Get("[total_added,total_removed,total_changed]").Raw)
}
