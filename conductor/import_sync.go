package conductor

import (
	"context"
	"encoding/json"
	"errors"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/staging"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
)

// A sync keeps no records of its own. An entity belongs to a source if an import from that source created it, and a
// property does if such an import wrote its current value. The entities already store both facts as seqs. So a sync
// leaves alone what others have written since, and stays correct across reverts and compaction.

// fromEarlierImport reports whether this is a sync, and the event at seq is part of an earlier import from its source.
func (im *Importer) fromEarlierImport(seq int64) bool { return im.earlierImports[seq] }

// loadEarlierImports finds, for a sync, the events of earlier imports from the source and the ids that they wrote.
func (im *Importer) loadEarlierImports(ctx context.Context, view *store.View) error {
	if !im.options.Sync {
		return nil
	}
	seqs, err := view.SeqsOfRuns(ctx, im.runPrefix())
	if err != nil {
		return err
	}
	im.earlierImports = make(map[int64]bool, len(seqs))
	for _, seq := range seqs {
		ids, err := view.IDsOfEvent(ctx, seq)
		if err != nil {
			return err
		}
		im.earlierImports[seq] = true
		im.area.MarkEarlier(ids...)
	}
	return nil
}

// patch returns the update that gives an entity a record's properties, or nil if it already has them. It unsets a
// property that the record lacks only in a sync, and only if an earlier import from the source wrote it.
func (im *Importer) patch(commandType string, entity *model.Entity, properties string) []Operation {
	if properties == entity.Properties {
		return nil
	}
	wanted, changes, update := jsonx.ParseObject(properties), jsonx.ParseObject(""), Payload{ID: entity.ID}
	key := ""
	if entityType, ok := im.types.Lookup(entity.Type); ok && entity.IsNode() {
		key = entityType.Key()
	}
	for _, name := range wanted.Differences(model.PropertiesOf(entity)) {
		switch value := wanted.Get(name); {
		case key != "" && name == key: // a natural key cannot be updated
		case value != "":
			changes.Set(name, value)
		case im.fromEarlierImport(entity.AuthorSeq(name)):
			update.Unset = append(update.Unset, name)
		}
	}
	update.Properties = json.RawMessage(changes.String())
	if len(update.Unset) == 0 && string(update.Properties) == "{}" {
		return nil
	}
	return []Operation{{Type: commandType, Payload: update}}
}

// removeMissing removes what earlier imports from the source wrote and this one lacks. Edges go first, because deleting
// a node would delete its edges without their being counted.
func (im *Importer) removeMissing(ctx context.Context) error {
	if err := im.removeMissingOfKind(ctx, model.KindEdge); err != nil {
		return err
	}
	return im.removeMissingOfKind(ctx, model.KindNode)
}

func (im *Importer) removeMissingOfKind(ctx context.Context, kind string) error {
	const pageSize = 500
	after := ""
	for {
		ids := im.area.Missing(after, pageSize)
		if len(ids) == 0 {
			return nil
		}
		last := kind == model.KindNode && len(ids) < pageSize
		steps, err := im.writeBatch(ctx, last, func(ctx context.Context, view *store.View) ([]importStep, error) {
			return im.planRemovals(ctx, view, kind, ids)
		})
		if err != nil {
			return err
		}
		for _, step := range steps {
			switch {
			case step.skipped != nil:
				im.skipRecord(step.record, step.skipped)
			case len(step.operations) == 0:
			case step.operations[0].Type == "delete_"+kind:
				im.report.Counts.Deleted++
			default:
				im.report.Counts.Updated++
			}
		}
		after = ids[len(ids)-1]
	}
}

// planRemovals deletes those of the entities that the source created, unless others have attached an edge to them. From
// the entities that others created, it removes only the source's properties.
func (im *Importer) planRemovals(
	ctx context.Context, view *store.View, kind string, ids []string,
) ([]importStep, error) {
	entities, err := view.At(view.Workspace.Seq).Entities(ctx, ids)
	if err != nil {
		return nil, err
	}
	linked, err := im.linkedByOthers(ctx, view, kind, ids)
	if err != nil {
		return nil, err
	}
	var steps []importStep
	for _, id := range ids {
		entity := entities[id]
		if !entity.Live() || entity.Kind != kind {
			continue
		}
		step := importStep{record: staging.Record{ID: id}, id: id, existing: entity}
		switch edge := linked[id]; {
		case !im.fromEarlierImport(entity.CreatedSeq):
			step.operations = im.patch("update_"+kind, entity, "{}")
		case edge != "":
			step.skipped = errors.New("the source no longer has it, but it stays for the edge " + model.Quoted(edge) +
				", which others made")
		default:
			step.operations = []Operation{{Type: "delete_" + kind, Payload: Payload{ID: id}}}
		}
		steps = append(steps, step)
	}
	return steps, nil
}

// linkedByOthers maps each of the nodes that has an edge which the source did not create to the id of one such edge.
func (im *Importer) linkedByOthers(
	ctx context.Context, view *store.View, kind string, ids []string,
) (map[string]string, error) {
	if kind != model.KindNode {
		return nil, nil
	}
	edges, err := view.At(view.Workspace.Seq).Links(ctx, ids)
	if err != nil {
		return nil, err
	}
	linked := map[string]string{}
	for _, edge := range edges {
		if !im.fromEarlierImport(edge.CreatedSeq) {
			linked[edge.SourceID], linked[edge.TargetID] = edge.ID, edge.ID
		}
	}
	return linked, nil
}
