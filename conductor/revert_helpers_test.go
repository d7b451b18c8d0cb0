package conductor_test

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
)

// revertScene has the nodes "a" and "b". Its subject is the node or edge "it", which does not exist yet.
// Each run is written by the agent of the same name.
type revertScene struct {
	*world
	admin agent
	kind  string
}

func newRevertScene(w *world, kind string) revertScene {
	s := revertScene{w, w.agent("admin", "admin"), kind}
	s.node("setup", "a")
	s.node("setup", "b")
	return s
}

// eachRevertKind runs a test with a node as its subject, and with an edge.
func eachRevertKind(t *testing.T, test func(*testing.T, revertScene)) {
	t.Helper()
	for _, kind := range []string{"node", "edge"} {
		t.Run(kind, func(t *testing.T) {
			eachStore(t, func(t *testing.T, w *world) { test(t, newRevertScene(w, kind)) })
		})
	}
}

func eachRevertScene(t *testing.T, test func(*testing.T, revertScene)) {
	t.Helper()
	eachStore(t, func(t *testing.T, w *world) { test(t, newRevertScene(w, "node")) })
}

func (s revertScene) send(run, commandType, payload string) *conductor.Result {
	s.t.Helper()
	return s.agent(run, "editor").do(commandType, payload, fmt.Sprintf(`{"correlation_id":%q}`, run))
}

func (s revertScene) node(run, id string) *conductor.Result {
	s.t.Helper()
	return s.send(run, "create_node", fmt.Sprintf(`{"id":%q,"entity_type":"Individual"}`, id))
}

func (s revertScene) edge(run, id, source, target string) *conductor.Result {
	s.t.Helper()
	return s.send(run, "create_edge", fmt.Sprintf(`{"id":%q,"edge_type":"LINKS","source_id":%q,"target_id":%q}`, id, source, target))
}

func (s revertScene) drop(run, nodeID string) *conductor.Result {
	s.t.Helper()
	return s.send(run, "delete_node", fmt.Sprintf(`{"id":%q}`, nodeID))
}

func (s revertScene) create(run, properties string) *conductor.Result {
	s.t.Helper()
	return s.assert(run, "error", properties)
}

func (s revertScene) assert(run, ifExists, properties string) *conductor.Result {
	s.t.Helper()
	shape := map[string]string{"node": `"entity_type":"Individual"`, "edge": `"edge_type":"LINKS","source_id":"a","target_id":"b"`}[s.kind]
	return s.send(run, "create_"+s.kind, fmt.Sprintf(`{"id":"it",%s,"if_exists":%q,"properties":%s}`, shape, ifExists, properties))
}

// update takes the members of a payload.
func (s revertScene) update(run, members string) *conductor.Result {
	s.t.Helper()
	return s.send(run, "update_"+s.kind, `{"id":"it",`+members+`}`)
}

func (s revertScene) set(run, properties string) *conductor.Result {
	s.t.Helper()
	return s.update(run, `"properties":`+properties)
}

func (s revertScene) remove(run string) *conductor.Result {
	s.t.Helper()
	return s.send(run, "delete_"+s.kind, `{"id":"it"}`)
}

func revertAs(a agent, run string, options conductor.RevertOptions) (*conductor.Result, error) {
	return a.RevertRun(a.t.Context(), conductor.RevertRunRequest{CorrelationID: run, RevertOptions: options})
}

// revert undoes a run that must meet no conflict.
func (s revertScene) revert(run string) *conductor.Result {
	s.t.Helper()
	return s.settle(run, "")
}

// redo undoes a revert.
func (s revertScene) redo(revert *conductor.Result) *conductor.Result {
	s.t.Helper()
	return s.revert(revert.CorrelationID)
}

// settle undoes a run, which must meet exactly these conflicts.
func (s revertScene) settle(run, onConflict string, want ...conductor.Conflict) *conductor.Result {
	s.t.Helper()
	result, err := revertAs(s.admin, run, conductor.RevertOptions{OnConflict: onConflict})
	require.NoError(s.t, err)
	s.requireConflicts(want, result.Conflicts)
	return result
}

// blocked tries to undo a run, which must meet exactly these conflicts and change nothing.
func (s revertScene) blocked(run string, want ...conductor.Conflict) {
	s.t.Helper()
	s.requireConflicts(want, s.refuses(conductor.RevertConflict, run).Conflicts)
}

func (s revertScene) refuses(status conductor.Status, run string) *conductor.Error {
	s.t.Helper()
	before, seq := s.export(conductor.Moment{})
	_, err := revertAs(s.admin, run, conductor.RevertOptions{})
	refusal := requireStatus(s.t, status, err)
	after, seqAfter := s.export(conductor.Moment{})
	require.Equal(s.t, before, after)
	require.Equal(s.t, seq, seqAfter)
	return refusal
}

func (s revertScene) requireConflicts(want, got []conductor.Conflict) {
	s.t.Helper()
	var bare []conductor.Conflict
	for _, conflict := range got {
		require.NotEmpty(s.t, conflict.Reason)
		conflict.Reason = ""
		bare = append(bare, conflict)
	}
	require.ElementsMatch(s.t, want, bare, "%+v", got)
}

// revertConflict is the conflict that a scene's write causes.
func revertConflict(id, property string, write *conductor.Result) conductor.Conflict {
	return conductor.Conflict{ID: id, Property: property, AgentID: write.CorrelationID, EventID: write.EventID, CorrelationID: write.CorrelationID}
}

func (s revertScene) has(properties string) {
	s.t.Helper()
	entity := s.admin.entity("it")
	require.NotNil(s.t, entity)
	require.JSONEq(s.t, properties, string(entity.Properties))
}

// holds requires that exactly these exist, besides "a" and "b".
func (s revertScene) holds(ids ...string) {
	s.t.Helper()
	var got []string
	entities, _ := s.export(conductor.Moment{})
	for _, entity := range entities {
		if entity.ID != "a" && entity.ID != "b" {
			got = append(got, entity.ID)
		}
	}
	require.ElementsMatch(s.t, ids, got)
}

func (s revertScene) export(at conductor.Moment) (entities []conductor.Entity, seq int64) {
	s.t.Helper()
	seq, err := s.admin.Export(s.t.Context(), at, func(entity conductor.Entity) error {
		entities = append(entities, entity)
		return nil
	})
	require.NoError(s.t, err)
	return entities, seq
}

// content is the graph apart from what a revert moves on: versions and updated_at.
func (s revertScene) content() string {
	s.t.Helper()
	entities, _ := s.export(conductor.Moment{})
	for i := range entities {
		entities[i].Version, entities[i].UpdatedAt = 0, entities[i].CreatedAt
	}
	text, err := json.Marshal(entities)
	require.NoError(s.t, err)
	return string(text)
}

func (s revertScene) event(write *conductor.Result) conductor.Event {
	s.t.Helper()
	timeline, err := s.admin.Timeline(s.t.Context(), conductor.TimelineRequest{EventID: write.EventID})
	require.NoError(s.t, err)
	return timeline.Events[0]
}

// authors maps each property of the subject to the agent that blame names.
func (s revertScene) authors() map[string]string {
	s.t.Helper()
	reply, err := s.admin.ReadNode(s.t.Context(), conductor.NodeRequest{NodeID: "it", Include: []string{"blame"}})
	require.NoError(s.t, err)
	authors := map[string]string{}
	for name, author := range reply.Blame {
		authors[name] = author.AgentID
	}
	return authors
}
