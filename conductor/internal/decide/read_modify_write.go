package decide

import (
	"slices"
	"strings"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/slicesx"
	"graphconductor/schemas"
)

// Facts gives read access to the graph while the workspace is locked, so that a caller can build a command from
// what is there without another writer changing it in between.
type Facts struct{ state *State }

// Node returns the node with exactly that id, or nil. It does not normalise the id or follow merges.
func (f Facts) Node(id string) *model.View {
	if node := f.state.entity(id); node.IsNode() {
		return new(node.View())
	}
	return nil
}

// EdgesFrom returns the edges that start at a node.
func (f Facts) EdgesFrom(id string) []model.View {
	var edges []model.View
	for _, edge := range f.state.graph().edgesOf(id) {
		if edge.SourceID == id {
			edges = append(edges, edge.View())
		}
	}
	return edges
}

// Types returns the workspace's entity types.
func (f Facts) Types() *schemas.Registry { return f.state.Types }

// ReadModifyWrite calls build to make a command from the current graph, and submits that command in the same
// transaction. If build returns no command, nothing is written and the result is nil. Unknown entity types of the
// nodes that a batch creates are defined along with it.
func (s *State) ReadModifyWrite(
	who model.Identity, nonce string, build func(Facts) (*model.Command, error),
) (*model.Result, error) {
	command, err := build(Facts{s})
	if err = s.notLoadedOr(err); err != nil || command == nil {
		return nil, err
	}
	fresh, err := s.unknownTypes(command)
	if err != nil {
		return nil, err
	}
	if len(fresh) > 0 {
		return s.submitWithTypes(who, *command, nonce, fresh)
	}
	return s.admitAndSubmit(who, *command, nonce)
}

func (s *State) admitAndSubmit(who model.Identity, command model.Command, nonce string) (*model.Result, error) {
	plan, err := admit.Command(command, s.Types, nonce)
	if err != nil {
		return nil, err
	}
	// Submit stops at the first entity that is not loaded. Ask for all of the command's entities now, or a large
	// batch would be evaluated again once for each of them.
	var need model.Need
	plan.Want(who, &need)
	for _, id := range need.Entities {
		s.entity(id)
	}
	if err := s.notLoadedOr(nil); err != nil {
		return nil, err
	}
	return s.Submit(who, plan)
}

// unknownTypes finds the entity types that a batch's create_node operations name but the workspace does not have.
// For each it returns a new type that has no key and accepts any properties.
func (s *State) unknownTypes(command *model.Command) ([]*schemas.Type, error) {
	var fresh []*schemas.Type
	seen := map[string]bool{}
	for _, operation := range command.Payload.Operations {
		name := operation.Payload.EntityType
		_, known := s.Types.Lookup(name)
		if known || operation.Type != model.CreateNode || seen[strings.ToLower(name)] {
			continue
		}
		entityType, err := schemas.Compile(schemas.Definition{Name: name})
		if err != nil {
			return nil, admit.TypeError("entity_type", err)
		}
		fresh, seen[strings.ToLower(name)] = append(fresh, entityType), true
	}
	return fresh, nil
}

// submitWithTypes submits a command together with the new entity types that it needs. The types are saved only if
// the command succeeds, so the caller needs no right to define types. It tries a dry run first, because a denied
// command would become a dead letter that names unsaved types and could never be approved.
func (s *State) submitWithTypes(
	who model.Identity, command model.Command, nonce string, fresh []*schemas.Type,
) (result *model.Result, err error) {
	before, trial := s.Types, command
	s.Types = schemas.NewRegistry(append(slices.DeleteFunc(before.All(), (*schemas.Type).Builtin), fresh...)...)
	trial.DryRun = true
	if _, err = s.admitAndSubmit(who, trial, nonce); err == nil {
		result, err = s.admitAndSubmit(who, command, nonce)
	}
	if err != nil {
		s.Types = before
		return nil, err
	}
	s.saveTypes(who, slicesx.Map(fresh, (*schemas.Type).Definition)...)
	return result, nil
}
