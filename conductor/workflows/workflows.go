// Package workflows owns the hand-offs between agents, tools and people. A workflow's execution is a
// run. The server calls no model: agents pull their steps as tasks.
//
// Every error from a method that takes a session is a *conductor.Error.
package workflows

import (
	"context"
	"maps"
	"regexp"
	"sync"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/runs"
	"graphconductor/internal/spec/flow"
)

type (
	// Value is any JSON, as its text.
	Value = runs.Value
	// Graph is a workflow's steps, transitions and triggers. Its JSON is Omadia's, with additions.
	Graph = flow.Graph
	// Validation is the verdict on a graph.
	Validation = flow.Validation
	// Patch is one edit of a draft.
	Patch = flow.Patch
)

// Action is one of the server's own operations that an action step may call.
type Action struct {
	// Input and Output are JSON Schemas.
	Input, Output Value
	// Call returns a *conductor.Error for a refusal.
	Call func(ctx context.Context, who conductor.Identity, arguments Value) (Value, error)
}

// noop gives a branch a step to end at. Its result is its input, and so can be the run's output.
var noop = Action{
	Input: Value(`{"type":"object"}`), Output: Value(`{"type":"object"}`),
	Call: func(_ context.Context, _ conductor.Identity, arguments Value) (Value, error) { return arguments, nil },
}

// Workflows is safe for concurrent use.
type Workflows struct {
	engine   *conductor.Engine
	keeper   *lifecycle.Keeper
	actions  map[string]Action
	versions versionCache
	lines    lines
	started  sync.Once
}

// New adds the layer on top of runs, whose settings it shares and with which it is closed. Start must follow.
func New(engine *conductor.Engine, base *runs.Runs) *Workflows {
	return &Workflows{engine: engine, keeper: lifecycle.KeeperOf(base)}
}

// Start names the actions, some of which may be this layer's own methods, and begins the background work.
func (w *Workflows) Start(actions map[string]Action) {
	w.started.Do(func() {
		w.actions = map[string]Action{"noop": noop}
		maps.Copy(w.actions, actions)
		w.keeper.Handle(lifecycle.WorkflowAlarm, func(book *lifecycle.Book, id string) func(context.Context) {
			if d := w.drive(book, id); d != nil {
				d.reconcile()
			}
			return nil
		})
		w.keeper.Handle(cronAlarm, w.tick)
		w.keeper.Handle(forgetTaskAlarm, forgetTask)
		w.keeper.Clock.Repeat(w.followGraphs)
	})
}

func write[T any](ctx context.Context, w *Workflows, s *conductor.Session, action string, work func(*lifecycle.Book) (T, error)) (none T, _ error) {
	if !s.Identity().Role.Writes() {
		return none, model.Denied(s.Identity(), action)
	}
	return lifecycle.Write(ctx, w.keeper, s.Workspace(), work)
}

func read[T any](ctx context.Context, w *Workflows, s *conductor.Session, answer func(*layer.Tx) (T, error)) (T, error) {
	return layer.Read(ctx, w.keeper.Host, s.Workspace(), answer)
}

// namePattern is narrow because names appear in URIs and queue names.
var namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.:-]{0,127}$`)

func checkName(field, name string) error {
	if !namePattern.MatchString(name) {
		return model.Invalid(field, "Use up to 128 letters, digits and _ . : -, starting with a letter or digit.", "%s is not a valid name", model.Quoted(name))
	}
	return nil
}

// invalid turns an error of the pure core into a refusal.
func invalid(field, hint string, err error) error {
	if err == nil {
		return nil
	}
	return model.Invalid(field, hint, "%s", model.Excerpt(err.Error(), 1000))
}

func keyReused(key, content string) error {
	return model.Refuse(model.IdempotencyKeyReused, "Give each "+content+" a key of its own. Nothing was done.",
		"idempotency_key %s was already used with another %s", model.Quoted(key), content).With("field", "idempotency_key")
}

func statusFor(isNew bool) conductor.Status {
	if isNew {
		return conductor.Success
	}
	return conductor.Duplicate
}
