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

// One transaction reads at most this many changes, and weighs at most this many against filters.
const (
	changesRead    = 2000
	changesWeighed = 100
	// shownPropertyBytes bounds what a run's input holds of an entity.
	shownPropertyBytes = 64 << 10
)

func watchers(tx *layer.Tx) []*head {
	return slices.DeleteFunc(heads.all(tx), func(h *head) bool { return len(h.armed(graphKind)) == 0 })
}

// placeCursor keeps a cursor exactly while some workflow watches the graph.
func placeCursor(tx *layer.Tx) {
	if len(watchers(tx)) == 0 {
		tx.Exec("DELETE FROM trigger_cursors WHERE workspace = $1")
	} else if layer.Value[int64](tx, "SELECT seq FROM trigger_cursors WHERE workspace = $1") == 0 {
		tx.Put(store.TriggerCursors, tx.State.Workspace.Seq+1, int64(0))
	}
}

// followGraphs gives each workspace that is behind a share of the time.
func (w *Workflows) followGraphs(ctx context.Context) error {
	const share = 200 * time.Millisecond
	behind, failure := w.keeper.Store.TriggersBehind(ctx)
	for _, workspace := range behind {
		for more, start := true, time.Now(); more && time.Since(start) < share; {
			var err error
			more, err = lifecycle.Write(ctx, w.keeper, workspace, func(book *lifecycle.Book) (bool, error) { return w.followGraph(book), nil })
			failure = errors.Join(failure, err)
		}
	}
	return failure
}

// change is a history record without its values.
type change struct {
	seq, ordinal int64
	op, typeName string
}

func (c change) suits(h *head, t flow.Trigger) bool {
	return c.seq > h.Since && c.op != model.Unchanged && (t.Op == "" || t.Op == c.op) && (t.EntityType == "" || strings.EqualFold(t.EntityType, c.typeName))
}

// followGraph moves the cursor in the transaction that starts the runs, so each change fires once.
func (w *Workflows) followGraph(book *lifecycle.Book) (more bool) {
	cursor := layer.Rows(book.Tx, func(c *change) []any { return []any{&c.seq, &c.ordinal} }, "SELECT seq, ordinal FROM trigger_cursors WHERE workspace = $1")
	// A full run queue holds the cursor back rather than lose what it would start.
	if len(cursor) == 0 || cursor[0].seq > book.Workspace.Seq || book.Slots().Queued > lifecycle.MaxQueued/2 {
		return false
	}
	changes := layer.Rows(book.Tx, func(c *change) []any { return []any{&c.seq, &c.ordinal, &c.op, &c.typeName} },
		"SELECT seq, ordinal, op, type FROM graph_history WHERE workspace = $1 AND (seq, ordinal) >= ($2, $3) ORDER BY seq, ordinal LIMIT $4",
		cursor[0].seq, cursor[0].ordinal, int64(changesRead+1))
	next, watching, weighed := change{seq: book.Workspace.Seq + 1}, watchers(book.Tx), 0
	for i, c := range changes {
		if more = i == changesRead || weighed >= changesWeighed; more {
			next = c
			break
		}
		weighed += w.weigh(book, watching, c)
	}
	book.Put(store.TriggerCursors, next.seq, next.ordinal)
	return more
}

// weigh fires the triggers that a change matches, and returns how many filters it tried.
func (w *Workflows) weigh(book *lifecycle.Book, watching []*head, c change) (tried int) {
	var seen *cause
	for _, h := range watching {
		for _, trigger := range h.Triggers {
			if trigger.Kind != graphKind || !c.suits(h, trigger) {
				continue
			}
			if tried++; seen == nil {
				seen = describeChange(book.Tx, c)
			}
			if seen.input != nil && trigger.Filter.Holds(seen.input, seen.input) {
				_, _, _ = w.fire(book, h, trigger, *seen) // the workflow counts a refusal
			}
		}
	}
	return tried
}

// describeChange gives no input for a revert's change: undoing a run must not start new ones.
func describeChange(tx *layer.Tx, c change) *cause {
	event := layer.Must(tx.EventsAt(tx.Context(), []int64{c.seq}))[c.seq]
	if event.Type == model.EventRevert {
		return &cause{}
	}
	entity := layer.Must(tx.EventRecords(tx.Context(), c.seq, c.ordinal, 1))[0].After
	input := map[string]any{
		"event_id": event.ID, "seq": c.seq, "agent_id": event.Agent, "correlation_id": event.CorrelationID,
		"event_type": strings.ToUpper(entity.Kind + "_" + c.op), "op": c.op, "kind": entity.Kind, "id": entity.ID, "version": entity.Version,
		"properties": json.RawMessage("{}"),
	}
	if properties := entity.ViewWithin(shownPropertyBytes).Properties; len(properties) > 0 {
		input["properties"] = properties
	}
	if entity.Kind == model.KindNode {
		input["node_id"], input["entity_type"] = entity.ID, entity.Type
	} else {
		input["edge_type"], input["source_id"], input["target_id"] = entity.Type, entity.SourceID, entity.TargetID
	}
	return &cause{input: Value(jsonx.Encode(input)), runID: event.CorrelationID}
}
