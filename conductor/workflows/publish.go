package workflows

import (
	"cmp"
	"context"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

// PublishRequest is the argument of [Workflows.Publish]. Name is the name of the workflow, which need not exist yet.
type PublishRequest struct {
	Name     string `json:"name"`
	Graph    Value  `json:"graph,omitempty" jsonschema_description:"{entryStepId, steps, transitions, triggers?, parameters?}, or that as YAML text. Default: the draft."`
	Revision *int64 `json:"revision,omitempty" jsonschema_description:"The draft's revision as you saw it. Required if someone else edited it last."`
	DryRun   bool   `json:"dry_run,omitempty" jsonschema_description:"Only validate."`
	Strict   bool   `json:"strict,omitempty" jsonschema_description:"Refuse roles, events and workers' operations that are not known yet."`
}

// Publication is the reply of [Workflows.Publish]. It includes any warnings about the graph.
type Publication struct {
	// Status is SUCCESS, or DUPLICATE if the latest version already has the same graph and the same publisher.
	Status conductor.Status `json:"status"`
	Name   string           `json:"name"`
	// Version is the number of the version that holds the graph or, in a dry run, that would hold it.
	Version int64 `json:"version"`
	DryRun  bool  `json:"dry_run,omitempty"`
	Validation
	// Notice is a warning, set if the workflow is disabled.
	Notice string `json:"notice,omitempty"`
}

// documentText returns the text of a document, such as a graph or a blueprint, that a caller may send either as a
// JSON object or as a JSON string that contains JSON or YAML.
func documentText(value Value) []byte {
	if jsonx.IsString(string(value)) {
		return []byte(jsonx.Unquote(string(value)))
	}
	return value
}

// Publish validates a graph and stores it as the workflow's latest version. If the request has no graph, it publishes
// the workflow's draft. Runs that have already started keep the version that they started with.
//
// The version's actions are performed with the rights of the session that published it, whoever starts the run.
func (w *Workflows) Publish(ctx context.Context, s *conductor.Session, request PublishRequest) (*Publication, error) {
	publisher := s.Identity()
	publisher.Workspaces = []string{s.Workspace()}
	if !publisher.Role.Writes() {
		return nil, model.Denied(publisher, "publish workflows")
	}
	checked, err := w.graphToPublish(ctx, s, request)
	if err != nil {
		return nil, err
	}
	return write(ctx, w, s, "publish workflows", func(uow *lifecycle.UnitOfWork) (*Publication, error) {
		wf, err := loadForUpdate(uow.Tx, s, request.Name)
		if err != nil {
			return nil, err
		}
		next := &version{
			Name:        wf.Name,
			Number:      wf.Version + 1,
			Graph:       checked.graph,
			Publisher:   publisher,
			HasToken:    w.hasMatchingToken(uow.Tx, publisher),
			PublishedAt: uow.Now.Time(),
		}
		latest := loadVersion(uow.Tx, wf.Name, wf.Version)
		isNew := latest == nil || !next.sameAs(latest)
		reply := &Publication{
			Status:     statusFor(isNew || request.DryRun),
			Name:       wf.Name,
			Version:    wf.Version,
			DryRun:     request.DryRun,
			Validation: truncateValidation(checked.validation),
		}
		if isNew {
			reply.Version = next.Number
		}
		if wf.Disabled {
			reply.Notice = "The workflow is disabled. manage_workflows enables it."
		}
		if !request.DryRun {
			storeVersion(uow.Tx, wf, next, isNew)
		}
		return reply, nil
	})
}

// sameAs reports whether two versions have the same graph, and would perform their actions with the same rights.
func (v *version) sameAs(other *version) bool {
	return jsonx.Equal(
		jsonx.Encode([]any{v.Graph, v.Publisher, v.HasToken}),
		jsonx.Encode([]any{other.Graph, other.Publisher, other.HasToken}),
	)
}

// storeVersion makes next the workflow's latest version if isNew is true. In either case, it deletes the workflow's
// draft if that has the same graph as next. A draft that differs holds unpublished work, and is kept.
func storeVersion(tx *layer.Tx, wf *workflowRecord, next *version, isNew bool) {
	before := *wf
	draft := drafts.get(tx, wf.Name)
	if draft != nil && jsonx.Equal(jsonx.Encode(draft.Graph), jsonx.Encode(next.Graph)) {
		drafts.remove(tx, wf.Name)
		wf.HasDraft = false
	}
	if isNew {
		tx.Put(store.WorkflowVersions, wf.Name, next.Number, next)
		wf.Version, wf.PublishedAt = next.Number, tx.Now
		wf.Triggers, wf.Description = next.Graph.Triggers, model.Excerpt(next.Graph.Description, 300)
	}
	saveWithTriggers(tx, &before, wf)
}

// loadForUpdate returns a workflow's record if the session may change it, which its owner, editors and admins may.
// If there is no workflow of that name, it returns a new record that the session's agent owns, without storing it.
func loadForUpdate(tx *layer.Tx, s *conductor.Session, name string) (*workflowRecord, error) {
	who, wf := s.Identity(), workflowRecords.get(tx, name)
	switch {
	case wf == nil:
		return &workflowRecord{Name: name, Owner: who.Agent}, workflowRecords.checkLimit(tx, name)
	case wf.Owner != who.Agent && !who.Role.RevertAny && !who.Role.Admin:
		return nil, model.Denied(who, "change a workflow that belongs to "+model.Quoted(wf.Owner))
	}
	return wf, nil
}

// validatedGraph is a graph that has no errors, together with the warnings from validating it.
type validatedGraph struct {
	graph      *Graph
	validation Validation
}

// graphToPublish returns the request's graph, or else the workflow's draft or latest version, after validating it.
// It does not take the workspace's lock. The lock would guarantee nothing, because the roles and operations that a
// graph refers to can also change after it has been published.
func (w *Workflows) graphToPublish(
	ctx context.Context, s *conductor.Session, request PublishRequest,
) (*validatedGraph, error) {
	if err := checkName("name", request.Name); err != nil {
		return nil, err
	}
	var given *Graph
	if len(request.Graph) > 0 {
		parsed, validation := flow.Parse(documentText(request.Graph))
		if parsed == nil {
			return nil, invalidGraphError(validation)
		}
		given = parsed
	}
	return read(ctx, w, s, func(tx *layer.Tx) (*validatedGraph, error) {
		if err := request.checkDraftRevision(tx, s); err != nil {
			return nil, err
		}
		graph := cmp.Or(given, draftOrLatestGraph(tx, request.Name))
		if graph == nil {
			return nil, model.Invalid("graph", "Send one, or build a draft with edit_workflow.",
				"is required, since %s has no draft", request.Name)
		}
		validation := w.validate(tx, graph, request.Strict)
		if !validation.OK {
			return nil, invalidGraphError(validation)
		}
		return &validatedGraph{graph, validation}, nil
	})
}

// checkDraftRevision refuses to publish a draft that the publisher may not have read, because the draft's actions
// would get the publisher's rights. The request must name the draft's current revision, which it may omit only if the
// publisher made the last edit or the request is a dry run.
func (r PublishRequest) checkDraftRevision(tx *layer.Tx, s *conductor.Session) error {
	const hint = "Call edit_workflow without patches, read the draft, and send its revision."
	draft := drafts.get(tx, r.Name)
	if len(r.Graph) > 0 || draft == nil {
		return nil
	}
	if r.Revision != nil && *r.Revision != draft.Revision {
		return model.Refuse(model.VersionConflict, hint, "the draft has changed since revision %d", *r.Revision)
	}
	if r.Revision == nil && !r.DryRun && draft.ChangedBy != s.Identity().Agent {
		return model.Refuse(model.VersionRequired, hint,
			"%s edited the draft last, and it would act with your rights", model.Quoted(draft.ChangedBy))
	}
	return nil
}

// draftOrLatestGraph returns the graph of a workflow's draft or, if it has no draft, of its latest version.
// It returns nil if the workflow has neither.
func draftOrLatestGraph(tx *layer.Tx, name string) *Graph {
	if draft := drafts.get(tx, name); draft != nil {
		return draft.Graph
	}
	if wf := workflowRecords.get(tx, name); wf != nil && wf.Version > 0 {
		return loadVersion(tx, name, wf.Version).Graph
	}
	return nil
}
