// Package flow defines the workflow graph format, which extends that of Omadia's conductor. It parses, patches and
// validates graphs, fills their templates, and picks the step that follows another. It does no I/O and reads no
// clock.
package flow

import (
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/parameters"
)

// The kinds of step.
const (
	Agent     = "agent"
	Action    = "action"
	HumanStep = "human"
	TimerStep = "timer"
)

// Graph is a workflow: its steps, the transitions between them, and the triggers that start it. A graph may be an
// unfinished draft; Validate reports whether it can run. Its JSON form is Omadia's, with a few more keys.
type Graph struct {
	// EntryStepID is the id of the step at which every run starts.
	EntryStepID string `json:"entryStepId"`
	// Steps are the units of work, at most 500. A run is at one step at a time.
	Steps []Step `json:"steps"`
	// Transitions lead from step to step. A run completes after a step that has no outgoing transition.
	Transitions []Transition `json:"transitions"`
	// Triggers start runs automatically. Any workflow can also be started by hand.
	Triggers []Trigger `json:"triggers,omitempty"`
	// Description is free text that is shown in lists of workflows.
	Description string `json:"description,omitempty"`
	// Parameters declares, by name, the values that a run can be started with. Templates read them as {name}.
	Parameters map[string]parameters.Use `json:"parameters,omitempty"`
}

// Step is one unit of work in a workflow. Which fields apply depends on its Kind.
//
// Some fields are templates, in which {{ctx.path}} stands for a value of the run's context and {name} for a
// parameter. Durations are ISO 8601 in whole days, hours, minutes and seconds, such as "PT30M", up to 366 days.
type Step struct {
	// ID names the step, and must be unique among the graph's steps.
	ID string `json:"id"`
	// Kind is "agent", "action", "human" or "timer".
	Kind string `json:"kind"`
	// AgentID is the queue in which an agent step offers its task. It is a template.
	AgentID string `json:"agentId,omitempty"`
	// Prompt is the text of an agent step's task. It is a template.
	Prompt string `json:"prompt,omitempty"`
	// ActionID names the tool, or the worker's operation, that an action step calls.
	ActionID string `json:"actionId,omitempty"`
	// Input holds an action's arguments, or the input of an agent's task. It is a JSON object whose keys and
	// strings are templates, or a JSON string with a single placeholder that stands for an object.
	Input jsonx.Value `json:"input,omitempty"`
	// Human configures a human step.
	Human *Human `json:"human,omitempty"`
	// Timer configures a timer step.
	Timer *Timer `json:"timer,omitempty"`

	// Postcondition, if set, must hold for the step's result. If it does not, the run takes the fallback.
	Postcondition *Predicate `json:"postcondition,omitempty"`
	// FallbackTransitionID names the outgoing transition to take if the step fails, times out or misses its
	// postcondition, or if no other transition matches. A timer step always leaves by it. Its guard is ignored.
	FallbackTransitionID string `json:"fallbackTransitionId,omitempty"`
	// Position is where an editor draws the step. It has no effect on runs.
	Position *Position `json:"position,omitempty" keys:"open"`

	// Timeout is the duration after which the step times out. Without it, a default for the kind applies.
	Timeout string `json:"timeout,omitempty"`
	// Lease is the duration for which an agent holds the task without renewing it, before it is offered again.
	Lease string `json:"lease,omitempty"`
	// ResultSchema is a JSON Schema that an agent's result must satisfy.
	ResultSchema jsonx.Value `json:"resultSchema,omitempty"`
}

// Position is where an editor draws a step.
type Position struct {
	X float64 `json:"x"`
	Y float64 `json:"y"`
}

// Human configures a human step: whom it asks, what it asks, and how long it waits.
type Human struct {
	// Principal is the user or role that is asked.
	Principal Principal `json:"principal"`
	// Channel is a label that is passed on with the question and its reminders; the server does not act on it. It
	// is a template.
	Channel string `json:"channel,omitempty"`
	// Message is the question. It is a template.
	Message string `json:"message"`
	// ReminderInterval is the ISO 8601 duration between reminders, which go to the run's webhook.
	ReminderInterval string `json:"reminderInterval,omitempty"`
	// Deadline is the ISO 8601 duration after which the step stops waiting and takes its fallback.
	Deadline string `json:"deadline,omitempty"`
	// Quorum is "any" (the default) if one yes approves, or "all" if every holder of the role must say yes. One no
	// rejects in both cases.
	Quorum string `json:"quorum,omitempty"`
	// ResponseSchema is a JSON Schema for the response object that accompanies an answer.
	ResponseSchema jsonx.Value `json:"responseSchema,omitempty"`
	// StrictApproval is accepted for compatibility with Omadia and has no effect: only an explicit yes approves.
	StrictApproval *bool `json:"strictApproval,omitempty"`
}

