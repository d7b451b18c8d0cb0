package memory

import (
	"context"

	"graphconductor/conductor"
)

// Addition asks for observations on one entity.
type Addition struct {
	EntityName string   `json:"entityName"`
	Contents   []string `json:"contents" jsonschema_description:"Facts, one to a string."`
}

// Added are the observations of an Addition that were new.
type Added struct {
	EntityName        string   `json:"entityName"`
	AddedObservations []string `json:"addedObservations"`
}

// Deletion takes observations off one entity.
type Deletion struct {
	EntityName   string   `json:"entityName"`
	Observations []string `json:"observations" jsonschema_description:"Each must match a stored one exactly."`
}

// edit is what one call does to one entity's observations, however often it names the entity.
type edit struct {
	id      string
	present set[string]
	changed []string
}

type edits struct {
	facts  conductor.Facts
	byName map[string]*edit
	all    []*edit
}

func newEdits(facts conductor.Facts) *edits { return &edits{facts: facts, byName: map[string]*edit{}} }

// of is nil if there is no such entity.
func (e *edits) of(name string) *edit {
	if e.byName[name] == nil {
		if node := named(e.facts, name); node != nil {
			e.byName[name] = &edit{id: node.ID, present: setOf(entityOf(*node).Observations)}
			e.all = append(e.all, e.byName[name])
		}
	}
	return e.byName[name]
}

// operations are set operations, which lets a revert take out one call's observations from among others'.
func (e *edits) operations(adding bool) (operations []conductor.Operation) {
	for _, edit := range e.all {
		if len(edit.changed) == 0 {
			continue
		}
		payload, list := conductor.Payload{ID: edit.id}, raw(map[string][]string{"observations": edit.changed})
		if adding {
			payload.AddToSet = list
		} else {
			payload.RemoveFromSet = list
		}
		operations = append(operations, conductor.Operation{Type: "update_node", Payload: payload})
	}
	return operations
}

// AddObservations returns what was new in each addition. A missing entity refuses them all.
func (w *Writer) AddObservations(ctx context.Context, session *conductor.Session, additions []Addition) ([]Added, error) {
	results, ids := make([]Added, len(additions)), make([]string, len(additions))
	for i, addition := range additions {
		ids[i] = NodeID(addition.EntityName)
	}
	plan := func(facts conductor.Facts) ([]conductor.Operation, error) {
		edits := newEdits(facts)
		for i, addition := range additions {
			edit := edits.of(addition.EntityName)
			if edit == nil {
				return nil, notFound(addition.EntityName, "")
			}
			results[i] = Added{addition.EntityName, edit.present.addAll(addition.Contents)}
			edit.changed = append(edit.changed, results[i].AddedObservations...)
		}
		return edits.operations(true), nil
	}
	if err := w.derive(ctx, session, conductor.DerivedBatch{Note: "add_observations", Nodes: ids, Operations: plan}); err != nil {
		return nil, err
	}
	return results, nil
}

// DeleteObservations removes those that are there.
func (w *Writer) DeleteObservations(ctx context.Context, session *conductor.Session, deletions []Deletion) error {
	ids := make([]string, len(deletions))
	for i, deletion := range deletions {
		ids[i] = NodeID(deletion.EntityName)
	}
	plan := func(facts conductor.Facts) ([]conductor.Operation, error) {
		edits := newEdits(facts)
		for _, deletion := range deletions {
			edit := edits.of(deletion.EntityName)
			for _, observation := range deletion.Observations {
				if edit != nil && edit.present[observation] {
					edit.present[observation], edit.changed = false, append(edit.changed, observation)
				}
			}
		}
		return edits.operations(false), nil
	}
	return w.derive(ctx, session, conductor.DerivedBatch{Note: "delete_observations", Nodes: ids, Operations: plan})
}
