package console

import (
	"graphconductor/conductor/runs"
	"graphconductor/internal/present/runview"
)

const (
	rootsShown = 20
	// A tree shows branchShown of its runs among other trees, and treeShown alone.
	branchShown = 12
	treeShown   = 500
)

type runTreeData struct {
	*runs.List
	// Top is set if the page is of one tree.
	Top    string
	Trees  []*runview.Tree
	States []choice
	Pager  pager
}

func (v *visit) runReader() runview.Reader {
	return runview.Reader{Layer: v.console.options.Runs, Session: v.session}
}

func (v *visit) listRuns(request runs.ListRequest) (*runs.List, error) {
	return v.console.options.Runs.List(v.ctx(), v.session, request)
}

func (v *visit) readRun(id string) (*runs.Run, error) {
	return v.console.options.Runs.Read(v.ctx(), v.session, runs.ReadRequest{CorrelationID: id, Whole: true})
}

func runTreePage(v *visit) (err error) {
	data := runTreeData{Top: v.query.Get("id")}
	if data.List, err = v.listRuns(runs.ListRequest{Roots: true, State: v.query.Get("state"), Page: v.page("cursor", rootsShown)}); err != nil {
		return err
	}
	tops, limit := []runs.Summary{{CorrelationID: data.Top}}, treeShown
	if data.Top == "" {
		tops, limit, data.States, data.Pager = data.Runs, branchShown, v.stateChoices(), v.pager("cursor", data.NextCursor)
	}
	for _, top := range tops {
		tree, err := v.runReader().Tree(v.ctx(), top.CorrelationID, limit)
		if err != nil {
			return err
		}
		data.Trees = append(data.Trees, tree)
	}
	return v.show(view{Template: "runs", Title: "Runs", Section: "runs", Live: true, Data: data})
}

func (v *visit) stateChoices() []choice {
	current := v.query.Get("state")
	choices := []choice{{Label: "all", URL: "runs", IsCurrent: current == ""}}
	for _, state := range []string{"running", "waiting", "completed", "failed", "aborted"} {
		choices = append(choices, choice{Label: state, URL: "runs?state=" + state, IsCurrent: current == state})
	}
	return choices
}

// MayControl reports whether the visitor may abort or move a run.
func (f *frame) MayControl(run *runs.Run) bool {
	return f.Who.Role.Writes() && (f.Who.Role.Admin || f.MayUndo(run.AgentID) || run.Assignee == f.Who.Agent)
}
