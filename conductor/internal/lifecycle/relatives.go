package lifecycle

import (
	"math"
	"slices"

	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/jsonx"
)

// Children returns a run's children, oldest first.
func (u *UnitOfWork) Children(run *Run) []*Run { return u.firstChildren(run, run.Descendants) }

func (u *UnitOfWork) firstChildren(run *Run, limit int) []*Run {
	if run.Descendants == 0 {
		return nil
	}
	u.flush()
	return u.Query(SelectRuns+" AND r.parent_id = $2 ORDER BY r.ordinal LIMIT $3", run.ID, int64(limit))
}

// OpenChildren returns a run's children that have not ended, oldest first.
func (u *UnitOfWork) OpenChildren(run *Run) []*Run {
	if run.OpenChildren == 0 {
		return nil
	}
	u.flush()
	openStates := jsonx.List([]string{model.RunQueued, model.RunRunning, model.RunWaiting})
	open := u.Query("SELECT r.record FROM TEXTS($3) CROSS JOIN started_runs r "+
		"WHERE r.workspace = $1 AND r.parent_id = $2 AND r.state = l.value", run.ID, openStates)
	return slices.SortedFunc(slices.Values(open), ByAge)
}

// FirstDescendants returns up to limit descendants of a run, in breadth-first order.
func (u *UnitOfWork) FirstDescendants(run *Run, limit int) []*Run {
	found := u.firstChildren(run, limit)
	for i := 0; i < len(found) && len(found) < limit; i++ {
		found = append(found, u.firstChildren(found[i], limit-len(found))...)
	}
	return found
}

// Dependents returns the runs that have run in their depends_on, oldest first.
func (u *UnitOfWork) Dependents(run *Run) []*Run { return u.SomeDependents(run, math.MaxInt32) }

// SomeDependents is like Dependents, but returns at most limit runs.
func (u *UnitOfWork) SomeDependents(run *Run, limit int) []*Run {
	const query = "SELECT correlation_id FROM run_dependencies WHERE workspace = $1 AND dependency_id = $2 LIMIT $3"
	ids := layer.Column[string](u.Tx, query, run.ID, int64(limit))
	return slices.SortedFunc(slices.Values(u.Runs(ids)), ByAge)
}

// Ancestors returns a run's ancestors, from the root to its parent.
func (u *UnitOfWork) Ancestors(run *Run) (ancestors []*Run) {
	for parent := u.Run(run.ParentID); parent != nil; parent = u.Run(parent.ParentID) {
		ancestors = append(ancestors, parent)
	}
	slices.Reverse(ancestors)
	return ancestors
}

// CheckControl returns a refusal unless who may finish, abort or reorder a run. Admins and editors may, and so may
// the starter and the assignee of the run or of any of its ancestors. verb names the operation in the refusal.
func (u *UnitOfWork) CheckControl(who model.Identity, run *Run, verb string) error {
	owns := func(r *Run) bool { return r.Agent == who.Agent || r.Assignee == who.Agent }
	if who.Role.Admin || who.Role.RevertAny || owns(run) || slices.ContainsFunc(u.Ancestors(run), owns) {
		return nil
	}
	refusal := model.Denied(who, verb+" a run that "+model.Quoted(run.Agent)+" started")
	refusal.Hint = "Leave it to the starter or assignee of that run or of one above it, or to an editor."
	return refusal.With("agent_id", run.Agent).With("assignee", run.Assignee)
}
