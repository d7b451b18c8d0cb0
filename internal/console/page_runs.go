package console

import (
	"graphconductor/conductor/runs"
	"graphconductor/internal/present/runview"
)

const (
	maxTrees = 20
	// A tree shows fewer of its runs in the list of trees than on a page of its own.
	maxRunsInListedTree = 12
	maxRunsInSingleTree = 500
)

type runTreeData struct {
	*runs.List
	// RootID is set if the page shows a single tree.
	RootID string
	Trees  []*runview.Tree
	States []choice
	Pager  pager
}

func (rc *requestContext) runReader() runview.Reader {
	return runview.Reader{Layer: rc.console.options.Runs, Session: rc.session}
}

func (rc *requestContext) listRuns(request runs.ListRequest) (*runs.List, error) {
	return rc.console.options.Runs.List(rc.ctx(), rc.session, request)
}

func (rc *requestContext) readRun(id string) (*runs.Run, error) {
	return rc.console.options.Runs.Read(rc.ctx(), rc.session, runs.ReadRequest{CorrelationID: id, Whole: true})
}

func runTreePage(rc *requestContext) (err error) {
	data := runTreeData{RootID: rc.query.Get("id")}
	request := runs.ListRequest{Roots: true, State: rc.query.Get("state"), Page: rc.listPage("cursor", maxTrees)}
	if data.List, err = rc.listRuns(request); err != nil {
		return err
	}
	roots, limit := []runs.Summary{{CorrelationID: data.RootID}}, maxRunsInSingleTree
	if data.RootID == "" {
		roots, limit = data.Runs, maxRunsInListedTree
		data.States, data.Pager = rc.stateChoices(), rc.pager("cursor", data.NextCursor)
	}
	for _, root := range roots {
		tree, err := rc.runReader().Tree(rc.ctx(), root.CorrelationID, limit)
		if err != nil {
			return err
		}
		data.Trees = append(data.Trees, tree)
	}
	return rc.show(view{Template: "runs", Title: "Runs", Section: "runs", Live: true, Data: data})
}

func (rc *requestContext) stateChoices() []choice {
	current := rc.query.Get("state")
	choices := []choice{{Label: "all", URL: "runs", IsCurrent: current == ""}}
	for _, state := range []string{"running", "waiting", "completed", "failed", "aborted"} {
		choices = append(choices, choice{Label: state, URL: "runs?state=" + state, IsCurrent: current == state})
	}
	return choices
}

// MayControl reports whether the user may abort or reprioritise a run.
func (td *templateData) MayControl(run *runs.Run) bool {
	return td.Who.Role.Writes() && (td.Who.Role.Admin || td.MayUndo(run.AgentID) || run.Assignee == td.Who.Agent)
}
