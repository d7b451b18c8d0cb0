package sequencer

import (
	"context"
	"fmt"
	"sync"

	"graphconductor/conductor/internal/store"
	"graphconductor/schemas"
)

type typesAt struct {
	registry *schemas.Registry
	revision int64
}

var builtinTypes = sync.OnceValue(func() *schemas.Registry { return schemas.NewRegistry() })

// LastTypes returns a workspace's entity types as last seen, without I/O. They may be stale.
func (s *Sequencer) LastTypes(workspace string) *schemas.Registry {
	if cached := s.lockedLane(workspace).types.Load(); cached != nil {
		return cached.registry
	}
	return builtinTypes()
}

// Types returns the entity types that a view sees.
func (s *Sequencer) Types(ctx context.Context, view *store.View) (*schemas.Registry, error) {
	return s.lockedLane(view.Workspace.Name).typesFor(ctx, view)
}

func (s *Sequencer) lockedLane(workspace string) *lane {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lane(workspace)
}

func (l *lane) typesFor(ctx context.Context, view *store.View) (*schemas.Registry, error) {
	if cached := l.types.Load(); cached != nil && cached.revision == view.Workspace.Types {
		return cached.registry, nil
	}
	own, err := view.CustomTypes(ctx)
	if err != nil {
		return nil, err
	}
	registry := builtinTypes()
	if len(own) > 0 {
		compiled := make([]*schemas.Type, len(own))
		for i, stored := range own {
			if compiled[i], err = schemas.Compile(stored.Definition); err != nil {
				return nil, fmt.Errorf("compile the stored type %s: %w", stored.Name, err)
			}
		}
		registry = schemas.NewRegistry(compiled...)
	}
	l.types.Store(&typesAt{registry, view.Workspace.Types})
	return registry, nil
}
