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

// editor is the state of the workflow editor: a draft, and the part whose form is open.
type editor struct {
	Name string
	// Saved is the stored draft, and Preview is the draft with the posted form applied.
	Saved, Preview *workflows.Edited
	// Part is a key of partKinds, or empty if no form is open. ID is empty for a part that is being added.
	Part, ID string
	// Refusal says why the posted form cannot be saved.
	Refusal string
	form    url.Values
}

func (rc *requestContext) edit(request workflows.EditRequest) (*workflows.Edited, error) {
	request.Name = rc.query.Get("name")
	return rc.workflows().Edit(rc.ctx(), rc.session, request)
}

// openEditor reads the draft that the query names, and checks that it has the requested part.
func (rc *requestContext) openEditor() (e *editor, err error) {
	e = &editor{Name: rc.query.Get("name"), Part: rc.query.Get("part"), ID: rc.query.Get("id")}
	if e.Saved, err = rc.edit(workflows.EditRequest{DryRun: true}); err != nil {
		return nil, err
	}
	e.Preview = e.Saved
	if e.Part == "" && rc.r.Method != http.MethodPost {
		return e, nil
	}
	kind, known := partKinds[e.Part]
	if !known {
		return nil, conductor.Invalid("part", "Follow a link in the editor.",
			"%.40q is not a step, a transition, a trigger or the parameters", e.Part)
	}
	if e.ID != "" && kind.find(e.Saved.Graph, e.ID) == "null" {
		return nil, conductor.Refuse(conductor.NotFound, "Someone may have removed it. Open the editor again.",
			"the draft has no %s %.130q", e.Part, e.ID)
	}
	return e, nil
}

func editorPage(rc *requestContext) error {
	e, err := rc.openEditor()
	if err != nil {
		return err
	}
	return rc.showEditor(http.StatusOK, e)
}

// patchPrefix matches the start of a refusal that names a patch. It is removed, since the user never sees patches.
var patchPrefix = regexp.MustCompile(`^patches: (patches\[\d+\] \(\w+\): )?`)

// applyForm applies the posted form to the draft, or only previews it if dryRun is set. An error that the user can
// fix in the form becomes the editor's Refusal instead of an error page.
func (rc *requestContext) applyForm(dryRun bool) (*editor, error) {
	e, err := rc.openEditor()
	if err != nil {
		return nil, err
	}
	e.form = rc.r.PostForm
	request := workflows.EditRequest{DryRun: dryRun, Revision: &e.Saved.Revision}
	if request.Patches, err = e.patches(); err == nil {
		e.Preview, err = rc.edit(request)
	}
	if status := conductor.StatusOf(err); status == conductor.ValidationError || status == conductor.VersionConflict {
		e.Preview, e.Refusal = e.Saved, patchPrefix.ReplaceAllString(conductor.RefusalOf(err).Message, "")
		return e, nil
	}
	return e, err
}

// isStale reports whether the draft has changed since the posted form was opened.
func (e *editor) isStale() bool { return e.form.Get("revision") != fmt.Sprint(e.Saved.Revision) }

func (e *editor) patches() ([]flow.Patch, error) {
	switch {
	case e.isStale():
		return nil, conductor.Refuse(conductor.VersionConflict, "",
			"someone has edited the draft since this form was opened")
	case e.form.Has("remove"):
		return []flow.Patch{{Op: "remove_" + e.Part, ID: e.ID}}, nil
	}
	return partKinds[e.Part].patchesFor(e.Saved.Graph, e.ID, e.form)
}

// checkEdit previews a form without saving it. The page's script posts here as the user types.
func checkEdit(rc *requestContext) error {
	e, err := rc.applyForm(true)
	if err != nil {
		return err
	}
	return rc.showEditor(http.StatusOK, e)
}

func saveEdit(rc *requestContext) error {
	e, err := rc.applyForm(false)
	switch {
	case err != nil:
		return err
	case e.Refusal != "":
		if e.isStale() {
			e.Refusal += ". Save again to write your form into the draft as it now stands"
		}
		return rc.showEditor(http.StatusBadRequest, e)
	}
	return rc.redirectToPage(e.Link("", ""))
}

// editAtRevision sends an edit that is conditional on the form's revision, and passes the result to then. If the
// draft has changed, it redirects to the editor instead.
func (rc *requestContext) editAtRevision(request workflows.EditRequest, then func(*workflows.Edited) error) error {
	revision, err := rc.intParam("revision")
	if err != nil {
		return err
	}
	request.Revision = cmp.Or(revision, new(int64))
	edited, err := rc.edit(request)
	if conductor.StatusOf(err) == conductor.VersionConflict {
		return rc.redirectToChangedDraft()
	}
	if err != nil {
		return err
	}
	return then(edited)
}

func (rc *requestContext) redirectToChangedDraft() error {
	return rc.redirectToPage("editor?done=draft-changed&name=" + url.QueryEscape(rc.query.Get("name")))
}

// publishDraft publishes the very graph that the user saw. It sends that graph instead of naming the draft, so
// that someone else's later edit cannot be published with this user's rights.
func publishDraft(rc *requestContext) error {
	return rc.editAtRevision(workflows.EditRequest{DryRun: true}, func(draft *workflows.Edited) error {
		if draft.Revision == 0 {
			// Without a stored draft the editor shows the latest version, so check that in place of a revision.
			stored, err := rc.findWorkflow(draft.Name, 0)
			if err != nil {
				return err
			}
			if fmt.Sprint(stored.LatestVersion) != rc.r.PostForm.Get("version") {
				return rc.redirectToChangedDraft()
			}
		}
		request := workflows.PublishRequest{Name: draft.Name, Graph: jsonx.Value(jsonx.Encode(draft.Graph))}
		published, err := rc.workflows().Publish(rc.ctx(), rc.session, request)
		if err != nil {
			return err
		}
		if published.Status == conductor.Duplicate {
			return rc.redirectToWorkflow(draft.Name, "same-version")
		}
		return rc.redirectToWorkflow(draft.Name, "published")
	})
}

func discardDraft(rc *requestContext) error {
	return rc.editAtRevision(workflows.EditRequest{Discard: true}, func(*workflows.Edited) error {
		return rc.redirectToPage("workflows?done=discarded")
	})
}
