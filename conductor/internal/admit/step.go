package admit

import (
	"cmp"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"

	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/base/suggest"
	"graphconductor/schemas"
)

// Merge is the Step.Verb of merge_nodes. The other verbs are model.MayCreate, MayUpdate and MayDelete.
const Merge = "merge"

// Values of if_exists.
const (
	IfExistsError = "error"
	IfExistsMerge = "merge"
	IfExistsSkip  = "skip"
)

// Step is one validated operation. A batch has one for each of its operations, and any other command has one.
type Step struct {
	// Path prefixes field names in errors; it is empty outside a batch.
	Path       string
	Kind, Verb string
	// RefName is the name by which later operations of the batch can refer to this one's entity, as "@name".
	RefName string
	// Subject is the entity to write. For create_edge it is empty unless the caller chose an id.
	Subject        Ref
	Source, Target Ref
	// From are the nodes to merge into Subject.
	From       []Ref
	EntityType *schemas.Type
	EdgeType   string
	// Key is the id derived from the new node's key property, such as "domain:example.com", or "" if its type has
	// no key.
	Key string
	// Properties are the properties of the entity to create, as JSON.
	Properties string
	// CreateErr is set if Properties do not satisfy the node's type. With if_exists "merge" that is an error only
	// if the node turns out not to exist.
	CreateErr error
	// Effects are the property writes to apply to an existing entity.
	Effects  []model.Effect
	IfExists string
	// Additive is true for an update with merge_strategy "additive".
	Additive bool
	// Notice warns of something that is allowed but may not be what the sender meant.
	Notice string
}

// commandSpec describes a command type: the kind of entity that it writes, its verb, and its payload fields.
type commandSpec struct {
	kind, verb string
	fields     []string
}

var updateFields = []string{"id", "properties", "unset", "add_to_set", "remove_from_set", "increment", "merge_strategy"}

var commandSpecs = map[string]commandSpec{
	model.CreateNode: {model.KindNode, model.MayCreate, []string{"entity_type", "properties", "id", "if_exists"}},
	model.UpdateNode: {model.KindNode, model.MayUpdate, updateFields},
	model.DeleteNode: {model.KindNode, model.MayDelete, []string{"id"}},
	model.CreateEdge: {model.KindEdge, model.MayCreate, []string{
		"source_id", "target_id", "edge_type", "properties", "id", "if_exists",
	}},
	model.UpdateEdge: {model.KindEdge, model.MayUpdate, updateFields},
	model.MergeNodes: {model.KindNode, Merge, []string{"id", "from_ids"}},
	model.DeleteEdge: {model.KindEdge, model.MayDelete, []string{"id"}},
}

// checkFields refuses a payload that sets a field which its command type does not take.
func checkFields(path, commandType string, p *model.Payload, allowed []string) error {
	for _, field := range []struct {
		name  string
		given bool
	}{
		{"id", p.ID != ""}, {"entity_type", p.EntityType != ""}, {"edge_type", p.EdgeType != ""},
		{"source_id", p.SourceID != ""}, {"target_id", p.TargetID != ""}, {"properties", len(p.Properties) > 0},
		{"if_exists", p.IfExists != ""}, {"unset", len(p.Unset) > 0}, {"add_to_set", len(p.AddToSet) > 0},
		{"remove_from_set", len(p.RemoveFromSet) > 0}, {"increment", len(p.Increment) > 0},
		{"merge_strategy", p.MergeStrategy != ""}, {"from_ids", len(p.FromIDs) > 0},
		{"operations", len(p.Operations) > 0},
	} {
		if field.given && !slices.Contains(allowed, field.name) {
			return model.Invalid(path+field.name, commandType+" takes: "+strings.Join(allowed, ", ")+".",
				"is not part of %s", commandType)
		}
	}
	return nil
}

