package workflows

import (
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/spec/blueprint"
	"graphconductor/internal/spec/flow"
	"graphconductor/internal/spec/parameters"
)

// Change records which agent last changed a definition, such as a role or a draft, and when.
type Change struct {
	ChangedBy string    `json:"changed_by"`
	ChangedAt time.Time `json:"changed_at"`
}

func changeBy(tx *layer.Tx, s *conductor.Session) Change {
	return Change{ChangedBy: s.Identity().Agent, ChangedAt: tx.Now.Time()}
}

// workflowRecord holds the parts of a workflow that can change, such as which version is the latest and whether the
// workflow is enabled. It is stored as JSON. The versions and the draft are stored separately.
type workflowRecord struct {
	Name        string `json:"name"`
	Owner       string `json:"owner"`
	Description string `json:"description,omitempty"`
	// Version is the number of the latest published version, or 0 if the workflow has only a draft.
	Version     int64        `json:"version"`
	PublishedAt model.Micros `json:"published_at,omitempty"`
	// Triggers is a copy of the latest version's triggers, so that events can be matched without loading the graph.
	Triggers []flow.Trigger `json:"triggers,omitempty"`
	Disabled bool           `json:"disabled,omitempty"`
	HasDraft bool           `json:"has_draft,omitempty"`
	// LastDraftRevision is the last revision number that was given to a draft of this workflow. It is kept when the
	// draft is discarded or published, so that a later draft never reuses a number.
	LastDraftRevision int64 `json:"draft_revisions,omitempty"`
	// Since is the seq of the workspace's latest event at the time when the workflow's graph triggers last changed.
	// The triggers ignore events up to and including it, so they never fire for changes that predate them.
	Since   int64    `json:"since,omitempty"`
	Skipped *Skipped `json:"skipped,omitempty"`
}

// Skipped counts the times that a workflow's trigger matched but could not start a run, for example because the
// publisher's token had been revoked. It also gives the time and the reason of the latest.
type Skipped struct {
	Count      int64     `json:"count"`
	LastAt     time.Time `json:"last_at"`
	LastReason string    `json:"last_reason"`
}

// Draft is the unpublished graph of a workflow, which [Workflows.Edit] changes. A workflow has at most one.
type Draft struct {
	Graph *Graph `json:"graph"`
	// Revision increases with every edit. Send it with the next edit or publish to detect someone else's change.
	Revision int64 `json:"revision"`
	Change
}

// Role is a named group of people to whom a workflow's human step can put a question. It is unrelated to
// [conductor.Role], which grants access rights.
type Role struct {
	Name string `json:"name"`
	// Holders lists the agent names of the people in the group.
	Holders []string `json:"holders"`
	Change
}

// EventType declares an event that can be sent with [Workflows.Emit] to trigger workflows.
type EventType struct {
	Name        string `json:"name"`
	Description string `json:"description,omitempty"`
	// Schema, if set, is the JSON Schema that the event's payload must match.
	Schema Value `json:"schema,omitempty"`
	// Emitters, if set, lists the only agents that may emit the event.
	Emitters []string `json:"emitters,omitempty"`
	Change
}

// ParameterType is a reusable definition of a parameter, with its type, default and constraints. The parameters of
// workflows and blueprints refer to it by name.
type ParameterType struct {
	Name       string                 `json:"name"`
	Definition *parameters.Definition `json:"definition"`
	Change
}

// Blueprint is a template from which flows are started. It describes their processors, queues and interfaces.
type Blueprint struct {
	Name        string   `json:"name"`
	Description string   `json:"description,omitempty"`
	Tags        []string `json:"tags,omitempty"`
	// Definition is the blueprint's JSON. [Workflows.List] sets it only if the blueprint is requested by name.
	Definition Value `json:"definition,omitempty"`
	Change
}

// Flow is a running instance of a [Blueprint]: a set of processors that are connected by queues.
// [Workflows.List] sets Processors and Queues only if the flow is requested by name.
type Flow struct {
	Name       string           `json:"name"`
	Blueprint  string           `json:"blueprint"`
	Parameters map[string]Value `json:"parameters,omitempty"`
	// Interfaces holds the flow's entry points, by the names that [Workflows.Send] takes.
	Interfaces map[string]blueprint.Interface `json:"interfaces"`
	Processors []blueprint.Processor          `json:"processors,omitempty"`
	// Queues maps the name of each of the flow's queues to the number of open tasks in it.
	Queues map[string]int64 `json:"queues,omitempty"`
	Change
}

// resolveParameters validates the given values of a workflow's or blueprint's parameters against the workspace's
// parameter types. It returns those values together with the defaults of the parameters that were not given.
func resolveParameters(tx *layer.Tx, uses map[string]parameters.Use, given map[string]Value) (map[string]Value, error) {
	definitions := map[string]*parameters.Definition{}
	for _, use := range uses {
		if !namePattern.MatchString(use.Type) {
			// No stored type can have an invalid name. Skip the query, which PostgreSQL would reject for some
			// names, such as one that contains a NUL byte.
			continue
		}
		if stored := parameterTypes.get(tx, use.Type); stored != nil {
			definitions[use.Type] = stored.Definition
		}
	}
	values, err := parameters.Resolve(uses, definitions, given)
	return values, asInvalid("parameters", `list_workflows with what: "parameters" shows what each type takes.`, err)
}
