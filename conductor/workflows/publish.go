package workflows

import (
	"cmp"
	"context"
	"slices"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

// PublishRequest makes a graph, or the draft, a workflow's latest version.
type PublishRequest struct {
	Name     string `json:"name"`
	Graph    Value  `json:"graph,omitempty" jsonschema_description:"{entryStepId, steps, transitions, triggers?, parameters?}, or that as YAML text. Default: the draft."`
	Revision *int64 `json:"revision,omitempty" jsonschema_description:"The draft's revision as you saw it. Required if someone else edited it last."`
	DryRun   bool   `json:"dry_run,omitempty" jsonschema_description:"Only validate."`
	Strict   bool   `json:"strict,omitempty" jsonschema_description:"Refuse roles, events and workers' operations that are not known yet."`
}

// Publication is the reply to a publish.
type Publication struct {
	// Status is DUPLICATE if the latest version is this graph already.
	Status  conductor.Status `json:"status"`
	Name    string           `json:"name"`
	Version int64            `json:"version"`
	DryRun  bool             `json:"dry_run,omitempty"`
	Validation
	Notice string `json:"notice,omitempty"`
}

// document is the text of a graph or blueprint that came as an object, or as a string of JSON or YAML.
func document(value Value) []byte {
	if jsonx.IsString(string(value)) {
		return []byte(jsonx.Unquote(string(value)))
	}
	return value
}

// problemsShown keeps the verdict on a badly broken graph small.
const problemsShown = 25

func shortened(v Validation) Validation {
	v.Errors, v.Warnings = v.Errors[:min(len(v.Errors), problemsShown)], v.Warnings[:min(len(v.Warnings), problemsShown)]
	return v
}

func refuseGraph(v Validation) error {
	shown := shortened(v)
	return model.Refuse(model.ValidationError, "details.errors has each fault with the steps that it concerns. Nothing was stored.",
		"the graph is not valid (errors: %d), first %s: %s", len(v.Errors), v.Errors[0].Code, v.Errors[0].Message).
		With("ok", false).With("errors", shown.Errors).With("warnings", shown.Warnings)
}

// Publish stores an immutable version, which acts with the session's rights. Runs under way keep theirs.
func (w *Workflows) Publish(ctx context.Context, s *conductor.Session, request PublishRequest) (*Publication, error) {
	publisher := s.Identity()
	if publisher.Workspaces = []string{s.Workspace()}; !publisher.Role.Writes() {
		return nil, model.Denied(publisher, "publish workflows")
	}
	checked, err := w.check(ctx, s, request)
	if err != nil {
		return nil, err
	}
	return write(ctx, w, s, "publish workflows", func(book *lifecycle.Book) (*Publication, error) {
		h, err := editable(book.Tx, s, request.Name)
		if err != nil {
			return nil, err
		}
		next := &version{h.Name, h.Version + 1, checked.graph, publisher, w.tokenBacks(book.Tx, publisher), book.Now.Time()}
		reply := &Publication{Status: conductor.Success, Name: h.Name, Version: next.Number, DryRun: request.DryRun, Validation: shortened(checked.verdict)}
		if latest := loadVersion(book.Tx, h.Name, h.Version); latest != nil && next.repeats(latest) {
			reply.Version = h.Version
			reply.Status = statusFor(request.DryRun)
		}
		if h.Disabled {
			reply.Notice = "The workflow is disabled. manage_workflows enables it."
		}
		if !request.DryRun {
			storeVersion(book.Tx, h, next, reply.Status == conductor.Success)
		}
		return reply, nil
	})
}

func (v *version) repeats(other *version) bool {
	return jsonx.Equal(jsonx.Encode([]any{v.Graph, v.Publisher, v.HasToken}), jsonx.Encode([]any{other.Graph, other.Publisher, other.HasToken}))
}

func storeVersion(tx *layer.Tx, h *head, next *version, isNew bool) {
	before := *h
	// A draft that says something else is somebody's work, and stays.
	if draft := drafts.get(tx, h.Name); draft != nil && jsonx.Equal(jsonx.Encode(draft.Graph), jsonx.Encode(next.Graph)) {
		drafts.remove(tx, h.Name)
		h.HasDraft = false
	}
	if isNew {
		tx.Put(store.WorkflowVersions, h.Name, next.Number, next)
		h.Version, h.PublishedAt, h.Triggers, h.Description = next.Number, tx.Now, next.Graph.Triggers, model.Excerpt(next.Graph.Description, 300)
	}
	rearm(tx, &before, h)
}

// editable returns a workflow that the session may change, or a new one.
func editable(tx *layer.Tx, s *conductor.Session, name string) (*head, error) {
	who, h := s.Identity(), heads.get(tx, name)
	switch {
	case h == nil:
		return &head{Name: name, Owner: who.Agent}, heads.checkRoom(tx, name)
	case h.Owner != who.Agent && !who.Role.RevertAny && !who.Role.Admin:
		return nil, model.Denied(who, "change a workflow that belongs to "+model.Quoted(h.Owner))
	}
	return h, nil
}

type checkedGraph struct {
	graph   *Graph
	verdict Validation
}

// check validates outside the workspace's lock. What a graph refers to can change afterwards anyway.
func (w *Workflows) check(ctx context.Context, s *conductor.Session, request PublishRequest) (checked checkedGraph, err error) {
	if err := checkName("name", request.Name); err != nil {
		return checked, err
	}
	if len(request.Graph) > 0 {
		if checked.graph, checked.verdict = flow.Parse(document(request.Graph)); checked.graph == nil {
			return checked, refuseGraph(checked.verdict)
		}
	}
	return read(ctx, w, s, func(tx *layer.Tx) (checkedGraph, error) {
		if err := request.checkSeen(tx, s); err != nil {
			return checked, err
		}
		if checked.graph = cmp.Or(checked.graph, currentGraph(tx, request.Name)); checked.graph == nil {
			return checked, model.Invalid("graph", "Send one, or build a draft with edit_workflow.", "is required, since %s has no draft", request.Name)
		}
		if checked.verdict = w.validate(tx, checked.graph, request.Strict); !checked.verdict.OK {
			return checked, refuseGraph(checked.verdict)
		}
		return checked, nil
	})
}

// checkSeen keeps a publisher from lending its rights to a draft that it has not read.
func (r PublishRequest) checkSeen(tx *layer.Tx, s *conductor.Session) error {
	const hint = "Call edit_workflow without patches, read the draft, and send its revision."
	switch draft := drafts.get(tx, r.Name); {
	case len(r.Graph) > 0 || draft == nil:
	case r.Revision != nil && *r.Revision != draft.Revision:
		return model.Refuse(model.VersionConflict, hint, "the draft has changed since revision %d", *r.Revision)
	case r.Revision == nil && !r.DryRun && draft.ChangedBy != s.Identity().Agent:
		return model.Refuse(model.VersionRequired, hint, "%s edited the draft last, and it would act with your rights", model.Quoted(draft.ChangedBy))
	}
	return nil
}

// currentGraph is a workflow's draft, else its latest version, else nil.
func currentGraph(tx *layer.Tx, name string) *Graph {
	if draft := drafts.get(tx, name); draft != nil {
		return draft.Graph
	}
	if h := heads.get(tx, name); h != nil && h.Version > 0 {
		return loadVersion(tx, name, h.Version).Graph
	}
	return nil
}

func (w *Workflows) validate(tx *layer.Tx, graph *Graph, strict bool) Validation {
	verdict := graph.Validate(&flow.Catalogue{
		Operations: w.operations(tx), Roles: roles.names(tx), Events: eventTypes.names(tx), ParameterTypes: parameterTypes.names(tx), Strict: strict,
	})
	automatic := slices.IndexFunc(graph.Triggers, func(t flow.Trigger) bool { return isEvent(t) || t.Kind == cronKind || t.Kind == graphKind })
	if verdict.OK && automatic >= 0 {
		if _, err := resolve(tx, graph.Parameters, nil); err != nil {
			verdict.OK, verdict.Errors = false, []flow.Problem{{
				Code: "trigger_needs_defaults", NodeIDs: []string{graph.Triggers[automatic].ID},
				Message: "a trigger gives no parameters, so each needs a default: " + err.Error(),
			}}
		}
	}
	return verdict
}
