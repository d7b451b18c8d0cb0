package conductor_test

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"graphconductor/conductor"
	. "graphconductor/conductor/internal/enginetest"
)

// revertScenario has the nodes "a" and "b". Its subject is the node or edge "it", which does not exist yet.
// Each run is written by the agent of the same name.
type revertScenario struct {
	*Env
	admin Agent
	kind  string
}

func newRevertScenario(env *Env, kind string) revertScenario {
	s := revertScenario{env, env.Agent("admin", "admin"), kind}
	s.createNode("setup", "a")
	s.createNode("setup", "b")
	return s
}

// eachRevertKind runs a test with a node as its subject, and with an edge.
func eachRevertKind(t *testing.T, test func(*testing.T, revertScenario)) {
	t.Helper()
	for _, kind := range []string{"node", "edge"} {
		t.Run(kind, func(t *testing.T) {
			EachStore(t, func(t *testing.T, env *Env) { test(t, newRevertScenario(env, kind)) })
		})
	}
}

func eachRevertScenario(t *testing.T, test func(*testing.T, revertScenario)) {
	t.Helper()
	EachStore(t, func(t *testing.T, env *Env) { test(t, newRevertScenario(env, "node")) })
}

func (s revertScenario) send(run, commandType, payload string) *conductor.Result {
	s.T.Helper()
	return s.Agent(run, "editor").Do(commandType, payload, fmt.Sprintf(`{"correlation_id":%q}`, run))
}

func (s revertScenario) createNode(run, id string) *conductor.Result {
	s.T.Helper()
	return s.send(run, "create_node", fmt.Sprintf(`{"id":%q,"entity_type":"Individual"}`, id))
}

func (s revertScenario) createEdge(run, id, source, target string) *conductor.Result {
	s.T.Helper()
	return s.send(run, "create_edge",
		fmt.Sprintf(`{"id":%q,"edge_type":"LINKS","source_id":%q,"target_id":%q}`, id, source, target))
}

func (s revertScenario) deleteNode(run, nodeID string) *conductor.Result {
	s.T.Helper()
	return s.send(run, "delete_node", fmt.Sprintf(`{"id":%q}`, nodeID))
}

func (s revertScenario) create(run, properties string) *conductor.Result {
	s.T.Helper()
	return s.createOr(run, "error", properties)
}

// createOr creates the subject, or does what ifExists says if it exists.
func (s revertScenario) createOr(run, ifExists, properties string) *conductor.Result {
	s.T.Helper()
	shape := map[string]string{
		"node": `"entity_type":"Individual"`, "edge": `"edge_type":"LINKS","source_id":"a","target_id":"b"`,
	}[s.kind]
	return s.send(run, "create_"+s.kind,
		fmt.Sprintf(`{"id":"it",%s,"if_exists":%q,"properties":%s}`, shape, ifExists, properties))
}

// update updates the subject, given the members of the payload.
func (s revertScenario) update(run, members string) *conductor.Result {
	s.T.Helper()
	return s.send(run, "update_"+s.kind, `{"id":"it",`+members+`}`)
}

func (s revertScenario) set(run, properties string) *conductor.Result {
	s.T.Helper()
	return s.update(run, `"properties":`+properties)
}

func (s revertScenario) remove(run string) *conductor.Result {
	s.T.Helper()
	return s.send(run, "delete_"+s.kind, `{"id":"it"}`)
}

func revertAs(a Agent, run string, options conductor.RevertOptions) (*conductor.Result, error) {
	return a.RevertRun(a.T.Context(), conductor.RevertRunRequest{CorrelationID: run, RevertOptions: options})
}

// revert undoes a run that must meet no conflict.
func (s revertScenario) revert(run string) *conductor.Result {
	s.T.Helper()
	return s.revertWith(run, "")
}

// redo undoes a revert.
func (s revertScenario) redo(revert *conductor.Result) *conductor.Result {
	s.T.Helper()
	return s.revert(revert.CorrelationID)
}

