// Package testhook lets tests in other packages change how an engine runs, without adding to its public API.
// The hooks travel in the context given to conductor.Open, as those of net/http/httptrace do in a request's.
package testhook

import (
	"context"
	"time"

	"graphconductor/conductor/internal/backend"
	"graphconductor/conductor/internal/model"
)

// Hooks are the settings of one engine. Every field is optional.
type Hooks struct {
	// ClockSkew returns how far the store's clock is ahead of the real one.
	ClockSkew func() time.Duration
	// PollInterval replaces the interval at which the engine looks for other processes' commits.
	PollInterval time.Duration
	// WrapBackend returns the backend that the engine uses in place of the one that it opened.
	WrapBackend func(backend.Backend) backend.Backend
	// Opened is called just before Open returns successfully.
	Opened func(Internals)
}

// Internals are steps of an engine's background work, which a test can run at a moment of its choosing.
type Internals struct {
	// RunMaintenance runs the periodic clean-up once.
	RunMaintenance func(context.Context) error
	// PublishHead sends a head to a workspace's watchers, as a poll of the store does.
	PublishHead func(workspace string, head model.Head)
}

type contextKey struct{}

// With returns a context that makes conductor.Open apply the hooks.
func With(ctx context.Context, hooks Hooks) context.Context {
	return context.WithValue(ctx, contextKey{}, hooks)
}

// From returns the hooks in a context, or the zero value if it has none.
func From(ctx context.Context) Hooks {
	hooks, _ := ctx.Value(contextKey{}).(Hooks)
	return hooks
}
