package decide

import (
	"strings"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
	"graphconductor/schemas"
)

// DefineType adds or replaces one of the workspace's own types, and says which it did.
// It must be alone in its group, since it asks the store whether the type has nodes.
func (s *State) DefineType(who model.Identity, fresh *schemas.Type) (*schemas.Type, string, error) {
	definition, op := fresh.Definition(), model.Created
	if old, exists := s.Types.Lookup(definition.Name); exists {
		op, definition.Name = model.Updated, old.Name()
		switch {
		case old.Builtin():
			return nil, "", model.Refuse(model.AlreadyExists, "Use it as it is (it takes extra properties), or choose another name.",
				"%s is a built-in type", old.Name()).With("field", "name")
		case old.Key() != definition.Key && lookup(s.typesInUse, old.Name(), &s.need.TypesInUse):
			return nil, "", model.Refuse(model.AlreadyExists, "Keep the key, or define a type with another name.",
				"type %s has had nodes, whose ids follow from its key (%s)", model.Quoted(old.Name()), model.Quoted(old.Key())).With("field", "key")
		case old.Key() == definition.Key && jsonx.Equal(string(old.Definition().Schema), string(definition.Schema)):
			return old, model.Unchanged, nil
		}
	}
	defined, err := schemas.Compile(definition)
	if err = s.verdict(admit.TypeError("", err)); err != nil {
		return nil, "", err
	}
	s.Out.Types[strings.ToLower(definition.Name)] = model.CustomType{Definition: definition, DefinedBy: who.Agent, DefinedAt: s.Now}
	s.Workspace.Types++
	return defined, op, nil
}
