package compat

import (
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

// The nodes that the tests refer to again.
const (
	hubID     = "domain:hub.example"
	twinID    = "domain:twin.example"
	goneID    = "domain:gone.example"
	noiseID   = "domain:noise.example"
	claimedID = "domain:claimed.example"
	spareID   = "domain:spare.example"
	cveID     = "cve:2024-1"
)

// leftovers names what the release left in the store for the current version to carry on with.
type leftovers struct {
	// firstEventID is the event of keyedWrite.
	firstEventID string
	// revertEventID is the revert of the run "noise".
	revertEventID string
	// seqBeforeDeletes is an event at which goneID and twinID were nodes of their own.
	seqBeforeDeletes int64

	claimID, queuedID, urgentID string
	// deniedID is a dead letter that its sender's role did not allow, and staleID one that was refused in the queue.
	deniedID, staleID string

	// The workflow has three runs: one has an open task, one a leased task, and one waits for a person.
	openRunID, leasedRunID, waitingRunID string
	leasedTaskID, awaitID                string
}

func command(run, commandType string, payload object) object {
	return object{"command_type": commandType, "correlation_id": run, "payload": payload}
}

func createNode(run, entityType string, properties object) object {
	return command(run, "create_node", object{"entity_type": entityType, "properties": properties})
}

func createEdge(run, source, edgeType, target string) object {
	return command(run, "create_edge", object{"source_id": source, "edge_type": edgeType, "target_id": target})
}

func setProperty(run, id, name string, value any) object {
	return command(run, "update_node", object{"id": id, "properties": object{name: value}})
}

// with adds one argument to a call.
func with(arguments object, name string, value any) object {
	arguments[name] = value
	return arguments
}

// keyedWrite is JSON text, so that its large number, key order and escapes reach the store as written.
const keyedWrite = `{"command_type":"create_node","correlation_id":"setup","idempotency_key":"hub","note":"first",
	"payload":{"entity_type":"Domain","properties":{"domain":"hub.example","hits":1,"tags":["seed","old"],"draft":true,
	"title":"Zürich lighthouse","exact":{"z":12345678901234567890,"a":"\u0000"}}}}`

func (a agents) fill(t *testing.T) leftovers {
	var left leftovers
	a.writeHistory(&left)
	a.writeReverts(&left)
	a.writeDeadLetters(t, &left)
	a.writeQueue(&left)
	a.startWorkflows(t, &left)
	return left
}

func (a agents) writeHistory(left *leftovers) {
	a.admin.Must("define_type", `{"name":"cve","key":"id",
		"schema":{"type":"object","properties":{"id":{"type":"string"},"score":{"type":"number"}}}}`)
	left.firstEventID = a.scanner.Must("submit_command", keyedWrite).Get("event_id").Str
	for _, write := range []object{
		createNode("setup", "Domain", object{"domain": "twin.example", "tags": []string{"twin"}, "title": "Other"}),
		createNode("setup", "Domain", object{"domain": "gone.example"}),
		createNode("setup", "Domain", object{"domain": "claimed.example"}),
		createNode("setup", "Domain", object{"domain": "spare.example"}),
		createNode("setup", "cve", object{"id": "2024-1", "score": 5}),
		createEdge("setup", twinID, "HAS", cveID),
		createEdge("setup", hubID, "LINKS_TO", goneID),
		command("enrich", "update_node", object{
			"id": hubID, "properties": object{"registrar": "Acme"}, "unset": []string{"draft"},
			"add_to_set": object{"tags": []string{"enriched"}}, "increment": object{"hits": 2.5},
		}),
		command("enrich", "update_node", object{"id": hubID, "remove_from_set": object{"tags": []string{"old"}}}),
	} {
		a.scanner.Must("submit_command", write)
	}
	later := command("later", "update_node", object{
		"id": hubID, "add_to_set": object{"tags": []string{"later"}}, "increment": object{"hits": 10},
	})
	left.seqBeforeDeletes = a.admin.Must("submit_command", later).Get("seq").Int()
	a.admin.Must("submit_command", command("merge", "merge_nodes", object{"id": hubID, "from_ids": []string{twinID}}))
	a.admin.Must("submit_command", command("prune", "delete_node", object{"id": goneID}))
	elsewhere := with(createNode("setup", "Ip", object{"address": "192.0.2.1"}), "workspace", "second")
	a.admin.Must("submit_command", elsewhere)
}

func (a agents) writeReverts(left *leftovers) {
	a.scanner.Must("submit_command", createNode("noise", "Domain", object{"domain": "noise.example"}))
	a.scanner.Must("submit_command", setProperty("noise", cveID, "score", 9))
	left.revertEventID = a.admin.Must("revert_run", object{"correlation_id": "noise"}).Get("event_id").Str
}

func (a agents) writeDeadLetters(t *testing.T, left *leftovers) {
	forbidden := command("denied", "delete_node", object{"id": spareID})
	a.scanner.Expect(conductor.PermissionDenied, "submit_command", forbidden)
	left.deniedID = a.admin.Must("dlq_list", object{}).Get("entries.0.command_id").Str

	claim := object{"claim_id": a.admin.Must("claim_region", object{"node_ids": []string{spareID}}).Get("claim_id").Str}
	stale := with(setProperty("stale", spareID, "seen", true), "expected_versions", object{spareID: 1})
	left.staleID = a.enqueue(stale)
	a.admin.Must("submit_command", with(setProperty("holder", spareID, "seen", false), "claim_id", claim["claim_id"]))
	a.admin.Must("release_claim", claim)
	a.flushQueue()
	require.EqualValues(t, 2, a.admin.Must("dlq_list", object{}).Get("total").Int())
}

func (a agents) writeQueue(left *leftovers) {
	claim := object{"node_ids": []string{claimedID}, "ttl_seconds": 3600, "purpose": "review"}
	left.claimID = a.admin.Must("claim_region", claim).Get("claim_id").Str
	left.queuedID = a.enqueue(queuedWrite())
	left.urgentID = a.enqueue(with(setProperty("queued", claimedID, "winner", "urgent"), "priority", 5))
}

func queuedWrite() object {
	return with(setProperty("queued", claimedID, "winner", "ordinary"), "idempotency_key", "queued")
}

// enqueue sends a write that a claim holds up, and returns its command id.
func (a agents) enqueue(write object) string {
	return a.scanner.Expect(conductor.Queued, "submit_command", queueing(write)).Get("command_id").Str
}

func queueing(write object) object { return with(with(write, "queue", true), "ttl_seconds", 3600) }

// flushQueue returns once the queued commands whose region is free have run: they go before any later write.
func (a agents) flushQueue() {
	count := object{"id": cveID, "increment": object{"flushes": 1}}
	a.admin.Must("submit_command", command("flush", "update_node", count))
}

const reviewWorkflow = `{"name":"review","graph":{"entryStepId":"enrich","steps":[
	{"id":"enrich","kind":"agent","agentId":"enrichers","prompt":"Look at {{ctx.domain}}.","timeout":"PT2H",
	 "resultSchema":{"type":"object","required":["summary"],"properties":{"summary":{"type":"string"}}}},
	{"id":"approve","kind":"human","fallbackTransitionId":"no",
	 "human":{"principal":{"kind":"role","ref":"reviewers"},"deadline":"P2D",
	 "message":"Keep {{steps.enrich.summary}}?"}},
	{"id":"keep","kind":"action","actionId":"submit_command","input":{"command_type":"create_node","payload":{
	 "entity_type":"Domain","properties":{"domain":"{{ctx.domain}}","summary":"{{steps.enrich.summary}}"}}}},
	{"id":"drop","kind":"action","actionId":"noop"}],
	"transitions":[
	{"id":"enriched","source":"enrich","target":"approve"},
	{"id":"yes","source":"approve","target":"keep","guard":{"op":"eq","path":"stepResult.approved","value":true}},
	{"id":"no","source":"approve","target":"drop"}]}}`

func (a agents) startWorkflows(t *testing.T, left *leftovers) {
	a.admin.Must("manage_workflows", object{"action": "set_role", "name": "reviewers", "holders": []string{"admin"}})
	a.admin.Must("publish_workflow", reviewWorkflow)
	start := func(domain string) string {
		return a.admin.Must("start_workflow", startReview(domain)).Get("correlation_id").Str
	}

	left.waitingRunID = start("waiting.example")
	a.completeTask(a.leaseTask(t, left.waitingRunID), "waiting.example")
	left.awaitID = a.awaitOf(t, left.waitingRunID)

	left.leasedRunID = start("leased.example")
	left.leasedTaskID = a.leaseTask(t, left.leasedRunID)

	left.openRunID = start("open.example")
}

func startReview(domain string) object {
	return object{"name": "review", "input": object{"domain": domain}, "idempotency_key": domain}
}

// leaseTask takes the next task, which must belong to the given run, and returns its id.
func (a agents) leaseTask(t *testing.T, runID string) string {
	task := a.scanner.Must("next_task", object{"queue": "enrichers", "lease_seconds": 3600}).Get("task")
	require.Equal(t, runID, task.Get("correlation_id").Str, task.Raw)
	require.Regexp(t, `^Look at \w+\.example\.$`, task.Get("prompt").Str)
	return task.Get("task_id").Str
}

func (a agents) completeTask(taskID, domain string) {
	a.scanner.Must("complete_task", object{"task_id": taskID, "result": object{"summary": "notes on " + domain}})
}

func (a agents) awaitOf(t *testing.T, runID string) string {
	awaits := a.admin.Must("list_awaits", object{"correlation_id": runID}).Get("awaits").Array()
	require.Len(t, awaits, 1)
	return awaits[0].Get("await_id").Str
}
