package conductor

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// CompactRequest is the argument of [Session.Compact]. Set exactly one of BeforeSeq and BeforeTime.
type CompactRequest struct {
	// BeforeSeq compacts the events with a lower seq.
	BeforeSeq int64
	// BeforeTime compacts the events that were committed earlier.
	BeforeTime time.Time
	// DryRun reports how many events would be compacted, without changing anything.
	DryRun bool
}

// Compaction is the reply of [Session.Compact].
type Compaction struct {
	Workspace string `json:"workspace"`
	// CompactedSeq is the last compacted event, and the earliest seq at which the graph can still be read.
	CompactedSeq int64 `json:"compacted_seq"`
	// Events counts the events that this call compacted, and Images the old entity states that it discarded.
	Events int64 `json:"events"`
	Images int   `json:"images"`
	DryRun bool  `json:"dry_run,omitempty"`
}

// Compact frees space by discarding the entity states that only old events need. Those events stay in the timeline, but
// they can no longer be reverted, and the graph can no longer be read as it was before them. Compact requires an admin
// and cannot be undone. It is safe to call while agents write.
func (s *Session) Compact(ctx context.Context, request CompactRequest) (*Compaction, error) {
	if !s.who.Role.Admin {
		return nil, model.Denied(s.who, "compact the journal")
	}
	if request.BeforeSeq < 0 || (request.BeforeSeq == 0) == request.BeforeTime.IsZero() {
		return nil, model.Invalid("before", "Name a seq from 1 on, or a time.", "must be one seq or one time")
	}
	compaction, err := read(ctx, s, func(view *store.View) (*Compaction, error) {
		seq, err := request.lastSeq(ctx, view)
		if err != nil {
			return nil, err
		}
		w := view.Workspace
		seq = max(seq, w.CompactedSeq)
		return &Compaction{
			Workspace: w.Name, CompactedSeq: seq, Events: seq - w.CompactedSeq, DryRun: request.DryRun,
		}, nil
	})
	if err != nil || request.DryRun {
		return compaction, err
	}
	compaction.Images, err = s.engine.compactUpTo(ctx, s.workspace, s.who.Agent, compaction.CompactedSeq)
	if err != nil {
		return nil, s.engine.refusal(err)
	}
	return compaction, nil
}

// lastSeq returns the seq of the last event that the request covers.
func (r CompactRequest) lastSeq(ctx context.Context, view *store.View) (int64, error) {
	if r.BeforeSeq == 0 {
		return view.SeqAt(ctx, model.Micros(r.BeforeTime.UnixMicro()-1))
	}
	// A number past the head is more likely a mistyped year or date than a wish to compact everything.
	if head := view.Workspace.Seq; r.BeforeSeq-1 > head {
		hint := fmt.Sprintf("Seq %d compacts every event; a date looks like 2026-01-31.", head+1)
		return 0, model.Invalid("before", hint, "is past the latest seq, %d", head)
	}
	return r.BeforeSeq - 1, nil
}

// compactUpTo compacts the events up to seq on behalf of an agent, and returns how many entity states it discarded.
func (e *Engine) compactUpTo(ctx context.Context, workspace, agent string, seq int64) (int, error) {
	if err := e.store.Checkpoint(ctx, workspace, agent, seq); err != nil {
		return 0, err
	}
	return e.store.Compact(ctx, workspace)
}

// compactByAge compacts the events that are older than the workspace's Retain setting, if it has one.
func (e *Engine) compactByAge(ctx context.Context, workspace model.Workspace) error {
	if workspace.Retain == 0 {
		return nil
	}
	var seq int64
	err := e.store.Read(ctx, workspace.Name, func(view *store.View) (err error) {
		seq, err = view.SeqAt(ctx, view.Now.Add(-workspace.Retain))
		return err
	})
	if err != nil {
		return err
	}
	_, err = e.compactUpTo(ctx, workspace.Name, "system:retention", seq)
	return err
}

// compactedError returns the COMPACTED refusal. The format and its arguments say which history the call needed.
func compactedError(workspace model.Workspace, format string, args ...any) *Error {
	const hint = "Compacted events are still listed, but cannot be undone or read at. " +
		"Write the change that you want as a new command."
	needed := fmt.Sprintf(format, args...)
	return model.Refuse(Compacted, hint, "%s, and events up to seq %d are compacted", needed, workspace.CompactedSeq).
		With("compacted_seq", workspace.CompactedSeq)
}

// Purge permanently deletes the session's workspace from the store, Redis and Neo4j: its graph, journal, claims, queue,
// types and settings. Agents' tokens are kept. Purge requires an admin, and returns a summary of what was deleted.
func (s *Session) Purge(ctx context.Context) (WorkspaceInfo, error) {
	if !s.who.Role.Admin {
		return WorkspaceInfo{}, model.Denied(s.who, "purge a workspace")
	}
	e := s.engine
	held, existed, err := e.store.Purge(ctx, s.workspace)
	if err != nil {
		return WorkspaceInfo{}, e.refusal(err)
	}
	e.watchers.wake(s.workspace)
	// Both steps run even if the workspace was already gone or the other step fails, so that repeating a purge that
	// failed here completes it.
	scrubErr := e.store.Scrub(ctx)
	followersErr := e.purgeFollowers(ctx, s.workspace)
	if err := cmp.Or(scrubErr, followersErr); err != nil {
		return WorkspaceInfo{}, model.Refuse(Unavailable, "Run the purge again once that is fixed.",
			"the workspace is gone from the store, but traces of it are left: %v", err)
	}
	if !existed {
		return WorkspaceInfo{}, model.Refuse(NotFound, "The workspace list shows the names.",
			"there is no workspace %s", model.Quoted(s.workspace))
	}
	return describeWorkspace(held), nil
}
