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
//
// Definition (copied here by go generate):
//
//	type Value json.RawMessage
//
//	// MarshalJSON returns the text, or null if v is empty.
//	func (v Value) MarshalJSON() ([]byte, error)
//
//	// UnmarshalJSON keeps a copy of the text.
//	func (v *Value) UnmarshalJSON(text []byte) error
type Value = runs.Value

// Graph defines a workflow: its steps, the transitions between them, and its triggers. Its JSON form is the workflow
// format of the Omadia project, with some additional keys.
//
// Definition (copied here by go generate):
//
//	type Graph struct {
//		// EntryStepID is the id of the step at which every run starts.
//		EntryStepID string `json:"entryStepId"`
//		// Steps are the units of work, at most 500. A run is at one step at a time.
//		Steps []GraphStep `json:"steps"`
//		// Transitions lead from step to step. A run completes after a step that has no outgoing transition.
//		Transitions []Transition `json:"transitions"`
//		// Triggers start runs automatically. Any workflow can also be started by hand.
//		Triggers []Trigger `json:"triggers,omitempty"`
//		// Description is free text that is shown in lists of workflows.
//		Description string `json:"description,omitempty"`
//		// Parameters declares, by name, the values that a run can be started with. Templates read them as {name}.
//		Parameters map[string]parameters.Use `json:"parameters,omitempty"`
//	}
//
//	// Apply returns a copy of the graph with all the patches applied, or an error if any of them fails. It refuses
//	// only patches that are malformed, name something missing, or give a graph that cannot be stored. The result may
//	// be unfinished; Validate reports what it lacks. A nil graph counts as an empty draft.
//	func (g *Graph) Apply(patches []Patch) (*Graph, error)
//
//	// Fallback decides what follows a step that gave no result, for the given reason. The run takes the step's
//	// fallback transition, ignoring its guard, or is stuck if there is none.
//	func (g *Graph) Fallback(stepID, reason string) flow.Decision
//
//	// MarshalJSON encodes the graph. It writes nil Steps and Transitions as [] rather than null.
//	func (g Graph) MarshalJSON() ([]byte, error)
//
//	// Next decides what follows a step that gave a result. If the postcondition holds and exactly one transition
//	// other than the fallback matches, the run takes it. If the postcondition fails or none matches, it takes the
//	// fallback. After a step without transitions the run is complete, and in every other case it is stuck.
//	//
//	// As in Omadia, ctx is the run's context before the result is recorded: a guard reads this visit's result as
//	// stepResult, while ctx.steps.<id> still holds the result of the previous visit.
//	func (g *Graph) Next(stepID string, result, ctx Value) flow.Decision
//
//	// Step returns the step with the given id, or nil.
//	func (g *Graph) Step(id string) *GraphStep
//
//	// Transition returns the transition with the given id, or nil.
//	func (g *Graph) Transition(id string) *Transition
//
//	// Validate reports the errors that would keep the graph from running, and warns of likely mistakes. With a nil
//	// catalogue it does not check references to operations, roles, events or parameter types. If the graph's shape is
//	// wrong (its keys, types, operands or limits), only those errors are reported, since the other checks would
//	// repeat them.
//	func (g *Graph) Validate(c *flow.Catalogue) Validation
//
//	// Walk simulates a run without calling anything. It takes each step's result from answers, under the key
//	// "step#visit" or else "step". Without an answer, an agent or action step gives {} and a human step times out. A
//	// timer step takes its fallback at once.
//	func (g *Graph) Walk(scope flow.Scope, answers map[string]Value) flow.Walk
type Graph = flow.Graph

// GraphStep is one step of a [Graph]. [Step] is the record of a run's visit to it.
//
// Definition (copied here by go generate):
//
//	type GraphStep struct {
//		// ID names the step, and must be unique among the graph's steps.
//		ID string `json:"id"`
//		// Kind is "agent", "action", "human" or "timer".
//		Kind string `json:"kind"`
//		// AgentID is the queue in which an agent step offers its task. It is a template.
//		AgentID string `json:"agentId,omitempty"`
//		// Prompt is the text of an agent step's task. It is a template.
//		Prompt string `json:"prompt,omitempty"`
//		// ActionID names the tool, or the worker's operation, that an action step calls.
//		ActionID string `json:"actionId,omitempty"`
//		// Input holds an action's arguments, or the input of an agent's task. It is a JSON object whose keys and
//		// strings are templates, or a JSON string with a single placeholder that stands for an object.
//		Input Value `json:"input,omitempty"`
//		// Human configures a human step.
//		Human *flow.Human `json:"human,omitempty"`
//		// Timer configures a timer step.
//		Timer *flow.Timer `json:"timer,omitempty"`
//
//		// Postcondition, if set, must hold for the step's result. If it does not, the run takes the fallback.
//		Postcondition *flow.Predicate `json:"postcondition,omitempty"`
//		// FallbackTransitionID names the outgoing transition to take if the step fails, times out or misses its
//		// postcondition, or if no other transition matches. A timer step always leaves by it. Its guard is ignored.
//		FallbackTransitionID string `json:"fallbackTransitionId,omitempty"`
//		// Position is where an editor draws the step. It has no effect on runs.
//		Position *flow.Position `json:"position,omitempty"`
//
//		// Timeout is the duration after which the step times out. Without it, a default for the kind applies.
//		Timeout string `json:"timeout,omitempty"`
//		// Lease is the duration for which an agent holds the task without renewing it, before it is offered again.
//		Lease string `json:"lease,omitempty"`
//		// ResultSchema is a JSON Schema that an agent's result must satisfy.
//		ResultSchema Value `json:"resultSchema,omitempty"`
//	}
type GraphStep = flow.Step

