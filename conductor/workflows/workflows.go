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

// Value is the text of any JSON value.
type Value = runs.Value

// Graph defines a workflow: its steps, the transitions between them, and its triggers. Its JSON form is the workflow
// format of the Omadia project, with some additional keys.
type Graph = flow.Graph

// Validation lists the errors and warnings that were found in a [Graph]. Only errors prevent publishing.
type Validation = flow.Validation

// Patch is one change to a workflow's draft, such as adding a step. [Workflows.Edit] applies it.
type Patch = flow.Patch

// Action is a function in the server's process that a workflow's action step can call.
type Action struct {
	// Input and Output are the JSON Schemas of the arguments and of the result.
	Input, Output Value
	// Call performs the action with the rights of who, the workflow's publisher. It may be called more than once for
	// the same step. To refuse, it returns a *conductor.Error. The statuses UNAVAILABLE, REGION_BUSY, RATE_LIMITED
	// and INTERNAL are retried until the step times out, and any other status fails the step.
	Call func(ctx context.Context, who conductor.Identity, arguments Value) (Value, error)
}

// noop is the built-in action that returns its input as its result. Workflow authors use it as the last step of a
// branch, where its result becomes the run's output.
var noop = Action{
	Input: Value(`{"type":"object"}`), Output: Value(`{"type":"object"}`),
	Call: func(_ context.Context, _ conductor.Identity, arguments Value) (Value, error) { return arguments, nil },
}

// Workflows publishes and runs the workflows and flows of all of an engine's workspaces. It is safe for concurrent
// use.
type Workflows struct {
	engine     *conductor.Engine
	manager    *lifecycle.Manager
	actions    map[string]Action
	versions   versionCache
	waitQueues waitQueues
	started    sync.Once
}

// New adds the workflows layer on top of base, which must have been opened on the same engine. The layer shares
// base's settings, and its background work stops when base is closed. Call [Workflows.Start] before using it.
func New(engine *conductor.Engine, base *runs.Runs) *Workflows {
	return &Workflows{engine: engine, manager: lifecycle.ManagerOf(base.LayerHandle())}
}

// Start registers the actions that steps can call, by name, and begins handling timers, timeouts and triggers.
// It is separate from [New] so that an action can itself call a method of w. Only the first call has any effect.
//
// To start an execution of a workflow, use [Workflows.Run].
func (w *Workflows) Start(actions map[string]Action) {
	w.started.Do(func() {
		w.actions = map[string]Action{"noop": noop}
		maps.Copy(w.actions, actions)
		w.manager.Handle(lifecycle.WorkflowAlarm, func(uow *lifecycle.UnitOfWork, runID string) {
			if d := w.loadDriver(uow, runID); d != nil {
				d.reconcile()
			}
		})
		w.manager.Handle(cronAlarm, w.handleCronAlarm)
		w.manager.Handle(deleteTaskAlarm, deleteTask)
		w.manager.Scheduler.AddPeriodicTask(w.pollGraphTriggers)
	})
}

// write runs work in a write transaction on the session's workspace. If the session's role is read-only, it returns
// a refusal instead, which says that the session may not do action.
func write[T any](
	ctx context.Context, w *Workflows, s *conductor.Session, action string, work func(*lifecycle.UnitOfWork) (T, error),
) (zero T, _ error) {
	if !s.Identity().Role.Writes() {
		return zero, model.Denied(s.Identity(), action)
	}
	return lifecycle.Write(ctx, w.manager, s.Workspace(), work)
}

// read runs query on one snapshot of the session's workspace.
func read[T any](ctx context.Context, w *Workflows, s *conductor.Session, query func(*layer.Tx) (T, error)) (T, error) {
	return layer.Read(ctx, w.manager.Host, s.Workspace(), query)
}

// namePattern matches a valid name of a workflow, role, flow or other definition. It allows few characters, because
// these names become parts of URIs and of queue names.
var namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.:-]{0,127}$`)

func checkName(field, name string) error {
	if !namePattern.MatchString(name) {
		return model.Invalid(field, "Use up to 128 letters, digits and _ . : -, starting with a letter or digit.",
			"%s is not a valid name", model.Quoted(name))
	}
	return nil
}

// asInvalid converts a plain error, such as one from a parser, into a VALIDATION_ERROR about a field of the request.
// It returns nil if err is nil.
func asInvalid(field, hint string, err error) error {
	if err == nil {
		return nil
	}
	return model.Invalid(field, hint, "%s", model.Excerpt(err.Error(), 1000))
}

// keyReusedError returns the refusal for an idempotency key that was first used with different content.
// content says what kind of content that is, such as "message".
func keyReusedError(key, content string) error {
	return model.Refuse(model.IdempotencyKeyReused, "Give each "+content+" a key of its own. Nothing was done.",
		"idempotency_key %s was already used with another %s", model.Quoted(key), content).
		With("field", "idempotency_key")
}

func statusFor(isNew bool) conductor.Status {
	if isNew {
		return conductor.Success
	}
	return conductor.Duplicate
}
