package conductor

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
)

// CompactRequest names the events to compact, by exactly one of its fields.
type CompactRequest struct {
	BeforeSeq  int64
	BeforeTime time.Time
	DryRun     bool
}

// Compaction tells how far a workspace is compacted.
type Compaction struct {
	Workspace string `json:"workspace"`
	// CompactedSeq is the checkpoint: the last compacted event, and the earliest seq that can be read.
	CompactedSeq int64 `json:"compacted_seq"`
	// Events are those newly compacted, and Images the old entity states dropped.
	Events int64 `json:"events"`
	Images int   `json:"images"`
	DryRun bool  `json:"dry_run,omitempty"`
}

// Compact gives up undo and time travel for old events, and drops the entity states that only those
// needed. The events stay listed. It is for an admin, cannot be undone, and is safe while agents write.
func (s *Session) Compact(ctx context.Context, request CompactRequest) (*Compaction, error) {
	if !s.who.Role.Admin {
		return nil, model.Denied(s.who, "compact the journal")
	}
	if request.BeforeSeq < 0 || (request.BeforeSeq == 0) == request.BeforeTime.IsZero() {
		return nil, model.Invalid("before", "Name a seq from 1 on, or a time.", "must be one seq or one time")
	}
	done, err := read(ctx, s, func(view *store.View) (_ *Compaction, err error) {
		seq, w := request.BeforeSeq-1, view.Workspace
		if seq > w.Seq { // more likely a year or a date than a wish to give up everything
			return nil, model.Invalid("before", fmt.Sprintf("Seq %d compacts every event; a date looks like 2026-01-31.", w.Seq+1),
				"is past the latest seq, %d", w.Seq)
		}
		if request.BeforeSeq == 0 {
			seq, err = view.SeqAt(ctx, model.Micros(request.BeforeTime.UnixMicro()-1))
		}
		seq = max(seq, w.CompactedSeq)
		return &Compaction{Workspace: w.Name, CompactedSeq: seq, Events: seq - w.CompactedSeq, DryRun: request.DryRun}, err
	})
	if err != nil || request.DryRun {
		return done, err
	}
	if err = s.engine.store.Checkpoint(ctx, s.workspace, s.who.Agent, done.CompactedSeq); err == nil {
		done.Images, err = s.engine.store.Compact(ctx, s.workspace)
	}
	if err != nil {
		return nil, s.engine.refusal(err)
	}
	return done, nil
}

// compactByAge applies a workspace's Retain setting.
func (e *Engine) compactByAge(ctx context.Context, workspace model.Workspace) error {
	if workspace.Retain == 0 {
		return nil
	}
	var seq int64
	err := e.store.Read(ctx, workspace.Name, func(view *store.View) (err error) {
		seq, err = view.SeqAt(ctx, view.Now.Add(-workspace.Retain))
		return err
	})
	if err == nil {
		err = e.store.Checkpoint(ctx, workspace.Name, "system:retention", seq)
	}
	if err == nil {
		_, err = e.store.Compact(ctx, workspace.Name)
	}
	return err
}

func compacted(workspace model.Workspace, format string, args ...any) *Error {
	return model.Refuse(Compacted, "Compacted events are still listed, but cannot be undone or read at. Write the change that you want as a new command.",
		"%s, and events up to seq %d are compacted", fmt.Sprintf(format, args...), workspace.CompactedSeq).With("compacted_seq", workspace.CompactedSeq)
}

// Purge deletes the workspace for good: graph, journal, claims, queue, types and settings, in every
// store that the engine has. Tokens stay. It is for an admin, and returns what the workspace held.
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
	// These run even for a workspace that is gone, so that repeating a purge finishes it.
	if err := cmp.Or(e.store.Scrub(ctx), e.purgeFollowers(ctx, s.workspace)); err != nil {
		return WorkspaceInfo{}, model.Refuse(Unavailable, "Run the purge again once that is mended.",
			"the workspace is gone from the store, but traces of it are left: %v", err)
	}
	if !existed {
		return WorkspaceInfo{}, model.Refuse(NotFound, "The workspace list shows the names.", "there is no workspace %s", model.Quoted(s.workspace))
	}
	return describeWorkspace(held), nil
}
