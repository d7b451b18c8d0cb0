// Package flow is the pure core of workflows: Omadia's graph format, its validation, and the rule
// that picks the next step. It does no I/O and reads no clock.
package flow

import (
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/parameters"
)

// The kinds of step.
const Agent, Action, HumanStep, TimerStep = "agent", "action", "human", "timer"

// Graph is a workflow, finished or not. Its JSON form is Omadia's, with a few more keys.
type Graph struct {
	EntryStepID string                    `json:"entryStepId"`
	Steps       []Step                    `json:"steps"`
	Transitions []Transition              `json:"transitions"`
	Triggers    []Trigger                 `json:"triggers,omitempty"`
	Description string                    `json:"description,omitempty"`
	Parameters  map[string]parameters.Use `json:"parameters,omitempty"`
}

// Step is one piece of work. Which fields count depends on its kind.
type Step struct {
	ID       string      `json:"id"`
	Kind     string      `json:"kind"`
	AgentID  string      `json:"agentId,omitempty"`
	Prompt   string      `json:"prompt,omitempty"`
	ActionID string      `json:"actionId,omitempty"`
	Input    jsonx.Value `json:"input,omitempty"`
	Human    *Human      `json:"human,omitempty"`
	Timer    *Timer      `json:"timer,omitempty"`

	Postcondition        *Predicate `json:"postcondition,omitempty"`
	FallbackTransitionID string     `json:"fallbackTransitionId,omitempty"`
	Position             *Position  `json:"position,omitempty" keys:"open"`

	// Timeout bounds any step, and Lease an agent's silence. Both are ISO 8601 durations.
	Timeout string `json:"timeout,omitempty"`
	Lease   string `json:"lease,omitempty"`
	// ResultSchema is the JSON Schema of an agent's result.
	ResultSchema jsonx.Value `json:"resultSchema,omitempty"`
}

// Position is where an editor draws a step.
type Position struct {
	X float64 `json:"x"`
	Y float64 `json:"y"`
}

// Human says whom a human step asks, and for how long.
type Human struct {
	Principal        Principal   `json:"principal"`
	Channel          string      `json:"channel,omitempty"`
	Message          string      `json:"message"`
	ReminderInterval string      `json:"reminderInterval,omitempty"`
	Deadline         string      `json:"deadline,omitempty"`
	Quorum           string      `json:"quorum,omitempty"`
	ResponseSchema   jsonx.Value `json:"responseSchema,omitempty"`
	// StrictApproval is kept for Omadia's sake. Here only an explicit yes ever approves.
	StrictApproval *bool `json:"strictApproval,omitempty"`
}

// Principal is a "user" or a "role", by name.
type Principal struct {
	Kind string `json:"kind"`
	Ref  string `json:"ref"`
}

// Timer is how long a timer step waits before it takes its fallback.
type Timer struct {
	Duration string `json:"duration"`
}

// Transition leads from one step to another. With no guard it always matches.
type Transition struct {
	ID     string     `json:"id"`
	Source string     `json:"source"`
	Target string     `json:"target"`
	Guard  *Predicate `json:"guard,omitempty"`
}

// Trigger starts runs. In Omadia a filter sees the event's payload as both ctx and stepResult.
type Trigger struct {
	ID      string     `json:"id"`
	Kind    string     `json:"kind"`
	EventID string     `json:"eventId,omitempty"`
	Cron    string     `json:"cron,omitempty"`
	Filter  *Predicate `json:"filter,omitempty"`
	// EntityType and Op narrow a trigger of the kind "graph". Empty means any.
	EntityType string `json:"entityType,omitempty"`
	Op         string `json:"op,omitempty"`
	// MaxDepth bounds a chain of runs that trigger each other. Zero leaves it to the engine.
	MaxDepth int `json:"maxDepth,omitempty"`
}

// MarshalJSON writes the lists of an empty draft as lists.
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

// Step finds a step, or gives nil.
func (g *Graph) Step(id string) *Step { return find(g.Steps, id) }

// Transition finds a transition, or gives nil.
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
