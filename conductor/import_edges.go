package conductor

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/staging"
	"graphconductor/conductor/internal/store"
)

// planEdges is the recordPlanner for edges.
func (im *Importer) planEdges(ctx context.Context, view *store.View, page []staging.Record) ([]importStep, error) {
	graph := view.At(view.Workspace.Seq)
	external, err := im.resolveExternalEnds(ctx, view, graph, page)
	if err != nil {
		return nil, err
	}
	steps, creates := make([]importStep, len(page)), make([]Payload, len(page))
	var ids []string
	for i, r := range page {
		source, sourceErr := endID("source", r.Source, r.SourceNode, external)
		target, targetErr := endID("target", r.Target, r.TargetNode, external)
		step := importStep{record: r, id: r.ID, entityType: r.Type, skipped: cmp.Or(sourceErr, targetErr)}
		if step.skipped == nil && source == target {
			step.skipped = errors.New("it leads from a node to itself")
		} else if strings.TrimSpace(r.Type) == "" {
			step.skipped = errors.New("it has no type")
		}
		if r.ID == "" {
			// The name of a parallel edge ends in a hash of its properties, and its id keeps that suffix.
			_, suffix, _ := strings.Cut(r.Name, "-")
			id := admit.EdgeID(cmp.Or(source, r.Source), r.Type, cmp.Or(target, r.Target))
			step.id = strings.TrimSuffix(id+"-"+suffix, "-")
		}
		steps[i] = step
		creates[i] = Payload{
			EdgeType: r.Type, SourceID: source, TargetID: target, Properties: json.RawMessage(r.Properties),
		}
		ids = append(ids, step.id)
		if r.ID != "" {
			ids = append(ids, alternateEdgeID(r.ID))
		}
	}
	existing, err := graph.Entities(ctx, ids)
	if err != nil {
		return nil, err
	}
	planned := make(map[string]bool, len(page))
	for i := range steps {
		if step := &steps[i]; step.skipped == nil {
			im.planEdge(step, creates[i], existing, planned)
		}
	}
	return steps, nil
}

// alternateEdgeID returns the id to use for an edge whose own id belongs to a node. Some file formats allow that, but
// here nodes and edges share one space of ids.
func alternateEdgeID(id string) string { return "edge:" + id }

// planEdge fills in the operations of one step. create is the payload that would create the edge, and planned holds the
// ids of the edges that this batch has already planned.
func (im *Importer) planEdge(
	step *importStep, create Payload, existing map[string]*model.Entity, planned map[string]bool,
) {
	if step.record.IDUsedByNode || existing[step.id].IsNode() {
		step.id = alternateEdgeID(step.id)
	}
	edge := existing[step.id]
	step.existing, create.ID = edge, step.id
	switch {
	case edge.IsNode():
		step.skipped = errors.New("its id belongs to a node")
	case planned[step.id]:
		// An earlier record describes the same edge, because its ends resolved to the same nodes.
		step.repeated, create.IfExists = true, admit.IfExistsMerge
		if !edge.Live() {
			step.operations = []Operation{{Type: model.CreateEdge, Payload: create}}
		}
	case !edge.Live():
		step.operations = []Operation{{Type: model.CreateEdge, Payload: create}}
	case edge.Type == create.EdgeType && edge.SourceID == create.SourceID && edge.TargetID == create.TargetID:
		step.operations = im.patch(model.UpdateEdge, edge, step.record.Properties)
	case im.fromEarlierImport(edge.CreatedSeq):
		step.operations = []Operation{
			{Type: model.DeleteEdge, Payload: Payload{ID: step.id}},
			{Type: model.CreateEdge, Payload: create},
		}
	default:
		step.skipped = errors.New("its id belongs to an edge with other ends or another type, " +
			"which only a sync of that edge's source replaces")
	}
	planned[step.id] = true
}

// resolveExternalEnds looks up in the graph those ends of edges that are not among the imported nodes, and returns
// their ids by name. It leaves out a node that this sync is going to remove.
func (im *Importer) resolveExternalEnds(
	ctx context.Context, view *store.View, graph store.Graph, page []staging.Record,
) (map[string]string, error) {
	var names []string
	for _, r := range page {
		if !r.SourceNode.Staged && r.Source != "" {
			names = append(names, r.Source)
		}
		if !r.TargetNode.Staged && r.Target != "" {
			names = append(names, r.Target)
		}
	}
	slices.Sort(names)
	names = slices.Compact(names)
	found, err := im.session.resolveIDs(ctx, view, graph, "end", names...)
	if err != nil {
		return nil, err
	}
	ends := make(map[string]string, len(names))
	for i, end := range found {
		if end.entity.IsNode() && !im.fromEarlierImport(end.entity.CreatedSeq) {
			ends[names[i]] = end.id
		}
	}
	return ends, nil
}

// endID returns the id of the node at one end of an edge, or the reason why there is none.
func endID(side, name string, staged staging.End, external map[string]string) (string, error) {
	switch id := cmp.Or(staged.ID, external[name]); {
	case id != "":
		return id, nil
	case staged.Staged:
		return "", fmt.Errorf("its %s %s was skipped", side, model.Quoted(name))
	}
	return "", fmt.Errorf("its %s %s does not exist", side, model.Quoted(name))
}