// admitStep validates one operation and appends it to the plan. named maps the ref names of the batch's earlier
// operations to their steps, and is nil outside a batch.
func (p *Plan) admitStep(path string, operation model.Operation, named map[string]*Step) error {
	spec, known := commandSpecs[operation.Type]
	if !known {
		names := strings.Join(slices.Sorted(maps.Keys(commandSpecs)), ", ")
		hint := "Use one of: " + names + ". A batch_mutation holds these, and no other batch."
		return model.Invalid(path+"command_type", hint, "%s is not known here", model.Quoted(operation.Type))
	}
	payload := &operation.Payload
	if err := checkFields(path+"payload.", operation.Type, payload, spec.fields); err != nil {
		return err
	}
	step := &Step{Path: path, Kind: spec.kind, Verb: spec.verb, RefName: strings.TrimPrefix(operation.Ref, "@")}
	refer := func(field, id string) (Ref, error) {
		if name, marked := strings.CutPrefix(id, "@"); marked && named[name] != nil {
			return Ref{Field: step.Field(field), ID: id, Step: named[name]}, nil
		}
		return NewRef(step.Field(field), id, p.Types)
	}
	var err error
	if payload.ID != "" || spec.verb != model.MayCreate {
		if step.Subject, err = refer("id", payload.ID); err != nil {
			return err
		}
	}
	switch operation.Type {
	case model.CreateNode:
		err = step.admitNode(payload, p.Types, Digest(p.Nonce, strconv.Itoa(len(p.Steps)))[:16])
	case model.CreateEdge:
		err = step.admitEdge(payload, refer)
	case model.UpdateNode, model.UpdateEdge:
		err = step.admitUpdate(payload)
	case model.MergeNodes:
		err = step.admitMerge(payload, refer)
	}
	if err = cmp.Or(err, model.CheckName(path+"ref", step.RefName)); err != nil {
		return err
	}
	if step.RefName != "" {
		if named[step.RefName] != nil {
			return model.Invalid(path+"ref", "Give each operation its own ref.",
				"%s is used twice", model.Quoted(step.RefName))
		}
		named[step.RefName] = step
	}
	p.Steps = append(p.Steps, step)
	return nil
}

// Field returns the full path of one of this step's payload fields, for error messages.
func (s *Step) Field(name string) string { return s.Path + "payload." + name }

// admitCreate checks what create_node and create_edge have in common, and returns the parsed properties.
func (s *Step) admitCreate(payload *model.Payload) (*jsonx.Object, error) {
	s.IfExists = cmp.Or(payload.IfExists, IfExistsError)
	if !slices.Contains([]string{IfExistsError, IfExistsMerge, IfExistsSkip}, s.IfExists) {
		return nil, model.Invalid(s.Field("if_exists"), "Use error, merge or skip.",
			"%s is not known", model.Quoted(s.IfExists))
	}
	properties, err := Object(s.Field("properties"), payload.Properties)
	if err == nil && s.IfExists == IfExistsMerge {
		s.Effects = assignments(properties)
	}
	return properties, err
}

// admitNode checks the payload of create_node and normalises its key property. If the caller chose no id, the
// node's id is its natural key or, for a type without one, the type's name followed by generated.
func (s *Step) admitNode(payload *model.Payload, types *schemas.Registry, generated string) error {
	var err error
	if s.EntityType, err = LookupType(s.Field("entity_type"), payload.EntityType, types); err != nil {
		return err
	}
	properties, err := s.admitCreate(payload)
	if err != nil {
		return err
	}
	if key := s.EntityType.Key(); key != "" {
		if properties.Get(key) == "" {
			return model.Invalid(s.Field("properties."+key),
				"Send the value that identifies this "+s.EntityType.Name()+".", "is required")
		}
		var stored json.RawMessage
		if s.Key, stored, err = s.EntityType.Identify(json.RawMessage(properties.Get(key))); err != nil {
			return TypeError(s.Field("properties"), err)
		}
		properties.Set(key, string(stored))
	}
	if s.Subject.ID == "" {
		if s.Key == "" && s.IfExists != IfExistsError {
			s.Notice = s.EntityType.Name() +
				" has no natural key, so if_exists matched nothing and a new node was made. " +
				"Look for it with search_graph first, or send your own id."
		}
		id := cmp.Or(s.Key, strings.ToLower(s.EntityType.Name())+":"+generated)
		s.Subject = Ref{Field: s.Field("id"), ID: id, Canonical: id}
	}
	s.Properties = properties.String()
	if err := s.EntityType.Check(json.RawMessage(s.Properties)); err != nil {
		s.CreateErr = TypeError(s.Field("properties"), err)
	}
	if s.IfExists != IfExistsMerge {
		return s.CreateErr
	}
	return nil
}

