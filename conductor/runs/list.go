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

var states = []string{model.RunQueued, model.RunRunning, model.RunWaiting, model.RunCompleted, model.RunFailed, model.RunAborted}

// ListRequest filters the started runs.
type ListRequest struct {
	State    string `json:"state,omitempty" jsonschema:"enum=queued,enum=running,enum=waiting,enum=completed,enum=failed,enum=aborted" jsonschema_description:"queued lists the queue in its order."`
	ParentID string `json:"parent_id,omitempty" jsonschema_description:"Only this run's children."`
	Roots    bool   `json:"roots,omitempty" jsonschema_description:"Only runs without a parent."`
	conductor.Page
}

// List is a page of runs, and how the workspace stands against its cap.
type List struct {
	Runs []Summary `json:"runs"`
	// Active counts the root runs that hold a slot. MaxConcurrentRuns is 0 for no cap.
	Active            int64  `json:"active"`
	Queued            int64  `json:"queued"`
	MaxConcurrentRuns int64  `json:"max_concurrent_runs"`
	NextCursor        string `json:"next_cursor,omitempty"`
}

// List returns runs newest first. The queue comes in the order in which it will start: first those that
// lack only a slot, then those that wait for other runs.
func (r *Runs) List(ctx context.Context, s *conductor.Session, request ListRequest) (*List, error) {
	pager, err := layer.NewPager(request.Limit, request.Cursor)
	if err = cmp.Or(err, request.check()); err != nil {
		return nil, err
	}
	return lifecycle.Read(ctx, r.keeper, s.Workspace(), func(book *lifecycle.Book) (*List, error) {
		if request.ParentID != "" && book.Run(request.ParentID) == nil {
			return nil, lifecycle.Unknown("parent_id", request.ParentID)
		}
		found, next := request.find(book, pager)
		slots := book.Slots()
		list := &List{Active: slots.Active, Queued: slots.Queued, MaxConcurrentRuns: slots.Cap}
		list.Runs, list.NextCursor = layer.Page(pager, slicesx.Map(found, func(run *lifecycle.Run) Summary { return summarise(run, book.Now) }), next)
		return list, nil
	})
}

func checkState(field, state string) error {
	if state != "" && !slices.Contains(states, state) {
		return model.Invalid(field, "Use one of: "+strings.Join(states, ", ")+".", "%s is not known", model.Quoted(state))
	}
	return nil
}

func (r ListRequest) check() error {
	if r.Roots && r.ParentID != "" {
		return model.Invalid("roots", "Send one of them.", "cannot go with parent_id")
	}
	return cmp.Or(checkState("state", r.State), model.CheckName("parent_id", r.ParentID))
}

func (r ListRequest) find(book *lifecycle.Book, pager layer.Pager) (found []*lifecycle.Run, next func(last int) int64) {
	byParent := r.Roots || r.ParentID != ""
	if r.State == model.RunQueued && !byParent {
		found = book.Query(lifecycle.SelectRuns+" AND r.state = 'queued'"+lifecycle.QueueOrder+" LIMIT $2 OFFSET $3", pager.Fetch(), pager.From)
		return found, func(last int) int64 { return pager.From + int64(last) + 1 }
	}
	sql, args := lifecycle.SelectRuns+" AND r.ordinal < $3", []any{pager.Fetch(), cmp.Or(pager.From, math.MaxInt64)}
	switch {
	case byParent && r.State != "":
		sql, args = sql+" AND r.parent_id = $4 AND r.state = $5", append(args, r.ParentID, r.State)
	case byParent:
		sql, args = sql+" AND r.parent_id = $4", append(args, r.ParentID)
	case r.State != "":
		sql, args = sql+" AND r.state = $4", append(args, r.State)
	}
	found = book.Query(sql+" ORDER BY r.ordinal DESC LIMIT $2", args...)
	return found, func(last int) int64 { return found[last].Ordinal }
}
