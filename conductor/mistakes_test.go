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
)

func TestMistakeRecordingAnIdempotencyKeyBeforeTheCommandSucceeds(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann, bob := w.agent("ann", "editor"), w.agent("bob", "editor")
		const key = `{"idempotency_key":"k"}`
		ann.refused(conductor.NotFound, "update_node", bump(aCom), key)
		lease := bob.holdNode(ann.domain("a.com"))
		ann.refused(conductor.RegionBusy, "update_node", bump(aCom), key)
		bob.letGo(lease)
		ann.refused(conductor.VersionConflict, "update_node", bump(aCom), key, expecting(aCom, 7))
		ann.do("update_node", bump(aCom), key, `{"dry_run":true}`)

		assert.Equal(t, conductor.Success, ann.do("update_node", bump(aCom), key).Status)
		assert.Equal(t, conductor.Duplicate, ann.do("update_node", bump(aCom), key).Status)
		assert.Equal(t, "1", ann.property(aCom, "n"))
	})
}

// A trigger stands in for the crash: the transaction that took the command never commits.
func TestMistakePoppingACommandFromAQueueAndThenCrashing(t *testing.T) {
	t.Parallel()
	w := newSQLiteWorld(t)
	ann := w.agent("ann", "editor")
	lease := ann.holdNode(ann.domain("a.com"))
	id := ann.enqueue(bump(aCom))
	mend := w.failWrites("BEFORE UPDATE ON stored_commands")
	require.NoError(t, errorOf(ann.ReleaseClaim(t.Context(), conductor.ReleaseRequest{ClaimID: lease.ClaimID})))
	assert.Equal(t, "queued", ann.fate(id).State)
	assert.Empty(t, ann.property(aCom, "n"))
	require.NoError(t, w.engine.Close())
	mend()

	ann = w.peer().agent("ann", "editor")
	ann.awaitState(id, "applied")
	assert.Equal(t, "1", ann.property(aCom, "n"))
}

func TestMistakeLinkingToANodeAfterSomeoneDeletedIt(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		linker, deleter := w.agent("linker", "editor"), w.peer().agent("deleter", "editor")
		linker.domain("a.com", "b.com")
		edgeTo := func(id string) string {
			return fmt.Sprintf(`{"source_id":%q,"target_id":%q,"edge_type":"X"}`, aCom, id)
		}

		lease := deleter.holdNode(bCom)
		late := linker.do("create_edge", edgeTo(bCom), `{"queue":true}`)
		deleter.do("delete_node", idOnly(bCom), under(lease))
		deleter.letGo(lease)
		assert.Equal(t, "NOT_FOUND", linker.awaitState(late.CommandID, "dead_lettered").FailureReason)

		for range 10 {
			linker.domain("b.com")
			var race sync.WaitGroup
			race.Go(func() { assert.NoError(t, errorOf(deleter.try("delete_node", idOnly(bCom)))) })
			_, err := linker.try("create_edge", edgeTo(bCom))
			race.Wait()
			assert.Contains(t, []conductor.Status{conductor.Success, conductor.NotFound}, conductor.StatusOf(err))
			assert.Empty(t, linker.nodeReply(`{"node_id":%q,"include":["edges"]}`, aCom).Edges)
		}
	})
}

func TestMistakeAHolderWhoseClaimExpiredWritingAnyway(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		require.NoError(t, w.engine.Close()) // so that no sweep notices the expiry first
		ann := w.passivePeer().agent("ann", "editor")
		lease := ann.holdNode(ann.domain("a.com"))
		w.pass(121 * time.Second)
		assert.Empty(t, ann.overview().Claims)
		assert.Equal(t, "expired", ann.refused(conductor.ClaimLost, "update_node", bump(aCom), under(lease)).Details["reason"])
		ann.refused(conductor.ClaimLost, "update_node", bump(aCom), under(lease), `{"queue":true}`)
		assert.Empty(t, ann.property(aCom, "n"))
	})
}

