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

const queuedShown = 10

// RevertOptions are common to both kinds of revert.
type RevertOptions struct {
	DryRun     bool   `json:"dry_run,omitempty" jsonschema_description:"Preview the changes and conflicts. Do this first."`
	OnConflict string `json:"on_conflict,omitempty" jsonschema:"enum=abort,enum=keep,enum=force" jsonschema_description:"Where others built on the work. abort (default): change nothing. keep: undo the rest. force (admin): undo it all."`
	ClaimID    string `json:"claim_id,omitempty" jsonschema_description:"Your claim, if it covers what changes."`
	Note       string `json:"note,omitempty" jsonschema_description:"Why, for the timeline."`
	Limit      int    `json:"limit,omitempty" jsonschema_description:"How many changes and conflicts to list."`
}

// RevertRunRequest names a run to undo.
type RevertRunRequest struct {
	CorrelationID   string `json:"correlation_id" jsonschema_description:"The run to undo."`
	IncludeChildren bool   `json:"include_children,omitempty" jsonschema_description:"Also the runs started under it."`
	RevertOptions
}

// RevertEventRequest names an event to undo.
type RevertEventRequest struct {
	EventID string `json:"event_id"`
	RevertOptions
}

// RevertRun undoes every event of a run that is not yet reverted, as one new event.
func (s *Session) RevertRun(ctx context.Context, request RevertRunRequest) (*Result, error) {
	if err := checkID("correlation_id", request.CorrelationID); err != nil {
		return nil, err
	}
	return s.revert(ctx, &decide.RevertRequest{Run: request.CorrelationID}, request.RevertOptions,
		func(ctx context.Context, view *store.View) ([]*model.Event, error) {
			events, err := eventsOfRun(ctx, view, request)
			if err == nil && len(events) == 0 {
				err = model.Refuse(NotFound, `read_timeline with group_by: "run" lists the runs.`,
					"no event has correlation_id %s", model.Quoted(request.CorrelationID)).With("field", "correlation_id")
			}
			return events, err
		})
}

func eventsOfRun(ctx context.Context, view *store.View, request RevertRunRequest) (events []*model.Event, err error) {
	runs := []string{request.CorrelationID}
	if request.IncludeChildren {
		runs, err = view.RunTree(ctx, request.CorrelationID)
	}
	for _, run := range runs {
		own, failed := view.RunEvents(ctx, run)
		if failed != nil {
			return nil, failed
		}
		events = append(events, own...)
	}
	slices.SortFunc(events, func(a, b *model.Event) int { return cmp.Compare(a.Seq, b.Seq) })
	return events, err
}

// RevertEvent undoes one event. Undoing a revert is redo.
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

func (s *Session) revert(ctx context.Context, reversal *decide.RevertRequest, options RevertOptions,
	find func(context.Context, *store.View) ([]*model.Event, error),
) (*Result, error) {
	if err := s.checkRevert(options); err != nil {
		return nil, err
	}
	reversal.OnConflict, reversal.ClaimID, reversal.Note = cmp.Or(options.OnConflict, decide.Abort), options.ClaimID, options.Note
	reversal.DryRun, reversal.Limit, reversal.Nonce = options.DryRun, min(options.Limit, model.MaxItems), model.NewNonce()
	job := sequencer.Job{Alone: true, Prepare: func(ctx context.Context, view *store.View) error {
		events, err := find(ctx, view)
		if err != nil {
			return err
		}
		reversal.Events = decide.Pending(events)
		if err := decide.MayRevert(s.who, reversal.Events); err != nil {
			return err
		}
		if oldest := reversal.Events[0]; oldest.Seq <= view.Workspace.CompactedSeq {
			return compacted(view.Workspace, "it includes event %d", oldest.Seq)
		}
		seqs := make([]int64, len(reversal.Events))
		for i, event := range reversal.Events {
			seqs[i] = event.Seq
		}
		if reversal.Run != "" && view.Workspace.Queued > 0 {
			if reversal.Queued, err = view.QueuedOfRun(ctx, reversal.Run, queuedShown); err != nil {
				return err
			}
		}
		reversal.IDs, reversal.Windows, err = view.HistoryTails(ctx, seqs)
		return err
	}}
	return observed(s, reversal.CommandType(), func() (*Result, error) {
		return write(ctx, s, job, func(state *decide.State) (*Result, error) { return state.Revert(s.who, reversal) })
	})
}

func (s *Session) checkRevert(options RevertOptions) error {
	switch options.OnConflict {
	case "", decide.Abort, decide.Keep:
	case decide.Force:
		if !s.who.Role.Admin {
			return model.Denied(s.who, "force a revert").With("field", "on_conflict")
		}
	default:
		return model.Invalid("on_conflict", "Use abort, keep or force.", "%s is not known", model.Quoted(options.OnConflict))
	}
	return cmp.Or(s.mustWrite("revert"), model.CheckName("claim_id", options.ClaimID), model.CheckText("note", options.Note), model.CheckLimit(options.Limit))
}
