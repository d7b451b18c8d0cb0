package workflows

import (
	"cmp"
	"context"
	"slices"

	"graphconductor/conductor"
	"graphconductor/conductor/internal/layer"
	"graphconductor/conductor/internal/lifecycle"
	"graphconductor/conductor/internal/model"
	"graphconductor/internal/base/slicesx"
)

// AwaitsRequest is the argument of [Workflows.Awaits]. The zero value asks for the first page of all open awaits.
type AwaitsRequest struct {
	Mine          bool    `json:"mine,omitempty" jsonschema_description:"Only those that wait for your answer."`
	CorrelationID string  `json:"correlation_id,omitempty" jsonschema_description:"Only this run's."`
	WaitSeconds   float64 `json:"wait_seconds,omitempty" jsonschema_description:"If there is none yet, wait this long (at most 50)."`
	conductor.Page
}

// OpenAwait is an [Await] that has not been decided, with the people whose answers it still lacks.
type OpenAwait struct {
	Await
	// WaitingFor names the people who may answer and have not done so.
	WaitingFor []string `json:"waiting_for"`
	// CanAnswer is true if the caller is in WaitingFor and has a role that may write.
	CanAnswer bool `json:"can_answer"`
}

// AwaitList is a page of open awaits, oldest first.
type AwaitList struct {
	Awaits []OpenAwait `json:"awaits"`
	// NextCursor is the cursor of the next page. It is empty on the last page.
	NextCursor string `json:"next_cursor,omitempty"`
}

// Awaits lists the questions that workflows have put to people and that are still open. If there is none and the
// request sets WaitSeconds, it waits up to that long for one.
func (w *Workflows) Awaits(ctx context.Context, s *conductor.Session, request AwaitsRequest) (*AwaitList, error) {
	wait, err := layer.CheckWait(request.WaitSeconds)
	if err != nil {
		return nil, err
	}
	pager, err := layer.NewPager(request.Limit, request.Cursor)
	if err != nil {
		return nil, err
	}
	if err := model.CheckName("correlation_id", request.CorrelationID); err != nil {
		return nil, err
	}
	var list *AwaitList
	err = w.manager.WaitUntil(ctx, s.Workspace(), wait, func() (found bool, err error) {
		list, err = lifecycle.Read(ctx, w.manager, s.Workspace(), func(uow *lifecycle.UnitOfWork) (*AwaitList, error) {
			return request.page(uow, s.Identity(), pager), nil
		})
		if err != nil {
			return false, err
		}
		return len(list.Awaits) > 0 || list.NextCursor != "", nil
	})
	return list, err
}

// candidates loads the open awaits that may belong on the requested page, oldest first. It applies only the filters
// that SQL can, so the list may include awaits that who has already answered.
func (r AwaitsRequest) candidates(tx *layer.Tx, who conductor.Identity, pager layer.Pager) []*storedAwait {
	const afterCursor = " AND ordinal > $2 ORDER BY ordinal LIMIT $3"
	if r.CorrelationID != "" {
		e := loadExecution(tx, r.CorrelationID)
		if e == nil || e.Current == nil {
			return nil
		}
		return layer.Records[storedAwait](tx, selectAwaits+" AND await_id = $2", e.Current.Subject)
	}
	if !r.Mine {
		const query = selectAwaits + " AND is_open = 1" + afterCursor
		return layer.Records[storedAwait](tx, query, pager.From, pager.FetchLimit())
	}
	principals := []string{principalKey("user", who.Agent)}
	for _, role := range roles.all(tx) {
		if slices.Contains(role.Holders, who.Agent) {
			principals = append(principals, principalKey("role", role.Name))
		}
	}
	var found []*storedAwait
	for _, principal := range principals {
		const query = selectAwaits + " AND principal = $4" + afterCursor
		found = append(found, layer.Records[storedAwait](tx, query, pager.From, pager.FetchLimit(), principal)...)
	}
	slices.SortFunc(found, func(a, b *storedAwait) int { return cmp.Compare(a.Ordinal, b.Ordinal) })
	return found
}

// page returns the requested page of awaits. It drops the awaits of runs that have ended and, with Mine, those that
// who has answered. It does so after paging, so a page can be empty and still have a next cursor.
func (r AwaitsRequest) page(uow *lifecycle.UnitOfWork, who conductor.Identity, pager layer.Pager) *AwaitList {
	all := r.candidates(uow.Tx, who, pager)
	found, cursor := layer.Page(pager, all, func(last int) int64 { return all[last].Ordinal })
	// Load the runs of all these awaits in one query, so that the calls of uow.Run in the loop need none.
	uow.Runs(slicesx.Map(found, func(a *storedAwait) string { return a.CorrelationID }))
	list := &AwaitList{Awaits: []OpenAwait{}, NextCursor: cursor}
	for _, a := range found {
		_, waitingFor := a.tally(a.holders(uow.Tx))
		mine := slices.Contains(waitingFor, who.Agent)
		if uow.Run(a.CorrelationID).Active() && (mine || !r.Mine) {
			open := OpenAwait{Await: a.Await, WaitingFor: waitingFor, CanAnswer: mine && who.Role.Writes()}
			list.Awaits = append(list.Awaits, open)
		}
	}
	return list
}