// Transition leads from one step of a [Graph] to another.
//
// Definition (copied here by go generate):
//
//	type Transition struct {
//		// ID names the transition, and must be unique among the graph's transitions.
//		ID string `json:"id"`
//		// Source is the id of the step that the transition leaves.
//		Source string `json:"source"`
//		// Target is the id of the step that the transition enters.
//		Target string `json:"target"`
//		// Guard must hold for the transition to match. A transition without a guard always matches.
//		Guard *flow.Predicate `json:"guard,omitempty"`
//	}
type Transition = flow.Transition

// Trigger says what starts a workflow, other than a call.
//
// Definition (copied here by go generate):
//
//	type Trigger struct {
//		// ID names the trigger, and must be unique among the graph's triggers.
//		ID string `json:"id"`
//		// Kind is "manual", "cron", "event", "webhook" (the same as "event") or "graph". Omadia's kinds "channel",
//		// "agent" and "workflow" are accepted, but never fire.
//		Kind string `json:"kind"`
//		// EventID names the declared event that fires an event or webhook trigger.
//		EventID string `json:"eventId,omitempty"`
//		// Cron is a cron trigger's schedule: five fields, six with seconds first, or a form such as "@daily" or
//		// "@every 90s". It is in UTC unless it starts with a zone, as in "CRON_TZ=Europe/Berlin 0 8 * * 1".
//		Cron string `json:"cron,omitempty"`
//		// Filter, if set, must hold for a run to start. As in Omadia, it sees the run's input as both ctx and
//		// stepResult.
//		Filter *flow.Predicate `json:"filter,omitempty"`
//		// EntityType limits a graph trigger to nodes or edges of one type. Empty means any type.
//		EntityType string `json:"entityType,omitempty"`
//		// Op limits a graph trigger to entities that are "created", "updated" or "deleted". Empty means any change.
//		Op string `json:"op,omitempty"`
//		// MaxDepth limits the length of a chain of runs that trigger each other, from 1 to 10. Zero means the
//		// default, 3.
//		MaxDepth int `json:"maxDepth,omitempty"`
//	}
//
//	// NextTick returns the first time after the given one at which the trigger's Cron schedule fires. It returns the
//	// zero time if the schedule is invalid or never fires.
//	func (t Trigger) NextTick(after time.Time) time.Time
type Trigger = flow.Trigger

// Problem is one error or warning of a [Validation].
//
// Definition (copied here by go generate):
//
//	type Problem struct {
//		// Code identifies the kind of problem, such as "unreachable_step".
//		Code string `json:"code"`
//		// Message says what is wrong and how to correct it.
//		Message string `json:"message"`
//		// NodeIDs are the ids of the steps, transitions or triggers involved. It is empty if none is.
//		NodeIDs []string `json:"nodeIds"`
//	}
type Problem = flow.Problem

// Validation lists the errors and warnings that were found in a [Graph]. Only errors prevent publishing.
//
// Definition (copied here by go generate):
//
//	type Validation struct {
//		// OK is true if there are no errors.
//		OK bool `json:"ok"`
//		// Errors are the problems that keep the graph from being published.
//		Errors []Problem `json:"errors"`
//		// Warnings are likely mistakes that do not keep the graph from being published.
//		Warnings []Problem `json:"warnings"`
//	}
type Validation = flow.Validation

// Patch is one change to a workflow's draft, such as adding a step. [Workflows.Edit] applies it.
//
// Definition (copied here by go generate):
//
//	type Patch struct {
//		// Op is "add_step", "update_step", "remove_step", "add_transition", "update_transition", "remove_transition",
//		// "set_trigger", "remove_trigger", "set_entry" or "set_parameters".
//		Op string `json:"op"`
//		// ID names the step, transition or trigger to edit; for set_entry, the new entry step. It may be left out if
//		// Value has an id.
//		ID string `json:"id,omitempty"`
//		// Value is the whole step, transition, trigger or parameters, as JSON. For an update it holds only the keys
//		// to change, and null removes a key (RFC 7386).
//		Value Value `json:"value,omitempty"`
//	}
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
