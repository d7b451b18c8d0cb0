package compat

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
)

// properties returns a node's present properties.
func (a agents) properties(id string) gjson.Result {
	return a.admin.Must("read_node_with_version", object{"node_id": id}).Get("node.properties")
}

func (a agents) checkReceipts(t *testing.T, left leftovers) {
	repeat := a.scanner.Expect(conductor.Duplicate, "submit_command", keyedWrite)
	assert.Equal(t, left.firstEventID, repeat.Get("event_id").Str)
	otherWrite := with(setProperty("setup", hubID, "title", "Another"), "idempotency_key", "hub")
	a.scanner.Expect(conductor.IdempotencyKeyReused, "submit_command", otherWrite)

	repeat = a.scanner.Expect(conductor.Duplicate, "submit_command", queueing(queuedWrite()))
	assert.Equal(t, left.queuedID, repeat.Get("command_id").Str)
	repeat = a.admin.Expect(conductor.Duplicate, "start_workflow", startReview("open.example"))
	assert.Equal(t, left.openRunID, repeat.Get("correlation_id").Str)
	a.admin.Expect(conductor.Duplicate, "publish_workflow", reviewWorkflow)
}

func (a agents) checkSearch(t *testing.T) {
	a.admin.Must("submit_command", createNode("new", "Domain", object{"domain": "new.example", "title": "Lighthouse"}))
	found := a.admin.Must("search_graph", object{"query": "lighthouse"}).Get("nodes.#.id")
	assert.ElementsMatch(t, []string{hubID, "domain:new.example"}, texts(found))
}

func (a agents) checkTypesAndMerges(t *testing.T) {
	a.admin.Expect(conductor.ValidationError, "submit_command", setProperty("new", cveID, "score", "high"))
	a.admin.Expect(conductor.AlreadyExists, "submit_command", createNode("new", "cve", object{"id": "2024-1"}))
	a.admin.Expect(conductor.AlreadyExists, "submit_command", createEdge("new", hubID, "HAS", cveID))
	merged := a.admin.Must("read_node_with_version", object{"entity_type": "Domain", "key": "twin.example"})
	assert.Equal(t, hubID, merged.Get("node.id").Str)
}

func (a agents) checkClaimAndQueue(t *testing.T, left leftovers) {
	a.scanner.Expect(conductor.RegionBusy, "submit_command", setProperty("new", claimedID, "winner", "intruder"))
	a.admin.Must("submit_command", with(setProperty("holder", claimedID, "winner", "holder"), "claim_id", left.claimID))
	a.admin.Must("release_claim", object{"claim_id": left.claimID})
	a.flushQueue()
	for _, id := range []string{left.queuedID, left.urgentID} {
		assert.Equal(t, "applied", a.admin.Must("get_command", object{"command_id": id}).Get("state").Str)
	}
	assert.Equal(t, "ordinary", a.properties(claimedID).Get("winner").Str, "the higher priority runs first")
}

func (a agents) checkDeadLetters(t *testing.T, left leftovers) {
	a.admin.Expect(conductor.VersionConflict, "dlq_retry", object{"command_id": left.staleID})
	a.admin.Must("dlq_dismiss", object{"command_id": left.staleID})
	a.admin.Must("dlq_retry", object{"command_id": left.deniedID})
	a.admin.Expect(conductor.NotFound, "read_node_with_version", object{"node_id": spareID})
	assert.Empty(t, a.admin.Must("dlq_list", object{}).Get("entries").Array())
}

func (a agents) checkReverts(t *testing.T, left leftovers) {
	a.admin.Expect(conductor.AlreadyReverted, "revert_run", object{"correlation_id": "noise"})
	a.admin.Must("revert_event", object{"event_id": left.revertEventID})
	assert.Equal(t, "noise.example", a.properties(noiseID).Get("domain").Str)
	assert.EqualValues(t, 9, a.properties(cveID).Get("score").Int())

	a.admin.Must("revert_run", object{"correlation_id": "prune"})
	a.admin.Must("revert_run", object{"correlation_id": "merge"})
	assert.Equal(t, "Other", a.properties(twinID).Get("title").Str)
	neighbours := a.admin.Must("read_region", object{"node_ids": []string{hubID}, "hops": 1}).Get("nodes.#.id")
	assert.ElementsMatch(t, []string{hubID, goneID}, texts(neighbours))

	// Only this run's part goes: the later run's tag and increment stay.
	a.scanner.Must("revert_run", object{"correlation_id": "enrich"})
	hub := a.properties(hubID)
	assert.ElementsMatch(t, []string{"seed", "old", "later"}, texts(hub.Get("tags")))
	assert.Equal(t, "11", hub.Get("hits").Raw)
	assert.True(t, hub.Get("draft").Bool(), hub.Raw)
	assert.False(t, hub.Get("registrar").Exists(), hub.Raw)
}

func (a agents) checkWorkflows(t *testing.T, left leftovers) {
	finish := func(runID, awaitID, domain string) {
		a.admin.Must("respond_to_await", object{"await_id": awaitID, "approved": true})
		run := a.admin.Must("read_run", object{"correlation_id": runID, "until": "ended", "wait_seconds": 50})
		require.Equal(t, "completed", run.Get("state").Str, run.Raw)
		assert.Equal(t, "notes on "+domain, a.properties("domain:"+domain).Get("summary").Str)
	}
	finish(left.waitingRunID, left.awaitID, "waiting.example")

	// The leased task is older, so getting the open one shows that the lease has held.
	a.completeTask(a.leaseTask(t, left.openRunID), "open.example")
	finish(left.openRunID, a.awaitOf(t, left.openRunID), "open.example")

	a.completeTask(left.leasedTaskID, "leased.example")
	finish(left.leasedRunID, a.awaitOf(t, left.leasedRunID), "leased.example")
}
