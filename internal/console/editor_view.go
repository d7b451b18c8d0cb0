package console

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"graphconductor/conductor"
	"graphconductor/conductor/workflows"
	"graphconductor/internal/base/jsonx"
	"graphconductor/internal/spec/flow"
)

// maxSuggestions limits the names that one field suggests.
const maxSuggestions = 200

type editorData struct {
	*editor
	// Version is the latest published version, or 0 if there is none.
	Version  int64
	Chart    *chart
	Outline  outline
	Problems []problem
	Fields   []field
	// IsUnsaved is set if what is typed differs from the stored draft.
	IsUnsaved bool
}

type problem struct {
	flow.Problem
	IsError bool
	// Link opens the form of the first part that the problem names. It is empty if that form is already open.
	Link string
}

// Link returns the address of the editor with a part's form open. If part is empty, no form is open.
func (e *editor) Link(part, id string) string {
	query := url.Values{"name": {e.Name}}
	if part != "" {
		query.Set("part", part)
	}
	if id != "" {
		query.Set("id", id)
	}
	return "editor?" + query.Encode()
}

// linkIfSaved is like Link, but returns "" for a part that is not in the stored draft and so has no form.
func (e *editor) linkIfSaved(part, id string) string {
	if partKinds[part].find(e.Saved.Graph, id) == "null" {
		return ""
	}
	return e.Link(part, id)
}

func (rc *requestContext) showEditor(code int, e *editor) error {
	data := editorData{
		editor:    e,
		Chart:     newChart(e.Preview.Graph, e.linkIfSaved, e.highlightOf),
		Outline:   outlineOf(e.Saved.Graph, e.Link),
		Problems:  e.problems(),
		IsUnsaved: e.Refusal != "" || !jsonx.Equal(jsonx.Encode(e.Preview.Graph), jsonx.Encode(e.Saved.Graph)),
	}
	if stored, err := rc.findWorkflow(e.Name, 0); err == nil {
		data.Version = stored.LatestVersion
	} else if conductor.StatusOf(err) != conductor.NotFound {
		return err
	}
	data.Fields = e.fields(rc.query.Get("from"))
	if err := rc.addSuggestions(data.Fields); err != nil {
		return err
	}
	td, err := rc.templateData(view{Template: "editor", Title: "Edit " + e.Name, Section: "workflows", Data: data})
	if err != nil {
		return err
	}
	return rc.render(code, td)
}

// fields returns the open form, filled with the posted values or else with the stored part. from is the step at
// which a new transition starts.
func (e *editor) fields(from string) []field {
	kind, isOpen := partKinds[e.Part]
	if !isOpen {
		return nil
	}
	fields, box, form := kind.fields(e.Saved.Graph, e.ID), kind.checkbox(e.Saved.Graph, e.ID), e.form
	if form == nil {
		form = formOf(fields, kind.find(e.Saved.Graph, e.ID))
		if e.ID == "" && e.Saved.Graph.Step(from) != nil {
			form.Set("source", from)
		}
		if form.Get("human.quorum") == "any" {
			form.Del("human.quorum") // the form offers this default as the empty choice
		}
		if box != nil {
			form.Set(box.Name, box.Value)
		}
	}
	if box != nil {
		fields = append(fields, *box)
	}
	return withValues(fields, form)
}

// suggestionLists maps a field to the list of definitions from which it suggests names.
var suggestionLists = map[string]string{"actionId": "operations", "human.principal.ref": "roles", "eventId": "events"}

// addSuggestions gives fields the names of the workspace's operations, roles or events to suggest.
func (rc *requestContext) addSuggestions(fields []field) error {
	for i, f := range fields {
		if suggestionLists[f.Name] == "" {
			continue
		}
		list, err := rc.listDefinitions(workflows.ListRequest{
			What: suggestionLists[f.Name], Page: conductor.Page{Limit: maxSuggestions},
		})
		if err != nil {
			return err
		}
		fields[i].Suggestions = slices.Concat(
			namesOf(list.Operations, func(o workflows.Operation) string { return o.Name }),
			namesOf(list.Roles, func(r *workflows.Role) string { return r.Name }),
			namesOf(list.Events, func(e *workflows.EventType) string { return e.Name }))
	}
	return nil
}

func namesOf[T any](items []T, name func(T) string) (names []string) {
	for _, item := range items {
		names = append(names, name(item))
	}
	return names
}

// checkedParts are the kinds of part that a problem can be about.
var checkedParts = []string{"step", "transition", "trigger"}

// problems lists the errors and then the warnings of the previewed graph.
func (e *editor) problems() (problems []problem) {
	for i, found := range slices.Concat(e.Preview.Errors, e.Preview.Warnings) {
		p := problem{Problem: found, IsError: i < len(e.Preview.Errors)}
		for _, part := range checkedParts {
			if len(found.NodeIDs) > 0 && found.NodeIDs[0] != e.ID && isAbout(found, part, found.NodeIDs[0]) {
				p.Link = cmp.Or(p.Link, e.linkIfSaved(part, found.NodeIDs[0]))
			}
		}
		problems = append(problems, p)
	}
	return problems
}

// isAbout reports whether a problem concerns a part. Parts of different kinds can share an id, and only the start
// of the problem's message tells them apart.
func isAbout(p flow.Problem, part, id string) bool {
	for _, other := range checkedParts {
		if other != part && strings.HasPrefix(p.Message, other+" "+jsonx.Quote(id)) {
			return false
		}
	}
	return slices.Contains(p.NodeIDs, id)
}

// highlightOf marks the parts that have problems, and the part whose form is open.
func (e *editor) highlightOf(part, id string) (h highlight) {
	isAboutPart := func(p flow.Problem) bool { return isAbout(p, part, id) }
	switch {
	case slices.ContainsFunc(e.Preview.Errors, isAboutPart):
		h = highlight{"faulty bad", "error"}
	case slices.ContainsFunc(e.Preview.Warnings, isAboutPart):
		h = highlight{"faulty warn", "warning"}
	}
	if part == e.Part && (id == e.ID || e.linkIfSaved(part, id) == "") {
		h.Class += " chosen"
	}
	return h
}
