package conductor_test

import (
	"maps"
	"slices"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

// modelRevert is a revert of a whole run, or of the one event in targets.
type modelRevert struct {
	agent, onConflict, run string
	targets                []*modelEvent
	claim                  *modelClaim
}

func (c *modelCase) revertAny() {
	events := slices.Clone(c.history[1:])
	slices.Reverse(events)
	if len(events) == 0 {
		return
	}
	// This leaves at least the newest event, which is always active.
	if !c.oneIn(6) {
		events = slices.DeleteFunc(events, func(e *modelEvent) bool {
			return !c.history.head().active[e.seq] || e.seq < c.checkpoint
		})
	}
	target := modelPick(c, events...)
	r := modelRevert{
		agent: modelPick(c, modelAgents...), onConflict: modelPick(c, c.policies...), targets: []*modelEvent{target},
	}
	r.claim = c.drawClaim(r.agent)
	if c.oneIn(2) {
		r.run, r.targets = target.run, c.eventsOf(target.run)
	}
	c.revert(r)
}

// eventsOf returns a run's active events, or all of them if none is active.
func (c *modelCase) eventsOf(run string) []*modelEvent {
	all := slices.DeleteFunc(slices.Clone(c.history), func(e *modelEvent) bool { return e.run != run })
	active := slices.DeleteFunc(slices.Clone(all), func(e *modelEvent) bool { return !c.history.head().active[e.seq] })
	if len(active) > 0 {
		return active
	}
	return all
}

// send previews the revert and then makes it. The two must agree.
func (c *modelCase) send(r modelRevert) (*conductor.Result, error) {
	call := func(dryRun bool) (*conductor.Result, error) {
		options := conductor.RevertOptions{OnConflict: r.onConflict, ClaimID: r.claim.id, DryRun: dryRun, Limit: 1000}
		if r.run != "" {
			return c.sessions[r.agent].RevertRun(c.t.Context(),
				conductor.RevertRunRequest{CorrelationID: r.run, RevertOptions: options})
		}
		return c.sessions[r.agent].RevertEvent(c.t.Context(),
			conductor.RevertEventRequest{EventID: r.targets[0].id, RevertOptions: options})
	}
	preview, previewErr := call(true)
	reply, err := call(false)
	c.t.Logf("> #%d %s reverts %s #%d with %s: %v", len(c.history), r.agent, r.run, r.targets[0].seq, r.onConflict, err)
	require.Equal(c.t, previewErr, err)
	if err == nil {
		c.t.Logf(">      %v %v", reply.Changes, reply.Conflicts)
		require.Equal(c.t, preview.Changes, reply.Changes)
		require.Equal(c.t, preview.Conflicts, reply.Conflicts)
	}
	return reply, err
}

// revert returns the reply, or nil if the revert was rightly refused.
func (c *modelCase) revert(r modelRevert) *conductor.Result {
	before, p := c.history.head(), c.history.predict(r.targets, c.unpredictable)
	exact := !slices.ContainsFunc(slices.Collect(maps.Keys(p.footprint)),
		func(id string) bool { return c.unpredictable[id] })
	claimed := c.claimed(func(claim *modelClaim) bool {
		return claim == r.claim || claim.agent == r.agent && claim.run == r.targets[0].run
	})
	blocked := func(after modelGraph) bool {
		return slices.ContainsFunc(before.graph.differences(after), func(id string) bool {
			return claimed(before.graph.names(before.graph[id])...) || claimed(after.names(after[id])...)
		})
	}
	active, conflicts := before.active[r.targets[0].seq], len(p.certain) > 0 || exact && p.invalid

	reply, err := c.send(r)
	c.seen[string(conductor.StatusOf(err))]++
	require.Equal(c.t, r.targets[0].seq <= c.checkpoint, conductor.StatusOf(err) == conductor.Compacted)
	if r.targets[0].seq <= c.checkpoint {
		return nil
	}
	require.Equal(c.t, !c.held(r.claim), conductor.StatusOf(err) == conductor.ClaimLost)
	switch refusal, _ := err.(*conductor.Error); conductor.StatusOf(err) { //nolint:errorlint // a Session never wraps
	case conductor.ClaimLost:
	case conductor.AlreadyReverted:
		require.False(c.t, active)
	case conductor.RegionBusy:
		require.True(c.t, claimed(modelNodeIDs...))
		require.True(c.t, !exact || conflicts || p.ambiguous || blocked(p.graph), "nothing that it changes is claimed")
	case conductor.RevertConflict:
		require.True(c.t, active && r.onConflict == "abort")
		c.checkConflicts(r, p, exact, refusal.Conflicts)
	default:
		require.NoError(c.t, err)
		require.True(c.t, active || !exact, "it was already reverted, and left nothing behind")
		require.True(c.t, len(reply.Conflicts) == 0 || r.onConflict != "abort")
		c.checkConflicts(r, p, exact, reply.Conflicts)
		entities := c.export(nil)
		after := c.graphOf(entities)
		require.False(c.t, blocked(after), "it wrote into a claim")
		c.checkOutcome(r, p, reply, after)
		for _, change := range reply.Changes {
			p.footprint[change.ID] = true
		}
		for seq, active := range p.flips {
			if active && seq <= c.checkpoint {
				c.seen["redone past a checkpoint"]++
			}
		}
		c.record(&modelEvent{flipped: p.flips, footprint: p.footprint, graph: after}, r.agent, reply, entities)
	}
	return reply
}

func (c *modelCase) checkConflicts(r modelRevert, p *modelPrediction, exact bool, conflicts []conductor.Conflict) {
	if exact && (p.invalid || !p.ambiguous) {
		c.seen["exact"]++
		require.Equal(c.t, p.invalid || len(p.certain) > 0, len(conflicts) > 0, "the model sees %+v, the engine %+v",
			p.conflicts, conflicts)
	}
	reported := func(id, property string) bool {
		return slices.ContainsFunc(conflicts,
			func(got conductor.Conflict) bool { return got.ID == id && got.Property == property })
	}
	for _, conflict := range p.certain {
		require.True(c.t, reported(conflict.id, conflict.property) || reported(conflict.id, ""), "no conflict on %s %s",
			conflict.id, conflict.property)
	}
	for _, got := range conflicts {
		i := slices.IndexFunc(c.history[1:], func(e *modelEvent) bool { return e.id == got.EventID })
		require.GreaterOrEqual(c.t, i, 0, "%+v names no event", got)
		blamed := c.history[i+1]
		require.Equal(c.t, blamed.agent, got.AgentID)
		if exact {
			require.NotContains(c.t, r.targets, blamed, "%+v blames the reverted work itself", got)
		}
		if got.Property != "" && !c.unpredictable[got.ID] && !reported(got.ID, "") {
			require.True(c.t, slices.ContainsFunc(p.conflicts, func(conflict modelConflict) bool {
				return conflict.id == got.ID && conflict.property == got.Property && conflict.other == blamed
			}), "%+v is no conflict by the table", got)
		}
	}
}

// checkOutcome compares the graph with the prediction wherever that applies, and marks the other ids as
// unpredictable.
func (c *modelCase) checkOutcome(r modelRevert, p *modelPrediction, reply *conductor.Result, after modelGraph) {
	before, forced := c.history.head().graph, r.onConflict == "force" && len(reply.Conflicts) > 0
	require.Empty(c.t, after.inconsistencies())
	for _, got := range reply.Conflicts {
		c.seen[r.onConflict]++
		redone := slices.ContainsFunc(p.conflicts,
			func(conflict modelConflict) bool { return conflict.id == got.ID && conflict.redone })
		c.unpredictable[got.ID] = c.unpredictable[got.ID] || forced || redone || got.Property == ""
	}
	for _, id := range before.differences(after) {
		edge := before[id]
		replaced := func(end string) bool { return before[end].CreatedSeq != after[end].CreatedSeq }
		if forced && edge.isEdge() && (replaced(edge.Source) || replaced(edge.Target)) {
			c.unpredictable[id] = true
		} else {
			require.True(c.t, p.footprint[id], "the revert had no reason to change %s", id)
		}
	}
	for _, id := range p.graph.differences(after) {
		require.True(c.t, c.unpredictable[id], "%s should be %v, and is %v", id, p.graph[id], after[id])
	}
	if !forced {
		c.checkLaterWorkStays(r, before, after)
	}
}

// checkLaterWorkStays checks an invariant that holds for unpredictable ids too: what others created or assigned after
// the reverted events, and was there before the revert, is still there after it.
func (c *modelCase) checkLaterWorkStays(r modelRevert, before, after modelGraph) {
	for _, event := range c.history[r.targets[len(r.targets)-1].seq+1:] {
		for id, change := range event.changes {
			if !c.history.head().active[event.seq] || !change.after.exists() ||
				before[id].CreatedSeq != change.after.CreatedSeq {
				continue
			}
			require.Equal(c.t, before[id].CreatedSeq, after[id].CreatedSeq, "%s lost the work of #%d", id, event.seq)
			for _, w := range change.writes {
				if w.verb == "properties" && w.value != 0.0 && w.property == "p" &&
					before[id].Properties["p"] == w.value {
					require.Equal(c.t, w.value, after[id].Properties["p"], "%s lost the work of #%d", id, event.seq)
				}
			}
		}
	}
}
