package conductor_test

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

// Claims last ten minutes and the clock jumps by six, so that real time never decides anything.
const (
	modelClaimTTL  = 10 * time.Minute
	modelClockStep = 6 * time.Minute
)

type modelClaim struct {
	id, agent, run, node string
	// key is the natural key that the node had, which the claim covers too.
	key   string
	until time.Duration
}

// modelReceipt is a command that spent its idempotency key.
type modelReceipt struct {
	agent   string
	command conductor.Command
	reply   *conductor.Result
}

func (c *modelCase) held(claim *modelClaim) bool { return claim.until > c.clock }

// claimed returns a function that reports whether a held claim that is not exempt covers any of some names.
func (c *modelCase) claimed(exempt func(*modelClaim) bool) func(...string) bool {
	return func(names ...string) bool {
		return slices.ContainsFunc(c.claims, func(claim *modelClaim) bool {
			return c.held(claim) && !exempt(claim) &&
				(slices.Contains(names, claim.node) || claim.key != "" && slices.Contains(names, claim.key))
		})
	}
}

// drawClaim picks the claim that a request carries: often the agent's latest, ended or not. A claim with no id stands
// for none.
func (c *modelCase) drawClaim(agent string) *modelClaim {
	for _, claim := range slices.Backward(c.claims) {
		if claim.agent == agent && (c.held(claim) && !c.oneIn(3) || c.oneIn(12)) {
			return claim
		}
	}
	return &modelClaim{until: c.clock + 1}
}

func (c *modelCase) claim() {
	graph, node := c.history.head().graph, modelPick(c, c.nodeIDs...)
	claim := &modelClaim{
		agent: modelPick(c, modelAgents...), run: c.drawRun(), node: graph.resolve(node),
		until: c.clock + modelClaimTTL,
	}
	claim.key = graph[claim.node].key()
	want := conductor.Success
	if graph[node].isEdge() {
		want = conductor.ValidationError
	} else if c.claimed(func(*modelClaim) bool { return false })(claim.node, claim.key) {
		want = conductor.RegionBusy
	}
	lease, err := c.sessions[claim.agent].Claim(c.t.Context(),
		conductor.ClaimRequest{NodeIDs: []string{node}, TTLSeconds: modelClaimTTL.Seconds(), CorrelationID: claim.run})
	c.t.Logf("> %s claims %s for %s: %v", claim.agent, node, claim.run, err)
	require.Equal(c.t, want, conductor.StatusOf(err))
	if err == nil {
		require.Equal(c.t, map[string]int64{claim.node: c.liveVersion(claim.node)}, lease.Versions)
		claim.id, c.claims = lease.ClaimID, append(c.claims, claim)
	}
}

func (c *modelCase) release() {
	if i := slices.IndexFunc(c.claims, c.held); i >= 0 {
		claim := c.claims[i]
		_, err := c.sessions[claim.agent].ReleaseClaim(c.t.Context(), conductor.ReleaseRequest{ClaimID: claim.id})
		c.t.Logf("> %s releases %s", claim.agent, claim.node)
		require.NoError(c.t, err)
		claim.until = 0
	}
}

func (c *modelCase) wait() {
	c.t.Logf("> time passes")
	c.env.Advance(modelClockStep)
	c.clock += modelClockStep
}

func (c *modelCase) write() {
	agent, before := modelPick(c, modelAgents...), c.history.head().graph
	carriedClaim := c.drawClaim(agent)
	attempt := &modelAttempt{
		graph: maps.Clone(before), seq: int64(len(c.history)), writes: map[string][]modelWrite{},
		strict:  map[string]bool{},
		claimed: c.claimed(func(claim *modelClaim) bool { return claim == carriedClaim }),
	}
	var operations []modelOperation
	for steps := modelPick(c, 1, 1, 2, 1, 4); len(operations) < steps && len(attempt.refusals) == 0; {
		op := c.drawOperation(attempt.graph)
		operations = append(operations, op)
		attempt.perform(op)
	}
	sent := c.encode(operations)
	sent.CorrelationID, sent.ClaimID = c.drawRun(), carriedClaim.id
	if subject := operations[0].entity.ID; operations[0].additive {
		c.expectVersion(&sent, attempt, before.resolve(subject))
	} else if c.oneIn(5) {
		c.expectVersion(&sent, attempt, before.resolve(modelPick(c, subject, "a")))
	}
	if c.oneIn(3) {
		sent.IdempotencyKey = fmt.Sprint("key", len(c.receipts))
	}
	attempt.refuseIf(!c.held(carriedClaim), conductor.ClaimLost)

	reply, err := c.sessions[agent].Submit(c.t.Context(), sent)
	c.t.Logf("> #%d %s %s: %v", attempt.seq, agent, c.json(sent), err)
	if len(attempt.refusals) > 0 {
		require.Contains(c.t, attempt.refusals, conductor.StatusOf(err))
		return
	}
	require.NoError(c.t, err)
	carriedClaim.until = c.clock + modelClaimTTL
	if sent.IdempotencyKey != "" {
		c.receipts = append(c.receipts, modelReceipt{agent, sent, reply})
	}
	event := attempt.event(before)
	require.Len(c.t, reply.Changes, len(event.changes))
	c.record(event, agent, reply, c.export(nil))
}

func (a *modelAttempt) event(before modelGraph) *modelEvent {
	event := &modelEvent{graph: a.graph, changes: map[string]modelChange{}, footprint: map[string]bool{}}
	for id, writes := range a.writes {
		change := modelChange{before: before[id], after: a.graph[id]}
		if change.updates() {
			change.writes = writes
		}
		if change.before.exists() || change.after.exists() {
			event.changes[id], event.footprint[id] = change, true
		}
	}
	return event
}

// expectVersion sends a version that is right, a little stale, or too high.
func (c *modelCase) expectVersion(sent *conductor.Command, attempt *modelAttempt, id string) {
	if id == "" {
		return
	}
	actual := c.liveVersion(id)
	version := max(0, actual-modelPick[int64](c, 1, 0, 2, -1))
	sent.ExpectedVersions = map[string]int64{id: version}
	writes, named := attempt.writes[id]
	merges := named && !attempt.strict[id] && version < actual && version >= c.changedAt[id][""] &&
		!slices.ContainsFunc(writes,
			func(w modelWrite) bool { return w.assigns() && c.changedAt[id][w.property] > version })
	attempt.refuseIf(version != actual && !merges, conductor.VersionConflict)
}

func (c *modelCase) resend() {
	if len(c.receipts) == 0 {
		return
	}
	first := modelPick(c, c.receipts...)
	again := first.command
	c.t.Logf("> resend #%d", first.reply.Seq)
	if c.oneIn(4) {
		again.Type, again.Payload = "delete_node", conductor.Payload{ID: "another"}
		_, err := c.sessions[first.agent].Submit(c.t.Context(), again)
		require.Equal(c.t, conductor.IdempotencyKeyReused, conductor.StatusOf(err))
		return
	}
	reply, err := c.sessions[first.agent].Submit(c.t.Context(), again)
	require.NoError(c.t, err)
	require.Equal(c.t, conductor.Duplicate, reply.Status)
	require.Equal(c.t, first.reply.EventID, reply.EventID)
	require.Equal(c.t, first.reply.Changes, reply.Changes)
	require.Equal(c.t, !c.history.head().active[reply.Seq], reply.Reverted)
}
