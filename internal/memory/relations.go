package memory

import (
	"context"

	"graphconductor/conductor"
)

// link is a relation in the engine's terms.
type link struct{ sourceID, edgeType, targetID string }

func linkOf(r Relation) link { return link{NodeID(r.From), EdgeType(r.RelationType), NodeID(r.To)} }

// aboutRelations asks for the relations' ends and for their sources' edges: an edge from an import or
// a graph tool may have an id of its own.
func aboutRelations(note string, relations []Relation) conductor.DerivedBatch {
	var sources, targets []string
	for _, relation := range relations {
		sources, targets = append(sources, NodeID(relation.From)), append(targets, NodeID(relation.To))
	}
	return conductor.DerivedBatch{Note: note, Nodes: append(targets, sources...), EdgesOf: set[string]{}.addAll(sources)}
}

// edgeIDs finds the edges that start at some nodes.
func edgeIDs(facts conductor.Facts, sourceIDs []string) map[link][]string {
	ids := map[link][]string{}
	for _, sourceID := range sourceIDs {
		for _, edge := range facts.EdgesFrom(sourceID) {
			key := link{sourceID, edge.EdgeType, edge.TargetID}
			ids[key] = append(ids[key], edge.ID)
		}
	}
	return ids
}

// CreateRelations returns the relations that were new. One that cannot be an edge refuses them all.
func (w *Writer) CreateRelations(ctx context.Context, session *conductor.Session, relations []Relation) ([]Relation, error) {
	relations = set[Relation]{}.addAll(relations)
	var created []Relation
	d := aboutRelations("create_relations", relations)
	d.Operations = func(facts conductor.Facts) (operations []conductor.Operation, _ error) {
		created = []Relation{}
		existing := edgeIDs(facts, d.EdgesOf)
		for _, relation := range relations {
			if err := checkEnds(facts, relation); err != nil {
				return nil, err
			}
			if existing[linkOf(relation)] == nil {
				created, operations = append(created, relation), append(operations, createEdge(relation))
			}
		}
		return operations, nil
	}
	if err := w.derive(ctx, session, d); err != nil {
		return nil, err
	}
	return created, nil
}

func checkEnds(facts conductor.Facts, relation Relation) error {
	for _, name := range []string{relation.From, relation.To} {
		if named(facts, name) == nil {
			return notFound(name, ". Create it first, then send all the relations again.")
		}
	}
	if relation.From == relation.To {
		return &conductor.Error{
			Status: conductor.ValidationError, Message: "Entity with name " + relation.From + " cannot have a relation to itself. " +
				"Add that as an observation, and send the other relations again.",
		}
	}
	return nil
}

func createEdge(relation Relation) conductor.Operation {
	l := linkOf(relation)
	payload := conductor.Payload{SourceID: l.sourceID, EdgeType: l.edgeType, TargetID: l.targetID}
	if l.edgeType != relation.RelationType {
		payload.Properties = raw(map[string]string{"relationType": relation.RelationType})
	}
	return conductor.Operation{Type: "create_edge", Payload: payload}
}

// DeleteRelations deletes those that exist.
func (w *Writer) DeleteRelations(ctx context.Context, session *conductor.Session, relations []Relation) error {
	relations = set[Relation]{}.addAll(relations)
	d := aboutRelations("delete_relations", relations)
	d.Operations = func(facts conductor.Facts) (operations []conductor.Operation, _ error) {
		existing := edgeIDs(facts, d.EdgesOf)
		for _, relation := range relations {
			if checkEnds(facts, relation) != nil {
				continue
			}
			for _, id := range existing[linkOf(relation)] {
				operations = append(operations, conductor.Operation{Type: "delete_edge", Payload: conductor.Payload{ID: id}})
			}
		}
		return operations, nil
	}
	return w.derive(ctx, session, d)
}
