package workflows

import (
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/suggest"
	"graphconductor/internal/spec/blueprint"
	"graphconductor/internal/spec/flow"
	"graphconductor/internal/spec/parameters"
)

// mostOfAKind bounds each kind of definition in a workspace, since some are read all at once.
const mostOfAKind = 1000

// shelf is one kind of named thing. The JSON of each T is stored.
type shelf[T any] struct {
	kind string
	// listedAs is the what of list_workflows that shows them.
	listedAs string
}

var (
	heads          = shelf[head]{"workflow", "workflows"}
	drafts         = shelf[Draft]{"draft", "workflows"}
	roles          = shelf[Role]{"role", "roles"}
	eventTypes     = shelf[EventType]{"event", "events"}
	parameterTypes = shelf[ParameterType]{"parameter type", "parameters"}
	blueprints     = shelf[Blueprint]{"blueprint", "blueprints"}
	flows          = shelf[Flow]{"flow", "flows"}
	queues         = shelf[queue]{"queue", "flows"}
)

const onShelf = " FROM workflow_definitions WHERE workspace = $1 AND kind = $2"

func (s shelf[T]) get(tx *layer.Tx, name string) *T {
	return layer.Record[T](tx, "SELECT record"+onShelf+" AND name = $3", s.kind, name)
}

// need is get that refuses an unknown name.
func (s shelf[T]) need(tx *layer.Tx, field, name string) (*T, error) {
	if found := s.get(tx, name); found != nil {
		return found, nil
	}
	return nil, unknownName(field, s.kind, s.listedAs, name, s.names(tx))
}

func unknownName(field, kind, listedAs, name string, known []string) error {
	hint := `list_workflows with what: "` + listedAs + `" shows them.`
	for _, nearest := range suggest.Nearest(name, known, 1) {
		hint = "The nearest is " + nearest + ". " + hint
	}
	return model.Refuse(model.NotFound, hint, "there is no %s named %s", kind, model.Quoted(name)).With("field", field)
}

func (s shelf[T]) all(tx *layer.Tx) []*T {
	return layer.Records[T](tx, "SELECT record"+onShelf+" ORDER BY name", s.kind)
}

func (s shelf[T]) names(tx *layer.Tx) []string {
	return layer.Column[string](tx, "SELECT name"+onShelf+" ORDER BY name", s.kind)
}

func (s shelf[T]) checkRoom(tx *layer.Tx, name string) error {
	if layer.Value[int64](tx, "SELECT count(*)"+onShelf+" AND name <> $3", s.kind, name) >= mostOfAKind {
		return model.OverLimit("the workspace", s.kind+"s", mostOfAKind, "Remove some, or use another workspace.")
	}
	return nil
}

func (s shelf[T]) put(tx *layer.Tx, name string, record *T) {
	tx.Put(store.WorkflowDefinitions, s.kind, name, record)
}

func (s shelf[T]) remove(tx *layer.Tx, name string) {
	tx.Exec("DELETE"+onShelf+" AND name = $3", s.kind, name)
}

// Change says who last set something.
type Change struct {
	ChangedBy string    `json:"changed_by"`
	ChangedAt time.Time `json:"changed_at"`
}

func changeBy(tx *layer.Tx, s *conductor.Session) Change {
	return Change{s.Identity().Agent, tx.Now.Time()}
}

// head is a workflow as it stands.
type head struct {
	Name        string `json:"name"`
	Owner       string `json:"owner"`
	Description string `json:"description,omitempty"`
	// Version is the latest, and 0 while there is only a draft.
	Version     int64          `json:"version"`
	PublishedAt model.Micros   `json:"published_at,omitempty"`
	Triggers    []flow.Trigger `json:"triggers,omitempty"`
	Disabled    bool           `json:"disabled,omitempty"`
	HasDraft    bool           `json:"has_draft,omitempty"`
	// DraftRevisions only rises, so that no two drafts share a revision.
	DraftRevisions int64 `json:"draft_revisions,omitempty"`
	// Since is the last event that its graph triggers must pass over.
	Since   int64    `json:"since,omitempty"`
	Skipped *Skipped `json:"skipped,omitempty"`
}

// Skipped counts the times that a trigger matched and started nothing.
type Skipped struct {
	Count      int64     `json:"count"`
	LastAt     time.Time `json:"last_at"`
	LastReason string    `json:"last_reason"`
}

// Draft is a workflow that is being edited.
type Draft struct {
	Graph    *Graph `json:"graph"`
	Revision int64  `json:"revision"`
	Change
}

// Role is a set of people, by their agents' names, to whom a human step can be put.
type Role struct {
	Name    string   `json:"name"`
	Holders []string `json:"holders"`
	Change
}

// EventType is an entry in the catalogue of events that may be emitted.
type EventType struct {
	Name        string `json:"name"`
	Description string `json:"description,omitempty"`
	Schema      Value  `json:"schema,omitempty"`
	// Emitters, if set, are the only agents that may emit it.
	Emitters []string `json:"emitters,omitempty"`
	Change
}

// ParameterType is a central definition that blueprints' and workflows' parameters name.
type ParameterType struct {
	Name       string                 `json:"name"`
	Definition *parameters.Definition `json:"definition"`
	Change
}

// Blueprint is a template for flows. A list leaves its Definition out.
type Blueprint struct {
	Name        string   `json:"name"`
	Description string   `json:"description,omitempty"`
	Tags        []string `json:"tags,omitempty"`
	Definition  Value    `json:"definition,omitempty"`
	Change
}

// Flow is a started blueprint. A list leaves its Processors and Queues out.
type Flow struct {
	Name       string                         `json:"name"`
	Blueprint  string                         `json:"blueprint"`
	Parameters map[string]Value               `json:"parameters,omitempty"`
	Interfaces map[string]blueprint.Interface `json:"interfaces"`
	Processors []blueprint.Processor          `json:"processors,omitempty"`
	// Queues gives the open tasks in each.
	Queues map[string]int64 `json:"queues,omitempty"`
	Change
}

// resolve checks given parameters against the workspace's definitions, and adds the defaults.
func resolve(tx *layer.Tx, uses map[string]parameters.Use, given map[string]Value) (map[string]Value, error) {
	definitions := map[string]*parameters.Definition{}
	for _, use := range uses {
		if !namePattern.MatchString(use.Type) {
			continue // no stored type has such a name, and PostgreSQL could not even look for some
		}
		if stored := parameterTypes.get(tx, use.Type); stored != nil {
			definitions[use.Type] = stored.Definition
		}
	}
	values, err := parameters.Resolve(uses, definitions, given)
	return values, invalid("parameters", `list_workflows with what: "parameters" shows what each type takes.`, err)
}
