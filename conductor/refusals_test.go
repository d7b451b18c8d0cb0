package conductor_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
)

func TestBadCommandsNameTheirFieldAndChangeNothing(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		edge := ann.Link(ann.CreateDomain("a.com"), ann.CreateDomain("b.com"))
		ann.Do("create_node", `{"entity_type":"Port","id":"port","properties":{"number":65535,"text":"x"}}`)
		const port = `{"id":"port",`
		const deleteA = `{"command_type":"delete_node","ref":"r","payload":{"id":"domain:a.com"}}`
		for _, bad := range []struct{ field, commandType, payload, extra string }{
			{"command_type", "make_node", `{}`, `{}`},
			{"payload.entity_type", "create_node", `{}`, `{}`},
			{"payload.properties", "create_node", `{"entity_type":"Individual","properties":[1]}`, `{}`},
			{"payload.properties.domain", "create_node", `{"entity_type":"Domain"}`, `{}`},
			{"payload.properties.domain", "create_node", NewDomain("not a domain"), `{}`},
			{"payload.properties.name", "create_node", `{"entity_type":"Organization","if_exists":"merge"}`, `{}`},
			{"payload.properties.number", "create_node", `{"entity_type":"Port","properties":{"number":"80"}}`, `{}`},
			{"payload.if_exists", "create_node", `{"entity_type":"Individual","if_exists":"replace"}`, `{}`},
			{"payload.id", "create_node", `{"entity_type":"Individual","id":"a\u0000b"}`, `{}`},
			{"payload.unset", "create_node", `{"entity_type":"Individual","unset":["x"]}`, `{}`},
			{"payload", "update_node", IDOnly("port"), `{}`},
			{"payload.id", "update_node", Increment(edge), `{}`},
			{"payload.id", "delete_edge", IDOnly(DomainA), `{}`},
			{"payload.unset", "update_node", port + `"properties":{"x":1},"unset":["x"]}`, `{}`},
			{"payload.properties.number", "update_node", port + `"unset":["number"]}`, `{}`},
			{"payload.properties.number", "update_node", port + `"increment":{"number":1}}`, `{}`},
			{"payload.increment.text", "update_node", port + `"increment":{"text":1}}`, `{}`},
			{"payload.increment.n", "update_node", port + `"increment":{"n":1e999999999}}`, `{}`},
			{"payload.add_to_set.text", "update_node", port + `"add_to_set":{"text":["y"]}}`, `{}`},
			{"payload.add_to_set.tags", "update_node", port + `"add_to_set":{"tags":"y"}}`, `{}`},
			{"payload.merge_strategy", "update_node", port + `"unset":["x"],"merge_strategy":"mine"}`, `{}`},
			{"payload.properties", "update_node", port + `"properties":{"\ud800":1,"\ud801":2}}`, `{}`},
			{"payload.edge_type", "create_edge",
				`{"source_id":"port","target_id":"domain:a.com","edge_type":" "}`, `{}`},
			{"payload.target_id", "create_edge",
				`{"source_id":"domain:A.com","target_id":"domain:a.com","edge_type":"X"}`, `{}`},
			{"payload.operations", "batch_mutation", `{}`, `{}`},
			{"payload.operations[0].command_type", "batch_mutation", BatchOf("batch_mutation", `{}`), `{}`},
			{"payload.operations[0].payload.id", "batch_mutation", BatchOf("delete_node", IDOnly("@later")), `{}`},
			{"payload.operations[1].ref", "batch_mutation", `{"operations":[` + deleteA + `,` + deleteA + `]}`, `{}`},
			{"expected_versions", "update_node", Increment(DomainA), WithVersion(DomainA, -1)},
			{"ttl_seconds", "update_node", Increment(DomainA), `{"ttl_seconds":-1}`},
			{"note", "update_node", Increment(DomainA), `{"note":"\u0000"}`},
		} {
			_, err := ann.Try(bad.commandType, bad.payload, bad.extra)
			if assert.Equal(t, conductor.ValidationError, conductor.StatusOf(err), bad.payload) {
				assert.Equal(t, bad.field, RequireStatus(t, conductor.ValidationError, err).Details["field"],
					bad.payload)
			}
		}
		unknown := ann.Refused(conductor.ValidationError, "create_node", `{"entity_type":"Domian"}`)
		assert.Regexp(t, "Nearest: Domain.*define_type", unknown.Hint)
		assert.EqualValues(t, 4, ann.Overview().Seq)
		assert.Zero(t, ann.Overview().DeadLetterDepth)
	})
}

