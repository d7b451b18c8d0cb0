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
	if slices.Reverse(events); len(events) == 0 {
		return
	}
	if !c.oneIn(6) { // the newest always stands
		events = slices.DeleteFunc(events, func(e *modelEvent) bool {
			return !c.history.head().active[e.seq] || e.seq < c.checkpoint
		})
	}
	target := modelPick(c, events...)
	r := modelRevert{agent: modelPick(c, modelAgents...), onConflict: modelPick(c, c.policies...), targets: []*modelEvent{target}}
	if r.claim = c.drawClaim(r.agent); c.oneIn(2) {
		r.run, r.targets = target.run, c.eventsOf(target.run)
	}
	c.revert(r)
}

// eventsOf returns a run's standing events, or all if none stands.
func (c *modelCase) eventsOf(run string) []*modelEvent {
	all := slices.DeleteFunc(slices.Clone(c.history), func(e *modelEvent) bool { return e.run != run })
	if standing := slices.DeleteFunc(slices.Clone(all), func(e *modelEvent) bool { return !c.history.head().active[e.seq] }); len(standing) > 0 {
		return standing
	}
	return all
}

// send previews the revert and then makes it. The two must agree.
func (c *modelCase) send(r modelRevert) (*conductor.Result, error) {
	call := func(dryRun bool) (*conductor.Result, error) {
		options := conductor.RevertOptions{OnConflict: r.onConflict, ClaimID: r.claim.id, DryRun: dryRun, Limit: 1000}
		if r.run != "" {
			return c.sessions[r.agent].RevertRun(c.t.Context(), conductor.RevertRunRequest{CorrelationID: r.run, RevertOptions: options})
		}
		return c.sessions[r.agent].RevertEvent(c.t.Context(), conductor.RevertEventRequest{EventID: r.targets[0].id, RevertOptions: options})
	}
	preview, previewErr := call(true)
	reply, err := call(false)
	c.t.Logf("> #%d %s reverts %s #%d with %s: %v", len(c.history), r.agent, r.run, r.targets[0].seq, r.onConflict, err)
	if require.Equal(c.t, previewErr, err); err == nil {
		c.t.Logf(">      %v %v", reply.Changes, reply.Conflicts)
		require.Equal(c.t, preview.Changes, reply.Changes)
		require.Equal(c.t, preview.Conflicts, reply.Conflicts)
	}
	return reply, err
}

// revert returns the reply, or nil if the revert was rightly refused.
func (c *modelCase) revert(r modelRevert) *conductor.Result {
	before, f := c.history.head(), c.history.predict(r.targets, c.unpredictable)
	exact := !slices.ContainsFunc(slices.Collect(maps.Keys(f.footprint)), func(id string) bool { return c.unpredictable[id] })
	claimed := c.claimed(func(claim *modelClaim) bool {
		return claim == r.claim || claim.agent == r.agent && claim.run == r.targets[0].run
	})
	blocked := func(after modelGraph) bool {
		return slices.ContainsFunc(before.graph.differences(after), func(id string) bool {
			return claimed(before.graph.names(before.graph[id])...) || claimed(after.names(after[id])...)
		})
	}
	stands, conflicts := before.active[r.targets[0].seq], len(f.certain) > 0 || exact && f.invalid

	reply, err := c.send(r)
	c.seen[string(conductor.StatusOf(err))]++
	if require.Equal(c.t, r.targets[0].seq <= c.checkpoint, conductor.StatusOf(err) == conductor.Compacted); r.targets[0].seq <= c.checkpoint {
		return nil
	}
	require.Equal(c.t, !c.held(r.claim), conductor.StatusOf(err) == conductor.ClaimLost)
	switch refusal, _ := err.(*conductor.Error); conductor.StatusOf(err) { //nolint:errorlint // a Session never wraps
	case conductor.ClaimLost:
	case conductor.AlreadyReverted:
		require.False(c.t, stands)
	case conductor.RegionBusy:
		require.True(c.t, claimed(modelNodeIDs...))
		require.True(c.t, !exact || conflicts || f.ambiguous || blocked(f.graph), "nothing that it changes is claimed")
	case conductor.RevertConflict:
		require.True(c.t, stands && r.onConflict == "abort")
		c.checkConflicts(r, f, exact, refusal.Conflicts)
	default:
		require.NoError(c.t, err)
		require.True(c.t, stands || !exact, "it was already reverted, and left nothing behind")
		require.True(c.t, len(reply.Conflicts) == 0 || r.onConflict != "abort")
		c.checkConflicts(r, f, exact, reply.Conflicts)
		entities := c.export(nil)
		after := c.graphOf(entities)
		require.False(c.t, blocked(after), "it wrote into a claim")
		c.checkOutcome(r, f, reply, after)
		for _, change := range reply.Changes {
			f.footprint[change.ID] = true
		}
		for seq, stands := range f.flips {
			if stands && seq <= c.checkpoint {
				c.seen["redone past a checkpoint"]++
			}
		}
		c.record(&modelEvent{flipped: f.flips, footprint: f.footprint, graph: after}, r.agent, reply, entities)
	}
	return reply
}

