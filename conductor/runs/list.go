package runs

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strings"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/slicesx"
)

var states = []string{
	model.RunQueued, model.RunRunning, model.RunWaiting, model.RunCompleted, model.RunFailed, model.RunAborted,
}

// ListRequest is the argument of [Runs.List]. The zero value asks for the first page of all started runs.
type ListRequest struct {
	State    string `json:"state,omitempty" jsonschema:"enum=queued,enum=running,enum=waiting,enum=completed,enum=failed,enum=aborted" jsonschema_description:"queued lists the queue in its order."`
	ParentID string `json:"parent_id,omitempty" jsonschema_description:"Only this run's children."`
	Roots    bool   `json:"roots,omitempty" jsonschema_description:"Only runs without a parent."`
	conductor.Page
}

// List is a page of runs, with counts for the whole workspace.
type List struct {
	Runs []Summary `json:"runs"`
	// Active counts the root runs that hold a slot.
	Active int64 `json:"active"`
	// Queued counts the runs that are waiting to start.
	Queued int64 `json:"queued"`
	// MaxConcurrentRuns is the number of slots, or 0 for no limit.
	MaxConcurrentRuns int64 `json:"max_concurrent_runs"`
	// NextCursor is empty on the last page.
	NextCursor string `json:"next_cursor,omitempty"`
}

// List returns a page of runs, newest first. If the only filter is the state "queued", it returns them in the order
// in which they will start: first those that wait only for a slot, and then those that wait for other runs.
func (r *Runs) List(ctx context.Context, s *conductor.Session, request ListRequest) (*List, error) {
	pager, err := layer.NewPager(request.Limit, request.Cursor)
	if err != nil {
		return nil, err
	}
	if err := request.check(); err != nil {
		return nil, err
	}
	return lifecycle.Read(ctx, r.manager, s.Workspace(), func(uow *lifecycle.UnitOfWork) (*List, error) {
		if request.ParentID != "" && uow.Run(request.ParentID) == nil {
			return nil, lifecycle.UnknownRun("parent_id", request.ParentID)
		}
		found, nextCursor := request.find(uow, pager)
		summaries := slicesx.Map(found, func(run *lifecycle.Run) Summary { return summarise(run, uow.Now) })
		slots := uow.Slots()
		list := &List{Active: slots.Active, Queued: slots.Queued, MaxConcurrentRuns: slots.Cap}
		list.Runs, list.NextCursor = layer.Page(pager, summaries, nextCursor)
		return list, nil
	})
}

func checkState(field, state string) error {
	if state != "" && !slices.Contains(states, state) {
		return model.Invalid(field, "Use one of: "+strings.Join(states, ", ")+".",
			"%s is not known", model.Quoted(state))
	}
	return nil
}

func (r ListRequest) check() error {
	if r.Roots && r.ParentID != "" {
		return model.Invalid("roots", "Send one of them.", "cannot go with parent_id")
	}
	return cmp.Or(checkState("state", r.State), model.CheckName("parent_id", r.ParentID))
}

// find queries the runs for a page. nextCursor returns the cursor that follows the run at an index, which is an
// offset when the queue is listed and an ordinal otherwise.
func (r ListRequest) find(
	uow *lifecycle.UnitOfWork, pager layer.Pager,
) (found []*lifecycle.Run, nextCursor func(last int) int64) {
	byParent := r.Roots || r.ParentID != ""
	if r.State == model.RunQueued && !byParent {
		const query = lifecycle.SelectRuns + " AND r.state = 'queued'" + lifecycle.QueueOrder + " LIMIT $2 OFFSET $3"
		found = uow.Query(query, pager.FetchLimit(), pager.From)
		return found, func(last int) int64 { return pager.From + int64(last) + 1 }
	}
	sql := lifecycle.SelectRuns + " AND r.ordinal < $3"
	args := []any{pager.FetchLimit(), cmp.Or(pager.From, math.MaxInt64)}
	switch {
	case byParent && r.State != "":
		sql, args = sql+" AND r.parent_id = $4 AND r.state = $5", append(args, r.ParentID, r.State)
	case byParent:
		sql, args = sql+" AND r.parent_id = $4", append(args, r.ParentID)
	case r.State != "":
		sql, args = sql+" AND r.state = $4", append(args, r.State)
	}
	found = uow.Query(sql+" ORDER BY r.ordinal DESC LIMIT $2", args...)
	return found, func(last int) int64 { return found[last].Ordinal }
}
