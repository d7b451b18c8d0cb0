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

// namesSuggested bounds each list of names that a field offers.
const namesSuggested = 200

type editorData struct {
	*editor
	// Version is the latest published one, or 0.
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
	// Link leads to the form of the first part at fault, unless that is open.
	Link string
}

// Link is the address of the editor with a part's form open, or with none.
func (e *editor) Link(noun, id string) string {
	query := url.Values{"name": {e.Name}}
	if noun != "" {
		query.Set("part", noun)
	}
	if id != "" {
		query.Set("id", id)
	}
	return "editor?" + query.Encode()
}

// linkIfSaved leaves out what is only typed, and so has no form to go to.
func (e *editor) linkIfSaved(noun, id string) string {
	if partKinds[noun].find(e.Saved.Graph, id) == "null" {
		return ""
	}
	return e.Link(noun, id)
}

func (v *visit) showEditor(code int, e *editor) error {
	data := editorData{editor: e, IsUnsaved: e.Refusal != "" || !jsonx.Equal(jsonx.Encode(e.Shown.Graph), jsonx.Encode(e.Saved.Graph))}
	data.Chart, data.Outline, data.Problems = draw(e.Shown.Graph, e.linkIfSaved, e.markOf), outlineOf(e.Saved.Graph, e.Link), e.problems()
	if stored, err := v.findWorkflow(e.Name, 0); err == nil {
		data.Version = stored.LatestVersion
	} else if conductor.StatusOf(err) != conductor.NotFound {
		return err
	}
	data.Fields = e.fields(v.query.Get("from"))
	if err := v.suggest(data.Fields); err != nil {
		return err
	}
	f, err := v.frame(view{Template: "editor", Title: "Edit " + e.Name, Section: "workflows", Data: data})
	if err != nil {
		return err
	}
	return v.render(code, f)
}

// fields hold what was posted, or else the stored part. from is where a new transition starts.
func (e *editor) fields(from string) []field {
	kind, isOpen := partKinds[e.Noun]
	if !isOpen {
		return nil
	}
	fields, box, form := kind.fields(e.Saved.Graph, e.ID), kind.role(e.Saved.Graph, e.ID), e.form
	if form == nil {
		if form = formOf(fields, kind.find(e.Saved.Graph, e.ID)); e.ID == "" && e.Saved.Graph.Step(from) != nil {
			form.Set("source", from)
		}
		if form.Get("human.quorum") == "any" {
			form.Del("human.quorum")
		}
		if box != nil {
			form.Set(box.Name, box.Value)
		}
	}
	if box != nil {
		fields = append(fields, *box)
	}
	return filled(fields, form)
}

var suggested = map[string]string{"actionId": "operations", "human.principal.ref": "roles", "eventId": "events"}

// suggest offers the names that the workspace knows.
func (v *visit) suggest(fields []field) error {
	for i, f := range fields {
		if suggested[f.Name] == "" {
			continue
		}
		list, err := v.listDefinitions(workflows.ListRequest{What: suggested[f.Name], Page: conductor.Page{Limit: namesSuggested}})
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

// nouns are the parts that a problem can be about.
var nouns = []string{"step", "transition", "trigger"}

func (e *editor) problems() (problems []problem) {
	for i, found := range slices.Concat(e.Shown.Errors, e.Shown.Warnings) {
		p := problem{Problem: found, IsError: i < len(e.Shown.Errors)}
		for _, noun := range nouns {
			if len(found.NodeIDs) > 0 && found.NodeIDs[0] != e.ID && concerns(found, noun, found.NodeIDs[0]) {
				p.Link = cmp.Or(p.Link, e.linkIfSaved(noun, found.NodeIDs[0]))
			}
		}
		problems = append(problems, p)
	}
	return problems
}

// concerns tells a step from a transition of the same name by how the message names it.
func concerns(p flow.Problem, noun, id string) bool {
	for _, other := range nouns {
		if other != noun && strings.HasPrefix(p.Message, other+" "+jsonx.Quote(id)) {
			return false
		}
	}
	return slices.Contains(p.NodeIDs, id)
}

func (e *editor) markOf(noun, id string) (m mark) {
	isAbout := func(p flow.Problem) bool { return concerns(p, noun, id) }
	switch {
	case slices.ContainsFunc(e.Shown.Errors, isAbout):
		m = mark{"faulty bad", "error"}
	case slices.ContainsFunc(e.Shown.Warnings, isAbout):
		m = mark{"faulty warn", "warning"}
	}
	if noun == e.Noun && (id == e.ID || e.linkIfSaved(noun, id) == "") {
		m.Class += " chosen"
	}
	return m
}
