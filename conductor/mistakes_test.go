package conductor_test

import (
	"fmt"
	"math"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
)

func TestMistakeRecordingAnIdempotencyKeyBeforeTheCommandSucceeds(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann, bob := env.Agent("ann", "editor"), env.Agent("bob", "editor")
		const key = `{"idempotency_key":"k"}`
		ann.Refused(conductor.NotFound, "update_node", Increment(DomainA), key)
		lease := bob.ClaimNode(ann.CreateDomain("a.com"))
		ann.Refused(conductor.RegionBusy, "update_node", Increment(DomainA), key)
		bob.Release(lease)
		ann.Refused(conductor.VersionConflict, "update_node", Increment(DomainA), key, WithVersion(DomainA, 7))
		ann.Do("update_node", Increment(DomainA), key, `{"dry_run":true}`)

		assert.Equal(t, conductor.Success, ann.Do("update_node", Increment(DomainA), key).Status)
		assert.Equal(t, conductor.Duplicate, ann.Do("update_node", Increment(DomainA), key).Status)
		assert.Equal(t, "1", ann.Property(DomainA, "n"))
	})
}

// A trigger stands in for the crash: the transaction that took the command never commits.
func TestMistakePoppingACommandFromAQueueAndThenCrashing(t *testing.T) {
	t.Parallel()
	env := NewSQLiteEnv(t)
	ann := env.Agent("ann", "editor")
	lease := ann.ClaimNode(ann.CreateDomain("a.com"))
	id := ann.Enqueue(Increment(DomainA))
	repair := env.FailWrites("BEFORE UPDATE ON stored_commands")
	require.NoError(t, ErrorOf(ann.ReleaseClaim(t.Context(), conductor.ReleaseRequest{ClaimID: lease.ClaimID})))
	assert.Equal(t, "queued", ann.CommandInfo(id).State)
	assert.Empty(t, ann.Property(DomainA, "n"))
	require.NoError(t, env.Engine.Close())
	repair()

	ann = env.Peer().Agent("ann", "editor")
	ann.AwaitState(id, "applied")
	assert.Equal(t, "1", ann.Property(DomainA, "n"))
}

func TestMistakeLinkingToANodeAfterSomeoneDeletedIt(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		linker, deleter := env.Agent("linker", "editor"), env.Peer().Agent("deleter", "editor")
		linker.CreateDomain("a.com", "b.com")
		edgeTo := func(id string) string {
			return fmt.Sprintf(`{"source_id":%q,"target_id":%q,"edge_type":"X"}`, DomainA, id)
		}

		lease := deleter.ClaimNode(DomainB)
		late := linker.Do("create_edge", edgeTo(DomainB), `{"queue":true}`)
		deleter.Do("delete_node", IDOnly(DomainB), WithClaim(lease))
		deleter.Release(lease)
		assert.Equal(t, "NOT_FOUND", linker.AwaitState(late.CommandID, "dead_lettered").FailureReason)

		for range 10 {
			linker.CreateDomain("b.com")
			var race sync.WaitGroup
			race.Go(func() { assert.NoError(t, ErrorOf(deleter.Try("delete_node", IDOnly(DomainB)))) })
			_, err := linker.Try("create_edge", edgeTo(DomainB))
			race.Wait()
			assert.Contains(t, []conductor.Status{conductor.Success, conductor.NotFound}, conductor.StatusOf(err))
			assert.Empty(t, linker.MustReadNode(`{"node_id":%q,"include":["edges"]}`, DomainA).Edges)
		}
	})
}

func TestMistakeAHolderWhoseClaimExpiredWritingAnyway(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		require.NoError(t, env.Engine.Close()) // so that no sweep notices the expiry first
		ann := env.PassivePeer().Agent("ann", "editor")
		lease := ann.ClaimNode(ann.CreateDomain("a.com"))
		env.Advance(121 * time.Second)
		assert.Empty(t, ann.Overview().Claims)
		assert.Equal(t, "expired",
			ann.Refused(conductor.ClaimLost, "update_node", Increment(DomainA), WithClaim(lease)).Details["reason"])
		ann.Refused(conductor.ClaimLost, "update_node", Increment(DomainA), WithClaim(lease), `{"queue":true}`)
		assert.Empty(t, ann.Property(DomainA, "n"))
	})
}

