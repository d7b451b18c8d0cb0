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

func (im *Importer) planEdges(ctx context.Context, view *store.View, page []staging.Record) ([]importStep, error) {
	graph := view.At(view.Workspace.Seq)
	outside, err := im.outsideEnds(ctx, view, graph, page)
	if err != nil {
		return nil, err
	}
	steps, creates := make([]importStep, len(page)), make([]Payload, len(page))
	var ids []string
	for i, r := range page {
		source, sourceErr := endOf("source", r.Source, r.SourceNode, outside)
		target, targetErr := endOf("target", r.Target, r.TargetNode, outside)
		steps[i] = importStep{record: r, id: r.ID, entityType: r.Type, skipped: cmp.Or(sourceErr, targetErr)}
		if steps[i].skipped == nil && source == target {
			steps[i].skipped = errors.New("it leads from a node to itself")
		} else if strings.TrimSpace(r.Type) == "" {
			steps[i].skipped = errors.New("it has no type")
		}
		if r.ID == "" {
			_, parallel, _ := strings.Cut(r.Name, "-")
			steps[i].id = strings.TrimSuffix(admit.EdgeID(cmp.Or(source, r.Source), r.Type, cmp.Or(target, r.Target))+"-"+parallel, "-")
		}
		creates[i] = Payload{EdgeType: r.Type, SourceID: source, TargetID: target, Properties: json.RawMessage(r.Properties)}
		if ids = append(ids, steps[i].id); r.ID != "" {
			ids = append(ids, edgeAlias(r.ID))
		}
	}
	existing, err := graph.Entities(ctx, ids)
	planned := make(map[string]bool, len(page))
	for i := range steps {
		if step := &steps[i]; step.skipped == nil {
			im.planEdge(step, creates[i], existing, planned)
		}
	}
	return steps, err
}

// edgeAlias is the id of an edge whose own is a node's too, as formats with two spaces of ids allow.
func edgeAlias(id string) string { return "edge:" + id }

func (im *Importer) planEdge(step *importStep, create Payload, existing map[string]*model.Entity, planned map[string]bool) {
	if step.record.IDIsANodes || existing[step.id].IsNode() {
		step.id = edgeAlias(step.id)
	}
	edge := existing[step.id]
	step.existing, create.ID = edge, step.id
	switch {
	case edge.IsNode():
		step.skipped = errors.New("its id belongs to a node")
	case planned[step.id]:
		// Two records' ends turned out to be the same nodes.
		step.repeated, create.IfExists = true, admit.IfExistsMerge
		if !edge.Live() {
			step.operations = []Operation{{Type: model.CreateEdge, Payload: create}}
		}
	case !edge.Live():
		step.operations = []Operation{{Type: model.CreateEdge, Payload: create}}
	case edge.Type == create.EdgeType && edge.SourceID == create.SourceID && edge.TargetID == create.TargetID:
		step.operations = im.patch(model.UpdateEdge, edge, step.record.Properties)
	case im.broughtBefore(edge.CreatedSeq):
		step.operations = []Operation{{Type: model.DeleteEdge, Payload: Payload{ID: step.id}}, {Type: model.CreateEdge, Payload: create}}
	default:
		step.skipped = errors.New("its id belongs to an edge with other ends or another type, which only a sync of that edge's source replaces")
	}
	planned[step.id] = true
}

// outsideEnds resolves the ends that the import does not have. A node that the sync will remove is no end.
func (im *Importer) outsideEnds(ctx context.Context, view *store.View, graph store.Graph, page []staging.Record) (map[string]string, error) {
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
	found, err := im.session.seek(ctx, view, graph, "end", names...)
	ends := make(map[string]string, len(names))
	for i, end := range found {
		if end.entity.IsNode() && !im.broughtBefore(end.entity.CreatedSeq) {
			ends[names[i]] = end.id
		}
	}
	return ends, err
}

func endOf(side, name string, staged staging.End, outside map[string]string) (string, error) {
	switch id := cmp.Or(staged.ID, outside[name]); {
	case id != "":
		return id, nil
	case staged.Staged:
		return "", fmt.Errorf("its %s %s was skipped", side, model.Quoted(name))
	}
	return "", fmt.Errorf("its %s %s does not exist", side, model.Quoted(name))
}
