package workflows

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

// A graph trigger starts a workflow when a node or an edge of the knowledge graph changes. A workspace that has graph
// triggers has one trigger cursor, which is the position in its history of the next change to match against them.

const (
	// maxChangesPerBatch is how many graph changes one transaction reads for triggers. It limits how long the
	// transaction holds the workspace's lock.
	maxChangesPerBatch = 2000
	// maxFiltersPerBatch ends a batch of graph changes early, once this many trigger filters have been evaluated.
	// Each evaluation loads the changed entity and may start a run, so it costs far more than skipping a change.
	maxFiltersPerBatch = 100
	// maxTimePerWorkspace is how long one poll keeps working on the graph triggers of one workspace, so that a large
	// backlog cannot starve other workspaces.
	maxTimePerWorkspace = 200 * time.Millisecond
	// maxTriggerPropertyBytes limits how much of a changed entity's properties goes into the triggered run's input.
	maxTriggerPropertyBytes = 64 << 10
)

// workflowsWithGraphTriggers returns the workspace's enabled workflows that have at least one graph trigger.
func workflowsWithGraphTriggers(tx *layer.Tx) []*workflowRecord {
	return slices.DeleteFunc(workflowRecords.all(tx), func(wf *workflowRecord) bool {
		return len(wf.activeTriggers(graphTrigger)) == 0
	})
}

// syncTriggerCursor makes the workspace have a trigger cursor if, and only if, an enabled workflow has a graph
// trigger. A new cursor starts after the latest event, so earlier changes trigger nothing.
func syncTriggerCursor(tx *layer.Tx) {
	if len(workflowsWithGraphTriggers(tx)) == 0 {
		tx.Exec("DELETE FROM trigger_cursors WHERE workspace = $1")
	} else if layer.Value[int64](tx, "SELECT seq FROM trigger_cursors WHERE workspace = $1") == 0 {
		tx.Put(store.TriggerCursors, tx.State.Workspace.Seq+1, int64(0))
	}
}

// pollGraphTriggers is the periodic task that fires graph triggers. It visits each workspace that has changes after
// its trigger cursor. A failure in one workspace does not keep the others from being processed.
func (w *Workflows) pollGraphTriggers(ctx context.Context) error {
	workspaces, err := w.manager.Store.TriggersBehind(ctx)
	errs := []error{err}
	for _, workspace := range workspaces {
		errs = append(errs, w.processWorkspaceChanges(ctx, workspace))
	}
	return errors.Join(errs...)
}

// processWorkspaceChanges matches a workspace's graph changes against its triggers, one batch per transaction, until
// none is left or maxTimePerWorkspace has passed.
func (w *Workflows) processWorkspaceChanges(ctx context.Context, workspace string) error {
	start := time.Now()
	for {
		more, err := lifecycle.Write(ctx, w.manager, workspace, func(uow *lifecycle.UnitOfWork) (bool, error) {
			return w.processChangeBatch(uow), nil
		})
		if err != nil || !more || time.Since(start) >= maxTimePerWorkspace {
			return err
		}
	}
}

// graphChange identifies one change to a node or an edge in the workspace's history. It has enough to select the
// triggers that may match, without loading the entity's properties.
type graphChange struct {
	// seq identifies the event that made the change, and ordinal is the change's position within that event.
	seq, ordinal int64
	op, typeName string
}

// matches reports whether the change has the operation and the entity type that a trigger asks for, and happened
// after the workflow's graph triggers were set up. It does not evaluate the trigger's filter.
func (c graphChange) matches(wf *workflowRecord, t flow.Trigger) bool {
	return c.seq > wf.Since && c.op != model.Unchanged && (t.Op == "" || t.Op == c.op) &&
		(t.EntityType == "" || strings.EqualFold(t.EntityType, c.typeName))
}

