package sequencer

import (
	"context"
	"fmt"
	"sync"

	"graphconductor/conductor/internal/store"
	"graphconductor/schemas"
)

// cachedTypes is a workspace's entity types as of one revision.
type cachedTypes struct {
	registry *schemas.Registry
	revision int64
}

var builtinTypes = sync.OnceValue(func() *schemas.Registry { return schemas.NewRegistry() })

// LastTypes returns a workspace's cached entity types without any I/O. They may be out of date.
func (s *Sequencer) LastTypes(workspace string) *schemas.Registry {
	if cached := s.worker(workspace).types.Load(); cached != nil {
		return cached.registry
	}
	return builtinTypes()
}

// Types returns the entity types that a view sees.
func (s *Sequencer) Types(ctx context.Context, view *store.View) (*schemas.Registry, error) {
	return s.worker(view.Workspace.Name).typesFor(ctx, view)
}

func (s *Sequencer) worker(workspace string) *worker {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.workerLocked(workspace)
}

// typesFor returns the entity types that view sees, from the cache if its revision is still current.
func (w *worker) typesFor(ctx context.Context, view *store.View) (*schemas.Registry, error) {
	if cached := w.types.Load(); cached != nil && cached.revision == view.Workspace.Types {
		return cached.registry, nil
	}
	custom, err := view.CustomTypes(ctx)
	if err != nil {
		return nil, err
	}
	registry := builtinTypes()
	if len(custom) > 0 {
		compiled := make([]*schemas.Type, len(custom))
		for i, stored := range custom {
			if compiled[i], err = schemas.Compile(stored.Definition); err != nil {
				return nil, fmt.Errorf("compile the stored type %s: %w", stored.Name, err)
			}
		}
		registry = schemas.NewRegistry(compiled...)
	}
	w.types.Store(&cachedTypes{registry, view.Workspace.Types})
	return registry, nil
}