// Principal names who may answer a human step.
type Principal struct {
	// Kind is "user" for one agent name, or "role" for the holders of a workflow role.
	Kind string `json:"kind"`
	// Ref is the name of the user or role. In a graph it is a template.
	Ref string `json:"ref"`
}

// Timer configures a timer step.
type Timer struct {
	// Duration is how long the step waits before it takes its fallback, in ISO 8601, such as "PT5M".
	Duration string `json:"duration"`
}

// Transition leads from one step to another. After a step, at most one of its transitions other than the fallback
// may match; if several do, the run fails.
type Transition struct {
	// ID names the transition, and must be unique among the graph's transitions.
	ID string `json:"id"`
	// Source is the id of the step that the transition leaves.
	Source string `json:"source"`
	// Target is the id of the step that the transition enters.
	Target string `json:"target"`
	// Guard must hold for the transition to match. A transition without a guard always matches.
	Guard *Predicate `json:"guard,omitempty"`
}

// Trigger starts runs of a workflow on a schedule, on an event, or when the knowledge graph changes.
type Trigger struct {
	// ID names the trigger, and must be unique among the graph's triggers.
	ID string `json:"id"`
	// Kind is "manual", "cron", "event", "webhook" (the same as "event") or "graph". Omadia's kinds "channel",
	// "agent" and "workflow" are accepted, but never fire.
	Kind string `json:"kind"`
	// EventID names the declared event that fires an event or webhook trigger.
	EventID string `json:"eventId,omitempty"`
	// Cron is a cron trigger's schedule: five fields, six with seconds first, or a form such as "@daily" or
	// "@every 90s". It is in UTC unless it starts with a zone, as in "CRON_TZ=Europe/Berlin 0 8 * * 1".
	Cron string `json:"cron,omitempty"`
	// Filter, if set, must hold for a run to start. As in Omadia, it sees the run's input as both ctx and
	// stepResult.
	Filter *Predicate `json:"filter,omitempty"`
	// EntityType limits a graph trigger to nodes or edges of one type. Empty means any type.
	EntityType string `json:"entityType,omitempty"`
	// Op limits a graph trigger to entities that are "created", "updated" or "deleted". Empty means any change.
	Op string `json:"op,omitempty"`
	// MaxDepth limits the length of a chain of runs that trigger each other, from 1 to 10. Zero means the default, 3.
	MaxDepth int `json:"maxDepth,omitempty"`
}

// MarshalJSON encodes the graph. It writes nil Steps and Transitions as [] rather than null.
func (g Graph) MarshalJSON() ([]byte, error) {
	type plain Graph
	g.Steps, g.Transitions = orEmpty(g.Steps), orEmpty(g.Transitions)
	return jsonx.Marshal(plain(g))
}

func orEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

func (s Step) id() string       { return s.ID }
func (t Transition) id() string { return t.ID }
func (t Trigger) id() string    { return t.ID }

// node is a step, a transition or a trigger.
type node interface{ id() string }

func find[T node](nodes []T, id string) *T {
	for i := range nodes {
		if nodes[i].id() == id {
			return &nodes[i]
		}
	}
	return nil
}

func ids[T node](nodes []T) []string {
	all := make([]string, len(nodes))
	for i := range nodes {
		all[i] = nodes[i].id()
	}
	return all
}

// Step returns the step with the given id, or nil.
func (g *Graph) Step(id string) *Step { return find(g.Steps, id) }

// Transition returns the transition with the given id, or nil.
func (g *Graph) Transition(id string) *Transition { return find(g.Transitions, id) }

func (g *Graph) outgoing(stepID string) []Transition {
	var outgoing []Transition
	for _, t := range g.Transitions {
		if t.Source == stepID {
			outgoing = append(outgoing, t)
		}
	}
	return outgoing
}
