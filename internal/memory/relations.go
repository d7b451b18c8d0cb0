package memory

import (
	"context"

	"graphconductor/conductor"
)

// edgeKey identifies a relation by the ids and the edge type that it has in the graph.
type edgeKey struct{ sourceID, edgeType, targetID string }

func edgeKeyOf(r Relation) edgeKey {
	return edgeKey{NodeID(r.From), EdgeType(r.RelationType), NodeID(r.To)}
}

// newRelationBatch returns a batch that loads the relations' ends and all edges of their sources. An edge
// cannot be looked up by its id, because an import or a graph tool may have given it any id.
func newRelationBatch(note string, relations []Relation) conductor.DerivedBatch {
	var sources, targets []string
	for _, relation := range relations {
		sources, targets = append(sources, NodeID(relation.From)), append(targets, NodeID(relation.To))
	}
	return conductor.DerivedBatch{
		Note: note, Nodes: append(targets, sources...), EdgesOf: set[string]{}.addAll(sources),
	}
}

// edgeIDs returns the ids of the edges that start at the given nodes, grouped by relation.
func edgeIDs(facts conductor.Facts, sourceIDs []string) map[edgeKey][]string {
	ids := map[edgeKey][]string{}
	for _, sourceID := range sourceIDs {
		for _, edge := range facts.EdgesFrom(sourceID) {
			key := edgeKey{sourceID, edge.EdgeType, edge.TargetID}
			ids[key] = append(ids[key], edge.ID)
		}
	}
	return ids
}

// CreateRelations creates the relations that do not exist yet, and returns them. If any relation has a
// missing end or leads from an entity to itself, nothing is written.
func (w *Writer) CreateRelations(
	ctx context.Context, session *conductor.Session, relations []Relation,
) ([]Relation, error) {
	relations = set[Relation]{}.addAll(relations)
	var created []Relation
	batch := newRelationBatch("create_relations", relations)
	batch.Operations = func(facts conductor.Facts) (operations []conductor.Operation, _ error) {
		created = []Relation{}
		existing := edgeIDs(facts, batch.EdgesOf)
		for _, relation := range relations {
			if err := checkEnds(facts, relation); err != nil {
				return nil, err
			}
			if existing[edgeKeyOf(relation)] == nil {
				created, operations = append(created, relation), append(operations, createEdge(relation))
			}
		}
		return operations, nil
	}
	if err := w.readModifyWrite(ctx, session, batch); err != nil {
		return nil, err
	}
	return created, nil
}

func checkEnds(facts conductor.Facts, relation Relation) error {
	for _, name := range []string{relation.From, relation.To} {
		if findNode(facts, name) == nil {
			return notFound(name, ". Create it first, then send all the relations again.")
		}
	}
	if relation.From == relation.To {
		return &conductor.Error{
			Status: conductor.ValidationError,
			Message: "Entity with name " + relation.From + " cannot have a relation to itself. " +
				"Add that as an observation, and send the other relations again.",
		}
	}
	return nil
}

func createEdge(relation Relation) conductor.Operation {
	key := edgeKeyOf(relation)
	payload := conductor.Payload{SourceID: key.sourceID, EdgeType: key.edgeType, TargetID: key.targetID}
	if key.edgeType != relation.RelationType {
		payload.Properties = rawJSON(map[string]string{"relationType": relation.RelationType})
	}
	return conductor.Operation{Type: "create_edge", Payload: payload}
}

// DeleteRelations deletes relations. It ignores those that do not exist.
func (w *Writer) DeleteRelations(ctx context.Context, session *conductor.Session, relations []Relation) error {
	relations = set[Relation]{}.addAll(relations)
	batch := newRelationBatch("delete_relations", relations)
	batch.Operations = func(facts conductor.Facts) (operations []conductor.Operation, _ error) {
		existing := edgeIDs(facts, batch.EdgesOf)
		for _, relation := range relations {
			if checkEnds(facts, relation) != nil {
				continue
			}
			for _, id := range existing[edgeKeyOf(relation)] {
				payload := conductor.Payload{ID: id}
				operations = append(operations, conductor.Operation{Type: "delete_edge", Payload: payload})
			}
		}
		return operations, nil
	}
	return w.readModifyWrite(ctx, session, batch)
}
