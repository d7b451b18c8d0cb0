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

// TypesRequest is the argument of [Session.DescribeTypes]. Without Names it asks for all entity types, without schemas.
type TypesRequest struct {
	Names []string `json:"names,omitempty" jsonschema_description:"Only these types, each with the JSON Schema of its properties."`
	Page
}

// TypeInfo describes an entity type.
type TypeInfo struct {
	Name string `json:"name"`
	// Key names the natural key, the property from which a node's id is derived. Without one, ids are generated.
	Key string `json:"key,omitempty"`
	// Required names the properties that every node of the type must have.
	Required []string `json:"required,omitempty"`
	Builtin  bool     `json:"builtin"`
	// Schema is the JSON Schema of the properties. It is set only if the request named the type.
	Schema json.RawMessage `json:"schema,omitempty"`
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

// DescribeTypes lists the built-in entity types and the workspace's custom types, in order of name.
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
	types = firstN(skipN(types, at.Offset), request.maxItems()+1)
	describe := func(t *schemas.Type) TypeInfo { return describeType(t, len(request.Names) > 0) }
	page, more := fitPage(request.Page, slicesx.Map(types, describe))
	list := &TypeList{Types: page}
	if more {
		at.Offset += int64(len(page))
		list.NextCursor = at.cursor()
	}
	return list, nil
}

// DefineTypeRequest is the argument of [Session.DefineType]. Only Name is required.
type DefineTypeRequest struct {
	Name   string          `json:"name"`
	Schema json.RawMessage `json:"schema,omitempty" jsonschema_description:"JSON Schema for the properties object. Default: anything."`
	Key    string          `json:"key,omitempty" jsonschema_description:"The property that identifies a node; ids become <type in lower case>:<value>. Default: generated ids."`
}

// TypeReply is the reply of [Session.DefineType]. Op is "created", "updated" or "unchanged".
type TypeReply struct {
	Type TypeInfo `json:"type"`
	Op   string   `json:"op"`
}

// DefineType adds a custom entity type to the workspace, or replaces the schema of one. It requires a role with
// DefineTypes. Existing nodes are checked against a new schema only when they are next updated.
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