func TestMistakeABatchCarryingAnOperationThatItsRoleMayNotSendAlone(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "expansion")
		ann.CreateDomain("a.com")
		for _, forbidden := range []string{
			`{"command_type":"delete_node","payload":{"id":"domain:a.com"}}`,
			`{"command_type":"update_node","payload":{"id":"domain:a.com","properties":{"x":1}}}`,
			`{"command_type":"create_node",` +
				`"payload":{"entity_type":"Domain","properties":{"domain":"a.com","x":1},"if_exists":"merge"}}`,
		} {
			refusal := ann.Refused(conductor.PermissionDenied, "batch_mutation",
				`{"operations":[{"command_type":"create_node","payload":`+NewDomain("b.com")+`},`+forbidden+`]}`)
			assert.Contains(t, refusal.Details["field"], "operations[1]")
		}
		assert.EqualValues(t, 1, ann.Overview().Seq)
	})
}

func TestMistakePriorityAndTimePackedIntoOneFloat(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		ann := env.Agent("ann", "editor")
		lease := ann.ClaimNode(ann.CreateDomain("a.com"))
		// As floats, the three highest are one number, and so are the two lowest.
		for arrival, priority := range []int64{
			math.MinInt64, 0, math.MaxInt64 - 1, math.MinInt64 + 1, math.MaxInt64, 0, math.MaxInt64, 0,
		} {
			ann.Enqueue(RecordOrder(DomainA, arrival), fmt.Sprintf(`{"priority":%d}`, priority))
		}
		ann.Release(lease)
		assert.Equal(t, "[4,6,2,1,5,7,3,0]", ann.Property(DomainA, "order"))
	})
}

func TestMistakeEscapingOrStrippingUserText(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		const text = `Röbert'); DROP TABLE graph_events;-- <b>&amp; "$1" \ %_ TEXTS($2) 😀`
		quoted := fmt.Sprintf("%q", text)
		ann := env.Agent(text, "editor")
		arguments := fmt.Sprintf(`{"idempotency_key":%s,"correlation_id":%[1]s,"causation_id":%[1]s,"note":%[1]s}`,
			quoted)
		payload := fmt.Sprintf(`{"entity_type":"Phrase","id":%s,"properties":{"text":%[1]s,%[1]s:1}}`, quoted)
		ann.Do("create_node", payload, arguments)
		assert.Equal(t, conductor.Duplicate, ann.Do("create_node", payload, arguments).Status)
		edge := ann.Do("create_edge",
			fmt.Sprintf(`{"source_id":%s,"target_id":%q,"edge_type":%[1]s}`, quoted, ann.CreateDomain("a.com")))

		assert.Equal(t, fmt.Sprintf(`{"text":%s,%[1]s:1}`, quoted), string(ann.Entity(text).Properties))
		assert.Equal(t, text, ann.Entity(edge.Changes[0].ID).EdgeType)
		events := ann.MustTimeline(`{"node_id":%s,"agent_id":%[1]s,"correlation_id":%[1]s}`, quoted).Events
		require.Len(t, events, 1)
		assert.Equal(t, []string{text, text}, []string{events[0].CausationID, events[0].Metadata.Note})
		ann.MustClaim(`{"node_ids":[%s],"purpose":%[1]s}`, quoted)
		assert.Equal(t, text, ann.Overview().Claims[0].Purpose)
	})
}

func TestMistakeNumbersThroughFloat64AndNULOrKeyOrderLost(t *testing.T) {
	t.Parallel()
	EachStore(t, func(t *testing.T, env *Env) {
		const members = `"z":9007199254740993,"big":123456789012345678901234567890,` +
			`"fine":0.10000000000000000000001,"spelt":1.50E+3,` +
			`"nul":"a\u0000b","\u0000":1,"":2,"a.b*":3,"lone":"\ud800","html":"<&>",` +
			`"nest":{"y":[null,{"b":1,"a":[]}],"x":null}`
		ann := env.Agent("ann", "editor")
		created := ann.Do("create_node", `{"entity_type":"Individual","id":"direct","properties":{`+members+`}}`)
		ann.Do("create_node", `{"entity_type":"Individual","id":"queued"}`)
		lease := ann.ClaimNode("queued")
		ann.Enqueue(`{"id":"queued","properties":{` + members + `}}`)
		ann.Release(lease)
		assert.Equal(t, "{"+members+"}", string(ann.Entity("direct").Properties))
		assert.Equal(t, "{"+members+"}", string(ann.Entity("queued").Properties))

		ann.Do("update_node", `{"id":"direct","increment":{"z":1}}`)
		assert.Equal(t, "9007199254740994", ann.Property("direct", "z"))
		assert.Equal(t, "{"+members+"}",
			string(ann.MustReadNode(`{"node_id":"direct","at_seq":%d}`, created.Seq).Node.Properties))
	})
}