func TestBadReadsAndClaimsNameTheirField(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, ctx := env.Agent("ann", "editor"), t.Context()
		edge := ann.Link(ann.CreateDomain("a.com"), ann.CreateDomain("b.com"))
		node := func(request string) error {
			return ErrorOf(ann.ReadNode(ctx, FromJSON[conductor.NodeRequest]("%s", request)))
		}
		timeline := func(request string) error {
			return ErrorOf(ann.Timeline(ctx, FromJSON[conductor.TimelineRequest]("%s", request)))
		}
		foreignCursor := conductor.Page{Cursor: ann.MustTimeline(`{"limit":1}`).NextCursor}
		for i, bad := range []struct {
			field string
			err   error
		}{
			{"node_id", node(`{}`)},
			{"key", node(`{"node_id":"x","key":"a.com"}`)},
			{"entity_type", node(`{"entity_type":"Individual","key":"Ann"}`)},
			{"include", node(`{"node_id":"domain:a.com","include":["all"]}`)},
			{"at_seq", node(`{"node_id":"domain:a.com","at_seq":4}`)},
			{"at_time", node(`{"node_id":"domain:a.com","at_seq":1,"at_time":"2020-01-01T00:00:00Z"}`)},
			{"limit", timeline(`{"limit":-1}`)},
			{"cursor", timeline(`{"cursor":"nonsense"}`)},
			{"group_by", timeline(`{"group_by":"day"}`)},
			{"after_seq", timeline(`{"after_seq":-1}`)},
			{"cursor", ErrorOf(ann.Queue(ctx, foreignCursor))},
			{"hops", ErrorOf(ann.ReadRegion(ctx, conductor.RegionRequest{Hops: new(-1)}))},
			{"command_id", ErrorOf(ann.Command(ctx, CommandID("")))},
			{"node_ids", ErrorOf(ann.TryClaim(`{}`))},
			{"node_ids[0]", ErrorOf(ann.TryClaim(`{"node_ids":[%q]}`, edge))},
			{"edge_ids[0]", ErrorOf(ann.TryClaim(`{"edge_ids":[%q]}`, DomainA))},
			{"entity_types[0]", ErrorOf(ann.TryClaim(`{"entity_types":["Domian"]}`))},
		} {
			assert.Equal(t, bad.field, RequireStatus(t, conductor.ValidationError, bad.err).Details["field"],
				"case %d", i)
		}
	})
}

func TestLimits(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		const mebibyte = 1 << 20
		ann, ctx := env.Agent("ann", "editor"), t.Context()
		person := func(id, properties string) error {
			return ErrorOf(ann.Try("create_node",
				fmt.Sprintf(`{"entity_type":"Individual","id":%q,"properties":%s}`, id, properties)))
		}
		sized := func(bytes int) string { return `{"v":"` + strings.Repeat("x", bytes-len(`{"v":""}`)) + `"}` }
		nested := func(depth int) string { return strings.Repeat(`{"v":`, depth) + "1" + strings.Repeat("}", depth) }
		require.NoError(t, person("full", sized(mebibyte)))
		require.NoError(t, person(strings.Repeat("i", 512), nested(32)))
		lease := ann.MustClaim(`{"node_ids":["x"],"ttl_seconds":3600}`)
		tooMany := conductor.Command{
			Type: "batch_mutation", Payload: conductor.Payload{Operations: make([]conductor.Operation, 10_001)},
		}

		for i, past := range []struct {
			limit int
			err   error
		}{
			{mebibyte, person("over", sized(mebibyte+1))},
			{mebibyte, ErrorOf(ann.Try("update_node", Increment("full")))},
			{32, person("deep", nested(33))},
			{512, person(strings.Repeat("i", 513), `{}`)},
			{10_000, ErrorOf(ann.Submit(ctx, tooMany))},
			{3600, ErrorOf(ann.TryClaim(`{"node_ids":["y"],"ttl_seconds":3601}`))},
			{3600, ErrorOf(ann.RenewClaim(ctx, conductor.RenewRequest{ClaimID: lease.ClaimID, TTLSeconds: 3601}))},
			{50, ErrorOf(ann.TryClaim(`{"node_ids":["y"],"wait_seconds":51}`))},
			{50, ErrorOf(ann.Timeline(ctx, conductor.TimelineRequest{WaitSeconds: 51}))},
		} {
			refusal := RequireStatus(t, conductor.LimitExceeded, past.err)
			assert.Equal(t, past.limit, refusal.Details["max"], "case %d", i)
			assert.Contains(t, refusal.Message, fmt.Sprint(past.limit))
		}
	})
}
