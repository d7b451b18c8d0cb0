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
	verifyPage       = 250
	mismatchesListed = 100
)

// Verification is the outcome of replaying a workspace's journal.
type Verification struct {
	Workspace string      `json:"workspace"`
	Events    int64       `json:"events"`
	Counts    GraphCounts `json:"counts"`
	// Mismatches are the first of TotalMismatches. None means that journal and graph agree.
	Mismatches      []Mismatch `json:"mismatches"`
	TotalMismatches int        `json:"total_mismatches"`
}

// Mismatch is one thing that is not as the journal says.
type Mismatch struct {
	ID      string `json:"id"`
	Problem string `json:"problem"`
}

func (v *Verification) note(id, problem string) {
	if problem == "" {
		return
	}
	if v.TotalMismatches++; len(v.Mismatches) < mismatchesListed {
		v.Mismatches = append(v.Mismatches, Mismatch{id, problem})
	}
}

// Verify replays the journal and compares the result with the graph, on one snapshot, while
// agents write. It holds one entity's history in memory at a time.
func (s *Session) Verify(ctx context.Context) (*Verification, error) {
	return read(ctx, s, func(view *store.View) (*Verification, error) {
		v := &Verification{Workspace: s.workspace, Mismatches: []Mismatch{}}
		records, err := v.replay(ctx, view)
		if err != nil {
			return nil, err
		}
		if err := v.countEvents(ctx, view, records); err != nil {
			return nil, err
		}
		if stored := (GraphCounts{view.Workspace.Nodes, view.Workspace.Edges}); stored != v.Counts {
			v.note(s.workspace, fmt.Sprintf("it counts %d nodes and %d edges, but the journal gives %d and %d", stored.Nodes, stored.Edges, v.Counts.Nodes, v.Counts.Edges))
		}
		flaws, err := view.Audit(ctx, mismatchesListed)
		for _, flaw := range flaws {
			v.note(flaw.Subject, flaw.Problem)
		}
		return v, err
	})
}

// Orphans names the workspaces that have events or entities but have lost their own row, so that
// Workspaces does not list them. It reads whole tables.
func (e *Engine) Orphans(ctx context.Context) ([]string, error) {
	names, err := e.store.OrphanedWorkspaces(ctx)
	return names, e.refusal(err)
}

// replay returns how many records it read.
func (v *Verification) replay(ctx context.Context, view *store.View) (total int, err error) {
	var open *decide.Replay
	for id, seq, more := "", int64(0), true; more; {
		records, err := view.RecordsAfter(ctx, id, seq, verifyPage)
		if err != nil {
			return 0, err
		}
		var finished []*decide.Replay
		for _, record := range records {
			if open != nil && record.After.ID != id {
				finished, open = append(finished, open), nil
			}
			if open == nil {
				open = &decide.Replay{}
			}
			id, seq = record.After.ID, record.Seq
			v.note(id, open.Step(record))
		}
		if total, more = total+len(records), len(records) == verifyPage; !more && open != nil {
			finished = append(finished, open)
		}
		if err := v.compare(ctx, view, finished); err != nil {
			return 0, err
		}
	}
	return total, nil
}

func (v *Verification) compare(ctx context.Context, view *store.View, replays []*decide.Replay) error {
	current, err := view.At(view.Workspace.Seq).Entities(ctx, slicesx.Map(replays, func(r *decide.Replay) string { return r.Last.ID }))
	for _, replay := range replays {
		v.note(replay.Last.ID, replay.Compare(current[replay.Last.ID]))
		if replay.Last.IsNode() {
			v.Counts.Nodes++
		} else if replay.Last.IsEdge() {
			v.Counts.Edges++
		}
	}
	return err
}

func (v *Verification) countEvents(ctx context.Context, view *store.View, records int) error {
	changes := 0
	for filter := (store.Filter{OldestFirst: true, Limit: model.MaxItems}); ; {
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
				v.note(event.ID, "the event is out of its place")
			}
		}
		v.Events, filter.AfterSeq = v.Events+int64(len(events)), events[len(events)-1].Seq
	}
	if changes != records {
		v.note(v.Workspace, fmt.Sprintf("its events count %d changes, but its history has %d", changes, records))
	}
	return nil
}
