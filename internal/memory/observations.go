package memory

import (
	"context"

	"graphconductor/conductor"
)

// Addition is a request to add observations to one entity.
type Addition struct {
	EntityName string   `json:"entityName"`
	Contents   []string `json:"contents" jsonschema_description:"Facts, one to a string."`
}

// Added lists the observations of an Addition that the entity did not have yet.
type Added struct {
	EntityName        string   `json:"entityName"`
	AddedObservations []string `json:"addedObservations"`
}

// Deletion is a request to remove observations from one entity.
type Deletion struct {
	EntityName   string   `json:"entityName"`
	Observations []string `json:"observations" jsonschema_description:"Each must match a stored one exactly."`
}

// observationEdit collects one call's changes to one entity's observations, even if the call names the entity
// several times.
type observationEdit struct {
	id      string
	present set[string]
	changed []string
}

// observationEdits holds one call's edits, in the order in which it first names the entities.
type observationEdits struct {
	facts  conductor.Facts
	byName map[string]*observationEdit
	all    []*observationEdit
}

func newObservationEdits(facts conductor.Facts) *observationEdits {
	return &observationEdits{facts: facts, byName: map[string]*observationEdit{}}
}

// forEntity returns the edit for the named entity, or nil if there is no such entity.
func (e *observationEdits) forEntity(name string) *observationEdit {
	if e.byName[name] == nil {
		if node := findNode(e.facts, name); node != nil {
			e.byName[name] = &observationEdit{id: node.ID, present: setOf(entityOf(*node).Observations)}
			e.all = append(e.all, e.byName[name])
		}
	}
	return e.byName[name]
}

// operations returns the updates for the edits. They add to or remove from a set instead of replacing the
// list, so that reverting one call leaves other calls' observations in place.
func (e *observationEdits) operations(adding bool) (operations []conductor.Operation) {
	for _, edit := range e.all {
		if len(edit.changed) == 0 {
			continue
		}
		payload, list := conductor.Payload{ID: edit.id}, rawJSON(map[string][]string{"observations": edit.changed})
		if adding {
			payload.AddToSet = list
		} else {
			payload.RemoveFromSet = list
		}
		operations = append(operations, conductor.Operation{Type: "update_node", Payload: payload})
	}
	return operations
}

// AddObservations adds observations, and returns the new ones for each addition. If any entity is missing,
// nothing is written.
func (w *Writer) AddObservations(
	ctx context.Context, session *conductor.Session, additions []Addition,
) ([]Added, error) {
	results, ids := make([]Added, len(additions)), make([]string, len(additions))
	for i, addition := range additions {
		ids[i] = NodeID(addition.EntityName)
	}
	plan := func(facts conductor.Facts) ([]conductor.Operation, error) {
		edits := newObservationEdits(facts)
		for i, addition := range additions {
			edit := edits.forEntity(addition.EntityName)
			if edit == nil {
				return nil, notFound(addition.EntityName, "")
			}
			results[i] = Added{addition.EntityName, edit.present.addAll(addition.Contents)}
			edit.changed = append(edit.changed, results[i].AddedObservations...)
		}
		return edits.operations(true), nil
	}
	batch := conductor.DerivedBatch{Note: "add_observations", Nodes: ids, Operations: plan}
	if err := w.readModifyWrite(ctx, session, batch); err != nil {
		return nil, err
	}
	return results, nil
}

// DeleteObservations removes observations. It ignores entities and observations that do not exist.
func (w *Writer) DeleteObservations(ctx context.Context, session *conductor.Session, deletions []Deletion) error {
	ids := make([]string, len(deletions))
	for i, deletion := range deletions {
		ids[i] = NodeID(deletion.EntityName)
	}
	plan := func(facts conductor.Facts) ([]conductor.Operation, error) {
		edits := newObservationEdits(facts)
		for _, deletion := range deletions {
			edit := edits.forEntity(deletion.EntityName)
			for _, observation := range deletion.Observations {
				if edit != nil && edit.present[observation] {
					edit.present[observation], edit.changed = false, append(edit.changed, observation)
				}
			}
		}
		return edits.operations(false), nil
	}
	batch := conductor.DerivedBatch{Note: "delete_observations", Nodes: ids, Operations: plan}
	return w.readModifyWrite(ctx, session, batch)
}
