package console

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"regexp"

	"graphconductor/conductor"
	"graphconductor/conductor/workflows"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

// editor is a workflow's draft, and the part of it that the address names.
type editor struct {
	Name string
	// Saved is the stored draft, and Shown what it would be with what is typed.
	Saved, Shown *workflows.Edited
	// Noun is empty if no form is open, and ID for a part that is being added.
	Noun, ID string
	// Refusal says why what is typed cannot be saved.
	Refusal string
	form    url.Values
}

func (v *visit) edit(request workflows.EditRequest) (*workflows.Edited, error) {
	request.Name = v.query.Get("name")
	return v.workflows().Edit(v.ctx(), v.session, request)
}

func (v *visit) openEditor() (e *editor, err error) {
	e = &editor{Name: v.query.Get("name"), Noun: v.query.Get("part"), ID: v.query.Get("id")}
	if e.Saved, err = v.edit(workflows.EditRequest{DryRun: true}); err != nil {
		return nil, err
	}
	e.Shown = e.Saved
	switch kind, known := partKinds[e.Noun]; {
	case e.Noun == "" && v.r.Method != http.MethodPost:
	case !known:
		return nil, refuse(conductor.ValidationError, fmt.Sprintf("part: %.40q is not a step, a transition, a trigger or the parameters", e.Noun), "Follow a link in the editor.")
	case e.ID != "" && kind.find(e.Saved.Graph, e.ID) == "null":
		return nil, refuse(conductor.NotFound, fmt.Sprintf("the draft has no %s %.130q", e.Noun, e.ID), "Someone may have removed it. Open the editor again.")
	}
	return e, nil
}

func editorPage(v *visit) error {
	e, err := v.openEditor()
	if err != nil {
		return err
	}
	return v.showEditor(http.StatusOK, e)
}

// patchPlace is how a refusal names one of the patches, which the person never saw.
var patchPlace = regexp.MustCompile(`^patches: (patches\[\d+\] \(\w+\): )?`)

// applyForm tries or stores the posted form. What a person can mend there becomes the editor's Refusal.
func (v *visit) applyForm(dryRun bool) (*editor, error) {
	e, err := v.openEditor()
	if err != nil {
		return nil, err
	}
	e.form = v.r.PostForm
	request := workflows.EditRequest{DryRun: dryRun, Revision: &e.Saved.Revision}
	if request.Patches, err = e.patches(); err == nil {
		e.Shown, err = v.edit(request)
	}
	if status := conductor.StatusOf(err); status == conductor.ValidationError || status == conductor.VersionConflict {
		e.Shown, e.Refusal, err = e.Saved, patchPlace.ReplaceAllString(refusalOf(err).Message, ""), nil
	}
	return e, err
}

func (e *editor) isStale() bool { return e.form.Get("revision") != fmt.Sprint(e.Saved.Revision) }

func (e *editor) patches() ([]flow.Patch, error) {
	switch {
	case e.isStale():
		return nil, refuse(conductor.VersionConflict, "someone has edited the draft since this form was opened", "")
	case e.form.Has("remove"):
		return []flow.Patch{{Op: "remove_" + e.Noun, ID: e.ID}}, nil
	}
	return partKinds[e.Noun].patchesFor(e.Saved.Graph, e.ID, e.form)
}

func checkEdit(v *visit) error {
	e, err := v.applyForm(true)
	if err != nil {
		return err
	}
	return v.showEditor(http.StatusOK, e)
}

func saveEdit(v *visit) error {
	e, err := v.applyForm(false)
	switch {
	case err != nil:
		return err
	case e.Refusal != "":
		if e.isStale() {
			e.Refusal += ". Save again to write your form into the draft as it now stands"
		}
		return v.showEditor(http.StatusBadRequest, e)
	}
	return v.goTo(e.Link("", ""))
}

// editAsSeen edits the draft only if it is at the revision that the form was drawn from.
func (v *visit) editAsSeen(request workflows.EditRequest, then func(*workflows.Edited) error) error {
	revision, err := v.number("revision")
	if err != nil {
		return err
	}
	request.Revision = cmp.Or(revision, new(int64))
	edited, err := v.edit(request)
	if conductor.StatusOf(err) == conductor.VersionConflict {
		return v.showDraftAgain()
	} else if err != nil {
		return err
	}
	return then(edited)
}

func (v *visit) showDraftAgain() error {
	return v.goTo("editor?done=draft-changed&name=" + url.QueryEscape(v.query.Get("name")))
}

// publishDraft names the graph, so that no later edit is published unseen under this person's rights.
func publishDraft(v *visit) error {
	return v.editAsSeen(workflows.EditRequest{DryRun: true}, func(draft *workflows.Edited) error {
		if draft.Revision == 0 { // without a draft it is the latest version, which has no revision to check
			if stored, err := v.findWorkflow(draft.Name, 0); err != nil {
				return err
			} else if fmt.Sprint(stored.LatestVersion) != v.r.PostForm.Get("version") {
				return v.showDraftAgain()
			}
		}
		published, err := v.workflows().Publish(v.ctx(), v.session, workflows.PublishRequest{Name: draft.Name, Graph: jsonx.Value(jsonx.Encode(draft.Graph))})
		if err != nil {
			return err
		}
		if published.Status == conductor.Duplicate {
			return v.goToWorkflow(draft.Name, "same-version")
		}
		return v.goToWorkflow(draft.Name, "published")
	})
}

func discardDraft(v *visit) error {
	return v.editAsSeen(workflows.EditRequest{Discard: true}, func(*workflows.Edited) error { return v.goTo("workflows?done=discarded") })
}
