package memory

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"strings"
	"time"

	"graphconductor/conductor"
	"graphconductor/internal/base/jsonx"
)

// Writer makes each change as one event. The events of one agent through one Writer are one run.
type Writer struct{ runSuffix string }

// NewWriter starts new runs.
func NewWriter() *Writer {
	return &Writer{time.Now().UTC().Format("20060102-1504-") + strings.ToLower(rand.Text()[:6])}
}

// derive works out the operations inside the commit, so that the reply is true whatever others write.
func (w *Writer) derive(ctx context.Context, session *conductor.Session, d conductor.DerivedBatch) error {
	d.CorrelationID = "memory:" + session.Identity().Agent + ":" + w.runSuffix
	_, err := session.ReadModifyWrite(ctx, d)
	return err
}

// named returns the node that has a name, or nil.
func named(facts conductor.Facts, name string) *conductor.Entity {
	if node := facts.Node(NodeID(name)); node != nil && nameOf(*node) == name {
		return node
	}
	return nil
}

func notFound(name, advice string) error {
	return &conductor.Error{Status: conductor.NotFound, Message: "Entity with name " + name + " not found" + advice}
}

func raw(value any) json.RawMessage { return json.RawMessage(jsonx.Encode(value)) }

// CreateEntities returns the entities that it created. A name that is taken is left as it is.
func (w *Writer) CreateEntities(ctx context.Context, session *conductor.Session, entities []Entity) ([]Entity, error) {
	entities, ids := uniteNamesakes(entities)
	var created []Entity
	plan := func(facts conductor.Facts) (operations []conductor.Operation, _ error) {
		created = []Entity{}
		for i, entity := range entities {
			if named(facts, entity.Name) == nil {
				properties := raw(entity)
				payload := conductor.Payload{ID: ids[i], EntityType: nodeType(facts.Types(), entity.EntityType, properties), Properties: properties}
				created, operations = append(created, entity), append(operations, conductor.Operation{Type: "create_node", Payload: payload})
			}
		}
		return operations, nil
	}
	if err := w.derive(ctx, session, conductor.DerivedBatch{Note: "create_entities", Nodes: ids, Operations: plan}); err != nil {
		return nil, err
	}
	return created, nil
}

// uniteNamesakes gives the first entity of each name the others' observations, as an import does.
func uniteNamesakes(entities []Entity) (united []Entity, ids []string) {
	place, known := map[string]int{}, map[string]set[string]{}
	for _, entity := range entities {
		if at, repeated := place[entity.Name]; repeated {
			united[at].Observations = append(united[at].Observations, known[entity.Name].addAll(entity.Observations)...)
			continue
		}
		place[entity.Name], known[entity.Name] = len(united), setOf(entity.Observations)
		united, ids = append(united, entity), append(ids, NodeID(entity.Name))
	}
	return united, ids
}

// DeleteEntities deletes those that exist, with their relations.
func (w *Writer) DeleteEntities(ctx context.Context, session *conductor.Session, names []string) error {
	names = set[string]{}.addAll(names)
	plan := func(facts conductor.Facts) (operations []conductor.Operation, _ error) {
		for _, name := range names {
			if node := named(facts, name); node != nil {
				operations = append(operations, conductor.Operation{Type: "delete_node", Payload: conductor.Payload{ID: node.ID}})
			}
		}
		return operations, nil
	}
	ids := idsOf(names)
	return w.derive(ctx, session, conductor.DerivedBatch{Note: "delete_entities", Nodes: ids, EdgesOf: ids, Operations: plan})
}
