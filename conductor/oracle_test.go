package conductor_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
	"graphconductor/internal/test/testservers"
)

// TestLargeSampleFollowsTheModel sends random commands, claims, reverts and compactions both to the engine and to a
// reference model made of plain maps, and compares the two. The model is in the oracle_*_test.go files. For more cases:
//
//	go test ./conductor -run LargeSampleFollowsTheModel -rapid.checks 5000 -rapid.seed 7
//
// The model predicts a revert from the documented table of conflicts, and by replaying the commands that are still
// active. Where keep or force resolved a conflict in a way that no replay gives, the id is unpredictable: from then
// on the model accepts the engine's result for it, and checks only invariants.
func TestLargeSampleFollowsTheModel(t *testing.T) {
	testservers.SkipUnderRace(t)
	compareWithModel(t, fullSample)
}

// TestEngineFollowsTheModel runs a fifth of those cases, which is quick enough for -short and the race detector.
func TestEngineFollowsTheModel(t *testing.T) {
	checks := fullSample / 5
	if testing.Short() {
		checks = fullSample // rapid itself runs only a fifth under -short
	}
	compareWithModel(t, checks)
}

// fullSample is enough cases to reach every outcome of a revert.
const fullSample = 40

// compareWithModel sets rapid's flags, so the tests that call it cannot be parallel.
func compareWithModel(t *testing.T, checks int) {
	setFlagDefault(t, "rapid.seed", "1")
	setFlagDefault(t, "rapid.checks", fmt.Sprint(checks))
	EachStore(t, func(t *testing.T, env *Env) {
		cases, seen := 0, map[string]int{}
		rapid.Check(t, func(t *rapid.T) {
			cases++
			newModelCase(t, env, fmt.Sprint("case", cases), seen).play()
		})
		t.Logf("reverts: %v", seen)
		for _, outcome := range []string{
			"exact", "keep", "force", "REVERT_CONFLICT", "ALREADY_REVERTED", "REGION_BUSY", "COMPACTED", "emptied",
			"redone past a checkpoint",
		} {
			require.True(t, cases < fullSample || seen[outcome] > 0, "no case reached %s", outcome)
		}
	})
}

// setFlagDefault gives a flag another default until the test ends.
func setFlagDefault(t *testing.T, name, value string) {
	if f := flag.Lookup(name); f.Value.String() == f.DefValue {
		require.NoError(t, f.Value.Set(value))
		t.Cleanup(func() { require.NoError(t, f.Value.Set(f.DefValue)) })
	}
}

// modelCase is one workspace, and the model of it.
type modelCase struct {
	t        *rapid.T
	env      *Env
	sessions map[string]*conductor.Session
	seen     map[string]int
	// serial means that runs follow one another; policies are the values of on_conflict in use.
	serial   bool
	policies []string
	// compacts means that the case compacts now and then. checkpoint is the last seq that it has compacted.
	compacts   bool
	checkpoint int64
	// nodeIDs are those that the case creates. The fewer, the more conflicts.
	nodeIDs []string

	history       modelHistory
	unpredictable map[string]bool
	versions      map[string]int64
	// changedAt holds, by id and property, the version at which the property last changed. Under the property "" it
	// holds the version at which the entity was created.
	changedAt  map[string]map[string]int64
	claims     []*modelClaim
	receipts   []modelReceipt
	clock      time.Duration
	lastNumber float64

	// snapshots holds the engine's export after each event. createdSeqs maps each created_at to its event's seq.
	snapshots   [][]conductor.Entity
	createdSeqs map[time.Time]int64
}

func newModelCase(t *rapid.T, env *Env, workspace string, seen map[string]int) *modelCase {
	c := &modelCase{
		t: t, env: env, seen: seen, sessions: map[string]*conductor.Session{},
		history: modelHistory{{graph: modelGraph{}, active: map[int64]bool{}}}, snapshots: [][]conductor.Entity{nil},
		unpredictable: map[string]bool{}, versions: map[string]int64{}, changedAt: map[string]map[string]int64{},
		createdSeqs: map[time.Time]int64{},
	}
	for _, name := range modelAgents {
		c.sessions[name] = env.AgentIn(workspace, name, "admin").Session
	}
	c.serial, c.compacts = c.oneIn(3), c.oneIn(2)
	c.nodeIDs = modelPick(c, []string{"a", "domain:x.com"}, modelNodeIDs, []string{"a", "c"}, []string{"a"})
	c.policies = modelPick(c, []string{"abort", "keep", "force"}, []string{"abort"}, []string{"keep"},
		[]string{"force", "keep"})
	return c
}

