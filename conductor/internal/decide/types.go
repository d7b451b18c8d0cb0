package decide

import (
	"strings"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
	"graphconductor/schemas"
)

// DefineType adds or replaces a custom entity type. It returns the type and whether it was created, updated or
// unchanged. It needs a transaction of its own: it asks the store whether the type has nodes, and the store would
// not know of nodes created earlier in the same transaction.
func (s *State) DefineType(who model.Identity, fresh *schemas.Type) (*schemas.Type, string, error) {
	definition, op := fresh.Definition(), model.Created
	if old, exists := s.Types.Lookup(definition.Name); exists {
		op, definition.Name = model.Updated, old.Name()
		switch {
		case old.Builtin():
			return nil, "", model.Refuse(model.AlreadyExists,
				"Use it as it is (it takes extra properties), or choose another name.",
				"%s is a built-in type", old.Name()).With("field", "name")
		case old.Key() != definition.Key && lookup(s.typesInUse, old.Name(), &s.need.TypesInUse):
			return nil, "", model.Refuse(model.AlreadyExists, "Keep the key, or define a type with another name.",
				"type %s has had nodes, whose ids follow from its key (%s)",
				model.Quoted(old.Name()), model.Quoted(old.Key())).With("field", "key")
		case old.Key() == definition.Key && jsonx.Equal(string(old.Definition().Schema), string(definition.Schema)):
			return old, model.Unchanged, nil
		}
	}
	defined, err := schemas.Compile(definition)
	if err = s.notLoadedOr(admit.TypeError("", err)); err != nil {
		return nil, "", err
	}
	s.saveTypes(who, definition)
	return defined, op, nil
}

// saveTypes adds custom types to the transaction's writes. It raises the workspace's types revision, which tells
// every process to reload its cached types.
func (s *State) saveTypes(who model.Identity, definitions ...schemas.Definition) {
	for _, definition := range definitions {
		custom := model.CustomType{Definition: definition, DefinedBy: who.Agent, DefinedAt: s.Now}
		s.Out.Types[strings.ToLower(definition.Name)] = custom
	}
	s.Workspace.Types++
}
