package conductor

import (
	"cmp"
	"context"
	"slices"

	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/sequencer"
	"graphconductor/conductor/internal/store"
)

// maxListedQueued is how many of a run's queued commands the reply to its revert names.
const maxListedQueued = 10

// RevertOptions are the options of both [Session.RevertRun] and [Session.RevertEvent].
type RevertOptions struct {
	DryRun bool `json:"dry_run,omitempty" jsonschema_description:"Preview the changes and conflicts. Do this first."`
	// OnConflict says what to do if later writes depend on the work. "abort", the default, refuses the revert. "keep"
	// leaves the conflicting parts in place and undoes the rest. "force" undoes everything, and requires an admin.
	OnConflict string `json:"on_conflict,omitempty" jsonschema:"enum=abort,enum=keep,enum=force" jsonschema_description:"Where others built on the work. abort (default): change nothing. keep: undo the rest. force (admin): undo it all."`
	ClaimID    string `json:"claim_id,omitempty" jsonschema_description:"Your claim, if it covers what changes."`
	Note       string `json:"note,omitempty" jsonschema_description:"Why, for the timeline."`
	Limit      int    `json:"limit,omitempty" jsonschema_description:"How many changes and conflicts to list."`
}

// RevertRunRequest is the argument of [Session.RevertRun].
type RevertRunRequest struct {
	CorrelationID   string `json:"correlation_id" jsonschema_description:"The run to undo."`
	IncludeChildren bool   `json:"include_children,omitempty" jsonschema_description:"Also the runs started under it."`
	RevertOptions
}

// RevertEventRequest is the argument of [Session.RevertEvent].
type RevertEventRequest struct {
	EventID string `json:"event_id"`
	RevertOptions
}

// RevertRun undoes every event with a correlation id that has not been reverted yet, and records that as one new event.
// It keeps what others have written since. If their work depends on the run's, it refuses with [RevertConflict], unless
// OnConflict says otherwise. Reverting another agent's events requires a role with RevertAny.
func (s *Session) RevertRun(ctx context.Context, request RevertRunRequest) (*Result, error) {
	if err := checkID("correlation_id", request.CorrelationID); err != nil {
		return nil, err
	}
	return s.revert(ctx, &decide.RevertRequest{Run: request.CorrelationID}, request.RevertOptions, request.findEvents)
}

// findEvents returns the run's events, and those of its descendants if the request includes them, oldest first.
func (r RevertRunRequest) findEvents(ctx context.Context, view *store.View) ([]*model.Event, error) {
	runs := []string{r.CorrelationID}
	if r.IncludeChildren {
		var err error
		if runs, err = view.RunTree(ctx, r.CorrelationID); err != nil {
			return nil, err
		}
	}
	var events []*model.Event
	for _, run := range runs {
		found, err := view.RunEvents(ctx, run)
		if err != nil {
			return nil, err
		}
		events = append(events, found...)
	}
	if len(events) == 0 {
		return nil, model.Refuse(NotFound, `read_timeline with group_by: "run" lists the runs.`,
			"no event has correlation_id %s", model.Quoted(r.CorrelationID)).With("field", "correlation_id")
	}
	slices.SortFunc(events, func(a, b *model.Event) int { return cmp.Compare(a.Seq, b.Seq) })
	return events, nil
}

// RevertEvent undoes one event, under the same rules as [Session.RevertRun]. Reverting the event of a revert redoes the
// work that it undid.
func (s *Session) RevertEvent(ctx context.Context, request RevertEventRequest) (*Result, error) {
	if err := checkID("event_id", request.EventID); err != nil {
		return nil, err
	}
	return s.revert(ctx, &decide.RevertRequest{EventID: request.EventID}, request.RevertOptions,
		func(ctx context.Context, view *store.View) ([]*model.Event, error) {
			event, err := eventByID(ctx, view, request.EventID)
			return []*model.Event{event}, err
		})
}

// eventFinder returns the events that a revert names, oldest first.
type eventFinder func(context.Context, *store.View) ([]*model.Event, error)

// revert completes the request from the options, and commits it.
func (s *Session) revert(
	ctx context.Context, request *decide.RevertRequest, options RevertOptions, find eventFinder,
) (*Result, error) {
	if err := s.checkRevert(options); err != nil {
		return nil, err
	}
	request.OnConflict = cmp.Or(options.OnConflict, decide.Abort)
	request.ClaimID, request.Note, request.DryRun = options.ClaimID, options.Note, options.DryRun
	request.Limit = min(options.Limit, model.MaxItems)
	request.Nonce = model.NewNonce()
	job := sequencer.Job{Alone: true, Prepare: func(ctx context.Context, view *store.View) error {
		return s.loadRevert(ctx, view, request, find)
	}}
	return observed(s, request.CommandType(), func() (*Result, error) {
		return write(ctx, s, job, func(state *decide.State) (*Result, error) { return state.Revert(s.who, request) })
	})
}

// loadRevert adds to the request the events to undo and the history to replay. It runs under the workspace's lock.
func (s *Session) loadRevert(
	ctx context.Context, view *store.View, request *decide.RevertRequest, find eventFinder,
) error {
	events, err := find(ctx, view)
	if err != nil {
		return err
	}
	request.Events = decide.EventsToRevert(events)
	if err := decide.MayRevert(s.who, request.Events); err != nil {
		return err
	}
	if oldest := request.Events[0]; oldest.Seq <= view.Workspace.CompactedSeq {
		return compactedError(view.Workspace, "it includes event %d", oldest.Seq)
	}
	seqs := make([]int64, len(request.Events))
	for i, event := range request.Events {
		seqs[i] = event.Seq
	}
	if request.Run != "" && view.Workspace.Queued > 0 {
		if request.Queued, err = view.QueuedOfRun(ctx, request.Run, maxListedQueued); err != nil {
			return err
		}
	}
	request.IDs, request.Histories, err = view.HistoryTails(ctx, seqs)
	return err
}

func (s *Session) checkRevert(options RevertOptions) error {
	switch options.OnConflict {
	case "", decide.Abort, decide.Keep:
	case decide.Force:
		if !s.who.Role.Admin {
			return model.Denied(s.who, "force a revert").With("field", "on_conflict")
		}
	default:
		return model.Invalid("on_conflict", "Use abort, keep or force.",
			"%s is not known", model.Quoted(options.OnConflict))
	}
	return cmp.Or(
		s.requireWriter("revert"),
		model.CheckName("claim_id", options.ClaimID),
		model.CheckText("note", options.Note),
		model.CheckLimit(options.Limit),
	)
}