func (c *modelCase) play() {
	actions := map[string]func(*rapid.T){}
	other := func() { modelPick(c, c.claim, c.resend, c.wait, c.release, c.wait)() }
	// An action that is listed several times is picked that much more often.
	for i, action := range []func(){
		c.write, c.revertAny, c.write, c.revertAny, c.write, c.write, c.revertAny, c.compact, other,
	} {
		actions[fmt.Sprint(i)] = func(*rapid.T) { action() }
	}
	c.t.Repeat(actions)
	c.wait()
	c.wait()
	c.checkTimeline()
	if c.checkpoint == 0 && c.oneIn(3) {
		c.revertEveryCommand()
	} else {
		c.unwind()
	}
	require.Equal(c.t, c.history[c.checkpoint].graph, c.history.head().graph)
	c.checkPast()
	verification, err := c.sessions["ann"].Verify(c.t.Context())
	require.NoError(c.t, err)
	require.Empty(c.t, verification.Mismatches)
}

func (c *modelCase) drawRun() string {
	if !c.serial {
		return modelPick(c, "run1", "run2", "run3", "run4", "run5")
	}
	// This may also go on writing under the id of a revert's run.
	if last := c.history.head(); last.run != "" && !c.oneIn(3) {
		return last.run
	}
	return fmt.Sprint("run", len(c.history))
}

// compact usually leaves the last revert uncompacted, so that redoing it reaches behind the checkpoint.
func (c *modelCase) compact() {
	if !c.compacts {
		return
	}
	before := max(1, c.history.head().seq+1-modelPick[int64](c, 1, 2, 0, 4))
	c.t.Logf("> compact before #%d", before)
	done, err := c.sessions["ann"].Compact(c.t.Context(), conductor.CompactRequest{BeforeSeq: before})
	require.NoError(c.t, err)
	c.checkpoint = max(c.checkpoint, before-1)
	require.Equal(c.t, c.checkpoint, done.CompactedSeq)
	c.seen["emptied"] += done.Images
}

// unwind reverts everything after the checkpoint, newest first, and requires the graph to pass through each of its
// earlier states. It reverts whole runs if they are serial.
func (c *modelCase) unwind() {
	for seq := c.history.head().seq; seq > c.checkpoint; {
		r := modelRevert{
			agent: "ann", onConflict: "abort", targets: c.history[seq : seq+1], claim: &modelClaim{until: c.clock + 1},
		}
		if c.serial && c.checkpoint == 0 { // a run may straddle the checkpoint
			r.run, r.targets = c.history[seq].run, c.eventsOf(c.history[seq].run)
		}
		require.NotNil(c.t, c.revert(r))
		seq = r.targets[0].seq - 1
		require.Equal(c.t, c.history[seq].graph, c.history.head().graph, "back at #%d", seq)
	}
}

// revertEveryCommand leaves the reverts alone and undoes the runs of commands, however they are
// interleaved. Some take a second call, once what was in their way has gone.
func (c *modelCase) revertEveryCommand() {
	events := slices.DeleteFunc(slices.Clone(c.history), func(e *modelEvent) bool { return e.changes == nil })
	for last := int64(-1); last != c.history.head().seq; {
		last = c.history.head().seq
		tried := map[string]bool{}
		for _, event := range slices.Backward(events) {
			r := modelRevert{
				agent: "ann", onConflict: "force", targets: []*modelEvent{event},
				claim: &modelClaim{until: c.clock + 1},
			}
			if !c.serial { // a serial run may hold a revert too
				r.run, r.targets = event.run, c.eventsOf(event.run)
			}
			if !tried[r.run] && (c.history.head().active[event.seq] || len(c.history.head().graph) > 0) {
				c.revert(r)
				tried[r.run] = r.run != ""
			}
		}
	}
}

func (c *modelCase) liveVersion(id string) int64 {
	if !c.history.head().graph[id].exists() {
		return 0
	}
	return c.versions[id]
}

// record adds an event to the model, and compares the engine's graph and reply with it.
func (c *modelCase) record(event *modelEvent, agent string, reply *conductor.Result, entities []conductor.Entity) {
	before := c.history.head()
	event.seq, event.id, event.agent, event.run = before.seq+1, reply.EventID, agent, reply.CorrelationID
	event.active = maps.Clone(before.active)
	maps.Copy(event.active, event.flipped)
	event.active[event.seq] = true
	c.history, c.snapshots = append(c.history, event), append(c.snapshots, entities)
	require.Equal(c.t, event.seq, reply.Seq)
	require.Equal(c.t, event.graph, c.graphOf(entities))

	var want []conductor.Change
	for _, id := range before.graph.differences(event.graph) {
		want = append(want, c.advance(id, before.graph[id], event.graph[id]))
	}
	var got []conductor.Change
	for _, change := range reply.Changes {
		if change.Op != "unchanged" {
			got = append(got, conductor.Change{ID: change.ID, Op: change.Op, Version: change.Version})
		}
	}
	require.ElementsMatch(c.t, want, got)
	for _, entity := range entities {
		require.Equal(c.t, c.versions[entity.ID], entity.Version, entity.ID)
	}
}

