package decide

import (
	"slices"
	"strings"

	"graphconductor/conductor/internal/admit"
	"graphconductor/conductor/internal/model"
	"graphconductor/schemas"
)

// Facts shows the state to a caller that works out its command inside the commit.
type Facts struct{ state *State }

// Node returns the node with exactly that id, or nil.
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

// ReadModifyWrite submits the command that derive gives, unless that is nil.
func (s *State) ReadModifyWrite(who model.Identity, nonce string, derive func(Facts) (*model.Command, error)) (*model.Result, error) {
	command, err := derive(Facts{s})
	if err = s.verdict(err); err != nil || command == nil {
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
	// A run stops at its first unknown entity, so a batch would start over for each in turn.
	var need model.Need
	plan.Want(who, &need)
	for _, id := range need.Entities {
		s.entity(id)
	}
	if err := s.verdict(nil); err != nil {
		return nil, err
	}
	return s.Submit(who, plan)
}

// unknownTypes returns a type that takes anything for each unknown one that a batch creates nodes of.
func (s *State) unknownTypes(command *model.Command) ([]*schemas.Type, error) {
	var fresh []*schemas.Type
	seen := map[string]bool{}
	for _, operation := range command.Payload.Operations {
		name := operation.Payload.EntityType
		if _, known := s.Types.Lookup(name); known || operation.Type != model.CreateNode || seen[strings.ToLower(name)] {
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

// submitWithTypes defines the types only if the command applies, so the right to create their nodes
// is right enough. A dry run comes first, since a dead letter that names them could not be approved.
func (s *State) submitWithTypes(who model.Identity, command model.Command, nonce string, fresh []*schemas.Type) (result *model.Result, err error) {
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
	for _, entityType := range fresh {
		s.Out.Types[strings.ToLower(entityType.Name())] = model.CustomType{Definition: entityType.Definition(), DefinedBy: who.Agent, DefinedAt: s.Now}
	}
	s.Workspace.Types++
	return result, nil
}