func TestMistakeABatchCarryingAnOperationThatItsRoleMayNotSendAlone(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann := w.agent("ann", "expansion")
		ann.domain("a.com")
		for _, smuggled := range []string{
			`{"command_type":"delete_node","payload":{"id":"domain:a.com"}}`,
			`{"command_type":"update_node","payload":{"id":"domain:a.com","properties":{"x":1}}}`,
			`{"command_type":"create_node","payload":{"entity_type":"Domain","properties":{"domain":"a.com","x":1},"if_exists":"merge"}}`,
		} {
			refusal := ann.refused(conductor.PermissionDenied, "batch_mutation",
				`{"operations":[{"command_type":"create_node","payload":`+newDomain("b.com")+`},`+smuggled+`]}`)
			assert.Contains(t, refusal.Details["field"], "operations[1]")
		}
		assert.EqualValues(t, 1, ann.overview().Seq)
	})
}

func TestMistakePriorityAndTimePackedIntoOneFloat(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		ann := w.agent("ann", "editor")
		lease := ann.holdNode(ann.domain("a.com"))
		// As floats, the three highest are one number, and so are the two lowest.
		for arrival, priority := range []int64{math.MinInt64, 0, math.MaxInt64 - 1, math.MinInt64 + 1, math.MaxInt64, 0, math.MaxInt64, 0} {
			ann.enqueue(trace(aCom, arrival), fmt.Sprintf(`{"priority":%d}`, priority))
		}
		ann.letGo(lease)
		assert.Equal(t, "[4,6,2,1,5,7,3,0]", ann.property(aCom, "order"))
	})
}

func TestMistakeEscapingOrStrippingUserText(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		const text = `Röbert'); DROP TABLE graph_events;-- <b>&amp; "$1" \ %_ TEXTS($2) 😀`
		quoted := fmt.Sprintf("%q", text)
		ann := w.agent(text, "editor")
		arguments := fmt.Sprintf(`{"idempotency_key":%s,"correlation_id":%[1]s,"causation_id":%[1]s,"note":%[1]s}`, quoted)
		payload := fmt.Sprintf(`{"entity_type":"Phrase","id":%s,"properties":{"text":%[1]s,%[1]s:1}}`, quoted)
		ann.do("create_node", payload, arguments)
		assert.Equal(t, conductor.Duplicate, ann.do("create_node", payload, arguments).Status)
		edge := ann.do("create_edge", fmt.Sprintf(`{"source_id":%s,"target_id":%q,"edge_type":%[1]s}`, quoted, ann.domain("a.com")))

		assert.Equal(t, fmt.Sprintf(`{"text":%s,%[1]s:1}`, quoted), string(ann.entity(text).Properties))
		assert.Equal(t, text, ann.entity(edge.Changes[0].ID).EdgeType)
		events := ann.timelinePage(`{"node_id":%s,"agent_id":%[1]s,"correlation_id":%[1]s}`, quoted).Events
		require.Len(t, events, 1)
		assert.Equal(t, []string{text, text}, []string{events[0].CausationID, events[0].Metadata.Note})
		ann.hold(`{"node_ids":[%s],"purpose":%[1]s}`, quoted)
		assert.Equal(t, text, ann.overview().Claims[0].Purpose)
	})
}

func TestMistakeNumbersThroughFloat64AndNULOrKeyOrderLost(t *testing.T) {
	t.Parallel()
	eachStore(t, func(t *testing.T, w *world) {
		const members = `"z":9007199254740993,"big":123456789012345678901234567890,"fine":0.10000000000000000000001,"spelt":1.50E+3,` +
			`"nul":"a\u0000b","\u0000":1,"":2,"a.b*":3,"lone":"\ud800","html":"<&>","nest":{"y":[null,{"b":1,"a":[]}],"x":null}`
		ann := w.agent("ann", "editor")
		created := ann.do("create_node", `{"entity_type":"Individual","id":"direct","properties":{`+members+`}}`)
		ann.do("create_node", `{"entity_type":"Individual","id":"queued"}`)
		lease := ann.holdNode("queued")
		ann.enqueue(`{"id":"queued","properties":{` + members + `}}`)
		ann.letGo(lease)
		assert.Equal(t, "{"+members+"}", string(ann.entity("direct").Properties))
		assert.Equal(t, "{"+members+"}", string(ann.entity("queued").Properties))

		ann.do("update_node", `{"id":"direct","increment":{"z":1}}`)
		assert.Equal(t, "9007199254740994", ann.property("direct", "z"))
		assert.Equal(t, "{"+members+"}", string(ann.nodeReply(`{"node_id":"direct","at_seq":%d}`, created.Seq).Node.Properties))
	})
}
