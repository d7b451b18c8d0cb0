package conductor

import (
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
	"graphconductor/internal/base/jsonx"
	"graphconductor/schemas"
)

// foreignPrefix makes the name of a type for records that share another type's name but not its shape.
const foreignPrefix = "foreign-"

// fitted is a record checked against a type.
type fitted struct {
	entityType *schemas.Type
	// key is its natural key, and properties has that normalised.
	key, properties string
	misfit          error
}

func (im *Importer) fit(r staging.Record, typeName string) fitted {
	entityType, err := im.typeNamed(typeName)
	if err != nil {
		return fitted{misfit: err}
	}
	f := fitted{entityType: entityType, properties: r.Properties}
	if name := entityType.Key(); name != "" {
		properties := jsonx.ParseObject(r.Properties)
		var stored json.RawMessage
		if f.key, stored, err = entityType.Identify(json.RawMessage(properties.Get(name))); err == nil {
			properties.Set(name, string(stored))
			f.properties = properties.String()
		}
	}
	if err == nil {
		err = entityType.Check(json.RawMessage(f.properties))
	}
	f.misfit = admit.TypeError("properties", err)
	return f
}

// typeNamed finds a type, or adds one that takes anything.
func (im *Importer) typeNamed(name string) (*schemas.Type, error) {
	if known, ok := im.types.Lookup(name); ok {
		return known, nil
	}
	fresh, err := schemas.Compile(schemas.Definition{Name: name})
	if err != nil {
		return nil, admit.TypeError("type", err)
	}
	im.types = schemas.NewRegistry(append(slices.DeleteFunc(slices.Clone(im.types.All()), (*schemas.Type).Builtin), fresh)...)
	im.report.TypesDefined = append(im.report.TypesDefined, name)
	return fresh, nil
}

// nodeBatch is the part of the graph that a page of nodes meets.
type nodeBatch struct {
	*Importer
	byID, byKey map[string]*model.Entity
}

func (im *Importer) planNodes(ctx context.Context, view *store.View, page []staging.Record) ([]importStep, error) {
	fits := make([]fitted, len(page))
	var need model.Need
	for i, r := range page {
		need.Entities = append(need.Entities, r.Name)
		if fits[i] = im.fit(r, r.Type); fits[i].key != "" {
			need.Entities, need.Keys = append(need.Entities, fits[i].key), append(need.Keys, fits[i].key)
		}
	}
	found, err := view.Load(ctx, need)
	batch := nodeBatch{im, map[string]*model.Entity{}, map[string]*model.Entity{}}
	for _, entity := range found.Entities {
		if entity.Live() {
			batch.byID[entity.ID], batch.byKey[entity.Key] = entity, entity
		}
	}
	merged := map[string]bool{}
	for _, entity := range found.Entities {
		if entity.MergedInto() != "" {
			merged[entity.ID], merged[entity.Key] = true, entity.Key != ""
		}
	}
	steps := make([]importStep, len(page))
	for i := 0; i < len(page) && err == nil; i++ {
		r, heir := page[i], ""
		for _, name := range []string{r.Name, fits[i].key} {
			if merged[name] && heir == "" && err == nil && batch.byID[r.Name] == nil {
				heir, err = im.heirOf(ctx, view, name)
			}
		}
		// Someone has judged it a duplicate, so it stays part of the node that took it in.
		if steps[i] = (importStep{record: r, id: heir, repeated: true}); heir == "" {
			steps[i] = batch.plan(r, fits[i])
		}
	}
	return steps, err
}

func (im *Importer) heirOf(ctx context.Context, view *store.View, id string) (string, error) {
	found, err := im.session.seek(ctx, view, view.At(view.Workspace.Seq), "id", id)
	if err != nil || found[0].merged == "" {
		return "", err
	}
	return found[0].id, nil
}

// holder returns the id of the node that has the record's key, or would once the import is in.
func (b nodeBatch) holder(f fitted, id string) string {
	if f.key == "" || f.misfit != nil {
		return id
	}
	if node := b.byKey[f.key]; node != nil {
		id = node.ID
	} else if node := b.byID[f.key]; node.IsNode() && node.Type == f.entityType.Name() && node.Key == "" {
		id = node.ID
	}
	return b.area.TakeKey(f.key, id)
}

func (b nodeBatch) plan(r staging.Record, f fitted) importStep {
	step, existing := importStep{record: r, id: r.Name}, b.byID[r.Name]
	isForeign := existing.IsNode() && strings.EqualFold(existing.Type, foreignPrefix+r.Type)
	if !isForeign && existing == nil {
		step.id = b.holder(f, r.Name)
		isForeign = r.Foreign && f.entityType != nil && (f.misfit != nil || step.id != r.Name)
	}
	if isForeign {
		step.id, f = r.Name, b.fit(r, foreignPrefix+r.Type)
	}
	if step.existing, step.skipped = b.byID[step.id], f.misfit; f.entityType == nil {
		return step
	}
	step.entityType = f.entityType.Name()
	switch existing := step.existing; {
	case existing != nil && (existing.Kind != model.KindNode || existing.Type != step.entityType):
		step.skipped = fmt.Errorf("its id belongs to a %s of type %s", existing.Kind, model.Quoted(existing.Type))
	case step.skipped != nil:
	case existing != nil && f.key != "" && f.key != existing.Key && f.key != existing.ID:
		step.skipped = errors.New("its key differs from that of the node with its id, and a key cannot be updated")
	case existing != nil:
		step.operations = b.patch(model.UpdateNode, existing, f.properties)
	default:
		create := Payload{ID: step.id, EntityType: step.entityType, Properties: json.RawMessage(f.properties)}
		if step.repeated = step.id != r.Name; step.repeated {
			create.IfExists = admit.IfExistsMerge
		}
		step.operations = []Operation{{Type: model.CreateNode, Payload: create}}
	}
	return step
}
