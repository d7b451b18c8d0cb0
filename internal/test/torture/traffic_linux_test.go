package torture

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
)

const (
	activeCells = 4
	claimTTL    = 300 * time.Millisecond
	callTimeout = time.Minute
	// backOff keeps an agent from spinning while its server is down.
	backOff = 20 * time.Millisecond
)

type object = map[string]any

// agent sends a seeded mix of calls to either server, and records what it sees.
type agent struct {
	*cluster
	connection
	name   string
	random *rand.Rand
	sent   int
	// seen holds the versions that the agent last saw in each cell, and revertible holds its last event there.
	seen       map[cell][2]int64
	revertible map[cell]string
}

func (a *agent) work(ctx context.Context) {
	defer a.disconnect()
	for ctx.Err() == nil {
		c := cell(int(a.firstCell.Load()) + a.random.IntN(activeCells))
		side := a.random.IntN(2)
		one := [2]bool{side == 0, side == 1}
		switch roll := a.random.IntN(100); {
		case roll < 30:
			a.read(c)
		case roll < 55:
			a.write(a.newCall(put, c, one), object{})
		case roll < 70:
			a.write(a.newCall(put, c, [2]bool{true, true}), object{})
		case roll < 78 && a.seen[c][side] > 0:
			a.write(a.newCall(remove, c, one), object{})
		case roll < 88:
			a.write(a.newCall(set, c, one), object{
				"queue": true, "priority": a.random.IntN(3), "ttl_seconds": 1 + a.random.IntN(3),
			})
		case roll < 96 && a.revertible[c] != "":
			a.revert(c)
		case roll >= 96:
			a.writeUnderClaim(c, side)
		}
	}
}

func (a *agent) newCall(what action, c cell, sides [2]bool) *call {
	a.sent++
	started := &call{
		request: request{what, c, sides, a.seen[c], fmt.Sprint(a.name, "-", a.sent)}, agent: a.name, sent: time.Now(),
	}
	a.history.record(func() { a.history.calls = append(a.history.calls, started) })
	return started
}

// send makes one attempt on a random server, and occasionally disconnects before the answer. It returns false if the
// outcome is unknown.
func (a *agent) send(tool string, arguments object) (mcpclient.Reply, bool) {
	timeout := callTimeout
	if a.random.IntN(50) == 0 {
		timeout = time.Duration(a.random.Int64N(int64(8 * time.Millisecond)))
	}
	reply, err := a.call(a.cluster, a.random.IntN(servers), timeout, tool, arguments)
	switch reply.Status {
	case conductor.Unavailable:
		a.unavailable.Add(1)
	case conductor.Internal, conductor.ValidationError:
		a.t.Errorf("%s %v: %s", tool, arguments, reply.Raw)
	}
	if err != nil || reply.Status == conductor.Unavailable {
		time.Sleep(backOff)
		return reply, false
	}
	return reply, true
}

func (a *agent) read(c cell) {
	reading := a.newCall(read, c, [2]bool{true, true})
	reply, answered := a.send("read_region", object{"node_ids": []string{c.node(0), c.node(1)}, "hops": 0})
	if !answered {
		return
	}
	reading.returned, reading.outcome = time.Now(), done
	for side := range reading.nodes {
		if found := reply.Get(`nodes.#(id=="` + c.node(side) + `")`); found.Exists() {
			reading.nodes[side] = node{true, found.Get("version").Int(), found.Get("properties.value").Str}
		}
	}
	a.seen[c] = [2]int64{reading.nodes[0].version, reading.nodes[1].version}
}

// command adds the request's write to the arguments of submit_command. A write to both nodes is a batch that also
// creates their edge.
func (r request) command(arguments object) object {
	var operations []object
	versions := object{}
	for side, written := range r.sides {
		if !written {
			continue
		}
		id := r.cell.node(side)
		operation := object{
			"command_type": "update_node", "payload": object{"id": id, "properties": object{"value": r.name}},
		}
		if r.action == remove {
			operation = object{"command_type": "delete_node", "payload": object{"id": id}}
		} else if r.action == put && r.expected[side] == 0 {
			operation = object{"command_type": "create_node", "payload": object{
				"entity_type": "Domain", "properties": object{"domain": r.cell.domain(side), "value": r.name},
			}}
		}
		operations = append(operations, operation)
		if r.action != set {
			versions[id] = r.expected[side]
		}
	}
	whole := operations[0]
	if len(operations) > 1 {
		link := object{
			"id":        r.cell.edge(),
			"source_id": r.cell.node(0),
			"target_id": r.cell.node(1),
			"edge_type": "LINKS",
			"if_exists": "skip",
		}
		operations = append(operations, object{"command_type": "create_edge", "payload": link})
		whole = object{"command_type": "batch_mutation", "payload": object{"operations": operations}}
	}
	arguments["command_type"], arguments["payload"] = whole["command_type"], whole["payload"]
	arguments["expected_versions"], arguments["idempotency_key"], arguments["note"] = versions, r.name, r.name
	return arguments
}