// advance gives a changed id its next version.
func (c *modelCase) advance(id string, before, after modelEntity) conductor.Change {
	c.versions[id]++
	change := conductor.Change{ID: id, Op: "updated", Version: c.versions[id]}
	if !before.exists() {
		change.Op = "created"
	} else if !after.exists() {
		change.Op = "deleted"
	}
	if before.CreatedSeq != after.CreatedSeq {
		c.changedAt[id] = map[string]int64{"": change.Version}
	}
	for _, name := range []string{"p", "q", "list"} {
		if !reflect.DeepEqual(before.Properties[name], after.Properties[name]) {
			c.changedAt[id][name] = change.Version
		}
	}
	return change
}

func (c *modelCase) export(atSeq *int64) (entities []conductor.Entity) {
	_, err := c.sessions["ann"].Export(c.t.Context(), conductor.Moment{AtSeq: atSeq}, func(e conductor.Entity) error {
		entities = append(entities, e)
		return nil
	})
	require.NoError(c.t, err)
	return entities
}

func (c *modelCase) graphOf(entities []conductor.Entity) modelGraph {
	graph := modelGraph{}
	for _, e := range entities {
		if c.createdSeqs[e.CreatedAt] == 0 {
			c.createdSeqs[e.CreatedAt] = c.history.head().seq
		}
		entity := modelEntity{
			ID: e.ID, Type: e.EntityType + e.EdgeType, Source: e.SourceID, Target: e.TargetID,
			CreatedSeq: c.createdSeqs[e.CreatedAt],
		}
		require.NoError(c.t, json.Unmarshal(e.Properties, &entity.Properties))
		graph[e.ID] = entity
	}
	return graph
}

// checkPast reads the graph as of each seq, both whole and around one node, and compares it with the snapshot.
func (c *modelCase) checkPast() {
	for i, snapshot := range c.snapshots {
		seq, graph := int64(i), c.history[i].graph
		if seq < c.checkpoint {
			_, err := c.sessions["bob"].ReadRegion(c.t.Context(),
				conductor.RegionRequest{Moment: conductor.Moment{AtSeq: &seq}})
			require.Equal(c.t, conductor.Compacted, conductor.StatusOf(err), "at #%d", seq)
			continue
		}
		require.Equal(c.t, snapshot, c.export(&seq), "at #%d", seq)
		asked := modelNodeIDs[i%len(modelNodeIDs)]
		centre := graph[graph.resolve(asked)]
		if centre.isEdge() {
			continue
		}
		region, err := c.sessions["bob"].ReadRegion(c.t.Context(),
			conductor.RegionRequest{NodeIDs: []string{asked}, Moment: conductor.Moment{AtSeq: &seq}})
		if !centre.exists() {
			require.Equal(c.t, conductor.NotFound, conductor.StatusOf(err), "%s at #%d", asked, seq)
			continue
		}
		require.NoError(c.t, err)
		near := map[string]bool{centre.ID: true}
		for _, e := range graph {
			if e.Source == centre.ID || e.Target == centre.ID {
				near[e.Source], near[e.Target] = true, true
			}
		}
		want := slices.DeleteFunc(slices.Clone(snapshot),
			func(e conductor.Entity) bool { return !near[e.ID] && (!near[e.SourceID] || !near[e.TargetID]) })
		require.ElementsMatch(c.t, want, slices.Concat(region.Nodes, region.Edges), "around %s at #%d", asked, seq)
	}
}

// checkTimeline compares each event's is_reverted and is_compacted with the model. Verify later compares the runs'
// totals with the events.
func (c *modelCase) checkTimeline() {
	timeline, err := c.sessions["cy"].Timeline(c.t.Context(),
		conductor.TimelineRequest{Page: conductor.Page{Limit: 1000}})
	require.NoError(c.t, err)
	require.Len(c.t, timeline.Events, len(c.history)-1)
	for _, event := range timeline.Events {
		require.Equal(c.t, !c.history.head().active[event.Seq], event.IsReverted, "#%d", event.Seq)
		require.Equal(c.t, event.Seq <= c.checkpoint, event.IsCompacted, "#%d", event.Seq)
	}
}
