package tools_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

func TestArgumentsAreReadAsModelsSendThem(t *testing.T) {
	c := newCaller(t)
	c.must("submit_command", `{"command_type":"create_node","claim_id":"null","idempotency_key":"","note":null,
		"priority":"5","force":"False",
		"expected_versions":"{\"domain:a.example\":\"0\"}","target_node_ids":"[]","workspace":"",
		"payload":"{\"entity_type\":\"domain\",\"properties\":\"{\\\"domain\\\":\\\"A.example\\\"}\",`+
		`\"increment\":{},\"id\":null}"}`)
	c.must("submit_command", `{"command_type":"update_node","target_node_ids":"domain:a.example",
		"expected_versions":{"domain:a.example":1.0},
		"payload":{"increment":{"n":"2"},"add_to_set":{"tags":"[\"x\"]"}}}`)
	read := c.must("read_node_with_version",
		`{"node_id":"domain:a.example","include":"blame","at_seq":"null","at_time":"","limit":"1e1"}`)
	assert.JSONEq(t, `{"domain":"a.example","n":2,"tags":["x"]}`, read.Get("node.properties").Raw)
	assert.True(t, read.Get("blame.n").Exists())
	assert.EqualValues(t, 2, c.must("read_region", `"{\"at_time\":\"2999-01-01 00:00:00+02:00\"}"`).Get("seq").Int())
	c.must("get_status", `null`)
}

func TestPropertyValuesAreNeverCoerced(t *testing.T) {
	c := newCaller(t)
	const properties = `{"domain":"a.example","z":"5","json":"{\"a\":1}","empty":"","word":"null",` +
		`"big":9007199254740993,"huge":1e999,"text":"<b>\u0000","deep":{"b":null,"a":1.50}}`
	c.must("submit_command",
		`{"command_type":"create_node","payload":{"entity_type":"Domain","properties":`+properties+`}}`)
	assert.Equal(t, properties,
		c.must("read_node_with_version", `{"node_id":"domain:a.example"}`).Get("node.properties").Raw)
}

var badArguments = []struct {
	tool, arguments string
	status          conductor.Status
	field, hint     string
}{
	{"read_region", `{"node_id":["x"]}`, conductor.ValidationError, "node_id", "nearest is node_ids"},
	{"submit_command", `{"commandType":"x"}`, conductor.ValidationError, "commandType", "nearest is command_type"},
	{"submit_command", `{"command_type":"create_node","entity_type":"Ip"}`,
		conductor.ValidationError, "entity_type", "inside payload"},
	{"submit_command", `{"command_type":"create_node","payload":{"address":"x"}}`,
		conductor.ValidationError, "payload.address", "inside properties"},
	{"submit_command", `{"payload":{}}`, conductor.ValidationError, "command_type", ""},
	{"submit_command", `{"command_type":"explode"}`, conductor.ValidationError, "command_type", "create_node"},
	{"submit_command", `{"command_type":"create_node","payload":[1]}`, conductor.ValidationError, "payload", "object"},
	{"submit_command", `{"command_type":"batch_mutation","payload":{"operations":[
		{"command_type":"delete_node","payload":{"id":{}}}]}}`,
		conductor.ValidationError, "payload.operations[0].payload.id", "string"},
	{"submit_command", `{"command_type":"delete_node","payload":{"id":"x"},"expected_versions":{"x":1.5}}`,
		conductor.ValidationError, "expected_versions.x", "integer"},
	{"claim_region", `{"node_ids":["x"],"ttl_seconds":"soon"}`, conductor.ValidationError, "ttl_seconds", "number"},
	{"claim_region", `{"whole_workspace":"yes"}`, conductor.ValidationError, "whole_workspace", "true or false"},
	{"read_timeline", `{"since":"2026-01-02"}`, conductor.ValidationError, "since", "zone"},
	{"read_timeline", `{"limit":99999999999999999999}`, conductor.ValidationError, "limit", "integer"},
	{"read_timeline", `{"cursor":"page 2"}`, conductor.ValidationError, "cursor", "next_cursor"},
	{"get_status", `[]`, conductor.ValidationError, "arguments", "object"},
	{"get_status", "{\"workspace\":\"\xff\"}", conductor.ValidationError, "arguments", ""},
	{"get_status", `{"workspace":"third"}`, conductor.PermissionDenied, "workspace", "default, second"},
	{"get_status", `{"agent_id":"someone"}`, conductor.ValidationError, "agent_id", ""},
	{"read_region", `{"node_ids":[` + strings.Repeat(`"x",`, 10_000) + `"x"]}`,
		conductor.LimitExceeded, "node_ids", ""},
	{"get_status", strings.Repeat("[", 100_000), conductor.LimitExceeded, "arguments", "Flatten"},
}

func TestBadArgumentsNameTheFieldAndChangeNothing(t *testing.T) {
	c := newCaller(t)
	for _, bad := range badArguments {
		reply := c.expect(bad.status, bad.tool, bad.arguments)
		assert.Equal(t, bad.field, reply.Get("details.field").Str, reply.Raw)
		assert.Contains(t, reply.Get("hint").Str, bad.hint)
	}
	status := c.must("get_status", "")
	assert.Zero(t, status.Get("seq").Int()+status.Get("total_claims").Int()+status.Get("dead_letter_depth").Int())
}

func TestNestingUpToTheLimitPassesInsideABatch(t *testing.T) {
	c := newCaller(t)
	for depth, status := range map[int]conductor.Status{32: conductor.Success, 33: conductor.LimitExceeded} {
		c.expect(status, "submit_command", fmt.Sprintf(`{"command_type":"batch_mutation","payload":{"operations":[
			{"command_type":"create_node","payload":{"entity_type":"Individual","properties":{"v":%s%s}}}]}}`,
			strings.Repeat("[", depth-1), strings.Repeat("]", depth-1)))
	}
}

func FuzzArguments(f *testing.F) {
	shared := newCaller(f)
	for _, bad := range badArguments {
		f.Add(bad.tool, bad.arguments[:min(len(bad.arguments), 500)])
	}
	f.Add("submit_command", `{"command_type":"create_node",
		"payload":{"entity_type":"Ip","if_exists":"merge","properties":{"address":"::1"}}}`)
	f.Add("submit_command", `{"command_type":"update_node",
		"payload":{"id":"ip:::1","increment":{"n":1},"unset":["a"],"add_to_set":{"s":[1]}}}`)
	f.Add("read_node_with_version", `{"node_id":"ip:::1","include":["edges","history","blame"],
		"at_seq":1,"cursor":"eyJsIjoibm9kZSJ9"}`)
	f.Add("define_type", `{"name":"t","key":"k","schema":{"properties":{"k":{"type":"string"}}}}`)
	f.Fuzz(func(t *testing.T, tool, arguments string) {
		if shared.outputs[tool] == nil || strings.Contains(arguments, "wait_seconds") {
			t.Skip()
		}
		c := *shared
		c.t = t
		reply, body := c.call(tool, arguments)
		require.NotEqual(t, conductor.Internal, reply.Status, body.Raw)
	})
}