func (c *modelCase) checkConflicts(r modelRevert, f *modelPrediction, exact bool, conflicts []conductor.Conflict) {
	if exact && (f.invalid || !f.ambiguous) {
		c.seen["exact"]++
		require.Equal(c.t, f.invalid || len(f.certain) > 0, len(conflicts) > 0, "the model sees %+v, the engine %+v", f.conflicts, conflicts)
	}
	reported := func(id, property string) bool {
		return slices.ContainsFunc(conflicts, func(got conductor.Conflict) bool { return got.ID == id && got.Property == property })
	}
	for _, clash := range f.certain {
		require.True(c.t, reported(clash.id, clash.property) || reported(clash.id, ""), "no conflict on %s %s", clash.id, clash.property)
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
			require.True(c.t, slices.ContainsFunc(f.conflicts, func(clash modelConflict) bool {
				return clash.id == got.ID && clash.property == got.Property && clash.other == blamed
			}), "%+v is no conflict by the table", got)
		}
	}
}

// checkOutcome compares with the forecast wherever that holds, and marks the other ids as murky.
func (c *modelCase) checkOutcome(r modelRevert, f *modelPrediction, reply *conductor.Result, after modelGraph) {
	before, forced := c.history.head().graph, r.onConflict == "force" && len(reply.Conflicts) > 0
	require.Empty(c.t, after.inconsistencies())
	for _, got := range reply.Conflicts {
		c.seen[r.onConflict]++
		overtaken := slices.ContainsFunc(f.conflicts, func(clash modelConflict) bool { return clash.id == got.ID && clash.redone })
		c.unpredictable[got.ID] = c.unpredictable[got.ID] || forced || overtaken || got.Property == ""
	}
	for _, id := range before.differences(after) {
		edge := before[id]
		if forced && edge.isEdge() && (before[edge.Source].CreatedSeq != after[edge.Source].CreatedSeq || before[edge.Target].CreatedSeq != after[edge.Target].CreatedSeq) {
			c.unpredictable[id] = true
		} else {
			require.True(c.t, f.footprint[id], "%s is none of the revert's business", id)
		}
	}
	for _, id := range f.graph.differences(after) {
		require.True(c.t, c.unpredictable[id], "%s should be %v, and is %v", id, f.graph[id], after[id])
	}
	if !forced {
		c.checkLaterWorkStays(r, before, after)
	}
}

// checkLaterWorkStays holds for murky ids too: what others created or assigned after the reverted
// events, and was there before the revert, is there after it.
func (c *modelCase) checkLaterWorkStays(r modelRevert, before, after modelGraph) {
	for _, event := range c.history[r.targets[len(r.targets)-1].seq+1:] {
		for id, deed := range event.changes {
			if !c.history.head().active[event.seq] || !deed.after.exists() || before[id].CreatedSeq != deed.after.CreatedSeq {
				continue
			}
			require.Equal(c.t, before[id].CreatedSeq, after[id].CreatedSeq, "%s lost the work of #%d", id, event.seq)
			for _, w := range deed.writes {
				if w.verb == "properties" && w.value != 0.0 && w.property == "p" && before[id].Properties["p"] == w.value {
					require.Equal(c.t, w.value, after[id].Properties["p"], "%s lost the work of #%d", id, event.seq)
				}
			}
		}
	}
}
