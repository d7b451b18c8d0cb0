package workflows

import (
	"cmp"
	"context"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
)

// EditRequest is the argument of [Workflows.Edit]. Name is the name of the workflow, which need not exist yet.
type EditRequest struct {
	Name     string  `json:"name"`
	Patches  []Patch `json:"patches,omitempty" jsonschema_description:"Applied in order, all or none. With none, the draft is only shown."`
	Revision *int64  `json:"revision,omitempty" jsonschema_description:"The draft's revision as you saw it, to be refused if it has changed."`
	Discard  bool    `json:"discard,omitempty" jsonschema_description:"Drop the draft first."`
	DryRun   bool    `json:"dry_run,omitempty" jsonschema_description:"Validate the result without storing it."`
}

// Edited is the reply of [Workflows.Edit]. It holds the draft after the edit, and the result of validating it.
type Edited struct {
	Name string `json:"name"`
	// Revision is the revision of the stored draft, or 0 if the workflow has no stored draft.
	Revision int64  `json:"revision"`
	Graph    *Graph `json:"graph"`
	Validation
	DryRun bool `json:"dry_run,omitempty"`
}

// Edit applies patches to a workflow's draft. A new draft starts as a copy of the latest version, or empty if there
// is none. The draft is stored even if it is not valid. [Workflows.Publish] turns it into a version.
func (w *Workflows) Edit(ctx context.Context, s *conductor.Session, request EditRequest) (*Edited, error) {
	if err := checkName("name", request.Name); err != nil {
		return nil, err
	}
	edited, err := write(ctx, w, s, "edit workflows", func(uow *lifecycle.UnitOfWork) (*Edited, error) {
		return request.apply(uow.Tx, s)
	})
	if err != nil {
		return nil, err
	}
	return read(ctx, w, s, func(tx *layer.Tx) (*Edited, error) {
		edited.Validation = truncateValidation(w.validate(tx, edited.Graph, false))
		return edited, nil
	})
}

// apply patches the workflow's draft and, unless the request is a dry run, stores or discards it. The reply that it
// returns has not been validated.
func (r EditRequest) apply(tx *layer.Tx, s *conductor.Session) (*Edited, error) {
	wf, err := loadForUpdate(tx, s, r.Name)
	if err != nil {
		return nil, err
	}
	draft := cmp.Or(drafts.get(tx, r.Name), &Draft{})
	if r.Revision != nil && *r.Revision != draft.Revision {
		const hint = "Call edit_workflow without patches to see it, then edit again."
		return nil, model.Refuse(model.VersionConflict, hint,
			"the draft is at revision %d, not %d", draft.Revision, *r.Revision).With("revision", draft.Revision)
	}
	if draft.Graph == nil || r.Discard {
		draft.Graph = &Graph{}
		if wf.Version > 0 {
			draft.Graph = loadVersion(tx, r.Name, wf.Version).Graph
		}
	}
	draft.Graph, err = draft.Graph.Apply(r.Patches)
	if err != nil {
		return nil, asInvalid("patches", "None was applied. Fix that one and send them again.", err)
	}
	switch {
	case r.DryRun:
	case len(r.Patches) > 0:
		wf.LastDraftRevision++
		wf.HasDraft = true
		draft.Revision, draft.Change = wf.LastDraftRevision, changeBy(tx, s)
		drafts.put(tx, r.Name, draft)
		workflowRecords.put(tx, r.Name, wf)
	case r.Discard && wf.HasDraft:
		draft.Revision, wf.HasDraft = 0, false
		drafts.remove(tx, r.Name)
		if wf.Version == 0 {
			workflowRecords.remove(tx, r.Name)
		} else {
			workflowRecords.put(tx, r.Name, wf)
		}
	}
	return &Edited{Name: r.Name, Revision: draft.Revision, Graph: draft.Graph, DryRun: r.DryRun}, nil
}
