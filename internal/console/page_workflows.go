package console

import (
	"graphconductor/conductor"
	"graphconductor/conductor/workflows"
)

const (
	definitionsShown = 50
	flowsShown       = 20
)

type definitionsData struct {
	*workflows.List
	Pager pager
}

func (v *visit) workflows() *workflows.Workflows { return v.console.options.Workflows }

func (v *visit) listDefinitions(request workflows.ListRequest) (*workflows.List, error) {
	return v.workflows().List(v.ctx(), v.session, request)
}

func (v *visit) manage(request workflows.ManageRequest) error {
	request.Name = v.r.PostForm.Get("name")
	_, err := v.workflows().Manage(v.ctx(), v.session, request)
	return err
}

// showDefinitions shows a list on the page that is named after what it lists.
func (v *visit) showDefinitions(what, title string, list *workflows.List) error {
	return v.show(view{Template: what, Title: title, Section: "workflows", Live: true, Data: definitionsData{list, v.pager("cursor", list.NextCursor)}})
}

func workflowsPage(v *visit) error {
	list, err := v.listDefinitions(workflows.ListRequest{Page: v.page("cursor", definitionsShown)})
	if err != nil {
		return err
	}
	return v.showDefinitions("workflows", "Workflows", list)
}

// flowsPage reads each flow by name, since a list has no queues.
func flowsPage(v *visit) error {
	list, err := v.listDefinitions(workflows.ListRequest{What: "flows", Page: v.page("cursor", flowsShown)})
	if err != nil {
		return err
	}
	for i, listed := range list.Flows {
		if whole, err := v.listDefinitions(workflows.ListRequest{What: "flows", Name: listed.Name}); err == nil {
			list.Flows[i] = whole.Flows[0]
		} else if conductor.StatusOf(err) != conductor.NotFound {
			return err
		}
	}
	return v.showDefinitions("flows", "Flows", list)
}

// MayEdit reports whether the visitor may change or switch a workflow that an agent owns.
func (f *frame) MayEdit(owner string) bool { return f.Who.Role.Admin || f.MayUndo(owner) }
