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

// What a source brought is read from blame: an entity that one of its events created, and a property
// whose value one of them wrote. So a sync spares what others wrote since, and stays true across
// reverts and compaction with no records of its own.

func (im *Importer) broughtBefore(seq int64) bool { return im.brought[seq] }

func (im *Importer) recallEarlier(ctx context.Context, view *store.View) error {
	if !im.options.Sync {
		return nil
	}
	seqs, err := view.SeqsOfRuns(ctx, im.runPrefix())
	im.brought = make(map[int64]bool, len(seqs))
	for i := 0; i < len(seqs) && err == nil; i++ {
		var ids []string
		ids, err = view.IDsOfEvent(ctx, seqs[i])
		im.brought[seqs[i]] = true
		im.area.MarkEarlier(ids...)
	}
	return err
}

// patch returns the update that gives an entity a record's properties, if it needs one.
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
		case key != "" && name == key:
		case value != "":
			changes.Set(name, value)
		case im.broughtBefore(entity.AuthorSeq(name)):
			update.Unset = append(update.Unset, name)
		}
	}
	if update.Properties = json.RawMessage(changes.String()); len(update.Unset) == 0 && string(update.Properties) == "{}" {
		return nil
	}
	return []Operation{{Type: commandType, Payload: update}}
}

// removeLacking goes through the edges first, so that each is counted before a node takes it along.
func (im *Importer) removeLacking(ctx context.Context) error {
	const pageSize = 500
	for _, kind := range []string{model.KindEdge, model.KindNode} {
		for ids := im.area.Lacking("", pageSize); len(ids) > 0; ids = im.area.Lacking(ids[len(ids)-1], pageSize) {
			steps, err := im.writeBatch(ctx, kind == model.KindNode && len(ids) < pageSize, func(ctx context.Context, view *store.View) ([]importStep, error) {
				return im.planRemovals(ctx, view, kind, ids)
			})
			if err != nil {
				return err
			}
			for _, step := range steps {
				switch {
				case step.skipped != nil:
					im.skip(step.record, step.skipped)
				case len(step.operations) == 0:
				case step.operations[0].Type == "delete_"+kind:
					im.report.Counts.Deleted++
				default:
					im.report.Counts.Updated++
				}
			}
		}
	}
	return nil
}

func (im *Importer) planRemovals(ctx context.Context, view *store.View, kind string, ids []string) ([]importStep, error) {
	entities, err := view.At(view.Workspace.Seq).Entities(ctx, ids)
	if err != nil {
		return nil, err
	}
	linked, err := im.linkedByOthers(ctx, view, kind, ids)
	var steps []importStep
	for _, id := range ids {
		entity := entities[id]
		if !entity.Live() || entity.Kind != kind {
			continue
		}
		step := importStep{record: staging.Record{ID: id}, id: id, existing: entity}
		if edge := linked[id]; edge != "" && im.broughtBefore(entity.CreatedSeq) {
			step.skipped = errors.New("the source no longer has it, but it stays for the edge " + model.Quoted(edge) + ", which others made")
		} else if im.broughtBefore(entity.CreatedSeq) {
			step.operations = []Operation{{Type: "delete_" + kind, Payload: Payload{ID: id}}}
		} else {
			step.operations = im.patch("update_"+kind, entity, "{}")
		}
		steps = append(steps, step)
	}
	return steps, err
}

// linkedByOthers gives, for each of some nodes, an edge on it that the source did not bring.
func (im *Importer) linkedByOthers(ctx context.Context, view *store.View, kind string, ids []string) (map[string]string, error) {
	if kind != model.KindNode {
		return nil, nil
	}
	edges, err := view.At(view.Workspace.Seq).Links(ctx, ids)
	linked := map[string]string{}
	for _, edge := range edges {
		if !im.broughtBefore(edge.CreatedSeq) {
			linked[edge.SourceID], linked[edge.TargetID] = edge.ID, edge.ID
		}
	}
	return linked, err
}