// processChangeBatch fires the graph triggers for the next changes after the workspace's trigger cursor, and reports
// whether more changes remain. It advances the cursor in the same transaction that starts the runs, so each change
// fires its triggers exactly once.
func (w *Workflows) processChangeBatch(uow *lifecycle.UnitOfWork) (more bool) {
	cursors := layer.Rows(uow.Tx, func(c *graphChange) []any { return []any{&c.seq, &c.ordinal} },
		"SELECT seq, ordinal FROM trigger_cursors WHERE workspace = $1")
	if len(cursors) == 0 || cursors[0].seq > uow.Workspace.Seq {
		return false
	}
	// Leave the changes for later while the run queue is more than half full. If the queue filled up, the triggered
	// runs would be refused, and their changes would never be matched again.
	if uow.Slots().Queued > lifecycle.MaxQueued/2 {
		return false
	}
	changes := layer.Rows(uow.Tx, func(c *graphChange) []any { return []any{&c.seq, &c.ordinal, &c.op, &c.typeName} },
		"SELECT seq, ordinal, op, type FROM graph_history WHERE workspace = $1 AND (seq, ordinal) >= ($2, $3) "+
			"ORDER BY seq, ordinal LIMIT $4", cursors[0].seq, cursors[0].ordinal, int64(maxChangesPerBatch+1))
	workflows, filters := workflowsWithGraphTriggers(uow.Tx), 0
	for i, c := range changes {
		if i == maxChangesPerBatch || filters >= maxFiltersPerBatch {
			uow.Put(store.TriggerCursors, c.seq, c.ordinal)
			return true
		}
		filters += w.fireGraphTriggers(uow, workflows, c)
	}
	uow.Put(store.TriggerCursors, uow.Workspace.Seq+1, int64(0))
	return false
}

// fireGraphTriggers starts a run for each graph trigger of the given workflows that matches a change and whose filter
// accepts it. It returns the number of triggers that got as far as their filter, as a measure of the work done.
func (w *Workflows) fireGraphTriggers(
	uow *lifecycle.UnitOfWork, workflows []*workflowRecord, c graphChange,
) (filters int) {
	var event *triggerEvent
	for _, wf := range workflows {
		for _, trigger := range wf.Triggers {
			if trigger.Kind != graphTrigger || !c.matches(wf, trigger) {
				continue
			}
			filters++
			if event == nil {
				event = describeChange(uow.Tx, c)
			}
			if event.input != nil && trigger.Filter.Holds(event.input, event.input) {
				// The error can be ignored, because fireTrigger records it in the workflow's Skipped.
				_, _, _ = w.fireTrigger(uow, wf, trigger, *event)
			}
		}
	}
	return filters
}

// describeChange loads a graph change and builds the input for the runs that it triggers. For a change that a revert
// made, it leaves the input nil so that no trigger fires, because undoing one run must not start new ones.
func describeChange(tx *layer.Tx, c graphChange) *triggerEvent {
	event := layer.Must(tx.EventsAt(tx.Context(), []int64{c.seq}))[c.seq]
	if event.Type == model.EventRevert {
		return &triggerEvent{}
	}
	entity := layer.Must(tx.EventRecords(tx.Context(), c.seq, c.ordinal, 1))[0].After
	input := map[string]any{
		"event_id":       event.ID,
		"seq":            c.seq,
		"agent_id":       event.Agent,
		"correlation_id": event.CorrelationID,
		"event_type":     strings.ToUpper(entity.Kind + "_" + c.op),
		"op":             c.op,
		"kind":           entity.Kind,
		"id":             entity.ID,
		"version":        entity.Version,
		"properties":     json.RawMessage("{}"),
	}
	if properties := entity.ViewWithin(maxTriggerPropertyBytes).Properties; len(properties) > 0 {
		input["properties"] = properties
	}
	if entity.Kind == model.KindNode {
		input["node_id"], input["entity_type"] = entity.ID, entity.Type
	} else {
		input["edge_type"], input["source_id"], input["target_id"] = entity.Type, entity.SourceID, entity.TargetID
	}
	return &triggerEvent{input: Value(jsonx.Encode(input)), correlationID: event.CorrelationID}
}