// write submits a call and returns the last reply. While the outcome is unknown it resends under the same key, but
// gives up one time in four. It also resends one acknowledged write in ten.
func (a *agent) write(c *call, arguments object) (last mcpclient.Reply) {
	arguments = c.command(arguments)
	inDoubt := false
	for {
		reply, answered := a.send("submit_command", arguments)
		if !answered {
			inDoubt = true
			if a.random.IntN(4) == 0 {
				return last
			}
			continue
		}
		last = reply
		a.recordReply(c, reply, inDoubt)
		if c.outcome != done || a.random.IntN(10) > 0 {
			return last
		}
	}
}

var refusals = map[conductor.Status]outcome{conductor.VersionConflict: stale, conductor.NotFound: missing}

// recordReply records a reply in its call. inDoubt says that an earlier attempt got no answer.
func (a *agent) recordReply(c *call, reply mcpclient.Reply, inDoubt bool) {
	eventID := reply.Get("event_id").Str
	switch {
	case c.outcome == done:
		c.eventIDs = append(c.eventIDs, eventID)
	case eventID != "":
		c.returned, c.outcome, c.eventIDs, a.revertible[c.cell] = time.Now(), done, []string{eventID}, eventID
		a.recordChanges(c, reply.Get("changes"))
		a.acknowledged.Add(1)
	case reply.Get("command_id").Exists():
		c.queuedAs = reply.Get("command_id").Str
	case !inDoubt: // otherwise an earlier attempt may still be applied
		c.returned, c.outcome = time.Now(), cmp.Or(refusals[reply.Status], refused)
	}
}

func (a *agent) recordChanges(c *call, changes gjson.Result) {
	seen := a.seen[c.cell]
	for side := range c.nodes {
		found := changes.Get(`#(id=="` + c.cell.node(side) + `")`)
		if found.Exists() && found.Get("op").Str != "unchanged" {
			c.nodes[side] = node{exists: found.Get("op").Str != "deleted", version: found.Get("version").Int()}
			seen[side] = c.nodes[side].liveVersion()
		}
	}
	a.seen[c.cell] = seen
}

func (a *agent) revert(c cell) {
	reverting := a.newCall(revert, c, [2]bool{})
	onConflict := []string{"abort", "keep"}[a.random.IntN(2)]
	arguments := object{"event_id": a.revertible[c], "on_conflict": onConflict, "note": reverting.name}
	if reply, answered := a.send("revert_event", arguments); answered {
		a.recordReply(reverting, reply, false)
	}
}

// writeUnderClaim claims a node, writes it and records the lease. Sometimes it works for longer than the claim lasts,
// and sometimes it does not release the claim.
func (a *agent) writeUnderClaim(c cell, side int) {
	claim, _ := a.send("claim_region", object{
		"node_ids": []string{c.node(side)}, "ttl_seconds": claimTTL.Seconds(), "wait_seconds": 0.05,
	})
	if claim.Status != conductor.Success {
		return
	}
	expires := claim.Get("expires_at").Time()
	granted := lease{a.name, c.node(side), expires.Add(-claimTTL), expires}
	slowWork := claimTTL / 10
	if a.random.IntN(10) == 0 {
		slowWork = 2 * claimTTL
	}
	time.Sleep(time.Duration(a.random.Int64N(int64(slowWork))))

	seen := a.seen[c]
	seen[side] = claim.Get("versions").Map()[c.node(side)].Int()
	a.seen[c] = seen
	writing := a.newCall(put, c, [2]bool{side == 0, side == 1})
	writing.leaseEnd = expires
	reply := a.write(writing, object{"claim_id": claim.Get("claim_id").Str})
	if renewed := reply.Get("claim_expires_at"); renewed.Exists() {
		granted.until = renewed.Time()
	}
	if now := time.Now(); a.random.IntN(10) > 0 {
		if now.Before(granted.until) {
			granted.until = now
		}
		a.send("release_claim", object{"claim_id": claim.Get("claim_id").Str})
	}
	a.history.record(func() { a.history.leases = append(a.history.leases, granted) })
}
