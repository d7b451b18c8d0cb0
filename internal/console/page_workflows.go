package console

import (
	"graphconductor/conductor"
	"graphconductor/conductor/workflows"
)

const (
	maxDefinitions = 50
	maxFlows       = 20
)

type definitionsData struct {
	*workflows.List
	Pager pager
}

func (rc *requestContext) workflows() *workflows.Workflows { return rc.console.options.Workflows }

func (rc *requestContext) listDefinitions(request workflows.ListRequest) (*workflows.List, error) {
	return rc.workflows().List(rc.ctx(), rc.session, request)
}

func (rc *requestContext) manage(request workflows.ManageRequest) error {
	request.Name = rc.r.PostForm.Get("name")
	_, err := rc.workflows().Manage(rc.ctx(), rc.session, request)
	return err
}

// showDefinitions shows a list on the page that is named after what it lists.
func (rc *requestContext) showDefinitions(what, title string, list *workflows.List) error {
	data := definitionsData{list, rc.pager("cursor", list.NextCursor)}
	return rc.show(view{Template: what, Title: title, Section: "workflows", Live: true, Data: data})
}

func workflowsPage(rc *requestContext) error {
	list, err := rc.listDefinitions(workflows.ListRequest{Page: rc.listPage("cursor", maxDefinitions)})
	if err != nil {
		return err
	}
	return rc.showDefinitions("workflows", "Workflows", list)
}

// flowsPage reads each flow again by name, since the list leaves out a flow's queues.
func flowsPage(rc *requestContext) error {
	list, err := rc.listDefinitions(workflows.ListRequest{What: "flows", Page: rc.listPage("cursor", maxFlows)})
	if err != nil {
		return err
	}
	for i, listed := range list.Flows {
		if whole, err := rc.listDefinitions(workflows.ListRequest{What: "flows", Name: listed.Name}); err == nil {
			list.Flows[i] = whole.Flows[0]
		} else if conductor.StatusOf(err) != conductor.NotFound {
			return err
		}
	}
	return rc.showDefinitions("flows", "Flows", list)
}

// MayEdit reports whether the user may edit, enable or disable a workflow that an agent owns.
func (td *templateData) MayEdit(owner string) bool { return td.Who.Role.Admin || td.MayUndo(owner) }
