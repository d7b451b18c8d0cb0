package workflows

import (
	"cmp"
	"context"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
)

// EditRequest patches a workflow's draft, which starts as its latest version or empty.
type EditRequest struct {
	Name     string  `json:"name"`
	Patches  []Patch `json:"patches,omitempty" jsonschema_description:"Applied in order, all or none. With none, the draft is only shown."`
	Revision *int64  `json:"revision,omitempty" jsonschema_description:"The draft's revision as you saw it, to be refused if it has changed."`
	Discard  bool    `json:"discard,omitempty" jsonschema_description:"Drop the draft first."`
	DryRun   bool    `json:"dry_run,omitempty" jsonschema_description:"Validate the result without storing it."`
}

// Edited is a draft with the verdict on it. A draft that is not valid is kept all the same.
type Edited struct {
	Name string `json:"name"`
	// Revision is 0 while no draft is stored.
	Revision int64  `json:"revision"`
	Graph    *Graph `json:"graph"`
	Validation
	DryRun bool `json:"dry_run,omitempty"`
}

// Edit applies patches to a draft. Publish makes it a version.
func (w *Workflows) Edit(ctx context.Context, s *conductor.Session, request EditRequest) (*Edited, error) {
	if err := checkName("name", request.Name); err != nil {
		return nil, err
	}
	edited, err := write(ctx, w, s, "edit workflows", func(book *lifecycle.Book) (*Edited, error) { return request.apply(book.Tx, s) })
	if err != nil {
		return nil, err
	}
	return read(ctx, w, s, func(tx *layer.Tx) (*Edited, error) {
		edited.Validation = shortened(w.validate(tx, edited.Graph, false))
		return edited, nil
	})
}

func (r EditRequest) apply(tx *layer.Tx, s *conductor.Session) (*Edited, error) {
	h, err := editable(tx, s, r.Name)
	if err != nil {
		return nil, err
	}
	draft := cmp.Or(drafts.get(tx, r.Name), &Draft{})
	if r.Revision != nil && *r.Revision != draft.Revision {
		return nil, model.Refuse(model.VersionConflict, "Call edit_workflow without patches to see it, then edit again.",
			"the draft is at revision %d, not %d", draft.Revision, *r.Revision).With("revision", draft.Revision)
	}
	if draft.Graph == nil || r.Discard {
		if draft.Graph = (&Graph{}); h.Version > 0 {
			draft.Graph = loadVersion(tx, r.Name, h.Version).Graph
		}
	}
	if draft.Graph, err = draft.Graph.Apply(r.Patches); err != nil {
		return nil, invalid("patches", "None was applied. Mend that one and send them again.", err)
	}
	switch {
	case r.DryRun:
	case len(r.Patches) > 0:
		h.DraftRevisions++
		draft.Revision, draft.Change, h.HasDraft = h.DraftRevisions, changeBy(tx, s), true
		drafts.put(tx, r.Name, draft)
		heads.put(tx, r.Name, h)
	case r.Discard && h.HasDraft:
		draft.Revision, h.HasDraft = 0, false
		if drafts.remove(tx, r.Name); h.Version == 0 {
			heads.remove(tx, r.Name)
		} else {
			heads.put(tx, r.Name, h)
		}
	}
	return &Edited{Name: r.Name, Revision: draft.Revision, Graph: draft.Graph, DryRun: r.DryRun}, nil
}