func (s *Step) admitEdge(payload *model.Payload, refer func(field, id string) (Ref, error)) error {
	if s.EdgeType = payload.EdgeType; strings.TrimSpace(s.EdgeType) == "" {
		return model.Invalid(s.Field("edge_type"), "Name the relation, such as RESOLVES_TO.", "is required")
	}
	var sourceErr, targetErr error
	s.Source, sourceErr = refer("source_id", payload.SourceID)
	s.Target, targetErr = refer("target_id", payload.TargetID)
	properties, err := s.admitCreate(payload)
	if err = cmp.Or(sourceErr, targetErr, model.CheckName(s.Field("edge_type"), s.EdgeType), err); err != nil {
		return err
	}
	s.Properties = properties.String()
	return nil
}

func (s *Step) admitMerge(payload *model.Payload, refer func(field, id string) (Ref, error)) error {
	if len(payload.FromIDs) == 0 {
		return model.Invalid(s.Field("from_ids"), "Name the duplicates to fold into id.", "is required")
	}
	if len(payload.FromIDs) > model.MaxNonBulkOperations {
		return model.OverLimit(s.Field("from_ids"), "nodes a merge", model.MaxNonBulkOperations,
			"Merge them in several steps.")
	}
	for i, id := range payload.FromIDs {
		ref, err := refer("from_ids["+strconv.Itoa(i)+"]", id)
		if err != nil {
			return err
		}
		s.From = append(s.From, ref)
	}
	return nil
}

// want adds to need the rows that deciding this step will most likely read.
func (s *Step) want(need *model.Need) {
	for _, ref := range s.From {
		ref.Want(need)
		need.EdgesOf = append(need.EdgesOf, ref.likelyID())
	}
	s.Subject.Want(need)
	s.Source.Want(need)
	s.Target.Want(need)
	switch {
	case s.Key != "":
		need.Entities = append(need.Entities, s.Key)
		need.Keys = append(need.Keys, s.Key)
	case s.Kind == model.KindNode && s.Verb == model.MayDelete:
		need.EdgesOf = append(need.EdgesOf, s.Subject.likelyID())
	case s.Subject.ID == "":
		need.Entities = append(need.Entities, s.likelyID())
	}
}

// likelyID predicts the id of the entity that the step writes, without looking at the graph. It is wrong if a
// natural key belongs to a node with a different id, or to one that was merged.
func (s *Step) likelyID() string {
	if s.Subject.ID == "" {
		return EdgeID(s.Source.likelyID(), s.EdgeType, s.Target.likelyID())
	}
	return s.Subject.likelyID()
}

func (r Ref) likelyID() string {
	if r.Step != nil {
		return r.Step.likelyID()
	}
	return r.Canonical
}

// LookupType returns the entity type with the given name, or a refusal that suggests the closest names.
func LookupType(field, name string, types *schemas.Registry) (*schemas.Type, error) {
	if found, ok := types.Lookup(name); ok {
		return found, nil
	}
	if name == "" {
		return nil, model.Invalid(field, "Name a type from describe_types, such as Domain.", "is required")
	}
	var names []string
	for _, known := range types.All() {
		names = append(names, known.Name())
	}
	nearest := suggest.Nearest(name, names, 3)
	if meant := synonym(name); meant != "" {
		nearest = []string{meant}
	}
	hint := "Nearest: " + strings.Join(nearest, ", ") +
		". describe_types lists all, and an editor can add one with define_type."
	return nil, model.Invalid(field, hint, "%s is not a known entity type", model.Quoted(name)).With("nearest", nearest)
}

// TypeError turns a *schemas.FieldError into a VALIDATION_ERROR whose field path starts with parent. It returns
// any other error, or nil, unchanged.
func TypeError(parent string, err error) error {
	invalid, ok := errors.AsType[*schemas.FieldError](err)
	if !ok {
		return err
	}
	field := strings.Trim(parent+"."+model.Excerpt(invalid.Field, model.MaxIDBytes), ".")
	return model.Invalid(field, cmp.Or(invalid.Hint, "describe_types shows what the type takes."),
		"%s", invalid.Problem)
}
