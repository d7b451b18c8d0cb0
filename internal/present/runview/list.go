// Package runview puts the journal's runs and the started runs together, as people want to see them.
package runview

import (
	"cmp"
	"context"
	"strings"
	"time"

	"graphconductor/conductor"
	"graphconductor/conductor/runs"
)

// Entry is a run's totals and, if it was started, how it stands. Nothing in it moves with the clock.
type Entry struct {
	conductor.Run
	// StartedAt and LastAt are those of its writes, and absent if it has none.
	StartedAt time.Time `json:"started_at,omitzero"`
	LastAt    time.Time `json:"last_at,omitzero"`

	Name      string    `json:"name,omitempty"`
	State     string    `json:"state,omitempty"`
	Reason    string    `json:"reason,omitempty"`
	ParentID  string    `json:"parent_id,omitempty"`
	CreatedAt time.Time `json:"created_at,omitzero"`
}

func newEntry(totals conductor.Run, started runs.Summary) Entry {
	totals.CorrelationID, totals.AgentID = cmp.Or(totals.CorrelationID, started.CorrelationID), cmp.Or(totals.AgentID, started.AgentID)
	return Entry{totals, totals.StartedAt, totals.LastAt, started.Name, started.State, started.Reason, started.ParentID, started.CreatedAt}
}

// Listing is read_timeline's reply by run, with the started runs worked in.
type Listing struct {
	conductor.Timeline
	Runs []Entry `json:"runs"`
}

// Reader reads one workspace. With a nil Layer, every run is a plain label.
type Reader struct {
	Layer   *runs.Runs
	Session *conductor.Session
}

// Started returns nil for a plain label.
func (r Reader) Started(ctx context.Context, id string) (*runs.Run, error) {
	if r.Layer == nil {
		return nil, nil
	}
	run, err := r.Layer.Read(ctx, r.Session, runs.ReadRequest{CorrelationID: id})
	if conductor.StatusOf(err) == conductor.NotFound {
		return nil, nil
	}
	return run, err
}

// List gives runs by their last write, and those that have written nothing by their creation. Every
// filter but the correlation id is on writes, and so leaves the latter out.
func (r Reader) List(ctx context.Context, request conductor.TimelineRequest) (*Listing, error) {
	request.GroupBy = "run"
	if r.Layer != nil && request == (conductor.TimelineRequest{GroupBy: "run", Page: request.Page}) {
		return r.merged(ctx, request.Page)
	}
	timeline, err := r.Session.Timeline(ctx, request)
	if err != nil {
		return nil, err
	}
	listing := &Listing{Timeline: *timeline, Runs: []Entry{}}
	for _, totals := range timeline.Runs {
		if err := r.add(ctx, listing, totals, nil); err != nil {
			return nil, err
		}
	}
	byIDAlone := conductor.TimelineRequest{GroupBy: "run", CorrelationID: request.CorrelationID, Page: conductor.Page{Limit: request.Limit}}
	if request == byIDAlone && len(listing.Runs) == 0 {
		run, err := r.Started(ctx, request.CorrelationID)
		if run == nil {
			return listing, err
		}
		listing.Runs = append(listing.Runs, newEntry(conductor.Run{}, run.Summary))
	}
	return listing, nil
}

// add lists a run that has written. known saves a look-up.
func (r Reader) add(ctx context.Context, listing *Listing, totals conductor.Run, known map[string]runs.Summary) error {
	summary, found := known[totals.CorrelationID]
	if !found {
		run, err := r.Started(ctx, totals.CorrelationID)
		if err != nil {
			return err
		} else if run != nil {
			summary = run.Summary
		}
	}
	listing.Runs = append(listing.Runs, newEntry(totals, summary))
	return nil
}

// addIfUnwritten lists a started run, unless the journal's list has it.
func (r Reader) addIfUnwritten(ctx context.Context, listing *Listing, run runs.Summary) error {
	totals, err := r.Session.Timeline(ctx, conductor.TimelineRequest{GroupBy: "run", CorrelationID: run.CorrelationID})
	if err == nil && len(totals.Runs) == 0 {
		listing.Runs = append(listing.Runs, newEntry(conductor.Run{}, run))
	}
	return err
}

// merged takes from a page of each list, by time. It stops where either page does, so that the work
// is bounded; a page can then be short.
func (r Reader) merged(ctx context.Context, page conductor.Page) (*Listing, error) {
	listing := &Listing{Timeline: conductor.Timeline{Events: []conductor.Event{}}, Runs: []Entry{}}
	written, started := r.sources(ctx, listing)
	writtenAt, startedAt, both := strings.Cut(page.Cursor, cursorJoint)
	if page.Cursor != "" && !both {
		startedAt = exhausted
	}
	limit := min(cmp.Or(page.Limit, usualLimit), mostLimit)
	if err := cmp.Or(written.open(writtenAt, limit), started.open(startedAt, limit)); err != nil {
		return nil, err
	}
	known := map[string]runs.Summary{}
	for _, run := range started.items {
		known[run.CorrelationID] = run
	}
	for len(listing.Runs) < limit && !written.starved() && !started.starved() && written.left()+started.left() > 0 {
		var err error
		if started.left() == 0 || written.left() > 0 && !written.peek().LastAt.Before(started.peek().CreatedAt) {
			err = r.add(ctx, listing, written.take(), known)
		} else {
			err = r.addIfUnwritten(ctx, listing, started.take())
		}
		if err != nil {
			return nil, err
		}
	}
	return listing, joinCursors(listing, written, started)
}

func (r Reader) sources(ctx context.Context, listing *Listing) (*source[conductor.Run], *source[runs.Summary]) {
	written := &source[conductor.Run]{fetch: func(page conductor.Page) ([]conductor.Run, string, error) {
		timeline, err := r.Session.Timeline(ctx, conductor.TimelineRequest{GroupBy: "run", Page: page})
		if err != nil {
			return nil, "", err
		}
		listing.Seq = timeline.Seq
		return timeline.Runs, timeline.NextCursor, nil
	}}
	started := &source[runs.Summary]{fetch: func(page conductor.Page) ([]runs.Summary, string, error) {
		list, err := r.Layer.List(ctx, r.Session, runs.ListRequest{Page: page})
		if err != nil {
			return nil, "", err
		}
		return list.Runs, list.NextCursor, nil
	}}
	return written, started
}

// joinCursors leaves the journal's own cursor bare once the started runs are through.
func joinCursors(listing *Listing, written *source[conductor.Run], started *source[runs.Summary]) error {
	writtenAt, err := written.rest()
	startedAt, failed := started.rest()
	switch {
	case startedAt == exhausted && writtenAt == exhausted:
		listing.NextCursor = ""
	case startedAt == exhausted && writtenAt != "":
		listing.NextCursor = writtenAt
	default:
		listing.NextCursor = writtenAt + cursorJoint + startedAt
	}
	return cmp.Or(err, failed)
}