// revertWith undoes a run, which must meet exactly these conflicts.
func (s revertScenario) revertWith(run, onConflict string, want ...conductor.Conflict) *conductor.Result {
	s.T.Helper()
	result, err := revertAs(s.admin, run, conductor.RevertOptions{OnConflict: onConflict})
	require.NoError(s.T, err)
	s.requireConflicts(want, result.Conflicts)
	return result
}

// requireBlocked tries to undo a run, which must meet exactly these conflicts and change nothing.
func (s revertScenario) requireBlocked(run string, want ...conductor.Conflict) {
	s.T.Helper()
	s.requireConflicts(want, s.requireRefused(conductor.RevertConflict, run).Conflicts)
}

func (s revertScenario) requireRefused(status conductor.Status, run string) *conductor.Error {
	s.T.Helper()
	before, seq := s.export(conductor.Moment{})
	_, err := revertAs(s.admin, run, conductor.RevertOptions{})
	refusal := RequireStatus(s.T, status, err)
	after, seqAfter := s.export(conductor.Moment{})
	require.Equal(s.T, before, after)
	require.Equal(s.T, seq, seqAfter)
	return refusal
}

func (s revertScenario) requireConflicts(want, got []conductor.Conflict) {
	s.T.Helper()
	var bare []conductor.Conflict
	for _, conflict := range got {
		require.NotEmpty(s.T, conflict.Reason)
		conflict.Reason = ""
		bare = append(bare, conflict)
	}
	require.ElementsMatch(s.T, want, bare, "%+v", got)
}

// revertConflict is the conflict that one of a scenario's writes causes.
func revertConflict(id, property string, write *conductor.Result) conductor.Conflict {
	return conductor.Conflict{
		ID: id, Property: property, AgentID: write.CorrelationID, EventID: write.EventID,
		CorrelationID: write.CorrelationID,
	}
}

func (s revertScenario) requireProperties(properties string) {
	s.T.Helper()
	entity := s.admin.Entity("it")
	require.NotNil(s.T, entity)
	require.JSONEq(s.T, properties, string(entity.Properties))
}

// requireIDs requires that exactly these exist, besides "a" and "b".
func (s revertScenario) requireIDs(ids ...string) {
	s.T.Helper()
	var got []string
	entities, _ := s.export(conductor.Moment{})
	for _, entity := range entities {
		if entity.ID != "a" && entity.ID != "b" {
			got = append(got, entity.ID)
		}
	}
	require.ElementsMatch(s.T, ids, got)
}

func (s revertScenario) export(at conductor.Moment) (entities []conductor.Entity, seq int64) {
	s.T.Helper()
	seq, err := s.admin.Export(s.T.Context(), at, func(entity conductor.Entity) error {
		entities = append(entities, entity)
		return nil
	})
	require.NoError(s.T, err)
	return entities, seq
}

// content returns the graph as JSON, without the versions and updated_at, which a revert always advances.
func (s revertScenario) content() string {
	s.T.Helper()
	entities, _ := s.export(conductor.Moment{})
	for i := range entities {
		entities[i].Version, entities[i].UpdatedAt = 0, entities[i].CreatedAt
	}
	text, err := json.Marshal(entities)
	require.NoError(s.T, err)
	return string(text)
}

func (s revertScenario) event(write *conductor.Result) conductor.Event {
	s.T.Helper()
	timeline, err := s.admin.Timeline(s.T.Context(), conductor.TimelineRequest{EventID: write.EventID})
	require.NoError(s.T, err)
	return timeline.Events[0]
}

// authors maps each property of the subject to the agent that blame names.
func (s revertScenario) authors() map[string]string {
	s.T.Helper()
	reply, err := s.admin.ReadNode(s.T.Context(), conductor.NodeRequest{NodeID: "it", Include: []string{"blame"}})
	require.NoError(s.T, err)
	authors := map[string]string{}
	for name, author := range reply.Blame {
		authors[name] = author.AgentID
	}
	return authors
}
