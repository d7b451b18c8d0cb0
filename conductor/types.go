package conductor

import (
	"context"
	"encoding/json"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/sequencer"
	"graphconductor/internal/base/slicesx"
	"graphconductor/schemas"
)

// TypesRequest asks for all entity types in brief, or for some in full.
type TypesRequest struct {
	Names []string `json:"names,omitempty" jsonschema_description:"Only these types, each with the JSON Schema of its properties."`
	Page
}

// TypeInfo describes an entity type.
type TypeInfo struct {
	Name string `json:"name"`
	// Key is the property from which ids follow; without one they are generated.
	Key      string          `json:"key,omitempty"`
	Required []string        `json:"required,omitempty"`
	Builtin  bool            `json:"builtin"`
	Schema   json.RawMessage `json:"schema,omitempty"`
}

// TypeList is a page of entity types.
type TypeList struct {
	Types      []TypeInfo `json:"types"`
	NextCursor string     `json:"next_cursor,omitempty"`
}

func describeType(t *schemas.Type, withSchema bool) TypeInfo {
	info := TypeInfo{Name: t.Name(), Key: t.Key(), Required: t.Required(), Builtin: t.Builtin()}
	if withSchema {
		info.Schema = t.Definition().Schema
	}
	return info
}

// DescribeTypes lists the built-in types and the workspace's own, by name.
func (s *Session) DescribeTypes(ctx context.Context, request TypesRequest) (*TypeList, error) {
	at, err := request.start("types")
	if err != nil {
		return nil, err
	}
	registry, err := s.types(ctx)
	if err != nil {
		return nil, err
	}
	types := registry.All()
	if len(request.Names) > 0 {
		types = make([]*schemas.Type, len(request.Names))
		for i, name := range request.Names {
			if types[i], err = admit.LookupType("names", name, registry); err != nil {
				return nil, err
			}
		}
	}
	types = types[min(at.Offset, int64(len(types))):]
	types = types[:min(len(types), request.items()+1)]
	page, more := fit(request.Page, slicesx.Map(types, func(t *schemas.Type) TypeInfo { return describeType(t, len(request.Names) > 0) }))
	list := &TypeList{Types: page}
	if at.Offset += int64(len(page)); more {
		list.NextCursor = at.cursor()
	}
	return list, nil
}

// DefineTypeRequest describes an entity type of the workspace's own.
type DefineTypeRequest struct {
	Name   string          `json:"name"`
	Schema json.RawMessage `json:"schema,omitempty" jsonschema_description:"JSON Schema for the properties object. Default: anything."`
	Key    string          `json:"key,omitempty" jsonschema_description:"The property that identifies a node; ids become <type in lower case>:<value>. Default: generated ids."`
}

// TypeReply tells whether a type was "created", "updated" or "unchanged".
type TypeReply struct {
	Type TypeInfo `json:"type"`
	Op   string   `json:"op"`
}

// DefineType adds a type or replaces its schema. Existing nodes meet a new schema when next updated.
func (s *Session) DefineType(ctx context.Context, request DefineTypeRequest) (*TypeReply, error) {
	if !s.who.Role.DefineTypes || !s.who.Reaches(request.Name) {
		return nil, model.Denied(s.who, "define this type")
	}
	fresh, err := schemas.Compile(schemas.Definition(request))
	if err != nil {
		return nil, s.engine.refusal(admit.TypeError("", err))
	}
	return write(ctx, s, sequencer.Job{Alone: true}, func(state *decide.State) (*TypeReply, error) {
		defined, op, err := state.DefineType(s.who, fresh)
		if err != nil {
			return nil, err
		}
		return &TypeReply{Type: describeType(defined, false), Op: op}, nil
	})
}
