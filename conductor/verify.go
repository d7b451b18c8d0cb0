package conductor

import (
	"context"
	"fmt"

	"graphconductor/conductor/internal/decide"
	"graphconductor/conductor/internal/model"
	"graphconductor/conductor/internal/store"
	"graphconductor/internal/base/slicesx"
)

const (
	verifyPageSize      = 250
	maxListedMismatches = 100
)

// Verification is the reply of [Session.Verify].
type Verification struct {
	Workspace string `json:"workspace"`
	// Events and Counts are the numbers of events, nodes and edges according to the journal.
	Events int64       `json:"events"`
	Counts GraphCounts `json:"counts"`
	// Mismatches lists the first 100 problems, and TotalMismatches counts them all. With none, the workspace is sound.
	Mismatches      []Mismatch `json:"mismatches"`
	TotalMismatches int        `json:"total_mismatches"`
}

// Mismatch describes something stored that disagrees with the journal. ID names the entity, event, run or workspace.
type Mismatch struct {
	ID      string `json:"id"`
	Problem string `json:"problem"`
}

// addMismatch records a mismatch, unless problem is empty.
func (v *Verification) addMismatch(id, problem string) {
	if problem == "" {
		return
	}
	v.TotalMismatches++
	if len(v.Mismatches) < maxListedMismatches {
		v.Mismatches = append(v.Mismatches, Mismatch{id, problem})
	}
}

// Verify checks the workspace's integrity, by replaying its journal and comparing the result with the stored graph. It
// reads one snapshot, so agents may go on writing, and it keeps only a small part of the history in memory at a time.
// The problems that it finds are listed in the reply and are not an error.
func (s *Session) Verify(ctx context.Context) (*Verification, error) {
	return read(ctx, s, func(view *store.View) (*Verification, error) {
		v := &Verification{Workspace: s.workspace, Mismatches: []Mismatch{}}
		records, err := v.replay(ctx, view)
		if err != nil {
			return nil, err
		}
		if err := v.checkEvents(ctx, view, records); err != nil {
			return nil, err
		}
		if stored := (GraphCounts{view.Workspace.Nodes, view.Workspace.Edges}); stored != v.Counts {
			v.addMismatch(s.workspace, fmt.Sprintf("it counts %d nodes and %d edges, but the journal gives %d and %d",
				stored.Nodes, stored.Edges, v.Counts.Nodes, v.Counts.Edges))
		}
		inconsistencies, err := view.Audit(ctx, maxListedMismatches)
		if err != nil {
			return nil, err
		}
		for _, inconsistency := range inconsistencies {
			v.addMismatch(inconsistency.Subject, inconsistency.Problem)
		}
		return v, nil
	})
}

// Orphans names the workspaces that have events or entities but no row in the workspaces table, which means that
// [Engine.Workspaces] does not list them. It reads whole tables.
//
// Deprecated: This exists for the built-in servers and is not meant for other programs.
func (e *Engine) Orphans(ctx context.Context) ([]string, error) {
	names, err := e.store.OrphanedWorkspaces(ctx)
	return names, e.refusal(err)
}

// replay replays each entity's history and compares the outcome with the graph. It returns how many records it read.
func (v *Verification) replay(ctx context.Context, view *store.View) (int, error) {
	var (
		// The records come entity by entity, and one entity's may span several pages.
		current *decide.Replay
		lastID  string
		lastSeq int64
		total   int
	)
	for {
		records, err := view.RecordsAfter(ctx, lastID, lastSeq, verifyPageSize)
		if err != nil {
			return 0, err
		}
		total += len(records)
		var finished []*decide.Replay
		for _, record := range records {
			if current != nil && record.After.ID != lastID {
				finished = append(finished, current)
				current = nil
			}
			if current == nil {
				current = &decide.Replay{}
			}
			lastID, lastSeq = record.After.ID, record.Seq
			v.addMismatch(lastID, current.Step(record))
		}
		lastPage := len(records) < verifyPageSize
		if lastPage && current != nil {
			finished = append(finished, current)
		}
		if err := v.compare(ctx, view, finished); err != nil {
			return 0, err
		}
		if lastPage {
			return total, nil
		}
	}
}

// compare checks finished replays against the stored entities, and counts the nodes and edges among them.
func (v *Verification) compare(ctx context.Context, view *store.View, replays []*decide.Replay) error {
	ids := slicesx.Map(replays, func(r *decide.Replay) string { return r.Last.ID })
	stored, err := view.At(view.Workspace.Seq).Entities(ctx, ids)
	if err != nil {
		return err
	}
	for _, replay := range replays {
		v.addMismatch(replay.Last.ID, replay.Compare(stored[replay.Last.ID]))
		if replay.Last.IsNode() {
			v.Counts.Nodes++
		} else if replay.Last.IsEdge() {
			v.Counts.Edges++
		}
	}
	return nil
}

// checkEvents counts the events. It checks that each one's id matches its seq, and that their changes add up to the
// number of history records.
func (v *Verification) checkEvents(ctx context.Context, view *store.View, records int) error {
	changes := 0
	filter := store.Filter{OldestFirst: true, Limit: model.MaxItems}
	for {
		events, err := view.Events(ctx, filter)
		if err != nil {
			return err
		}
		if len(events) == 0 {
			break
		}
		for _, event := range events {
			changes += event.Digest.Counts.Total()
			if model.SeqIn(event.ID) != event.Seq {
				v.addMismatch(event.ID, "the event's id does not match its seq")
			}
		}
		v.Events += int64(len(events))
		filter.AfterSeq = events[len(events)-1].Seq
	}
	if changes != records {
		v.addMismatch(v.Workspace, fmt.Sprintf("its events count %d changes, but its history has %d", changes, records))
	}
	return nil
}
