package compat

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

// reading is one read-only call, with the reply that the release gave.
type reading struct {
	tool, arguments string
	reply           gjson.Result
}

// readEverything reads the present, every moment of the past, and all the work that is under way.
func (a agents) readEverything(t *testing.T, left leftovers) []reading {
	var readings []reading
	read := func(tool string, arguments object) gjson.Result {
		text, err := json.Marshal(arguments)
		require.NoError(t, err)
		reply := a.admin.Must(tool, string(text)).Result
		readings = append(readings, reading{tool, string(text), reply})
		return reply
	}

	read("get_status", object{})
	read("read_region", object{"workspace": "second"})
	read("describe_types", object{"names": []string{"cve"}})
	read("read_region", object{"limit": 1000})
	events := read("read_timeline", object{"limit": 1000}).Get("events").Array()
	require.Greater(t, int64(len(events)), left.seqBeforeDeletes)
	for _, event := range events {
		read("read_timeline", object{"event_id": event.Get("event_id").Str})
		read("read_region", object{"at_seq": event.Get("seq").Int(), "limit": 1000})
	}
	read("read_timeline", object{"group_by": "run", "limit": 1000})
	for _, id := range []string{hubID, twinID, cveID} {
		read("read_node_with_version", object{"node_id": id, "include": []string{"edges", "history", "blame"}})
	}
	read("read_node_with_version", object{"node_id": goneID, "at_seq": left.seqBeforeDeletes})
	read("diff_graph", object{"from_seq": left.seqBeforeDeletes})
	read("diff_graph", object{"correlation_id": "enrich"})
	read("find_paths", object{"source_id": hubID, "target_id": cveID})
	read("search_graph", object{"query": "lighthouse"})

	read("dlq_list", object{})
	for _, id := range []string{left.queuedID, left.urgentID, left.deniedID, left.staleID} {
		read("get_command", object{"command_id": id})
	}

	read("list_workflows", object{"name": "review"})
	read("list_workflows", object{"what": "roles"})
	read("list_runs", object{})
	read("list_awaits", object{})
	for _, id := range []string{left.openRunID, left.leasedRunID, left.waitingRunID} {
		read("read_run", object{"correlation_id": id, "whole": true})
	}
	return readings
}

// compareReadings repeats the release's reads.
func (a agents) compareReadings(t *testing.T, readings []reading) {
	for _, r := range readings {
		reply, err := a.admin.Call(t.Context(), r.tool, r.arguments)
		require.NoError(t, err)
		report(t, changedValues(r.tool+" "+r.arguments+" ", r.reply, reply.Result))
	}
}

// volatileFields change with time alone: a live run grows older, and the search index catches up in the background.
var volatileFields = []string{"duration_seconds", "followers"}

// changedValues lists the values of a released reply that the current one lacks or gives differently. An object may
// gain fields. Numbers and strings are compared as text, since the store promises to keep them exactly.
func changedValues(path string, released, current gjson.Result) []string {
	var changes []string
	switch {
	case released.IsObject() && current.IsObject():
		fields := current.Map()
		for name, value := range released.ForEach {
			if !slices.Contains(volatileFields, name.Str) {
				changes = append(changes, changedValues(path+"."+name.Str, value, fields[name.Str])...)
			}
		}
	case released.IsArray() && current.IsArray() && len(released.Array()) == len(current.Array()):
		items := current.Array()
		for i, item := range released.Array() {
			changes = append(changes, changedValues(fmt.Sprintf("%s[%d]", path, i), item, items[i])...)
		}
	case !current.Exists():
		changes = append(changes, fmt.Sprintf("%s: was %.200s, is missing", path, released.Raw))
	case released.Raw != current.Raw:
		changes = append(changes, fmt.Sprintf("%s: was %.200s, is %.200s", path, released.Raw, current.Raw))
	}
	return changes
}

func TestReplyComparison(t *testing.T) {
	released := gjson.Parse(`{"nodes":[{"hits":1.0}],"duration_seconds":1}`)
	for current, want := range map[string]string{
		`{"nodes":[{"hits":1.0,"new":true}],"duration_seconds":2}`: "",
		`{"nodes":[{"hits":1}]}`:                                   "reply.nodes[0].hits: was 1.0, is 1",
		`{"nodes":[{}]}`:                                           "reply.nodes[0].hits: was 1.0, is missing",
		`{"nodes":[]}`:                                             `reply.nodes: was [{"hits":1.0}], is []`,
	} {
		assert.Equal(t, want, strings.Join(changedValues("reply", released, gjson.Parse(current)), "\n"))
	}
}
