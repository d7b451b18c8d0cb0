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

// Writer commits each change as one event. All events of one agent through one Writer form one run.
type Writer struct{ runSuffix string }

// NewWriter returns a Writer whose runs are distinct from those of any other.
func NewWriter() *Writer {
	return &Writer{time.Now().UTC().Format("20060102-1504-") + strings.ToLower(rand.Text()[:6])}
}

// readModifyWrite commits a batch under the agent's run. The operations are computed inside the commit, so
// the reply is accurate whatever others write at the same time.
func (w *Writer) readModifyWrite(ctx context.Context, session *conductor.Session, batch conductor.DerivedBatch) error {
	batch.CorrelationID = "memory:" + session.Identity().Agent + ":" + w.runSuffix
	_, err := session.ReadModifyWrite(ctx, batch)
	return err
}

// findNode returns the node of the entity with exactly this name, or nil.
func findNode(facts conductor.Facts, name string) *conductor.Entity {
	if node := facts.Node(NodeID(name)); node != nil && nameOf(*node) == name {
		return node
	}
	return nil
}

// notFound returns the memory server's error for a missing entity. It has no hint, so Explain passes its
// message on unchanged.
func notFound(name, advice string) error {
	return &conductor.Error{Status: conductor.NotFound, Message: "Entity with name " + name + " not found" + advice}
}

func rawJSON(value any) json.RawMessage { return json.RawMessage(jsonx.Encode(value)) }

// CreateEntities creates the entities whose names are not taken yet, and returns them. Existing entities are
// left unchanged.
func (w *Writer) CreateEntities(
	ctx context.Context, session *conductor.Session, entities []Entity,
) ([]Entity, error) {
	entities, ids := mergeDuplicateNames(entities)
	var created []Entity
	plan := func(facts conductor.Facts) (operations []conductor.Operation, _ error) {
		created = []Entity{}
		for i, entity := range entities {
			if findNode(facts, entity.Name) != nil {
				continue
			}
			properties := rawJSON(entity)
			payload := conductor.Payload{
				ID: ids[i], EntityType: nodeType(facts.Types(), entity.EntityType, properties), Properties: properties,
			}
			created = append(created, entity)
			operations = append(operations, conductor.Operation{Type: "create_node", Payload: payload})
		}
		return operations, nil
	}
	batch := conductor.DerivedBatch{Note: "create_entities", Nodes: ids, Operations: plan}
	if err := w.readModifyWrite(ctx, session, batch); err != nil {
		return nil, err
	}
	return created, nil
}

// mergeDuplicateNames keeps the first entity of each name and adds the later ones' observations to it, as an
// import does. It also returns the entities' node ids.
func mergeDuplicateNames(entities []Entity) (merged []Entity, ids []string) {
	indexOf, known := map[string]int{}, map[string]set[string]{}
	for _, entity := range entities {
		if index, repeated := indexOf[entity.Name]; repeated {
			added := known[entity.Name].addAll(entity.Observations)
			merged[index].Observations = append(merged[index].Observations, added...)
			continue
		}
		indexOf[entity.Name], known[entity.Name] = len(merged), setOf(entity.Observations)
		merged, ids = append(merged, entity), append(ids, NodeID(entity.Name))
	}
	return merged, ids
}

// DeleteEntities deletes entities together with their relations. It ignores names that do not exist.
func (w *Writer) DeleteEntities(ctx context.Context, session *conductor.Session, names []string) error {
	names = set[string]{}.addAll(names)
	plan := func(facts conductor.Facts) (operations []conductor.Operation, _ error) {
		for _, name := range names {
			if node := findNode(facts, name); node != nil {
				payload := conductor.Payload{ID: node.ID}
				operations = append(operations, conductor.Operation{Type: "delete_node", Payload: payload})
			}
		}
		return operations, nil
	}
	ids := idsOf(names)
	batch := conductor.DerivedBatch{Note: "delete_entities", Nodes: ids, EdgesOf: ids, Operations: plan}
	return w.readModifyWrite(ctx, session, batch)
}
