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

// foreignPrefix starts the name of the type for foreign records that have a known type's name but do not fit it.
const foreignPrefix = "foreign-"

// typedRecord is the outcome of checking a node's record against an entity type.
type typedRecord struct {
	// entityType is nil if the record's type name is not valid.
	entityType *schemas.Type
	// key is the id that the record's natural key gives, if the type has a key.
	key string
	// properties are the record's, with the key property normalised.
	properties string
	// err says why the record does not fit the type.
	err error
}

// checkType checks a node's record against the named type.
func (im *Importer) checkType(r staging.Record, typeName string) typedRecord {
	entityType, err := im.typeNamed(typeName)
	if err != nil {
		return typedRecord{err: err}
	}
	typed := typedRecord{entityType: entityType, properties: r.Properties}
	if name := entityType.Key(); name != "" {
		properties := jsonx.ParseObject(r.Properties)
		var normalised json.RawMessage
		typed.key, normalised, err = entityType.Identify(json.RawMessage(properties.Get(name)))
		if err != nil {
			typed.err = admit.TypeError("properties", err)
			return typed
		}
		properties.Set(name, string(normalised))
		typed.properties = properties.String()
	}
	typed.err = admit.TypeError("properties", entityType.Check(json.RawMessage(typed.properties)))
	return typed
}

// typeNamed returns the entity type with a name. If there is none, it adds one that accepts any properties, which
// defineTypes stores later.
func (im *Importer) typeNamed(name string) (*schemas.Type, error) {
	if known, ok := im.types.Lookup(name); ok {
		return known, nil
	}
	fresh, err := schemas.Compile(schemas.Definition{Name: name})
	if err != nil {
		return nil, admit.TypeError("type", err)
	}
	custom := slices.DeleteFunc(slices.Clone(im.types.All()), (*schemas.Type).Builtin)
	im.types = schemas.NewRegistry(append(custom, fresh)...)
	im.report.TypesDefined = append(im.report.TypesDefined, name)
	return fresh, nil
}

// nodeBatch holds the entities in the graph that have the id or the natural key of a record in one batch.
type nodeBatch struct {
	*Importer
	// byID and byKey hold the live entities.
	byID, byKey map[string]*model.Entity
	// merged holds the ids and keys of nodes that were merged into others.
	merged map[string]bool
}

// planNodes is the recordPlanner for nodes.
func (im *Importer) planNodes(ctx context.Context, view *store.View, page []staging.Record) ([]importStep, error) {
	typed := make([]typedRecord, len(page))
	var need model.Need
	for i, r := range page {
		typed[i] = im.checkType(r, r.Type)
		need.Entities = append(need.Entities, r.Name)
		if key := typed[i].key; key != "" {
			need.Entities = append(need.Entities, key)
			need.Keys = append(need.Keys, key)
		}
	}
	found, err := view.Load(ctx, need)
	if err != nil {
		return nil, err
	}
	batch := im.newNodeBatch(found.Entities)
	steps := make([]importStep, len(page))
	for i, r := range page {
		target, err := batch.mergeTarget(ctx, view, r, typed[i].key)
		if err != nil {
			return nil, err
		}
		if target != "" {
			// Someone has merged this node into another as a duplicate. Importing it again must not undo that.
			steps[i] = importStep{record: r, id: target, repeated: true}
			continue
		}
		steps[i] = batch.plan(r, typed[i])
	}
	return steps, nil
}

func (im *Importer) newNodeBatch(entities []*model.Entity) nodeBatch {
	b := nodeBatch{
		Importer: im, byID: map[string]*model.Entity{}, byKey: map[string]*model.Entity{}, merged: map[string]bool{},
	}
	for _, entity := range entities {
		if entity.Live() {
			b.byID[entity.ID], b.byKey[entity.Key] = entity, entity
		}
		if entity.MergedInto() != "" {
			b.merged[entity.ID], b.merged[entity.Key] = true, entity.Key != ""
		}
	}
	return b
}

// mergeTarget returns the id of the live node that the record's node has been merged into, or "" if there is none.
func (b nodeBatch) mergeTarget(ctx context.Context, view *store.View, r staging.Record, key string) (string, error) {
	if b.byID[r.Name] != nil {
		return "", nil
	}
	for _, id := range []string{r.Name, key} {
		if !b.merged[id] {
			continue
		}
		found, err := b.session.resolveIDs(ctx, view, view.At(view.Workspace.Seq), "id", id)
		if err != nil {
			return "", err
		}
		if found[0].mergedFrom != "" {
			return found[0].id, nil
		}
	}
	return "", nil
}

// keyHolder returns the id of the node that has the record's natural key, either in the graph or earlier in this
// import. If there is none, it reserves the key for id and returns id.
func (b nodeBatch) keyHolder(typed typedRecord, id string) string {
	if typed.key == "" || typed.err != nil {
		return id
	}
	if node := b.byKey[typed.key]; node != nil {
		id = node.ID
	} else if node := b.byID[typed.key]; node.IsNode() && node.Type == typed.entityType.Name() && node.Key == "" {
		id = node.ID
	}
	return b.area.ReserveKey(typed.key, id)
}

// plan decides which node a record becomes, and which operation brings that node up to date.
func (b nodeBatch) plan(r staging.Record, typed typedRecord) importStep {
	step := importStep{record: r, id: r.Name}
	sameID := b.byID[r.Name]
	isForeign := sameID.IsNode() && strings.EqualFold(sameID.Type, foreignPrefix+r.Type)
	if sameID == nil {
		step.id = b.keyHolder(typed, r.Name)
		isForeign = r.Foreign && typed.entityType != nil && (typed.err != nil || step.id != r.Name)
	}
	if isForeign {
		step.id = r.Name
		typed = b.checkType(r, foreignPrefix+r.Type)
	}
	step.existing, step.skipped = b.byID[step.id], typed.err
	if typed.entityType == nil {
		return step
	}
	step.entityType = typed.entityType.Name()
	switch existing := step.existing; {
	case existing != nil && (existing.Kind != model.KindNode || existing.Type != step.entityType):
		step.skipped = fmt.Errorf("its id belongs to a %s of type %s", existing.Kind, model.Quoted(existing.Type))
	case step.skipped != nil:
	case existing != nil && typed.key != "" && typed.key != existing.Key && typed.key != existing.ID:
		step.skipped = errors.New("its key differs from that of the node with its id, and a key cannot be updated")
	case existing != nil:
		step.operations = b.patch(model.UpdateNode, existing, typed.properties)
	default:
		create := Payload{ID: step.id, EntityType: step.entityType, Properties: json.RawMessage(typed.properties)}
		step.repeated = step.id != r.Name
		if step.repeated {
			create.IfExists = admit.IfExistsMerge
		}
		step.operations = []Operation{{Type: model.CreateNode, Payload: create}}
	}
	return step
}
